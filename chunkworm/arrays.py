"""The steps of a run, on plain arrays. Each function checks its input, and then calls the code that a run uses."""

from typing import NamedTuple

import cv2
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from chunkworm.assays.swimming.bends import Swimming, body_curvature, measure_bends, sample_bends
from chunkworm.core.errors import ChunkwormError, UsageError
from chunkworm.core.geometry import curve_length, resample_curve, signed_area
from chunkworm.core.params import Params, with_automatic_values
from chunkworm.features.coordinates import (
    CHANNELS,
    DORSAL,
    FEWEST_TO_SMOOTH,
    SKELETON,
    VENTRAL,
    WIDTH,
    Coordinates,
    copy_outlines,
    smooth_outlines,
)
from chunkworm.features.files.eigenworms import load_basis
from chunkworm.features.openworm.frames import measure_frames, place_curves
from chunkworm.features.openworm.track import SERIES_NAMES, track_features
from chunkworm.features.posture import measure_postures
from chunkworm.features.quantities import TIME_SERIES
from chunkworm.features.settings import Windows
from chunkworm.features.tierpsy.timeseries import track_series
from chunkworm.tracking.blobs import finding as blob_finding
from chunkworm.tracking.blobs.outlines import STEP_X, STEP_Y, trace_object
from chunkworm.tracking.linking import links as linking
from chunkworm.tracking.masking.mask import Masker
from chunkworm.tracking.masking.patches import cut_patches
from chunkworm.tracking.skeletons.bouts import cues_of_lines, find_bouts
from chunkworm.tracking.skeletons.flags import MEANINGS, Flag
from chunkworm.tracking.skeletons.head_tail import orient_by_motion
from chunkworm.tracking.skeletons.midline import skeletonize
from chunkworm.tracking.skeletons.worm_mask import Edges
from chunkworm.tracking.stages.lazy_tasks import MEASURED_NAMES, to_records

_EDGE_POINTS = (400, 20_000)  # a drawn polygon may have a few corners only, and smoothing works on samples
_FEWEST_POINTS = 7


class Skeleton(NamedTuple):
    """The centre line and the two sides of one worm, from `skeleton_from_mask` or `skeleton_from_contour`.

    Points are x, y in pixels. Either end may be the head. The shapes are for the default `resampling_N` of 49.

    Attributes
    ----------
    points : numpy.ndarray
        The centre line, float32 of shape (49, 2), evenly spaced from tip to tip.
    side1 : numpy.ndarray
        The side that runs clockwise on screen from the first point, float32 of shape (49, 2).
    side2 : numpy.ndarray
        The other side, also from the first point, float32 of shape (49, 2).
    widths : numpy.ndarray
        The width of the body at each point, in pixels, float32 of shape (49,).
    length : float
        The length of the centre line, in pixels.
    area : float
        The area between the two sides, in square pixels.

    Examples
    --------
    >>> import numpy as np
    >>> import chunkworm
    >>> y, x = np.mgrid[:40, :120]
    >>> skeleton = chunkworm.skeleton_from_mask(((x - 60) / 50) ** 2 + ((y - 20) / 5) ** 2 < 1)
    >>> skeleton.points.shape, skeleton.side1.shape, skeleton.widths.shape
    ((49, 2), (49, 2), (49,))
    """

    points: np.ndarray
    side1: np.ndarray
    side2: np.ndarray
    widths: np.ndarray
    length: float
    area: float


def mask_frames(frames: ArrayLike, params: Params | None = None) -> np.ndarray:
    """Set everything but the worms and their surroundings to 0.

    All the frames share one mask. In a run, about one second of frames does so.

    Parameters
    ----------
    frames : array_like
        Grey levels, uint8 of shape (frames, height, width), or (height, width) for one frame.
    params : Params, optional
        The parameters. Nothing is estimated: those that you leave out have their defaults.

    Returns
    -------
    numpy.ndarray
        The masked frames, uint8 of the same shape. A pixel that is kept, but was 0, becomes 1.

    Examples
    --------
    >>> import chunkworm
    >>> frames = chunkworm.open_video("plate.mp4")[:25].compute()
    >>> masked = chunkworm.mask_frames(frames)
    >>> masked.shape
    (25, 160, 200)
    >>> bool((masked == 0).mean() > 0.8)  # most of the picture is background
    True
    """
    stack = _grey_frames(frames)
    mask, _ = Masker(stack.shape[1:], params or Params()).mask_frames(stack)
    return (np.maximum(stack, 1) * mask).reshape(np.shape(frames))


