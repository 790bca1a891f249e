"""A WCON recording's worms, each in time order and in microns and seconds, a block at a time."""

import contextlib
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from chunkworm.core.blocks import block_bounds
from chunkworm.core.filesystem import temporary_file
from chunkworm.core.geometry import resample_curve, vector_lengths
from chunkworm.results.wcon.files.parts import find_parts, scan_texts
from chunkworm.results.wcon.files.ragged import Ragged
from chunkworm.results.wcon.files.records import Records, broken

_TIMES_PER_READ = 1 << 16
_LARGEST = 1e15  # anything beyond is a tracker's mark for "missing", and would overflow
_ROWS_PER_READ = 1 << 11


class Timepoints(NamedTuple):
    """Some times of one worm. Points are x, y in microns or pixels, with the origin added; NaN is unknown."""

    centroids: np.ndarray
    """`cx` and `cy`, or else the mean of the centre line."""
    lines: Ragged
    """Head first, where the head is known."""
    outlines: Ragged
    tails: np.ndarray
    """The place of the tail in each outline."""


class Wcon:
    """A recording that `open_wcon` has read. Its rows are the times of all records, in the order of the text."""

    def __init__(self, path: Path, records: Records) -> None:
        self.path, self._records, self._columns = path, records, records.columns
        self.metadata = records.metadata
        self.row_count = records.text_stops[-1]
        self.names = list(records.ranges)
        self.has_scale, self.has_clock = bool(records.units[0]["x"].length), bool(records.units[0]["t"].time)

    def timeline(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """A worm's times, sorted, and the row of each. Of rows with the same time the last stands."""
        starts, stops = np.array(self._records.ranges[name], np.int64).reshape(-1, 2).T
        records, places = Ragged(np.empty(0), np.append(0, (stops - starts).cumsum())).places()
        rows = (starts[records] + places)[::-1]
        blocks = (self._take("t", rows[slice(*block)]).firsts() for block in block_bounds(len(rows), _TIMES_PER_READ))
        times = np.concatenate([np.empty(0), *blocks])
        is_timed = ~np.isnan(times)
        times, firsts = np.unique(times[is_timed], return_index=True)
        return times, rows[is_timed][firsts]

    def point_counts(self, rows: np.ndarray) -> np.ndarray:
        return self._columns["x"].counts(rows)

    def heads(self, rows: np.ndarray) -> np.ndarray:
        """1 where the file has the head first, −1 last, 0 where it says "?", and NaN where it says nothing."""
        return self._columns["head"].take(rows).firsts()

    def ventral_sides(self, rows: np.ndarray) -> np.ndarray:
        """1 where the belly is clockwise from the first point of `Frames.lines`, −1 anticlockwise, NaN unknown."""
        return self._columns["ventral"].take(rows).firsts() * np.where(self.heads(rows) < 0, -1, 1)

    def frames(self, rows: np.ndarray) -> Timepoints:
        origins = np.column_stack([self._origin(key, rows) for key in ("ox", "oy")])
        lines, outlines = self._points("", rows, origins), self._points("p", rows, origins)
        line_rows, places = lines.places()
        is_reversed = self.heads(rows) < 0
        places = np.where(is_reversed[line_rows], lines.counts[line_rows] - 1 - places, places)
        lines = lines._replace(values=lines.values[lines.bounds[line_rows] + places])
        centroids = np.column_stack([self._take(key, rows).firsts() for key in ("cx", "cy")]) + origins
        centroids = np.where(np.isnan(centroids).any(axis=1, keepdims=True), _means(lines, line_rows), centroids)
        outlines = _facing(outlines, centroids) if self._records.has_walks else outlines
        return Timepoints(centroids, lines, outlines, self._columns["ptail"].take(rows).firsts())

    def _take(self, key: str, rows: np.ndarray) -> Ragged:
        column = self._columns[key].take(rows)
        texts = np.searchsorted(self._records.text_stops, rows, "right")
        sizes = np.array([units[key].size for units in self._records.units])[texts]
        with np.errstate(over="ignore"):
            values = column.values * np.repeat(sizes, column.counts)
        return column._replace(values=np.where(np.abs(values) < _LARGEST, values, np.nan))

    def _origin(self, key: str, rows: np.ndarray) -> np.ndarray:
        column = self._take(key, rows)
        return np.where(column.counts > 0, column.firsts(), 0)

    def _points(self, kind: str, rows: np.ndarray, origins: np.ndarray) -> Ragged:
        x, y = self._take(f"{kind}x", rows), self._take(f"{kind}y", rows)
        is_null = (x.counts == 0) | (y.counts == 0)  # one of the two may be null alone
        x, y = x.without(is_null), y.without(is_null)
        if (unequal := np.flatnonzero(x.counts != y.counts)).size:
            row, time = unequal[0], self._take("t", rows[unequal[:1]]).firsts()[0]
            raise broken(self.path, f"{kind}x has {x.counts[row]} points and {kind}y {y.counts[row]} at time {time:g}")
        return Ragged(np.column_stack([x.values, y.values]) + np.repeat(origins, x.counts, axis=0), x.bounds)


def _facing(walks: Ragged, centroids: np.ndarray) -> Ragged:
    """Some walks have every step's sign reversed, as WCON's own example has, and so lead away from their worm."""
    rows, starts = walks.places()[0], walks.firsts()
    middles = _means(walks, rows)
    is_away = vector_lengths(middles - centroids) > 2 * vector_lengths(2 * starts - middles - centroids)
    return walks._replace(values=np.where(is_away[rows, None], 2 * starts[rows] - walks.values, walks.values))


def _means(lines: Ragged, line_rows: np.ndarray) -> np.ndarray:
    """The mean of each row's known points."""
    is_known, row_count = ~np.isnan(lines.values).any(axis=1), len(lines.counts)
    rows = line_rows[is_known]
    sums = np.column_stack([np.bincount(rows, axis, row_count) for axis in lines.values[is_known].T])
    with np.errstate(invalid="ignore"):
        return sums / np.bincount(rows, minlength=row_count)[:, None]


@contextlib.contextmanager
def open_wcon(
    path: Path, scratch_folder: Path | None = None, advance: Callable[[int], None] = lambda files: None
) -> Iterator[Wcon]:
    """Read a `.wcon` or `.wcon.zip`, and the files that it links to. `advance` counts the finished ones."""
    with contextlib.ExitStack() as stack:
        records = Records(lambda: stack.enter_context(temporary_file(scratch_folder)))
        for part in find_parts(path):
            scan_texts(part, lambda _, scanner: records.read(scanner, lambda: advance(0)))
            advance(1)
        yield Wcon(path, records)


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
