"""The tasks that follow whole tracks through time, and that pack a partition's tables for the writer."""

import functools
import itertools

import numpy as np

from chunkworm.core.blocks import Series, Workspace
from chunkworm.engine.scratch import scratch_workspace
from chunkworm.engine.worker import stop_if_cancelled
from chunkworm.features.body import PARTS
from chunkworm.features.quantities import POSTURES, TIME_SERIES
from chunkworm.features.series import narrowed
from chunkworm.features.tierpsy.catalogue import CONTEXT
from chunkworm.features.tierpsy.centroids import WAYPOINT, centroid_speeds
from chunkworm.features.tierpsy.stages.job import Job, PlacedPartition
from chunkworm.features.tierpsy.timeseries import COLUMN, track_series
from chunkworm.features.tracks import fill_down, well_names
from chunkworm.formats.datasets import pack_rows


def follow_tracks(job: Job, group: list[PlacedPartition]) -> None:
    """Store the record `series` for one partition of whole tracks, or for all partitions of one long track.

    Its array `series` has a row for each column, so that statistics can read a few columns cheaply.
    """
    if all(placed.partition.key("series") in job.store for placed in group):
        return
    is_clockwise = job.recording.ventral_side == "clockwise"
    with scratch_workspace(job.store.path, job.partition_rows) as workspace:
        postures, parts, waypoints = _load(job, group, workspace)
        speeds = workspace.map(
            functools.partial(centroid_speeds, windows=job.windows), waypoints, reach=job.windows.delta
        )
        sizes = group[0].partition.tracks(job.store)["rows"]
        if len(sizes) == 1:
            series = track_series(postures, parts, job.windows, is_clockwise, workspace)
        else:
            series = np.empty((len(postures), len(TIME_SERIES)), np.float32)
            for rows in itertools.starmap(slice, itertools.pairwise([0, *sizes.cumsum()])):
                stop_if_cancelled()
                series[rows] = track_series(postures[rows], parts[rows], job.windows, is_clockwise, workspace)[:]
        for placed in group:
            if placed.partition.key("series") not in job.store:
                own = _rows(placed, group)
                record = {"series": series[own].T, "centroid_speeds": speeds[own]}
                job.store.write(placed.partition.key("series"), record)


def _rows(placed: PlacedPartition, group: list[PlacedPartition]) -> slice:
    start = placed.first_row - group[0].first_row
    return slice(start, start + placed.rows)


def _load(job: Job, group: list[PlacedPartition], workspace: Workspace) -> tuple[Series, Series, Series]:
    rows = sum(placed.rows for placed in group)
    postures, parts = workspace.empty(rows, (len(POSTURES),)), workspace.empty(rows, (len(PARTS), 4))
    waypoints = workspace.empty(rows, (), WAYPOINT)
    for placed in group:
        record, own = job.store.read(placed.partition.key("rows")), _rows(placed, group)
        postures[own], parts[own], waypoints[own] = record["postures"], record["parts"], record["waypoints"]
    return postures, parts, waypoints


def pack_tables(job: Job, placed: PlacedPartition) -> None:
    """Store the record `tables` for the writer, and `labels` and `blobs` for the statistics."""
    partition, layout, store = placed.partition, job.layout, job.store
    if partition.key("tables") in store:
        return
    trajectories = store.read_rows(partition.key("rows"), "trajectories")
    blobs = fill_down(store.read_rows(partition.key("rows"), "blobs"), placed.first_row, placed.blob_neighbours)
    followed = store.read(partition.key("series"))
    series = followed["series"]

    label_names = [column.name for column in layout.timeseries.columns[: -len(TIME_SERIES)]]
    labels = np.empty(placed.rows, [(name, layout.timeseries.dtype[name]) for name in label_names])
    labels["worm_index"], labels["timestamp"] = trajectories["worm_index_joined"], trajectories["timestamp_raw"]
    labels["well_name"] = well_names(
        trajectories["coord_x"], trajectories["coord_y"], job.wells, labels.dtype["well_name"]
    )
    context = {name: series[COLUMN[name]] for name in CONTEXT}
    store.write(partition.key("labels"), {"labels": labels, **context})
    store.write(partition.key("blobs"), {"blobs": blobs.T})

    timeseries = np.empty(placed.rows, [("labels", labels.dtype), ("series", "<f4", len(TIME_SERIES))])
    timeseries["labels"], timeseries["series"] = labels, series.T
    tables = (
        (layout.trajectories, trajectories),
        (layout.blobs, blobs.view(layout.blobs.dtype)[:, 0]),
        (layout.timeseries, timeseries.view(layout.timeseries.dtype)),
        (
            layout.centroids,
            _centroids(job, store.read_rows(partition.key("rows"), "waypoints"), followed["centroid_speeds"]),
        ),
    )
    store.write(
        partition.key("tables"), {dataset.path: pack_rows(dataset, rows, placed.first_row) for dataset, rows in tables}
    )


def _centroids(job: Job, waypoints: np.ndarray, speeds: np.ndarray) -> np.ndarray:
    table = np.empty(len(waypoints), job.layout.centroids.dtype)
    table["worm_index"], table["timestamp"] = waypoints["track"], waypoints["timestamp"]
    table["time"] = waypoints["timestamp"] / job.windows.fps
    table["x"], table["y"], table["speed"] = narrowed(waypoints["x"]), narrowed(waypoints["y"]), speeds
    return table
