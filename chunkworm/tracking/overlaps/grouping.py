"""Cuts tracks into clear and unclear stretches, and groups the unclear ones that merge or part into overlaps."""

import bisect
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from chunkworm.core.tables import joined_ranges
from chunkworm.tracking.skeletons.filters import SizeModel
from chunkworm.tracking.skeletons.worm_or_not import medians_by_track

_MIN_CLEAR_ROWS = 3
_LENGTH_TOLERANCE = 0.03
_USUAL_CHANGES = 3  # median deviations
_PART_WORM_LENGTH, _TWO_WORMS_AREA = 0.75, 1.3  # of a typical worm's
_MOSTLY = 0.6  # the share of good rows above which a track is one worm

STRETCH = np.dtype(
    [
        ("track", "i4"),
        ("first_frame", "i4"),
        ("last_frame", "i4"),
        ("is_clear", "?"),
        *((name, "f4", (4,)) for name in ("box", "first_box", "last_box")),
    ]
)
"""Boxes are left, top, right and bottom: round the blob in all its frames, in the first, and in the last."""
LONGEST_OVERLAP = 8000
"""Frames. A longer one is cut into equal parts, and no worm is followed across a cut."""
UNTRACKED_FRAMES = 15
"""How long a worm may be in no track. Contacts that flicker leave tracks too short to be kept."""
_CLUSTER_AREA = 1.2  # of a worm in it
_SPECK_AREA = 0.2  # of a cluster

FLANK = np.dtype([("track", "i4"), ("frame", "i4"), ("clear_frames", "i4")])
"""The clear frame next to an overlap, and how long its track is clear on that side."""


def find_stretches(cues: np.ndarray, model: SizeModel | None) -> np.ndarray:
    """The `STRETCH` records of rows sorted by track and frame."""
    is_clear = _find_clear_rows(cues, model)
    starts = _run_starts(cues["track"], is_clear)
    lasts = np.append(starts[1:], len(cues)) - 1
    centres, radii = cues["circle"][:, :2], cues["circle"][:, 2:]
    boxes = np.concatenate([centres - radii, centres + radii], axis=1)
    rows = np.empty(len(starts), STRETCH)
    rows["track"], rows["is_clear"] = cues["track"][starts], is_clear[starts]
    rows["first_frame"], rows["last_frame"] = cues["frame"][starts], cues["frame"][lasts]
    rows["box"], rows["first_box"], rows["last_box"] = _enclose(boxes, starts), boxes[starts], boxes[lasts]
    return rows


def merge_stretches(pieces: np.ndarray, *, by_clarity: bool = True) -> np.ndarray:
    """Join a track's successive stretches if they are alike, or else all of them."""
    if not len(pieces):
        return pieces
    starts = _run_starts(pieces["track"], pieces["is_clear"] & by_clarity)
    merged, lasts = pieces[starts], pieces[np.append(starts[1:], len(pieces)) - 1]
    merged["last_frame"], merged["last_box"] = lasts["last_frame"], lasts["last_box"]
    merged["box"] = _enclose(pieces["box"], starts)
    return merged


def _find_clear_rows(cues: np.ndarray, model: SizeModel | None) -> np.ndarray:
    """Good rows, less those that a model should not be learnt from.

    The last skeletons before a coil often lack a tip, and two worms that lie along each other pass for a large one.
    """
    is_good, tracks = cues["flags"] == 0, cues["track"]
    _, track = np.unique(tracks, return_inverse=True)
    lengths = np.where(is_good, cues["sizes"][:, 0], np.nan)
    change = np.abs(lengths / medians_by_track(tracks, lengths)[track] - 1)
    is_usual = change <= np.maximum(_LENGTH_TOLERANCE, _USUAL_CHANGES * medians_by_track(tracks, change)[track])
    if model is not None:
        is_one_worm = (np.bincount(track, is_good) > _MOSTLY * np.bincount(track))[track]
        length, area, _ = (cues["sizes"] / model.centre).T
        is_usual &= is_one_worm | ((length > _PART_WORM_LENGTH) & (area < _TWO_WORMS_AREA))

    starts = _run_starts(tracks, is_good)
    index, run = np.arange(len(cues)), np.repeat(np.arange(len(starts)), np.diff(starts, append=len(cues)))
    first = np.minimum.reduceat(np.where(is_usual, index, len(cues)), starts)
    last = np.maximum.reduceat(np.where(is_usual, index, -1), starts)
    return (index >= first[run]) & (index <= last[run]) & (last - first + 1 >= _MIN_CLEAR_ROWS)[run]


