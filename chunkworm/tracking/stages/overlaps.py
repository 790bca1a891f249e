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
from chunkworm.tracking.stages.rows import Rows, cut_tracks, locate_rows
from chunkworm.tracking.stages.skeletons import SKELETONIZING
from chunkworm.tracking.stages.timing import VIDEO_INFO
from chunkworm.tracking.tables import SkeletonSource

_TEMPLATE_SECONDS, _TEMPLATE_FRAMES = 3.0, (8, 100)
_BATCH_ROWS = 512
"""Brief overlaps share a record until it has this many rows, since a record costs more than they do."""
_FLANK_ROWS = 16
FINAL_TRACK = np.dtype([("track", "i8"), ("rejection", "u1"), ("roi_size", "f4"), ("rows", "i8")])


class _Batch(NamedTuple):
    """Overlaps, joined into few arrays: the driver plans them all, and must spend little on each."""

    number: int
    outlines: np.ndarray
    """(overlaps, 4): the first frame, the end, and the numbers of entries and of exits."""
    counts: np.ndarray
    """For each overlap in turn: the rows of all its stretches, and then those beside each entry and each exit."""
    rows: Rows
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
    if not overlaps:
        return
    outlines = np.array(
        [(each.frames.start, each.frames.stop, len(each.entries), len(each.exits)) for each in overlaps]
    )
    pieces, owners, is_flank = _pieces_to_read(overlaps, spans, template_frames)
    piece_bounds, parts = owners.searchsorted(np.arange(len(overlaps) + 1)), part_starts(driver[MASKING])
    unclear_rows = np.bincount(owners, pieces["frame_count"] * ~is_flank, len(overlaps)).astype(np.int64)
    count_bounds = np.append(0, np.cumsum(1 + outlines[:, 2:].sum(axis=1)))
    counts = np.insert(pieces["frame_count"][is_flank], count_bounds[:-1] - np.arange(len(overlaps)), unclear_rows)
    sizes = (unclear_rows + _FLANK_ROWS * outlines[:, 2:].sum(axis=1)).tolist()
    for number, (start, stop) in enumerate(_batches(sizes)):
        own, its_pieces = outlines[start:stop], pieces[piece_bounds[start] : piece_bounds[stop]]
        first, end = parts.searchsorted([own[0, 0] - template_frames, own[:, 1].max() + template_frames], "right")
        rows = locate_rows(its_pieces, its_pieces["first_track"], index)
        batch = _Batch(
            number, own, counts[count_bounds[start] : count_bounds[stop]], rows, parts[max(0, first - 1) : end]
        )
        yield Partition(number, sum(sizes[start:stop]), batch)


def _pieces_to_read(
    overlaps: list[Overlap], spans: np.ndarray, template_frames: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each overlap's stretches, then the rows beside its entries and its exits; their overlap; and which are flanks."""
    _, *by_kind = zip(*overlaps, strict=True)
    stretches, entries, exits = (
        np.frombuffer(b"".join(map(np.ndarray.tobytes, each)), each[0].dtype) for each in by_kind
    )
    owners = np.concatenate([np.repeat(np.arange(len(overlaps)), list(map(len, each))) for each in by_kind])
    before, after = (np.minimum(flanks["clear_frames"], template_frames) for flanks in (entries, exits))
    tracks = np.concatenate([stretches["track"], entries["track"], exits["track"]])
    pieces = whole_pieces(spans[np.searchsorted(spans["worm_index_joined"], tracks)])
    firsts = np.concatenate([stretches["first_frame"], entries["frame"] - before + 1, exits["frame"]])
    pieces["start"] += firsts - pieces["first_frame"]
    pieces["frame_count"] = np.concatenate([stretches["last_frame"] - stretches["first_frame"] + 1, before, after])
    order = np.argsort(owners, kind="stable")
    return pieces[order], owners[order], order >= len(stretches)


def _batches(sizes: list[int]) -> Iterator[tuple[int, int]]:
    start, rows = 0, 0
    for stop, size in enumerate(sizes, 1):
        rows += size
        if rows >= _BATCH_ROWS or stop == len(sizes):
            yield start, stop
            start, rows = stop, 0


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
    worms = batch.rows.read("worms", context.store_of(SKELETONIZING))
    flags, has_skeleton = (worms["trajectory"][name] for name in ("skel_outliers_flag", "has_skeleton"))
    flags[:] = batch.rows.read_flags(context.store_of(FILTERING), flags, has_skeleton)
    edges = np.append(0, np.cumsum(batch.counts))
    frames, replacements, count = StoredPatches(context, batch.parts), [], 0
    for start, stop, entering, leaving in batch.outlines.tolist():
        own, edges = edges[: entering + leaving + 2], edges[entering + leaving + 1 :]
        replacements.append(_fit_overlap(context, range(start, stop), worms, own, entering, frames))
        _read_intensities(replacements[-1].worms, frames, context.params)
        replacements[-1].pieces["start"] += count
        count += len(replacements[-1].worms)
    pieces, claims = _renumbered([(each.pieces, each.claims) for each in replacements])
    pieces["source"] = batch.number
    dtype = replacements[0].worms.dtype
    worms = np.concatenate([each.worms.view(f"V{dtype.itemsize}") for each in replacements]).view(dtype)
    return {"pieces": pieces, "claims": claims, "worms": worms, "cues": extract_cues(worms, context.params)}


def _fit_overlap(
    context: Context, during: range, worms: np.ndarray, edges: np.ndarray, entering: int, frames: StoredPatches
) -> Replacement:
    """`edges` cut its unclear rows out of `worms`, and then those beside each flank."""
    params, video, unclear, edges = context.params, context[VIDEO_INFO], worms[edges[0] : edges[1]], edges[1:]
    is_light = params.is_light_background and not (params.is_full_bgnd_subtraction or video.is_segmented)
    scene = Scene(frames.contrasts_at, video.frame_shape, is_light, video.fps)
    templates = [worms[edges[i] : edges[i + 1]][:: 1 if i < entering else -1] for i in range(len(edges) - 1)]
    with brief_calls():
        seeds = [learn_seed(template_frames, scene) for template_frames in templates]
        paths = resolve_overlap(seeds[:entering], seeds[entering:], during, scene)
    seed_rows = np.append(edges[1 : entering + 1] - 1, edges[entering:-1])
    return replace_rows(paths, unclear, worms[seed_rows])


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
    per_task=4,
    result=lambda driver: _renumbered([(record["pieces"], record["claims"]) for record in driver.records]),
    otherwise=lambda _: _renumbered([]),
    consumes=(STORED_PATCHES,),
)
FINAL_TRACKS = Stage("final tracks", (OVERLAPS,), result=_splice)
