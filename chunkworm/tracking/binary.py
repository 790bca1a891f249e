"""Thresholding and closing of small crops.

A crop has an empty margin and is treated as one flat array, in which a neighbour is a fixed offset away. Each
operation is then a few long loops that the compiler vectorises.
"""

import functools
import math

import cv2
import numpy as np

from chunkworm.kernels import inline_kernel, kernel, lean_kernel
from chunkworm.masking.copying import copy_bytes

_VECTOR_STRIDE = 256  # what a vectorised loop leaves over goes byte by byte, so the last stride is done twice instead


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
def close(binary: np.ndarray, offsets: np.ndarray, iterations: int) -> np.ndarray:
    """Morphological closing. The empty margin must be wider than the element's reach times `iterations`."""
    closed, spare = np.empty(binary.shape, np.uint8), np.empty(binary.shape, np.uint8)
    for step in range(2 * iterations):
        _spread(closed if step else binary, offsets, step < iterations, spare)
        closed, spare = spare, closed
    return closed


@lean_kernel
def _spread(binary: np.ndarray, offsets: np.ndarray, is_dilation: bool, result: np.ndarray) -> None:
    """Dilate, or erode by the mirrored element, so that an element of even size does not shift the object.

    Each pass takes four offsets. The element's reach at either end of the crop is margin, and stays empty.
    """
    size, reach = binary.size, 0
    source, target = binary.reshape(size), result.reshape(size)
    for k in range(len(offsets)):
        reach = min(size // 2, max(reach, abs(_shift(offsets, k, binary.shape[1], True))))
    for i in range(reach):
        target[i] = target[size - 1 - i] = 0
    count = size - 2 * reach
    for start, stop in ((0, count - count % _VECTOR_STRIDE), (max(0, count - _VECTOR_STRIDE), count)):
        inner, first = target[reach + start : reach + stop], reach + start
        copy_bytes(source, first, inner, 0, len(inner))
        for k in range(0, len(offsets), 4):
            a = source[first + _shift(offsets, k, binary.shape[1], is_dilation) :]
            b = source[first + _shift(offsets, k + 1, binary.shape[1], is_dilation) :]
            c = source[first + _shift(offsets, k + 2, binary.shape[1], is_dilation) :]
            d = source[first + _shift(offsets, k + 3, binary.shape[1], is_dilation) :]
            for i in range(len(inner)):
                inner[i] = inner[i] | a[i] | b[i] | c[i] | d[i] if is_dilation else inner[i] & a[i] & b[i] & c[i] & d[i]


@inline_kernel
def _shift(offsets: np.ndarray, k: int, width: int, is_dilation: bool) -> int:
    """Offset k in a flat crop, or none beyond the last."""
    return (offsets[k, 0] * width + offsets[k, 1]) * (1 if is_dilation else -1) if k < len(offsets) else 0
