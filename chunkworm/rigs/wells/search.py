"""A coarse search for a grid of wells: outlines of each size are matched, and their best places joined in a lattice."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np

from chunkworm.rigs.wells.grid import WellGrid

_DARK_OFFSET = 32  # grey levels: without it, the logarithm would make edges of the noise in the shadows
_STRONG_EDGE_PERCENTILE = 97
_POINTS_PER_SIDE = 16
_STRAIGHT_SHARE = 0.8  # of a square well's side: corners are often rounded
SMALLEST_RADIUS = 6
_MATCHED_RADIUS = 12  # pixels, to which the image is shrunk
_RADIUS_STEP = 1.06
_SPACINGS = {False: (1.6, 3.6), True: (1.7, 6.0)}  # in radii, for square wells and for round ones
_MAX_TURN = math.radians(20)
_MAX_MISPLACEMENT = 0.12  # of the spacing
_MIXED_WEIGHT = 0.8  # walls that are lighter here and darker there are rare, and match by chance more easily
_OFF_CENTRE_COST = 0.03  # of the score, for each well by which the grid lies off the frame's middle


class Gradient:
    """The slope of an image's logarithm, which uneven light leaves alone, at a coarser scale."""

    def __init__(self, image: np.ndarray, shrink: float) -> None:
        self.shrink = max(1.0, shrink)
        height, width = (max(2, round(side / self.shrink)) for side in image.shape)
        self._scale = complex(image.shape[1] / width, image.shape[0] / height)
        small = cv2.resize(image.astype(np.float32, copy=False), (width, height), interpolation=cv2.INTER_AREA)
        small = cv2.GaussianBlur(np.log(small + _DARK_OFFSET), (0, 0), 0.8, borderType=cv2.BORDER_REPLICATE)
        x_slopes, y_slopes = (cv2.Sobel(small, -1, dx, 1 - dx, borderType=cv2.BORDER_REPLICATE) for dx in (1, 0))
        # Capped, so that a label or a glint counts for no more than a wall.
        steepness = np.hypot(x_slopes, y_slopes)
        cap = max(1e-3, float(np.percentile(steepness, _STRONG_EDGE_PERCENTILE)))
        self.slopes = np.dstack([x_slopes, y_slopes]) * (cap / np.maximum(steepness, cap))[..., None]

    def to_small(self, points: np.ndarray) -> np.ndarray:
        return (points.real + 0.5) / self._scale.real - 0.5 + 1j * ((points.imag + 0.5) / self._scale.imag - 0.5)

    def to_frame(self, points: np.ndarray) -> np.ndarray:
        return (points.real + 0.5) * self._scale.real - 0.5 + 1j * ((points.imag + 0.5) * self._scale.imag - 0.5)

    def slope_along(self, points: np.ndarray, directions: np.ndarray | complex) -> np.ndarray:
        """At points (n, m) of the frame. NaN outside it."""
        slopes = sample(self.slopes, self.to_small(points), np.nan)
        return slopes[..., 0] * np.real(directions) + slopes[..., 1] * np.imag(directions)

    def across_walls(self, grid: WellGrid, sign: int) -> np.ndarray:
        """(wells, points): the slope outwards all round each well, times `sign`. At 0 each well takes its own."""
        places, normals = unit_outline(grid.is_round, _POINTS_PER_SIDE)
        slopes = self.slope_along(in_wells(grid, places), normals * grid.across / abs(grid.across))
        return slopes * (sign or np.sign(np.nansum(slopes, axis=1, keepdims=True)))


def sample(image: np.ndarray, points: np.ndarray, outside: float) -> np.ndarray:
    x, y = points.real.astype(np.float32), points.imag.astype(np.float32)
    return cv2.remap(image, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_CONSTANT, borderValue=(outside,) * 4)


def unit_outline(is_round: bool, points_per_side: int) -> tuple[np.ndarray, np.ndarray]:
    """Points round a well of radius 1 and their outward normals: its right, lower, left and upper side in turn."""
    along = np.linspace(-1, 1, 2 * points_per_side + 1)[1::2]
    sides = np.repeat([1, 1j, -1, -1j], points_per_side)
    if is_round:
        points = sides * np.tile(np.exp(0.25j * np.pi * along), 4)
        return points, points
    return sides * np.tile(1 + 1j * _STRAIGHT_SHARE * along, 4), sides


