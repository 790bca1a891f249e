"""Finds the tracks in a skeletons file, and shares them out among partitions."""

import dataclasses
import functools
import itertools
from pathlib import Path

import numpy as np

from chunkworm.core.blocks import block_bounds
from chunkworm.engine.runner import Runner
from chunkworm.engine.worker import stop_if_cancelled
from chunkworm.features.files.skeleton_rows import SkeletonRows
from chunkworm.features.tierpsy.stages.job import INDEX, PLAN, Job, Partition
from chunkworm.features.tracks import SOURCE_ROW, describe_tracks, join_tracks
from chunkworm.formats.hdf5_reader import damaged

_PARTITIONS_PER_SCAN = 4
_MARKS_PER_PARTITION = 4
_TRACK_COST_ROWS = 32  # a track costs about as much as this many rows, however short it is
_MOST_ADDED_ROWS = 1 << 20  # and `_MOST_ADDED_SHARE` times the file's own: more than any camera drops
_MOST_ADDED_SHARE = 10


def plan_partitions(job: Job, source_rows: int, runner: Runner) -> tuple[Job, list[Partition]]:
    """Store the plan and the index. The returned job knows whether the file has timestamps."""
    if PLAN not in job.store:
        scans = _scan_all(job, source_rows, runner, is_reordered=False)
        if not any(len(scan["tracks"]) for scan in scans):
            job = dataclasses.replace(job, has_timestamps=False)
            scans = _scan_all(job, source_rows, runner, is_reordered=False)
        is_reordered = not _is_in_order(scans)
        if is_reordered:
            (source_rows,) = runner.map("Sorting rows", _store_order, [job], [source_rows], "rows")
            scans = _scan_all(job, source_rows, runner, is_reordered=True)
        _store_plan(job, scans, source_rows, is_reordered)
    plan = job.store.read(PLAN)
    job = dataclasses.replace(job, has_timestamps=bool(plan["has_timestamps"][0]))
    return job, share_out(plan["tracks"], job.partition_rows)


def _scan_all(job: Job, rows: int, runner: Runner, is_reordered: bool) -> list[dict[str, np.ndarray]]:
    blocks = list(block_bounds(rows, job.partition_rows * _PARTITIONS_PER_SCAN))
    task = functools.partial(_scan, job, is_reordered)
    return runner.map("Finding tracks", task, blocks, [stop - start for start, stop in blocks], "rows")


def _scan(job: Job, is_reordered: bool, block: tuple[int, int]) -> dict[str, np.ndarray]:
    """Describe the tracks in a block of rows, and mark some rows with their keys."""
    start, stop = block
    key = f"scan-{job.has_timestamps:d}{is_reordered:d}-{start}"
    if key in job.store:
        return job.store.read(key)
    low = max(0, start - 1)  # to notice a timestamp that repeats across the seam
    with job.open() as file:
        rows, places = _read_places(job, file, is_reordered, low, stop)
    rows, places = rows[places >= start], places[places >= start]
    marked = slice(0, None, max(1, job.partition_rows // _MARKS_PER_PARTITION))
    is_sorted = bool((np.diff(rows["key"]) > 0).all())
    scan = {
        "tracks": describe_tracks(rows if is_sorted else rows[:1]),
        "mark_keys": rows["key"][marked].copy(),
        "mark_places": places[marked].copy(),
        "last_key": rows["key"][-1:].copy(),
        "is_sorted": np.array([is_sorted]),
    }
    job.store.write(key, scan)
    return scan


def _read_places(
    job: Job, file: SkeletonRows, is_reordered: bool, start: int, stop: int
) -> tuple[np.ndarray, np.ndarray]:
    """Source rows by their place in the sorted table, less repeats of a timestamp, and those places."""
    if is_reordered:
        return file.rows(job.store.read_rows("order", "rows", start, stop)), np.arange(start, stop)
    # In blocks, since any number of rejected rows may lie between two that are wanted.
    blocks = block_bounds(stop - start, job.partition_rows * _PARTITIONS_PER_SCAN + 1)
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


def _store_order(job: Job) -> int:
    """Sort a table that other software has rearranged. Only this holds anything for every row: two integers."""
    if "order" not in job.store:
        keys, numbers = [], []
        with job.open() as file:
            for block in block_bounds(len(file), job.partition_rows * _PARTITIONS_PER_SCAN):
                stop_if_cancelled()
                rows = file.rows(np.arange(*block))
                keys.append(rows["key"].copy())
                numbers.append(rows["source_row"].copy())
        order = np.concatenate(numbers)[np.unique(np.concatenate(keys), return_index=True)[1]]
        job.store.write("order", {"rows": order, "count": np.array([len(order)])})
    return int(job.store.read_rows("order", "count")[0])


def _store_plan(job: Job, scans: list[dict[str, np.ndarray]], source_rows: int, is_reordered: bool) -> None:
    tracks = join_tracks([scan["tracks"] for scan in scans])
    check_skips(tracks, source_rows, job.skeletons_file)
    index = {
        "keys": np.concatenate([np.empty(0, np.int64), *(scan["mark_keys"] for scan in scans)]),
        "places": np.concatenate([*(scan["mark_places"] for scan in scans), [source_rows - 1]]),
        "is_reordered": np.array([is_reordered]),
    }
    job.store.write(INDEX, index)
    job.store.write(PLAN, {"tracks": tracks, "has_timestamps": np.array([job.has_timestamps])})


def check_skips(tracks: np.ndarray, source_rows: int, skeletons_file: Path) -> None:
    """Refuse timestamps whose gaps would become rows without end."""
    added = tracks["last"] - tracks["first"] + 1 - tracks["source_rows"]
    if added.sum() > _MOST_ADDED_ROWS + _MOST_ADDED_SHARE * source_rows:
        fault = f"the timestamps of track {tracks['track'][added.argmax()]} skip {added.max():,} frames"
        raise damaged(skeletons_file, fault)


def share_out(tracks: np.ndarray, partition_rows: int) -> list[Partition]:
    """Short tracks share a partition, and a long one is cut into equal pieces."""
    spans = tracks["last"] - tracks["first"] + 1
    costs = np.append(0, (spans + _TRACK_COST_ROWS).cumsum())
    partitions: list[Partition] = []
    first = 0
    while first < len(tracks):
        stop = max(first + 1, int(costs.searchsorted(costs[first] + partition_rows, "right")) - 1)
        group, size = tracks[first:stop], int(spans[first:stop].sum())
        pieces = -(-size // partition_rows)
        cuts = np.linspace(group["first"].min(), group["last"].max() + 1, pieces + 1).round().astype(np.int64)
        for start, end in itertools.pairwise(cuts.tolist()):
            partitions.append(Partition(len(partitions), first, stop, start, end, end - start if pieces > 1 else size))
        first = stop
    return partitions


class SortedRows:
    """A skeletons file's rows in order of track and timestamp, found through the stored index."""

    def __init__(self, job: Job, file: SkeletonRows) -> None:
        self._job, self._file, self._index = job, file, job.store.read(INDEX)

    def between(self, first_key: int, stop_key: int) -> np.ndarray:
        """The rows with keys in this range, and the nearest on each side."""
        keys, places = self._index["keys"], self._index["places"]
        start, last = places[max(0, int(keys.searchsorted(first_key)) - 1)], places[keys.searchsorted(stop_key)]
        rows, _ = _read_places(self._job, self._file, bool(self._index["is_reordered"][0]), int(start), int(last) + 1)
        low, high = rows["key"].searchsorted([first_key, stop_key])
        return rows[max(0, low - 1) : high + 1]
