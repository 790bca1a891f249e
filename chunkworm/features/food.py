"""The food's edge, and where a worm is in relation to it."""

import math

import numpy as np

from chunkworm.core.geometry import resample_curve
from chunkworm.core.kernels import lean_kernel
from chunkworm.features.series import savgol

CONTOUR_POINTS = 1000
_SMOOTHING_WINDOW = 51


def smooth_food_contour(contour: np.ndarray, microns_per_pixel: float) -> np.ndarray | None:
    """A polygon in pixels, scaled, resampled and smoothed. None if it has fewer than three corners."""
    contour = np.ascontiguousarray(contour[np.isfinite(contour).all(axis=1)], np.float64)
    if len(contour) < 3:
        return None
    margin = _SMOOTHING_WINDOW // 2
    ring = np.pad(resample_curve(contour * microns_per_pixel, CONTOUR_POINTS), ((margin, margin), (0, 0)), "wrap")
    return savgol(ring, _SMOOTHING_WINDOW)[margin:-margin].astype(np.float32)


def food_features(bodies: np.ndarray, contour: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The angle to the edge in degrees, and the distance inside it, of bodies given as centre and direction."""
    tangents = np.roll(contour, -1, axis=0) - np.roll(contour, 1, axis=0)
    with np.errstate(invalid="ignore"):
        tangents /= np.linalg.norm(tangents, axis=1, keepdims=True)
    angles, distances = np.empty(len(bodies)), np.empty(len(bodies))
    _relate(np.ascontiguousarray(bodies), contour.astype(np.float64), tangents.astype(np.float64), angles, distances)
    return angles, distances


@lean_kernel
def _relate(
    bodies: np.ndarray, contour: np.ndarray, tangents: np.ndarray, angles: np.ndarray, distances: np.ndarray
) -> None:
    for row in range(len(bodies)):
        x, y, dx, dy = bodies[row, 0], bodies[row, 1], bodies[row, 2], bodies[row, 3]
        nearest, squared = _nearest_vertex(contour, x, y)
        distances[row] = math.sqrt(squared) if _is_inside(contour, x, y) else -math.sqrt(squared)
        sine = (tangents[nearest, 1] * dx - tangents[nearest, 0] * dy) / math.sqrt(dx * dx + dy * dy)
        angles[row] = math.degrees(math.asin(sine)) if abs(sine) <= 1 else np.nan


@lean_kernel
def _nearest_vertex(contour: np.ndarray, x: float, y: float) -> tuple[int, float]:
    nearest, least = 0, np.inf
    for i in range(len(contour)):
        dx, dy = contour[i, 0] - x, contour[i, 1] - y
        if dx * dx + dy * dy < least:
            nearest, least = i, dx * dx + dy * dy
    return nearest, least


@lean_kernel
def _is_inside(contour: np.ndarray, x: float, y: float) -> bool:
    """Whether a ray to the right crosses the closed polygon an odd number of times."""
    is_inside = False
    from_x, from_y = contour[-1, 0], contour[-1, 1]
    for i in range(len(contour)):
        to_x, to_y = contour[i, 0], contour[i, 1]
        if (from_y > y) != (to_y > y) and x < from_x + (y - from_y) / (to_y - from_y) * (to_x - from_x):
            is_inside = not is_inside
        from_x, from_y = to_x, to_y
    return is_inside
