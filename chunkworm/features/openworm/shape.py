"""One skeleton's bend angles, its long axis, and the wave that it makes about that axis."""

import math

import numpy as np

from chunkworm.core.geometry import distance
from chunkworm.core.kernels import kernel
from chunkworm.features.openworm.signals import bell, bin_cosines, convolve, direction, fill_powers, pick_extrema

_ARMS_PER_LENGTH = 12
_SHORTEST_BEND = 4  # points
_SMOOTHING = bell(2)
_PADDED = 512
_COSINES = bin_cosines(_PADDED, _PADDED // 2)
_PEAK_SPACING = 5
_LONGEST_WAVE = 2  # body lengths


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


@kernel
def area_moments(ventral: np.ndarray, dorsal: np.ndarray) -> tuple[float, float, float]:
    """Central second moments xx, xy and yy, for a unit of area, of the sides joined at their tips.

    As in Tierpsy, the corners are first rounded to float32.
    """
    points = len(ventral)
    origin_x, origin_y = np.float64(np.float32(ventral[0, 0])), np.float64(np.float32(ventral[0, 1]))
    x = y = area = sum_x = sum_y = xx = xy = yy = 0.0
    for step in range(1, 2 * points - 2):  # the edges at the origin add nothing
        side, i = (ventral, step) if step < points else (dorsal, 2 * points - 2 - step)
        u, v = np.float32(side[i, 0]) - origin_x, np.float32(side[i, 1]) - origin_y
        cross = x * v - u * y
        area += cross / 2
        sum_x += cross * (x + u) / 6
        sum_y += cross * (y + v) / 6
        xx += cross * (x * x + x * u + u * u) / 12
        xy += cross * (x * (2 * y + v) + u * (y + 2 * v)) / 24
        yy += cross * (y * y + y * v + v * v) / 12
        x, y = u, v
    x, y = sum_x / area, sum_y / area
    return xx / area - x * x, xy / area - x * y, yy / area - y * y


@kernel
def centre_of(points: np.ndarray, first: int, last: int) -> tuple[float, float]:
    x = y = 0.0
    for i in range(first, last + 1):
        x, y = x + points[i, 0], y + points[i, 1]
    return x / (last + 1 - first), y / (last + 1 - first)


@kernel
def point_moments(points: np.ndarray) -> tuple[float, float, float]:
    """Like `area_moments`, for a skeleton that has no outline."""
    centre_x, centre_y = centre_of(points, 0, len(points) - 1)
    xx = xy = yy = 0.0
    for i in range(len(points)):
        x, y = points[i, 0] - centre_x, points[i, 1] - centre_y
        xx, xy, yy = xx + x * x, xy + x * y, yy + y * y
    return xx, xy, yy


@kernel
def eccentricity(xx: float, xy: float, yy: float) -> float:
    gap = math.hypot(xx - yy, 2 * xy)  # between the two eigenvalues
    return np.sqrt(2 * gap / (xx + yy + gap))


@kernel
def along_and_across(skeleton: np.ndarray, xx: float, xy: float, yy: float) -> tuple[np.ndarray, np.ndarray]:
    """The skeleton about its centre, turned so that the long axis of these moments is the first coordinate."""
    angle, points = math.atan2(2 * xy, xx - yy) / 2, len(skeleton)
    cosine, sine = math.cos(angle), math.sin(angle)
    centre_x, centre_y = centre_of(skeleton, 0, points - 1)
    along, across = np.empty(points), np.empty(points)
    for i in range(points):
        x, y = skeleton[i, 0] - centre_x, skeleton[i, 1] - centre_y
        along[i], across[i] = x * cosine + y * sine, y * cosine - x * sine
    return along, across


@kernel
def limits(values: np.ndarray) -> tuple[float, float]:
    low = high = values[0]
    for value in values:
        low, high = min(low, value), max(high, value)
    return low, high


@kernel
def wavelengths(along: np.ndarray, across: np.ndarray, length: float) -> tuple[float, float]:
    """The two strongest waves, longer first. NaN for a body that doubles back along its axis."""
    points, extent = len(along), abs(along[-1] - along[0])
    rising, wave, powers = np.empty(points), np.empty(points), np.empty(len(_COSINES))
    for i in range(points):
        rising[i] = along[i] - along[0] if along[-1] > along[0] else along[0] - along[i]
        if i and not rising[i] > rising[i - 1]:
            return np.nan, np.nan
    i = 0
    for j in range(points):
        i, share = locate(rising, j * extent / (points - 1), i)
        wave[j] = across[i] + share * (across[i + 1] - across[i])
    fill_powers(wave, _COSINES, powers)
    peaks = pick_extrema(powers, 1.0, _PEAK_SPACING, limits(powers)[1] / 2)
    if not len(peaks):
        return np.nan, np.nan
    first = _wavelength(peaks[0], extent / (points - 1), length)
    if len(peaks) == 1:
        return first, np.nan
    second = _wavelength(peaks[1], extent / (points - 1), length)
    return max(first, second), min(first, second)


@kernel
def _wavelength(peak: int, spacing: float, length: float) -> float:
    """Tierpsy divides by the bin before the peak's, so its waves are a little too long."""
    return min(_LONGEST_WAVE * length, _PADDED * spacing / (peak - 1)) if peak != 1 else _LONGEST_WAVE * length
