"""The body's long axis in one frame, and the wave that the skeleton makes about it."""

import math

import numpy as np

from chunkworm.core.kernels import kernel
from chunkworm.features.openworm.bends import locate
from chunkworm.features.openworm.signals import bin_cosines, fill_powers, pick_extrema

_PADDED = 512
_COSINES = bin_cosines(_PADDED, _PADDED // 2)
_PEAK_SPACING = 5
_LONGEST_WAVE = 2  # body lengths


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
