"""The steps on plain arrays. Each function checks its input, then does as a run."""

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
from chunkworm.tracking.blobs.outlines import STEP_X, STEP_Y, take_object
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
    """One worm's outline, split into a centre line and two sides. Points are x, y; either end may be the head."""

    points: np.ndarray
    """float32 (49, 2), evenly spaced from tip to tip."""
    side1: np.ndarray
    """The side that runs clockwise on screen from the first point."""
    side2: np.ndarray
    widths: np.ndarray
    """float32 (49)."""
    length: float
    area: float


def mask_frames(frames: ArrayLike, params: Params | None = None) -> np.ndarray:
    """Set all but the worms and their surroundings to 0, in uint8 frames (n, height, width) or in one frame.

    The frames share one mask, as about a second of them does in a run.
    """
    stack = _grey_frames(frames)
    mask, _ = Masker(stack.shape[1:], params or Params()).mask_frames(stack)
    return (np.maximum(stack, 1) * mask).reshape(np.shape(frames))


def find_blobs(masked_frames: ArrayLike, params: Params | None = None) -> pd.DataFrame:
    """One row for each object in each of the frames that `mask_frames` gave, with the columns of `/plate_worms`."""
    stack = _grey_frames(masked_frames)
    blobs, _ = blob_finding.find_blobs(cut_patches(stack, stack.max(axis=0), floor=0), 0, params or Params())
    return pd.DataFrame(blobs)[MEASURED_NAMES]


def link_blobs(blobs: pd.DataFrame, params: Params | None = None) -> np.ndarray:
    """The track, counted from 1, of each row of a table from `find_blobs`. A gap or a collision ends a track."""
    if missing := [name for name in MEASURED_NAMES if name not in blobs]:
        raise UsageError(f"The table has no column {missing[0]}. Give the one that find_blobs returns.")
    records = to_records(blobs, MEASURED_NAMES)
    order = np.lexsort((records["coord_x"], records["coord_y"], records["frame_number"]))
    tracks = np.empty(len(blobs), np.int64)
    tracks[order] = linking.label_chains(linking.link_blobs(records[order], params or Params())) + 1
    return tracks


def skeleton_from_mask(mask: ArrayLike, params: Params | None = None) -> Skeleton:
    """The skeleton of the largest object in a 2-D array that is true or non-zero on the worm.

    Raises `ChunkwormError`, with the reason, if the outline is not that of one uncoiled worm.
    """
    binary = np.asarray(mask).astype(bool).astype(np.uint8)
    if binary.ndim != 2 or not binary.size:
        raise UsageError(f"The mask has shape {binary.shape}, but should be (height, width).")
    count, labels, sizes, _ = cv2.connectedComponentsWithStats(binary)
    if count < 2:
        raise _no_skeleton(Flag.NO_OBJECT)
    largest = 1 + sizes[1:, cv2.CC_STAT_AREA].argmax()
    left, top, width, height = sizes[largest, :4]
    canvas = np.zeros((height + 2, (width + 2 + 7) // 8 * 8), np.uint8)  # as `take_object` needs it
    canvas[1:-1, 1 : width + 1] = labels[top : top + height, left : left + width] == largest
    cracks = take_object(canvas, 0)
    y, x = np.divmod(cracks >> 2, canvas.shape[1])
    steps = np.column_stack([np.take(STEP_X, cracks & 3), np.take(STEP_Y, cracks & 3)])
    return _skeleton_of(np.column_stack([x + left - 1, y + top - 1]) + steps / 2, params)


def skeleton_from_contour(contour: ArrayLike, params: Params | None = None) -> Skeleton:
    """The skeleton inside a closed outline, (n, 2) as x, y in pixels, which may run either way round.

    Raises `ChunkwormError`, with the reason, if the outline is not that of one uncoiled worm.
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
    """A copy of one worm's skeletons in pixels, (frames, points, 2) with NaN in gaps, with the head first.

    The head is the end that swings more and that leads. A run also uses the worm's brightness.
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
    """Tierpsy's time series for one worm's skeletons, (frames, points, 2), head first and with NaN in gaps.

    There is a row for each frame. Skeletons are smoothed as in a run. Lengths are in the skeletons' unit, times
    `params.microns_per_pixel` if that is set. Widths and the area need `widths`, (frames, points) or (points).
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
    """OpenWorm's time series, from the same arguments as `compute_features`.

    Without `widths`, the features of the outline are NaN: area, eccentricity, amplitudes, wavelengths and path_range.
    """
    lines, params = _checked_track(skeletons, fps), params or Params()
    sign = -1.0 if params.ventral_side == "anticlockwise" else 1.0
    curves = place_curves(_outlines(lines, widths).astype(np.float32), _scale(params), None)
    features = track_features(measure_frames(curves, load_basis(params.eigenworms_file).vectors, sign), fps, sign)
    return pd.DataFrame({name: features.series[name][:] for name in SERIES_NAMES})


def compute_curvature(skeletons: ArrayLike) -> np.ndarray:
    """Curvature (frames, points) in radians per body length, of skeletons with evenly spaced points.

    It is positive where the body turns clockwise on screen, from head to tail. This is what the kymograph shows.
    """
    return body_curvature(_checked_track(skeletons))


def count_bends(skeletons: ArrayLike, fps: float) -> Swimming:
    """Bends per minute and their amplitude, for one worm's skeletons (frames, points, 2) with NaN in gaps.

    A bend is a swing from one side to the other, so a full cycle is two. Either end may come first, in any frame.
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
