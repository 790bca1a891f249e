"""The tasks that measure each skeleton, and then follow whole tracks, and pieces of them, through time."""

import bisect
from collections.abc import Iterator
from typing import Any

import numpy as np

from chunkworm.core.blocks import Workspace, block_bounds
from chunkworm.engine.scratch import scratch_workspace
from chunkworm.engine.stage import Context, Driver, Partition, Stage
from chunkworm.engine.store import Arrays
from chunkworm.engine.worker import stop_if_cancelled
from chunkworm.features.coordinates import Coordinates
from chunkworm.features.files.skeleton_rows import SkeletonRows
from chunkworm.features.openworm.catalogue import STATISTICS, VECTORS, summary_features
from chunkworm.features.openworm.files.layout import ROW_LABELS, SUMMARY_LABELS
from chunkworm.features.openworm.files.rows import read_outlines, read_timeline
from chunkworm.features.openworm.frames import SHAPE, FrameMeasures, measure_frames, place_curves
from chunkworm.features.openworm.stages.header import HEADER
from chunkworm.features.openworm.stages.plan import TRACKS, with_stretches
from chunkworm.features.openworm.summary import summarise_track
from chunkworm.features.openworm.track import (
    SERIES_NAMES,
    TrackFeatures,
    piece_bounds,
    too_few_skeletons,
    track_features,
)
from chunkworm.features.stages import PARTITION_ROWS, TrackRows, by_track, one_by_one
from chunkworm.features.tierpsy.events import count_known
from chunkworm.formats.datasets import pack_rows

_MEASURED_AT_ONCE = 512  # so that the float64 copies stay in the processor's cache
_SUMMARY_SHAPE = (len(STATISTICS), len(SUMMARY_LABELS) + len(summary_features()))


def _measure(context: Context, partition: TrackRows) -> Arrays:
    """The packed coordinates for the writer, the arrays of `FrameMeasures`, and `labels`."""
    header = context[HEADER]
    with header.open() as rows:
        labels, is_coiled = _read_labels(context, rows, partition)
        known, outlines, shifts = read_outlines(rows, ids=labels[:, 2], timestamps=labels[:, 1])

    coordinates = Coordinates.blank(partition.size)[:3]
    blank = measure_frames(Coordinates.blank(1), header.basis.vectors)
    frames = FrameMeasures(*(array.repeat(partition.size, axis=0) for array in blank))
    for start, stop in block_bounds(len(known), _MEASURED_AT_ONCE):
        stop_if_cancelled()
        own = slice(start, stop)
        curves = place_curves(
            outlines[own], header.recording.microns_per_pixel, None if shifts is None else shifts[own]
        )
        if header.swaps_sides:
            curves = curves._replace(ventral_contours=curves.dorsal_contours, dorsal_contours=curves.ventral_contours)
        measured = measure_frames(curves, header.basis.vectors, header.ventral_sign)
        for whole, part in zip((*coordinates, *frames), (*curves[:3], *measured), strict=True):
            whole[known[own]] = part

    packed = {
        dataset.path: pack_rows(dataset, array, partition.first_row)
        for dataset, array in zip(header.layout.coordinates, coordinates, strict=True)
    }
    return packed | frames._asdict() | {"is_coiled": is_coiled, "labels": labels}


def _read_labels(context: Context, rows: SkeletonRows, partition: TrackRows) -> tuple[np.ndarray, np.ndarray]:
    """The columns `ROW_LABELS` as integers, and whether each frame is coiled."""
    labels, is_coiled = np.empty((partition.size, len(ROW_LABELS)), np.int64), np.empty(partition.size, bool)
    own = slice(0, 0)
    for track, stretches in with_stretches(context, partition.tracks(context.store_of(TRACKS))):
        start, stop = max(partition.start, track["first"]), min(partition.stop, track["last"] + 1)
        own = slice(own.stop, own.stop + stop - start)
        labels[own, 0], labels[own, 1] = track["track"], np.arange(start, stop)
        labels[own, 2], is_coiled[own] = read_timeline(rows, stretches, track["clock"], start, stop)
    return labels, is_coiled


class StoredFrames:
    """The frames of some consecutive partitions, by their rows in the output. One partition is in memory at a time."""

    def __init__(self, context: Context, group: list[TrackRows]) -> None:
        self._store, self._group = context.store_of(POSTURES), group
        self._held: tuple[TrackRows, FrameMeasures[np.ndarray]] | None = None

    def rows(self, start: int, stop: int, workspace: Workspace) -> FrameMeasures[Any]:
        needed = [partition for partition in self._group if partition.first_row < stop and partition.stop_row > start]
        joined: FrameMeasures[Any] | None = None
        for partition in needed:
            low, high = max(start, partition.first_row), min(stop, partition.stop_row)
            part = FrameMeasures(
                *(array[low - partition.first_row : high - partition.first_row] for array in self._read(partition))
            )
            if len(needed) == 1:
                return part
            joined = joined or FrameMeasures(
                *(workspace.empty(stop - start, each.shape[1:], each.dtype) for each in part)
            )
            for series, values in zip(joined, part, strict=True):
                series[low - start : high - start] = values
        assert joined is not None
        return joined

    def _read(self, partition: TrackRows) -> FrameMeasures[np.ndarray]:
        if self._held is None or self._held[0] != partition:
            record = self._store.record(partition.number)
            self._held = partition, FrameMeasures(*(record[name] for name in FrameMeasures._fields))
        return self._held[1]


