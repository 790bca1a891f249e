"""Thresholding and closing of small crops.

A crop has an empty margin and is treated as one flat array, in which a neighbour is a fixed offset away. Each
operation is then a few long loops that the compiler vectorises.
"""

import functools
import math

import cv2
import numpy as np

from chunkworm.core.kernels import inline_kernel, kernel, lean_kernel
from chunkworm.tracking.masking.patches import copy_bytes

_VECTOR_STRIDE = 256  # what a vectorised loop leaves over goes byte by byte


@functools.cache
def ellipse_offsets(size: int) -> np.ndarray:
    """The (dy, dx) of OpenCV's size × size ellipse about its anchor, but for the anchor itself."""
    size = max(1, size)
    offsets = np.argwhere(cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (size, size))) - size // 2
    return np.ascontiguousarray(offsets[offsets.any(axis=1)])


@kernel
def blank_canvas(height: int, width: int) -> np.ndarray:
    """Zeros of at least this size, with rows of whole 8-byte words."""
    return np.zeros((height, (width + 7) // 8 * 8), np.uint8)


@lean_kernel
def worm_levels(threshold: float, is_light_background: bool, is_inclusive: bool) -> tuple[int, int]:
    """The lowest and highest grey level of a worm. On dark, `is_inclusive` counts the threshold itself."""
    if is_light_background:
        return 1, math.ceil(threshold) - 1
    return max(1, math.ceil(threshold) if is_inclusive else math.floor(threshold) + 1), 255


@kernel
def median_within(grey: np.ndarray, low: int, high: int) -> np.ndarray:
    """1 where the 3 × 3 median lies from `low` to `high`, that is, where five of the nine pixels do."""
    height, width = grey.shape
    result = np.zeros((height, width), np.uint8)
    if low > high:
        return result
    size = height * width
    pixels, within, triples = grey.reshape(size), np.empty(size, np.uint8), np.empty(size, np.uint8)
    floor, ceiling = np.uint8(low), np.uint8(min(high, 255))
    for i in range(size):
        within[i] = (pixels[i] >= floor) & (pixels[i] <= ceiling)
    middle, right = within[1:], within[2:]
    for i in range(size - 2):
        triples[i] = within[i] + middle[i] + right[i]
    level, below, centre = triples[width:], triples[2 * width :], result.reshape(size)[width + 1 :]
    for i in range(size - 2 * width - 2):
        centre[i] = np.uint8(triples[i] + level[i] + below[i]) >= 5
    return result


@kernel
def equal_to(grey: np.ndarray, level: int) -> np.ndarray:
    result = np.empty(grey.shape, np.uint8)
    for y in range(grey.shape[0]):
        for x in range(grey.shape[1]):
            result[y, x] = grey[y, x] == level
    return result


@kernel
def close(binary: np.ndarray, offsets: np.ndarray, iterations: int) -> np.ndarray:
    """Morphological closing. The empty margin must be wider than the element's reach times `iterations`."""
    shifts = np.zeros(max(1, -(-len(offsets) // 4)) * 4, np.int64)
    reach = 0
    for k in range(len(offsets)):
        shifts[k] = offsets[k, 0] * binary.shape[1] + offsets[k, 1]
        reach = max(reach, abs(shifts[k]))
    padding, size = _whole_strides(reach), _whole_strides(binary.size)
    closed, spare = np.zeros(size + 2 * padding, np.uint8), np.zeros(size + 2 * padding, np.uint8)
    copy_bytes(binary, 0, closed, padding, binary.size)
    for step in range(2 * iterations):
        _spread(closed, padding, shifts, step < iterations, spare[padding : padding + size])
        closed, spare = spare, closed
    return closed[padding : padding + binary.size].reshape(binary.shape)


@inline_kernel
def _whole_strides(count: int) -> int:
    return -(-count // _VECTOR_STRIDE) * _VECTOR_STRIDE


@lean_kernel
def _spread(padded: np.ndarray, first: int, shifts: np.ndarray, is_dilation: bool, result: np.ndarray) -> None:
    """Dilate, or erode by the mirrored element, so that an element of even size does not shift the object."""
    own, sign = padded[first:], 1 if is_dilation else -1
    for k in range(0, len(shifts), 4):  # four at once spare three passes over the result
        a, b = padded[first + sign * shifts[k] :], padded[first + sign * shifts[k + 1] :]
        c, d = padded[first + sign * shifts[k + 2] :], padded[first + sign * shifts[k + 3] :]
        for i in range(len(result)):
            so_far = result[i] if k else own[i]
            result[i] = so_far | a[i] | b[i] | c[i] | d[i] if is_dilation else so_far & a[i] & b[i] & c[i] & d[i]
