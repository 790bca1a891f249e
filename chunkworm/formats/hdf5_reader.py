"""Reading HDF5 files, ours or Tierpsy's. Always through h5py, since PyTables unpickles attributes."""

import itertools
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from isal import isal_zlib
from isal.igzip_lib import IsalError

from chunkworm.core.errors import ChunkwormError
from chunkworm.formats.datasets import transposed_bytes
from chunkworm.formats.versions import FORMAT_VERSION, FORMAT_VERSION_ATTRIBUTE

_SHUFFLE, _DEFLATE, _CHECKSUM = h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_FLETCHER32
_LONGEST_SKIP = 1024  # rows that are quicker to read and drop than to step over
_LONGEST_READ = 1 << 14


def open_hdf5(path: Path) -> h5py.File:
    """Open a file for reading, also where file locks fail."""
    try:
        file = _open_unlocked(path)
    except OSError as error:
        raise ChunkwormError(f"{path} cannot be read as HDF5 ({error}). Copy it again from its source.") from None
    version = file.attrs.get(FORMAT_VERSION_ATTRIBUTE, 0)
    if version > FORMAT_VERSION:
        file.close()
        raise ChunkwormError(f"{path} has format version {version}, from a newer chunkworm. Upgrade chunkworm.")
    return file


def _open_unlocked(path: Path) -> h5py.File:
    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if "locking" not in str(error):
            raise
        return h5py.File(path, "r")  # HDF5 insists on the setting of a handle that this process already has


def read_attributes(node: h5py.HLObject) -> dict[str, Any]:
    """A node's attributes, with text as `str` and scalars as Python numbers."""
    attributes = {}
    for name, value in node.attrs.items():
        if isinstance(value, h5py.Empty):
            value = ""
        elif isinstance(value, bytes):
            value = value.decode(errors="replace")
        attributes[name] = value.item() if isinstance(value, np.generic) else value
    return attributes


def read_column_notes(node: h5py.Dataset) -> tuple[dict[str, str], dict[str, str]]:
    """The units and the meanings of a table's columns, by name. Tierpsy's files have none."""
    attributes = read_attributes(node)
    return json.loads(attributes.get("column_units", "{}")), json.loads(attributes.get("column_descriptions", "{}"))


def read_rows(node: h5py.Dataset, start: int, stop: int, out: np.ndarray | None = None) -> np.ndarray:
    """`node[start:stop]`, inflated by ISA-L outside h5py's global lock where the storage allows."""
    stop = max(start, min(stop, len(node)))
    if out is None:
        out = np.empty((stop - start, *node.shape[1:]), node.dtype)
    filters = _plain_filters(node)
    if filters is None:
        out[:] = node[start:stop]
        return out
    step = node.chunks[0]
    for first in range(start // step * step, stop, step):
        low, high = max(first, start), min(first + step, stop)
        chunk = _inflate_chunk(node, first, filters)
        out[low - start : high - start] = node[low:high] if chunk is None else chunk[low - first : high - first]
    return out


def _plain_filters(node: h5py.Dataset) -> list[int] | None:
    """The filters, if chunks hold whole rows of NumPy's own layout and are deflated in the usual way."""
    if node.chunks is None or node.chunks[1:] != node.shape[1:] or node.dtype.hasobject:
        return None
    properties = node.id.get_create_plist()
    filters = [properties.get_filter(index)[0] for index in range(properties.get_nfilters())]
    core = [code for code in filters if code != _CHECKSUM]
    is_plain = core in ([_DEFLATE], [_SHUFFLE, _DEFLATE]) and node.id.get_type().get_size() == node.dtype.itemsize
    return filters if is_plain else None


def _inflate_chunk(node: h5py.Dataset, first_row: int, filters: list[int]) -> np.ndarray | None:
    """One chunk, or None if it needs HDF5's own reader: never written, stored unfiltered, or damaged."""
    size, itemsize = int(np.prod(node.chunks)) * node.dtype.itemsize, node.dtype.itemsize
    try:
        skipped_filters, stored = node.id.read_direct_chunk((first_row, *(0,) * (node.ndim - 1)))
        if skipped_filters:
            return None
        # A checksum may lie inside or after the stream. Deflate's own checksum covers the same bytes.
        data = np.frombuffer(isal_zlib.decompress(stored, bufsize=size + 4), np.uint8)
    except (RuntimeError, OSError, ValueError, IsalError):  # type: ignore[misc]  # (its stub has no base class)
        return None
    if len(data) < size:
        return None
    if _SHUFFLE in filters and itemsize > 1:
        planes = data[: len(data) // itemsize * itemsize].reshape(itemsize, -1)  # an inner checksum is shuffled too
        data = transposed_bytes(planes)
    return np.ascontiguousarray(data).reshape(-1)[:size].view(node.dtype).reshape(node.chunks)


def damaged(path: Path | str, fault: object) -> ChunkwormError:
    return ChunkwormError(f"{path} is damaged: {fault}. Copy it again from its source, or analyse the video again.")


def find_dataset(file: h5py.File, path: str) -> h5py.Dataset | None:
    """The array or table at `path`, if there is one."""
    node = file.get(path)
    return node if isinstance(node, h5py.Dataset) and node.shape else None


def require_columns(node: h5py.Dataset, names: Iterable[str]) -> None:
    missing = [name for name in names if name not in (node.dtype.names or ())]
    if missing:
        more = f" and {len(missing) - 3} more" if len(missing) > 3 else ""
        raise damaged(node.file.filename, f"{node.name} has no column {', '.join(missing[:3])}{more}")


def read_range(node: h5py.Dataset, start: int, stop: int) -> np.ndarray:
    try:
        return read_rows(node, start, stop)
    except OSError as error:
        raise damaged(node.file.filename, f"{node.name} cannot be read ({error})") from None


def gather_rows(node: h5py.Dataset, rows: np.ndarray) -> np.ndarray:
    """`node[rows]` for rows in any order, reading each cluster of them once."""
    gathered = np.empty((len(rows), *node.shape[1:]), node.dtype)
    if not len(rows):
        return gathered
    order = rows.argsort(kind="stable")
    ordered = rows[order]
    if ordered[-1] >= len(node):
        raise damaged(node.file.filename, f"{node.name} has {len(node):,} rows, but row {ordered[-1]:,} is needed")
    is_break = (np.diff(ordered) > _LONGEST_SKIP) | (np.diff((ordered - ordered[0]) // _LONGEST_READ) > 0)
    for start, stop in itertools.pairwise([0, *np.flatnonzero(is_break) + 1, len(rows)]):
        first, last = int(ordered[start]), int(ordered[stop - 1])
        read_range(node, first, last + 1).take(ordered[start:stop] - first, 0, gathered[start:stop], "clip")
    return gathered if (rows == ordered).all() else gathered[order.argsort()]
