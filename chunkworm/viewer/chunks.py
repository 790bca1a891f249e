"""Rows of an HDF5 file through a cache of its chunks. The worms of one frame lie far apart, each in its own chunk."""

import collections
import threading

import h5py
import numpy as np

from chunkworm.formats.checked_rows import damaged, read_range

_KEPT_BYTES = 128 << 20
_UNCHUNKED_ROWS = 256


class ChunkCache:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._chunks: collections.OrderedDict[tuple[str, int], np.ndarray] = collections.OrderedDict()
        self._bytes = 0

    def get(self, rows: "CachedRows", index: int) -> np.ndarray:
        key = rows.name, index
        with self._lock:
            if key not in self._chunks:
                self._chunks[key] = read_range(rows.node, index * rows.step, (index + 1) * rows.step)
                self._bytes += self._chunks[key].nbytes
                while self._bytes > _KEPT_BYTES and len(self._chunks) > 1:
                    self._bytes -= self._chunks.popitem(last=False)[1].nbytes
            self._chunks.move_to_end(key)
            return self._chunks[key]


class CachedRows:
    def __init__(self, node: h5py.Dataset, cache: ChunkCache) -> None:
        self.node, self.name, self._cache = node, str(node.name), cache
        self.count, self._empty = len(node), np.empty((0, *node.shape[1:]), node.dtype)
        self.step = node.chunks[0] if node.chunks else _UNCHUNKED_ROWS

    def chunk(self, index: int) -> np.ndarray:
        return self._cache.get(self, index)

    def take(self, numbers: np.ndarray) -> np.ndarray:
        if len(numbers) and numbers.max() >= self.count:
            raise damaged(self.node.file.filename, f"{self.name} has no row {numbers.max():,}")
        rows = np.empty((len(numbers), *self._empty.shape[1:]), self._empty.dtype)
        indices, places = np.divmod(numbers, self.step)
        for index in np.unique(indices).tolist():
            is_here = indices == index
            rows[is_here] = self.chunk(index)[places[is_here]]
        return rows
