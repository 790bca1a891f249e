"""A recording as a Dask array of pixels."""

import sys
from collections.abc import Sequence
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize

from chunkworm.video.base import Video

CHUNK_BYTES = 128 * 2**20
_CHUNK_STRETCH = 3
_META = np.empty((0, 0, 0), np.uint8)


def dense_frames(video: Video, identity: str, chunk_frames: int | None = None) -> da.Array:
    """An ordinary array of pixels. Its name follows from `identity`, so that a run on it can be resumed."""
    bounds = np.arange(0, video.frame_count, chunk_frames) if chunk_frames else _chunk_starts(video)
    return _Frames.select(video, identity, bounds, np.arange(video.frame_count))


def origin_of(array: da.Array) -> tuple[Video, np.ndarray] | None:
    """The one recording, and its frames, that went into this array and are as many as its own."""
    origins = {}
    for name, layer in array.dask.layers.items():
        if str(name).startswith("video-") and (video := layer.get(f"{name}-index")):
            numbers = np.concatenate([layer[name, block, 0, 0][2] for block in range(len(layer) - 1)])
            if len(numbers) == len(array):
                origins[video.path, numbers.tobytes()] = video, numbers
    return origins.popitem()[1] if len(origins) == 1 else None


def compute_here(array: da.Array) -> np.ndarray:
    """In this thread, which may be a task's. Only chunks that were persisted on a cluster are asked of that."""
    if not (futures := futures_in(array)):
        return array.compute(scheduler="synchronous")
    from distributed import get_worker, worker_client

    try:
        get_worker()
    except ValueError:
        return array.compute(scheduler=futures[0].client)
    with worker_client() as client:  # gives up the task's thread, which the computation may need
        return array.compute(scheduler=client)


def futures_in(array: Any) -> list[Any]:
    """The chunks behind an array that lie in a cluster's memory."""
    distributed = sys.modules.get("distributed")
    return distributed.futures_of(array) if distributed and isinstance(array, da.Array) else []


def read_frames(video: Video, numbers: Sequence[int] | np.ndarray) -> np.ndarray:
    """The frames with these numbers, uint8 (n, height, width), decoding no frame twice and seeking where it helps."""
    wanted, places = np.unique(np.asarray(numbers, np.int64), return_inverse=True)
    frames = np.empty((len(wanted), *video.frame_shape), np.uint8)
    if not len(wanted):
        return frames
    if wanted[0] < 0 or wanted[-1] >= video.frame_count:
        raise IndexError(f"frame numbers must be from 0 to {video.frame_count - 1}")
    entries = video.seek_points[np.searchsorted(video.seek_points, wanted, "right") - 1]
    breaks = np.flatnonzero(entries[1:] > wanted[:-1] + 1) + 1
    for run, out in zip(np.split(wanted, breaks), np.split(frames, breaks), strict=True):
        _read_run(video, run, out)
    return frames if np.array_equal(wanted, numbers) else frames[places]


def _read_run(video: Video, numbers: np.ndarray, out: np.ndarray) -> None:
    start, stop = int(numbers[0]), int(numbers[-1]) + 1
    filled = 0
    for number, part in enumerate(video.frames(start, stop).stream(np.empty_like(out[:1])), start):
        if number == numbers[filled]:
            out[filled] = part[0]
            filled += 1


def _chunk_starts(video: Video) -> np.ndarray:
    """Chunks start at seek points where memory allows, since any other start decodes some frames twice."""
    usual = max(1, CHUNK_BYTES // (video.frame_shape[0] * video.frame_shape[1]))
    entries, starts = np.append(video.seek_points, video.frame_count), [0]
    while (limit := starts[-1] + usual) < video.frame_count:
        place = np.searchsorted(entries, limit, "right")
        before, after = entries[place - 1 : place + 1].tolist()
        starts.append(before if before > starts[-1] else min(after, starts[-1] + _CHUNK_STRETCH * usual))
    return np.array(starts)


class _Frames(da.Array):
    """Indexing the frame axis selects what to read. Dask alone would read whole chunks and then drop frames."""

    _origin: tuple[str, Video, str, np.ndarray, np.ndarray]

    @classmethod
    def select(cls, video: Video, identity: str, chunk_starts: np.ndarray, numbers: np.ndarray) -> "_Frames":
        name = f"video-{tokenize(identity, chunk_starts, numbers)}"
        parts = np.split(numbers, np.flatnonzero(np.diff(np.searchsorted(chunk_starts, numbers, "right"))) + 1)
        graph: dict[Any, Any] = {f"{name}-index": video}
        graph |= {(name, block, 0, 0): (read_frames, f"{name}-index", part) for block, part in enumerate(parts)}
        height, width = video.frame_shape
        array = cls(graph, name, (tuple(map(len, parts)), (height,), (width,)), meta=_META)
        array._origin = (name, video, identity, chunk_starts, numbers)
        return array

    def __getitem__(self, key: Any) -> da.Array:
        frames, *within = key if isinstance(key, tuple) and key else (key,)
        name, video, identity, chunk_starts, numbers = self._origin
        is_crop = all(isinstance(item, slice) or item is Ellipsis for item in within)
        is_list = isinstance(frames, list | np.ndarray) and np.ndim(frames) == 1 and is_crop
        is_number = isinstance(frames, int | np.integer) and not isinstance(frames, bool)
        if name != self.name or not (is_list or is_number or isinstance(frames, slice)):  # assignment renames
            return super().__getitem__(key)
        selection = self.select(video, identity, chunk_starts, np.atleast_1d(numbers[frames]))
        if not (is_number or within):
            return selection
        return da.Array.__getitem__(selection, (0 if is_number else slice(None), *within))