def find_blobs(masked_frames: ArrayLike, params: Params | None = None) -> pd.DataFrame:
    """Find and measure the objects in masked frames.

    Parameters
    ----------
    masked_frames : array_like
        Frames from `mask_frames`, uint8 of shape (frames, height, width) or (height, width).
    params : Params, optional
        The parameters. Those that you leave out have their defaults.

    Returns
    -------
    pandas.DataFrame
        One row for each object in each frame, with the measured columns of `/plate_worms`. `frame_number` counts
        from 0. Positions, such as `coord_x` and `coord_y`, are in pixels, and `area` is in square pixels.

    Examples
    --------
    >>> import chunkworm
    >>> masked = chunkworm.mask_frames(chunkworm.open_video("plate.mp4")[:3].compute())
    >>> chunkworm.find_blobs(masked)["frame_number"].tolist()  # two worms in each frame
    [0, 0, 1, 1, 2, 2]
    """
    stack = _grey_frames(masked_frames)
    blobs, _ = blob_finding.find_blobs(cut_patches(stack, stack.max(axis=0), floor=0), 0, params or Params())
    return pd.DataFrame(blobs)[MEASURED_NAMES]


def link_blobs(blobs: pd.DataFrame, params: Params | None = None) -> np.ndarray:
    """Link the blobs of successive frames into tracks.

    A gap or a collision ends a track.

    Parameters
    ----------
    blobs : pandas.DataFrame
        The table from `find_blobs`. Its rows may be filtered, and may be in any order.
    params : Params, optional
        The parameters. Those that you leave out have their defaults.

    Returns
    -------
    numpy.ndarray
        The track number of each row, int64 of shape (rows,). Tracks are numbered from 1.

    Examples
    --------
    >>> import chunkworm
    >>> masked = chunkworm.mask_frames(chunkworm.open_video("plate.mp4")[:25].compute())
    >>> blobs = chunkworm.find_blobs(masked)
    >>> blobs["track"] = chunkworm.link_blobs(blobs)
    >>> blobs.groupby("track").size().to_dict()
    {1: 25, 2: 25}
    """
    if missing := [name for name in MEASURED_NAMES if name not in blobs]:
        raise UsageError(f"The table has no column {missing[0]}. Give the one that find_blobs returns.")
    records = to_records(blobs, MEASURED_NAMES)
    order = np.lexsort((records["coord_x"], records["coord_y"], records["frame_number"]))
    tracks = np.empty(len(blobs), np.int64)
    tracks[order] = linking.label_chains(linking.link_blobs(records[order], params or Params())) + 1
    return tracks


