"""BLOB_FEATS: the shape and brightness of a worm's blob."""

import math

import numpy as np

from chunkworm.core.geometry import convex_hull, curve_length, distance, min_area_rectangle, signed_area
from chunkworm.core.kernels import kernel, lean_kernel
from chunkworm.tracking.tables import BLOB_FEATURES


@lean_kernel
def record_shape(polygon: np.ndarray, hull: np.ndarray, left: int, top: int, features: np.void) -> None:
    """Fill the geometric columns from an outline and its convex hull, in a crop whose corner lies at (left, top)."""
    x, y, length, width, features["box_orientation"] = min_area_rectangle(hull)
    area = signed_area(polygon)
    perimeter = curve_length(polygon) + distance(polygon, 0, polygon, len(polygon) - 1)
    features["coord_x"], features["coord_y"] = left + x, top + y
    features["area"], features["perimeter"] = area, perimeter
    features["box_length"], features["box_width"] = length, width
    features["quirkiness"] = math.sqrt(1 - (width / length) ** 2)
    features["compactness"] = 4 * math.pi * area / perimeter**2
    features["solidity"] = area / signed_area(hull)
    _record_hu_moments(polygon, area, features)


@lean_kernel
def record_intensity(grey: np.ndarray, filled: np.ndarray, features: np.void) -> None:
    """Fill the intensity columns from the pixels where `filled` is 1."""
    pixels, weights = grey.reshape(grey.size), filled.reshape(filled.size)
    count = total = squares = np.int64(0)
    for i in range(len(pixels)):
        value = np.int64(pixels[i]) * np.int64(weights[i])
        count, total, squares = count + np.int64(weights[i]), total + value, squares + value * value
    mean = total / count
    features["intensity_mean"], features["intensity_std"] = mean, math.sqrt(max(0.0, squares / count - mean * mean))


@lean_kernel
def _centroid(polygon: np.ndarray, area: float) -> tuple[float, float]:
    x, y, j = 0.0, 0.0, len(polygon) - 1
    for i in range(len(polygon)):
        cross = polygon[j, 0] * polygon[i, 1] - polygon[i, 0] * polygon[j, 1]
        x, y, j = x + cross * (polygon[j, 0] + polygon[i, 0]), y + cross * (polygon[j, 1] + polygon[i, 1]), i
    return x / (6 * area), y / (6 * area)


@lean_kernel
def _central_moments(polygon: np.ndarray, area: float) -> tuple[float, float, float, float, float, float, float]:
    """µ20, µ11, µ02, µ30, µ21, µ12 and µ03, summed over the triangles that the edges form with the centroid."""
    centre_x, centre_y = _centroid(polygon, area)
    m20 = m11 = m02 = m30 = m21 = m12 = m03 = 0.0
    a, b = polygon[-1, 0] - centre_x, polygon[-1, 1] - centre_y
    for i in range(len(polygon)):
        x, y = polygon[i, 0] - centre_x, polygon[i, 1] - centre_y
        cross = a * y - x * b
        m20 += cross * (a * a + a * x + x * x)
        m11 += cross * (2 * a * b + a * y + x * b + 2 * x * y)
        m02 += cross * (b * b + b * y + y * y)
        m30 += cross * (a + x) * (a * a + x * x)
        m21 += cross * (a * a * (3 * b + y) + 2 * a * x * (b + y) + x * x * (b + 3 * y))
        m12 += cross * (b * b * (3 * a + x) + 2 * b * y * (a + x) + y * y * (a + 3 * x))
        m03 += cross * (b + y) * (b * b + y * y)
        a, b = x, y
    return m20 / 12, m11 / 24, m02 / 12, m30 / 20, m21 / 60, m12 / 60, m03 / 20


@lean_kernel
def _record_hu_moments(polygon: np.ndarray, area: float, features: np.void) -> None:
    """Hu (1962), IRE Transactions on Information Theory 8, 179."""
    m20, m11, m02, m30, m21, m12, m03 = _central_moments(polygon, area)
    second, third = area * area, area * area * math.sqrt(area)
    stretch, shear = (m20 - m02) / second, 2 * m11 / second
    p, q = (m30 + m12) / third, (m21 + m03) / third
    r, s = (m30 - 3 * m12) / third, (3 * m21 - m03) / third
    features["hu0"] = (m20 + m02) / second
    features["hu1"] = stretch * stretch + shear * shear
    features["hu2"] = r * r + s * s
    features["hu3"] = p * p + q * q
    features["hu4"] = r * p * (p * p - 3 * q * q) + s * q * (3 * p * p - q * q)
    features["hu5"] = stretch * (p * p - q * q) + 2 * shear * p * q
    features["hu6"] = s * p * (p * p - 3 * q * q) - r * q * (3 * p * p - q * q)


def outline_features(outlines: np.ndarray) -> np.ndarray:
    """The `BLOB_FEATURES` of modelled outlines (n, points, 2), with NaN for the intensities."""
    features = np.full(len(outlines), np.nan, BLOB_FEATURES)
    _record_shapes(np.ascontiguousarray(outlines, float), features)
    return features


@kernel
def _record_shapes(outlines: np.ndarray, features: np.ndarray) -> None:
    for row in range(len(outlines)):
        record_shape(outlines[row], convex_hull(outlines[row]), 0, 0, features[row])
