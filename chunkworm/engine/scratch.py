"""Long series on disk, for the steps that must go through a whole track or column in order."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import DTypeLike

from chunkworm.core.blocks import Series, Workspace
from chunkworm.core.filesystem import temporary_file
from chunkworm.engine.worker import stop_if_cancelled


class _FileSeries:
    """Rows at a fixed place in a file. Not memory-mapped, since mapped pages count against a worker's limit."""

    def __init__(self, file: IO[bytes], offset: int, rows: int, row_shape: tuple[int, ...], dtype: np.dtype) -> None:
        self._file: Any = file
        self._offset, self._rows, self._row_shape, self._dtype = offset, rows, row_shape, dtype
        self._row_bytes = dtype.itemsize * math.prod(row_shape)
        self.end = offset + rows * self._row_bytes

    def __len__(self) -> int:
        return self._rows

    def __getitem__(self, rows: slice) -> np.ndarray:
        values = np.empty((self._seek(rows), *self._row_shape), self._dtype)
        if self._file.readinto(values.reshape(-1).view(np.uint8)) != values.nbytes:
            raise IndexError(f"rows {rows} were never written")
        return values

    def __setitem__(self, rows: slice, values: np.ndarray) -> None:
        values = np.broadcast_to(values, (self._seek(rows), *self._row_shape))
        self._file.write(np.ascontiguousarray(values, self._dtype).reshape(-1).view(np.uint8))

    def _seek(self, rows: slice) -> int:
        stop_if_cancelled()
        start, stop, _ = rows.indices(self._rows)
        self._file.seek(self._offset + start * self._row_bytes)
        return max(0, stop - start)


class _SpillingWorkspace(Workspace):
    def __init__(self, file: IO[bytes], block_rows: int) -> None:
        super().__init__(block_rows)
        self._file, self._used = file, 0

    def empty(self, rows: int, row_shape: tuple[int, ...] = (), dtype: DTypeLike = np.float64) -> Series:
        if rows <= self.block_rows:
            return super().empty(rows, row_shape, dtype)
        series = _FileSeries(self._file, self._used, rows, row_shape, np.dtype(dtype))
        self._used = series.end
        return series


@contextlib.contextmanager
def scratch_workspace(folder: Path, block_rows: int) -> Iterator[Workspace]:
    """A workspace for one task. Series longer than a block go to a nameless file that not even a kill leaves."""
    with temporary_file(folder) as file:
        yield _SpillingWorkspace(file, block_rows)
