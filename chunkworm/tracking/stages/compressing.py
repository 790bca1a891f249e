"""Finishes and compresses the rows of the skeletons and intensities files, and counts what was found."""

import itertools
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from chunkworm.core.params import uses_detector
from chunkworm.engine.execution import WHOLE, block_key
from chunkworm.engine.stage import Context, Driver, Partition, Stage
from chunkworm.engine.store import Arrays, Record
from chunkworm.formats.datasets import pack_rows
from chunkworm.tracking.counts import Counts
from chunkworm.tracking.files import layout as files
from chunkworm.tracking.overlaps.splicing import relabel_blobs, relabellings_during
from chunkworm.tracking.review.doubts import examine_blobs, examine_rows
from chunkworm.tracking.skeletons.filters import MIN_TRACK_SECONDS
from chunkworm.tracking.skeletons.flags import Flag
from chunkworm.tracking.skeletons.intensity import PROFILE_PARAMS
from chunkworm.tracking.skeletons.measure import flip_worms
from chunkworm.tracking.skeletons.worm_or_not import TrackRejection
from chunkworm.tracking.stages.checking import CENSUS, CHECK_PARAMS, check_of, found_among
from chunkworm.tracking.stages.linking import LINKING, LinkedBlock, read_linked_blobs
from chunkworm.tracking.stages.masking import DROPPED, MASKING
from chunkworm.tracking.stages.orientation import BOUTS, SIGNS, read_final_rows
from chunkworm.tracking.stages.overlaps import FINAL_TRACKS
from chunkworm.tracking.stages.rows import Rows
from chunkworm.tracking.stages.timing import TIMESTAMPS, VIDEO_INFO
from chunkworm.tracking.tables import FITTED_SOURCES, BlobRejection
from chunkworm.video.stages import VIDEO


class _Verdicts(NamedTuple):
    """What was decided for a partition's bouts and tracks."""

    rows: Rows
    is_turned: np.ndarray
    has_profiles: np.ndarray
    first_map_id: int
    tracks: np.ndarray


class _Blobs(NamedTuple):
    block: LinkedBlock
    relabellings: np.ndarray
    frames: range


class Compressed(NamedTuple):
    rows: list[Record]
    blobs: list[Record]


def _is_profiled(driver: Driver) -> np.ndarray:
    bouts, _, is_worm = driver[BOUTS]
    _, track = np.unique(bouts["track"], return_inverse=True)
    return is_worm & (np.bincount(track, bouts["rows"])[track] > round(MIN_TRACK_SECONDS * driver[VIDEO_INFO].fps))


def _plan_rows(driver: Driver) -> Iterator[Partition]:
    (bouts, bounds, is_worm), (tracks, partitions, _) = driver[BOUTS], driver[FINAL_TRACKS]
    is_turned, has_profiles = np.zeros(len(bouts), bool), driver[_PROFILED]
    is_turned[is_worm] = driver[SIGNS] < 0
    map_ids, numbers = np.append(0, np.cumsum(bouts["rows"] * has_profiles)), np.ascontiguousarray(tracks["track"])
    for rows, (start, stop) in zip(partitions, itertools.pairwise(bounds), strict=True):
        its_tracks = tracks[numbers.searchsorted(np.unique(rows.slices["track"]))]
        verdicts = _Verdicts(rows, is_turned[start:stop], has_profiles[start:stop], int(map_ids[start]), its_tracks)
        yield Partition(rows.first_row, rows.size, verdicts)


def _compress_rows(context: Context, verdicts: _Verdicts) -> Arrays:
    """The record's `counts` say how many rows of worms were fitted, and how many have each `Flag`."""
    first_row, params = verdicts.rows.first_row, context.params
    worms, bouts = read_final_rows(context, verdicts.rows, "worms"), context.store_of(BOUTS).read(first_row)
    table, valid_table = (
        files.with_times(each, context[VIDEO_INFO].has_late_times)
        for each in (files.TRAJECTORIES, files.VALID_TRAJECTORIES)
    )
    rows, bout = worms["trajectory"].astype(table.dtype), bouts["of_row"]
    tracks = verdicts.tracks[np.searchsorted(verdicts.tracks["track"], verdicts.rows.tracks)]
    rows["skeleton_id"] = first_row + np.arange(len(rows))
    rows["worm_index_joined"], rows["track_rejection"] = tracks["track"], tracks["rejection"]
    rows["roi_size"] = tracks["roi_size"]
    timestamps = context.store_of(TIMESTAMPS).map(WHOLE)["timestamps"]
    rows["timestamp_raw"], rows["timestamp_time"] = timestamps[rows["frame_number"]].T
    is_worm = rows["track_rejection"] == TrackRejection.KEPT
    rows["skel_outliers_flag"] = bouts["flags"] | Flag.NOT_A_WORM * ~is_worm
    rows["is_good_skel"] = rows["skel_outliers_flag"] == 0
    flip_worms(worms, bouts["is_reversed"] ^ np.append(verdicts.is_turned, False)[bout])
    valid = np.flatnonzero((bouts["flags"] == 0) & np.append(verdicts.has_profiles, False)[bout])
    rows["int_map_id"][valid] = verdicts.first_map_id + np.arange(len(valid))

    intensities = {valid_table: rows[valid]}
    intensities |= {dataset: worms[name][valid] for name, dataset in files.intensity_datasets(params).items()}
    packed = {dataset.path: pack_rows(dataset, data, verdicts.first_map_id) for dataset, data in intensities.items()}

    skeletons = {table: rows, files.BLOB_FEATURES: worms["blob_features"]}
    skeletons |= {dataset: worms[dataset.path] for dataset in files.skeleton_datasets(params)}
    packed |= {dataset.path: pack_rows(dataset, data, first_row) for dataset, data in skeletons.items()}
    fitted = np.count_nonzero(np.isin(rows["skeleton_source"], FITTED_SOURCES) & is_worm)
    counts = np.array([fitted, *(np.count_nonzero(bouts["flags"][is_worm] & flag) for flag in Flag)])
    packed |= examine_rows(rows, worms["skeleton"], first_row, context[VIDEO_INFO].fps)._asdict()
    return {**packed, "counts": counts, "checked": found_among(context[CENSUS], rows, worms["skeleton"])}


