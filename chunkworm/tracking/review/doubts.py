"""What a piece of a recording's tables gives cause to doubt.

A doubt depends on one row, or on one step from a skeleton to the next. So any cut into pieces gives the same.
"""

import enum
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from chunkworm.tracking.skeletons.flags import Flag
from chunkworm.tracking.tables import FITTED_SOURCES, SkeletonSource

TRAVEL_SECONDS = 2
NO_FIT_ERROR = 1e-3
"""The greatest weight of a collision that the detector saw, and in which nothing was fitted."""
_POINTS = 13
_JUMP = 0.075  # body lengths sideways. A worm crawls along its own line, so this hardly depends on the frame rate
_FAR_JUMP = 0.3
_LONG_GAP_SECONDS, _LONG_GAP_FRAMES = 0.2, 3
_CLOSED_RING = 0.1  # body lengths from head to tail, below which a fit may run either way round
_TOUCHING, _ALONGSIDE = 0.4, 0.1  # the distance between two blobs' centres, in their lengths
_CRAWLING = 0.03  # body lengths a second


class Cause(enum.IntEnum):
    """Why a place is listed. The values are stored in files, so they never change."""

    COLLISION = 1
    FITTED = 2
    GAP = 3
    JUMP = 4
    TURNED = 5
    RING = 6
    BACKWARDS = 7
    ALONGSIDE = 8
    START = 9
    END = 10
    NO_WORMS = 11


DOUBT = np.dtype([(name, "i4") for name in ("track", "first", "last", "frame")] + [("cause", "u1"), ("weight", "f4")])
"""`frame` has the greatest `weight`. That runs from 0 to 1, but is the fit error in a collision or another fit."""
POSTURE = np.dtype([("track", "i4"), ("frame", "i4"), ("line", "c8", (_POINTS,))])
TRAVEL = np.dtype([(name, "i4") for name in ("track", "period", "steps", "forwards")])
"""The steps in a period of `TRAVEL_SECONDS`, and those towards the head less those towards the tail."""
SPAN = np.dtype(
    [("row", "i8")]
    + [(name, "i4") for name in ("track", "first", "last", "good")]
    + [("rejection", "u1"), ("size", "f4"), ("start", "3f4"), ("end", "3f4")]
)
"""Consecutive rows and frames of a track. `good` counts the skeletons whose only fault, if any, is `rejection`.
`start` and `end` are x, y and area."""


class TrackDoubts(NamedTuple):
    spans: np.ndarray
    doubts: np.ndarray
    travel: np.ndarray
    postures: np.ndarray
    """The first and the last skeleton, which make steps with the neighbouring pieces."""


def doubts_at(tracks: np.ndarray | int, frames: np.ndarray, cause: Cause, weights: np.ndarray | float) -> np.ndarray:
    doubts = np.zeros(len(frames), DOUBT)
    doubts["track"], doubts["cause"], doubts["weight"] = tracks, cause, weights
    doubts["first"] = doubts["last"] = doubts["frame"] = frames
    return doubts


def merged(doubts: np.ndarray, *, by_cause: bool = True) -> np.ndarray:
    """Those of one track that touch become one, which is the weightiest of them with all their frames."""
    if not len(doubts):
        return doubts
    groups = (doubts["track"].astype(np.int64) * (len(Cause) + 1) + doubts["cause"] * by_cause) << 32
    order = np.argsort(groups + doubts["first"], kind="stable")
    doubts, groups = doubts[order], groups[order]
    reach = np.maximum.accumulate(groups + doubts["last"])
    is_new = np.append(True, (groups + doubts["first"])[1:] > reach[:-1] + 1)
    starts = np.flatnonzero(is_new)
    result = doubts[np.lexsort((doubts["cause"], doubts["frame"], -doubts["weight"], is_new.cumsum()))[starts]]
    result["first"], result["last"] = doubts["first"][starts], np.maximum.reduceat(doubts["last"], starts)
    return result


def examine_rows(rows: np.ndarray, skeletons: np.ndarray, first_row: int, fps: float) -> TrackDoubts:
    """Rows of `/trajectories_data`, ours or Tierpsy's, by track and frame, and their skeletons in pixels."""

    def column(*names: str, default: float = 0) -> np.ndarray:
        found = [rows[name] for name in names if name in (rows.dtype.names or ())]
        return np.nan_to_num(found[0]) if found else np.full(len(rows), default)

    tracks, frames = (column(name).astype(np.int32) for name in ("worm_index_joined", "frame_number"))
    points = skeletons[:, np.linspace(0, skeletons.shape[1] - 1, _POINTS).round().astype(int)].astype(np.float32)
    lines = np.ascontiguousarray(points).view(np.complex64)[..., 0]
    is_good = column("is_good_skel", "was_skeletonized", default=1) == 1
    is_good = (is_good | (column("skel_outliers_flag") == Flag.NOT_A_WORM)) & np.isfinite(lines).all(axis=1)
    rejections, sources, errors = column("track_rejection"), column("skeleton_source"), column("fit_error")

    spans = np.zeros(len(rows), SPAN)
    spans["row"], spans["track"], spans["good"] = first_row + np.arange(len(rows)), tracks, is_good
    spans["first"] = spans["last"] = frames
    spans["rejection"], spans["size"] = rejections, column("roi_size")
    spans["start"] = spans["end"] = np.stack([column("coord_x"), column("coord_y"), column("area")], axis=1)

    is_used = is_good & (rejections == 0) & (frames >= 0)
    postures = np.zeros(np.count_nonzero(is_used), POSTURE)
    postures["track"], postures["frame"], postures["line"] = tracks[is_used], frames[is_used], lines[is_used]
    steps, travel = examine_steps(postures[:-1], postures[1:], fps)
    is_fitted, is_contact = is_used & np.isin(sources, FITTED_SOURCES), sources == SkeletonSource.CONTACT
    is_ring = is_fitted & (np.abs(lines[:, 0] - lines[:, -1]) < _CLOSED_RING * _lengths(lines))
    chosen = {Cause.COLLISION: is_fitted & is_contact, Cause.FITTED: is_fitted & ~is_contact}
    doubts = [doubts_at(tracks[each], frames[each], cause, errors[each]) for cause, each in chosen.items()]
    doubts += [doubts_at(tracks[is_ring], frames[is_ring], Cause.RING, 0.3), steps]
    ends = postures[[0, -1]] if len(postures) else postures
    return TrackDoubts(joined_spans(spans[frames >= 0]), merged(np.concatenate(doubts)), travel, ends)


