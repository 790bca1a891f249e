"""AvTheta: the major axis of the points between two anchors, in a time that does not follow their number."""

import math

import numpy as np

from chunkworm.assays.chemotaxis.anchors import BLOCK, NO_ANCHOR
from chunkworm.assays.chemotaxis.tracks import wrap
from chunkworm.core.kernels import kernel

Sums = tuple[float, float, float, float, float]
"""Σx, Σy, Σxx, Σxy and Σyy."""
_NOTHING = (0.0, 0.0, 0.0, 0.0, 0.0)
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
    blocks, scatter = _block_sums(x, y, leaves), np.empty((3, len(x)))
    for i in range(len(x)):
        if earlier[i] == NO_ANCHOR or later[i] == NO_ANCHOR:
            scatter[0, i] = scatter[1, i] = scatter[2, i] = math.nan
            continue
        sums, j, stop = _NOTHING, earlier[i], later[i] + 1
        while j < stop:
            part, span = _NOTHING, 1
            if j % BLOCK == 0 and j + BLOCK <= stop:
                block, span = leaves + j // BLOCK, BLOCK
                while block % 2 == 0 and j + 2 * span <= stop:
                    block, span = block // 2, 2 * span
                part = (blocks[block, 0], blocks[block, 1], blocks[block, 2], blocks[block, 3], blocks[block, 4])
            sums = _added(sums, part, span, x[j] - x[i], y[j] - y[i])
            j += span
        count = stop - earlier[i]
        scatter[0, i] = sums[2] - sums[0] * sums[0] / count
        scatter[1, i] = sums[3] - sums[0] * sums[1] / count
        scatter[2, i] = sums[4] - sums[1] * sums[1] / count
    return scatter


@kernel
def _block_sums(x: np.ndarray, y: np.ndarray, leaves: int) -> np.ndarray:
    """The `Sums` about the first point of each whole block, numbered as in a heap."""
    blocks, span = np.zeros((2 * leaves, 5)), BLOCK
    while leaves:
        step = 1 if span == BLOCK else span // 2
        for index in range(len(x) // span):
            sums, first = _NOTHING, index * span
            for j in range(first, first + span, step):
                half = 0 if step == 1 else 2 * leaves + j // step  # block 0 stays empty, as a single point's sums are
                part = (blocks[half, 0], blocks[half, 1], blocks[half, 2], blocks[half, 3], blocks[half, 4])
                sums = _added(sums, part, step, x[j] - x[first], y[j] - y[first])
            for k in range(5):
                blocks[leaves + index, k] = sums[k]
        leaves, span = leaves // 2, 2 * span
    return blocks


@kernel
def _added(sums: Sums, part: Sums, count: int, dx: float, dy: float) -> Sums:
    """Add the sums of `count` points, which were taken about a point at (dx, dy)."""
    return (
        sums[0] + part[0] + count * dx,
        sums[1] + part[1] + count * dy,
        sums[2] + part[2] + 2 * dx * part[0] + count * dx * dx,
        sums[3] + part[3] + dx * part[1] + dy * part[0] + count * dx * dy,
        sums[4] + part[4] + 2 * dy * part[1] + count * dy * dy,
    )
