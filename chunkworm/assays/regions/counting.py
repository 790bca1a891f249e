"""Which tracks hold worms although the tracker doubts or loses them, and when worms cross a region's edge."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order
from scipy.spatial import KDTree

from chunkworm.assays.runs import Table, collapse, follows, rows_of
from chunkworm.core.geometry import vector_lengths

_HANDOVER_S, _HANDOVER_FRAMES = 1.0, 5
_LASTING_S = 5
_HANDOVER_REACH = 0.7  # lengths, besides a clump's own radius


def descends_from_walkers(tracks: Table, length: float, fps: float) -> np.ndarray:
    """Whether each track is a worm's that has moved, or starts where and when such a track or its successor ends.

    A worm that stops, coils or joins a clump gets a new track, which may look like dirt. Dirt has no such past.
    """
    walks = tracks["is_worm"] & (tracks["extent"] > length)
    count, frames = len(walks), max(_HANDOVER_S * fps, _HANDOVER_FRAMES)
    if not walks.any():
        return walks
    reaches = _reaches(tracks, length)
    ends, starts = (
        np.column_stack([tracks[f"{end}_place"], tracks[time] * (reaches.min() / frames)])
        for end, time in (("last", "stop"), ("first", "start"))
    )
    near = KDTree(ends).query_ball_point(starts, reaches, p=np.inf)
    later, earlier = np.repeat(np.arange(count), list(map(len, near))), np.concatenate([[], *near]).astype(int)
    delays = tracks["start"][later] - tracks["stop"][earlier]
    is_link = (delays >= 0) & (delays <= frames) & (tracks["first_area"][later] >= 0.7 * tracks["worm_area"][earlier])
    sources = np.append(earlier[is_link], np.full(walks.sum(), count))
    targets = np.append(later[is_link], np.flatnonzero(walks))
    graph = coo_array((np.ones(len(sources)), (sources, targets)), (count + 1, count + 1)).tocsr()
    return np.isin(np.arange(count), breadth_first_order(graph, count, return_predecessors=False))


def appear_in_place(tracks: Table, length: float, fps: float, first: int) -> np.ndarray:
    """Whether each track begins after the recording does, lasts, and goes nowhere, as a glint on a drying drop does."""
    is_late = tracks["start"] > first + max(_HANDOVER_S * fps, _HANDOVER_FRAMES)
    return is_late & (tracks["stop"] - tracks["start"] > _LASTING_S * fps) & (tracks["extent"] <= length)


def seen_again(tracks: Table, lost: np.ndarray, length: float, end: int) -> np.ndarray:
    """When another of the tracks next starts where each of the `lost` ones ended, or else `end`."""
    reaches, times = _reaches(tracks, length), np.full(len(lost), end)
    for place, track in enumerate(lost.tolist()):
        later = np.flatnonzero(tracks["start"] >= tracks["stop"][track])
        is_near = vector_lengths(tracks["first_place"][later] - tracks["last_place"][track]) < reaches[later]
        times[place] = tracks["start"][later[is_near]].min(initial=end)
    return times


def _reaches(tracks: Table, length: float) -> np.ndarray:
    return _HANDOVER_REACH * length + np.sqrt(np.nan_to_num(tracks["first_area"]))


def crossings(runs: Table, shortest: float, max_gap: float) -> Table:
    """The runs, of whole tracks, with which a worm enters or leaves. A stay of under `shortest` frames is jitter."""
    runs = collapse(runs, ("is_inside",), {}, max_gap)
    is_next = follows(runs, max_gap)
    is_lasting = (runs["stop"] - runs["start"] >= shortest) | ~is_next | ~np.roll(is_next, -1)
    runs["track"] = np.cumsum(~is_next)  # nothing is known of what a worm did in a gap
    runs = collapse(rows_of(runs, is_lasting), ("is_inside",), {}, np.inf)
    return rows_of(runs, follows(runs, np.inf))
