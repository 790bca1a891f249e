"""Stage 3, per slab of frames: from patches to blob features, skeletons and intensity profiles."""

import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from chunkworm.engine.runner import Runner
from chunkworm.engine.worker import stop_if_cancelled
from chunkworm.tracking.linking.joining import JoinedTracks
from chunkworm.tracking.linking.trajectories import smooth_trajectories, smoothing_reach
from chunkworm.tracking.skeletons.bouts import extract_cues
from chunkworm.tracking.skeletons.filters import SizeModel, defines_normal_size, fit_size_model
from chunkworm.tracking.skeletons.measure import measure_worms
from chunkworm.tracking.stages.job import Job
from chunkworm.tracking.stages.linking import LinkedBlock, read_linked_blobs
from chunkworm.tracking.stages.masking import Block, read_patches
from chunkworm.tracking.stages.rows import Shelves, slab_key
from chunkworm.tracking.tables import BLOB

_SLAB_ROWS = 16_384
_SIZE_SAMPLE_ROWS = 20_000


class _Slab(NamedTuple):
    """Consecutive parts of a block, with the few tracks and blocks that bear on them."""

    parts: list[int]
    blocks: list[LinkedBlock]
    spans: np.ndarray
    gaps: np.ndarray


class Slabs(NamedTuple):
    shelves: Shelves
    size_model: SizeModel | None


def measure_tracks(
    blocks: list[Block], linked: list[LinkedBlock], joined: JoinedTracks, job: Job, runner: Runner
) -> Slabs:
    slabs = list(_plan_slabs(blocks, linked, joined, smoothing_reach(job.fps)))
    sample_step = 1 + int(joined.spans["frame_count"].sum()) // _SIZE_SAMPLE_ROWS
    task = functools.partial(_measure_slab, job, sample_step)
    results = runner.map("Skeletons", task, slabs, [slab.parts[-1] - slab.parts[0] for slab in slabs], "frames")
    shelves = np.concatenate([result["shelves"] for result in results], axis=1)
    model = _size_model(results, joined.spans, job) if "SKE_FILT" in job.params.steps else None
    return Slabs(Shelves(*np.ascontiguousarray(shelves[:, np.argsort(shelves[0])])), model)


def _plan_slabs(blocks: list[Block], linked: list[LinkedBlock], joined: JoinedTracks, reach: int) -> Iterator[_Slab]:
    block_starts = [block.start for block in blocks]
    first_frames = np.ascontiguousarray(joined.spans["first_frame"])
    end_frames = first_frames + joined.spans["frame_count"]
    gap_starts, gap_ends = (np.ascontiguousarray(joined.gaps[end]["frame_number"]) for end in ("before", "after"))
    for block in blocks:
        near = slice(*np.searchsorted(block_starts, [max(0, block.start - reach), block.stop - 1 + reach], "right"))
        spans = joined.spans[(first_frames < block.stop) & (end_frames > block.start)]
        gaps = joined.gaps[(gap_starts < block.stop + reach) & (gap_ends >= block.start - reach)]
        # Crowded frames make for short slabs, so a task's memory does not grow with the number of worms.
        count = min(len(block.parts) - 1, 1 + block.blob_count // _SLAB_ROWS)
        for first, last in itertools.pairwise(np.arange(count + 1) * (len(block.parts) - 1) // count):
            yield _Slab(block.parts[first : last + 1].tolist(), linked[near.start - 1 : near.stop], spans, gaps)


def _measure_slab(job: Job, sample_step: int, slab: _Slab) -> dict[str, np.ndarray]:
    return job.store.read_or_make(f"summary-{slab.parts[0]}", lambda: _store_slab(job, sample_step, slab))


def _store_slab(job: Job, sample_step: int, slab: _Slab) -> dict[str, np.ndarray]:
    frames = range(slab.parts[0], slab.parts[-1])
    blobs = np.concatenate([read_linked_blobs(job, block) for block in slab.blocks], dtype=BLOB)
    first_blob_id = slab.blocks[0].first_blob_id
    spans = slab.spans
    spans = spans[(spans["first_frame"] < frames.stop) & (spans["first_frame"] + spans["frame_count"] > frames.start)]
    rows = smooth_trajectories(blobs, first_blob_id, spans, slab.gaps, frames, job.fps)
    worms = _measure_rows(job, slab.parts, rows, _boxes(blobs, first_blob_id, rows))
    cues = extract_cues(worms, job.params)
    job.store.write(slab_key(frames.start), {"worms": worms, "cues": cues})

    starts = np.flatnonzero(np.diff(rows["worm_index_joined"], prepend=-1))
    survives = cues["flags"] == 0
    is_sampled = survives & (rows["skeleton_id"] % sample_step == 0)
    return {
        "shelves": np.stack([rows["skeleton_id"][starts], np.full(len(starts), frames.start), starts]),
        "survivors": np.stack(np.unique(cues["track"][survives], return_counts=True), axis=1),
        "sample_rows": rows["skeleton_id"][is_sampled],
        "sample_sizes": cues["sizes"][is_sampled],
    }


def _boxes(blobs: np.ndarray, first_blob_id: int, rows: np.ndarray) -> np.ndarray:
    """The bounding box of each row's blob. In a filled gap, the worm may be anywhere."""
    boxes, seen = np.tile([-np.inf, -np.inf, np.inf, np.inf], (len(rows), 1)), rows["plate_worm_id"] >= 0
    for column, side in enumerate(("xmin", "ymin", "xmax", "ymax")):
        boxes[seen, column] = blobs[f"bounding_box_{side}"][rows["plate_worm_id"][seen] - first_blob_id]
    return boxes


def _measure_rows(job: Job, parts: list[int], rows: np.ndarray, boxes: np.ndarray) -> np.ndarray:
    worms = None
    for start, stop in itertools.pairwise(parts):
        stop_if_cancelled()
        chosen = np.flatnonzero((rows["frame_number"] >= start) & (rows["frame_number"] < stop))
        patches, contrast = read_patches(job, start)
        measured = measure_worms(patches, start, rows[chosen], job.frame_shape, job.params, contrast, boxes[chosen])
        if worms is None:
            worms = np.empty(len(rows), f"V{measured.itemsize}")
        worms[chosen] = measured.view(worms.dtype)
    assert worms is not None
    return worms.view(measured.dtype)


def _size_model(results: list[dict[str, np.ndarray]], spans: np.ndarray, job: Job) -> SizeModel | None:
    survivors, rows, sizes = (
        np.concatenate([result[name] for result in results]) for name in ("survivors", "sample_rows", "sample_sizes")
    )
    per_track = np.bincount(np.searchsorted(spans["worm_index_joined"], survivors[:, 0]), survivors[:, 1], len(spans))
    is_normal = defines_normal_size(spans, per_track, job.fps, job.params)
    order = np.argsort(rows)
    return fit_size_model(sizes[order][is_normal[np.searchsorted(spans["first_row"], rows[order], "right") - 1]])
