"""Outlines of the 8-connected objects in a binary crop.

An outline is traced along the cracks between an object's pixels and the outside, clockwise on screen. A crack is
4 × the flat index of the pixel inside + the side (UP, RIGHT, DOWN or LEFT) on which the outside lies.
"""

import numpy as np

from chunkworm.geometry import convex_hull
from chunkworm.kernels import kernel

UP, RIGHT, DOWN, LEFT = range(4)
STEP_X = (0, 1, 0, -1)
STEP_Y = (-1, 0, 1, 0)
_SPAN_END = 2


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
    fill_outline(flat, cracks[:count], np.uint8(0))
    return cracks[:count]


@kernel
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


@kernel
def fill_outline(flat: np.ndarray, cracks: np.ndarray, value: np.uint8) -> None:
    """Set all pixels that the cracks enclose to 0 or 1."""
    for crack in cracks:
        if crack & 3 == RIGHT:
            flat[crack >> 2] = _SPAN_END
    for crack in cracks:
        if crack & 3 == LEFT:
            pixel = crack >> 2
            while flat[pixel] != _SPAN_END:
                flat[pixel] = value
                pixel += 1
            flat[pixel] = value


@kernel
def border_pixels(cracks: np.ndarray, width: int) -> np.ndarray:
    """The polygon through the centres of the border pixels, as x, y in the crop."""
    polygon = np.empty((len(cracks), 2))
    count, previous = 0, -1
    y = (cracks[0] >> 2) // width
    for crack in cracks:
        pixel = crack >> 2
        if pixel != previous:
            x = pixel - y * width
            step = (x >= width) - (x < 0)  # neighbours differ by a row at most, which spares a division
            y += step
            polygon[count, 0], polygon[count, 1] = x - step * width, y
            count, previous = count + 1, pixel
    return polygon[: count - 1 if count > 1 and previous == cracks[0] >> 2 else count]


@kernel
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
    """The convex hull of border pixels. Only each row's outermost two can be corners, and they come sorted."""
    _, top, _, bottom = bounds(polygon)
    outermost = np.empty((2 * int(bottom - top + 1), 2))
    for i in range(len(outermost)):
        outermost[i, 0], outermost[i, 1] = -np.inf if i & 1 else np.inf, top + i // 2
    for i in range(len(polygon)):
        row = 2 * int(polygon[i, 1] - top)
        outermost[row, 0] = min(outermost[row, 0], polygon[i, 0])
        outermost[row + 1, 0] = max(outermost[row + 1, 0], polygon[i, 0])
    return convex_hull(outermost)
