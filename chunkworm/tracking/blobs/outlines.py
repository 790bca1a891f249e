"""Outlines of the 8-connected objects in a binary crop.

An outline is traced along the cracks between an object's pixels and the outside, clockwise on screen. A crack is
4 × the flat index of the pixel inside + the side (UP, RIGHT, DOWN or LEFT) on which the outside lies.
"""

import numpy as np

from chunkworm.core.geometry import hull_along
from chunkworm.core.kernels import kernel, lean_kernel

UP, RIGHT, DOWN, LEFT = range(4)
STEP_X = (0, 1, 0, -1)
STEP_Y = (-1, 0, 1, 0)
_PIXEL_BITS = np.uint64(0x0101_0101_0101_0101)  # of eight pixels in a word
_INSIDE = 2


@kernel
def take_object(binary: np.ndarray, start: int) -> np.ndarray:
    """The cracks of the first object from flat index `start`, or none. Erases the object and all inside it.

    `binary` must come from `blank_canvas` or have its shape, and have an empty margin.
    """
    flat = binary.reshape(binary.size)
    words = flat.view(np.uint64)
    word = start // 8
    while word < len(words) and words[word] == 0:
        word += 1
    if word == len(words):
        return np.empty(0, np.int64)
    pixel = word * 8
    while flat[pixel] == 0:
        pixel += 1
    cracks = np.empty(512, np.int64)
    count = _trace(flat, binary.shape[1], pixel, cracks)
    if count > len(cracks):
        cracks = np.empty(count, np.int64)
        _trace(flat, binary.shape[1], pixel, cracks)
    fill_outline(binary, cracks[:count], False)
    return cracks[:count]


@lean_kernel
def _trace(flat: np.ndarray, width: int, start: int, cracks: np.ndarray) -> int:
    """Fill `cracks` as far as it goes, and return how many there are."""
    pixel, side, count = start, UP, 0
    outward, forward = -width, 1
    while count == 0 or pixel != start or side != UP:
        if count < len(cracks):
            cracks[count] = 4 * pixel + side
        count += 1
        if flat[pixel + forward + outward]:
            pixel, side = pixel + forward + outward, (side - 1) & 3
            outward, forward = -forward, outward
        elif flat[pixel + forward]:
            pixel += forward
        else:
            side = (side + 1) & 3
            outward, forward = forward, -outward
    return count


@lean_kernel
def fill_outline(binary: np.ndarray, cracks: np.ndarray, value: bool) -> None:
    """Set or clear all pixels that the cracks enclose.

    Going down a column, each level crack leads in or out. A spare bit carries that, for eight columns at a time.
    """
    width, flat = binary.shape[1], binary.reshape(binary.size)
    last_pixel = 0
    for crack in cracks:
        pixel = (crack >> 2) + width * (crack & 3 == DOWN)
        flat[np.uint64(pixel)] ^= _INSIDE * (1 - (crack & 1))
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
    count, previous = 0, -1
    y = (cracks[0] >> 2) // width
    for crack in cracks:
        pixel = crack >> 2
        x = pixel - y * width
        step = (x >= width) - (x < 0)  # neighbours differ by a row at most, which spares a division
        y += step
        count, previous = count + (pixel != previous), pixel
        polygon[np.uint64(count - 1), 0], polygon[np.uint64(count - 1), 1] = x - step * width, y
    return polygon[: count - 1 if count > 1 and previous == cracks[0] >> 2 else count]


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
