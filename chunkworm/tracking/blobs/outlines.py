"""Outlines of the 8-connected objects in a binary crop.

An outline is traced along the cracks between an object's pixels and the outside, clockwise on screen. A crack is
4 × the flat index of the pixel inside + the side (UP, RIGHT, DOWN or LEFT) on which the outside lies.
"""

import numpy as np

from chunkworm.core.geometry import hull_along
from chunkworm.core.kernels import inline_kernel, kernel, lean_kernel

UP, RIGHT, DOWN, LEFT = range(4)
STEP_X = (0, 1, 0, -1)
STEP_Y = (-1, 0, 1, 0)
_PIXEL_BITS = np.uint64(0x0101_0101_0101_0101)  # of eight pixels in a word
_INSIDE = 2


@kernel
def trace_object(binary: np.ndarray, start: int) -> np.ndarray:
    """The cracks of the first object from flat index `start`, or none.

    `binary` must come from `blank_canvas` or have its shape, and have an empty margin.
    """
    cracks = np.empty(512, np.int64)
    count = _trace(binary, start, cracks)
    if count > len(cracks):
        cracks = np.empty(count, np.int64)
        _trace(binary, start, cracks)
    return cracks[:count]


@kernel
def next_object(binary: np.ndarray, cracks: np.ndarray) -> np.ndarray:
    """Erase the first object and all inside it, and trace the next. If it `is_alone`, it stays."""
    if is_alone(binary, cracks):
        return cracks[:0]
    fill_outline(binary, cracks, False)
    return trace_object(binary, cracks[0] >> 2)


@lean_kernel
def is_alone(binary: np.ndarray, cracks: np.ndarray) -> bool:
    """Whether the first object has no hole and is the only one: then its outline has all the crop's upper cracks."""
    words = binary.reshape(binary.size).view(np.uint64)[((cracks[0] >> 2) - binary.shape[1]) // 8 :]
    below, unseen = words[binary.shape[1] // 8 :], np.uint64(0)
    for i in range(len(below)):
        unseen += ((below[i] & ~words[i]) * _PIXEL_BITS) >> np.uint64(56)  # the product's top byte sums all eight
    for i in range(len(cracks)):
        unseen -= np.uint64(cracks[i] & 3 == UP)
    return bool(unseen == 0)


@lean_kernel
def _trace(binary: np.ndarray, start: int, cracks: np.ndarray) -> int:
    """Fill `cracks` as far as it goes, and return how many there are."""
    flat = binary.reshape(binary.size)
    first = _first_pixel(flat, start)
    pixel, side, count = first, UP, 0
    outward, forward = -binary.shape[1], 1
    while first < len(flat) and (count == 0 or pixel != first or side != UP):
        if count < len(cracks):
            cracks[np.uint64(count)] = 4 * pixel + side
        count += 1
        if flat[np.uint64(pixel + forward + outward)]:
            pixel, side = pixel + forward + outward, (side - 1) & 3
            outward, forward = -forward, outward
        elif flat[np.uint64(pixel + forward)]:
            pixel += forward
        else:
            side = (side + 1) & 3
            outward, forward = forward, -outward
    return count


@inline_kernel
def _first_pixel(flat: np.ndarray, start: int) -> int:
    """The first that is set, from the word of `start` on, or else the length."""
    words = flat.view(np.uint64)[start // 8 :]
    for word in range(len(words)):
        if words[word]:
            pixel = 8 * (start // 8 + word)
            while not flat[pixel]:
                pixel += 1
            return pixel
    return len(flat)


@lean_kernel
def fill_outline(binary: np.ndarray, cracks: np.ndarray, value: bool) -> None:
    """Set or clear all pixels that the cracks enclose.

    Going down a column, each level crack leads in or out. A spare bit carries that, for eight columns at a time.
    """
    width, flat = binary.shape[1], binary.reshape(binary.size)
    last_pixel = 0
    for i in range(len(cracks)):
        pixel = (cracks[i] >> 2) + width * (cracks[i] & 3 == DOWN)
        flat[np.uint64(pixel)] ^= _INSIDE * (1 - (cracks[i] & 1))
        last_pixel = max(last_pixel, pixel)
    words = flat.view(np.uint64)[(cracks[0] >> 2) // 8 : last_pixel // 8 + 1]
    below = words[width // 8 :]
    for i in range(len(below)):
        below[i] ^= words[i] & ~_PIXEL_BITS
    for i in range(len(words)):
        inside = words[i] >> np.uint64(1)
        words[i] = (words[i] | inside if value else words[i] & ~inside) & _PIXEL_BITS


@kernel
def border_pixels(cracks: np.ndarray, width: int) -> np.ndarray:
    """The polygon through the centres of the border pixels, as x, y in the crop."""
    polygon = np.empty((len(cracks), 2))
    count, previous, per_width = 0, -1, 1 / width
    for i in range(len(cracks)):
        pixel = cracks[i] >> 2
        count, previous = count + (pixel != previous), pixel
        polygon[np.uint64(count - 1), 0], polygon[np.uint64(count - 1), 1] = place_of(pixel, width, per_width)
    return polygon[: count - 1 if count > 1 and previous == cracks[0] >> 2 else count]


@inline_kernel
def place_of(pixel: int, width: int, per_width: float) -> tuple[int, int]:
    """The x and y of a flat index, without a division."""
    y = int((pixel + 0.5) * per_width)
    return pixel - y * width, y


@lean_kernel
def bounds(polygon: np.ndarray) -> tuple[float, float, float, float]:
    """The least x and y, and the greatest."""
    left = right = polygon[0, 0]
    top = bottom = polygon[0, 1]
    for i in range(len(polygon)):
        left, right = min(left, polygon[i, 0]), max(right, polygon[i, 0])
        top, bottom = min(top, polygon[i, 1]), max(bottom, polygon[i, 1])
    return left, top, right, bottom


@kernel
def pixel_hull(polygon: np.ndarray) -> np.ndarray:
    """The convex hull of border pixels. Only a row's outermost two can be corners, and only if they jut out."""
    _, top, _, bottom = bounds(polygon)
    rows = int(bottom - top + 1)
    lefts, rights = np.full(rows + 2, np.inf), np.full(rows + 2, -np.inf)
    for i in range(len(polygon)):
        x, slot = polygon[i, 0], np.uint64(polygon[i, 1] - top + 1)
        lefts[slot], rights[slot] = min(lefts[slot], x), max(rights[slot], x)
    path, count = np.empty((2 * rows + 1, 2)), 1
    path[0, 0], path[0, 1] = lefts[1], top
    for row in range(1, rows + 1):
        path[count, 0], path[count, 1] = rights[row], top + row - 1
        count += 2 * rights[row] > rights[row - 1] + rights[row + 1]
    lowest = count - 1
    for row in range(rows, 0, -1):
        path[count, 0], path[count, 1] = lefts[row], top + row - 1
        count += 2 * lefts[row] < lefts[row - 1] + lefts[row + 1]
    return hull_along(path[:count], lowest)
