"""Stage 4, per overlap: fit worms through coils and collisions, in the stored patches."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from chunkworm.engine.runner import Runner
from chunkworm.engine.worker import stop_if_cancelled
from chunkworm.tracking.masking.patches import Patches
from chunkworm.tracking.overlaps.grouping import Overlap, distrust_clusters, group_overlaps
from chunkworm.tracking.overlaps.learn import Scene, learn_seed
from chunkworm.tracking.overlaps.matching import resolve_overlap
from chunkworm.tracking.overlaps.rows import Replacement, replace_rows
from chunkworm.tracking.overlaps.splicing import CLAIM, PIECE, whole_pieces
from chunkworm.tracking.skeletons.bouts import extract_cues
from chunkworm.tracking.skeletons.intensity import straighten
from chunkworm.tracking.stages.filtering import Judged
from chunkworm.tracking.stages.job import Job
from chunkworm.tracking.stages.masking import Block, part_key
from chunkworm.tracking.stages.rows import Partition, Shelves, fitted_key, locate_rows
from chunkworm.tracking.tables import SkeletonSource

_TEMPLATE_SECONDS, _TEMPLATE_FRAMES = 3.0, (8, 100)
_TASK_ROWS = 256
"""Brief overlaps share a task until it has this many rows, since a task costs more than they do."""
_FLANK_ROWS = 16


class _Assignment(NamedTuple):
    """An overlap, and where to find the rows of its stretches and then those beside each flank."""

    overlap: Overlap
    rows: Partition
    counts: np.ndarray


class _Batch(NamedTuple):
    number: int
    assignments: list[_Assignment]
    parts: np.ndarray
    """The frames at which the parts that it needs start."""


def fit_overlaps(
    judged: Judged, spans: np.ndarray, shelves: Shelves, blocks: list[Block], job: Job, runner: Runner
) -> tuple[np.ndarray, np.ndarray]:
    """Store the fitted rows, and return their `PIECE` and `CLAIM` records."""
    template_frames = int(np.clip(round(_TEMPLATE_SECONDS * job.fps), *_TEMPLATE_FRAMES))
    stretches = distrust_clusters(judged.stretches, judged.areas)
    assignments = [_assign(overlap, spans, shelves, template_frames) for overlap in group_overlaps(stretches)]
    parts, batches = np.concatenate([block.parts[:-1] for block in blocks]), []
    for number, batch in enumerate(_batches(assignments)):
        reach = (
            batch[0].overlap.frames.start - template_frames,
            max(each.overlap.frames.stop for each in batch) + template_frames,
        )
        first, stop = np.searchsorted(parts, reach, "right")
        batches.append(_Batch(number, batch, parts[max(0, first - 1) : stop]))
    sizes = [sum(_size(each) for each in batch.assignments) for batch in batches]
    return _renumbered(runner.map("Overlaps", functools.partial(_fit_batch, job), batches, sizes, "rows"))


def _assign(overlap: Overlap, spans: np.ndarray, shelves: Shelves, template_frames: int) -> _Assignment:
    stretches, entries, exits = overlap.stretches, overlap.entries, overlap.exits
    before, after = (np.minimum(flanks["clear_frames"], template_frames) for flanks in (entries, exits))
    tracks = np.concatenate([stretches["track"], entries["track"], exits["track"]])
    pieces = whole_pieces(spans[np.searchsorted(spans["worm_index_joined"], tracks)])
    firsts = np.concatenate([stretches["first_frame"], entries["frame"] - before + 1, exits["frame"]])
    pieces["start"] += firsts - pieces["first_frame"]
    pieces["frame_count"] = np.concatenate([stretches["last_frame"] - stretches["first_frame"] + 1, before, after])
    return _Assignment(overlap, locate_rows(pieces, tracks, shelves), np.append(before, after))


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


def _fit_batch(job: Job, batch: _Batch) -> tuple[np.ndarray, np.ndarray]:
    key = fitted_key(batch.number)
    if key not in job.store:
        frames, replacements, count = _Frames(job, batch.parts), [], 0
        for assignment in batch.assignments:
            replacements.append(_fit_overlap(job, assignment, frames))
            replacements[-1].pieces["start"] += count
            count += len(replacements[-1].worms)
        pieces, claims = _renumbered([(each.pieces, each.claims) for each in replacements])
        pieces["source"] = batch.number
        dtype = replacements[0].worms.dtype
        worms = np.concatenate([each.worms.view(f"V{dtype.itemsize}") for each in replacements]).view(dtype)
        _read_intensities(worms, frames, job)
        job.store.write(
            key, {"pieces": pieces, "claims": claims, "worms": worms, "cues": extract_cues(worms, job.params)}
        )
    return job.store.read_rows(key, "pieces"), job.store.read_rows(key, "claims")


class _Frames:
    """Single frames of the stored patches. Parts are mapped and not read, since an overlap covers little of them."""

    def __init__(self, job: Job, starts: np.ndarray) -> None:
        self.starts, self.part = starts, functools.lru_cache(4)(functools.partial(_map_part, job))

    def part_start(self, frames: np.ndarray | int) -> np.ndarray:
        return self.starts[self.starts.searchsorted(frames, "right") - 1]

    def patches_at(self, frame: int) -> tuple[Patches, int]:
        stop_if_cancelled()
        start = int(self.part_start(frame))
        return self.part(start)[-1], frame - start


def _map_part(job: Job, start: int) -> tuple[Patches, ...]:
    """The patches, and last those in which worms are sought: the same, or less their background."""
    record = job.scan_store.map(part_key(start))
    contrast = record.pop("contrast", record["pixels"])
    return Patches(**record), Patches(**record)._replace(pixels=contrast)


def _fit_overlap(job: Job, assignment: _Assignment, frames: _Frames) -> Replacement:
    overlap, params = assignment.overlap, job.params
    worms = assignment.rows.read(job.store, "worms")
    flags = worms["trajectory"]["skel_outliers_flag"]
    flags[:] = assignment.rows.read_flags(job.store, flags)
    edges = overlap.row_count + np.append(0, np.cumsum(assignment.counts))
    is_light = params.is_light_background and not params.is_full_bgnd_subtraction
    scene = Scene(frames.patches_at, job.frame_shape, is_light, job.fps)
    entering = len(overlap.entries)
    templates = [worms[edges[i] : edges[i + 1]][:: 1 if i < entering else -1] for i in range(len(edges) - 1)]
    seeds = [learn_seed(template_frames, scene) for template_frames in templates]
    paths = resolve_overlap(seeds[:entering], seeds[entering:], overlap.frames, scene)
    seed_rows = np.append(edges[1 : entering + 1] - 1, edges[entering:-1])
    return replace_rows(paths, worms[: overlap.row_count], worms[seed_rows])


def _read_intensities(worms: np.ndarray, frames: _Frames, job: Job) -> None:
    """Straighten the worms whose skeletons have changed."""
    rows = worms["trajectory"]
    changed = np.flatnonzero(rows["skeleton_source"] != SkeletonSource.OUTLINE)
    starts = frames.part_start(rows["frame_number"][changed])
    for start in np.unique(starts).tolist():
        chosen = changed[starts == start]
        numbers = rows["frame_number"][chosen].astype(np.int64) - start
        skeletons, widths = worms["skeleton"][chosen], worms["width_midbody"][chosen]
        worms["profile"][chosen], maps = straighten(frames.part(start)[0], numbers, skeletons, widths, job.params)
        if job.params.int_save_maps:
            worms["map"][chosen] = maps
