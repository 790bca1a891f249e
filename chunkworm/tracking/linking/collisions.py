"""Carries the tracks of worms that are too small for skeletons through collisions and gaps, by their course."""

from typing import NamedTuple

import numpy as np

from chunkworm.core.geometry import vector_lengths
from chunkworm.core.tables import joined_ranges
from chunkworm.tracking.linking.links import unambiguous_pairs

CROSSINGS = 6
"""`traj_collision_frames` suits worms that crawl about this many lengths in that time."""
WAYPOINT = np.dtype([("label", "i8"), ("frame_number", "i8"), ("coord_x", "f4"), ("coord_y", "f4")])
_WAYPOINTS_PER_COLLISION = 10
_UNSEEN_SHARE = 0.25  # of the longest collision: how long a worm may be in no blob at all
_CLUMP_AREA, _AREA_CHANGE = 1.4, 2.5  # of a usual worm's, and between the two tracks
_CLEARLY = 1.15


class Passage(NamedTuple):
    previous: np.ndarray
    """The track that each continues, or -1."""
    is_clump: np.ndarray
    """Whether each is the blob of a collision, through which some worm was carried."""


def waypoint_interval(collision_frames: int) -> int:
    return max(2, collision_frames // _WAYPOINTS_PER_COLLISION)


def waypoints_of(blobs: np.ndarray, labels: np.ndarray, collision_frames: int) -> np.ndarray:
    """The first two and the last two positions of each track at regular frames, which no seam can shift."""
    chosen = np.flatnonzero((blobs["frame_number"] % waypoint_interval(collision_frames) == 0) & (collision_frames > 0))
    waypoints = np.empty(len(chosen), WAYPOINT)
    for name in ("frame_number", "coord_x", "coord_y"):
        waypoints[name] = blobs[name][chosen]
    waypoints["label"] = labels[chosen]
    waypoints = np.sort(waypoints, order=("label", "frame_number"))
    padded = np.pad(waypoints["label"], 2, constant_values=-1)
    return waypoints[(padded[:-4] != padded[2:-2]) | (padded[4:] != padded[2:-2])]


def pass_collisions(
    tracks: np.ndarray, counts: np.ndarray, waypoints: np.ndarray, collision_frames: int, wells: np.ndarray | None
) -> Passage:
    """For `TRACK` records in order of appearance, which last `counts` frames, and their waypoints."""
    previous, is_clump = np.full(len(tracks), -1), np.zeros(len(tracks), bool)
    if not len(tracks):
        return Passage(previous, is_clump)
    starts, ends, areas = tracks["first"], tracks["last"], tracks["area_sum"] / counts + 1
    travels = vector_lengths(_places(ends) - _places(starts)) + 1e-6  # dirt goes nowhere, and so weighs nothing
    area, length = (
        np.quantile(each, 0.5, weights=travels, method="inverted_cdf") for each in (areas, ends["box_length"])
    )
    speed = CROSSINGS * (length + 1) / collision_frames
    is_large = (counts <= collision_frames) & (areas > _CLUMP_AREA * area)
    ways = _ways(tracks, is_large, collision_frames, speed, wells)
    ones, others = np.array(list(ways), int).reshape(-1, 2).T
    growth = np.abs(np.log(areas[others] / areas[ones]))
    leaving, arriving = _velocities(tracks, np.sort(waypoints, order=("label", "frame_number")))
    gaps = starts["frame_number"][others] - ends["frame_number"][ones]
    moves, spreads = _places(starts[others]) - _places(ends[ones]), length / 3 + speed * gaps / 3
    costs = 1 + 2 * growth + 2 * np.log(3 * spreads / (length + speed))
    for velocities in (leaving[ones], arriving[others]):
        costs += np.log1p((vector_lengths(moves - velocities * gaps[:, None]) / spreads) ** 2)
    costs += np.log1p((vector_lengths(leaving[ones] - arriving[others]) / speed) ** 2)
    allowed = np.flatnonzero(growth < np.log(_AREA_CHANGE))
    for pair in allowed[unambiguous_pairs(ones[allowed], others[allowed], costs[allowed], _CLEARLY)].tolist():
        previous[others[pair]] = ones[pair]
        is_clump[list(ways[int(ones[pair]), int(others[pair])])] = True
    return Passage(previous, is_clump)


def _places(knots: np.ndarray) -> np.ndarray:
    return np.stack([knots["coord_x"], knots["coord_y"]], axis=1).astype(float)


def _ways(
    tracks: np.ndarray, is_large: np.ndarray, collision_frames: int, speed: float, wells: np.ndarray | None
) -> dict[tuple[int, int], tuple[int, ...]]:
    """The pairs of single worms of which one ends where the other starts, directly or through the clumps listed."""
    starts, ends = tracks["first"], tracks["last"]
    start_frames, end_frames = (np.ascontiguousarray(each["frame_number"]) for each in (starts, ends))
    first = np.searchsorted(start_frames, end_frames, "right")
    counts = np.searchsorted(start_frames, end_frames + max(2, _UNSEEN_SHARE * collision_frames), "right") - first
    ones, others = np.repeat(np.arange(len(tracks)), counts), joined_ranges(first, counts)
    reach = 0.6 * np.maximum(ends["box_length"][ones], starts["box_length"][others])
    reach += speed * (start_frames[others] - end_frames[ones])
    meet = vector_lengths(_places(starts)[others] - _places(ends)[ones]) <= reach
    if wells is not None:
        meet &= wells[ones] == wells[others]
    ways: dict[tuple[int, int], tuple[int, ...]] = {}
    within: dict[int, dict[int, tuple[int, ...]]] = {}
    for one, other in zip(ones[meet].tolist(), others[meet].tolist(), strict=True):
        for worm, clumps in (within.get(one, {}) if is_large[one] else {one: ()}).items():
            if start_frames[other] - end_frames[worm] > collision_frames:
                continue
            if is_large[other]:
                within.setdefault(other, {}).setdefault(worm, (*clumps, other))
            elif len(clumps) >= len(ways.get((worm, other), ())):
                ways[worm, other] = clumps
    return ways


def _velocities(tracks: np.ndarray, waypoints: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With which each track ends and starts: over one to two intervals between waypoints, or else over all of it."""
    first, stop = (np.searchsorted(waypoints["label"], np.arange(len(tracks)), side) for side in ("left", "right"))
    has_two, found = stop - first >= 2, []
    for end, other_end, inner in (("last", "first", stop - 2), ("first", "last", first + 1)):
        places, frames = _places(tracks[other_end]), tracks[other_end]["frame_number"].copy()
        places[has_two], frames[has_two] = _places(waypoints[inner[has_two]]), waypoints["frame_number"][inner[has_two]]
        frames = tracks[end]["frame_number"] - frames
        found.append((_places(tracks[end]) - places) / np.where(frames, frames, 1)[:, None])
    return found[0], found[1]
