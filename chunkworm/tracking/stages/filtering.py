"""Stage 4, per partition of the linked tracks' rows: filter skeletons, and tell worms from other things."""

import functools
from typing import NamedTuple

import numpy as np

from chunkworm.core.params import keeps_all_tracks
from chunkworm.engine.runner import Runner
from chunkworm.tracking.overlaps.splicing import whole_pieces
from chunkworm.tracking.overlaps.stretches import STRETCH, find_stretches, merge_stretches
from chunkworm.tracking.skeletons.filters import SizeModel, length_flags, size_flags
from chunkworm.tracking.skeletons.worm_or_not import TrackRejection, judge_tracks, merge_appearances, track_appearances
from chunkworm.tracking.stages.job import Job
from chunkworm.tracking.stages.rows import Partition, cut_partitions, flags_key, locate_rows
from chunkworm.tracking.stages.skeletons import Slabs


class Judged(NamedTuple):
    rejections: np.ndarray
    """A `TrackRejection` for each linked track."""
    stretches: np.ndarray
    """Those of the worms' tracks."""
    areas: np.ndarray
    """The usual area of each of those tracks."""


def judge_rows(slabs: Slabs, spans: np.ndarray, job: Job, runner: Runner) -> Judged:
    partitions = cut_partitions(locate_rows(whole_pieces(spans), spans["worm_index_joined"], slabs.shelves))
    task = functools.partial(_filter_partition, job, slabs.size_model)
    results = runner.map("Filtering", task, partitions, [partition.row_count for partition in partitions], "rows")
    rejections = np.zeros(len(spans), np.uint8)
    if not results:
        return Judged(rejections, np.empty(0, STRETCH), np.empty(0))
    looks = merge_appearances(np.concatenate([result["looks"] for result in results]))
    if not keeps_all_tracks(job.params) and "SKE_FILT" in job.params.steps:
        rejections = judge_tracks(looks, spans["extent"], job.fps, job.params)
    stretches = np.concatenate([result["stretches"] for result in results], dtype=STRETCH)
    is_worm = rejections == TrackRejection.KEPT
    stretches = stretches[is_worm[np.searchsorted(spans["worm_index_joined"], stretches["track"])]]
    return Judged(rejections, merge_stretches(stretches), looks["area"][is_worm])


def _filter_partition(job: Job, model: SizeModel | None, partition: Partition) -> dict[str, np.ndarray]:
    record = job.store.read_or_make(flags_key(partition.index), lambda: _filter(job, model, partition))
    return {name: record[name] for name in ("looks", "stretches")}


def _filter(job: Job, model: SizeModel | None, partition: Partition) -> dict[str, np.ndarray]:
    cues = partition.read(job.store, "cues")
    is_shaped = cues["flags"] == 0
    if job.params.filt_max_length_change > 0 and "SKE_FILT" in job.params.steps:
        lengths = np.where(is_shaped, cues["sizes"][:, 0], np.nan)
        cues["flags"] |= length_flags(cues["track"], lengths, job.fps, job.params)
    if model is not None:
        cues["flags"] |= size_flags(cues["track"], cues["sizes"], is_shaped, model, job.params.filt_critical_alpha)
    return {
        "flags": cues["flags"],
        "looks": track_appearances(cues["track"], cues["blob"], is_shaped),
        "stretches": find_stretches(cues, model),
    }