def _run_starts(tracks: np.ndarray, marks: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.append(True, (tracks[1:] != tracks[:-1]) | (marks[1:] != marks[:-1])))


def _enclose(boxes: np.ndarray, starts: np.ndarray) -> np.ndarray:
    return np.concatenate(
        [np.minimum.reduceat(boxes[:, :2], starts), np.maximum.reduceat(boxes[:, 2:], starts)], axis=1
    )


class Overlap(NamedTuple):
    frames: range
    """With those of its flanks."""
    stretches: np.ndarray
    """The unclear ones."""
    entries: np.ndarray
    exits: np.ndarray


def distrust_clusters(stretches: np.ndarray, areas: np.ndarray) -> np.ndarray:
    """Mark as unclear the tracks that two smaller ones merge into or part from. `areas` are each track's usual one.

    Two worms that lie along each other can have a faultless outline.
    """
    tracks = merge_stretches(stretches, by_clarity=False)
    everyone, is_cluster = np.arange(len(tracks)), np.zeros(len(tracks), bool)
    for side, other_side in (("last", "first"), ("first", "last")):
        ends = tracks.copy()
        ends[f"{side}_frame"], ends["box"] = tracks[f"{other_side}_frame"], tracks[f"{other_side}_box"]
        whole, part = _meetings(ends, everyone, tracks, everyone, side)
        is_part = (areas[whole] > _CLUSTER_AREA * areas[part]) & (areas[part] > _SPECK_AREA * areas[whole])
        whole, part = whole[is_part], part[is_part]
        # One worm's track, broken several times, is not several worms.
        latest_start, earliest_end = np.zeros(len(tracks), int), np.full(len(tracks), np.iinfo(int).max)
        np.maximum.at(latest_start, whole, tracks["first_frame"][part])
        np.minimum.at(earliest_end, whole, tracks["last_frame"][part])
        count = np.bincount(whole, minlength=len(tracks))
        is_cluster |= (count > 2) | ((count == 2) & (latest_start <= earliest_end))
    distrusted = stretches.copy()
    distrusted["is_clear"] &= ~is_cluster[np.searchsorted(tracks["track"], stretches["track"])]
    return merge_stretches(distrusted)


def group_overlaps(stretches: np.ndarray, pauses: Sequence[int] = ()) -> list[Overlap]:
    """From the stretches of worms' tracks, sorted by track and frame. Overlaps come in order of time."""
    starts_track = np.diff(stretches["track"], prepend=-1) != 0
    ends_track, is_clear = np.roll(starts_track, -1), stretches["is_clear"]
    # The ends of clear stretches take part as stretches of one frame, since a track may end where it meets another.
    unclear, entries, exits = stretches[~is_clear], stretches[is_clear], stretches[is_clear]
    entries["first_frame"], entries["box"] = entries["last_frame"], entries["last_box"]
    exits["last_frame"], exits["box"] = exits["first_frame"], exits["first_box"]
    nodes = np.concatenate([unclear, entries, exits], dtype=stretches.dtype)
    rank = np.where(is_clear, np.cumsum(is_clear), np.cumsum(~is_clear)) - 1
    first_node, last_node = rank + is_clear * (len(unclear) + len(entries)), rank + is_clear * len(unclear)

    continues = np.flatnonzero(~ends_track)
    may_meet = np.unique(np.concatenate([rank[~is_clear], first_node[starts_track], last_node[ends_track]]))
    links = [
        (last_node[continues], first_node[continues + 1]),
        _meetings(nodes, may_meet, nodes, last_node[ends_track], "last"),
        _meetings(nodes, may_meet, nodes, first_node[starts_track], "first"),
    ]
    one, other = np.concatenate(links, axis=1)
    _, labels = connected_components(coo_array((np.ones(len(one)), (one, other)), (len(nodes),) * 2), directed=False)

    flanks = np.zeros(len(nodes), FLANK)
    flanks["track"], flanks["frame"] = nodes["track"], nodes["first_frame"]
    flanks["clear_frames"][len(unclear) :] = np.tile(
        (stretches["last_frame"] - stretches["first_frame"])[is_clear] + 1, 2
    )
    kinds = np.repeat([0, 1, 2], [len(unclear), len(entries), len(exits)])
    order = np.lexsort((kinds, labels))
    nodes, flanks, overlaps = nodes[order], flanks[order], list[Overlap]()
    edges = np.searchsorted((3 * labels + kinds)[order], np.arange(3 * (labels.max(initial=-1) + 1) + 1))
    firsts, lasts = (
        extreme.reduceat(nodes[name], edges[:-1:3]).tolist()
        for extreme, name in ((np.minimum, "first_frame"), (np.maximum, "last_frame"))
    )
    bounds = edges.tolist()
    for label, (first, last) in enumerate(zip(firsts, lasts, strict=True)):
        inside, before, after, end = bounds[3 * label : 3 * label + 4]
        if end - inside > 1:
            whole = Overlap(range(first, last + 1), nodes[inside:before], flanks[before:after], flanks[after:end])
            overlaps += filter(_can_be_followed, _cut(whole, pauses))
    return sorted(overlaps, key=lambda overlap: overlap.frames.start)