def examine_steps(before: np.ndarray, after: np.ndarray, fps: float) -> tuple[np.ndarray, np.ndarray]:
    """The doubts and the `TRAVEL` from each posture to the next, where both are of one track."""
    is_step = (before["track"] == after["track"]) & (before["frame"] < after["frame"])
    before, after = before[is_step], after[is_step]
    old, new, frames = before["line"], after["line"], after["frame"] - before["frame"]
    lengths = np.maximum(_lengths(new), 1)
    same, turned = (np.abs(new - other).mean(axis=1) for other in (old, old[:, ::-1]))
    jumps, far = np.zeros(len(new)), np.flatnonzero(np.abs(new - old).max(axis=1, initial=0) > _JUMP * lengths)
    jumps[far] = np.abs(new[far, 2:-2, None] - old[far, None]).min(axis=2).max(axis=1) / lengths[far]

    missed = (frames - 1) / fps
    is_gap = (missed >= _LONG_GAP_SECONDS) & (frames > _LONG_GAP_FRAMES)
    weights = np.minimum(1, 0.25 + 0.65 * np.minimum(1, jumps / _FAR_JUMP) + 0.1 * missed / (missed + 1))
    doubts = doubts_at(after["track"], after["frame"], Cause.JUMP, weights)
    doubts["first"] = before["frame"] + 1
    doubts["cause"][is_gap] = Cause.GAP
    is_turned = (turned < same) & ~is_gap  # across a gap, the worm may have turned
    doubts["cause"][is_turned] = Cause.TURNED
    doubts["weight"][is_turned] = np.maximum(weights, 1 - 0.5 * turned / np.maximum(same, 1e-6))[is_turned]

    heading = new[:, :-2] - new[:, 2:]
    slides = ((new - old)[:, 1:-1] * heading.conj()).real.sum(axis=1) / np.maximum(np.abs(heading).sum(axis=1), 1)
    travel = np.zeros(len(new), TRAVEL)
    travel["track"], travel["period"] = after["track"], after["frame"] // period_frames(fps)
    travel["steps"], travel["forwards"] = 1, np.sign(slides) * (np.abs(slides) * fps > _CRAWLING * lengths * frames)
    return doubts[is_gap | is_turned | (jumps > _JUMP)], summed_travel(travel)


def examine_blobs(blobs: np.ndarray, frames: range, *, may_overlap: bool) -> np.ndarray:
    """The doubts in these frames' rows of `/plate_worms`. The detector's blobs `may_overlap`; thresholds merge them."""
    doubts = [doubts_at(-1, np.setdiff1d(frames, blobs["frame_number"]), Cause.NO_WORMS, 0.9)]
    blobs = blobs[blobs["worm_index_joined"] > 0] if may_overlap else blobs[:0]
    if len(blobs) > 1:
        places = np.stack([blobs["coord_x"], blobs["coord_y"], 1e6 * blobs["frame_number"]], axis=1)
        distances, nearest = (each[:, 1] for each in KDTree(places).query(places, 2))
        distances /= np.maximum(1, np.minimum(blobs["box_length"], blobs["box_length"][nearest]))
        for cause, reach, most in ((Cause.COLLISION, _TOUCHING, NO_FIT_ERROR), (Cause.ALONGSIDE, _ALONGSIDE, 0.7)):
            near = distances < reach
            weights = most * (1 - 0.5 * distances[near] / reach)
            doubts.append(doubts_at(blobs["worm_index_joined"][near], blobs["frame_number"][near], cause, weights))
    return merged(np.concatenate(doubts))


def joined_spans(spans: np.ndarray) -> np.ndarray:
    """Each joined to the one that it continues."""
    if not len(spans):
        return spans
    before, after = spans[:-1], spans[1:]
    continues = (after["track"] == before["track"]) & (after["first"] == before["last"] + 1)
    continues &= after["row"] - before["row"] == after["first"] - before["first"]
    starts = np.flatnonzero(np.append(True, ~continues))
    result, lasts = spans[starts], spans[np.append(starts[1:], len(spans)) - 1]
    result["last"], result["end"], result["good"] = lasts["last"], lasts["end"], np.add.reduceat(spans["good"], starts)
    return result


def summed_travel(travel: np.ndarray) -> np.ndarray:
    """One for each track and period, in that order."""
    if not len(travel):
        return travel
    travel = travel[np.lexsort((travel["period"], travel["track"]))]
    starts = np.flatnonzero(np.append(True, (np.diff(travel["track"]) != 0) | (np.diff(travel["period"]) != 0)))
    result = travel[starts]
    for name in ("steps", "forwards"):
        result[name] = np.add.reduceat(travel[name], starts)
    return result


def period_frames(fps: float) -> int:
    return max(4, round(TRAVEL_SECONDS * fps))


def _lengths(lines: np.ndarray) -> np.ndarray:
    return np.abs(np.diff(lines, axis=1)).sum(axis=1)
