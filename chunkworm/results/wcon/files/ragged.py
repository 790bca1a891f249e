"""Columns whose rows hold any number of values, in memory and on disk."""

import itertools
from typing import IO, Any, NamedTuple

import numpy as np

_PENDING_ROWS = 1 << 10


class Ragged(NamedTuple):
    """Row i is `values[bounds[i]:bounds[i + 1]]`."""

    values: np.ndarray
    bounds: np.ndarray

    @property
    def counts(self) -> np.ndarray:
        return np.diff(self.bounds)

    def firsts(self) -> np.ndarray:
        """Each row's first value, or NaN."""
        firsts, is_filled = np.full((len(self.bounds) - 1, *self.values.shape[1:]), np.nan), self.counts > 0
        firsts[is_filled] = self.values[self.bounds[:-1][is_filled]]
        return firsts

    def without(self, is_emptied: np.ndarray) -> "Ragged":
        counts = self.counts
        return Ragged(self.values[np.repeat(~is_emptied, counts)], np.append(0, (counts * ~is_emptied).cumsum()))

    def places(self) -> tuple[np.ndarray, np.ndarray]:
        """For each value: its row, and its place in that row."""
        rows = np.repeat(np.arange(len(self.bounds) - 1), self.counts)
        return rows, np.arange(len(rows)) - self.bounds[rows]


class SpooledColumn:
    """Takes rows as JSON gives them (null, a number or a list) and keeps them in two files."""

    def __init__(self, values_file: IO[bytes], bounds_file: IO[bytes]) -> None:
        self._values, self._bounds = values_file, bounds_file
        self._pending: list[Any] = []
        self.row_count = self._value_count = 0
        self._bounds.write(np.int64(0).tobytes())

    def extend(self, rows: list[Any]) -> None:
        """Like `flush`, raises `ValueError`, `TypeError` or `OverflowError` for what is no number."""
        self._pending += rows
        self.row_count += len(rows)
        if len(self._pending) >= _PENDING_ROWS:
            self.flush()

    def pop(self, count: int) -> list[float]:
        """Remove the last rows, which must have been flushed, and give their values."""
        values = self.take(np.arange(self.row_count - count, self.row_count)).values
        self.row_count, self._value_count = self.row_count - count, self._value_count - len(values)
        for file, kept in ((self._values, self._value_count), (self._bounds, self.row_count + 1)):
            file.seek(kept * 8)
        return values.tolist()

    def flush(self) -> None:
        rows = [row if type(row) is list else () if row is None else (row,) for row in self._pending]
        ends = np.fromiter(map(len, rows), np.int64, len(rows)).cumsum()
        values = np.fromiter(itertools.chain.from_iterable(rows), np.float64)
        for file, array in ((self._values, values), (self._bounds, ends + self._value_count)):
            file.write(array.data)
            file.flush()
        self._value_count += len(values)
        self._pending = []

    def counts(self, rows: np.ndarray) -> np.ndarray:
        bounds = np.memmap(self._bounds, np.int64, "r")
        return np.asarray(bounds[rows + 1] - bounds[rows])

    def take(self, rows: np.ndarray) -> Ragged:
        """Rows in any order. The files are mapped anew each time, so that their pages do not add up in memory."""
        if not self._value_count:
            return Ragged(np.empty(0), np.zeros(len(rows) + 1, np.int64))
        starts, counts = np.asarray(np.memmap(self._bounds, np.int64, "r")[rows]), self.counts(rows)
        own_bounds = np.append(0, counts.cumsum())
        places = np.arange(own_bounds[-1]) + np.repeat(starts - own_bounds[:-1], counts)
        return Ragged(np.asarray(np.memmap(self._values, np.float64, "r")[places]), own_bounds)