def tracks_with_worms(stretches: np.ndarray) -> np.ndarray:
    """The tracks that are clear at some time, or that take part in an overlap with one that is."""
    overlaps = group_overlaps(stretches) if len(stretches) else []
    return np.concatenate([stretches["track"][stretches["is_clear"]], *(each.stretches["track"] for each in overlaps)])


def _meetings(
    nodes: np.ndarray, candidates: np.ndarray, tracks: np.ndarray, ends: np.ndarray, side: str
) -> tuple[np.ndarray, np.ndarray]:
    """Pair the `ends` of `tracks` with the candidate `nodes` that lie there just beyond them in time."""
    ends = ends[np.argsort(tracks[f"{side}_frame"][ends], kind="stable")]
    frames, boxes = tracks[f"{side}_frame"][ends], tracks[f"{side}_box"][ends]
    early, late = (-UNTRACKED_FRAMES, -1) if side == "last" else (1, UNTRACKED_FRAMES)
    starts = np.searchsorted(frames, nodes["first_frame"][candidates] + early)
    stops = np.searchsorted(frames, nodes["last_frame"][candidates] + late, "right")
    node = np.repeat(candidates, stops - starts)
    end = joined_ranges(starts, stops - starts)
    one, other = nodes["box"][node], boxes[end]
    meet = (np.maximum(one[:, :2], other[:, :2]) < np.minimum(one[:, 2:], other[:, 2:])).all(axis=1)
    return node[meet], ends[end[meet]]


def _can_be_followed(overlap: Overlap) -> bool:
    return bool(len(overlap.stretches)) + bool(len(overlap.entries)) + bool(len(overlap.exits)) > 1


def _cut(overlap: Overlap, pauses: Sequence[int]) -> Iterator[Overlap]:
    (frames, stretches, *all_flanks), parts = overlap, -(-len(overlap.frames) // LONGEST_OVERLAP)
    cuts = {frames.start + len(frames) * part // parts for part in range(parts + 1)}
    cuts.update(pauses[bisect.bisect(pauses, frames.start) : bisect.bisect(pauses, frames.stop)])
    if len(cuts) == 2:
        yield overlap
        return
    for start, stop in itertools.pairwise(sorted(cuts)):
        inside = stretches[(stretches["last_frame"] >= start) & (stretches["first_frame"] < stop)]
        inside["first_frame"], inside["last_frame"] = (
            inside[f"{end}_frame"].clip(start, stop - 1) for end in ("first", "last")
        )
        flanks = [each[(each["frame"] >= start) & (each["frame"] < stop)] for each in all_flanks]
        yield Overlap(range(start, stop), inside, *flanks)
