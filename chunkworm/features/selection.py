"""A choice of a table's rows, such as a well, a track or a time window, read as if they were adjacent."""

import functools
import itertools
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from chunkworm.core.blocks import Series, block_bounds, find_runs
from chunkworm.core.percentiles import Tally, median

BLOCK_ROWS = 1 << 18  # statistics handle one column at a time, so their blocks can be long
NO_WELL = b"n/a"

# A segment is a stretch of adjacent rows with one track, one well and consecutive timestamps.
SEGMENT = np.dtype([("row", "i8"), ("size", "i8"), ("timestamp", "i8"), ("track", "i8"), ("well", "S32")])


def find_segments(blocks: Iterable[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]) -> np.ndarray:
    """The segments in blocks of (track, timestamp, well, is wanted), in order of track and time."""

    def keys() -> Iterator[tuple[np.ndarray, ...]]:
        done = 0
        for tracks, timestamps, wells, is_wanted in blocks:
            yield tracks, timestamps - np.arange(done, done + len(tracks)), wells, is_wanted
            done += len(tracks)

    starts, stops, (tracks, lags, wells, is_wanted) = find_runs(keys())
    segments = np.empty(len(starts), SEGMENT)
    segments["row"], segments["size"], segments["timestamp"] = starts, stops - starts, starts + lags
    segments["track"], segments["well"] = tracks, wells
    return _in_order(segments[is_wanted])


def _in_order(segments: np.ndarray) -> np.ndarray:
    return segments[np.lexsort((segments["timestamp"], segments["track"]))]


class SelectedRows:
    """The rows of some segments in a table, which is given as a series for each column."""

    def __init__(self, table: Mapping[str, Series], segments: np.ndarray, block_rows: int = BLOCK_ROWS) -> None:
        self.table, self.segments, self.block_rows = table, segments, block_rows
        offsets = np.append(0, segments["size"].cumsum())
        self.rows = int(offsets[-1])
        self.track_ids, first_segments = np.unique(segments["track"], return_index=True)
        self._track_segments = np.append(first_segments, len(segments))
        self.track_bounds = offsets[self._track_segments]
        jumps = segments["row"] - offsets[:-1]
        breaks = np.flatnonzero(np.diff(jumps, prepend=jumps[:1] - 1))
        self._piece_bounds, self._piece_jumps = np.append(offsets[breaks], self.rows), jumps[breaks]

    def read(self, name: str, start: int, stop: int) -> np.ndarray:
        """Rows `start` to `stop` of the selection; at least one."""
        bounds, jumps, column = self._piece_bounds, self._piece_jumps, self.table[name]
        pieces = [
            column[max(start, bounds[piece]) + jumps[piece] : min(stop, bounds[piece + 1]) + jumps[piece]]
            for piece in range(int(bounds.searchsorted(start, "right")) - 1, int(bounds.searchsorted(stop)))
        ]
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)

    def blocks(self) -> Iterator[tuple[int, int]]:
        return block_bounds(self.rows, self.block_rows)

    def column(self, name: str, start: int = 0, stop: int | None = None) -> Iterator[np.ndarray]:
        """A column, or part of it, in blocks."""
        bounds = block_bounds((self.rows if stop is None else stop) - start, self.block_rows)
        return (self.read(name, start + low, start + high) for low, high in bounds)

    def by_row(self, per_track: np.ndarray, start: int, stop: int) -> np.ndarray:
        """For each row from `start` to `stop`, its track's value."""
        first, last = self.track_bounds.searchsorted([start, stop - 1], "right") - 1
        bounds = np.minimum(np.maximum(self.track_bounds[first : last + 2], start), stop)
        return per_track[first : last + 1].repeat(bounds[1:] - bounds[:-1])

    @functools.cached_property
    def median_lengths(self) -> np.ndarray:
        """Each track's median body length."""
        bounds = itertools.pairwise(self.track_bounds.tolist())
        return np.array([median(functools.partial(self.column, "length", *bound)) for bound in bounds], np.float32)

    @property
    def time_span(self) -> tuple[int, int]:
        """The first and last timestamp."""
        return int(self.segments["timestamp"].min()), int(
            (self.segments["timestamp"] + self.segments["size"]).max()
        ) - 1

    def rows_per_timestamp(self) -> Tally:
        """How many timestamps have one row, two rows and so on."""
        starts = self.segments["timestamp"]
        times = np.concatenate([starts, starts + self.segments["size"]])
        order = times.argsort(kind="stable")
        present = np.repeat([1, -1], len(starts))[order].cumsum()[:-1]
        tally = Tally()
        tally.add(present[present > 0], np.diff(times[order])[present > 0])
        return tally

    def where(self, is_kept: np.ndarray) -> "SelectedRows":
        """Only the marked segments."""
        return SelectedRows(self.table, self.segments[is_kept], self.block_rows)

    def of_tracks(self, track_ids: np.ndarray) -> "SelectedRows":
        return self.where(np.isin(self.segments["track"], track_ids))

    def of_well(self, name: bytes) -> "SelectedRows":
        return self.where(self.segments["well"] == name)

    def tracks(self) -> Iterator["SelectedRows"]:
        for first, stop in itertools.pairwise(self._track_segments):
            yield SelectedRows(self.table, self.segments[first:stop], self.block_rows)

    def during(self, intervals: Iterable[tuple[int, int | None]]) -> "SelectedRows":
        """Rows whose timestamp t has start ≤ t < stop for any interval. None is the recording's end."""
        pieces, covered = [], -(1 << 62)
        for start, stop in sorted((start, 1 << 62 if stop is None else stop) for start, stop in intervals):
            piece = self.segments.copy()
            firsts = np.maximum(piece["timestamp"], max(start, covered))
            piece["size"] = np.minimum(piece["timestamp"] + piece["size"], stop) - firsts
            piece["row"] += firsts - piece["timestamp"]
            piece["timestamp"] = firsts
            pieces.append(piece[piece["size"] > 0])
            covered = max(covered, stop)
        return SelectedRows(self.table, _in_order(np.concatenate(pieces)), self.block_rows)
