"""Tells worms from eggs, dust, bubbles, fibres, rims and trails, by comparing each track with the recording's worms."""

import enum
from typing import NamedTuple

import numpy as np

from chunkworm.core.params import Params

_SLENDER = 4.0  # length over width; a worm has 10 to 15, and about 3 when coiled into a ring
_TRAVEL, _FAR = 0.3, 1.5  # of its own length
_STILL_SECONDS = 2
_SURE_ROWS = 10
_STIRS = 0.12  # of its own length
_LESS_MERIT = (0.08, 0.11, 0.15, 0.2)  # allowed to a track that is brief, lasts, stirs, or goes far
_MIXED_MERITS = 0.1  # worms of several sizes may differ by this much more
_LONGEST_COIL_SECONDS = 8
_BEST_MERIT_QUANTILE, _USUAL_MERIT_QUANTILE = 0.75, 1 / 3
_ROWS_PER_SHAPE = 50  # a track with fewer skeletons than one in this many rows is shapeless

# As multiples of the typical worm's measures:
_SMALL_AREA, _SMALL_LENGTH = 0.5, 0.6
_HUGE_AREA = 15  # more than any cluster
_LARGE_STILL_LENGTH = _LARGE_STILL_AREA = 3
_FAINT_DEPTH = 0.35
_COIL_AREA_RATIO = 1.3  # either way
_DRIFTING_AREA = 1.5  # a larger round blob may be a cluster
_THIN = ((0.65, 1.4), (0.85, 2))  # a width below the first, with a length over width above the second
_STATED_LENGTH_RATIO = 1.5  # to `worm_length`, either way

_MEDIANS = ("area", "length", "width", "depth")

APPEARANCE = np.dtype([("track", "i4"), ("rows", "i4"), ("shaped_rows", "i4"), *((name, "f4") for name in _MEDIANS)])
"""A track's blob: medians of its area, of its length and width as a tube, and of how far it passes the threshold."""


class TrackRejection(enum.IntEnum):
    """Why a track is no worm. The values are stored in files, so they never change."""

    KEPT = 0
    TOO_SMALL = 1
    TOO_LARGE = 2
    ROUND = 3
    TOO_THIN = 4
    TOO_FAINT = 5
    UNLIKE_A_WORM = 6


MEANINGS = {
    TrackRejection.TOO_SMALL: "far smaller than the worms, like an egg, dust or a young larva",
    TrackRejection.TOO_LARGE: "far larger than the worms, like a rim",
    TrackRejection.ROUND: "round, like a bubble",
    TrackRejection.TOO_THIN: "far thinner than the worms, like a fibre or a scratch",
    TrackRejection.TOO_FAINT: "far fainter than the worms, like a trail",
    TrackRejection.UNLIKE_A_WORM: "seldom or never a whole worm, like a scratch, a rim or lettering",
}


class _Worm(NamedTuple):
    area: float
    length: float
    width: float
    depth: float

    def dwarfs(self, area: np.ndarray, length: np.ndarray) -> np.ndarray:
        return (area < _SMALL_AREA * self.area) & (length < _SMALL_LENGTH * self.length)


