"""SKE_ORIENT and INT_SKE_ORIENT: each partition's bouts, and from them all, which end of each is the head."""

from typing import NamedTuple

import numpy as np

from chunkworm.engine.stage import Context, Driver, Partition, Stage
from chunkworm.engine.store import Arrays
from chunkworm.tracking.skeletons.bouts import BOUT, find_bouts, posture_match, turned_within_tracks
from chunkworm.tracking.skeletons.head_tail import orient_by_intensity, orient_by_motion
from chunkworm.tracking.skeletons.worm_or_not import TrackRejection
from chunkworm.tracking.stages.filtering import FILTERING
from chunkworm.tracking.stages.overlaps import FINAL_TRACKS, OVERLAPS
from chunkworm.tracking.stages.rows import Rows
from chunkworm.tracking.stages.skeletons import SKELETONIZING
from chunkworm.tracking.stages.timing import VIDEO_INFO


class AllBouts(NamedTuple):
    table: np.ndarray
    bounds: np.ndarray
    """Where each partition's bouts start in the table, and its length."""
    is_worm: np.ndarray
    """Whether each bout's track is a worm's. Only those are oriented."""


def read_final_rows(context: Context, rows: Rows, name: str) -> np.ndarray:
    return rows.read(name, context.store_of(SKELETONIZING), context.store_of(OVERLAPS))


def _find_bouts(context: Context, rows: Rows) -> Arrays:
    cues = read_final_rows(context, rows, "cues")
    cues["track"] = rows.tracks
    cues["flags"] = rows.read_flags(context.store_of(FILTERING), cues["flags"], cues["has_skeleton"])
    return {"flags": cues["flags"], **find_bouts(cues, context[VIDEO_INFO].fps, context.params)._asdict()}


def _join_bouts(driver: Driver) -> AllBouts:
    """Where a track goes on in the next partition, its first bout there is matched to the last before."""
    tables, last_posture, last_track = [np.empty(0, BOUT)], np.empty(0), None
    for record in driver.records:
        tables.append(table := record["table"])
        if len(table):
            postures = record["end_postures"]
            if table["track"][0] == last_track:
                table["match"][:1] = posture_match(last_posture, postures[:1])
            last_posture, last_track = postures[1:], table["track"][-1]
    bouts, tracks = np.concatenate(tables, dtype=BOUT), driver[FINAL_TRACKS].table
    is_worm = tracks["rejection"][np.searchsorted(tracks["track"], bouts["track"])] == TrackRejection.KEPT
    return AllBouts(bouts, np.cumsum(list(map(len, tables))), is_worm)


def _worm_bouts(driver: Driver) -> np.ndarray:
    return driver[BOUTS].table[driver[BOUTS].is_worm]


def _by_posture(driver: Driver) -> np.ndarray:
    """With no orientation asked for, each skeleton just takes the direction nearer its predecessor's."""
    bouts = _worm_bouts(driver)
    return np.where(turned_within_tracks(bouts["track"], bouts["match"] < 0), -1, 1)


def _by_motion(driver: Driver) -> np.ndarray:
    return orient_by_motion(_worm_bouts(driver), driver[VIDEO_INFO].fps, driver.params)


def _by_intensity(driver: Driver) -> np.ndarray:
    return orient_by_intensity(_worm_bouts(driver), driver[SIGNS_BY_MOTION], driver[VIDEO_INFO].fps, driver.params)


BOUTS = Stage(
    "head and tail",
    inputs=(FINAL_TRACKS,),
    params=("max_gap_allowed_block", "int_max_gap_allowed_block"),
    partition=lambda driver: [Partition(rows.first_row, rows.size, rows) for rows in driver[FINAL_TRACKS].partitions],
    task=_find_bouts,
    per_task=32,
    result=_join_bouts,
)
SIGNS_BY_MOTION = Stage(
    "signs by motion", (BOUTS,), ("max_gap_allowed_block",), ("SKE_ORIENT",), result=_by_motion, otherwise=_by_posture
)
SIGNS = Stage(
    "signs",
    inputs=(SIGNS_BY_MOTION,),
    params=("int_max_gap_allowed_block", "head_tail_int_method", "is_light_background"),
    steps=("INT_SKE_ORIENT",),
    result=_by_intensity,
    otherwise=lambda driver: driver[SIGNS_BY_MOTION],
)
"""-1 for each of the worms' bouts that is to be turned round, and else 1."""
