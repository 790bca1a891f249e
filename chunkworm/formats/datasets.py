"""Declared HDF5 datasets, and their chunks as the workers compress them."""

import math
from dataclasses import dataclass

import cv2
import numpy as np
from isal import isal_zlib

from chunkworm.core.tables import Column, record_dtype

CHUNK_BYTES = 1 << 17
DEFLATE_LEVEL = 1
_IMAGE_WINDOW_BITS = 12  # in noise, a distant match costs more bits than it saves


@dataclass(frozen=True)
class Dataset:
    """An array or table in an output file. Its first axis counts rows."""

    path: str
    dtype: np.dtype
    row_shape: tuple[int, ...]
    unit: str
    meaning: str
    columns: tuple[Column, ...] = ()
    is_image: bool = False

    @property
    def row_bytes(self) -> int:
        return self.dtype.itemsize * math.prod(self.row_shape)

    @property
    def chunk_rows(self) -> int:
        """One image, or else a power of two, so that most partitions hold whole chunks."""
        return 1 if self.is_image else 1 << max(0, (CHUNK_BYTES // self.row_bytes).bit_length() - 1)

    @property
    def is_shuffled(self) -> bool:
        return self.dtype.itemsize > 1

    def empty(self) -> np.ndarray:
        return np.empty((0, *self.row_shape), self.dtype)


def array(path: str, dtype: str, row_shape: tuple[int, ...], unit: str, meaning: str) -> Dataset:
    return Dataset(path, np.dtype(dtype), row_shape, unit, meaning)


def table(path: str, columns: tuple[Column, ...], meaning: str) -> Dataset:
    return Dataset(path, record_dtype(columns), (), "", meaning, columns)


def transposed_bytes(matrix: np.ndarray) -> np.ndarray:
    """Shuffles or unshuffles, several times quicker than NumPy."""
    if matrix.shape[1] <= 4:
        return np.concatenate(cv2.split(matrix[None]))
    return cv2.merge(list(matrix[:, None]))[0] if 1 < len(matrix) <= 4 else cv2.transpose(matrix)


def compress_chunk(dataset: Dataset, rows: np.ndarray) -> bytes:
    """One whole chunk, as HDF5's shuffle and deflate filters would store it."""
    data = np.ascontiguousarray(rows, dataset.dtype).reshape(-1).view(np.uint8)
    if dataset.is_shuffled:
        data = transposed_bytes(data.reshape(-1, dataset.dtype.itemsize))
    return isal_zlib.compress(data.data, DEFLATE_LEVEL, _IMAGE_WINDOW_BITS if dataset.is_image else isal_zlib.MAX_WBITS)


def pack_chunks(chunks: list[bytes], head: bytes = b"", tail: bytes = b"") -> list[np.ndarray]:
    """Compressed chunks, and the raw rows before and after them, as the pieces of one byte array for a record."""
    parts = [head, *chunks, tail]
    sizes = np.array([len(parts), *map(len, parts)], "<i8")
    return [np.frombuffer(part, np.uint8) for part in (sizes.tobytes(), *parts)]


def unpack_chunks(packed: np.ndarray) -> list[np.ndarray]:
    """The head, each chunk and the tail that `pack_chunks` joined."""
    count = int(packed[:8].view("<i8")[0])
    sizes = packed[8 : 8 + 8 * count].view("<i8")
    return np.split(packed[8 + 8 * count :], np.cumsum(sizes)[:-1])


def pack_rows(dataset: Dataset, rows: np.ndarray, first_row: int) -> list[np.ndarray]:
    """Prepare rows that start at `first_row` of the dataset for `Hdf5Writer.append_record`.

    Whole chunks are compressed here, in the worker. Rows of a chunk shared with a neighbour stay raw.
    """
    rows, step = np.asarray(rows, dataset.dtype), dataset.chunk_rows
    start = min(-first_row % step, len(rows))
    stop = start + (len(rows) - start) // step * step
    chunks = [compress_chunk(dataset, rows[row : row + step]) for row in range(start, stop, step)]
    return pack_chunks(chunks, rows[:start].tobytes(), rows[stop:].tobytes())
