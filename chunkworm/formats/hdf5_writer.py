"""The one writer of HDF5 files, in a form that h5py, PyTables, pandas and MATLAB all read."""

import contextlib
import functools
import json
import os
import platform
import re
import shlex
import sys
from collections.abc import Iterable, Iterator, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from chunkworm import __version__
from chunkworm.core.params import Params
from chunkworm.engine.runner import Runner
from chunkworm.engine.store import Record
from chunkworm.formats.atomic import replacing
from chunkworm.formats.datasets import DEFLATE_LEVEL, Dataset, compress_chunk
from chunkworm.formats.packed import PackedRows, add_packed
from chunkworm.formats.provenance import PROVENANCE
from chunkworm.formats.versions import FORMAT_VERSION, version_stamp

_SYSTEM_ERROR = re.compile(r"errno = ([1-9]\d*), error message")
_IMAGE_ATTRIBUTES = {
    "CLASS": b"IMAGE",
    "IMAGE_SUBCLASS": b"IMAGE_GRAYSCALE",
    "IMAGE_VERSION": b"1.2",
    "IMAGE_WHITE_IS_ZERO": np.uint8(0),
    "DISPLAY_ORIGIN": b"UL",
}
_LIBRARIES = ("av", "dask", "h5py", "numba", "numpy", "opencv-python-headless", "scipy")
_TIERPSY_PACKAGES = ("tierpsy", "open_worm_analysis_toolbox", "tierpsy_features")  # its readers expect these keys


def set_attributes(node: h5py.HLObject, attributes: Mapping[str, Any]) -> None:
    """Store attributes so that PyTables returns `str` for text, `bytes` for bytes and integers for flags."""
    for name, value in attributes.items():
        if isinstance(value, str):
            text = value.encode(errors="replace")
            node.attrs.create(name, np.bytes_(text), dtype=h5py.string_dtype("utf-8", max(1, len(text))))
        elif isinstance(value, bytes):
            node.attrs[name] = np.bytes_(value)
        else:
            node.attrs[name] = int(value) if isinstance(value, bool) else value


class _Appender:
    """A growing dataset, and the rows that do not fill a chunk yet."""

    def __init__(self, dataset: Dataset, node: h5py.Dataset) -> None:
        self.dataset, self.node = dataset, node
        self.written_rows = 0
        self.pending = dataset.empty()

    def add_rows(self, rows: np.ndarray) -> None:
        if not len(rows):
            return
        step, origin = self.dataset.chunk_rows, (0,) * len(self.dataset.row_shape)
        rows = np.concatenate([self.pending, rows])
        whole = len(rows) // step * step
        if whole:
            self.node.resize(self.written_rows + whole, axis=0)
        for row in range(0, whole, step):
            chunk = compress_chunk(self.dataset, rows[row : row + step])
            self.node.id.write_direct_chunk((self.written_rows + row, *origin), chunk)
        self.written_rows, self.pending = self.written_rows + whole, rows[whole:]

    def finish(self) -> None:
        total = self.written_rows + len(self.pending)
        padding = -len(self.pending) % self.dataset.chunk_rows
        self.add_rows(np.zeros((padding, *self.dataset.row_shape), self.dataset.dtype))
        self.node.resize(total, axis=0)


class Hdf5Writer:
    """Appends rows, or the packs that workers have compressed, to declared datasets."""

    def __init__(self, file: h5py.File) -> None:
        self.file = file
        self._appenders: dict[str, _Appender] = {}
        self.packed: dict[str, PackedRows] = {}

    def create(self, dataset: Dataset, attributes: Mapping[str, Any] | None = None) -> None:
        """Start an empty dataset that carries its meaning and units."""
        node = self.file.create_dataset(
            dataset.path,
            shape=(0, *dataset.row_shape),
            maxshape=(None, *dataset.row_shape),
            dtype=dataset.dtype,
            chunks=(dataset.chunk_rows, *dataset.row_shape),
            compression="gzip",
            compression_opts=DEFLATE_LEVEL,
            shuffle=dataset.is_shuffled,
        )
        set_attributes(node, {**_description(dataset), **(attributes or {})})
        self._appenders[dataset.path] = _Appender(dataset, node)

    def append(self, dataset: Dataset, rows: np.ndarray) -> None:
        self._appenders[dataset.path].add_rows(np.asarray(rows, dataset.dtype))

    def append_record(
        self, datasets: Iterable[Dataset], record: Record, members: Mapping[str, str] | None = None
    ) -> None:
        """Append the packs that `record` has under the datasets' paths, or under their names in `members`.

        They are copied when the file is closed. A dataset takes either packs or rows.
        """
        for dataset in datasets:
            if dataset.path not in self.packed:
                header = h5py.h5o.get_info(self._appenders[dataset.path].node.id).addr
                self.packed[dataset.path] = PackedRows(dataset, header)
            self.packed[dataset.path].add(record.extent((members or {}).get(dataset.path, dataset.path)))

    def write(self, dataset: Dataset, rows: np.ndarray, attributes: Mapping[str, Any] | None = None) -> None:
        """Create a dataset with all its rows."""
        self.create(dataset, attributes)
        self.append(dataset, rows)

    def write_text(self, path: str, text: str | bytes) -> None:
        """Store a scalar byte string, which PyTables reads as `bytes`."""
        node = self.file.create_dataset(path, data=np.bytes_(text.encode() if isinstance(text, str) else text))
        set_attributes(node, {"CLASS": b"ARRAY", "FLAVOR": b"python", "VERSION": b"2.4"})

    def finish(self) -> None:
        for path, appender in self._appenders.items():
            appender.finish()
            if path in self.packed:
                assert not appender.written_rows, "a dataset takes either packs or rows"
                appender.node.resize(self.packed[path].row_count, axis=0)


