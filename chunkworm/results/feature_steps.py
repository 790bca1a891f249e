"""Head and tail, features and bends of one track of skeletons, on plain arrays."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from chunkworm.errors import UsageError
from chunkworm.features.blocks import Workspace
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
from chunkworm.features.posture import measure_postures
from chunkworm.features.quantities import TIME_SERIES
from chunkworm.features.settings import Timing
from chunkworm.features.timeseries import track_series
from chunkworm.formats.eigenworms import load_basis
from chunkworm.openworm.frames import measure_frames, place_curves
from chunkworm.openworm.track import SERIES_NAMES, track_features
from chunkworm.params import Params, with_automatic_values
from chunkworm.rigs.swimming import Swimming, body_curvature, measure_bends, sample_bends
from chunkworm.skeletons.bouts import cues_of_lines, find_bouts
from chunkworm.skeletons.head_tail import orient_by_motion

_FEWEST_POINTS = 7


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
    timing, known = Timing.of(params, fps), np.flatnonzero(~np.isnan(lines[:, 0, 0]))
    outlines = _outlines(lines, widths)[known] * _scale(params)
    coordinates = Coordinates.blank(len(lines))
    if len(known) >= FEWEST_TO_SMOOTH:
        span = coordinates.rows(known[0], known[-1] + 1)
        smooth_outlines(known - known[0], outlines, len(span.widths), 0, timing, span)
    else:
        copy_outlines(known, outlines, 0, coordinates)
    postures, parts = measure_postures(coordinates, load_basis(params.eigenworms_file).vectors, None)
    series = track_series(postures, parts, timing, params.ventral_side == "clockwise", Workspace())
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
