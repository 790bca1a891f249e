"""Bend angles along one skeleton."""

import math

import numpy as np

from chunkworm.core.geometry import distance
from chunkworm.core.kernels import kernel
from chunkworm.features.openworm.signals import bell, convolve, direction

_ARMS_PER_LENGTH = 12
_SHORTEST_BEND = 4  # points
_SMOOTHING = bell(2)


@kernel
def bends_along(skeleton: np.ndarray, ventral_sign: float) -> np.ndarray:
    """The turn in degrees between two arms of a twelfth of the length, at evenly spaced places. NaN near the ends."""
    points = len(skeleton)
    arc = np.zeros(points)
    for i in range(1, points):
        arc[i] = arc[i - 1] + distance(skeleton, i, skeleton, i - 1)
    at_vertices, bends = _vertex_angles(skeleton, arc), np.empty(points)
    i = 0
    for j in range(points):
        i, share = locate(arc, j * arc[-1] / (points - 1), i)
        step = share * (at_vertices[i + 1] - at_vertices[i]) if share else 0.0
        bends[j] = ventral_sign * (at_vertices[i] + step)
    return bends


@kernel
def locate(rising: np.ndarray, value: float, i: int) -> tuple[int, float]:
    """The interval of `rising` that holds `value`, searching from interval `i` on, and how far along it that is."""
    while i < len(rising) - 2 and rising[i + 1] <= value:
        i += 1
    return i, (value - rising[i]) / (rising[i + 1] - rising[i])


@kernel
def _vertex_angles(skeleton: np.ndarray, arc: np.ndarray) -> np.ndarray:
    angles, arm = np.empty(len(arc)), arc[-1] / _ARMS_PER_LENGTH
    behind = ahead = 0
    for i in range(len(arc)):
        angles[i] = np.nan
        if arm < arc[i] < arc[-1] - arm:
            behind, share = locate(arc, arc[i] - arm, behind)
            back_x, back_y = _towards(skeleton, i, behind, share)
            ahead, share = locate(arc, arc[i] + arm, ahead)
            on_x, on_y = _towards(skeleton, i, ahead, share)
            angles[i] = direction(-back_x * on_x - back_y * on_y, back_y * on_x - back_x * on_y)
    return angles


@kernel
def _towards(skeleton: np.ndarray, origin: int, segment: int, share: float) -> tuple[float, float]:
    x, y = skeleton[segment, 0], skeleton[segment, 1]
    return (
        x + share * (skeleton[segment + 1, 0] - x) - skeleton[origin, 0],
        y + share * (skeleton[segment + 1, 1] - y) - skeleton[origin, 1],
    )


@kernel
def mean_and_spread(values: np.ndarray, first: int, last: int) -> tuple[float, float]:
    """The mean and population standard deviation of the known values from `first` to `last`."""
    total = squares = count = 0.0
    for i in range(first, last + 1):
        if not math.isnan(values[i]):
            total += values[i]
            count += 1
    mean = total / count if count else np.nan
    for i in range(first, last + 1):
        if not math.isnan(values[i]):
            squares += (values[i] - mean) * (values[i] - mean)
    return mean, math.sqrt(squares / count) if count else np.nan


@kernel
def count_bends(bends: np.ndarray) -> float:
    """Runs of one sign in the smoothed angles. Short ones count only at the ends. NaN if an angle is exactly 0."""
    count, size, previous = 0, 0, 0.0
    for bend in convolve(bends, _SMOOTHING):
        if bend == 0:
            return np.nan
        if math.isnan(bend):
            continue
        if size and (bend > 0) != (previous > 0):
            if count == 0 or size >= _SHORTEST_BEND:
                count += 1
            size = 0
        size, previous = size + 1, bend
    return count + 1.0 if size else np.nan
