"""Each point's anchors: the nearest earlier and later points that lie more than a gauge away.

Stepping from point to point would be quadratic for a worm that rests. So the search skips whole blocks of points, of
`BLOCK` times a power of two, and needs only a block's convex hull to know that all of it lies within the gauge.
"""

import math

import numpy as np

from chunkworm.core.kernels import kernel

BLOCK = 16
NO_ANCHOR = -1
_TOO_WIDE = -1  # in place of a hull's size: no circle of the gauge's radius can hold this block


def find_anchors(x: np.ndarray, y: np.ndarray, bounds: np.ndarray, gauge: float) -> tuple[np.ndarray, np.ndarray]:
    """The indices of each point's earlier and later anchor in its own track, or `NO_ANCHOR`."""
    count = len(x)
    mirrored = _later_anchors(x[::-1].copy(), y[::-1].copy(), count - bounds[::-1], float(gauge))[::-1]
    earlier = np.where(mirrored == NO_ANCHOR, NO_ANCHOR, count - 1 - mirrored)
    return earlier, _later_anchors(x, y, bounds, float(gauge))


@kernel
def _later_anchors(x: np.ndarray, y: np.ndarray, bounds: np.ndarray, gauge: float) -> np.ndarray:
    """Blocks are numbered as in a heap: block b has the halves 2b and 2b + 1, and the smallest start at `leaves`."""
    leaves, levels = 1, 1
    while leaves * BLOCK < len(x):
        leaves, levels = 2 * leaves, levels + 1
    hulls = np.empty((levels, len(x)), np.int32)  # a block's corners are listed from its first point's place onwards
    sizes, circles = np.empty(2 * leaves, np.int64), np.zeros((2 * leaves, 3))
    _wrap_blocks(x, y, gauge, hulls, sizes, circles)
    anchors = np.empty(len(x), np.int64)
    for track in range(len(bounds) - 1):
        for i in range(bounds[track], bounds[track + 1]):
            anchors[i] = _search(x, y, i, bounds[track + 1], gauge, hulls, sizes, circles)
    return anchors


@kernel
def _search(
    x: np.ndarray,
    y: np.ndarray,
    i: int,
    end: int,
    gauge: float,
    hulls: np.ndarray,
    sizes: np.ndarray,
    circles: np.ndarray,
) -> int:
    """The first point after `i` and before `end` that is beyond the gauge. Level −1 is a single point."""
    j, level = i + 1, -1
    while j < end:
        if level < 0:
            if _distance(x[j] - x[i], y[j] - y[i]) > gauge:
                return j
            j += 1
        else:
            block = (len(sizes) // 2 + j // BLOCK) >> level
            is_within = sizes[block] != _TOO_WIDE
            farthest = _distance(circles[block, 0] - x[i], circles[block, 1] - y[i]) + circles[block, 2]
            if is_within and farthest > gauge * (1 - 1e-9):  # the circle comes first: a round hull has many corners
                for k in range(j, j + sizes[block]):
                    if _distance(x[hulls[level, k]] - x[i], y[hulls[level, k]] - y[i]) > gauge:
                        is_within = False
                        break
            if not is_within:
                level -= 1
                continue
            j += BLOCK << level
        if j & ((BLOCK << (level + 1)) - 1) == 0 and level + 1 < len(hulls):
            level += 1
    return NO_ANCHOR


@kernel
def _distance(dx: float, dy: float) -> float:
    return math.sqrt(dx * dx + dy * dy)


@kernel
def _wrap_blocks(
    x: np.ndarray, y: np.ndarray, gauge: float, hulls: np.ndarray, sizes: np.ndarray, circles: np.ndarray
) -> None:
    """Find the hull of each narrow block, from those of its halves, and a circle round it."""
    leaves = len(sizes) // 2
    candidates, chain = np.empty(len(x), np.int32), np.empty(len(x), np.int32)
    for level in range(len(hulls)):
        span = BLOCK << level
        for block in range(leaves >> level, 2 * leaves >> level):
            first, sizes[block] = (block - (leaves >> level)) * span, _TOO_WIDE
            if first + span > len(x) or (level and min(sizes[2 * block], sizes[2 * block + 1]) == _TOO_WIDE):
                continue
            count = 0
            for half in range(2):
                start = first + half * span // 2
                for k in range(sizes[2 * block + half] if level else span // 2):
                    candidates[count] = hulls[level - 1, start + k] if level else start + k
                    count += 1
            if _enclose(x, y, candidates[:count], circles[block]) <= 2 * gauge:
                sizes[block] = _hull(x, y, candidates[:count], chain, hulls[level, first:])


@kernel
def _enclose(x: np.ndarray, y: np.ndarray, points: np.ndarray, circle: np.ndarray) -> float:
    """Set `circle` to x, y and the radius of one that holds the points, and give their greater extent."""
    left, right, low, high = math.inf, -math.inf, math.inf, -math.inf
    for k in points:
        left, right, low, high = min(left, x[k]), max(right, x[k]), min(low, y[k]), max(high, y[k])
    circle[0], circle[1], circle[2] = (left + right) / 2, (low + high) / 2, 0.0
    for k in points:
        circle[2] = max(circle[2], _distance(x[k] - circle[0], y[k] - circle[1]))
    return max(right - left, high - low)


@kernel
def _hull(x: np.ndarray, y: np.ndarray, points: np.ndarray, chain: np.ndarray, corners: np.ndarray) -> int:
    """Andrew's monotone chain. Lists the corners in `corners` and gives their number."""
    _sort(x, y, points)
    count = 0
    for side in range(2):
        length = 0
        for index in range(len(points)):
            k = points[len(points) - 1 - index if side else index]
            while length > 1:
                a, b = chain[length - 2], chain[length - 1]
                if (x[b] - x[a]) * (y[k] - y[a]) > (y[b] - y[a]) * (x[k] - x[a]):
                    break
                length -= 1
            chain[length] = k
            length += 1
        if count + length - 1 > len(points):  # rounding has put a point of a straight line on both sides
            count, length = 0, len(points) + 1
            chain = points
        for index in range(length - 1):
            corners[count + index] = chain[index]
        count += length - 1
    return count


@kernel
def _sort(x: np.ndarray, y: np.ndarray, points: np.ndarray) -> None:
    """Shell's sort by x and then y. numba's own sorts take one key, and seconds to compile."""
    gap = len(points)
    while gap > 1:
        gap = gap // 3 + 1
        for index in range(gap, len(points)):
            k, place = points[index], index
            while place >= gap:
                other = points[place - gap]
                if x[other] < x[k] or (x[other] == x[k] and y[other] <= y[k]):
                    break
                points[place] = other
                place -= gap
            points[place] = k
