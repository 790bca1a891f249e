"""Computes `/features_stats`, some columns to a task, and writes `_featuresN.hdf5`: the end of FEAT_TIERPSY."""

import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from chunkworm.core.blocks import Series
from chunkworm.core.steps import TIERPSY_FEATURES
from chunkworm.engine.scratch import scratch_workspace
from chunkworm.engine.stage import Context, Driver, Output, Partition, Stage
from chunkworm.engine.store import Arrays
from chunkworm.engine.worker import stop_if_cancelled
from chunkworm.features.files.eigenworms import BASIS_ATTRIBUTE
from chunkworm.features.quantities import BLOBS, positions
from chunkworm.features.selection import NO_WELL, SelectedRows, find_segments
from chunkworm.features.series import narrowed
from chunkworm.features.stages import BASIS, PARTITION_ROWS, copy_descriptions
from chunkworm.features.tierpsy.catalogue import (
    BLOB_PREFIX,
    CONTEXT,
    EVENTS,
    PATHS,
    columns_needed,
    distributions,
    statistics,
)
from chunkworm.features.tierpsy.stages.plan import INPUT
from chunkworm.features.tierpsy.stages.smoothing import SMOOTHING
from chunkworm.features.tierpsy.stages.tables import FOLLOWING, TABLES
from chunkworm.features.tierpsy.statistics import compute_statistics
from chunkworm.features.tierpsy.timeseries import COLUMN
from chunkworm.formats.hdf5_writer import Hdf5Writer, write_provenance, writing_hdf5
from chunkworm.formats.names import FEATURES_SUFFIX

_SUBJECTS = (*distributions(), PATHS, EVENTS)
_HOMES = {"series": COLUMN, "blobs": {BLOB_PREFIX + name: index for name, index in positions(BLOBS).items()}}
_MOST_TASKS = 48  # each opens every partition, so more would add more reading than they save


def _plan(driver: Driver) -> list[Partition]:
    sizes = np.array([rows.size for rows in driver[SMOOTHING]], np.int64)
    tasks = min(driver.runner.workers, _MOST_TASKS, len(sizes))
    cuts = itertools.pairwise(np.linspace(0, len(_SUBJECTS), tasks + 1).astype(int).tolist())
    shares = np.diff(np.linspace(0, sizes.sum(), tasks + 1).astype(int)).tolist()
    return [Partition(f"{a}-{b}", share, (sizes, _SUBJECTS[a:b])) for (a, b), share in zip(cuts, shares, strict=True)]


def _gather(driver: Driver) -> np.ndarray | None:
    """The rows of `/features_stats`, in order of well and then of the catalogue. None if there are no tracks."""
    if not driver.partitions:
        return None
    header, found = driver[INPUT], np.concatenate([record["found"] for record in driver.records])
    found = found[np.lexsort((found["place"], found["well_name"]))]

    dataset = header.layout.statistics
    table = np.empty(len(found), dataset.dtype)
    table["name"], table["value"] = np.array(list(statistics()), "S")[found["place"]], narrowed(found["value"])
    if header.wells is not None:
        table["well_name"] = found["well_name"]
    return table


def _compute(context: Context, work: tuple[np.ndarray, tuple[str, ...]]) -> Arrays:
    (sizes, subjects), header = work, context[INPUT]
    places = {name: place for place, name in enumerate(statistics())}
    dtype = np.dtype([("well_name", header.layout.well_name.dtype), ("place", "i4"), ("value", "f8")])
    found = [np.empty(0, dtype)]
    with scratch_workspace(context.store.path, context[PARTITION_ROWS]) as workspace:
        table = {name: workspace.empty(int(sizes.sum()), (), np.float32) for name in columns_needed(subjects)}
        everything = SelectedRows(table, find_segments(_load(context, sizes, table)))
        for well in [NO_WELL] if header.wells is None else sorted(set(header.wells["well_name"])):
            values = compute_statistics(everything.of_well(well), subjects, header.windows)
            rows = [(well, places[name], np.nan if np.isnan(value) else value) for name, value in values.items()]
            found.append(np.array(rows, dtype))
    return {"found": found}


def _load(
    context: Context, sizes: np.ndarray, table: dict[str, Series]
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
    """Copy the table's columns from each partition, and give its labels as `find_segments` takes them."""
    stores = {"series": context.store_of(FOLLOWING), "blobs": context.store_of(TABLES)}
    wanted = {
        home: {name: index for name, index in columns.items() if name in table and name not in CONTEXT}
        for home, columns in _HOMES.items()
    }
    for number, (size, stop) in enumerate(zip(sizes.tolist(), sizes.cumsum().tolist(), strict=True)):
        stop_if_cancelled()
        if not size:
            continue
        columns = stores["blobs"].record(number).read(("labels", *CONTEXT))
        labels = columns.pop("labels")
        for home, indices in wanted.items():
            if indices:
                first, last = min(indices.values()), max(indices.values())
                block = stores[home].read_rows(number, home, first, last + 1)
                columns |= {name: block[index - first] for name, index in indices.items()}
        for name, values in columns.items():
            table[name][stop - size : stop] = values
        yield labels["worm_index"], labels["timestamp"], labels["well_name"], np.ones(size, bool)


STATISTICS = Stage("statistics", (TABLES,), partition=_plan, task=_compute, result=_gather)


def _write_features(driver: Driver, path: Path, stamp: dict[str, str]) -> None:
    header, layout = driver[INPUT], driver[INPUT].layout
    with writing_hdf5(path, stamp, driver.runner, "Writing features") as writer:
        _write_rows(writer, driver)
        if (table := driver[STATISTICS]) is not None:
            writer.write(layout.statistics, table)
            units = [(name, statistic.unit(layout.units).encode()) for name, statistic in statistics().items()]
            writer.write(layout.statistic_units, np.array(units, layout.statistic_units.dtype))
        if header.food is not None:
            writer.write(layout.food_contour, header.food)
        copy_descriptions(writer, header.path)
        write_provenance(writer, TIERPSY_FEATURES, driver.all_params, header.path)


def _write_rows(writer: Hdf5Writer, driver: Driver) -> None:
    layout, basis, partitions = driver[INPUT].layout, driver[BASIS], driver[SMOOTHING]
    writer.create(layout.trajectories, driver[INPUT].recording.attributes)
    writer.create(layout.timeseries, {BASIS_ATTRIBUTE: basis.fingerprint})
    for dataset in (layout.blobs, layout.centroids, *layout.coordinates):
        writer.create(dataset)
    writer.write(layout.eigenworms, basis.vectors, {"source": basis.source})
    for rows, tables in zip(partitions, driver[TABLES], strict=True):
        writer.append_record(layout.coordinates, driver.store_of(SMOOTHING).record(rows.number))
        writer.append_record(layout.row_tables, tables)


FEATURES: Stage[None] = Stage(
    "features",
    inputs=(STATISTICS,),
    steps=TIERPSY_FEATURES,
    output=Output(FEATURES_SUFFIX, _write_features, TIERPSY_FEATURES),
)
