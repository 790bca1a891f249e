"""Reading rows of a file that may be damaged or of the wrong kind, with errors that say so."""

import itertools
from collections.abc import Iterable
from pathlib import Path

import h5py
import numpy as np

from chunkworm.errors import ChunkwormError
from chunkworm.formats.hdf5_reader import read_rows

_LONGEST_SKIP = 1024  # rows that are quicker to read and drop than to step over
_LONGEST_READ = 1 << 14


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