def blob_measures(features: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """(rows, 4): what `APPEARANCE` takes medians of, from blob features."""
    half_perimeter = np.maximum(features["perimeter"] / 2, 1)
    width = features["area"] / half_perimeter + 1
    depth = np.where(np.isnan(thresholds), 1, np.abs(features["intensity_mean"] - thresholds))  # labels have none
    return np.stack([features["area"], half_perimeter, width, depth], axis=1)


def medians_by_track(tracks: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The lower median of each run of equal `tracks`, which must be sorted. NaN is left out."""
    starts = np.flatnonzero(np.diff(tracks, prepend=-1))
    counts = np.add.reduceat(np.isfinite(values), starts, dtype=int)
    return values[np.lexsort((values, tracks))][starts + np.maximum(counts - 1, 0) // 2]


def track_appearances(tracks: np.ndarray, measures: np.ndarray, is_shaped: np.ndarray) -> np.ndarray:
    """The `APPEARANCE` of each track in rows sorted by track."""
    indexes, starts, counts = np.unique(tracks, return_index=True, return_counts=True)
    appearances = np.empty(len(indexes), APPEARANCE)
    appearances["track"], appearances["rows"], appearances["shaped_rows"] = (
        indexes,
        counts,
        np.add.reduceat(is_shaped, starts, dtype=int),
    )
    for name, values in zip(_MEDIANS, measures.T, strict=True):
        appearances[name] = np.nan_to_num(medians_by_track(tracks, values))
    return appearances


def merge_appearances(pieces: np.ndarray) -> np.ndarray:
    """One `APPEARANCE` per track from those of its pieces, which are sorted by track."""
    starts = np.flatnonzero(np.diff(pieces["track"], prepend=-1))
    appearances = pieces[starts]
    for name in ("rows", "shaped_rows"):
        appearances[name] = np.add.reduceat(pieces[name], starts)
    for name in _MEDIANS:
        appearances[name] = np.add.reduceat(pieces[name].astype(float) * pieces["rows"], starts) / appearances["rows"]
    return appearances


def judge_tracks(appearances: np.ndarray, extents: np.ndarray, fps: float, params: Params) -> np.ndarray:
    """A `TrackRejection` for each track. `extents` say how far each ranged.

    Stillness alone condemns nothing, since a paralysed worm is a worm. Clusters are kept. So are crawling larvae,
    unless `worm_length` says which worms are wanted.
    """
    area, length, width, depth = _positive_medians(appearances)
    is_slender = length > _SLENDER * width
    travels = extents > _TRAVEL * length
    crawls = travels & is_slender & _is_mostly_shaped(appearances)
    if params.traj_collision_frames > 0:
        return _judge_centroids(appearances, extents, params)
    is_still = ~travels & (appearances["rows"] >= _STILL_SECONDS * fps)
    worm = _typical_worm(appearances, is_slender, crawls, params)
    if worm is None:
        return np.where(~is_slender & is_still, TrackRejection.ROUND, TrackRejection.KEPT).astype(np.uint8)
    is_unlike_a_coil = np.abs(np.log(np.maximum(area, 1) / worm.area)) > np.log(_COIL_AREA_RATIO)
    may_be_larva = crawls & (params.worm_length <= 0)
    girth, slimness = width / worm.width, (length / worm.length) / (width / worm.width)
    is_thin = np.any([(girth < most) & (slimness > least) for most, least in _THIN], axis=0)
    is_shapeless = _ROWS_PER_SHAPE * appearances["shaped_rows"] < appearances["rows"]
    outlasts_a_coil = appearances["rows"] >= _LONGEST_COIL_SECONDS * fps
    drifts = is_shapeless & outlasts_a_coil & (area < _DRIFTING_AREA * worm.area) & crawls.any()
    verdicts = {
        TrackRejection.TOO_SMALL: worm.dwarfs(area, length) & ~may_be_larva,
        TrackRejection.TOO_LARGE: (area > _HUGE_AREA * worm.area)
        | ((length > _LARGE_STILL_LENGTH * worm.length) & is_still),
        TrackRejection.ROUND: ~is_slender & ((is_still & (is_unlike_a_coil | is_shapeless)) | drifts),
        TrackRejection.TOO_THIN: is_thin & ~crawls,
        TrackRejection.TOO_FAINT: (depth < _FAINT_DEPTH * worm.depth) & ~crawls,
    }
    return np.select(list(verdicts.values()), list(verdicts)).astype(np.uint8)


def _judge_centroids(appearances: np.ndarray, extents: np.ndarray, params: Params) -> np.ndarray:
    """Worms of a few pixels have no shape to go by. What ranges far is one, and the rest must be much like those."""
    area, length, width, depth = _positive_medians(appearances)
    is_slender, ranges = length > _SLENDER * width, extents > _FAR * np.maximum(length, params.worm_length)
    worm = _typical_worm(appearances, is_slender, ranges, params)
    if worm is None:
        return np.zeros(len(appearances), np.uint8)
    lasts = appearances["rows"] >= min(params.traj_collision_frames, appearances["rows"].max() / 2)
    verdicts = {
        TrackRejection.TOO_LARGE: (area > _HUGE_AREA * worm.area) | ((area > _LARGE_STILL_AREA * worm.area) & ~ranges),
        TrackRejection.TOO_SMALL: worm.dwarfs(area, length) & ~ranges,
        TrackRejection.ROUND: ~is_slender & ~ranges,
        TrackRejection.TOO_FAINT: (depth < _FAINT_DEPTH * worm.depth) & ~ranges,
        TrackRejection.UNLIKE_A_WORM: ~ranges & ~lasts,
    }
    return np.select(list(verdicts.values()), list(verdicts)).astype(np.uint8)


def judge_detected_tracks(appearances: np.ndarray, extents: np.ndarray, frame_count: int, is_mixed: bool) -> np.ndarray:
    """Likewise for the detector's tracks, whose `depth` is their merit.

    A worm travels, or else is mostly sure. In a video it must then also last, and be nearly as convincing as the best.
    """
    rows, sure, length, merit = (appearances[name].astype(float) for name in ("rows", "shaped_rows", "length", "depth"))
    is_worm, lasts = 2 * sure > rows, sure >= min(_SURE_ROWS, frame_count / 2)
    if frame_count > _SURE_ROWS and lasts.any():
        shares = [_USUAL_MERIT_QUANTILE, _BEST_MERIT_QUANTILE]
        usual, best = np.quantile(merit[lasts], shares, weights=sure[lasts], method="inverted_cdf")
        best = max(usual, best - _MIXED_MERITS) if is_mixed else best
        stirs, goes_far = extents > np.where(lasts, _STIRS, _TRAVEL) * length, lasts & (extents > length)
        allowance = np.take(_LESS_MERIT, np.max([lasts, 2 * stirs, 3 * goes_far], axis=0))
        is_worm = (is_worm | goes_far) & (merit > best - allowance)
    return np.where(is_worm, TrackRejection.KEPT, TrackRejection.UNLIKE_A_WORM).astype(np.uint8)


def _positive_medians(appearances: np.ndarray) -> list[np.ndarray]:
    """Area, length, width and depth, safe to divide by."""
    return [np.maximum(appearances[name].astype(float), 1e-3) for name in _MEDIANS]


def _is_mostly_shaped(appearances: np.ndarray) -> np.ndarray:
    return 2 * appearances["shaped_rows"] > appearances["rows"]


def _typical_worm(appearances: np.ndarray, is_slender: np.ndarray, crawls: np.ndarray, params: Params) -> _Worm | None:
    """Weighted medians over the surest worms: those that crawl, else those with skeletons, else all slender tracks."""
    fits = is_slender.copy()
    if params.worm_length > 0:
        shortest, longest = params.worm_length / _STATED_LENGTH_RATIO, params.worm_length * _STATED_LENGTH_RATIO
        fits &= (appearances["length"] > shortest) & (appearances["length"] < longest)
    for group in (
        appearances[fits & crawls],
        appearances[fits & _is_mostly_shaped(appearances)],
        appearances[fits],
    ):
        weights = group["rows"] * group["area"].astype(float) * group["depth"]
        if weights.sum() > 0:
            return _Worm(*(np.quantile(group[name], 0.5, weights=weights, method="inverted_cdf") for name in _MEDIANS))
    return None