def in_wells(grid: WellGrid, places: np.ndarray) -> np.ndarray:
    """(wells, places): where the places of a well of radius 1 lie in each of the grid's."""
    across = grid.across / abs(grid.across)
    down = 1j * across if grid.is_round else grid.down / abs(grid.down)
    return grid.centres().reshape(-1, 1) + places.real * grid.radii[0] * across + places.imag * grid.radii[1] * down


class Candidate(NamedTuple):
    score: float
    grid: WellGrid
    sign: int
    """1 if the image grows lighter outwards across the outlines, -1 if darker, and 0 if that differs by well."""


def search_grids(
    image: np.ndarray, counts: tuple[int, int], is_round: bool, smallest: float, largest: float
) -> list[Candidate]:
    """The likely grids of wells with a radius in this range, the best first."""
    found: list[Candidate] = []
    source: np.ndarray = image.astype(np.float32)
    radius, source_shrink = max(smallest, SMALLEST_RADIUS), 1
    while radius <= largest:
        while radius / source_shrink > 4 * _MATCHED_RADIUS and min(source.shape) > 1:
            even = source[: len(source) // 2 * 2, : source.shape[1] // 2 * 2]
            source, source_shrink = cv2.resize(even, None, None, 0.5, 0.5, cv2.INTER_AREA), 2 * source_shrink
        edges = Gradient(source, radius / source_shrink / _MATCHED_RADIUS)
        for score, grid, sign in _grids_of_radius(edges, counts, is_round, radius / source_shrink):
            middle = (grid.middle + 0.5 + 0.5j) * source_shrink - 0.5 - 0.5j
            steps = grid.across * source_shrink, grid.down * source_shrink
            grid = WellGrid(counts, is_round, middle, *steps, (radius, radius))
            found.append(Candidate(score * math.sqrt(radius), grid, sign))  # thin walls fade as the image shrinks
        radius *= _RADIUS_STEP
    found.sort(key=lambda candidate: -candidate.score)
    return [each for index, each in enumerate(found) if not any(_are_alike(each, other) for other in found[:index])]


def rival_share(lone: WellGrid, sign: int, image: np.ndarray) -> float:
    """How well a lone well's outline matches anywhere else, as a share of its own match. It has no spacing to go by."""
    edges = Gradient(image, lone.radii[0] / _MATCHED_RADIUS)
    radius, own = lone.radii[0] / edges.shrink, edges.to_small(np.array(lone.middle))
    matches = _match_outline(edges.slopes, lone.is_round, radius)
    matches = matches * sign if sign else np.abs(matches)
    y, x = np.indices(matches.shape)
    distances = np.abs(x + 1j * y - own) / radius
    best_elsewhere = matches[distances > _SPACINGS[lone.is_round][0]].max(initial=0)
    return float(best_elsewhere / matches[distances < 0.5].max(initial=1e-9))


def _are_alike(one: Candidate, other: Candidate) -> bool:
    distance = np.abs(one.grid.centres() - other.grid.centres()).max()
    return one.sign == other.sign and distance < 0.1 * one.grid.radii[0]


def _grids_of_radius(edges: Gradient, counts: tuple[int, int], is_round: bool, radius: float) -> Iterator[Candidate]:
    small_radius = radius / edges.shrink
    matches = _match_outline(edges.slopes, is_round, small_radius)
    for sign, signed in ((-1, -matches), (1, matches), (0, _MIXED_WEIGHT * np.abs(matches))):
        peaks, heights = _peaks(signed, small_radius, counts[0] * counts[1])
        if len(peaks) and (lattice := _lattice(peaks, counts, is_round, small_radius)):
            score, middle = _best_window(np.minimum(signed, np.median(heights)), counts, *lattice)
            middle, right, below = edges.to_frame(middle + np.array([0, *lattice[1:]])).tolist()
            grid = WellGrid(counts, is_round, middle, right - middle, below - middle, (radius, radius))
            yield Candidate(score * _evenness(edges.across_walls(grid, sign)) ** 2, grid, sign)


def _evenness(slopes: np.ndarray) -> float:
    """Near 1 for outlines that lie on edges all round, and near 0.5 for those that only fill the corner of a well."""
    slopes = slopes[np.isfinite(slopes)]
    return float(slopes.sum() ** 2 / max(1e-9, len(slopes) * (slopes**2).sum()))


def _match_outline(slopes: np.ndarray, is_round: bool, radius: float) -> np.ndarray:
    """For a well centred on each pixel, the mean outward slope on its outline."""
    places, normals = unit_outline(is_round, 8 * _MATCHED_RADIUS)
    offsets = np.arange(-math.ceil(radius) - 1, math.ceil(radius) + 2)
    x_shares, y_shares = ((1 - np.abs(offsets[:, None] - radius * part)).clip(0) for part in (places.real, places.imag))
    x_match, y_match = (
        cv2.filter2D(slopes[..., axis], -1, (y_shares * part) @ x_shares.T, borderType=cv2.BORDER_CONSTANT)
        for axis, part in enumerate((normals.real, normals.imag))
    )
    return (x_match + y_match) / len(places)


def _peaks(matches: np.ndarray, radius: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The places and heights of the `count` best matches that do not overlap, the best first."""
    reach = 2 * round(radius) + 1
    y, x = np.nonzero((matches == cv2.dilate(matches, np.ones((reach, reach), np.uint8))) & (matches > 1e-6))
    order = np.argsort(-matches[y, x], kind="stable")[:count]
    return (x + 1j * y)[order], matches[y, x][order]


def _lattice(
    peaks: np.ndarray, counts: tuple[int, int], is_round: bool, radius: float
) -> tuple[complex, complex, complex] | None:
    """A point and the steps across and down of the lattice that most peaks lie on."""
    if max(counts) == 1:
        return complex(peaks[0]), 2 * radius, 2j * radius
    across = _usual_step(peaks, is_round, radius) if counts[1] > 1 else 0
    down = 1j * _usual_step(peaks / 1j, is_round, radius) if counts[0] > 1 else 0
    if not across and not down:
        return None
    lattice = np.array([0, across or down / 1j, down or across * 1j])
    lattice[0] = max(peaks[:8], key=lambda origin: _on_lattice(peaks, origin, *lattice[1:])[1].sum())
    for _ in range(4):  # each fit is right further from the origin, and so takes in more peaks
        indexes, is_on = _on_lattice(peaks, *lattice)
        design = np.column_stack([np.ones(len(peaks)), indexes])[is_on]
        lattice += np.linalg.lstsq(design, peaks[is_on] - design @ lattice, rcond=None)[0]
    origin, across, down = lattice.tolist()
    return origin, across if counts[1] > 1 else down / 1j, down if counts[0] > 1 else across * 1j


def _usual_step(peaks: np.ndarray, is_round: bool, radius: float) -> complex:
    """The commonest step from a peak to its neighbour on the right, or 0."""
    steps = peaks - peaks[:256, None]
    shortest, longest = (radius * factor for factor in _SPACINGS[is_round])
    lengths = np.where((np.abs(np.angle(steps)) < _MAX_TURN) & (np.abs(steps) > shortest), np.abs(steps), np.inf)
    steps = steps[np.arange(len(steps)), lengths.argmin(axis=1)][lengths.min(axis=1) < longest]
    if not len(steps):
        return 0
    is_alike = np.abs(steps - steps[:, None]) < _MAX_MISPLACEMENT * radius * 2
    return complex(steps[is_alike[is_alike.sum(axis=1).argmax()]].mean())


def _on_lattice(points: np.ndarray, origin: complex, across: complex, down: complex) -> tuple[np.ndarray, np.ndarray]:
    """Each point's nearest column and row, and whether it lies there."""
    basis = np.array([[across.real, across.imag], [down.real, down.imag]])
    places = np.column_stack([(points - origin).real, (points - origin).imag]) @ np.linalg.pinv(basis)
    return places.round(), np.abs(places - places.round()).max(axis=1) < _MAX_MISPLACEMENT


def _best_window(
    matches: np.ndarray, counts: tuple[int, int], origin: complex, across: complex, down: complex
) -> tuple[float, complex]:
    """The score and middle of the best rows and columns of a lattice that include its origin."""
    rows, columns = counts
    points = origin + np.arange(1 - rows, rows)[:, None] * down + np.arange(1 - columns, columns) * across
    sums = cv2.integral(sample(matches, points, 0), sdepth=cv2.CV_64F)
    scores = sums[rows:, columns:] - sums[:rows, columns:] - sums[rows:, :columns] + sums[:rows, :columns]
    middles = (points[:rows, :columns] + points[rows - 1 :, columns - 1 :]) / 2
    off_centre = np.abs(middles - complex(*matches.shape[::-1]) / 2) / abs(across)
    best = np.argmax(scores * (1 - _OFF_CENTRE_COST * off_centre / max(counts)))
    return float(scores.flat[best]) / (rows * columns), complex(middles.flat[best])