def skeleton_from_mask(mask: ArrayLike, params: Params | None = None) -> Skeleton:
    """Find the skeleton of the largest object in a binary image.

    Parameters
    ----------
    mask : array_like
        An image of shape (height, width) that is true, or not zero, on the worm.
    params : Params, optional
        The parameters. Those that you leave out have their defaults.

    Returns
    -------
    Skeleton
        Its points are x, y in pixels, and (0, 0) is the centre of the top left pixel. Either end may be the head.

    Raises
    ------
    ChunkwormError
        If the outline is not that of one uncoiled worm. The message gives the reason.

    Examples
    --------
    An ellipse that is 100 pixels long, with its centre at x = 60 and y = 20:

    >>> import numpy as np
    >>> import chunkworm
    >>> y, x = np.mgrid[:40, :120]
    >>> skeleton = chunkworm.skeleton_from_mask(((x - 60) / 50) ** 2 + ((y - 20) / 5) ** 2 < 1)
    >>> skeleton.points[24].round().tolist(), round(skeleton.length, -1)
    ([60.0, 20.0], 100.0)
    """
    binary = np.asarray(mask).astype(bool).astype(np.uint8)
    if binary.ndim != 2 or not binary.size:
        raise UsageError(f"The mask has shape {binary.shape}, but should be (height, width).")
    count, labels, sizes, _ = cv2.connectedComponentsWithStats(binary)
    if count < 2:
        raise _no_skeleton(Flag.NO_OBJECT)
    largest = 1 + sizes[1:, cv2.CC_STAT_AREA].argmax()
    left, top, width, height = sizes[largest, :4]
    canvas = np.zeros((height + 2, (width + 2 + 7) // 8 * 8), np.uint8)  # as `trace_object` needs it
    canvas[1:-1, 1 : width + 1] = labels[top : top + height, left : left + width] == largest
    cracks = trace_object(canvas, 0)
    y, x = np.divmod(cracks >> 2, canvas.shape[1])
    steps = np.column_stack([np.take(STEP_X, cracks & 3), np.take(STEP_Y, cracks & 3)])
    return _skeleton_of(np.column_stack([x + left - 1, y + top - 1]) + steps / 2, params)


def skeleton_from_contour(contour: ArrayLike, params: Params | None = None) -> Skeleton:
    """Find the skeleton inside a closed outline.

    Parameters
    ----------
    contour : array_like
        Three or more points as x, y in pixels, of shape (points, 2), or (points, 1, 2) as OpenCV gives them. The
        outline may run in either direction.
    params : Params, optional
        The parameters. Those that you leave out have their defaults.

    Returns
    -------
    Skeleton
        Its points are in the coordinates of the outline. Either end may be the head.

    Raises
    ------
    ChunkwormError
        If the outline is not that of one uncoiled worm. The message gives the reason.

    Examples
    --------
    >>> import numpy as np
    >>> import chunkworm
    >>> angle = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    >>> ellipse = np.column_stack([60 + 50 * np.cos(angle), 20 + 5 * np.sin(angle)])
    >>> round(chunkworm.skeleton_from_contour(ellipse).length, -1)
    100.0
    """
    ring = np.asarray(contour, np.float64)
    ring = ring[:, 0] if ring.shape[1:] == (1, 2) else ring  # as OpenCV gives it
    if ring.shape[1:] != (2,) or len(ring) < 3 or not np.isfinite(ring).all():
        raise UsageError(f"The contour has shape {ring.shape}, but should be (n, 2), with 3 or more finite points.")
    closed = np.concatenate([ring, ring[:1]])
    closed = np.ascontiguousarray(closed if signed_area(closed) >= 0 else closed[::-1])
    if not curve_length(closed) > 0:
        raise _no_skeleton(Flag.OUTLINE_TOO_SHORT)
    count = int(np.clip(2 * len(ring), *_EDGE_POINTS))
    return _skeleton_of(resample_curve(closed, count + 1)[:-1], params)


def _skeleton_of(edge: np.ndarray, params: Params | None) -> Skeleton:
    found, (flag,) = skeletonize(Edges(np.ascontiguousarray(edge), np.array([0, len(edge)])), params or Params())
    if flag:
        raise _no_skeleton(Flag(flag))
    curves = found.skeleton[0], found.contour_side1[0], found.contour_side2[0], found.contour_width[0]
    return Skeleton(*curves, float(found.skeleton_length[0]), float(found.contour_area[0]))


def _no_skeleton(flag: Flag) -> ChunkwormError:
    return ChunkwormError(f"There is no skeleton, because {MEANINGS[flag]}. Give one worm that touches nothing.")


def _grey_frames(frames: ArrayLike) -> np.ndarray:
    stack = np.asarray(frames)
    is_colour = stack.ndim == 3 and stack.shape[-1] in (3, 4)
    if stack.dtype != np.uint8 or stack.ndim not in (2, 3) or is_colour or not stack.size:
        raise UsageError(
            f"The frames are {stack.dtype} of shape {stack.shape}, but should be uint8 grey levels, "
            "(n, height, width) or (height, width), as open_video gives them."
        )
    return np.require(stack.reshape(-1, *stack.shape[-2:]), requirements=["C", "W"])


def orient_skeletons(skeletons: ArrayLike, fps: float, params: Params | None = None) -> np.ndarray:
    """Turn one worm's skeletons so that the head comes first.

    The head is taken to be the end that swings more and that leads. A run also uses the worm's brightness.

    Parameters
    ----------
    skeletons : array_like
        One skeleton for each frame, as x, y in pixels, of shape (frames, points, 2). Frames without one are NaN.
    fps : float
        The frame rate, in frames a second.
    params : Params, optional
        The parameters. Those that you leave out have their defaults.

    Returns
    -------
    numpy.ndarray
        A copy of the skeletons, float64 of the same shape, with the head as point 0.

    Examples
    --------
    >>> import numpy as np
    >>> import chunkworm
    >>> head_first = chunkworm.open_results("results").skeletons(1, units="pixels")
    >>> tail_first = head_first[:, ::-1]
    >>> np.array_equal(chunkworm.orient_skeletons(tail_first, fps=25), head_first)
    True
    """
    lines = _checked_track(skeletons, fps)
    points = lines.shape[1]
    params = with_automatic_values((params or Params()).model_copy(update={"resampling_N": points}), fps)
    bouts = find_bouts(cues_of_lines(lines, np.arange(len(lines)), params), fps, params)
    if len(bouts.table):
        is_flipped = bouts.is_reversed ^ (orient_by_motion(bouts.table, fps, params)[bouts.of_row] < 0)
        lines[is_flipped] = lines[is_flipped, ::-1]
    return lines


def compute_features(
    skeletons: ArrayLike, fps: float, params: Params | None = None, *, widths: ArrayLike | None = None
) -> pd.DataFrame:
    """Compute Tierpsy's time series from one worm's skeletons.

    The skeletons are smoothed first, as in a run.

    Parameters
    ----------
    skeletons : array_like
        One skeleton for each frame, as x, y with the head first, of shape (frames, points, 2). Frames without one
        are NaN. A skeleton needs at least 7 points.
    fps : float
        The frame rate, in frames a second.
    params : Params, optional
        The parameters. With `microns_per_pixel`, the skeletons are taken to be in pixels and results are in microns.
        Without it, lengths stay in the unit of the skeletons.
    widths : array_like, optional
        The width of the body at each point, in the unit of the skeletons, of shape (frames, points) or (points,).
        Without it, the widths and the area are NaN.

    Returns
    -------
    pandas.DataFrame
        One row for each frame, and one column for each time series of the feature glossary. Times are in seconds.

    Examples
    --------
    >>> import chunkworm
    >>> skeletons = chunkworm.open_results("results").skeletons(1, units="pixels")
    >>> features = chunkworm.compute_features(skeletons, 25, chunkworm.Params(microns_per_pixel=10))
    >>> features.shape
    (150, 150)
    >>> round(float(features["length"].median()), -2)  # microns
    600.0
    """
    lines, params = _checked_track(skeletons, fps), params or Params()
    windows, known = Windows.of(params, fps), np.flatnonzero(~np.isnan(lines[:, 0, 0]))
    outlines = _outlines(lines, widths)[known] * _scale(params)
    coordinates = Coordinates.blank(len(lines))
    if len(known) >= FEWEST_TO_SMOOTH:
        span = coordinates.rows(known[0], known[-1] + 1)
        smooth_outlines(known - known[0], outlines, len(span.widths), 0, windows, span)
    else:
        copy_outlines(known, outlines, 0, coordinates)
    postures, parts = measure_postures(coordinates, load_basis(params.eigenworms_file).vectors, None)
    series = track_series(postures, parts, windows, params.ventral_side == "clockwise")
    return pd.DataFrame(series[:], columns=[quantity.name for quantity in TIME_SERIES])


def compute_openworm_features(
    skeletons: ArrayLike, fps: float, params: Params | None = None, *, widths: ArrayLike | None = None
) -> pd.DataFrame:
    """Compute the OpenWorm time series from one worm's skeletons.

    Parameters
    ----------
    skeletons : array_like
        One skeleton for each frame, as x, y with the head first, of shape (frames, points, 2). Frames without one
        are NaN. A skeleton needs at least 7 points.
    fps : float
        The frame rate, in frames a second.
    params : Params, optional
        The parameters. With `microns_per_pixel`, the skeletons are taken to be in pixels and results are in microns.
        Without it, lengths stay in the unit of the skeletons.
    widths : array_like, optional
        The width of the body at each point, in the unit of the skeletons, of shape (frames, points) or (points,).
        Without it, the features of the outline are NaN: the widths, area, eccentricity, amplitudes, wavelengths and
        `path_range`.

    Returns
    -------
    pandas.DataFrame
        One row for each frame, and one column for each OpenWorm time series. Times are in seconds.

    Examples
    --------
    >>> import chunkworm
    >>> microns = chunkworm.open_results("results").skeletons(1)
    >>> features = chunkworm.compute_openworm_features(microns, fps=25)
    >>> round(float(features["length"].median()), -2)
    600.0
    >>> float(features["motion_modes"].median())  # 1 means forward
    1.0
    """
    lines, params = _checked_track(skeletons, fps), params or Params()
    sign = -1.0 if params.ventral_side == "anticlockwise" else 1.0
    curves = place_curves(_outlines(lines, widths).astype(np.float32), _scale(params), None)
    features = track_features(measure_frames(curves, load_basis(params.eigenworms_file).vectors, sign), fps, sign)
    return pd.DataFrame({name: features.series[name][:] for name in SERIES_NAMES})


def compute_curvature(skeletons: ArrayLike) -> np.ndarray:
    """Compute the curvature along the body, as a kymograph shows it.

    Parameters
    ----------
    skeletons : array_like
        Skeletons with evenly spaced points, as x, y in any unit, of shape (frames, points, 2). Frames without one
        are NaN.

    Returns
    -------
    numpy.ndarray
        The curvature in radians per body length, of shape (frames, points). It is positive where the body turns
        clockwise on screen, from head to tail.

    Examples
    --------
    A body that forms half a circle turns by π radians over its length:

    >>> import numpy as np
    >>> import chunkworm
    >>> angle = np.linspace(0, np.pi, 49)
    >>> arc = np.column_stack([np.cos(angle), np.sin(angle)])
    >>> round(float(chunkworm.compute_curvature([arc])[0, 24]), 2)
    3.14
    """
    return body_curvature(_checked_track(skeletons))


def count_bends(skeletons: ArrayLike, fps: float) -> Swimming:
    """Count the body bends of one worm, as in a thrashing assay.

    A bend is one swing from one side to the other, so a full cycle is two bends.

    Parameters
    ----------
    skeletons : array_like
        One skeleton for each frame, as x, y in any unit, of shape (frames, points, 2). Frames without one are NaN.
        Either end may come first, in any frame.
    fps : float
        The frame rate, in frames a second.

    Returns
    -------
    Swimming
        The number of bends, their rate per minute, their amplitude in degrees, and the worm's speed and length.

    Examples
    --------
    A worm that bends to and fro twice a second, for ten seconds:

    >>> import numpy as np
    >>> import chunkworm
    >>> time, along = np.arange(250)[:, None] / 25, np.linspace(-50, 50, 49)
    >>> x, y = np.broadcast_arrays(along, 0.01 * along**2 * np.sin(2 * np.pi * 2 * time))
    >>> swimming = chunkworm.count_bends(np.stack([x, y], axis=2), fps=25)
    >>> round(swimming.frequency_hz, 1), round(swimming.bends_per_minute, -1)
    (2.0, 240.0)
    """
    lines = _checked_track(skeletons, fps)
    return measure_bends(sample_bends([(np.arange(len(lines)) / fps, lines)]), fps)


def _checked_track(skeletons: ArrayLike, fps: float = 1) -> np.ndarray:
    lines = np.array(skeletons, np.float64, order="C")
    if lines.shape[2:] != (2,) or lines.shape[1] < _FEWEST_POINTS or not len(lines):
        raise UsageError(
            f"The skeletons have shape {lines.shape}, but should be (frames, points, 2), "
            f"with a frame or more and at least {_FEWEST_POINTS} points."
        )
    if fps is None or not 0 < fps < np.inf:
        raise UsageError(f"fps is {fps} but should be a positive number of frames a second.")
    lines[~np.isfinite(lines).all(axis=(1, 2))] = np.nan
    return lines


def _scale(params: Params) -> float:
    return params.microns_per_pixel if params.microns_per_pixel > 0 else 1.0


def _outlines(lines: np.ndarray, widths: ArrayLike | None) -> np.ndarray:
    """With sides that lie half a width from the skeleton, and meet at its tips."""
    outlines = np.empty((*lines.shape[:2], CHANNELS))
    try:
        outlines[..., WIDTH] = np.nan if widths is None else widths
    except ValueError:
        raise UsageError(f"widths should have shape {lines.shape[:2]} or {lines.shape[1:2]}.") from None
    along = np.gradient(lines, axis=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        across = along[..., ::-1] * [1, -1] * (outlines[..., WIDTH] / 2 / np.linalg.norm(along, axis=2))[..., None]
    across[:, [0, -1]] *= 0
    for channel, curve in ((SKELETON, lines), (VENTRAL, lines + across), (DORSAL, lines - across)):
        outlines[..., channel : channel + 2] = curve
    return outlines
