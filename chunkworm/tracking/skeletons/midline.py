"""SKE_CREATE: the skeleton, sides and widths of a worm's edge."""

import functools
import math
from typing import NamedTuple

import numpy as np

from chunkworm.core.geometry import curve_length, resample_curve, resample_into, vector_lengths
from chunkworm.core.kernels import inline_kernel, kernel, lean_kernel
from chunkworm.core.params import Params
from chunkworm.tracking.skeletons.flags import Flag
from chunkworm.tracking.skeletons.worm_mask import Edges

_COARSE_FACTOR = 1.5  # at twice the scale a tip must turn this much more
_RING_POINTS = 192
_SIDE_POINTS = 80
_MAX_LEAD = _SIDE_POINTS // 4  # how far one side's point may run ahead of its partner
_INSET = 0.5  # Tierpsy's sides pass through the centres of the border pixels, this far inside the edge
_MIDLINE_SMOOTHING = 4
_CRACKS_PER_PIXEL = math.sqrt(2)  # along a border, averaged over directions


@kernel
def even_ring(edge: np.ndarray, count: int) -> np.ndarray:
    """A closed edge, smoothed over about a sample's spacing and resampled to `count` evenly spaced points."""
    size = len(edge)
    half = max(1, round(size / count))
    padded, smoothed = np.empty(2 * (size + 1 + 2 * half)), np.zeros((size + 1, 2))
    middle, points = padded[2 * half :], edge.reshape(edge.size)
    for i in range(len(points)):
        middle[i] = points[i]
    for i in range(2 * half + 2):
        middle[len(points) + i] = points[i]
    for i in range(2 * half):
        padded[i] = points[i - 2 * half]
    flat = smoothed.reshape(smoothed.size)
    for k in range(2 * half + 1):
        weight, moved = float(half + 1 - abs(k - half)), padded[2 * k :]
        for i in range(len(flat)):
            flat[i] += weight * moved[i]
    for i in range(len(flat)):
        flat[i] /= (half + 1) ** 2
    return resample_curve(smoothed, count + 1)[:count]


@kernel
def find_tips(ring: np.ndarray, scale: int, min_angle: float) -> tuple[int, float, float]:
    """A `Flag` or 0, and the fractional positions of the tips on a clockwise ring.

    `scale` is in samples, and `min_angle`, in radians, is how far the edge must turn over it.
    """
    size = len(ring)
    fine, coarse = _sharpness(ring, scale), _sharpness(ring, 2 * scale)
    fine_limit, coarse_limit = 1 - math.cos(min_angle), 1 - math.cos(min(_COARSE_FACTOR * min_angle, math.pi))
    both = np.empty(size)
    for i in range(size):
        both[i] = fine[i] + coarse[i]
    first, second, blunt_tips = -1, -1, 0
    for i in range(size):
        if (fine[i] > fine_limit or coarse[i] > coarse_limit) and _is_peak(both, i, 2 * scale):
            blunt_tips += coarse[i] > coarse_limit
            if first < 0 or both[i] > both[first]:
                first, second = i, first
            elif second < 0 or both[i] > both[second]:
                second = i
    if second < 0:
        return Flag.TOO_FEW_TIPS.value, 0.0, 0.0
    if blunt_tips > 2:
        return Flag.TOO_MANY_TIPS.value, 0.0, 0.0
    if not size <= 3 * abs(first - second) <= 2 * size:
        return Flag.UNEVEN_SIDES.value, 0.0, 0.0
    return 0, _summit(both, first), _summit(both, second)


@kernel
def _sharpness(ring: np.ndarray, scale: int) -> np.ndarray:
    """1 - cos of the turn between the chords before and after each point; negative where the ring is concave."""
    size, rows = len(ring), np.empty((5, len(ring) + 2 * scale))
    x, y, chord_x, chord_y, sharpness = rows[0], rows[1], rows[2], rows[3], rows[4][:size]
    _unroll(ring, scale, x, y)
    x_ahead, y_ahead = x[scale:], y[scale:]
    for i in range(size + scale):
        dx, dy = x_ahead[i] - x[i], y_ahead[i] - y[i]
        shrink = 1 / math.sqrt(dx * dx + dy * dy + 1e-12)
        chord_x[i], chord_y[i] = dx * shrink, dy * shrink
    next_x, next_y = chord_x[scale:], chord_y[scale:]
    for i in range(size):
        turn = 1 - chord_x[i] * next_x[i] - chord_y[i] * next_y[i]
        sharpness[i] = turn if chord_x[i] * next_y[i] >= chord_y[i] * next_x[i] else -turn
    return sharpness


