"""The zarr work store: the checkpoint, and the only channel for bulk data between stages."""

import ast
import contextlib
import functools
import io
import json
import math
import mmap
import os
import shutil
import uuid
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr

from chunkworm.core.filesystem import rename, without_length_limit

STORE_FORMAT_VERSION = 4
_ALIGNMENT = 16  # so that members can be mapped
_BUFFER_BYTES = 1 << 19
_METADATA, _CHUNK = "zarr.json", "c.0"
_DISCARDED = "discarded"
Arrays = Mapping[str, np.ndarray | list[np.ndarray]]
"""The members of a record. A list is stored as one joined array."""


@dataclass(frozen=True)
class WorkStore:
    """A zarr group of records and further groups. A record is a few named arrays, and is whole or absent.

    Each record is a zarr array of bytes in one raw chunk, with the members' types and places in its attributes. So no
    two tasks share a chunk, tables need no compound type from zarr, and a cluster's file system sees few files.

    The chunk is read and written as a plain file. The zarr library opens it too, but it copies each chunk several
    times, and passes all threads' requests through one event loop.
    """

    path: Path

    def __post_init__(self) -> None:
        object.__setattr__(self, "path", without_length_limit(self.path))  # records lie 90 characters deep

    def keep_only(self, sections: Collection[str]) -> None:
        """Take over an earlier run's whole records in `sections`, and move all else into `discarded`.

        Deleting takes long, and can then go on beside other work.
        """
        self.create()
        for entry in list(self.path.iterdir()):
            if entry.is_dir() and entry.name not in (*sections, _DISCARDED):
                self.discarded.create()
                rename(entry, self.discarded.path / uuid.uuid4().hex)
            elif entry.name in sections:
                self.section(entry.name)._mend()

    def create(self) -> None:
        group = {"zarr_format": 3, "node_type": "group", "attributes": {"format_version": STORE_FORMAT_VERSION}}
        self.path.mkdir(parents=True, exist_ok=True)
        (self.path / _METADATA).write_text(json.dumps(group))

    def free(self, name: str) -> None:
        """Remember that a group inside this one is not whole, which must be known before it is deleted."""
        self.write(f"{name}-freed", {})

    def has_freed(self, name: str) -> bool:
        return (self.path / f"{name}-freed").exists()

    @property
    def discarded(self) -> "WorkStore":
        return self.section(_DISCARDED)

    def section(self, name: str) -> "WorkStore":
        """A group inside this one."""
        return WorkStore(self.path / name)

    def __contains__(self, key: object) -> bool:
        """A power cut can keep a record's name and lose its bytes; such a record counts as absent."""
        try:
            return self._metadata(key)["shape"] == [(self.path / str(key) / _CHUNK).stat().st_size]
        except (FileNotFoundError, ValueError, KeyError):
            return False

    def size_of(self, key: object) -> int:
        """A record's bytes, or 0 if there is none."""
        with contextlib.suppress(OSError):
            return (self.path / str(key) / _CHUNK).stat().st_size
        return 0

    def holding(self, keys: Iterable[object]) -> set[str]:
        """Those of `keys` that have a record, as text. It is quick for those that have none."""
        names = {entry.name for entry in self.path.iterdir()} if self.path.exists() else set()
        return {key for key in map(str, keys) if key in names and key in self}

    def write(self, key: object, arrays: Arrays) -> None:
        """Store a record, unless a twin of this task has got there first."""
        if not (self.path / _METADATA).exists():
            if not self.path.parent.exists():
                WorkStore(self.path.parent).create()
            self.create()
        draft = self.path / f".{uuid.uuid4().hex}"
        try:
            draft.mkdir()
            with (draft / _CHUNK).open("wb", buffering=_BUFFER_BYTES) as file:
                members = {name: _append(file, array) for name, array in arrays.items()}
                size = file.tell() + file.write(b"\0")  # zarr has no empty chunks
            (draft / _METADATA).write_text(json.dumps(_array_metadata(size, members)))
            if (self.path / str(key)).exists() and key not in self:
                shutil.rmtree(self.path / str(key), ignore_errors=True)
            try:
                rename(draft, self.path / str(key))
            except OSError:
                if key not in self:
                    raise
        finally:
            shutil.rmtree(draft, ignore_errors=True)

    def record(self, key: object) -> "Record":
        return Record(f"{self.path}{os.sep}{key}")

    def read(self, key: object) -> dict[str, np.ndarray]:
        """All arrays of a record."""
        return self.record(key).read()

    def read_rows(self, key: object, name: str, start: int = 0, stop: int | None = None) -> np.ndarray:
        """Rows `start` to `stop` of one array of a record."""
        return self.record(key).read([name], slice(start, stop))[name]

    def map(self, key: object) -> dict[str, np.ndarray]:
        """All arrays of a record, for a task that needs little of them. Changes to them are not stored."""
        with (self.path / str(key) / _CHUNK).open("rb") as file:
            memory = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
        return {
            name: np.ndarray(member["shape"], _dtype_from(member["dtype"]), memory, member["start"])
            for name, member in self._metadata(key)["attributes"]["members"].items()
        }

    def remove(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)

    def record_folders(self) -> list[str]:
        """Those of all records in this group and the groups inside it."""
        with contextlib.suppress(FileNotFoundError), os.scandir(self.path) as entries:
            folders = [entry.path for entry in entries if entry.is_dir()]
            return [each for folder in folders for each in _records_in(folder)]
        return []

    def _mend(self) -> None:
        """Delete the drafts that a killed run left, and mark each folder of records as a group."""
        self.create()
        for entry in self.path.iterdir():
            if entry.name.startswith("."):
                shutil.rmtree(entry, ignore_errors=True)
            elif entry.is_dir() and not (entry / _CHUNK).exists():
                self.section(entry.name)._mend()

    def _metadata(self, key: object) -> Any:
        return json.loads((self.path / str(key) / _METADATA).read_bytes())


