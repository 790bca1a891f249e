"""Datasets whose rows the workers have packed: laid out from the chunks' sizes, without reading the chunks."""

from pathlib import Path

import numpy as np

from chunkworm.engine.runner import Runner
from chunkworm.engine.store import Extent
from chunkworm.formats.chunk_index import CHUNK, attach_index, build_index, extend_file, index_size
from chunkworm.formats.datasets import Dataset, compress_chunk
from chunkworm.formats.placing import MARK_BYTES, place, read_extent

_USUAL_HEADER_BYTES = 2048
_RAW = -1  # in place of a size


class PackedRows:
    """A dataset's packs, in order. End to end, their contents are its chunks.

    A chunk that several packs share stays raw, and is marked as having skipped the filters. Only the last, which needs
    padding, is read and compressed here.
    """

    def __init__(self, dataset: Dataset, header_address: int) -> None:
        self.dataset, self.header_address = dataset, header_address
        self.extents: list[Extent] = []
        self._sizes = [np.empty(0, np.int64)]
        self._open_chunk: list[Extent] = []
        self._chunk_bytes = dataset.chunk_rows * dataset.row_bytes

    def add(self, pack: Extent) -> None:
        """`pack` is where the result of `pack_rows` or `pack_chunks` lies."""
        header = read_extent(Extent(pack.path, pack.start, _USUAL_HEADER_BYTES))
        count = int.from_bytes(header[:8], "little")
        if len(header) < 8 + 8 * count:
            header = read_extent(Extent(pack.path, pack.start, 8 + 8 * count))
        sizes = np.frombuffer(header, "<i8", count, 8)
        first, head, tail, end = pack.start + 8 + 8 * count, int(sizes[0]), int(sizes[-1]), pack.start + pack.size
        self._add_raw(Extent(pack.path, first, head))
        if count > 2:
            assert not self._open_chunk, "packs must be added in the order of their rows"
            self.extents.append(Extent(pack.path, first + head, end - tail - first - head))
            self._sizes.append(sizes[1:-1])
        self._add_raw(Extent(pack.path, end - tail, tail))

    @property
    def row_count(self) -> int:
        return sum(map(len, self._sizes)) * self.dataset.chunk_rows + self._open_bytes // self.dataset.row_bytes

    @property
    def chunk_count(self) -> int:
        return -(-self.row_count // self.dataset.chunk_rows)

    def last_chunk(self) -> bytes:
        """Empty if the rows fill their chunks."""
        rows = b"".join(map(read_extent, self._open_chunk))
        padded = np.frombuffer(rows.ljust(self._chunk_bytes, b"\0") if rows else b"", self.dataset.dtype)
        return rows and compress_chunk(self.dataset, padded)

    def chunks(self, address: int, last: Extent) -> np.ndarray:
        """The `CHUNK`s, once the extents lie from `address` on, and the last chunk there."""
        sizes = np.concatenate([*self._sizes, np.array([last.size] if last.size else [], np.int64)])
        chunks = np.empty(len(sizes), CHUNK)
        chunks["size"] = np.where(sizes == _RAW, self._chunk_bytes, sizes)
        chunks["skipped_filters"] = (sizes == _RAW) * (3 if self.dataset.is_shuffled else 1)
        chunks["address"] = address + chunks["size"].cumsum(dtype=np.int64) - chunks["size"]
        if last.size:
            chunks["address"][-1] = last.start
        return chunks

    @property
    def _open_bytes(self) -> int:
        return sum(extent.size for extent in self._open_chunk)

    def _add_raw(self, rows: Extent) -> None:
        if rows.size:
            self._open_chunk.append(rows)
            assert self._open_bytes <= self._chunk_bytes, "packs must be added in the order of their rows"
            if self._open_bytes == self._chunk_bytes:
                self.extents += self._open_chunk
                self._sizes.append(np.array([_RAW]))
                self._open_chunk = []


def add_packed(path: Path, datasets: list[PackedRows], runner: Runner, label: str) -> None:
    """Give a closed HDF5 file the chunks of these datasets, which it has with their full shapes and no chunk."""
    if not (datasets := [each for each in datasets if each.chunk_count]):
        return
    last_chunks = [each.last_chunk() for each in datasets]
    with path.open("rb+") as file:
        position = file.seek(0, 2)
        index_bytes = sum(index_size(each.dataset, each.chunk_count) for each in datasets)
        start = position + index_bytes + sum(map(len, last_chunks))
        address = start + MARK_BYTES
        for each, last in zip(datasets, last_chunks, strict=True):
            chunks = each.chunks(address, Extent(str(path), position, len(last)))
            tree, root = build_index(each.dataset, chunks, position + len(last))
            attach_index(file, each.header_address, root)
            file.seek(position)
            position += file.write(last + tree)
            address += sum(extent.size for extent in each.extents)
        extend_file(file, address)
    place(path, start, [extent for each in datasets for extent in each.extents], runner, label)
