"""Thresholding and closing of small crops.

A crop has an empty margin and is treated as one flat array, in which a neighbour is a fixed offset away. Each
operation is then a few long loops that the compiler vectorises.
"""

import functools
import math

import cv2
import numpy as np

from chunkworm.kernels import kernel


@functools.cache
def ellipse_offsets(size: int) -> np.ndarray:
    """The (dy, dx) of OpenCV's size × size ellipse about its anchor. Sizes under 2 give the point itself."""
    size = max(1, size)
    return np.ascontiguousarray(np.argwhere(cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (size, size))) - size // 2)


@kernel
def blank_canvas(height: int, width: int) -> np.ndarray:
    """Zeros of at least this size, with rows of whole 8-byte words."""
    return np.zeros((height, (width + 7) // 8 * 8), np.uint8)


@kernel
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
def close(binary: np.ndarray, offsets: np.ndarray, iterations: int) -> np.ndarray:
    """Morphological closing. The empty margin must be wider than the element's reach times `iterations`."""
    for step in range(2 * iterations):
        binary = _spread(binary, offsets, step < iterations)
    return binary


@kernel
def _spread(binary: np.ndarray, offsets: np.ndarray, is_dilation: bool) -> np.ndarray:
    """Dilate, or erode by the mirrored element, so that an element of even size does not shift the object."""
    size, width = binary.size, binary.shape[1]
    result = np.empty(binary.shape, np.uint8)
    source, target = binary.reshape(size), result.reshape(size)
    for i in range(size):
        target[i] = source[i]
    for k in range(len(offsets)):
        shift = (offsets[k, 0] * width + offsets[k, 1]) * (1 if is_dilation else -1)
        moved, into = source[max(shift, 0) :], target[max(-shift, 0) :]
        if is_dilation:
            for i in range(size - abs(shift)):
                into[i] |= moved[i]
        else:
            for i in range(size - abs(shift)):
                into[i] &= moved[i]
    return result
