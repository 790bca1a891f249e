"""The tasks that compute `/features_stats`. Each takes some columns of all partitions."""

import functools
from collections.abc import Iterator

import numpy as np

from chunkworm.core.blocks import Series
from chunkworm.engine.runner import Runner
from chunkworm.engine.scratch import scratch_workspace
from chunkworm.engine.worker import stop_if_cancelled
from chunkworm.features.quantities import BLOBS, positions
from chunkworm.features.selection import NO_WELL, SelectedRows, find_segments
from chunkworm.features.series import narrowed
from chunkworm.features.tierpsy.catalogue import (
    BLOB_PREFIX,
    CONTEXT,
    EVENTS,
    PATHS,
    columns_needed,
    distributions,
    statistics,
)
from chunkworm.features.tierpsy.stages.job import Job, PlacedPartition
from chunkworm.features.tierpsy.statistics import compute_statistics
from chunkworm.features.tierpsy.timeseries import COLUMN

_SUBJECTS = (*distributions(), PATHS, EVENTS)
_HOMES = {"series": COLUMN, "blobs": {BLOB_PREFIX + name: index for name, index in positions(BLOBS).items()}}
_MOST_TASKS = 48  # each opens every partition, so more would add more reading than they save


def compute_all_statistics(job: Job, partitions: list[PlacedPartition], runner: Runner) -> np.ndarray:
    """The rows of `/features_stats`, in order of well and then of the catalogue."""
    sizes = np.array([placed.rows for placed in partitions])
    rows = int(sizes.sum())
    tasks = min(runner.workers, _MOST_TASKS, len(partitions))
    cuts = np.linspace(0, len(_SUBJECTS), tasks + 1).astype(int).tolist()
    shares = np.diff(np.linspace(0, rows, tasks + 1).astype(int)).tolist()
    task = functools.partial(_store_statistics, job, sizes)
    keys = runner.map("Statistics", task, list(map(range, cuts, cuts[1:])), shares, "rows")
    found = np.concatenate([job.store.read(key)["found"] for key in keys])
    found = found[np.lexsort((found["place"], found["well_name"]))]

    dataset = job.layout.statistics
    table = np.empty(len(found), dataset.dtype)
    table["name"], table["value"] = np.array(list(statistics()), "S")[found["place"]], narrowed(found["value"])
    if job.wells is not None:
        table["well_name"] = found["well_name"]
    return table


def _store_statistics(job: Job, sizes: np.ndarray, share: range) -> str:
    key = f"statistics-{share.start}-{share.stop}"
    if key in job.store:
        return key
    subjects = _SUBJECTS[share.start : share.stop]
    places = {name: place for place, name in enumerate(statistics())}
    dtype = np.dtype([("well_name", job.layout.well_name.dtype), ("place", "i4"), ("value", "f8")])
    found = [np.empty(0, dtype)]
    with scratch_workspace(job.store.path, job.partition_rows) as workspace:
        table = {name: workspace.empty(int(sizes.sum()), (), np.float32) for name in columns_needed(subjects)}
        everything = SelectedRows(table, find_segments(_load(job, sizes, table)))
        for well in [NO_WELL] if job.wells is None else sorted(set(job.wells["well_name"])):
            values = compute_statistics(everything.of_well(well), subjects, job.windows)
            rows = [(well, places[name], np.nan if np.isnan(value) else value) for name, value in values.items()]
            found.append(np.array(rows, dtype))
    job.store.write(key, {"found": np.concatenate(found)})
    return key


def _load(
    job: Job, sizes: np.ndarray, table: dict[str, Series]
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
    """Copy the table's columns from each partition, and give its labels as `find_segments` takes them."""
    wanted = {
        home: {name: index for name, index in columns.items() if name in table and name not in CONTEXT}
        for home, columns in _HOMES.items()
    }
    for number, (size, stop) in enumerate(zip(sizes.tolist(), sizes.cumsum().tolist(), strict=True)):
        stop_if_cancelled()
        if not size:
            continue
        columns = job.store.read(f"labels-{number}")
        labels = columns.pop("labels")
        for home, indices in wanted.items():
            if indices:
                first, last = min(indices.values()), max(indices.values())
                block = job.store.read_rows(f"{home}-{number}", home, first, last + 1)
                columns |= {name: block[index - first] for name, index in indices.items()}
        for name, values in columns.items():
            table[name][stop - size : stop] = values
        yield labels["worm_index"], labels["timestamp"], labels["well_name"], np.ones(size, bool)
