"""Recordings that are arrays of (frames, height, width), perhaps with a last axis of RGB: stored, in memory or lazy."""

import contextlib
import hashlib
import sys
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np

from chunkworm.core.errors import ChunkwormError
from chunkworm.engine.fingerprints import digest
from chunkworm.formats.hdf5_reader import open_hdf5
from chunkworm.video.base import PictureRange, Video, check_size, damaged_frame
from chunkworm.video.dask_arrays import CHUNK_BYTES, compute_here, origin_of
from chunkworm.video.grey import Scale, image_to_grey, is_deep, is_picture, spread_sample
from chunkworm.video.reader import identity
from chunkworm.video.timestamps import select_clock

_LARGEST_READ_BYTES = 256 * 2**20
_MOST_CHANNELS = 4


@dataclass(frozen=True)
class StoredArray:
    """A zarr folder, a `.npy` file or a dataset of an HDF5 file. It pickles as its path."""

    path: Path
    node: str = ""

    @contextlib.contextmanager
    def opened(self) -> Iterator[Any]:
        if self.node:
            with open_hdf5(self.path) as file:
                yield file[self.node]
        else:
            yield _open_zarr(self.path) if self.path.is_dir() else _open_npy(self.path)


@dataclass(frozen=True, eq=False)
class ArrayRange(PictureRange):
    path: Path
    images: StoredArray | np.ndarray | da.Array
    """A whole stored array, or else only these frames."""
    scale: Scale

    def pictures(self) -> Generator[np.ndarray, None, None]:
        for images in self._batches():
            yield from images.astype(images.dtype.newbyteorder("="), copy=False)

    def to_grey(self, picture: np.ndarray, out: np.ndarray) -> None:
        image_to_grey(picture, self.scale, out)

    def _batches(self) -> Iterator[np.ndarray]:
        if isinstance(self.images, np.ndarray):
            yield self.images
        elif isinstance(self.images, da.Array):
            yield compute_here(self.images)
        else:
            with self.images.opened() as array:
                step = max(1, min(_stored_together(array), _LARGEST_READ_BYTES * array.shape[0] // array.nbytes))
                for first in range(self.start // step * step, self.stop, step):
                    try:
                        yield np.asarray(array[max(first, self.start) : min(first + step, self.stop)])
                    except Exception:  # each codec has errors of its own
                        raise damaged_frame(self.path, first) from None


class StoredVideo(Video):
    """Tasks read it from its file."""

    def __init__(self, path: Path, stored: StoredArray | None = None) -> None:
        self._stored = stored or StoredArray(path.absolute())
        self.path, self.name = path, path.absolute().stem
        with self._stored.opened() as array:
            self.frame_count, self.frame_shape = _checked_size(path, array)
            self.seek_points = np.arange(0, self.frame_count, _stored_together(array))
            if _is_zarr(array) and (absent := array.nchunks - array.nchunks_initialized):
                self.warnings = (
                    f"{absent} of the {array.nchunks} chunks of {path.name} are not stored and read as blank.",
                )
            needs_scale = is_deep(array.dtype)
        if needs_scale:
            self.fit_scales(next(self.frames(n, n + 1).pictures()) for n in spread_sample(self.frame_count))

    def frames(self, start: int, stop: int) -> ArrayRange:
        return ArrayRange(start, stop, self.frame_shape, self.path, self._stored, self.scale)


class ArrayVideo(Video):
    """A NumPy or Dask array. One that was made from `open_video` frame for frame keeps that recording's times."""

    def __init__(self, path: Path, array: np.ndarray | da.Array) -> None:
        self.path, self.name = path, path.name
        self.frame_count, self.frame_shape = _checked_size(path, array)
        self.block_frames = max(1, CHUNK_BYTES * self.frame_count // int(array.nbytes))
        self.seek_points = np.arange(self.frame_count)
        if isinstance(array, da.Array):
            if origin := origin_of(array):
                self.clock = select_clock(*origin)
                self.is_rate_nominal = origin[0].is_rate_nominal
            self.seek_points = np.cumsum([0, *array.chunks[0][:-1]])
            array = array.map_blocks(_CheckedBlock(path), dtype=array.dtype, meta=array._meta, token="frames")
        self._array = array

    def sample(self) -> str:
        """Read a few frames, which set the scale of deep pixels, and return the array's identity."""
        array, numbers = self._array, spread_sample(self.frame_count)
        images = compute_here(array[numbers]) if isinstance(array, da.Array) else array[numbers]
        if is_deep(array.dtype):
            self.fit_scales(images)
        # A Dask array's name stands for its steps, but not for the code that they import, which the sample shows.
        return digest(array.name, _hash(images)) if isinstance(array, da.Array) else _hash(array)

    def frames(self, start: int, stop: int) -> ArrayRange:
        return ArrayRange(start, stop, self.frame_shape, self.path, self._array[start:stop], self.scale)

    def blocks(self, bounds: Sequence[int]) -> da.Array:
        """A Dask array's own steps become part of the graph, so that what its chunks share is computed once."""
        if isinstance(self._array, np.ndarray):
            return super().blocks(bounds)
        whole_frames = self._array.rechunk((tuple(np.diff(bounds).tolist()), *self._array.shape[1:]))
        return da.blockwise(
            _as_range,
            "fyx",
            *(whole_frames, "fyxc"[: whole_frames.ndim]),
            *(da.from_array(np.asarray(bounds[:-1]), 1), "f"),
            path=self.path,
            scale=self.scale,
            align_arrays=False,
            adjust_chunks={"f": whole_frames.chunks[0]},
            concatenate=True,
            meta=np.empty((0, 0, 0), np.uint8),
        )


def open_array(array: Any, path: Path) -> tuple[Video, str]:
    """An array that a user gave as a recording, and its identity. `path` stands for it in messages."""
    if _is_zarr(array):
        from zarr.storage import LocalStore, MemoryStore

        if isinstance(array.store, LocalStore):
            stored = StoredArray(Path(array.store.root, array.path).absolute())
            return StoredVideo(path, stored), identity(stored.path)
        array = array[...] if isinstance(array.store, MemoryStore) else da.from_zarr(array)
    if not isinstance(array, np.ndarray | da.Array):
        raise ChunkwormError(
            f"{path} is a {type(array).__name__}, not a path or a NumPy, Dask or zarr array. Convert it with "
            "numpy.asarray, or with dask.array.from_array if it is large."
        )
    video = ArrayVideo(path, array)
    return video, video.sample()


def _checked_size(path: Path, array: Any) -> tuple[int, tuple[int, int]]:
    shape = array.shape
    if np.isnan(shape).any():
        raise ChunkwormError(f"{path} has chunks of unknown size. Call its compute_chunk_sizes() first.")
    if 0 in shape:
        raise ChunkwormError(f"{path} is empty, with the shape {shape}. Give at least one frame.")
    is_one_picture = len(shape) == 2 or (len(shape) == 3 and shape[2] <= _MOST_CHANNELS)
    if is_one_picture or not is_picture(shape[1:], array.dtype):
        raise ChunkwormError(
            f"{path} is {array.dtype} {shape}. Give real numbers as (frames, height, width), with perhaps a last axis "
            f"of RGB.{' For a single picture, add the first axis: picture[None].' if is_one_picture else ''}"
        )
    check_size(path, shape[1:3], shape[0])
    return shape[0], shape[1:3]


@dataclass(frozen=True)
class _CheckedBlock:
    """Dask takes on trust what `map_blocks` is told of a function's results."""

    path: Path

    def __call__(self, block: Any, block_info: Any) -> np.ndarray:
        block, shape, dtype = np.asarray(block), block_info[None]["chunk-shape"], block_info[None]["dtype"]
        if block.shape != shape or block.dtype != dtype:
            raise ChunkwormError(
                f"A chunk of {self.path} is {block.dtype} {block.shape}, where the array says {dtype} {shape}. "
                "Tell map_blocks the dtype= and chunks= that its function really gives."
            )
        return block


def _as_range(images: np.ndarray, start: np.ndarray, path: Path, scale: Scale) -> ArrayRange:
    return ArrayRange(int(start[0]), int(start[0]) + len(images), images.shape[1:3], path, images, scale)


def _hash(images: np.ndarray) -> str:
    content = hashlib.sha256()
    for image in images:
        content.update(np.ascontiguousarray(image).data)
    return digest(images.shape, str(images.dtype), content.hexdigest())


def _stored_together(array: Any) -> int:
    return (getattr(array, "chunks", None) or (1,))[0]


def _open_npy(path: Path) -> np.ndarray:
    try:
        return np.load(path, mmap_mode="r")
    except (OSError, ValueError, EOFError) as error:
        raise ChunkwormError(
            f"{path} cannot be read as a NumPy array ({error}). Save it again with numpy.save."
        ) from None


def _is_zarr(array: Any) -> bool:
    """Without importing it, which would slow every run's start."""
    return isinstance(array, getattr(sys.modules.get("zarr"), "Array", ()))


def _open_zarr(path: Path) -> Any:
    import zarr

    try:
        node = zarr.open(zarr.storage.LocalStore(path, read_only=True), mode="r")
    except (OSError, ValueError, TypeError, KeyError) as error:
        raise ChunkwormError(f"{path} cannot be read as zarr ({error}). Copy it again from its source.") from None
    if not isinstance(node, zarr.Array):
        raise ChunkwormError(f"{path} is a zarr group. Give the folder of the array of frames inside it.")
    return node