@lean_kernel
def _unroll(ring: np.ndarray, reach: int, x: np.ndarray, y: np.ndarray) -> None:
    """The ring from `reach` points before its start to as many past its end, so that loops over it vectorise."""
    size, own_x, own_y = len(ring), x[reach:], y[reach:]
    for i in range(size):
        own_x[i], own_y[i] = ring[i, 0], ring[i, 1]
    for i in range(reach):
        x[i], y[i] = ring[i - reach, 0], ring[i - reach, 1]
        own_x[size + i], own_y[size + i] = ring[i, 0], ring[i, 1]


@lean_kernel
def _is_peak(values: np.ndarray, i: int, reach: int) -> bool:
    for k in range(1, reach + 1):  # noqa: SIM110 (numba compiles no generators)
        if values[i - k] >= values[i] or values[i + k - len(values)] > values[i]:
            return False
    return True


@lean_kernel
def _summit(values: np.ndarray, i: int) -> float:
    """The top of the parabola through a peak and its neighbours."""
    before, after = values[i - 1], values[i + 1 - len(values)]
    return (i + (after - before) / (2 * (2 * values[i] - before - after))) % len(values)


class Skeletons(NamedTuple):
    """float32 measurements of n worms in pixels, NaN where there is no skeleton. Points are x, y."""

    skeleton: np.ndarray
    contour_side1: np.ndarray
    contour_side2: np.ndarray
    contour_width: np.ndarray
    skeleton_length: np.ndarray
    contour_side1_length: np.ndarray
    contour_side2_length: np.ndarray
    contour_area: np.ndarray
    width_midbody: np.ndarray


SIDE_PAIRS = (("contour_side1", "contour_side2"), ("contour_side1_length", "contour_side2_length"))
"""The fields that change places when the sides do."""


def skeletonize(edges: Edges, params: Params) -> tuple[Skeletons, np.ndarray]:
    """The skeleton of each edge, starting at either end, and a `Flag` for each edge that has none."""
    count, points = len(edges.starts) - 1, params.resampling_N
    curves = np.full((3, count, points, 2), np.nan, np.float32)
    widths = np.full((count, points), np.nan, np.float32)
    sizes = np.full((3, count), np.nan, np.float32)
    flags = np.zeros(count, np.int64)
    min_angle = math.radians(params.w_head_angle_thresh)
    _skeletonize_edges(*edges, params.w_num_segments, min_angle, curves, widths, sizes, flags)
    return Skeletons._make([*curves, widths, *sizes, _area_between(*curves[1:]), _midbody_width(widths)]), flags


def skeletons_from_midlines(midlines: np.ndarray, widths: np.ndarray) -> Skeletons:
    """Add sides to centre lines (n, points, 2) with widths (n, points), or one profile for all."""
    tangents = np.gradient(midlines, axis=1)
    reach = tangents[..., ::-1] * (1, -1) * (widths / 2 / vector_lengths(tangents))[..., None]
    reach[:, [0, -1]] = 0
    sides, lengths = np.empty((2, *midlines.shape), np.float32), np.empty((3, len(midlines)), np.float32)
    lengths[0] = vector_lengths(np.diff(midlines, axis=1)).sum(axis=1)
    _even_out(np.ascontiguousarray(midlines + reach), sides[0], lengths[1])
    _even_out(np.ascontiguousarray(midlines - reach), sides[1], lengths[2])
    widths = np.broadcast_to(widths, midlines.shape[:2]).astype(np.float32)
    fields = [midlines.astype(np.float32), *sides, widths, *lengths, _area_between(*sides), _midbody_width(widths)]
    return Skeletons._make(fields)


def outlines_of(skeletons: Skeletons) -> np.ndarray:
    return np.concatenate([skeletons.contour_side1, skeletons.contour_side2[:, -2:0:-1]], axis=1)


