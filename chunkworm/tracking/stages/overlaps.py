"""Fits worms through coils and collisions, in the stored patches, and splices them into the final tracks."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from chunkworm.core.params import Params, uses_detector
from chunkworm.core.turns import brief_calls
from chunkworm.engine.stage import Context, Driver, Partition, Setting, Stage
from chunkworm.engine.store import Arrays
from chunkworm.tracking.overlaps.grouping import Overlap, distrust_clusters, group_overlaps
from chunkworm.tracking.overlaps.learn import Scene, learn_seed
from chunkworm.tracking.overlaps.matching import resolve_overlap
from chunkworm.tracking.overlaps.rows import Replacement, replace_rows
from chunkworm.tracking.overlaps.splicing import CLAIM, PIECE, splice_tracks, whole_pieces
from chunkworm.tracking.skeletons.bouts import extract_cues
from chunkworm.tracking.skeletons.intensity import PROFILE_PARAMS, straighten, straightened_rows
from chunkworm.tracking.stages.filtering import FILTERING
from chunkworm.tracking.stages.linking import LINKING
from chunkworm.tracking.stages.masking import MASKING, part_starts
from chunkworm.tracking.stages.patches import STORED_PATCHES, StoredPatches
from chunkworm.tracking.stages.rows import RowIndex, Rows, cut_tracks, locate_rows
from chunkworm.tracking.stages.skeletons import SKELETONIZING
from chunkworm.tracking.stages.timing import VIDEO_INFO
from chunkworm.tracking.tables import SkeletonSource

_TEMPLATE_SECONDS, _TEMPLATE_FRAMES = 3.0, (8, 100)
_TASK_ROWS = 512
"""Brief overlaps share a task until it has this many rows, since a task costs more than they do."""
_FLANK_ROWS = 16
FINAL_TRACK = np.dtype([("track", "i8"), ("rejection", "u1"), ("roi_size", "f4"), ("rows", "i8")])


class _Assignment(NamedTuple):
    """An overlap, and where to find the rows of its stretches and then those beside each flank."""

    overlap: Overlap
    rows: Rows
    counts: np.ndarray


class _Batch(NamedTuple):
    number: int
    assignments: list[_Assignment]
    parts: np.ndarray
    """The frames at which the parts that it needs start."""


class FinalTracks(NamedTuple):
    table: np.ndarray
    """`FINAL_TRACK` records, in order."""
    partitions: list[Rows]
    relabellings: np.ndarray


def _plan(driver: Driver) -> Iterator[Partition]:
    if not driver.params.resolve_overlaps:
        return
    (index, _, stretches, areas), spans = driver[FILTERING], driver[LINKING].joined.spans
    template_frames = int(np.clip(round(_TEMPLATE_SECONDS * driver[VIDEO_INFO].fps), *_TEMPLATE_FRAMES))
    stretches = stretches if uses_detector(driver.params) else distrust_clusters(stretches, areas)
    overlaps = group_overlaps(stretches, driver[VIDEO_INFO].pauses)
    parts = part_starts(driver[MASKING])
    for number, batch in enumerate(_batches([_assign(overlap, spans, index, template_frames) for overlap in overlaps])):
        reach = (
            batch[0].overlap.frames.start - template_frames,
            max(each.overlap.frames.stop for each in batch) + template_frames,
        )
        first, stop = np.searchsorted(parts, reach, "right")
        yield Partition(number, sum(map(_size, batch)), _Batch(number, batch, parts[max(0, first - 1) : stop]))


def _assign(overlap: Overlap, spans: np.ndarray, index: RowIndex, template_frames: int) -> _Assignment:
    stretches, entries, exits = overlap.stretches, overlap.entries, overlap.exits
    before, after = (np.minimum(flanks["clear_frames"], template_frames) for flanks in (entries, exits))
    tracks = np.concatenate([stretches["track"], entries["track"], exits["track"]])
    pieces = whole_pieces(spans[np.searchsorted(spans["worm_index_joined"], tracks)])
    firsts = np.concatenate([stretches["first_frame"], entries["frame"] - before + 1, exits["frame"]])
    pieces["start"] += firsts - pieces["first_frame"]
    pieces["frame_count"] = np.concatenate([stretches["last_frame"] - stretches["first_frame"] + 1, before, after])
    return _Assignment(overlap, locate_rows(pieces, tracks, index), np.append(before, after))


def _size(assignment: _Assignment) -> int:
    return assignment.overlap.row_count + _FLANK_ROWS * len(assignment.counts)


def _batches(assignments: list[_Assignment]) -> Iterator[list[_Assignment]]:
    batch, rows = [], 0
    for assignment in assignments:
        batch.append(assignment)
        rows += _size(assignment)
        if rows >= _TASK_ROWS:
            yield batch
            batch, rows = [], 0
    if batch:
        yield batch


def _renumbered(results: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """Several lists of pieces and of their claims as one."""
    pieces, claims, count = [np.empty(0, PIECE)], [np.empty(0, CLAIM)], 0
    for its_pieces, its_claims in results:
        pieces.append(its_pieces)
        claims.append(its_claims.copy())
        claims[-1]["piece"] += count * (its_claims["piece"] >= 0)
        count += len(its_pieces)
    return np.concatenate(pieces, dtype=PIECE), np.concatenate(claims, dtype=CLAIM)


def _fit_batch(context: Context, batch: _Batch) -> Arrays:
    frames, replacements, count = StoredPatches(context, batch.parts), [], 0
    for assignment in batch.assignments:
        with brief_calls():
            replacements.append(_fit_overlap(context, assignment, frames))
            _read_intensities(replacements[-1].worms, frames, context.params)
        replacements[-1].pieces["start"] += count
        count += len(replacements[-1].worms)
    pieces, claims = _renumbered([(each.pieces, each.claims) for each in replacements])
    pieces["source"] = batch.number
    dtype = replacements[0].worms.dtype
    worms = np.concatenate([each.worms.view(f"V{dtype.itemsize}") for each in replacements]).view(dtype)
    return {"pieces": pieces, "claims": claims, "worms": worms, "cues": extract_cues(worms, context.params)}


def _fit_overlap(context: Context, assignment: _Assignment, frames: StoredPatches) -> Replacement:
    overlap, params, video = assignment.overlap, context.params, context[VIDEO_INFO]
    worms = assignment.rows.read("worms", context.store_of(SKELETONIZING))
    flags, has_skeleton = (worms["trajectory"][name] for name in ("skel_outliers_flag", "has_skeleton"))
    flags[:] = assignment.rows.read_flags(context.store_of(FILTERING), flags, has_skeleton)
    edges = overlap.row_count + np.append(0, np.cumsum(assignment.counts))
    is_light = params.is_light_background and not (params.is_full_bgnd_subtraction or video.is_segmented)
    scene = Scene(frames.contrasts_at, video.frame_shape, is_light, video.fps)
    entering = len(overlap.entries)
    templates = [worms[edges[i] : edges[i + 1]][:: 1 if i < entering else -1] for i in range(len(edges) - 1)]
    seeds = [learn_seed(template_frames, scene) for template_frames in templates]
    paths = resolve_overlap(seeds[:entering], seeds[entering:], overlap.frames, scene)
    seed_rows = np.append(edges[1 : entering + 1] - 1, edges[entering:-1])
    return replace_rows(paths, worms[: overlap.row_count], worms[seed_rows])


def _read_intensities(worms: np.ndarray, frames: StoredPatches, params: Params) -> None:
    """Straighten the worms whose skeletons have changed."""
    rows = worms["trajectory"]
    changed = np.flatnonzero(rows["skeleton_source"] != SkeletonSource.OUTLINE)
    numbers = rows["frame_number"][changed].astype(np.int64)
    while len(changed):
        patches, index = frames.patches_at(numbers[0], range(0))
        first = numbers[0] - index
        is_here = (numbers >= first) & (numbers < first + len(patches.frames))
        chosen = changed[is_here]
        skeletons, widths = worms["skeleton"][chosen], worms["width_midbody"][chosen]
        frames.patches_at(first, straightened_rows(skeletons, widths))
        worms["profile"][chosen], maps = straighten(patches, numbers[is_here] - first, skeletons, widths, params)
        if params.int_save_maps:
            worms["map"][chosen] = maps
        changed, numbers = changed[~is_here], numbers[~is_here]


def _splice(driver: Driver) -> FinalTracks:
    """A final track is judged as the linked tracks that it is made of, and needs the largest of their crops."""
    (track_labels, spans, _), filtered = driver[LINKING].joined, driver[FILTERING]
    pieces, tracks, relabellings = splice_tracks(spans, *driver[OVERLAPS], len(track_labels) + 1)
    numbers, starts = np.unique(tracks, return_index=True)
    ends = [np.searchsorted(spans["worm_index_joined"], pieces[end]) for end in ("first_track", "last_track")]
    table = np.empty(len(numbers), FINAL_TRACK)
    table["track"], table["rejection"] = numbers, filtered.rejections[ends[0][starts]]
    table["roi_size"] = np.maximum.reduceat(np.maximum(*(spans["roi_size"][end] for end in ends)), starts)
    table["rows"] = np.add.reduceat(pieces["frame_count"], starts)
    return FinalTracks(table, cut_tracks(pieces, tracks, filtered.row_index), relabellings)


OVERLAPS = Stage(
    "overlaps",
    inputs=(FILTERING,),
    params=(
        # Results from before this parameter are those with it off.
        Setting("resolves_overlaps", lambda params: params.resolve_overlaps, reads=("resolve_overlaps",)),
        *("is_light_background", "is_full_bgnd_subtraction", "ht_orient_segment", "detector_widths"),
        *PROFILE_PARAMS,
    ),
    steps=("SKE_FILT",),
    partition=_plan,
    task=_fit_batch,
    result=lambda driver: _renumbered([(record["pieces"], record["claims"]) for record in driver.records]),
    otherwise=lambda _: _renumbered([]),
    consumes=(STORED_PATCHES,),
)
FINAL_TRACKS = Stage("final tracks", (OVERLAPS,), result=_splice)
