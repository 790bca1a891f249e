"""Kernels for curves and polygons. Points are float64 (n, 2) arrays of x, y."""

import math

import numpy as np

from chunkworm.core.kernels import inline_kernel, kernel, lean_kernel


def vector_lengths(vectors: np.ndarray) -> np.ndarray:
    """Of vectors (..., 2). NumPy's `norm` is several times slower along so short an axis."""
    return np.sqrt(vectors[..., 0] ** 2 + vectors[..., 1] ** 2)


@inline_kernel
def distance(a: np.ndarray, i: int, b: np.ndarray, j: int) -> float:
    """From point i of `a` to point j of `b`."""
    dx, dy = a[i, 0] - b[j, 0], a[i, 1] - b[j, 1]
    return math.sqrt(dx * dx + dy * dy)


@lean_kernel
def curve_length(points: np.ndarray) -> float:
    length = 0.0
    for i in range(1, len(points)):
        length += distance(points, i, points, i - 1)
    return length


@lean_kernel
def signed_area(polygon: np.ndarray) -> float:
    """The shoelace area: positive if the polygon runs clockwise on screen, where y points down."""
    twice = 0.0
    previous = len(polygon) - 1
    for i in range(len(polygon)):
        twice += polygon[previous, 0] * polygon[i, 1] - polygon[i, 0] * polygon[previous, 1]
        previous = i
    return twice / 2


@kernel
def resample_curve(points: np.ndarray, count: int) -> np.ndarray:
    """`count` points evenly spaced along a polyline, with both ends. Columns after x and y are interpolated too."""
    resampled = np.empty((count, points.shape[1]))
    resample_into(points, resampled, np.empty(len(points) + count + 1))
    return resampled


@lean_kernel
def resample_into(points: np.ndarray, resampled: np.ndarray, scratch: np.ndarray) -> float:
    """Likewise, with `scratch` for one number more than both curves have points. Returns the polyline's length."""
    last, count = len(points) - 1, len(resampled)
    travelled, segments = scratch[: last + 1], scratch[last + 1 :].view(np.uint64)
    travelled[0] = length = 0.0
    for i in range(last):
        length += distance(points, i + 1, points, i)
        travelled[i + 1] = length
    spacing = length / (count - 1)
    _mark_segments(travelled, spacing, segments[: count + 1])
    start = np.uint64(0)
    for k in range(count - 1):
        start = max(start, segments[k])
        end = min(start + np.uint64(1), np.uint64(last))
        span = travelled[end] - travelled[start]
        share = (k * spacing - travelled[start]) / span if span > 0 else 0.0
        for column in range(2):  # apart from the others, so that this loop is unrolled
            resampled[k, column] = _between(points[start, column], points[end, column], share)
        for column in range(2, points.shape[1]):
            resampled[k, column] = _between(points[start, column], points[end, column], share)
    for column in range(points.shape[1]):
        resampled[count - 1, column] = points[last, column]
    return length


@inline_kernel
def _between(start: float, end: float, share: float) -> float:
    return start + share * (end - start)


@inline_kernel
def _mark_segments(travelled: np.ndarray, spacing: float, segments: np.ndarray) -> None:
    """Note each segment at the first new point past its start. A search would branch in ways that no CPU predicts."""
    for k in range(len(segments)):
        segments[k] = 0
    per_spacing = 1 / spacing
    for i in range(1, len(travelled) - 1 if 0 < per_spacing < np.inf else 0):
        nearest = int(travelled[i] * per_spacing + 0.5)
        segments[np.uint64(nearest + (nearest * spacing <= travelled[i]))] = i


@kernel
def convex_hull(points: np.ndarray) -> np.ndarray:
    """The hull's corners, by the monotone chain. Quickest on points that are nearly sorted by y."""
    order = _order_by_y(points)
    last = len(order) - 1
    path = np.empty((2 * last + 1, 2))
    for step in range(len(order)):
        for axis in range(2):
            path[step, axis] = path[2 * last - step, axis] = points[order[step], axis]
    return hull_along(path, last)


@kernel
def hull_along(path: np.ndarray, lowest: int) -> np.ndarray:
    """The corners of a path that descends to its point `lowest` and climbs back to its first. Overwrites the path."""
    hull, size, floor = path, 0, 1
    for step in range(len(path)):
        if step == lowest + 1:
            floor = size
        x, y = path[step, 0], path[step, 1]
        while size > floor:
            ax, ay = hull[size - 2, 0], hull[size - 2, 1]
            if (hull[size - 1, 0] - ax) * (y - ay) > (hull[size - 1, 1] - ay) * (x - ax):
                break
            size -= 1
        hull[size, 0], hull[size, 1] = x, y
        size += 1
    return hull[: max(1, size - 1)]


@kernel
def _order_by_y(points: np.ndarray) -> np.ndarray:
    """Insertion sort by y, then x, from the end that is nearer the top."""
    count = len(points)
    order = np.empty(count, np.int64)
    is_downwards = points[0, 1] <= points[count - 1, 1]
    for placed in range(count):
        i = placed if is_downwards else count - 1 - placed
        x, y = points[i, 0], points[i, 1]
        slot = placed
        while slot > 0:
            other = order[slot - 1]
            if points[other, 1] < y or (points[other, 1] == y and points[other, 0] <= x):
                break
            order[slot] = other
            slot -= 1
        order[slot] = i
    return order


@lean_kernel
def min_area_rectangle(hull: np.ndarray) -> tuple[float, float, float, float, float]:
    """The smallest rectangle round a convex hull: centre x and y, long side, short side and angle.

    The angle is that of whichever side points between -90° and 0°, as in OpenCV 4.2.
    """
    smallest = np.inf
    x, y, along, across, best_ux, best_uy = hull[0, 0], hull[0, 1], 0.0, 0.0, 1.0, 0.0
    for i in range(len(hull)):
        j = i + 1 if i + 1 < len(hull) else 0
        edge = distance(hull, i, hull, j)
        if not edge > 0:
            continue
        ux, uy = (hull[j, 0] - hull[i, 0]) / edge, (hull[j, 1] - hull[i, 1]) / edge
        low_u, high_u, low_v, high_v = _extents(hull, ux, uy)
        if (high_u - low_u) * (high_v - low_v) < smallest:
            along, across, best_ux, best_uy = high_u - low_u, high_v - low_v, ux, uy
            smallest = along * across
            u, v = (low_u + high_u) / 2, (low_v + high_v) / 2
            x, y = u * ux - v * uy, u * uy + v * ux
    angle = math.degrees(math.atan2(best_uy, best_ux)) % 90 - 90
    return x, y, max(along, across), min(along, across), angle


@inline_kernel
def _extents(points: np.ndarray, ux: float, uy: float) -> tuple[float, float, float, float]:
    """The least and greatest position along a direction, and across it."""
    low_u, high_u, low_v, high_v = np.inf, -np.inf, np.inf, -np.inf
    for i in range(len(points)):
        u, v = points[i, 0] * ux + points[i, 1] * uy, points[i, 0] * -uy + points[i, 1] * ux
        low_u, high_u, low_v, high_v = min(low_u, u), max(high_u, u), min(low_v, v), max(high_v, v)
    return low_u, high_u, low_v, high_v