@functools.cache
def spline_weights(points: int, nodes: int) -> np.ndarray:
    """(points, nodes): each point as the cubic through the four nodes round it."""
    positions = np.linspace(0, nodes - 1, points)
    firsts = np.clip(positions.astype(int) - 1, 0, nodes - 4)
    weights = np.zeros((points, nodes))
    cubics = np.vander(positions - firsts, 4) @ np.linalg.inv(np.vander(np.arange(4)))
    np.put_along_axis(weights, firsts[:, None] + np.arange(4), cubics, axis=1)
    return weights


@kernel
def _even_out(curves: np.ndarray, even: np.ndarray, lengths: np.ndarray) -> None:
    for row in range(len(curves)):
        lengths[row], points = curve_length(curves[row]), resample_curve(curves[row], even.shape[1])
        for k in range(len(points)):
            even[row, k, 0], even[row, k, 1] = points[k, 0], points[k, 1]


@kernel
def _area_between(side1: np.ndarray, side2: np.ndarray) -> np.ndarray:
    """The shoelace area of side 1 followed by side 2 reversed, for sides (n, points, 2) that share their ends."""
    areas = np.empty(len(side1), np.float32)
    for row in range(len(side1)):
        twice = 0.0
        for k in range(side1.shape[1] - 1):
            twice += (side1[row, k, 0] - side1[row, k + 1, 0]) * (np.float64(side1[row, k, 1]) + side1[row, k + 1, 1])
            twice -= (side2[row, k, 0] - side2[row, k + 1, 0]) * (np.float64(side2[row, k, 1]) + side2[row, k + 1, 1])
        areas[row] = twice / 2
    return areas


