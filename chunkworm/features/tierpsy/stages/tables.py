"""The time series of each partition, and its packed tables. Of a long track, only the courses are followed whole."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from chunkworm.engine.scratch import scratch_workspace
from chunkworm.engine.stage import Context, Driver, Partition, Stage
from chunkworm.engine.store import Arrays
from chunkworm.engine.stored_rows import StoredRows
from chunkworm.engine.worker import stop_if_cancelled
from chunkworm.features.quantities import TIME_SERIES
from chunkworm.features.selection import SEGMENT, find_segments
from chunkworm.features.series import narrowed
from chunkworm.features.stages import PARTITION_ROWS, TrackRows, by_track
from chunkworm.features.tierpsy.centroids import centroid_speeds
from chunkworm.features.tierpsy.stages.header import SkeletonsHeader
from chunkworm.features.tierpsy.stages.plan import INPUT, TRACKS
from chunkworm.features.tierpsy.stages.smoothing import SMOOTHING
from chunkworm.features.tierpsy.timeseries import (
    MeasuredTrack,
    bridged,
    series_of_rows,
    track_series,
    without_skeletons,
)
from chunkworm.features.tracks import fill_down, neighbouring_values, well_names
from chunkworm.formats.datasets import pack_rows


class _LongTrack(NamedTuple):
    """A track of several partitions."""

    first_number: int
    bounds: list[int]
    skeletons: list[int]
    """Of each partition."""

    def stored(self, context: Context) -> StoredRows:
        return StoredRows(context.store_of(SMOOTHING), self.first_number, self.bounds)

    def key(self, course: int) -> str:
        return f"{self.first_number}-{course}"


class _Share(NamedTuple):
    rows: TrackRows
    blob_neighbours: np.ndarray
    """The blob values that its own are filled from."""
    track: _LongTrack | None


def _long_tracks(driver: Driver) -> Iterator[_LongTrack]:
    for _, _, group in by_track(driver[SMOOTHING]):
        if len(group) > 1:
            counts = [int(driver.store_of(SMOOTHING).read_rows(rows.number, "skeletons")[0]) for rows in group]
            yield _LongTrack(group[0].number, [*(rows.first_row for rows in group), group[-1].stop_row], counts)


def _plan_courses(driver: Driver) -> Iterator[Partition]:
    for track, course in itertools.product(driver[_LONG_TRACKS], range(MeasuredTrack.COURSES)):
        if any(track.skeletons):
            yield Partition(
                track.key(course), (track.bounds[-1] - track.bounds[0]) // MeasuredTrack.COURSES, (track, course)
            )


def _follow_course(context: Context, work: tuple[_LongTrack, int]) -> Arrays:
    stored = work[0].stored(context)
    with scratch_workspace(context.store.path, context[PARTITION_ROWS]) as workspace:
        track = MeasuredTrack(stored.member("postures"), stored.member("parts"), context[INPUT].windows, workspace)
        return {"values": list(workspace.read(track.course(work[1])))}


def _series_of_tracks(context: Context, partition: TrackRows) -> tuple[np.ndarray, np.ndarray]:
    """The time series and centroid speeds of whole tracks."""
    header, record = context[INPUT], context.store_of(SMOOTHING).record(partition.number)
    postures, parts, is_clockwise = record["postures"], record["parts"], header.recording.ventral_side == "clockwise"
    series, sizes = np.empty((len(postures), len(TIME_SERIES)), np.float32), partition.tracks(context.store_of(TRACKS))
    for rows in itertools.starmap(slice, itertools.pairwise([0, *sizes["rows"].cumsum()])):
        stop_if_cancelled()
        series[rows] = track_series(postures[rows], parts[rows], header.windows, is_clockwise)
    return series, centroid_speeds(record["waypoints"], header.windows)


def _series_of_piece(context: Context, partition: TrackRows, track: _LongTrack) -> tuple[np.ndarray, np.ndarray]:
    """Likewise of a part of a long one."""
    header, stored, reach = context[INPUT], track.stored(context), 2 * context[INPUT].windows.delta
    start, stop = partition.first_row - track.bounds[0], partition.stop_row - track.bounds[0]
    near = slice(max(0, start - reach), min(stop + reach, stored.bounds[-1]))
    own = slice(start - near.start, stop - near.start)
    speeds = centroid_speeds(stored.member("waypoints")[near], header.windows)[own]
    if not any(track.skeletons):
        return without_skeletons(partition.size, stored.bounds[-1] < header.windows.delta), speeds
    # The nearest known rows lie in the partitions that hold the ends, or in the next that have a skeleton.
    first, last = np.searchsorted(stored.bounds, [near.start, near.stop - 1], "right") - 1
    known, rows = np.flatnonzero(track.skeletons), stored.member("parts")
    places = [*known[known < first][-1:], *range(first, last + 1), *known[known > last][:1]]
    spans = [stored.bounds[place : place + 2] for place in places]
    numbers = np.concatenate([np.arange(*span) for span in spans])
    around = np.concatenate([rows[slice(*span)] for span in spans])
    filled = bridged(around, numbers, range(near.start, near.stop), sum(track.skeletons))
    store, is_clockwise = context.store_of(_COURSES), header.recording.ventral_side == "clockwise"
    courses = [
        store.read_rows(track.key(each), "values", near.start, near.stop) for each in range(MeasuredTrack.COURSES)
    ]
    series = series_of_rows(stored.member("postures")[near], rows[near], filled, courses, header.windows, is_clockwise)
    return series[own], speeds


def _plan_tables(driver: Driver) -> Iterator[Partition]:
    if not (partitions := driver[SMOOTHING]):
        return
    ends = np.array([driver.store_of(SMOOTHING).read_rows(rows.number, "blob_ends") for rows in partitions])
    neighbours = neighbouring_values(ends, np.array([rows.first_row for rows in partitions]))
    tracks = {each.first_number + i: each for each in driver[_LONG_TRACKS] for i in range(len(each.skeletons))}
    for rows, near in zip(partitions, neighbours, strict=True):
        yield Partition(rows.number, rows.size, _Share(rows, near, tracks.get(rows.number)))


def _pack_tables(context: Context, share: _Share) -> Arrays:
    """The packed tables for the writer, and for the statistics `segments`, and `series` and `blobs` by column."""
    (partition, blob_neighbours, track), header = share, context[INPUT]
    layout, smoothed = header.layout, context.store_of(SMOOTHING).record(partition.number)
    trajectories, blobs = smoothed["trajectories"], fill_down(smoothed["blobs"], partition.first_row, blob_neighbours)
    series, speeds = _series_of_piece(context, partition, track) if track else _series_of_tracks(context, partition)

    label_names = [column.name for column in layout.timeseries.columns[: -len(TIME_SERIES)]]
    labels = np.empty(partition.size, [(name, layout.timeseries.dtype[name]) for name in label_names])
    labels["worm_index"], labels["timestamp"] = trajectories["worm_index_joined"], trajectories["timestamp_raw"]
    labels["well_name"] = well_names(
        trajectories["coord_x"], trajectories["coord_y"], header.wells, labels.dtype["well_name"]
    )
    timeseries = np.empty(partition.size, [("labels", labels.dtype), ("series", "<f4", len(TIME_SERIES))])
    timeseries["labels"], timeseries["series"] = labels, series
    tables = (
        (layout.trajectories, trajectories),
        (layout.blobs, blobs.view(layout.blobs.dtype)[:, 0]),
        (layout.timeseries, timeseries.view(layout.timeseries.dtype)),
        (layout.centroids, _centroids(header, smoothed["waypoints"], speeds)),
    )
    packed = {dataset.path: pack_rows(dataset, rows, partition.first_row) for dataset, rows in tables}
    keys = labels["worm_index"], labels["timestamp"], labels["well_name"], np.ones(len(labels), bool)
    segments = find_segments([keys]) if len(labels) else np.empty(0, SEGMENT)
    segments["row"] += partition.first_row
    return {**packed, "segments": segments, "series": series.T, "blobs": blobs.T}


def _centroids(header: SkeletonsHeader, waypoints: np.ndarray, speeds: np.ndarray) -> np.ndarray:
    table = np.empty(len(waypoints), header.layout.centroids.dtype)
    table["worm_index"], table["timestamp"] = waypoints["track"], waypoints["timestamp"]
    table["time"] = waypoints["timestamp"] / header.windows.fps
    table["x"], table["y"], table["speed"] = narrowed(waypoints["x"]), narrowed(waypoints["y"]), speeds
    return table


_LONG_TRACKS = Stage("long tracks", (SMOOTHING,), result=lambda driver: list(_long_tracks(driver)))
_COURSES: Stage[None] = Stage(
    "following long tracks", (_LONG_TRACKS,), partition=_plan_courses, task=_follow_course, per_task=2
)
TABLES = Stage(
    "time series",
    inputs=(_COURSES,),
    partition=_plan_tables,
    task=_pack_tables,
    per_task=6,
    result=lambda driver: driver.records,
)
