"""Checks of a polygon that a user gives."""

import numpy as np

_FARTHEST_PIXEL = 1e7
_CHECKED_CORNERS = 500
_LEAST_AREA = 4


def closed_polygon(corners: np.ndarray) -> np.ndarray:
    """Without repeated corners, and ending with the first."""
    distinct = corners[(corners != np.roll(corners, -1, axis=0)).any(axis=1)]
    return np.concatenate([distinct, distinct[:1]])


def polygon_fault(corners: np.ndarray) -> str:
    """Why these corners (n, 2) enclose no single area, or ""."""
    if (np.abs(corners) > _FARTHEST_PIXEL).any():
        return f"has a corner beyond {_FARTHEST_PIXEL:,.0f} pixels"
    points = closed_polygon(corners)[:-1] @ np.array([1, 1j])
    if len(points) < 3:
        return "has fewer than three different corners"
    area = abs(_cross(points, np.roll(points, -1)).sum()) / 2
    if _crosses_itself(points[:: -(-len(points) // _CHECKED_CORNERS)]):
        return "crosses itself"
    return f"encloses only {area:.2g} square pixels" if area < _LEAST_AREA else ""


def _crosses_itself(points: np.ndarray) -> bool:
    """The small loops of a freehand outline do no harm, so only one that cuts off much of its length counts."""
    sides = np.roll(points, -1) - points
    start_side, end_side = (_cross(sides[:, None], ends - points[:, None]) for ends in (points, np.roll(points, -1)))
    straddles = start_side * end_side < 0
    along = np.cumsum(np.abs(sides))
    apart = np.abs(along - along[:, None]) / along[-1]
    return bool((straddles & straddles.T & (np.abs(apart - 0.5) < 0.4)).any())


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a.real * b.imag - a.imag * b.real
