"""Other trackers' centre lines and outlines, of any number of points, as the rows of a skeletons file."""

from typing import NamedTuple

import numpy as np

from chunkworm.core.geometry import curve_length, distance, resample_curve, signed_area
from chunkworm.core.kernels import kernel
from chunkworm.results.wcon.files.reader import Timepoints

_STEPS_PER_SEGMENT = 8
_UNEVENNESS = 0.05  # of the length. Tierpsy spaces points before it smooths, so its own stray by a few hundredths
_SEARCHED_SHARE = 6  # a point's side lies within this part of the body; farther off is another turn of a coil


class Bodies(NamedTuple):
    """Named like the arrays of a skeletons file. Side 1 runs clockwise on screen from the head; NaN is unknown."""

    skeleton: np.ndarray
    contour_side1: np.ndarray
    contour_side2: np.ndarray
    contour_width: np.ndarray


def even_skeletons(frames: Timepoints, points: int, is_flipped: np.ndarray | None = None) -> np.ndarray:
    """(frames, points, 2); NaN where a centre line is one point, has no length, or lacks any of its points."""
    skeletons = np.full((len(frames.centroids), points, 2), np.nan)
    _resample_lines(*frames.lines, skeletons)
    if is_flipped is not None:
        skeletons[is_flipped] = skeletons[is_flipped, ::-1]
    return skeletons


def shape_bodies(frames: Timepoints, skeletons: np.ndarray) -> Bodies:
    """Cut each outline into sides at the skeleton's ends, and measure the widths between them."""
    sides, widths = np.full((2, *skeletons.shape), np.nan), np.full(skeletons.shape[:2], np.nan)
    _cut_outlines(frames.outlines.values, frames.outlines.bounds, frames.tails, skeletons, sides, widths)
    return Bodies(skeletons, sides[0], sides[1], widths)


@kernel
def _resample_lines(values: np.ndarray, bounds: np.ndarray, skeletons: np.ndarray) -> None:
    for row in range(len(skeletons)):
        line = values[bounds[row] : bounds[row + 1]]
        if curve_length(line) > 0:
            _resample(line, skeletons[row])


@kernel
def _resample(line: np.ndarray, even: np.ndarray) -> None:
    """A line that is even already is kept as it is. A coarser one is rounded, or its corners would be bends."""
    if len(line) < len(even):
        line = resample_curve(_rounded(line), len(even))
    elif len(line) > len(even) or not _is_even(line):
        line = resample_curve(line, len(even))
    for i in range(len(even)):
        even[i, 0], even[i, 1] = line[i, 0], line[i, 1]


@kernel
def _is_even(line: np.ndarray) -> bool:
    length, travelled = curve_length(line), 0.0
    for i in range(1, len(line)):
        travelled += distance(line, i, line, i - 1)
        if abs(travelled / length - i / (len(line) - 1)) > _UNEVENNESS:
            return False
    return True


@kernel
def _rounded(line: np.ndarray) -> np.ndarray:
    """Many points on a cubic curve through those of `line`."""
    last = len(line) - 1
    curve = np.empty((last * _STEPS_PER_SEGMENT + 1, 2))
    for axis in range(2):
        for i in range(last):
            chord, rise = distance(line, i, line, i + 1), line[i + 1, axis] - line[i, axis]
            leaving, arriving = chord * _slope(line, i, axis), chord * _slope(line, i + 1, axis)
            for step in range(_STEPS_PER_SEGMENT):
                t = step / _STEPS_PER_SEGMENT
                bulge = t * (1 - t) * ((1 - t) * (leaving - rise) - t * (arriving - rise))
                bulge = bulge if np.isfinite(bulge) else 0.0
                curve[i * _STEPS_PER_SEGMENT + step, axis] = line[i, axis] + t * rise + bulge
        curve[-1, axis] = line[last, axis]
    return curve


