"""Rows of an HDF5 file through a cache of its chunks. The worms of one frame lie far apart, each in its own chunk.

A frame needs a row or a few from each, so chunks are kept shuffled, and only the rows that are taken are put in order.
"""

import collections
import contextlib
import math
import threading

import h5py
import numpy as np
from isal import isal_zlib
from isal.igzip_lib import IsalError

from chunkworm.formats.hdf5_reader import damaged, read_range

_KEPT_BYTES = 128 << 20
_UNCHUNKED_ROWS = 256
_OUR_FILTERS = [h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_DEFLATE]


class ChunkCache:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._chunks: collections.OrderedDict[tuple[str, int], np.ndarray] = collections.OrderedDict()
        self._bytes = 0

    def get(self, rows: "CachedRows", index: int) -> np.ndarray:
        key = rows.name, index
        with self._lock:
            if key not in self._chunks:
                self._chunks[key] = rows.read_bytes(index)
                self._bytes += self._chunks[key].nbytes
                while self._bytes > _KEPT_BYTES and len(self._chunks) > 1:
                    self._bytes -= self._chunks.popitem(last=False)[1].nbytes
            self._chunks.move_to_end(key)
            return self._chunks[key]

    def clear(self) -> None:
        with self._lock:
            self._chunks.clear()
            self._bytes = 0


class CachedRows:
    def __init__(self, node: h5py.Dataset, cache: ChunkCache) -> None:
        self.node, self.name, self._cache = node, str(node.name), cache
        self.count, self._row_shape, self._dtype = len(node), node.shape[1:], node.dtype
        self.step = node.chunks[0] if node.chunks else _UNCHUNKED_ROWS
        self._row_layout = math.prod(self._row_shape), self._dtype.itemsize
        self._is_shuffled = _is_shuffled(node)

    def take(self, numbers: np.ndarray) -> np.ndarray:
        if len(numbers) and numbers.max() >= self.count:
            raise damaged(self.node.file.filename, f"{self.name} has no row {numbers.max():,}")
        content = np.empty((len(numbers), *self._row_layout), np.uint8)
        indices, places = np.divmod(numbers, self.step)
        for index in np.unique(indices).tolist():
            is_here = indices == index
            content[is_here] = self._cache.get(self, index)[places[is_here]]
        return content.view(self._dtype).reshape(len(numbers), *self._row_shape)

    def read_bytes(self, index: int) -> np.ndarray:
        """A chunk as uint8 (rows, values, bytes)."""
        first, (values, size) = index * self.step, self._row_layout
        if self._is_shuffled:
            with contextlib.suppress(RuntimeError, OSError, ValueError, IsalError):  # type: ignore[arg-type]  # (stub)
                skipped_filters, stored = self.node.id.read_direct_chunk((first, *(0,) * len(self._row_shape)))
                if not skipped_filters:
                    planes = np.frombuffer(isal_zlib.decompress(stored, bufsize=size * self.step * values), np.uint8)
                    return planes.reshape(size, self.step, values).transpose(1, 2, 0)
        return read_range(self.node, first, first + self.step).view(np.uint8).reshape(-1, values, size)


def _is_shuffled(node: h5py.Dataset) -> bool:
    """Whether chunks hold whole rows of NumPy's own layout, shuffled and deflated as chunkworm writes them."""
    if node.chunks is None or node.chunks[1:] != node.shape[1:] or node.id.get_type().get_size() != node.dtype.itemsize:
        return False
    properties = node.id.get_create_plist()
    return [properties.get_filter(index)[0] for index in range(properties.get_nfilters())] == _OUR_FILTERS
