"""Rows that consecutive partitions have stored, read as one series."""

import bisect
import functools
from collections.abc import Callable, Sequence

import numpy as np

from chunkworm.engine.store import Record, WorkStore
from chunkworm.engine.worker import stop_if_cancelled


class StoredRows:
    """The records of the partitions from `first_number` on, whose rows start at `bounds`."""

    def __init__(self, store: WorkStore, first_number: int, bounds: Sequence[int]) -> None:
        self.bounds = [bound - bounds[0] for bound in bounds]
        self.record = functools.lru_cache(256)(lambda place: store.record(first_number + place))

    def member(self, name: str) -> "StoredSeries":
        return StoredSeries(self, lambda record, rows: record.read([name], rows)[name])

    def column(self, name: str, index: int) -> "StoredSeries":
        """Of a member that has a row for each column."""
        return StoredSeries(self, lambda record, rows: record.read_within(name, index, rows))


class StoredSeries:
    def __init__(
        self, stored: StoredRows, read: Callable[[Record, slice], np.ndarray], rows: range | None = None
    ) -> None:
        self._stored, self._read, self._rows = stored, read, range(stored.bounds[-1]) if rows is None else rows

    def part(self, start: int, stop: int) -> "StoredSeries":
        return StoredSeries(self._stored, self._read, self._rows[start:stop])

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, rows: slice) -> np.ndarray:
        stop_if_cancelled()
        start, stop, bounds = self._rows[rows].start, self._rows[rows].stop, self._stored.bounds
        first = min(bisect.bisect_right(bounds, start), len(bounds) - 1) - 1
        pieces = [
            self._read(self._stored.record(place), slice(max(0, start - bounds[place]), stop - bounds[place]))
            for place in range(first, max(first + 1, bisect.bisect_left(bounds, stop)))
        ]
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)

    def __setitem__(self, rows: slice, values: np.ndarray) -> None:
        raise TypeError("a record is never changed")
