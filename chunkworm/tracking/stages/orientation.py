"""Stage 5, per partition of the final rows: decide head and tail, and compress the finished rows."""

import functools
from typing import NamedTuple

import numpy as np

from chunkworm.engine.runner import Runner
from chunkworm.formats.datasets import pack_rows
from chunkworm.tracking.files import layout as files
from chunkworm.tracking.skeletons.bouts import BOUT, find_bouts, posture_match
from chunkworm.tracking.skeletons.filters import MIN_TRACK_SECONDS
from chunkworm.tracking.skeletons.flags import Flag
from chunkworm.tracking.skeletons.head_tail import orient_by_intensity, orient_by_motion
from chunkworm.tracking.skeletons.measure import flip_worms
from chunkworm.tracking.skeletons.worm_or_not import TrackRejection
from chunkworm.tracking.stages.job import Job
from chunkworm.tracking.stages.rows import PARTITION_ROWS, Partition
from chunkworm.tracking.tables import SkeletonSource

FINAL_TRACK = np.dtype([("track", "i8"), ("rejection", "u1"), ("roi_size", "f4")])


class Refined(NamedTuple):
    good_skeletons: int
    fitted_skeletons: int
    flag_counts: dict[Flag, int]
    switched: np.ndarray


class _Verdicts(NamedTuple):
    """What was decided for a partition's bouts and tracks."""

    partition: Partition
    is_turned: np.ndarray
    has_profiles: np.ndarray
    first_map_id: int
    tracks: np.ndarray


def skeleton_rows_key(partition: Partition) -> str:
    return f"skeletons-{partition.index}"


def intensity_rows_key(partition: Partition) -> str:
    return f"intensities-{partition.index}"


def refine_tracks(partitions: list[Partition], tracks: np.ndarray, job: Job, runner: Runner) -> Refined:
    """`tracks` are the `FINAL_TRACK` records, in order."""
    sizes = [partition.row_count for partition in partitions]
    surveys = runner.map("Head and tail", functools.partial(_survey_partition, job), partitions, sizes, "rows")
    bouts = _join_bouts(surveys)
    track = np.searchsorted(tracks["track"], bouts["track"])
    is_worm = tracks["rejection"][track] == TrackRejection.KEPT
    by_motion, signs = np.ones((2, len(bouts)), int)
    by_motion[is_worm], signs[is_worm] = _orient(bouts[is_worm], job)
    is_long = np.bincount(track, bouts["rows"])[track] > round(MIN_TRACK_SECONDS * job.fps)
    has_profiles = is_worm & is_long & ("INT_PROFILE" in job.params.steps)

    edges = np.cumsum([0, *(len(survey["bouts"]) for survey in surveys)])
    map_ids = np.append(0, np.cumsum(bouts["rows"] * has_profiles))
    tracks_in = [np.searchsorted(tracks["track"], np.unique(partition.slices["track"])) for partition in partitions]
    verdicts = [
        _Verdicts(partition, signs[start:stop] < 0, has_profiles[start:stop], int(map_ids[start]), tracks[its_tracks])
        for partition, start, stop, its_tracks in zip(partitions, edges[:-1], edges[1:], tracks_in, strict=True)
    ]
    counts = runner.map("Compressing", functools.partial(_finish_partition, job), verdicts, sizes, "rows")

    fitted, *flag_counts = np.sum([np.zeros(1 + len(Flag), int), *counts], axis=0).tolist()
    switched = bouts[signs != by_motion][["track", "first_frame", "last_frame"]].astype(files.SWITCHED.dtype)
    return Refined(int(bouts["rows"][is_worm].sum()), fitted, dict(zip(Flag, flag_counts, strict=True)), switched)


def _orient(bouts: np.ndarray, job: Job) -> tuple[np.ndarray, np.ndarray]:
    """The bouts' signs after SKE_ORIENT and after INT_SKE_ORIENT."""
    steps = job.params.steps
    by_motion = orient_by_motion(bouts, job.fps, job.params) if "SKE_ORIENT" in steps else _unbroken_signs(bouts)
    if "INT_SKE_ORIENT" not in steps:
        return by_motion, by_motion
    return by_motion, orient_by_intensity(bouts, by_motion, job.fps, job.params)


def _survey_partition(job: Job, partition: Partition) -> dict[str, np.ndarray]:
    record = job.store.read_or_make(_survey_key(partition), lambda: _find_bouts(job, partition))
    return {name: record[name] for name in ("bouts", "end_postures")}


def _survey_key(partition: Partition) -> str:
    return f"bouts-{partition.index}"


def _find_bouts(job: Job, partition: Partition) -> dict[str, np.ndarray]:
    cues = partition.read(job.store, "cues")
    cues["track"], cues["flags"] = partition.tracks, partition.read_flags(job.store, cues["flags"])
    bouts = find_bouts(cues, job.fps, job.params)
    return {
        "bouts": bouts.table,
        "end_postures": bouts.end_postures,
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
    """Returns how many rows of worms were fitted, and how many have each `Flag`."""
    partition = verdicts.partition
    if skeleton_rows_key(partition) in job.store:
        return job.store.read_rows(skeleton_rows_key(partition), "counts")
    worms, survey = partition.read(job.store, "worms"), job.store.read(_survey_key(partition))
    rows, bout, first_row = worms["trajectory"], survey["bout_of_row"], partition.index * PARTITION_ROWS
    _number_rows(rows, first_row, verdicts.tracks[np.searchsorted(verdicts.tracks["track"], partition.tracks)], job)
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
    packed = {dataset.path: pack_rows(dataset, data, first_row) for dataset, data in skeletons.items()}
    fitted = np.count_nonzero(rows["skeleton_source"] > SkeletonSource.OUTLINE)
    counts = np.array([fitted, *(np.count_nonzero(survey["flags"][is_worm] & flag) for flag in Flag)])
    job.store.write(skeleton_rows_key(partition), {"counts": counts, **packed})
    return counts


def _number_rows(rows: np.ndarray, first_row: int, tracks: np.ndarray, job: Job) -> None:
    """Fill in what follows from a row's final track and its place."""
    rows["skeleton_id"] = first_row + np.arange(len(rows))
    rows["worm_index_joined"], rows["track_rejection"] = tracks["track"], tracks["rejection"]
    rows["roi_size"] = tracks["roi_size"]
    frames = rows["frame_number"]
    timestamps = job.store.map("timestamps")["timestamps"]
    rows["timestamp_raw"], rows["timestamp_time"] = timestamps[frames].T
