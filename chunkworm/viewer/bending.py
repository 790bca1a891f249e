"""A track's curvature along the body against time: the kymograph, and its table."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from chunkworm.assays.swimming.bends import chord_curvature
from chunkworm.core.blocks import block_bounds
from chunkworm.viewer.overlay import sample_rows
from chunkworm.viewer.series import plot_step
from chunkworm.viewer.tracks import ViewedTracks
from chunkworm.workflow.edits.files.track_pieces import has_good_skeleton, sizes

_CHORDS_PER_BODY = 16  # shorter ones would show only that Tierpsy rounds its skeletons to pixels
_READ_ROWS = 1 << 13


def bending_points(points: int) -> range:
    """The points of a skeleton that have a curvature. The first is as far from the head as each chord is long."""
    reach = max(1, points // _CHORDS_PER_BODY)
    return range(reach, points - reach)


def _curvatures(tracks: ViewedTracks, numbers: np.ndarray, is_flipped: np.ndarray) -> np.ndarray:
    """Of these rows at the `bending_points`, in radians per body length. NaN without a good skeleton."""
    rows = tracks.table.take(numbers)
    values = chord_curvature(tracks.curves(rows, is_flipped, 1)[0], bending_points(tracks.points).start)
    return np.where(has_good_skeleton(rows)[:, None], values, np.nan)


def kymograph(tracks: ViewedTracks, pieces: np.ndarray, first: int, last: int) -> dict[str, Any]:
    """The curvature from head to tail, every `step` frames."""
    step = plot_step(first, last)
    numbers, frames, owners = sample_rows(pieces, max(1, -(-int(sizes(pieces).sum()) // step)))
    values = _curvatures(tracks, numbers, owners["is_flipped"])
    is_known = np.isfinite(values).all(axis=1)
    return {"step": step, "frames": frames[is_known].tolist(), "values": values[is_known].round(1).tolist()}


def curvature_blocks(tracks: ViewedTracks, pieces: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    for piece in pieces:
        for bounds in block_bounds(int(sizes(piece)), _READ_ROWS):
            offsets = np.arange(*bounds)
            is_flipped = np.full(len(offsets), piece["is_flipped"])
            yield piece["first"] + offsets, _curvatures(tracks, piece["row"] + offsets, is_flipped)
