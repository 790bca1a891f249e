"""Stage 4, per partition of rows: filter, decide head and tail, and compress the finished rows."""

import functools
from typing import NamedTuple

import numpy as np

from chunkworm.formats import tracking_files as files
from chunkworm.formats.datasets import pack_rows
from chunkworm.pipeline.runner import Runner
from chunkworm.pipeline.tracking.job import Job
from chunkworm.pipeline.tracking.measure import Measured, Partition
from chunkworm.skeletons.bouts import BOUT, find_bouts, posture_match
from chunkworm.skeletons.filters import MIN_TRACK_SECONDS, SizeModel
from chunkworm.skeletons.flags import Flag
from chunkworm.skeletons.head_tail import orient_by_intensity, orient_by_motion
from chunkworm.skeletons.measure import flip_worms


class Refined(NamedTuple):
    good_skeletons: int
    flag_counts: dict[Flag, int]
    switched: np.ndarray


class _Verdicts(NamedTuple):
    """What was decided for a partition's bouts."""

    partition: Partition
    is_turned: np.ndarray
    has_profiles: np.ndarray
    first_map_id: int


def skeleton_rows_key(partition: Partition) -> str:
    return f"skeletons-{partition.index}"


def intensity_rows_key(partition: Partition) -> str:
    return f"intensities-{partition.index}"


def refine_tracks(measured: Measured, job: Job, runner: Runner) -> Refined:
    partitions, sizes = measured.partitions, [partition.row_count for partition in measured.partitions]
    task = functools.partial(_survey_partition, job, measured.size_model)
    surveys = runner.map("Head and tail", task, partitions, sizes, "rows")
    bouts = _join_bouts(surveys)

    steps = job.params.steps
    by_motion = orient_by_motion(bouts, job.fps, job.params) if "SKE_ORIENT" in steps else _unbroken_signs(bouts)
    signs = orient_by_intensity(bouts, by_motion, job.fps, job.params) if "INT_SKE_ORIENT" in steps else by_motion
    _, track = np.unique(bouts["track"], return_inverse=True)
    is_long = np.bincount(track, bouts["rows"])[track] > round(MIN_TRACK_SECONDS * job.fps)
    has_profiles = is_long & ("INT_PROFILE" in steps)

    edges = np.cumsum([0, *(len(survey["bouts"]) for survey in surveys)])
    map_ids = np.append(0, np.cumsum(bouts["rows"] * has_profiles))
    verdicts = [
        _Verdicts(partition, signs[start:stop] < 0, has_profiles[start:stop], int(map_ids[start]))
        for partition, start, stop in zip(partitions, edges[:-1], edges[1:], strict=True)
    ]
    runner.map("Compressing", functools.partial(_finish_partition, job), verdicts, sizes, "rows")

    flag_counts = {flag: sum(int(survey["flag_counts"][i]) for survey in surveys) for i, flag in enumerate(Flag)}
    switched = bouts[signs != by_motion][["track", "first_frame", "last_frame"]].astype(files.SWITCHED.dtype)
    return Refined(int(bouts["rows"].sum()), flag_counts, switched)


def _survey_partition(job: Job, model: SizeModel | None, partition: Partition) -> dict[str, np.ndarray]:
    record = job.store.read_or_make(_survey_key(partition), lambda: _find_bouts(job, model, partition))
    return {name: record[name].copy() for name in ("bouts", "end_postures", "flag_counts")}


def _survey_key(partition: Partition) -> str:
    return f"bouts-{partition.index}"


def _find_bouts(job: Job, model: SizeModel | None, partition: Partition) -> dict[str, np.ndarray]:
    cues = partition.read(job.store, "cues")
    if model is not None:
        cues["flags"] |= Flag.UNUSUAL_SIZE * model.is_outlier(cues["sizes"], job.params.filt_critical_alpha)
    bouts = find_bouts(cues, job.fps, job.params)
    return {
        "bouts": bouts.table,
        "end_postures": bouts.end_postures,
        "flag_counts": np.array([np.count_nonzero(cues["flags"] & flag) for flag in Flag]),
        "flags": cues["flags"],
        "bout_of_row": bouts.of_row,
        "is_reversed": bouts.is_reversed,
    }


def _join_bouts(surveys: list[dict[str, np.ndarray]]) -> np.ndarray:
    """All bouts, with the first of each partition matched to the last before it."""
    tables, last_posture = [np.empty(0, BOUT)], None
    for survey in surveys:
        if len(survey["bouts"]):
            tables.append(survey["bouts"].copy())
            if last_posture is not None:
                tables[-1]["match"][:1] = posture_match(last_posture, survey["end_postures"][:1])
            last_posture = survey["end_postures"][1:]
    return np.concatenate(tables, dtype=BOUT)


def _unbroken_signs(bouts: np.ndarray) -> np.ndarray:
    """With no orientation asked for, each skeleton just takes the direction nearer its predecessor's."""
    return np.cumprod(np.where(bouts["match"] < 0, -1, 1))


def _finish_partition(job: Job, verdicts: _Verdicts) -> None:
    partition = verdicts.partition
    if skeleton_rows_key(partition) in job.store:
        return
    worms, survey = partition.read(job.store, "worms"), job.store.read(_survey_key(partition))
    rows, bout = worms["trajectory"], survey["bout_of_row"]
    rows["skel_outliers_flag"], rows["is_good_skel"] = survey["flags"], survey["flags"] == 0
    flip_worms(worms, survey["is_reversed"] ^ np.append(verdicts.is_turned, False)[bout])
    valid = np.flatnonzero((survey["flags"] == 0) & np.append(verdicts.has_profiles, False)[bout])
    rows["int_map_id"][valid] = verdicts.first_map_id + np.arange(len(valid))

    intensities = {files.VALID_TRAJECTORIES: rows[valid]}
    intensities |= {dataset: worms[name][valid] for name, dataset in files.intensity_datasets(job.params).items()}
    packed = {dataset.path: pack_rows(dataset, data, verdicts.first_map_id) for dataset, data in intensities.items()}
    job.store.write(intensity_rows_key(partition), packed)

    skeletons = {files.TRAJECTORIES: rows, files.BLOB_FEATURES: worms["blob_features"]}
    skeletons |= {dataset: worms[dataset.path] for dataset in files.skeleton_datasets(job.params)}
    first_row = int(rows["skeleton_id"][0])
    packed = {dataset.path: pack_rows(dataset, data, first_row) for dataset, data in skeletons.items()}
    job.store.write(skeleton_rows_key(partition), packed)
