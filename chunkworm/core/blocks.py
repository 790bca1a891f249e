"""Working through a series of any length a block at a time, with results that do not depend on the block size."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import DTypeLike


class Series(Protocol):
    """Rows that are read and written by slice: a NumPy array, or something on disk that acts like one."""

    def __len__(self) -> int: ...

    def __getitem__(self, rows: slice, /) -> np.ndarray: ...

    def __setitem__(self, rows: slice, values: np.ndarray, /) -> None: ...


class Workspace:
    """Says how many rows to handle at once, and holds intermediate series. This one holds them in memory."""

    def __init__(self, block_rows: int = 1 << 13) -> None:
        self.block_rows = block_rows

    def empty(self, rows: int, row_shape: tuple[int, ...] = (), dtype: DTypeLike = np.float64) -> Series:
        return np.empty((rows, *row_shape), dtype)

    def blocks(self, rows: int) -> Iterator[tuple[int, int]]:
        return block_bounds(rows, self.block_rows)

    def read(self, series: Series) -> Iterator[np.ndarray]:
        return (series[start:stop] for start, stop in self.blocks(len(series)))

    def collect(self, rows: int, blocks: Iterable[np.ndarray]) -> Series:
        """Join consecutive blocks, `rows` rows in all, into a series."""
        series, done = None, 0
        for block in blocks:
            if len(block) == rows:
                return block
            if series is None:
                series = self.empty(rows, block.shape[1:], block.dtype)
            series[done : done + len(block)] = block
            done += len(block)
        return np.empty(0) if series is None else series

    def map(self, function: Callable[..., np.ndarray], *sources: Series, reach: int = 0) -> Series:
        """`function` of the whole sources, given that a row's result depends only on rows within `reach`."""
        rows = len(sources[0])

        def apply(start: int, stop: int) -> np.ndarray:
            low, high = max(0, start - reach), min(rows, stop + reach)
            return function(*(source[low:high] for source in sources))[start - low : stop - low]

        return self.collect(rows, (apply(start, stop) for start, stop in self.blocks(rows)))

    def bridge(self, function: Callable[..., np.ndarray], series: Series, margin: int = 1) -> Series:
        """Join `function(known_rows, known_values, start, stop)` over the blocks.

        Known rows are those that do not start with NaN. The function gets the block's, and `margin` more on each
        side however far away they lie.
        """
        return self.collect(len(series), (function(*known) for known in self._known_around(series, margin)))

    def _known_around(self, series: Series, margin: int) -> Iterator[tuple[np.ndarray, np.ndarray, int, int]]:
        rows, values = np.empty(0, np.int64), series[0:0]
        unread = self.blocks(len(series))
        for start, stop in self.blocks(len(series)):
            spent = max(0, int(rows.searchsorted(start)) - margin)
            rows, values = rows[spent:], values[spent:]
            while len(rows) < margin or rows[-margin] < stop:
                low, high = next(unread, (0, 0))
                if not high:
                    break
                block = series[low:high]
                known = np.flatnonzero(~np.isnan(block.reshape(len(block), -1)[:, 0]))
                rows, values = np.concatenate([rows, known + low]), np.concatenate([values, block[known]])
            yield rows, values, start, stop


def block_bounds(rows: int, block_rows: int) -> Iterator[tuple[int, int]]:
    return ((start, min(start + block_rows, rows)) for start in range(0, rows, block_rows))


class Runs(NamedTuple):
    """Stretches of rows over which all keys are constant. `stops` are exclusive."""

    starts: np.ndarray
    stops: np.ndarray
    keys: tuple[np.ndarray, ...]


def stream_runs(blocks: Iterable[tuple[np.ndarray, ...]]) -> Iterator[Runs]:
    """The runs in consecutive blocks of key columns, each given once it has ended."""
    starts = np.empty(0, np.int64)
    keys: tuple[np.ndarray, ...] = ()
    done = 0
    for block in blocks:
        if len(starts) > 1:
            yield Runs(starts[:-1], starts[1:], tuple(key[:-1] for key in keys))
        is_new = np.zeros(len(block[0]), bool)
        is_new[0] = not keys or any(key[-1] != column[0] for key, column in zip(keys, block, strict=True))
        for column in block:
            is_new[1:] |= column[1:] != column[:-1]
        new = np.flatnonzero(is_new)
        starts = np.concatenate([starts[-1:], new + done])
        open_run = [key[-1:] for key in keys] or [column[:0] for column in block]
        keys = tuple(np.concatenate([key, column[new]]) for key, column in zip(open_run, block, strict=True))
        done += len(is_new)
    if done:
        yield Runs(starts, np.append(starts[1:], done), keys)


def find_runs(blocks: Iterable[tuple[np.ndarray, ...]]) -> Runs:
    """All runs of at least one block."""
    found = list(stream_runs(blocks))
    if len(found) == 1:
        return found[0]
    starts, stops, keys = zip(*found, strict=True)
    return Runs(np.concatenate(starts), np.concatenate(stops), tuple(map(np.concatenate, zip(*keys, strict=True))))
