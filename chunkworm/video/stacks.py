"""A recording stored as a zarr array of (frames, height, width), perhaps with a last axis of RGB."""

from collections.abc import Generator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import zarr

from chunkworm.core.errors import ChunkwormError
from chunkworm.video.base import PictureRange, Video, check_size, damaged_frame
from chunkworm.video.grey import Scale, fit_scale, image_to_grey, is_deep, is_picture, spread_sample
from chunkworm.video.timestamps import unknown_times

_LARGEST_READ_BYTES = 256 * 2**20


@dataclass(frozen=True)
class ZarrRange(PictureRange):
    path: Path
    scale: Scale

    def pictures(self) -> Generator[np.ndarray, None, None]:
        array = _open_array(self.path)
        step = max(1, min(array.chunks[0], _LARGEST_READ_BYTES * array.shape[0] // array.nbytes))
        for first in range(self.start // step * step, self.stop, step):
            try:
                images = np.asarray(array[max(first, self.start) : min(first + step, self.stop)])
            except Exception:  # each codec has errors of its own
                raise damaged_frame(self.path, first) from None
            yield from images.astype(images.dtype.newbyteorder("="), copy=False)

    def to_grey(self, picture: np.ndarray, out: np.ndarray) -> None:
        image_to_grey(picture, self.scale, out)


class ZarrVideo(Video):
    def __init__(self, path: Path) -> None:
        self._absolute_path = path.absolute()
        self.path, self.name = path, self._absolute_path.stem
        array = _open_array(self._absolute_path)
        if not is_picture(array.shape[1:], array.dtype):
            raise ChunkwormError(f"{path} is {array.dtype} {array.shape}. Store it as (frames, height, width).")
        self.frame_count, self.frame_shape = array.shape[0], (array.shape[1], array.shape[2])
        check_size(path, self.frame_shape, self.frame_count)
        self.seek_points = np.arange(0, self.frame_count, array.chunks[0])
        self.timestamp_raw, self.timestamp_time = unknown_times(self.frame_count)
        self._scale = Scale()
        if is_deep(array.dtype):
            self._scale = fit_scale(next(self.frames(n, n + 1).pictures()) for n in spread_sample(self.frame_count))
        if absent := array.nchunks - array.nchunks_initialized:
            self.warnings = (
                f"{absent} of the {array.nchunks} chunks of {path.name} are not stored and read as blank.",
            )

    def frames(self, start: int, stop: int) -> ZarrRange:
        return ZarrRange(start, stop, self.frame_shape, self._absolute_path, self._scale)


def _open_array(path: Path) -> zarr.Array:
    try:
        node = zarr.open(zarr.storage.LocalStore(path, read_only=True), mode="r")
    except (OSError, ValueError, TypeError, KeyError) as error:
        raise ChunkwormError(f"{path} cannot be read as zarr ({error}). Copy it again from its source.") from None
    if not isinstance(node, zarr.Array):
        raise ChunkwormError(f"{path} is a zarr group. Give the folder of the array of frames inside it.")
    return node
