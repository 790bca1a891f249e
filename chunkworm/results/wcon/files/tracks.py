"""A WCON recording as whole tracks of plain arrays."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from chunkworm.core.blocks import block_bounds
from chunkworm.core.geometry import resample_curve
from chunkworm.results.wcon.files.ragged import Ragged
from chunkworm.results.wcon.files.reader import Wcon, open_wcon

_ROWS_PER_READ = 1 << 11


@dataclass(frozen=True)
class WconTrack:
    """One worm. Points are x, y; NaN is unknown."""

    name: str
    times: np.ndarray
    """Sorted, and each once."""
    centroids: np.ndarray
    """(times, 2): the file's own, or else the mean of the centre line."""
    skeletons: np.ndarray | None
    """(times, points, 2), head first where the file names the head. None if it gives one point for each time."""
    has_scale: bool
    """Lengths are microns if so, and else pixels."""
    has_clock: bool = True
    """Times are seconds if so, and else frames."""


def read_tracks(path: str | os.PathLike[str]) -> Iterator[WconTrack]:
    """The worms of a `.wcon` or `.wcon.zip` and of the files that it links to. One at a time is in memory.

    Where a worm's centre lines differ in their number of points, they are resampled to its most frequent number.
    """
    with open_wcon(Path(path)) as wcon:
        for name in wcon.names:
            yield _read_track(wcon, name)


def _read_track(wcon: Wcon, name: str) -> WconTrack:
    times, rows = wcon.timeline(name)
    counts = wcon.point_counts(rows)
    points = int(np.bincount(counts[counts > 1], minlength=1).argmax())
    centroids, skeletons = np.empty((len(rows), 2)), np.full((len(rows), points, 2), np.nan)
    for start, stop in block_bounds(len(rows), _ROWS_PER_READ):
        frames = wcon.frames(rows[start:stop])
        centroids[start:stop] = frames.centroids
        if points:
            _copy_lines(frames.lines, skeletons[start:stop])
    return WconTrack(name, times, centroids, skeletons if points else None, wcon.has_scale, wcon.has_clock)


def _copy_lines(lines: Ragged, skeletons: np.ndarray) -> None:
    points = skeletons.shape[1]
    fits = lines.counts == points
    skeletons[fits] = lines.values[lines.bounds[:-1][fits, None] + np.arange(points)]
    for row in np.flatnonzero(~fits & (lines.counts > 1)):
        line = lines.values[lines.bounds[row] : lines.bounds[row + 1]]
        if not np.isnan(line).any():
            skeletons[row] = resample_curve(line, points)
