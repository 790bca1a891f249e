"""What is drawn over a frame: its worms, each with the reason for the state of its skeleton."""

from typing import Any

import numpy as np

from chunkworm.tracking.skeletons.flags import MEANINGS
from chunkworm.tracking.tables import SkeletonSource
from chunkworm.viewer.tracks import ViewedTracks
from chunkworm.workflow.edits.files.track_pieces import as_labelled, column, has_good_skeleton, sizes

MOST_DETAILED = 300
"""Of more worms in a frame, none gets a trail."""
_TRAIL_SECONDS, _TRAIL_POINTS = 10, 40
_PATH_POINTS = 2000
_LEAST_MARGIN, _MARGIN_SHARE = 2, 0.05  # of a box round a skeleton, so that it holds the body
_RECOVERIES = {
    SkeletonSource.COIL: "fitted in a coil",
    SkeletonSource.CONTACT: "fitted while touching another worm",
    SkeletonSource.OBSCURED: "fitted where the outline is spoilt",
}


def flat(points: np.ndarray) -> list[float]:
    """x, y, x, y… of the points that are known."""
    return points[np.isfinite(points).all(axis=1)].astype(float).round(1).ravel().tolist()


def describe_worms(rows: np.ndarray, positions: np.ndarray, curves: np.ndarray) -> list[dict[str, Any]]:
    """Rows of `/trajectories_data`, with their skeletons and perhaps their sides."""
    has_skeleton = np.isfinite(curves[0]).all(axis=(1, 2))
    half_side = np.maximum(column(rows, "roi_size") / 2, _LEAST_MARGIN)[:, None]
    low, high = curves[0].min(axis=1), curves[0].max(axis=1)
    margin = _LEAST_MARGIN + _MARGIN_SHARE * np.linalg.norm(high - low, axis=1, keepdims=True)
    low = np.where(has_skeleton[:, None], low - margin, positions - half_side)
    high = np.where(has_skeleton[:, None], high + margin, positions + half_side)
    boxes = np.concatenate([low, high], axis=1)
    facts = (has_skeleton, has_good_skeleton(rows), column(rows, "skeleton_source"), column(rows, "skel_outliers_flag"))
    fit_errors = rows["fit_error"].tolist() if "fit_error" in (rows.dtype.names or ()) else [-1] * len(rows)
    worms = []
    for index, fact in enumerate(zip(*(each.tolist() for each in facts), strict=True)):
        status, reason = _verdict(*fact)
        if reason and fit_errors[index] >= 0:
            reason += f" (fit error {fit_errors[index]:.1%})"
        worm = {"status": status, "reason": reason, "skeleton": flat(curves[0, index])}
        worm["box"], worm["centre"] = flat(boxes[None, index]), flat(positions[None, index])
        if len(curves) == 3:
            worm["contour"] = flat(np.concatenate([curves[1, index], curves[2, index, ::-1]]))
        worms.append(worm)
    return worms


def _verdict(has_skeleton: bool, is_good: bool, source: int, flags: int) -> tuple[str, str]:
    faults = "; ".join(meaning for flag, meaning in MEANINGS.items() if max(flags, 0) & flag)
    if not has_skeleton:
        return "missing", faults
    if not is_good:
        return "rejected", faults or "the file does not say why"
    return ("recovered", _RECOVERIES[SkeletonSource(source)]) if source in _RECOVERIES else ("good", "")


def worms_in_frame(tracks: ViewedTracks, frame: int, has_trails: bool, has_contours: bool) -> list[dict[str, Any]]:
    pieces = tracks.in_frame(frame)
    rows, is_detailed = as_labelled(tracks.table.take(pieces["row"]), pieces), len(pieces) <= MOST_DETAILED
    curves = tracks.curves(rows, pieces["is_flipped"], 3 if has_contours else 1)
    worms = describe_worms(rows, tracks.positions(rows), curves)
    if tracks.is_features:  # a skeleton that was not measured is interpolated there, and was not rejected
        for worm in (worm for worm in worms if worm["status"] == "rejected"):
            worm.update(status="recovered", reason="bridged from the frames around it")
    for worm, (track, label, rejection) in zip(worms, pieces[["track", "label", "rejection"]].tolist(), strict=True):
        worm.update(track=track, label=label, rejection=rejection)
    if has_trails and is_detailed and not tracks.has_moving_stage:
        for worm, trail in zip(worms, _trails(tracks, pieces), strict=True):
            worm["trail"] = trail
    return [worm for worm in worms if worm["box"]]


def _trails(tracks: ViewedTracks, pieces: np.ndarray) -> list[list[float]]:
    """Where each worm has lately been. The samples keep their frames as time passes, so the line does not shiver."""
    step = max(1, round(_TRAIL_SECONDS * tracks.recording.fps / _TRAIL_POINTS))
    earlier = pieces["row"][:, None] // step * step - step * np.arange(_TRAIL_POINTS)
    numbers = np.maximum(0, np.concatenate([pieces["row"][:, None], earlier], axis=1))
    rows = tracks.table.take(numbers.ravel())
    points = tracks.positions(rows).reshape(*numbers.shape, 2)
    points[column(rows, "worm_index_joined").reshape(numbers.shape) != pieces["joined"][:, None]] = np.nan
    return [flat(each) for each in points]


def sample_rows(pieces: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """At most so many rows, evenly spread over these pieces: their numbers, frames and pieces."""
    ends = sizes(pieces).cumsum()
    total = int(ends[-1]) if len(ends) else 0
    places = np.arange(0, total, max(1, -(-total // most)))
    indices = ends.searchsorted(places, "right")
    owners, offsets = pieces[indices], places - (ends - sizes(pieces))[indices]
    return owners["row"] + offsets, owners["first"] + offsets, owners


def whole_path(tracks: ViewedTracks, pieces: np.ndarray) -> list[float]:
    if tracks.has_moving_stage:  # the camera follows the worm, so its path in the picture means nothing
        return []
    return flat(tracks.positions(tracks.table.take(sample_rows(pieces, _PATH_POINTS)[0])))
