"""Masked frames without their zeros. After masking, every step works on these and not on whole frames."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from chunkworm.core.kernels import lean_kernel, lean_options

Y, LEFT, RIGHT, OFFSET = range(4)
FIRST_RUN, END_RUN, FIRST_PIXEL = range(3)


class Patches(NamedTuple):
    """The kept pixels of consecutive frames, as horizontal runs that the frames of a group share."""

    runs: np.ndarray
    """int32 (runs, 4): Y, LEFT, RIGHT (exclusive), and the OFFSET of its pixels within a frame's. In raster order."""
    frames: np.ndarray
    """int64 (frames, 3): FIRST_RUN, END_RUN and FIRST_PIXEL."""
    pixels: np.ndarray
    """uint8, flat."""

    def of_frame(self, frame: int) -> tuple[np.ndarray, np.ndarray]:
        """One frame's runs, and the pixels that their offsets refer to."""
        first_run, end_run, first_pixel = self.frames[frame]
        return self.runs[first_run:end_run], self.pixels[first_pixel:]


def cut_patches(frames: np.ndarray, mask: np.ndarray, *, floor: int = 1) -> Patches:
    """Keep the pixels of frames (n, height, width) where `mask` is not 0, raised to `floor`: 0 means masked."""
    return cut_runs(frames, runs_of(mask), floor=floor)


def cut_runs(frames: np.ndarray, runs: np.ndarray, *, floor: int) -> Patches:
    """Likewise for a mask that is given as runs."""
    per_frame = int((runs[:, RIGHT] - runs[:, LEFT]).sum())
    index = np.zeros((len(frames), 3), np.int64)
    index[:, END_RUN], index[:, FIRST_PIXEL] = len(runs), np.arange(len(frames)) * per_frame
    pixels = np.empty((len(frames), per_frame), np.uint8)
    _gather(np.ascontiguousarray(frames), runs, np.uint8(floor), pixels)
    return Patches(runs, index, pixels.reshape(-1))


def pieces_to_join(groups: Sequence[Patches]) -> dict[str, list[np.ndarray]]:
    """For each field, the arrays that make one `Patches` of consecutive groups when they are laid end to end."""
    indexes, runs, pixels = [], 0, 0
    for group in groups:
        indexes.append(group.frames + np.array([runs, runs, pixels]))
        runs, pixels = runs + len(group.runs), pixels + len(group.pixels)
    return {"runs": [group.runs for group in groups], "frames": indexes, "pixels": [group.pixels for group in groups]}


@lean_kernel
def paste(runs: np.ndarray, pixels: np.ndarray, left: int, top: int, canvas: np.ndarray, margin: int) -> None:
    """Draw a frame's runs on a canvas whose corner lies at (left, top), leaving `margin` pixels untouched all round."""
    height, width = canvas.shape
    for run in range(first_run_from(runs, top + margin), len(runs)):
        y = runs[run, Y] - top
        if y >= height - margin:
            break
        start, stop = max(runs[run, LEFT], left + margin), min(runs[run, RIGHT], left + width - margin)
        if start < stop:
            first_pixel = runs[run, OFFSET] + start - runs[run, LEFT]
            copy_bytes(pixels, first_pixel, canvas, y * width + start - left, stop - start)


@lean_kernel
def first_run_from(runs: np.ndarray, y: int) -> int:
    """The first run in row `y` or below."""
    low, high = 0, len(runs)
    while low < high:
        middle = (low + high) // 2
        if runs[middle, Y] < y:
            low = middle + 1
        else:
            high = middle
    return low


def runs_of(mask: np.ndarray) -> np.ndarray:
    runs = np.empty((1 << 13, 4), np.int32)
    count = list_runs(mask, runs)
    if count > len(runs):
        runs = np.empty((count, 4), np.int32)
        list_runs(mask, runs)
    return runs[:count]


@lean_kernel
def list_runs(mask: np.ndarray, runs: np.ndarray) -> int:
    """Fill `runs` as far as it goes, and return how many there are."""
    count, offset = 0, 0
    for y in range(len(mask)):
        row = mask[y]
        x = _next_kept(row, 0)
        while x < len(row):
            start = x
            while x < len(row) and row[x]:
                x += 1
            if count < len(runs):
                runs[count, Y], runs[count, LEFT], runs[count, RIGHT], runs[count, OFFSET] = y, start, x, offset
            count, offset = count + 1, offset + x - start
            x = _next_kept(row, x)
    return count


@lean_kernel
def _next_kept(row: np.ndarray, start: int) -> int:
    """The first non-zero pixel from `start`, or the row's length. Empty stretches are passed in vector strides."""
    x = np.uint64(start)
    while x + np.uint64(32) <= len(row):
        any_kept = np.uint8(0)
        for i in range(32):
            any_kept = np.uint8(any_kept | row[x + np.uint64(i)])
        if any_kept:
            break
        x += np.uint64(32)
    while x < len(row) and not row[x]:
        x += np.uint64(1)
    return np.int64(x)  # type: ignore[return-value]


@lean_kernel
def _gather(frames: np.ndarray, runs: np.ndarray, floor: np.uint8, pixels: np.ndarray) -> int:
    """The frames have left the cache, so each one's runs are first touched all at once, and not awaited one by one.

    The result serves only to keep the compiler from dropping that loop.
    """
    touched, width = 0, frames.shape[2]
    for frame in range(len(frames)):
        image, kept = frames[frame], pixels[frame]
        for run in range(len(runs)):
            touched += image[runs[run, Y], runs[run, LEFT]] + image[runs[run, Y], runs[run, RIGHT] - 1]
        for run in range(len(runs)):
            start, count = runs[run, Y] * width + runs[run, LEFT], runs[run, RIGHT] - runs[run, LEFT]
            copy_bytes(image, start, kept, runs[run, OFFSET], count)
        for i in range(len(kept)):
            kept[i] = max(kept[i], floor)
    return touched


def copy_bytes(source: np.ndarray, start: int, target: np.ndarray, place: int, count: int) -> None:
    """Copy between contiguous uint8 arrays, at flat indexes that nothing checks.

    In a kernel this is the C library's `memcpy`. A loop is vectorised for long runs, and crawls through short ones.
    """
    target.reshape(-1)[place : place + count] = source.reshape(-1)[start : start + count]


@overload(copy_bytes, jit_options={"forceinline": True, **lean_options(copy_bytes)}, strict=False)
def _compiled_copy(source: Any, start: Any, target: Any, place: Any, count: Any) -> Callable[..., None] | None:
    if any(array.layout != "C" or array.dtype != types.uint8 for array in (source, target)):
        return None
    return lambda source, start, target, place, count: _memcpy(source, start, target, place, count)  # type: ignore[call-arg]


@intrinsic
def _memcpy(_: Any, source: Any, start: Any, target: Any, place: Any, count: Any) -> tuple[Any, Callable[..., None]]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        origin, destination = (
            builder.gep(context.make_array(signature.args[i])(context, builder, values[i]).data, [values[i + 1]])
            for i in (0, 2)
        )
        cgutils.raw_memcpy(builder, destination, origin, values[4], 1)

    return types.void(source, types.intp, target, types.intp, types.intp), generate
