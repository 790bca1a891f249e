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
from chunkworm.skeletons.filters import MIN_TRACK_SECONDS, SizeModel, length_flags, size_flags
from chunkworm.skeletons.flags import Flag
from chunkworm.skeletons.head_tail import orient_by_intensity, orient_by_motion
from chunkworm.skeletons.measure import flip_worms
from chunkworm.tracking.worm_or_not import TrackRejection, judge_tracks, look_at_tracks, merge_looks


class Refined(NamedTuple):
    good_skeletons: int
    flag_counts: dict[Flag, int]
    switched: np.ndarray
    track_rejections: np.ndarray


class _Verdicts(NamedTuple):
    """What was decided for a partition's bouts and tracks."""

    partition: Partition
    is_turned: np.ndarray
    has_profiles: np.ndarray
    first_map_id: int
    track_rejections: np.ndarray


def skeleton_rows_key(partition: Partition) -> str:
    return f"skeletons-{partition.index}"


def intensity_rows_key(partition: Partition) -> str:
    return f"intensities-{partition.index}"


def refine_tracks(measured: Measured, spans: np.ndarray, job: Job, runner: Runner) -> Refined:
    partitions, sizes = measured.partitions, [partition.row_count for partition in measured.partitions]
    task = functools.partial(_survey_partition, job, measured.size_model)
    surveys = runner.map("Head and tail", task, partitions, sizes, "rows")
    bouts, rejections = _join_bouts(surveys), _judge_tracks(surveys, spans, job)
    track = np.searchsorted(spans["worm_index_joined"], bouts["track"])
    is_worm = rejections[track] == TrackRejection.KEPT
    by_motion, signs = np.ones((2, len(bouts)), int)
    by_motion[is_worm], signs[is_worm] = _orient(bouts[is_worm], job)
    is_long = np.bincount(track, bouts["rows"])[track] > round(MIN_TRACK_SECONDS * job.fps)
    has_profiles = is_worm & is_long & ("INT_PROFILE" in job.params.steps)

    edges = np.cumsum([0, *(len(survey["bouts"]) for survey in surveys)])
    map_ids = np.append(0, np.cumsum(bouts["rows"] * has_profiles))
    tracks_in = [np.searchsorted(spans["worm_index_joined"], survey["looks"]["track"]) for survey in surveys]
    verdicts = [
        _Verdicts(partition, signs[start:stop] < 0, has_profiles[start:stop], int(map_ids[start]), rejections[span])
        for partition, start, stop, span in zip(partitions, edges[:-1], edges[1:], tracks_in, strict=True)
    ]
    counts = runner.map("Compressing", functools.partial(_finish_partition, job), verdicts, sizes, "rows")

    flag_counts = {flag: sum(int(each[index]) for each in counts) for index, flag in enumerate(Flag)}
    switched = bouts[signs != by_motion][["track", "first_frame", "last_frame"]].astype(files.SWITCHED.dtype)
    return Refined(int(bouts["rows"][is_worm].sum()), flag_counts, switched, rejections)


def _judge_tracks(surveys: list[dict[str, np.ndarray]], spans: np.ndarray, job: Job) -> np.ndarray:
    if not surveys or job.params.nn_filter_to_use == "none" or "SKE_FILT" not in job.params.steps:
        return np.zeros(len(spans), np.uint8)
    looks = merge_looks(np.concatenate([survey["looks"] for survey in surveys]))
    return judge_tracks(looks, spans["extent"], job.fps, job.params)


def _orient(bouts: np.ndarray, job: Job) -> tuple[np.ndarray, np.ndarray]:
    """The bouts' signs after SKE_ORIENT and after INT_SKE_ORIENT."""
    steps = job.params.steps
    by_motion = orient_by_motion(bouts, job.fps, job.params) if "SKE_ORIENT" in steps else _unbroken_signs(bouts)
    if "INT_SKE_ORIENT" not in steps:
        return by_motion, by_motion
    return by_motion, orient_by_intensity(bouts, by_motion, job.fps, job.params)


def _survey_partition(job: Job, model: SizeModel | None, partition: Partition) -> dict[str, np.ndarray]:
    record = job.store.read_or_make(_survey_key(partition), lambda: _find_bouts(job, model, partition))
    return {name: record[name] for name in ("bouts", "end_postures", "looks")}


def _survey_key(partition: Partition) -> str:
    return f"bouts-{partition.index}"


def _find_bouts(job: Job, model: SizeModel | None, partition: Partition) -> dict[str, np.ndarray]:
    cues = partition.read(job.store, "cues")
    is_shaped = cues["flags"] == 0
    if job.params.filt_max_length_change > 0 and "SKE_FILT" in job.params.steps:
        lengths = np.where(is_shaped, cues["sizes"][:, 0], np.nan)
        cues["flags"] |= length_flags(cues["track"], lengths, job.fps, job.params)
    if model is not None:
        cues["flags"] |= size_flags(cues["track"], cues["sizes"], is_shaped, model, job.params.filt_critical_alpha)
    bouts = find_bouts(cues, job.fps, job.params)
    return {
        "bouts": bouts.table,
        "end_postures": bouts.end_postures,
        "looks": look_at_tracks(cues["track"], cues["blob"], is_shaped),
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


def _finish_partition(job: Job, verdicts: _Verdicts) -> np.ndarray:
    """Returns how many rows of worms have each `Flag`."""
    partition = verdicts.partition
    if skeleton_rows_key(partition) in job.store:
        return job.store.read_rows(skeleton_rows_key(partition), "flag_counts")
    worms, survey = partition.read(job.store, "worms"), job.store.read(_survey_key(partition))
    rows, bout = worms["trajectory"], survey["bout_of_row"]
    rows["track_rejection"] = np.repeat(verdicts.track_rejections, survey["looks"]["rows"])
    is_worm = rows["track_rejection"] == TrackRejection.KEPT
    rows["skel_outliers_flag"] = survey["flags"] | Flag.NOT_A_WORM * ~is_worm
    rows["is_good_skel"] = rows["skel_outliers_flag"] == 0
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
    flag_counts = np.array([np.count_nonzero(survey["flags"][is_worm] & flag) for flag in Flag])
    job.store.write(skeleton_rows_key(partition), {"flag_counts": flag_counts, **packed})
    return flag_counts