def _records_in(folder: str) -> list[str]:
    is_record = os.path.exists(f"{folder}{os.sep}{_CHUNK}")  # noqa: PTH110 (quicker)
    return [folder] if is_record else WorkStore(Path(folder)).record_folders()


class Extent(NamedTuple):
    """Some bytes of a file."""

    path: str
    start: int
    size: int


class Record:
    """A stored record, whose arrays are read when they are asked for."""

    def __init__(self, folder: str) -> None:
        # With plain names and no buffers, since the driver opens every record.
        self._file = f"{folder}{os.sep}{_CHUNK}"
        with io.FileIO(f"{folder}{os.sep}{_METADATA}") as file:
            self._members = json.loads(file.readall())["attributes"]["members"]

    def __contains__(self, name: str) -> bool:
        return name in self._members

    def extent(self, name: str) -> Extent:
        """Where an array of bytes lies, for whoever copies it."""
        member = self._members[name]
        return Extent(self._file, member["start"], member["shape"][0])

    def __getitem__(self, name: str) -> np.ndarray:
        return self.read([name])[name]

    def read(self, names: Iterable[str] | None = None, rows: slice = slice(None)) -> dict[str, np.ndarray]:
        with io.FileIO(self._file) as file:
            return {name: _read_member(file, self._members[name], rows) for name in names or self._members}

    def read_within(self, name: str, row: int, items: slice) -> np.ndarray:
        """Some items of one row of a matrix."""
        member = self._members[name]
        start = member["start"] + row * member["shape"][1] * _dtype_from(member["dtype"]).itemsize
        with io.FileIO(self._file) as file:
            return _read_member(file, {**member, "start": start, "shape": member["shape"][1:]}, items)


def read_slices(
    records: Sequence[Record], name: str, places: np.ndarray, starts: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """Slices of one array of several records, joined. `places` says which record holds each."""
    rows, ends = np.empty(counts.sum(), _dtype_from(records[0]._members[name]["dtype"])), np.cumsum(counts)
    for place, record in enumerate(records):
        with io.FileIO(record._file) as file:
            for start, count, end in zip(
                *(each[places == place].tolist() for each in (starts, counts, ends)), strict=True
            ):
                _read_into(file, record._members[name]["start"] + start * rows.itemsize, rows[end - count : end])
    return rows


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
    unread = array.reshape(-1).view(np.uint8)
    while len(unread):
        if not (count := file.readinto(unread)):
            raise OSError(f"{file.name} is cut short")
        unread = unread[count:]


@functools.cache
def _dtype_text(dtype: np.dtype) -> str:
    return repr(dtype_to_descr(dtype))


@functools.cache
def _dtype_from(text: str) -> np.dtype:
    return descr_to_dtype(ast.literal_eval(text))
