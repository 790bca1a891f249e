"""The two tips of a worm's edge."""

import math

import numpy as np

from chunkworm.core.geometry import resample_curve
from chunkworm.core.kernels import kernel, lean_kernel
from chunkworm.tracking.skeletons.flags import Flag

_COARSE_FACTOR = 1.5  # at twice the scale a tip must turn this much more


@kernel
def even_ring(edge: np.ndarray, count: int) -> np.ndarray:
    """A closed edge, smoothed over about a sample's spacing and resampled to `count` evenly spaced points."""
    size = len(edge)
    half = max(1, round(size / count))
    padded, smoothed = np.empty(2 * (size + 1 + 2 * half)), np.zeros((size + 1, 2))
    for i in range(-half, size + 1 + half):
        j = i - size if i >= size else i
        padded[2 * (i + half)], padded[2 * (i + half) + 1] = edge[j, 0], edge[j, 1]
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
    size = len(ring)
    chord_x, chord_y, sharpness = np.empty(size), np.empty(size), np.empty(size)
    for i in range(size):
        dx, dy = ring[i, 0] - ring[i - scale, 0], ring[i, 1] - ring[i - scale, 1]
        shrink = 1 / math.sqrt(dx * dx + dy * dy + 1e-12)
        chord_x[i], chord_y[i] = dx * shrink, dy * shrink
    for i in range(size):
        j = i + scale - size
        turn = 1 - chord_x[i] * chord_x[j] - chord_y[i] * chord_y[j]
        sharpness[i] = turn if chord_x[i] * chord_y[j] >= chord_y[i] * chord_x[j] else -turn
    return sharpness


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