@kernel
def _slope(line: np.ndarray, i: int, axis: int) -> float:
    """At point i, of the parabola through the three nearest points. NaN if there are not three."""
    if len(line) < 3:
        return np.nan
    middle = min(max(i, 1), len(line) - 2)
    before, after = distance(line, middle - 1, line, middle), distance(line, middle, line, middle + 1)
    first = (line[middle, axis] - line[middle - 1, axis]) / before
    second = (line[middle + 1, axis] - line[middle, axis]) / after
    place = -before if i < middle else after if i > middle else 0.0
    return first + (second - first) * (before + 2 * place) / (before + after)


@kernel
def _cut_outlines(
    values: np.ndarray,
    bounds: np.ndarray,
    tails: np.ndarray,
    skeletons: np.ndarray,
    sides: np.ndarray,
    widths: np.ndarray,
) -> None:
    for row in range(len(skeletons)):
        ring, skeleton = values[bounds[row] : bounds[row + 1]], skeletons[row]
        area = signed_area(ring)
        if not abs(area) > 0 or np.isnan(skeleton[0, 0]):
            continue
        first, second = (0, 1) if area > 0 else (1, 0)
        out, back = _halves(ring, tails[row], skeleton)
        last, tip = len(skeleton) - 1, len(out) - 1
        as_given = distance(out, 0, skeleton, 0) + distance(out, tip, skeleton, last)
        if as_given > distance(out, tip, skeleton, 0) + distance(out, 0, skeleton, last):
            out, back = back[::-1].copy(), out[::-1].copy()
        _resample(out, sides[first, row])
        _resample(back, sides[second, row])
        for i in range(len(skeleton)):
            widths[row, i] = _clearance(skeleton, i, sides[0, row]) + _clearance(skeleton, i, sides[1, row])


@kernel
def _halves(ring: np.ndarray, tail: float, skeleton: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two ways round from one tip to the other: with the ring's order, and against it."""
    count = len(ring)
    if 0 < tail < count:
        start, end = 0, int(tail)
        if count == 2 * (end + 1) and distance(ring, 0, ring, count - 1) < distance(ring, 0, ring, 1) / 2:
            return _arc(ring, 0, end, 1), _arc(ring, count - 1, end + 1, -1)  # each side has both tips, as in Tierpsy
    else:
        start, end = _nearest(ring, skeleton, 0), _nearest(ring, skeleton, len(skeleton) - 1)
        end = (end + count // 2) % count if end == start else end
    return _arc(ring, start, end, 1), _arc(ring, start, end, -1)


@kernel
def _arc(ring: np.ndarray, start: int, end: int, direction: int) -> np.ndarray:
    arc = np.empty(((end - start) * direction % len(ring) + 1, 2))
    for k in range(len(arc)):
        i = (start + k * direction) % len(ring)
        arc[k, 0], arc[k, 1] = ring[i, 0], ring[i, 1]
    return arc


@kernel
def _nearest(ring: np.ndarray, skeleton: np.ndarray, point: int) -> int:
    nearest = 0
    for i in range(len(ring)):
        if distance(ring, i, skeleton, point) < distance(ring, nearest, skeleton, point):
            nearest = i
    return nearest


@kernel
def _clearance(skeleton: np.ndarray, point: int, side: np.ndarray) -> float:
    """How far a point of the skeleton is from the nearby stretch of a side."""
    reach, least = len(side) // _SEARCHED_SHARE, np.inf
    for i in range(max(0, point - reach), min(len(side) - 1, point + reach)):
        dx, dy = side[i + 1, 0] - side[i, 0], side[i + 1, 1] - side[i, 1]
        x, y = skeleton[point, 0] - side[i, 0], skeleton[point, 1] - side[i, 1]
        share = min(1.0, max(0.0, (x * dx + y * dy) / (dx * dx + dy * dy))) if dx or dy else 0.0
        least = min(least, (x - share * dx) ** 2 + (y - share * dy) ** 2)
    return least**0.5