def _description(dataset: Dataset) -> dict[str, Any]:
    description: dict[str, Any] = {"description": dataset.meaning}
    if dataset.columns:
        description["column_units"] = json.dumps({column.name: column.unit for column in dataset.columns})
        description["column_descriptions"] = json.dumps({column.name: column.meaning for column in dataset.columns})
    elif dataset.unit:
        description["unit"] = dataset.unit
    return description | _IMAGE_ATTRIBUTES if dataset.is_image else description


@contextlib.contextmanager
def writing_hdf5(
    path: Path, stamp: Mapping[str, str] | None = None, runner: Runner | None = None, label: str = "Writing"
) -> Iterator[Hdf5Writer]:
    """Write a file with the format version and `stamp` as attributes. It appears under `path` only when whole.

    The `runner`'s tasks copy the packs, under that `label`.
    """
    with replacing(path) as partial:
        with _system_errors(path), _create(partial) as file:
            set_attributes(file, {**version_stamp(), **(stamp or {})})
            writer = Hdf5Writer(file)
            yield writer
            writer.finish()
        add_packed(partial, list(writer.packed.values()), runner or Runner(), label)


def _create(path: Path) -> h5py.File:
    access = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
    access.set_libver_bounds(h5py.h5f.LIBVER_EARLIEST, h5py.h5f.LIBVER_LATEST)
    access.set_file_locking(False, True)  # locks fail on NFS and Lustre, and nobody else knows the partial file
    # No data may wait in a buffer: if the disk is full when a dataset is closed, HDF5 crashes the process.
    access.set_sieve_buf_size(0)
    access.set_cache(0, 0, 0, 1.0)
    creation = h5py.h5p.create(h5py.h5p.FILE_CREATE)
    creation.set_obj_track_times(False)
    return h5py.File(h5py.h5f.create(os.fsencode(path), h5py.h5f.ACC_TRUNC, fcpl=creation, fapl=access))


@contextlib.contextmanager
def _system_errors(path: Path) -> Iterator[None]:
    """h5py reports a full disk as any of several types, with the cause only in the text. Make that an `OSError`."""
    try:
        yield
    except (OSError, RuntimeError, ValueError, KeyError) as error:
        cause: BaseException | None = error
        while cause is not None:  # closing the file may have failed as well, for a lesser reason
            if match := _SYSTEM_ERROR.search(str(cause)):
                raise OSError(int(match[1]), os.strerror(int(match[1])), str(path)) from error
            cause = cause.__context__
        raise


def write_provenance(writer: Hdf5Writer, steps: Iterable[str], params: Params, source: Path) -> None:
    """Record the steps that made this file from `source`."""
    arguments = json.dumps({"input_file": str(source), **params.model_dump()})
    for step in steps:
        record = {
            "func_name": f"chunkworm.{step}",
            "func_arguments": arguments,
            "pkgs_versions": _versions(),
            "cmd_original": shlex.join(sys.argv),
            "format_version": FORMAT_VERSION,
        }
        writer.write_text(f"{PROVENANCE}/{step}", json.dumps(record))


@functools.cache
def _versions() -> dict[str, str]:
    versions = dict.fromkeys(_TIERPSY_PACKAGES, "") | {"chunkworm": __version__, "python": platform.python_version()}
    for library in _LIBRARIES:
        try:
            versions[library] = metadata.version(library)
        except metadata.PackageNotFoundError:  # conda installs some under other names
            versions[library] = "unknown"
    return versions
