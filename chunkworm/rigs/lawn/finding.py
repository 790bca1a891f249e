"""FOOD_CNT: the edge of a lawn, if the picture clearly shows one, and the checks of an edge that a user gives."""

from collections.abc import Iterable
from typing import NamedTuple

import cv2
import numpy as np

from chunkworm.rigs.lawn.search import (
    LEAST_RADIUS,
    SIDE,
    Proposal,
    View,
    best_way_round,
    inside_of,
    propose_edges,
    view_agar,
)

_ANGLES = np.linspace(-np.pi, np.pi, 360, endpoint=False)
_HARMONICS = np.arange(1, 13)
_STIFFNESS = 2e-3
_PROFILE = np.arange(-10, 11)
"""Pixels outwards from the edge, over which its look is compared."""
_REACH, _SHIFT = 24, 14
_ROUNDS = (12, 8, 5, 4)
"""How far the edge may move in each."""
_STRETCH_PIXELS = 12
_LEAST_NOISE = 0.25
_MOST_EVIDENCE, _SPREAD = 3.0, 3.0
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


class Curve(NamedTuple):
    """Its radius about `centre` is a Fourier series in the angle."""

    centre: complex
    terms: np.ndarray

    def points(self, angles: np.ndarray = _ANGLES) -> np.ndarray:
        return self.centre + (_waves(angles) @ self.terms) * np.exp(1j * angles)


class Edge(NamedTuple):
    curve: Curve
    is_seen: np.ndarray
    """For each of the curve's points, whether it lies on agar in view."""
    significance: float
    """How far the evidence along it exceeds the scatter on either side. It grows with the length in view, and
    falls with gaps and winding."""
    support: float
    """The share of what is seen that shows the edge."""
    winding: float
    """How far it turns either way, in full turns: 1 if it is convex."""
    contrast: float
    """Grey levels."""

    @property
    def radii(self) -> np.ndarray:
        """Of the points in view."""
        return np.abs(self.curve.points() - self.curve.centre)[self.is_seen]


def fit_edge(view: View, proposal: Proposal) -> Edge | None:
    """None if too little of it is in view."""
    weights = _sample(view.is_agar, proposal.points[:, None])[:, 0]
    curve = _fit_curve(proposal.points, weights, proposal.centre, stiffness=10 * _STIFFNESS)
    bump = np.exp(-((_PROFILE / 2.5) ** 2) / 2)
    template = _unit(proposal.sign * (-bump if proposal.is_rim else np.tanh(_PROFILE / 2.5)))
    if curve is None:
        return None
    strip = _Strip(view, curve)
    for reach in _ROUNDS:
        evidence = strip.evidence(template)[:, _REACH - reach : _REACH + reach + 1]
        path, _ = best_way_round(np.ascontiguousarray(evidence.clip(-1, 2 * _MOST_EVIDENCE)), 1.0, 2)
        weights = evidence[np.arange(len(path)), path].clip(0.1, _MOST_EVIDENCE) * strip.is_seen
        curve = _fit_curve(strip.points + (path - reach) * strip.normals, weights, curve.centre, _STIFFNESS)
        if curve is None or not (strip := _Strip(view, curve)).is_seen.any():
            return None
        template = _unit(strip.profile())
    return _judge(curve, strip)