def _plan_blobs(driver: Driver) -> Iterator[Partition]:
    relabellings, frames = driver[FINAL_TRACKS].relabellings, driver[VIDEO].analysed
    keys = np.ascontiguousarray(relabellings["key"])
    for block, linked in zip(driver[MASKING], driver[LINKING].blocks, strict=True):
        chosen = relabellings_during(keys, linked.track_labels["worm_index_joined"], range(block.start, block.stop))
        analysed = range(max(block.start, frames.start), min(block.stop, frames.stop))
        yield Partition(block_key(block.start), block.blob_count, _Blobs(linked, relabellings[chosen], analysed))


def _compress_blobs(context: Context, work: _Blobs) -> Arrays:
    """`/plate_worms` with the final tracks. The record's `counts` say how many blobs have each `BlobRejection`."""
    block, relabellings, frames = work
    blobs = read_linked_blobs(context, block)
    relabel_blobs(blobs, relabellings)
    counts = np.bincount(blobs["rejection"], minlength=len(BlobRejection))
    packed = pack_rows(files.PLATE_WORMS, blobs, block.first_blob_id)
    doubts = examine_blobs(blobs, frames, may_overlap=uses_detector(context.params))
    return {"counts": counts, "doubts": doubts, files.PLATE_WORMS.path: packed}


def _compress(context: Context, work: _Verdicts | _Blobs) -> Arrays:
    return _compress_rows(context, work) if isinstance(work, _Verdicts) else _compress_blobs(context, work)


def _records(driver: Driver) -> Compressed:
    records, count = driver.records, len(driver[FINAL_TRACKS].partitions)
    return Compressed(records[:count], records[count:])


def _count(driver: Driver) -> Counts:
    blocks, tracks, bouts = driver[MASKING], driver[FINAL_TRACKS].table, driver[BOUTS]
    row_counts = sum((record["counts"] for record in driver[COMPRESSED].rows), np.zeros(1 + len(Flag), int))
    blob_counts = np.sum([record["counts"] for record in driver[COMPRESSED].blobs], axis=0)
    fitted, *flag_counts = row_counts.tolist()
    dropped = Counter(dict(zip(DROPPED, np.sum([block.dropped for block in blocks], axis=0).tolist(), strict=True)))
    lost = (BlobRejection.TRACK_TOO_SHORT, BlobRejection.NOT_THE_SINGLE_WORM)
    dropped.update({f"blob_{reason.name.lower()}": int(blob_counts[reason]) for reason in lost})
    dropped.update({f"skeleton_{flag.name.lower()}": n for flag, n in zip(Flag, flag_counts, strict=True)})
    is_worm = tracks["rejection"] == TrackRejection.KEPT
    dropped.update(f"track_{TrackRejection(code).name.lower()}" for code in np.sort(tracks["rejection"][~is_worm]))
    return Counts(
        frames=len(driver[VIDEO].analysed),
        blobs=sum(block.blob_count for block in blocks),
        tracks=int(is_worm.sum()),
        worm_frames=int(tracks["rows"][is_worm].sum()),
        good_skeletons=int(bouts.table["rows"][bouts.is_worm].sum()),
        fitted_skeletons=fitted,
        dropped=dict(+dropped),
        is_segmented=driver[VIDEO_INFO].is_segmented,
        is_unconfirmed=driver[CENSUS] is None and not driver[VIDEO_INFO].is_segmented,
        check=check_of(driver, [record["checked"] for record in driver[COMPRESSED].rows]),
    )


_PROFILED = Stage(
    "profiled bouts",
    inputs=(BOUTS,),
    steps=("INT_PROFILE",),
    result=_is_profiled,
    otherwise=lambda driver: np.zeros_like(driver[BOUTS].is_worm),
)
COMPRESSED = Stage(
    "compressing",
    inputs=(TIMESTAMPS, SIGNS, _PROFILED, CENSUS),
    params=("resampling_N", "detector_widths", *PROFILE_PARAMS),
    partition=lambda driver: (*_plan_rows(driver), *_plan_blobs(driver)),
    task=_compress,
    per_task=8,
    result=_records,
)
COUNTS = Stage("counts", (COMPRESSED,), CHECK_PARAMS, result=_count)
