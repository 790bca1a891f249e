"""The tasks that follow whole tracks through time, and that pack a partition's tables for the writer."""

import functools
import itertools

import numpy as np

from chunkworm.core.blocks import Series, Workspace
from chunkworm.engine.scratch import scratch_workspace
from chunkworm.engine.stage import Context, Driver, Partition, Stage
from chunkworm.engine.store import Arrays
from chunkworm.engine.worker import stop_if_cancelled
from chunkworm.features.body import PARTS
from chunkworm.features.quantities import POSTURES, TIME_SERIES
from chunkworm.features.series import narrowed
from chunkworm.features.stages import PARTITION_ROWS, TrackRows, by_track
from chunkworm.features.tierpsy.catalogue import CONTEXT
from chunkworm.features.tierpsy.centroids import WAYPOINT, centroid_speeds
from chunkworm.features.tierpsy.stages.header import SkeletonsHeader
from chunkworm.features.tierpsy.stages.plan import INPUT, TRACKS
from chunkworm.features.tierpsy.stages.smoothing import SMOOTHING
from chunkworm.features.tierpsy.timeseries import COLUMN, track_series
from chunkworm.features.tracks import fill_down, neighbouring_values, well_names
from chunkworm.formats.datasets import pack_rows


def _follow_tracks(context: Context, group: list[TrackRows]) -> Arrays:
    """Each partition gets a record. Its `series` has a row for each column, so that a few columns are cheap to read."""
    header = context[INPUT]
    is_clockwise = header.recording.ventral_side == "clockwise"
    with scratch_workspace(context.store.path, context[PARTITION_ROWS]) as workspace:
        postures, parts, waypoints = _load(context, group, workspace)
        speeds = workspace.map(
            functools.partial(centroid_speeds, windows=header.windows), waypoints, reach=header.windows.delta
        )
        sizes = group[0].tracks(context.store_of(TRACKS))["rows"]
        if len(sizes) == 1:
            series = track_series(postures, parts, header.windows, is_clockwise, workspace)
        else:
            series = np.empty((len(postures), len(TIME_SERIES)), np.float32)
            for rows in itertools.starmap(slice, itertools.pairwise([0, *sizes.cumsum()])):
                stop_if_cancelled()
                series[rows] = track_series(postures[rows], parts[rows], header.windows, is_clockwise, workspace)[:]
        for partition in reversed(group):  # the first one's record says that the task is done
            own = _place_in(group, partition)
            record = {"series": series[own].T, "centroid_speeds": speeds[own]}
            if partition is not group[0]:
                context.store.write(partition.number, record)
    return record


def _place_in(group: list[TrackRows], rows: TrackRows) -> slice:
    return slice(rows.first_row - group[0].first_row, rows.stop_row - group[0].first_row)


def _load(context: Context, group: list[TrackRows], workspace: Workspace) -> tuple[Series, Series, Series]:
    rows = group[-1].stop_row - group[0].first_row
    postures, parts = workspace.empty(rows, (len(POSTURES),)), workspace.empty(rows, (len(PARTS), 4))
    waypoints = workspace.empty(rows, (), WAYPOINT)
    for partition in group:
        record, own = context.store_of(SMOOTHING).record(partition.number), _place_in(group, partition)
        postures[own], parts[own], waypoints[own] = record["postures"], record["parts"], record["waypoints"]
    return postures, parts, waypoints


def _plan_tables(driver: Driver) -> list[Partition]:
    """Each partition comes with the blob values that its own are filled from."""
    if not (partitions := driver[SMOOTHING]):
        return []
    ends = np.array([driver.store_of(SMOOTHING).read_rows(rows.number, "blob_ends") for rows in partitions])
    neighbours = neighbouring_values(ends, np.array([rows.first_row for rows in partitions]))
    return [Partition(rows.number, rows.size, (rows, near)) for rows, near in zip(partitions, neighbours, strict=True)]


def _pack_tables(context: Context, work: tuple[TrackRows, np.ndarray]) -> Arrays:
    """The packed tables for the writer, and `labels`, `blobs` and the `CONTEXT` columns for the statistics."""
    (partition, blob_neighbours), header = work, context[INPUT]
    layout, smoothed = header.layout, context.store_of(SMOOTHING).record(partition.number)
    trajectories, blobs = smoothed["trajectories"], fill_down(smoothed["blobs"], partition.first_row, blob_neighbours)
    followed = context.store_of(FOLLOWING).read(partition.number)
    series = followed["series"]

    label_names = [column.name for column in layout.timeseries.columns[: -len(TIME_SERIES)]]
    labels = np.empty(partition.size, [(name, layout.timeseries.dtype[name]) for name in label_names])
    labels["worm_index"], labels["timestamp"] = trajectories["worm_index_joined"], trajectories["timestamp_raw"]
    labels["well_name"] = well_names(
        trajectories["coord_x"], trajectories["coord_y"], header.wells, labels.dtype["well_name"]
    )
    timeseries = np.empty(partition.size, [("labels", labels.dtype), ("series", "<f4", len(TIME_SERIES))])
    timeseries["labels"], timeseries["series"] = labels, series.T
    tables = (
        (layout.trajectories, trajectories),
        (layout.blobs, blobs.view(layout.blobs.dtype)[:, 0]),
        (layout.timeseries, timeseries.view(layout.timeseries.dtype)),
        (layout.centroids, _centroids(header, smoothed["waypoints"], followed["centroid_speeds"])),
    )
    packed = {dataset.path: pack_rows(dataset, rows, partition.first_row) for dataset, rows in tables}
    return packed | {"labels": labels, "blobs": blobs.T} | {name: series[COLUMN[name]] for name in CONTEXT}


def _centroids(header: SkeletonsHeader, waypoints: np.ndarray, speeds: np.ndarray) -> np.ndarray:
    table = np.empty(len(waypoints), header.layout.centroids.dtype)
    table["worm_index"], table["timestamp"] = waypoints["track"], waypoints["timestamp"]
    table["time"] = waypoints["timestamp"] / header.windows.fps
    table["x"], table["y"], table["speed"] = narrowed(waypoints["x"]), narrowed(waypoints["y"]), speeds
    return table


FOLLOWING: Stage[None] = Stage(
    "time series", (SMOOTHING,), partition=lambda driver: by_track(driver[SMOOTHING]), task=_follow_tracks, per_task=5
)
TABLES = Stage(
    "packing tables",
    (FOLLOWING,),
    partition=_plan_tables,
    task=_pack_tables,
    per_task=10,
    result=lambda driver: driver.records,
)
