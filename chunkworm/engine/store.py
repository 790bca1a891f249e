"""The zarr work store: the checkpoint, and the only channel for bulk data between stages."""

import ast
import collections
import functools
import json
import math
import mmap
import os
import shutil
import uuid
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr

STORE_FORMAT_VERSION = 2
_ALIGNMENT = 16  # so that members can be mapped
_METADATA, _CHUNK = "zarr.json", "c.0"
_DISCARDED = "discarded"


@dataclass(frozen=True)
class WorkStore:
    """A folder of records. A record is a few named arrays that one task writes, and is whole or absent.

    Each record is a zarr array of bytes in one raw chunk, with the members' types and places in its attributes. So no
    two tasks share a chunk, tables need no compound type from zarr, and a cluster's file system sees few files.

    The chunk is read and written as a plain file. The zarr library opens it too, but it copies each chunk several
    times, and passes all threads' requests through one event loop.
    """

    path: Path

    def open(self, sections: Collection[str]) -> None:
        """Create the store, or take over an earlier run's. Of that, only the whole records in `sections` are kept."""
        self.path.mkdir(exist_ok=True)
        for entry in self._sections():
            if entry.name not in sections:
                shutil.rmtree(entry)
        for folder, subfolders, _ in os.walk(self.path):
            subfolders[:] = [name for name in subfolders if name != _DISCARDED]
            for draft in (name for name in subfolders if name.startswith(".")):
                shutil.rmtree(Path(folder, draft), ignore_errors=True)
        group = {"zarr_format": 3, "node_type": "group", "attributes": {"format_version": STORE_FORMAT_VERSION}}
        (self.path / _METADATA).write_text(json.dumps(group))

    def discard_sections(self) -> None:
        """Move all sections into `discarded`. Deleting them takes long, and can then go on beside other work."""
        self.discarded.path.mkdir(exist_ok=True)
        for entry in self._sections():
            entry.rename(self.discarded.path / entry.name)

    @property
    def discarded(self) -> "WorkStore":
        return self.section(_DISCARDED)

    def section(self, name: str) -> "WorkStore":
        """A store inside this one, for one stage."""
        return WorkStore(self.path / name)

    def __contains__(self, key: str) -> bool:
        """A power cut can keep a record's name and lose its bytes; such a record counts as absent."""
        try:
            return self._metadata(key)["shape"] == [(self.path / key / _CHUNK).stat().st_size]
        except (FileNotFoundError, ValueError):
            return False

    def write(self, key: str, arrays: Mapping[str, np.ndarray | list[np.ndarray]]) -> None:
        """Store a record, unless a twin of this task has got there first. A list is stored as one joined array."""
        draft = self.path / f".{uuid.uuid4().hex}"
        try:
            draft.mkdir(parents=True)
            with (draft / _CHUNK).open("wb") as file:
                members = {name: _append(file, array) for name, array in arrays.items()}
                size = file.tell() + file.write(b"\0")  # zarr has no empty chunks
            (draft / _METADATA).write_text(json.dumps(_array_metadata(size, members)))
            if (self.path / key).exists() and key not in self:
                shutil.rmtree(self.path / key, ignore_errors=True)
            try:
                draft.rename(self.path / key)
            except OSError:
                if key not in self:
                    raise
        finally:
            shutil.rmtree(draft, ignore_errors=True)

    def read(self, key: str) -> dict[str, np.ndarray]:
        """All arrays of a record."""
        members = self._metadata(key)["attributes"]["members"]
        with (self.path / key / _CHUNK).open("rb") as file:
            return {name: _read_member(file, member, slice(None)) for name, member in members.items()}

    def read_or_make(self, key: str, make: Callable[[], dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
        """A record, made and stored now unless an earlier run did so."""
        if key in self:
            return self.read(key)
        arrays = make()
        self.write(key, arrays)
        return arrays

    def read_rows(self, key: str, name: str, start: int = 0, stop: int | None = None) -> np.ndarray:
        """Rows `start` to `stop` of one array of a record."""
        with (self.path / key / _CHUNK).open("rb") as file:
            return _read_member(file, self._metadata(key)["attributes"]["members"][name], slice(start, stop))

    def read_slices(self, name: str, keys: Sequence[str], starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Slices of the same array of several records, joined. Each record is opened once."""
        places = collections.defaultdict(list)
        for key, *place in zip(keys, starts.tolist(), counts.tolist(), np.cumsum(counts).tolist(), strict=True):
            places[key].append(place)
        rows = None
        for key, its_places in places.items():
            member = self._metadata(key)["attributes"]["members"][name]
            rows = np.empty(counts.sum(), _dtype_from(member["dtype"])) if rows is None else rows
            with (self.path / key / _CHUNK).open("rb") as file:
                for start, count, end in its_places:
                    _read_into(file, member["start"] + start * rows.itemsize, rows[end - count : end])
        assert rows is not None
        return rows

    def map(self, key: str) -> dict[str, np.ndarray]:
        """All arrays of a record, for a task that needs little of them. Changes to them are not stored."""
        with (self.path / key / _CHUNK).open("rb") as file:
            memory = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
        return {
            name: np.ndarray(member["shape"], _dtype_from(member["dtype"]), memory, member["start"])
            for name, member in self._metadata(key)["attributes"]["members"].items()
        }

    def remove(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)

    def _sections(self) -> list[Path]:
        return [entry for entry in self.path.iterdir() if entry.is_dir() and entry.name != _DISCARDED]

    def _metadata(self, key: str) -> Any:
        return json.loads((self.path / key / _METADATA).read_bytes())


def _array_metadata(size: int, members: dict[str, Any]) -> dict[str, Any]:
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": [size],
        "data_type": "uint8",
        "fill_value": 0,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [size]}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "codecs": [{"name": "bytes"}],
        "attributes": {"format_version": STORE_FORMAT_VERSION, "members": members},
    }


def _append(file: IO[bytes], array: np.ndarray | list[np.ndarray]) -> dict[str, Any]:
    pieces = array if isinstance(array, list) else [array]
    file.write(bytes(-file.tell() % _ALIGNMENT))
    shape = [sum(map(len, pieces)), *pieces[0].shape[1:]]
    member = {"dtype": _dtype_text(pieces[0].dtype), "shape": shape, "start": file.tell()}
    for piece in pieces:
        file.write(np.ascontiguousarray(piece).reshape(-1).view(np.uint8).data)
    return member


def _read_member(file: Any, member: dict[str, Any], rows: slice) -> np.ndarray:
    dtype, (row_count, *row_shape) = _dtype_from(member["dtype"]), member["shape"]
    start, stop, _ = rows.indices(row_count)
    array = np.empty((max(0, stop - start), *row_shape), dtype)
    _read_into(file, member["start"] + start * dtype.itemsize * math.prod(row_shape), array)
    return array


def _read_into(file: Any, offset: int, array: np.ndarray) -> None:
    file.seek(offset)
    if file.readinto(array.reshape(-1).view(np.uint8)) != array.nbytes:
        raise OSError(f"{file.name} is cut short")


@functools.cache
def _dtype_text(dtype: np.dtype) -> str:
    return repr(dtype_to_descr(dtype))


@functools.cache
def _dtype_from(text: str) -> np.dtype:
    return descr_to_dtype(ast.literal_eval(text))
