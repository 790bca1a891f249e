"""The zarr work store: the checkpoint, and the only channel for bulk data between stages."""

import ast
import json
import math
import os
import shutil
import uuid
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numpy.lib.format import descr_to_dtype, dtype_to_descr

STORE_FORMAT_VERSION = 1
_SLICE_BYTES = 1 << 19
_ALIGNMENT = 64


@dataclass(frozen=True)
class WorkStore:
    """A folder of records. A record is a few named arrays that one task writes, and is whole or absent.

    Each record is one zarr array of bytes in one file, with the members' types and places in its attributes. So no
    two tasks share a chunk, tables need no compound type from zarr, and a cluster's file system sees few files.
    """

    path: Path

    def open(self, sections: Collection[str]) -> None:
        """Create the store, or take over an earlier run's. Of that, only the whole records in `sections` are kept."""
        self.path.mkdir(exist_ok=True)
        for entry in self.path.iterdir():
            if entry.is_dir() and entry.name not in sections:
                shutil.rmtree(entry)
        for folder, subfolders, _ in os.walk(self.path):
            for draft in (name for name in subfolders if name.startswith(".")):
                shutil.rmtree(Path(folder, draft), ignore_errors=True)
        group = {"zarr_format": 3, "node_type": "group", "attributes": {"format_version": STORE_FORMAT_VERSION}}
        (self.path / "zarr.json").write_text(json.dumps(group))

    def section(self, name: str) -> "WorkStore":
        """A store inside this one, for one stage."""
        return WorkStore(self.path / name)

    def __contains__(self, key: str) -> bool:
        return (self.path / key).is_dir()

    def write(self, key: str, arrays: Mapping[str, np.ndarray], *, sliceable: bool = False) -> None:
        """Store a record. `sliceable` makes `read_rows` cheap, for a small cost to whole reads."""
        data, members = _concatenate(arrays)
        is_sharded = sliceable and len(data) > _SLICE_BYTES
        draft = self.path / f".{uuid.uuid4().hex}"
        try:
            zarr.create_array(
                draft,
                shape=data.shape,
                dtype="uint8",
                chunks=(_SLICE_BYTES,) if is_sharded else data.shape,
                shards=(math.ceil(len(data) / _SLICE_BYTES) * _SLICE_BYTES,) if is_sharded else None,
                compressors=None,
                attributes={"format_version": STORE_FORMAT_VERSION, "members": members},
                config={"write_empty_chunks": True},
            )[:] = data
            try:
                draft.rename(self.path / key)
            except OSError:
                if key not in self:  # otherwise a twin of this task got there first, with the same bytes
                    raise
        finally:
            shutil.rmtree(draft, ignore_errors=True)

    def read(self, key: str) -> dict[str, np.ndarray]:
        """All arrays of a record."""
        record, members = self._open(key)
        data = np.require(record[:], requirements=["C", "W"])
        return {name: _view(data[member["start"] : member["stop"]], member) for name, member in members.items()}

    def read_or_make(self, key: str, make: Callable[[], dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
        """A record, made and stored now unless an earlier run did so."""
        if key in self:
            return self.read(key)
        arrays = make()
        self.write(key, arrays)
        return arrays

    def read_rows(self, key: str, name: str, start: int = 0, stop: int | None = None) -> np.ndarray:
        """Rows `start` to `stop` of one array of a record."""
        record, members = self._open(key)
        member = members[name]
        rows = member["shape"][0]
        start, stop, _ = slice(start, stop).indices(rows)
        row_bytes = (member["stop"] - member["start"]) // max(rows, 1)
        data = record[member["start"] + start * row_bytes : member["start"] + stop * row_bytes]
        shape = [max(0, stop - start), *member["shape"][1:]]
        return _view(np.require(data, requirements=["C", "W"]), member | {"shape": shape})

    def remove(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)

    def _open(self, key: str) -> tuple[Any, dict[str, Any]]:
        record: Any = zarr.open_array(self.path / key, mode="r", zarr_format=3)
        return record, record.attrs["members"]


def _concatenate(arrays: Mapping[str, np.ndarray]) -> tuple[np.ndarray, dict[str, Any]]:
    members: dict[str, Any] = {}
    size = 0
    for name, array in arrays.items():
        dtype = repr(dtype_to_descr(array.dtype))
        members[name] = {"dtype": dtype, "shape": list(array.shape), "start": size, "stop": size + array.nbytes}
        size += array.nbytes + -array.nbytes % _ALIGNMENT
    data = np.zeros(max(size, 1), np.uint8)
    for name, array in arrays.items():
        data[members[name]["start"] : members[name]["stop"]] = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
    return data, members


def _view(data: np.ndarray, member: dict[str, Any]) -> np.ndarray:
    return data.view(descr_to_dtype(ast.literal_eval(member["dtype"]))).reshape(member["shape"])