class _Strip:
    """The picture along a curve, unrolled: a row for each point, and a column for each pixel outwards."""

    def __init__(self, view: View, curve: Curve) -> None:
        self.points = curve.points()
        tangents = np.roll(self.points, -1) - np.roll(self.points, 1)
        self.spacing = max(float(np.abs(tangents).mean()) / 2, 1e-3)
        self.normals = np.exp(1j * np.angle(tangents)) * -1j
        width = _REACH + _PROFILE[-1]
        places = self.points[:, None] + self.normals[:, None] * np.arange(-width, width + 1)
        self.grey = _sample(view.grey, places)
        self.is_whole = _windows(_sample(view.is_agar, places)).min(axis=-1) > 0.99
        self.is_seen = self.is_whole[:, _REACH]

    def profile(self, reach: int = _PROFILE[-1]) -> np.ndarray:
        """The edge's typical look, from `reach` pixels inside to as many outside."""
        middle = self.grey.shape[1] // 2
        rows = self.grey[self.is_seen, middle - reach : middle + reach + 1]
        return np.median(rows - rows.mean(axis=1, keepdims=True), axis=0)

    def evidence(self, template: np.ndarray) -> np.ndarray:
        """How like `template` each place is, along a short stretch, over the scatter of that beside the curve."""
        likeness = np.where(self.is_whole, _windows(self.grey) @ template, 0)
        count = max(1, round(_STRETCH_PIXELS / self.spacing))
        likeness = np.mean([np.roll(likeness, step - count // 2, axis=0) for step in range(count)], axis=0)
        is_beside = self.is_whole & (np.abs(np.arange(-_REACH, _REACH + 1)) > _PROFILE[-1])
        noise = 1.48 * np.median(np.abs(likeness[is_beside])) if is_beside.any() else np.inf
        return (likeness / max(noise, _LEAST_NOISE)).astype(np.float32)


def _on_the_steep_part(curve: Curve, strip: _Strip) -> Curve:
    """The edge is the middle of a step, or of a rim."""
    slopes = np.diff(strip.profile(_REACH))
    steepness = ((slopes - np.median(slopes)) ** 2)[_REACH - _SHIFT : _REACH + _SHIFT]
    steepness = np.maximum(0, steepness - 0.05 * steepness.max())
    offset = steepness @ (np.arange(-_SHIFT, _SHIFT) + 0.5) / max(steepness.sum(), 1e-12)
    return curve._replace(terms=curve.terms + offset * (np.arange(len(curve.terms)) == 0))


def _judge(curve: Curve, strip: _Strip) -> Edge:
    profile = strip.profile()
    evidence = strip.evidence(_unit(profile))[strip.is_seen, _REACH]
    stretches = len(evidence) * strip.spacing / _STRETCH_PIXELS
    # A lawn's edge is much alike all round. What is far stronger is something else.
    typical = max(float(np.median(evidence)), 1)
    is_alike = (evidence > max(1, typical / _SPREAD)) & (evidence < typical * _SPREAD)
    alike = np.where(evidence < typical * _SPREAD, evidence.clip(-typical, 1.5 * typical), 0)
    strength = _MOST_EVIDENCE * np.arcsinh(alike / _MOST_EVIDENCE).mean()
    # A curve that may wind finds some edge in any texture, and can follow a chain of worms' tracks.
    winding = np.abs(np.angle(strip.normals / np.roll(strip.normals, 1))).sum() / (2 * np.pi)
    support = float(is_alike.mean())
    significance = float(strength * np.sqrt(stretches) * (support / winding) ** 2)
    return Edge(
        _on_the_steep_part(curve, strip),
        strip.is_seen,
        significance,
        support,
        winding,
        float(np.ptp(_without_trend(profile))),
    )


def _fit_curve(points: np.ndarray, weights: np.ndarray, centre: complex, stiffness: float) -> Curve | None:
    """Outliers lose their weight, and where there are no points, it goes on as round as it can."""
    if np.count_nonzero(weights) < len(weights) / 5:
        return None
    circle = np.stack([2 * points.real, 2 * points.imag, np.ones(len(points))], axis=1) * np.sqrt(weights)[:, None]
    centre = complex(*np.linalg.lstsq(circle, np.abs(points) ** 2 * np.sqrt(weights))[0][:2])
    waves, radii = _waves(np.angle(points - centre)), np.abs(points - centre)
    bending = np.diag(np.append(0, np.tile((_HARMONICS**2 - 1) ** 2 + 1, 2))) * stiffness * len(points) / len(_ANGLES)
    trust = weights
    for _ in range(4):
        terms = np.linalg.solve((waves.T * trust) @ waves + bending, (waves.T * trust) @ radii)
        trust = weights / (1 + ((waves @ terms - radii) / 2) ** 2)
    return Curve(centre, terms)


def _waves(angles: np.ndarray) -> np.ndarray:
    turns = angles[:, None] * _HARMONICS
    return np.hstack([np.ones((len(angles), 1)), np.cos(turns), np.sin(turns)])


def _sample(picture: np.ndarray, places: np.ndarray) -> np.ndarray:
    x, y = (each.clip(-2, max(picture.shape) + 2).astype(np.float32) for each in (places.real, places.imag))
    border = cv2.BORDER_CONSTANT if picture.dtype == bool else cv2.BORDER_REPLICATE
    return cv2.remap(np.asarray(picture, np.float32), x, y, cv2.INTER_LINEAR, borderMode=border)


def _windows(strip: np.ndarray) -> np.ndarray:
    return np.lib.stride_tricks.sliding_window_view(strip, len(_PROFILE), axis=1)


def _without_trend(profile: np.ndarray) -> np.ndarray:
    return profile - np.polyval(np.polyfit(_PROFILE, profile, 1), _PROFILE)


def _unit(profile: np.ndarray) -> np.ndarray:
    """Blind to the level and slope of the light."""
    shape = _without_trend(profile)
    return shape / max(float(np.linalg.norm(shape)), 1e-9)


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
