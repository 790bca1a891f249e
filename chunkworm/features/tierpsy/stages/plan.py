"""Finds the tracks in a skeletons file, and shares them out among partitions."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from chunkworm.core.blocks import block_bounds
from chunkworm.engine.execution import WHOLE
from chunkworm.engine.stage import Context, Driver, Partition, Stage
from chunkworm.engine.store import Arrays
from chunkworm.engine.worker import stop_if_cancelled
from chunkworm.features.files.skeleton_rows import SkeletonRows
from chunkworm.features.stages import PARTITION_ROWS, check_skips, share_out
from chunkworm.features.tierpsy.stages.header import HEADER, SkeletonsHeader
from chunkworm.features.tracks import SOURCE_ROW, describe_tracks, join_tracks

_PARTITIONS_PER_SCAN = 4
_MARKS_PER_PARTITION = 4


class _Scan(NamedTuple):
    header: SkeletonsHeader
    blocks: list[dict[str, np.ndarray]]


def _scan_stage(
    name: str, inputs: tuple[Stage[Any], ...], header_of: Callable[[Driver], SkeletonsHeader | None]
) -> Stage[_Scan]:
    """A pass through the table as `header_of` says to read it. If that gives None, the first input's pass stands."""

    def plan(driver: Driver) -> list[Partition]:
        header = header_of(driver)
        blocks = block_bounds(header.row_count if header else 0, driver[PARTITION_ROWS] * _PARTITIONS_PER_SCAN)
        return [Partition(start, stop - start, (header, start, stop)) for start, stop in blocks]

    def gather(driver: Driver) -> _Scan:
        header = header_of(driver)
        return _Scan(header, [record.read() for record in driver.records]) if header else driver[inputs[0]]

    return Stage(name, inputs, partition=plan, task=_scan, per_task=16, result=gather)


def _by_frame_number(driver: Driver) -> SkeletonsHeader | None:
    header, blocks = driver[_BY_TIMESTAMP]
    return None if any(len(block["tracks"]) for block in blocks) else header._replace(has_timestamps=False)


def _plan_sorting(driver: Driver) -> list[Partition]:
    header, blocks = driver[_UNSORTED]
    return [] if _is_in_order(blocks) else [Partition(WHOLE, header.row_count, header)]


def _sorted_header(driver: Driver) -> SkeletonsHeader | None:
    if not driver.partitions:
        return None
    return driver[_UNSORTED].header._replace(row_count=int(driver.records[0]["count"][0]), is_reordered=True)


def _scan(context: Context, work: tuple[SkeletonsHeader, int, int]) -> Arrays:
    """Describe the tracks in a block of rows, and mark some rows with their keys."""
    header, start, stop = work
    low = max(0, start - 1)  # to notice a timestamp that repeats across the seam
    with header.open() as file:
        rows, places = _read_places(context, header, file, low, stop)
    rows, places = rows[places >= start], places[places >= start]
    marked = slice(0, None, max(1, context[PARTITION_ROWS] // _MARKS_PER_PARTITION))
    is_sorted = bool((np.diff(rows["key"]) > 0).all())
    return {
        "tracks": describe_tracks(rows if is_sorted else rows[:1]),
        "mark_keys": rows["key"][marked].copy(),
        "mark_places": places[marked].copy(),
        "last_key": rows["key"][-1:].copy(),
        "is_sorted": np.array([is_sorted]),
    }


def _read_places(
    context: Context, header: SkeletonsHeader, file: SkeletonRows, start: int, stop: int
) -> tuple[np.ndarray, np.ndarray]:
    """Source rows by their place in the sorted table, less repeats of a timestamp, and those places."""
    if header.is_reordered:
        return file.rows(context.store_of(_ORDER).read_rows(WHOLE, "rows", start, stop)), np.arange(start, stop)
    # In blocks, since any number of rejected rows may lie between two that are wanted.
    blocks = block_bounds(stop - start, context[PARTITION_ROWS] * _PARTITIONS_PER_SCAN + 1)
    pieces = [file.rows(np.arange(start + low, start + high)) for low, high in blocks]
    rows = pieces[0] if len(pieces) == 1 else np.concatenate(pieces, dtype=SOURCE_ROW)
    is_first = np.diff(rows["key"], prepend=rows["key"][:1] - 1) != 0
    rows = rows if is_first.all() else rows[is_first]
    return rows, rows["source_row"]


def _is_in_order(scans: list[dict[str, np.ndarray]]) -> bool:
    scans = [scan for scan in scans if len(scan["tracks"])]
    return all(scan["is_sorted"][0] for scan in scans) and all(
        before["last_key"][0] < after["mark_keys"][0] for before, after in itertools.pairwise(scans)
    )


def _sort(context: Context, header: SkeletonsHeader) -> Arrays:
    """Sort a table that other software has rearranged. Only this holds anything for every row: two integers."""
    keys, numbers = [], []
    with header.open() as file:
        for block in block_bounds(len(file), context[PARTITION_ROWS] * _PARTITIONS_PER_SCAN):
            stop_if_cancelled()
            rows = file.rows(np.arange(*block))
            keys.append(rows["key"].copy())
            numbers.append(rows["source_row"].copy())
    order = np.concatenate(numbers)[np.unique(np.concatenate(keys), return_index=True)[1]]
    return {"rows": order, "count": np.array([len(order)])}


def _list_tracks(driver: Driver, _: None) -> Arrays:
    """The table of tracks, and the index that finds their rows in the skeletons file."""
    header, blocks = driver[_SORTED]
    tracks = join_tracks([block["tracks"] for block in blocks])
    check_skips(tracks, header.row_count, header.path)
    return {
        "tracks": tracks,
        "keys": np.concatenate([np.empty(0, np.int64), *(block["mark_keys"] for block in blocks)]),
        "places": np.concatenate([*(block["mark_places"] for block in blocks), [header.row_count - 1]]),
    }


class SortedRows:
    """A skeletons file's rows in order of track and timestamp, found through the stored index."""

    def __init__(self, context: Context, file: SkeletonRows) -> None:
        self._context, self._file = context, file
        self._index = context.store_of(TRACKS).record(WHOLE).read(("keys", "places"))

    def between(self, first_key: int, stop_key: int) -> np.ndarray:
        """The rows with keys in this range, and the nearest on each side."""
        keys, places = self._index["keys"], self._index["places"]
        start, last = places[max(0, int(keys.searchsorted(first_key)) - 1)], places[keys.searchsorted(stop_key)]
        rows, _ = _read_places(self._context, self._context[INPUT], self._file, int(start), int(last) + 1)
        low, high = rows["key"].searchsorted([first_key, stop_key])
        return rows[max(0, low - 1) : high + 1]


_BY_TIMESTAMP = _scan_stage("finding tracks", (HEADER, PARTITION_ROWS), lambda driver: driver[HEADER])
_UNSORTED = _scan_stage("finding tracks by frame", (_BY_TIMESTAMP,), _by_frame_number)
_ORDER = Stage("sorting rows", (_UNSORTED,), partition=_plan_sorting, task=_sort, result=_sorted_header)
_SORTED = _scan_stage("finding sorted tracks", (_UNSORTED, _ORDER), lambda driver: driver[_ORDER])
INPUT = Stage("input", (_SORTED,), result=lambda driver: driver[_SORTED].header, is_shared=True)
"""The header, now that it is known how the rows are to be read."""
TRACKS = Stage(
    "tracks",
    (INPUT,),
    task=_list_tracks,
    result=lambda driver: share_out(driver.records[0]["tracks"], driver[PARTITION_ROWS]),
)
