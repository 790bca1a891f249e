"""A recording as a Dask array: of lazy frame ranges for the pipeline, and of pixels for everyone else."""

import itertools
import uuid
from collections.abc import Sequence
from typing import Any

import dask.array as da
import numpy as np

from chunkworm.video.base import Video

_CHUNK_BYTES = 128 * 2**20
_META = np.empty((0, 0, 0), np.uint8)


def lazy_frames(video: Video, bounds: Sequence[int]) -> da.Array:
    """The array (frames, height, width) whose blocks are the unread `FrameRange`s between `bounds`."""
    spans = list(itertools.pairwise(int(bound) for bound in bounds))
    if not spans or (bounds[0], bounds[-1]) != (0, video.frame_count) or any(a >= b for a, b in spans):
        raise ValueError(f"bounds must rise from 0 to {video.frame_count}")
    name = f"frames-{uuid.uuid4().hex}"
    graph = {(name, block, 0, 0): video.frames(start, stop) for block, (start, stop) in enumerate(spans)}
    height, width = video.frame_shape
    return da.Array(graph, name, (tuple(stop - start for start, stop in spans), (height,), (width,)), meta=_META)


def dense_frames(video: Video, chunk_frames: int | None = None) -> da.Array:
    """An ordinary array. Dask fuses a slice of it into the read, so frames outside the slice are not kept."""
    lengths = chunk_frames or _chunk_lengths(video)
    name = f"video-{uuid.uuid4().hex}"
    return da.from_array(_Pixels(video), (lengths, -1, -1), name=name, fancy=False, meta=_META)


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


def _chunk_lengths(video: Video) -> tuple[int, ...]:
    """Chunks within the size limit that end at a seek point where they hold one."""
    longest = max(1, _CHUNK_BYTES // (video.frame_shape[0] * video.frame_shape[1]))
    bounds = [0]
    while (limit := bounds[-1] + longest) < video.frame_count:
        seek_point = int(video.seek_points[np.searchsorted(video.seek_points, limit, "right") - 1])
        bounds.append(seek_point if seek_point > bounds[-1] else limit)
    return tuple(np.diff([*bounds, video.frame_count]).tolist())


class _Pixels:
    """What `from_array` needs: a shape, a type, and indexing by integers and slices."""

    dtype = np.dtype(np.uint8)
    ndim = 3

    def __init__(self, video: Video) -> None:
        self.video = video
        self.shape = (video.frame_count, *video.frame_shape)

    def __getitem__(self, key: tuple[Any, ...]) -> np.ndarray:
        numbers = range(self.shape[0])[key[0]]
        if isinstance(numbers, int):
            pixels = read_frames(self.video, [numbers])[0, *key[1:]]
        else:
            pixels = read_frames(self.video, numbers)[:, *key[1:]]
        is_crop = pixels.base is not None and pixels.size < pixels.base.size
        return pixels.copy() if is_crop else pixels  # a view would keep the whole frames alive