def _midbody_width(widths: np.ndarray) -> np.ndarray:
    """The median over the middle third, taken symmetrically so that it does not depend on which end comes first."""
    skipped = int(0.33 * widths.shape[1])
    middle = np.sort(widths[:, skipped : widths.shape[1] - skipped], axis=1)
    return (middle[:, middle.shape[1] // 2] + middle[:, (middle.shape[1] - 1) // 2]) / 2


@kernel
def _skeletonize_edges(
    points: np.ndarray,
    starts: np.ndarray,
    segments: int,
    min_angle: float,
    curves: np.ndarray,
    widths: np.ndarray,
    sizes: np.ndarray,
    flags: np.ndarray,
) -> None:
    scale = max(2, round(_RING_POINTS / (2 * segments)))
    even, scratch = np.empty((widths.shape[1], 3)), np.empty(_SIDE_POINTS + widths.shape[1] + 1)
    for row in range(len(flags)):
        edge = points[starts[row] : starts[row + 1]]
        if len(edge) < 2 * segments * _CRACKS_PER_PIXEL:
            flags[row] = Flag.OUTLINE_TOO_SHORT.value if len(edge) else Flag.NO_OBJECT.value
            continue
        ring = even_ring(edge, 2 * segments * scale)
        flags[row], start, end = find_tips(ring, scale, min_angle)
        if flags[row]:
            continue
        inner = _inset(ring)
        side1, side2 = _side(ring, inner, start, end, 1), _side(ring, inner, start, end, -1)
        midline = _midline(side1, side2, _pair_sides(side1, side2))
        for index, curve in enumerate((midline, side1, side2)):
            sizes[index, row] = resample_into(curve, even, scratch)
            for k in range(len(even)):
                curves[index, row, k, 0], curves[index, row, k, 1] = even[k, 0], even[k, 1]
                if index == 0:
                    widths[row, k] = even[k, 2]


@kernel
def _inset(ring: np.ndarray) -> np.ndarray:
    rows, inner = np.empty((2, len(ring) + 2)), np.empty((len(ring), 2))
    x, y, flat = rows[0], rows[1], inner.reshape(inner.size)
    _unroll(ring, 1, x, y)
    for i in range(len(ring)):
        dx, dy = x[i + 2] - x[i], y[i + 2] - y[i]
        step = _INSET / math.sqrt(dx * dx + dy * dy + 1e-12)
        flat[2 * i], flat[2 * i + 1] = x[i + 1] - dy * step, y[i + 1] + dx * step
    return inner


@kernel
def _side(ring: np.ndarray, inner: np.ndarray, start: float, end: float, direction: int) -> np.ndarray:
    """Evenly spaced points from tip to tip, clockwise (1) or anticlockwise (-1). The tips stay on the edge."""
    size = len(ring)
    stride = direction * ((direction * (end - start)) % size) / (_SIDE_POINTS - 1)
    side = np.empty((_SIDE_POINTS, 2))
    for k in range(_SIDE_POINTS):
        position = start + k * stride if k < _SIDE_POINTS - 1 else end
        i = math.floor(position)
        share = position - i
        i = i - size if i >= size - 1 else i
        source = inner if 0 < k < _SIDE_POINTS - 1 else ring
        for axis in range(2):
            side[k, axis] = source[i, axis] + share * (source[i + 1, axis] - source[i, axis])
    return side


@kernel
def _pair_sides(side1: np.ndarray, side2: np.ndarray) -> np.ndarray:
    """Walk both sides from tip to tip, one step on either at a time, so that the chords' squares sum to the least.

    Returns the position on side 1 after each step; that on side 2 is the step's number less this. Unlike a greedy
    walk, this cannot be led astray by a bump, and gives the same pairs from either tip.
    """
    last = _SIDE_POINTS - 1
    cost = np.empty((2 * last + 1, _SIDE_POINTS + 2), np.float32)
    points = np.empty((4, _SIDE_POINTS), np.float32)
    x1, y1, x2, y2 = points[0], points[1], points[2], points[3]
    for k in range(_SIDE_POINTS):
        x1[k], y1[k] = side1[k, 0] - side1[0, 0], side1[k, 1] - side1[0, 1]
        x2[last - k], y2[last - k] = side2[k, 0] - side1[0, 0], side2[k, 1] - side1[0, 1]
    cost[0, 0], cost[0, 1], cost[0, 2] = np.inf, 0, np.inf
    for step in range(1, 2 * last + 1):
        low, high = max(0, step - last, (step - _MAX_LEAD + 1) // 2), min(last, step, (step + _MAX_LEAD) // 2)
        cost[step, low], cost[step, high + 2] = np.inf, np.inf
        here, opposite, one = np.uint64(low), np.uint64(last - step + low), np.uint64(1)
        for k in range(high - low + 1):
            i, j = here + np.uint64(k), opposite + np.uint64(k)  # unsigned, so that numba adds no test for negatives
            dx, dy = x1[i] - x2[j], y1[i] - y2[j]
            cost[step, i + one] = dx * dx + dy * dy + min(cost[step - 1, i], cost[step - 1, i + one])
    path = np.empty(2 * last + 1, np.int64)
    at = path[2 * last] = last
    for step in range(2 * last - 1, -1, -1):
        costs = cost[np.uint64(step)]
        at = path[step] = at - (costs[np.uint64(at)] < costs[np.uint64(at + 1)])
    return path


@kernel
def _midline(side1: np.ndarray, side2: np.ndarray, path: np.ndarray) -> np.ndarray:
    """The midpoints (x, y) and lengths of the chords, with the walk's zigzag smoothed out."""
    steps = len(path)
    midline = np.empty((steps // 2 + 1, 3))
    sums, once = np.zeros(steps + 2, np.int64), 0  # summed twice: second differences then give triangular windows
    for step in range(steps):
        once += path[step]
        sums[step + 2] = sums[step + 1] + once
    for k in range(len(midline)):
        step = 2 * k
        span = min(_MIDLINE_SMOOTHING, step, steps - 1 - step) + 1
        position = (sums[step + 1 + span] - 2 * sums[step + 1] + sums[step + 1 - span]) / span**2
        x1, y1 = _point_at(side1, position)
        x2, y2 = _point_at(side2, step - position)
        midline[k, 0], midline[k, 1] = (x1 + x2) / 2, (y1 + y2) / 2
        midline[k, 2] = math.sqrt((x1 - x2) ** 2 + (y1 - y2) ** 2)
    return midline


@inline_kernel
def _point_at(curve: np.ndarray, position: float) -> tuple[float, float]:
    before = min(int(position), len(curve) - 2)
    share, i, j = position - before, np.uint64(before), np.uint64(before + 1)
    return (1 - share) * curve[i, 0] + share * curve[j, 0], (1 - share) * curve[i, 1] + share * curve[j, 1]
