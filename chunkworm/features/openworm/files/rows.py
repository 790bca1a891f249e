"""Reading a `_skeletons.hdf5` as the OpenWorm features need it: by automatic or manual track, on a time axis."""

from typing import NamedTuple

import numpy as np

from chunkworm.core.blocks import block_bounds
from chunkworm.core.errors import ChunkwormError
from chunkworm.core.geometry import signed_area
from chunkworm.core.tables import joined_ranges
from chunkworm.features.coordinates import DORSAL, SKELETON, VENTRAL
from chunkworm.features.files.skeleton_rows import SkeletonRows
from chunkworm.formats.hdf5_reader import gather_rows, read_range
from chunkworm.tracking.tables import SkeletonSource

AUTOMATIC_TRACKS = "worm_index_joined"
_MANUAL_TRACKS = ("worm_index_manual", "worm_index_N")  # the second is older
_ONE_WORM = 1
_SEARCH_ROWS = 1 << 12

CLOCKS = ("timestamp_raw", "frame_number")
# A stretch is adjacent rows of one track. `first` and `last` bound each of the `CLOCKS`, and are NaN if a row's is.
STRETCH = np.dtype(
    [(name, "i8") for name in ("track", "start", "stop", "counted")]
    + [(name, "f8", len(CLOCKS)) for name in ("first", "last")]
)


class Timeline(NamedTuple):
    """Consecutive timestamps of a track. `skeleton_ids` are −1 where there is no good row."""

    skeleton_ids: np.ndarray
    is_coiled: np.ndarray


def manual_track_column(rows: SkeletonRows) -> str:
    names = [name for name in _MANUAL_TRACKS if name in rows.columns]
    if not names or "worm_label" not in rows.columns:
        raise ChunkwormError(
            f"{rows.file.filename} has no manual labels, which FEAT_MANUAL_CREATE needs. "
            "Label its tracks as worms with `chunkworm view`, or use FEAT_CREATE."
        )
    return names[0]


def find_stretches(rows: SkeletonRows, track_column: str, start: int, stop: int) -> np.ndarray:
    """The stretches in some rows. `counted` are their good rows; in manual tracks, only those labelled as a worm."""
    table = read_range(rows.table, start, stop)
    tracks = np.nan_to_num(table[track_column], nan=-1).astype(np.int64)
    starts = np.flatnonzero(np.diff(tracks, prepend=tracks[:1] - 1))
    is_counted = _good_skeleton_ids(rows, table) >= 0
    if track_column != AUTOMATIC_TRACKS:
        is_counted &= table["worm_label"] == _ONE_WORM
    times = np.column_stack([table[name] if name in rows.columns else np.full(len(table), np.nan) for name in CLOCKS])
    rows.check_timestamps(times)
    stretches = np.empty(len(starts), STRETCH)
    stretches["track"], stretches["counted"] = tracks[starts], np.add.reduceat(is_counted, starts, dtype=np.int64)
    stretches["start"], stretches["stop"] = start + starts, start + np.append(starts[1:], len(table))
    stretches["first"], stretches["last"] = (np.trunc(end.reduceat(times, starts)) for end in (np.minimum, np.maximum))
    return stretches


def read_timeline(rows: SkeletonRows, stretches: np.ndarray, clock: int, start: int, stop: int) -> Timeline:
    """From one track's stretches, in the file's order. Of rows with one timestamp the first counts, good or not."""
    near = stretches[(stretches["last"][:, clock] >= start) & (stretches["first"][:, clock] < stop)]
    table = gather_rows(rows.table, joined_ranges(near["start"], near["stop"] - near["start"]))
    frames, firsts = np.unique(table[CLOCKS[clock]].astype(np.int64) - start, return_index=True)
    is_asked = (frames >= 0) & (frames < stop - start)
    frames, table = frames[is_asked], table[firsts[is_asked]]
    timeline = Timeline(np.full(stop - start, -1), np.zeros(stop - start, bool))
    timeline.skeleton_ids[frames] = _good_skeleton_ids(rows, table)
    if "skeleton_source" in rows.columns:
        timeline.is_coiled[frames] = table["skeleton_source"] == SkeletonSource.COIL
    return timeline


def _good_skeleton_ids(rows: SkeletonRows, table: np.ndarray) -> np.ndarray:
    ids = np.nan_to_num(table["skeleton_id"], nan=-1).astype(np.int64)
    return np.where(rows.is_worm(table) & rows.judge(table, ids)[1], ids, -1)


def read_outlines(
    rows: SkeletonRows, ids: np.ndarray, timestamps: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """Which frames have a skeleton and a known stage position, their outlines in pixels, and the stage's shifts."""
    known = np.flatnonzero(ids >= 0)
    outlines, shifts = rows.outlines(ids[known]), rows.stage_shifts(timestamps[known], holds_last=True)
    skeletons = outlines[:, :, SKELETON : SKELETON + 2]
    is_whole = np.isfinite(skeletons).all(axis=(1, 2)) & (skeletons != skeletons[:, :1]).any(axis=(1, 2))
    if shifts is not None:
        is_whole &= np.isfinite(shifts).all(axis=1)
        shifts = shifts[is_whole]
    return known[is_whole], outlines if is_whole.all() else outlines[is_whole], shifts


def first_outline_area(rows: SkeletonRows) -> float:
    """The signed area of side 1 and reversed side 2, in the first row with a skeleton. NaN if there is none."""
    for start, stop in block_bounds(len(rows), _SEARCH_ROWS):
        table = read_range(rows.table, start, stop)
        ids = _good_skeleton_ids(rows, table)
        if "has_skeleton" in rows.columns:
            ids = np.where(table["has_skeleton"] == 1, table["skeleton_id"], -1)
        if (ids >= 0).any():
            outline = rows.outlines(ids[ids >= 0][:1].astype(np.int64))[0].astype(np.float64)
            return signed_area(np.vstack([outline[:, VENTRAL : VENTRAL + 2], outline[::-1, DORSAL : DORSAL + 2]]))
    return np.nan