POSTURES: Stage[None] = Stage(
    "measuring postures", (TRACKS,), partition=lambda driver: one_by_one(driver[TRACKS]), task=_measure, per_task=2
)


def _describe_tracks(context: Context, group: list[TrackRows]) -> Arrays:
    """Each partition gets a record of its time series. The first's also has the summaries, and the vectors."""
    header, stored, tracks = context[HEADER], StoredFrames(context, group), group[0].tracks(context.store_of(TRACKS))
    with scratch_workspace(context.store.path, context[PARTITION_ROWS]) as workspace:
        found, summaries = [], []
        for track in tracks:
            stop_if_cancelled()
            frames = stored.rows(track["first_row"], track["first_row"] + _size(track), workspace)
            found.append(track_features(frames, header.recording.fps, header.ventral_sign, workspace))
            summaries.append(_summary(found[-1], track, 0, workspace))
        record = _pack_series(context, group[0], found, group[0].first_row)
        for partition in group[1:]:
            context.store.write(partition.number, _pack_series(context, partition, found, group[0].first_row))
    vectors = [features.vectors[quantity.name] for features in found for quantity in VECTORS]
    sizes = np.array(list(map(len, vectors)))
    return record | {"summaries": np.array(summaries), "vectors": np.concatenate(vectors), "sizes": sizes}


def _pack_series(context: Context, partition: TrackRows, found: list[TrackFeatures], first_row: int) -> dict[str, Any]:
    """`found` are the features of its whole tracks, or of its one long track, which starts at `first_row`."""
    dataset, own = (
        context[HEADER].layout.timeseries,
        slice(partition.first_row - first_row, partition.stop_row - first_row),
    )
    table = np.empty((partition.size, len(dataset.columns)), "<f4")
    table[:, : len(ROW_LABELS)] = context.store_of(POSTURES).read_rows(partition.number, "labels")
    for column, name in enumerate(SERIES_NAMES, len(ROW_LABELS)):
        table[:, column] = np.concatenate([features.series[name][own] for features in found])
    return {dataset.path: pack_rows(dataset, table.view(dataset.dtype)[:, 0], partition.first_row)}


def _plan_pieces(driver: Driver) -> Iterator[Partition]:
    """Each partition, and after it those of its track that a piece which starts in it may reach."""
    for _, _, group in by_track(driver[TRACKS]):
        first_rows = [partition.first_row for partition in group]
        for index, partition in enumerate(group):
            stop = bisect.bisect_left(first_rows, partition.stop_row + driver[HEADER].piece_rows)
            yield Partition(partition.number, partition.size, group[index:stop])


def _describe_pieces(context: Context, group: list[TrackRows]) -> Arrays:
    """The summaries of the pieces that start in the first of these partitions."""
    header, partition, stored, summaries = context[HEADER], group[0], StoredFrames(context, group), []
    fps, least_share = header.recording.fps, context.params.filt_bad_seg_thresh
    for track in partition.tracks(context.store_of(TRACKS)) if header.piece_rows > too_few_skeletons(fps) else ():
        for start, stop in piece_bounds(_size(track), header.piece_rows):
            if not partition.first_row <= track["first_row"] + start < partition.stop_row:
                continue
            stop_if_cancelled()
            with scratch_workspace(context.store.path, context[PARTITION_ROWS]) as workspace:
                frames = stored.rows(track["first_row"] + start, track["first_row"] + stop, workspace)
                skeletons = count_known(workspace.map(lambda rows: rows[:, SHAPE["length"]], frames.shapes), workspace)
                if skeletons > too_few_skeletons(fps) and skeletons / (stop - start) >= least_share:
                    features = track_features(frames, fps, header.ventral_sign, workspace)
                    summaries.append(_summary(features, track, start, workspace))
    return {"summaries": np.array(summaries, "<f4").reshape(-1, *_SUMMARY_SHAPE)}


def _size(track: np.void) -> int:
    return int(track["last"] - track["first"] + 1)


def _summary(features: TrackFeatures, track: np.void, start: int, workspace: Workspace) -> np.ndarray:
    """Of a track, or of its piece from row `start` on."""
    summary = np.empty(_SUMMARY_SHAPE, "<f4")
    labels = track["track"], len(features.series["length"]), features.skeletons, track["first"] + start
    summary[:, : len(labels)], summary[:, len(labels) :] = labels, summarise_track(features, workspace)
    return summary


DESCRIBED_TRACKS = Stage(
    "describing tracks",
    inputs=(POSTURES,),
    partition=lambda driver: by_track(driver[TRACKS]),
    task=_describe_tracks,
    result=lambda driver: [partition.work for partition in driver.partitions],
)
DESCRIBED_PIECES: Stage[None] = Stage(
    "describing pieces",
    (POSTURES,),
    ("filt_bad_seg_thresh",),
    partition=_plan_pieces,
    task=_describe_pieces,
    per_task=2,
)
