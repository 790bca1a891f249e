"""AvTheta: the major axis of the points between two anchors, in a time that does not follow their number."""

import math

import numpy as np

from chunkworm.chemotaxis.anchors import BLOCK, NO_ANCHOR
from chunkworm.chemotaxis.angles import wrap
from chunkworm.kernels import kernel

_ISOTROPIC = 1e-12  # of the total variance: what rounding leaves of no difference between the axes


def major_axes(x: np.ndarray, y: np.ndarray, earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
    """Directions in degrees, in the sense of travel. NaN without both anchors, or without a major axis."""
    xx, xy, yy = _scatter(x, y, earlier, later)
    angle = np.degrees(np.arctan2(2 * xy + 0.0, xx - yy)) / 2  # towards +X; adding 0 rids −0 of its sign
    is_backwards = np.where(xx >= yy, x[later] < x[earlier], (y[later] - y[earlier]) * angle < 0)
    return np.where(np.hypot(2 * xy, xx - yy) > _ISOTROPIC * (xx + yy), wrap(angle + 180 * is_backwards), np.nan)


@kernel
def _scatter(x: np.ndarray, y: np.ndarray, earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
    """The sums of squares and products about the mean, (3, points), from as few blocks as cover each window.

    Sums are taken about a point of the window. Differences of running totals would lose their digits on a long track.
    """
    leaves = 1
    while leaves * BLOCK < len(x):
        leaves *= 2
    blocks, scatter, sums = _block_sums(x, y, leaves), np.empty((3, len(x))), np.empty(5)
    for i in range(len(x)):
        if earlier[i] == NO_ANCHOR or later[i] == NO_ANCHOR:
            scatter[0, i] = scatter[1, i] = scatter[2, i] = math.nan
            continue
        sums[:] = 0
        j, stop = earlier[i], later[i] + 1
        while j < stop:
            if j % BLOCK or j + BLOCK > stop:
                _add_point(sums, x[j] - x[i], y[j] - y[i])
                j += 1
                continue
            block, span = leaves + j // BLOCK, BLOCK
            while block % 2 == 0 and j + 2 * span <= stop:
                block, span = block // 2, 2 * span
            _add_block(sums, blocks[block], span, x[j] - x[i], y[j] - y[i])
            j += span
        count = stop - earlier[i]
        scatter[0, i] = sums[2] - sums[0] * sums[0] / count
        scatter[1, i] = sums[3] - sums[0] * sums[1] / count
        scatter[2, i] = sums[4] - sums[1] * sums[1] / count
    return scatter


@kernel
def _block_sums(x: np.ndarray, y: np.ndarray, leaves: int) -> np.ndarray:
    """Σx, Σy, Σxx, Σxy and Σyy about the first point of each whole block, numbered as in a heap."""
    blocks = np.zeros((2 * leaves, 5))
    for j in range(len(x)):
        _add_point(blocks[leaves + j // BLOCK], x[j] - x[j - j % BLOCK], y[j] - y[j - j % BLOCK])
    half = BLOCK
    while leaves > 1:
        leaves //= 2
        for index in range(len(x) // (2 * half)):
            block, first = leaves + index, index * 2 * half
            for side in range(2):
                start = first + side * half
                _add_block(blocks[block], blocks[2 * block + side], half, x[start] - x[first], y[start] - y[first])
        half *= 2
    return blocks


@kernel
def _add_point(sums: np.ndarray, dx: float, dy: float) -> None:
    sums[0] += dx
    sums[1] += dy
    sums[2] += dx * dx
    sums[3] += dx * dy
    sums[4] += dy * dy


@kernel
def _add_block(sums: np.ndarray, block: np.ndarray, count: int, dx: float, dy: float) -> None:
    """Add sums that were taken about a point at (dx, dy)."""
    sums[0] += block[0] + count * dx
    sums[1] += block[1] + count * dy
    sums[2] += block[2] + 2 * dx * block[0] + count * dx * dx
    sums[3] += block[3] + dx * block[1] + dy * block[0] + count * dx * dy
    sums[4] += block[4] + 2 * dy * block[1] + count * dy * dy
