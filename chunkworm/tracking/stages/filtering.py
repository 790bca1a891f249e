"""SKE_FILT, per partition of the linked tracks' rows: filter skeletons, and tell worms from other things."""

from typing import NamedTuple

import numpy as np

from chunkworm.core.params import keeps_all_tracks, uses_detector
from chunkworm.engine.stage import Context, Driver, Partition, Setting, Stage
from chunkworm.engine.store import Arrays
from chunkworm.tracking.overlaps.grouping import STRETCH, find_stretches, merge_stretches, tracks_with_worms
from chunkworm.tracking.overlaps.splicing import whole_pieces
from chunkworm.tracking.skeletons.filters import length_flags, size_flags
from chunkworm.tracking.skeletons.flags import Flag
from chunkworm.tracking.skeletons.worm_or_not import (
    TrackRejection,
    judge_detected_tracks,
    judge_tracks,
    merge_appearances,
    track_appearances,
)
from chunkworm.tracking.stages.linking import LINKING
from chunkworm.tracking.stages.rows import RowIndex, Rows, cut_tracks, with_flags
from chunkworm.tracking.stages.skeletons import SIZE_MODEL, SKELETONIZING
from chunkworm.tracking.stages.timing import VIDEO_INFO

_STILL = 0.5  # of its own length
KEEPS_ALL_TRACKS = Setting("keeps_all_tracks", keeps_all_tracks, reads=("nn_filter_to_use",))


class Filtered(NamedTuple):
    row_index: RowIndex
    rejections: np.ndarray
    """A `TrackRejection` for each linked track."""
    stretches: np.ndarray
    """The stretches of the worms' tracks that lack good skeletons."""
    areas: np.ndarray
    """The usual area of each of those tracks."""


def _plan(driver: Driver) -> list[Partition]:
    spans = driver[LINKING].joined.spans
    partitions = cut_tracks(whole_pieces(spans), spans["worm_index_joined"], driver[SKELETONIZING])
    return [Partition(rows.first_row, rows.size, rows) for rows in partitions]


def _filter(context: Context, rows: Rows) -> Arrays:
    cues, params, model = rows.read("cues", context.store_of(SKELETONIZING)), context.params, context[SIZE_MODEL]
    is_shaped = cues["flags"] == 0
    if params.filt_max_length_change > 0:
        lengths = np.where(is_shaped, cues["sizes"][:, 0], np.nan)
        cues["flags"] |= length_flags(cues["track"], lengths, context[VIDEO_INFO].fps, params)
    if model is not None:
        cues["flags"] |= size_flags(cues["track"], cues["sizes"], is_shaped, model, params.filt_critical_alpha)
    if uses_detector(params):  # it is sure of these too
        is_shaped |= cues["flags"] == Flag.OUTLINE_TOO_SHORT
    return {
        "flags": cues["flags"],
        "looks": track_appearances(cues["track"], cues["blob"], is_shaped),
        "stretches": find_stretches(cues, model),
    }


def _unfiltered(driver: Driver) -> Filtered:
    rejections = np.zeros(len(driver[LINKING].joined.spans), np.uint8)
    return Filtered(driver[SKELETONIZING], rejections, np.empty(0, STRETCH), np.empty(0))


def _judge_tracks(driver: Driver) -> Filtered:
    spans, records, (index, rejections, *_) = driver[LINKING].joined.spans, driver.records, _unfiltered(driver)
    if not records:
        return _unfiltered(driver)
    looks = merge_appearances(np.concatenate([record["looks"] for record in records]))
    params, video = driver.params, driver[VIDEO_INFO]
    if uses_detector(params) and not keeps_all_tracks(params):
        rejections = judge_detected_tracks(looks, spans["extent"], video.frame_count, params.detector_length <= 0)
    elif not keeps_all_tracks(params):
        rejections = judge_tracks(looks, spans["extent"], video.fps, params)
    stretches = np.concatenate([record["stretches"] for record in records], dtype=STRETCH)
    is_worm = rejections == TrackRejection.KEPT
    stretches = stretches[is_worm[np.searchsorted(spans["worm_index_joined"], stretches["track"])]]
    stretches = merge_stretches(stretches)
    if params.filt_needs_skeleton and not (keeps_all_tracks(params) or uses_detector(params)):
        is_stray = is_worm & (spans["extent"] < _STILL * looks["length"])
        is_stray &= ~np.isin(spans["worm_index_joined"], tracks_with_worms(stretches))
        rejections[is_stray], is_worm = TrackRejection.UNLIKE_A_WORM, is_worm & ~is_stray
        stretches = stretches[~np.isin(stretches["track"], spans["worm_index_joined"][is_stray])]
    index = with_flags(index, [partition.work for partition in driver.partitions])
    return Filtered(index, rejections, stretches, looks["area"][is_worm])


FILTERING = Stage(
    "filtering",
    inputs=(SIZE_MODEL,),
    params=(
        "filt_max_length_change",
        "filt_critical_alpha",
        "worm_length",
        "traj_collision_frames",
        "detector_widths",
        "detector_length",
        "filt_needs_skeleton",
        KEEPS_ALL_TRACKS,
    ),
    steps=("SKE_FILT",),
    partition=_plan,
    task=_filter,
    per_task=32,
    result=_judge_tracks,
    otherwise=_unfiltered,
)
