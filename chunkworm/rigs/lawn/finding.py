"""FOOD_CNT: the edge of a lawn, if the picture clearly shows one, and the checks of an edge that a user gives."""

from collections.abc import Iterable

import numpy as np

from chunkworm.rigs.lawn.fit import Edge, fit_edge
from chunkworm.rigs.lawn.search import LEAST_RADIUS, SIDE, View, inside_of, propose_edges, view_agar

CONTOUR_POINTS = 480
_LEAST_SEEN = 0.3
_LEAST_SIGNIFICANCE, _LEAST_SUPPORT, _LEAST_CONTRAST = 9, 0.75, 1.5
_STRONG_CONTRAST = 12
_COIL_RADIUS, _FLAWLESS = 0.2 * SIDE, 0.95
_DISH_SIZE = 0.85
_FAINT_DISH_ROUNDNESS, _DISH_ROUNDNESS = 0.004, 0.025
_LEAST_SIDE = 32
_FARTHEST_PIXEL = 1e7
_CHECKED_CORNERS = 500
_LEAST_AREA = 4


def find_lawn(frames: Iterable[np.ndarray]) -> np.ndarray | None:
    """The edge as (480, 2) x, y from angle −π to π, or None. Several frames from one view help to remove the worms.

    Where the edge is out of view, the curve is carried on smoothly.
    """
    view = view_agar(frames)
    if min(view.grey.shape) < _LEAST_SIDE:
        return None
    edges = _clear_edges(view)
    if dishes := [edge for edge in edges if _is_dish(edge, view)]:
        view = inside_of(view, min(dishes, key=lambda edge: edge.radii.mean()).curve.points())
        edges = _clear_edges(view)
    lawns = [edge for edge in edges if not _is_dish(edge, view) and not _is_coil(edge)]
    if not lawns:
        return None
    points = max(lawns, key=lambda edge: edge.significance).curve.points(np.linspace(-np.pi, np.pi, CONTOUR_POINTS))
    points[-1] = points[0]
    return (np.stack([points.real, points.imag], axis=1) + 0.5) * view.zoom - 0.5


def _clear_edges(view: View) -> list[Edge]:
    edges = [edge for proposal in propose_edges(view) if (edge := fit_edge(view, proposal))]
    return [
        edge
        for edge in edges
        if edge.significance >= _LEAST_SIGNIFICANCE
        and edge.support >= _LEAST_SUPPORT
        and edge.contrast >= _LEAST_CONTRAST
        and edge.is_seen.mean() >= _LEAST_SEEN
        and edge.radii.mean() >= LEAST_RADIUS
    ]


def _is_dish(edge: Edge, view: View) -> bool:
    """Its wall may be as faint as a lawn, but is a true circle that fills the view."""
    roundness = _DISH_ROUNDNESS if edge.contrast > _STRONG_CONTRAST else _FAINT_DISH_ROUNDNESS
    radius = edge.radii.mean()
    return bool(edge.radii.std() < roundness * radius and 2 * radius > _DISH_SIZE * min(view.grey.shape))


def _is_coil(edge: Edge) -> bool:
    """In a close-up, a coiled worm is a small, strong ring with a flaw where its ends meet."""
    is_flawed = edge.support < _FLAWLESS or edge.winding > 1 / _FLAWLESS
    return bool(edge.radii.mean() < _COIL_RADIUS and edge.contrast > _STRONG_CONTRAST and is_flawed)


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
