"""The task that reads a partition's skeletons and measures each, and the reading back of what it stores."""

from typing import Any

import numpy as np

from chunkworm.core.blocks import Workspace, block_bounds
from chunkworm.engine.stage import Context, Stage
from chunkworm.engine.store import Arrays
from chunkworm.engine.worker import stop_if_cancelled
from chunkworm.features.coordinates import Coordinates
from chunkworm.features.files.skeleton_rows import SkeletonRows
from chunkworm.features.openworm.files.layout import ROW_LABELS
from chunkworm.features.openworm.files.rows import read_outlines, read_timeline
from chunkworm.features.openworm.frames import FrameMeasures, measure_frames, place_curves
from chunkworm.features.openworm.stages.header import HEADER
from chunkworm.features.openworm.stages.plan import TRACKS, with_stretches
from chunkworm.features.stages import (
    TrackRows,
    one_by_one,
)
from chunkworm.formats.datasets import pack_rows

_MEASURED_AT_ONCE = 512  # so that the float64 copies stay in the processor's cache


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
    "measuring postures", (TRACKS,), partition=lambda driver: one_by_one(driver[TRACKS]), task=_measure
)
