"""The tasks that measure each skeleton."""

import numpy as np

from chunkworm.core.blocks import block_bounds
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
from chunkworm.features.stages import TrackRows, one_by_one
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


POSTURES: Stage[None] = Stage(
    "measuring postures", (TRACKS,), partition=lambda driver: one_by_one(driver[TRACKS]), task=_measure, per_task=2
)
