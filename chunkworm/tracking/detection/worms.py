"""The worms in one view of a frame, and in several together."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from chunkworm.core.geometry import resample_curve, vector_lengths
from chunkworm.core.kernels import kernel
from chunkworm.tracking.detection.choosing import choose_paths
from chunkworm.tracking.detection.network import WIDTH_UNIT, contrasts_along, relief_of
from chunkworm.tracking.detection.tracing import STEP, Paths, line_probability, tip_reward, trace_paths, value_at
from chunkworm.tracking.detection.views import BEST_WIDTH, CELL, DetectorView, filled, in_pixels, maps_of, pieces

POINTS = 25
DETECTION = np.dtype(
    [
        ("line", "f4", (POINTS, 2)),
        ("widths", "f4", (POINTS,)),
        *((name, "f4") for name in ("length", "width", "belief", "weakest", "tip", "misfit", "contrast", "clutter")),
        ("is_cut", "?"),
        ("is_usual", "?"),
    ]
)
"""In pixels, from either end. `belief` is the mean probability along the line, `weakest` that of its worst stretch,
and `tip` that of its fainter tip. `misfit` is the log of the factor by which it is too thin or thick for its view.
`contrast` is the share of the light that it takes, and `clutter` that of the ground beside it which is uneven.
`is_cut`: it runs out of the frame, or into the mask.
`is_usual`: it has the usual length."""

_SLENDERNESS = (7.0, 24.0)
_WORM_COST, _STRAYING_COST = 3.0, 15.0
_USUAL_LENGTHS = 0.12
_ODD_LENGTH_COST, _LENGTH_SPREAD = 5.0, 0.25
_EDGE = 1.5  # pixels of the view
_PIECE_CELLS, _MARGIN_CELLS = 160, 16  # bound the memory of the maps; no worm reaches further from its middle
_SURE = {"belief": 0.45, "weakest": 0.12, "tip": 0.08}
_CLEAR = {"belief": 0.65, "weakest": 0.4, "tip": 0.25}
_STUBBIEST = 6.0
_UNEVEN, _CLUTTER_COST, _LEAST_MERIT = 0.3, 0.35, 0.42
_OTHER_WIDTH = 2.3
_FAINTER = 0.5  # than the faintest worms, as trails are


def merit_of(worms: np.ndarray) -> np.ndarray:
    """The network's belief, less its liking for the scuffs on rims and in rough agar."""
    return worms["belief"] - _CLUTTER_COST * worms["clutter"]


def is_sure(worms: np.ndarray, *, is_strict: bool = False) -> np.ndarray:
    """Whether each is a whole worm, and not a part of one or something else. Strictly, whether that is beyond doubt."""
    tests = [worms[name] >= least for name, least in (_CLEAR if is_strict else _SURE).items()]
    if not is_strict:  # a tip may be hidden, where the length shows that nothing is missing
        tests[-1] |= worms["is_usual"] & (worms["weakest"] >= _CLEAR["weakest"])
    tests.append(merit_of(worms) >= _LEAST_MERIT)
    return np.all(tests, axis=0) & ~worms["is_cut"] & (worms["length"] >= _STUBBIEST * worms["width"])


def is_likely(worms: np.ndarray, faintest: float) -> np.ndarray:
    """Whether each is probably a worm or a part of one, and so worth tracking."""
    is_in_range = worms["misfit"] < math.log(_OTHER_WIDTH)
    return is_in_range & (worms["belief"] >= _SURE["belief"]) & (worms["contrast"] >= _FAINTER * faintest)


class Candidates(NamedTuple):
    """The paths in one piece of a view. Their detections are in pixels of the frame."""

    paths: Paths
    worms: np.ndarray
    values: np.ndarray
    tip_values: np.ndarray
    is_own: np.ndarray
    """False for those that belong to a neighbouring piece."""


def worms_in(view: DetectorView, cells: np.ndarray, usual_length: float = 0, faintest: float = 0) -> np.ndarray:
    """The `DETECTION` of each worm in the marked cells."""
    return chosen_from(candidates_in(view, cells, usual_length, faintest), np.empty(0, DETECTION))


def candidates_in(view: DetectorView, cells: np.ndarray, usual_length: float, faintest: float) -> list[Candidates]:
    found, zoom = [], float(view.zoom.mean())
    for core, wider in pieces(cells, _PIECE_CELLS, _MARGIN_CELLS):
        part = view.part(in_pixels(wider))
        maps = maps_of(part, cells[wider], faintest)
        paths, tips = trace_paths(maps)
        if not len(paths.counts):
            continue
        worms = np.zeros(len(paths.counts), DETECTION)
        _describe(*maps, paths.points, paths.counts, paths.tips, tips, worms)
        image = filled(part)
        worms["contrast"], worms["clutter"] = contrasts_along(image, worms["line"]), _clutter(image, worms)
        worms["line"] += (wider[1].start * CELL, wider[0].start * CELL)
        is_cut = _is_cut(worms["line"][:, [0, -1]], view)
        worms["is_cut"] = is_cut.any(axis=1)
        tip_values = np.array([tip_reward(each) for each in (*tips[:, 2], 0.0)])
        values = _values(paths, worms, tip_values, is_cut, usual_length * zoom)
        x, y = (worms["line"][:, POINTS // 2] // CELL).clip(0, np.subtract(cells.shape[::-1], 1)).T
        is_own = (core[0].start <= y) & (y < core[0].stop) & (core[1].start <= x) & (x < core[1].stop)
        worms["misfit"] = np.abs(np.log(worms["width"] / BEST_WIDTH))
        worms["line"] = (worms["line"] + 0.5) / view.zoom - 0.5
        for name in ("widths", "length", "width"):
            worms[name] /= zoom
        worms["is_usual"] = np.abs(worms["length"] - usual_length) < _USUAL_LENGTHS * usual_length
        found.append(Candidates(paths, worms, values, tip_values, is_own))
    return found


def chosen_from(candidates: Sequence[Candidates], neighbours: np.ndarray) -> np.ndarray:
    """`neighbours` are the sure worms of the frame before or after. Paths that follow them are preferred."""
    found = [np.empty(0, DETECTION)]
    for paths, worms, values, tip_values, is_own in candidates:
        straying = _straying(worms["line"].copy(), neighbours["line"].copy(), neighbours["width"].copy())
        chosen = choose_paths(paths, values - _STRAYING_COST * straying, tip_values)
        found.append(worms[chosen[is_own[chosen]]])
    return np.concatenate(found)


@kernel
def _straying(lines: np.ndarray, others: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """From 0 to 1: by how much each line follows the others less closely than the best line along the same worm."""
    closeness, straying = np.zeros((len(others), len(lines))), np.zeros(len(lines))
    if not len(others):
        return straying
    for i in range(len(lines)):
        for j in range(len(others)):
            same = turned = 0.0
            for k in range(0, POINTS, 3):
                same += (lines[i, k, 0] - others[j, k, 0]) ** 2 + (lines[i, k, 1] - others[j, k, 1]) ** 2
                turned += (lines[i, k, 0] - others[j, -1 - k, 0]) ** 2 + (lines[i, k, 1] - others[j, -1 - k, 1]) ** 2
            closeness[j, i] = 1 / (1 + min(same, turned) / (POINTS / 3 * widths[j] ** 2)) ** 2
    for j in range(len(others)):
        best = closeness[j].max()
        for i in range(len(lines)):
            if closeness[j, i] > 1e-4 and share_within(lines[i], others[j], widths[j]) > 0.4:
                straying[i] = max(straying[i], best - closeness[:, i].max())
    return straying


def _clutter(image: np.ndarray, worms: np.ndarray) -> np.ndarray:
    """The share of the ground beside each worm that is nearly as uneven as the worm is dark."""
    relief, lines = cv2.blur(relief_of(image)[0], (2, 2)), worms["line"][:, 2:-2]
    across = (worms["line"][:, 4:] - worms["line"][:, :-4])[..., ::-1] * (1, -1)
    across *= (worms["width"][:, None] / vector_lengths(across).clip(1e-6))[..., None]
    places = lines + np.array([0, -4, -3, -2, 2, 3, 4])[:, None, None, None] * across
    x, y = np.moveaxis(places.round().astype(int).clip(0, np.subtract(image.shape[::-1], 1)), 3, 0)
    depths = np.median(np.abs(relief[y[0], x[0]]), axis=1)
    return np.mean(np.abs(relief[y[1:], x[1:]]) > _UNEVEN * depths[:, None], axis=(0, 2))


def merged(found: Sequence[np.ndarray]) -> np.ndarray:
    """From what several views of a frame show, the best detection of each worm."""
    worms = np.concatenate(found)
    if len(found) == 1:
        return worms
    merits = worms["length"] * worms["belief"] * (0.5 + worms["tip"]) * (1 - worms["misfit"].clip(0, 1) / 2)
    return worms[_unrepeated(worms["line"].copy(), worms["width"].copy(), np.argsort(-merits, kind="stable")) > 0]


def _is_cut(ends: np.ndarray, view: DetectorView) -> np.ndarray:
    last = np.subtract(view.image.shape[::-1], 1)
    is_cut = np.asarray(((ends < _EDGE) | (ends > last - _EDGE)).any(axis=2))
    if view.void is not None:
        x, y = np.moveaxis(ends.round().astype(int).clip(0, last), 2, 0)
        is_cut |= view.void[y, x] > 0
    return is_cut


def _values(
    paths: Paths, worms: np.ndarray, tip_values: np.ndarray, is_cut: np.ndarray, usual_length: float
) -> np.ndarray:
    """What each path is worth, given what is known of worms' shapes."""
    values = paths.scores - _WORM_COST + np.maximum(tip_values[paths.tips], np.where(is_cut, -1, -np.inf)).sum(axis=1)
    slenderness = np.log(worms["length"] / worms["width"])
    stubby, lanky = np.log(_SLENDERNESS[0]) - slenderness, slenderness - np.log(_SLENDERNESS[1])
    values -= 20 * np.maximum(stubby * ~worms["is_cut"], lanky).clip(0)
    if usual_length > 0:
        oddness = np.log(worms["length"] / usual_length) / _LENGTH_SPREAD
        values -= (
            _ODD_LENGTH_COST * np.where(oddness > 0, oddness.clip(0, 1.5), oddness.clip(-1.5) * ~worms["is_cut"]) ** 2
        )
    return values


@kernel
def _describe(
    lines: np.ndarray,
    tip_chances: np.ndarray,
    widths: np.ndarray,
    points: np.ndarray,
    counts: np.ndarray,
    ends: np.ndarray,
    tips: np.ndarray,
    worms: np.ndarray,
) -> None:
    for i in range(len(worms)):
        curve, worm = _centred(lines, points[i, : counts[i]]), worms[i]
        worm["tip"] = 1
        for end, place in ((0, 0), (1, len(curve) - 1)):
            if ends[i, end] >= 0:
                curve[place, 0], curve[place, 1] = tips[ends[i, end], 0], tips[ends[i, end], 1]
            worm["tip"] = min(worm["tip"], value_at(tip_chances, curve[place, 0], curve[place, 1]))
        _smooth(curve)
        even = resample_curve(curve, POINTS)
        for k in range(POINTS):
            worm["line"][k, 0], worm["line"][k, 1] = even[k, 0], even[k, 1]
            share = min(max(value_at(widths, even[k, 0], even[k, 1]), 0.1), 0.8)
            worm["widths"][k] = WIDTH_UNIT * share / (1 - share)
            worm["length"] += math.hypot(even[k, 0] - even[k - 1, 0], even[k, 1] - even[k - 1, 1]) if k else 0.0
        worm["width"] = worm["widths"][POINTS // 3 : POINTS - POINTS // 3].mean()
        worm["belief"], worm["weakest"] = even[:, 2].mean(), 1
        for k in range(1, POINTS - 3):
            worm["weakest"] = min(worm["weakest"], even[k : k + 3, 2].mean())


@kernel
def _centred(lines: np.ndarray, path: np.ndarray) -> np.ndarray:
    """(points, 3): each moved across to the top of its ridge, and the probability there."""
    curve = np.empty((len(path), 3))
    for k in range(len(path)):
        x, y, heading = path[k, 0], path[k, 1], (path[k, 2] + path[min(k + 1, len(path) - 1), 2]) / 2
        dx, dy, total, moment, top = -math.sin(heading), math.cos(heading), 1e-2, 0.0, 0.0
        for offset in (-STEP, -STEP / 2, 0.0, STEP / 2, STEP):
            probability = line_probability(lines, x + offset * dx, y + offset * dy, heading)
            total, moment, top = total + probability**2, moment + offset * probability**2, max(top, probability)
        curve[k, 0], curve[k, 1], curve[k, 2] = x + dx * moment / total, y + dy * moment / total, top
    return curve


@kernel
def _smooth(curve: np.ndarray) -> None:
    """By a five-point cubic, which does not cut the corners of bends."""
    rough = curve.copy()
    for k in range(1, len(curve) - 1):
        for axis in range(2):
            near = rough[k - 1, axis] + rough[k + 1, axis]
            if 1 < k < len(curve) - 2:
                curve[k, axis] = (17 * rough[k, axis] + 12 * near - 3 * (rough[k - 2, axis] + rough[k + 2, axis])) / 35
            else:
                curve[k, axis] = (2 * rough[k, axis] + near) / 4


@kernel
def _unrepeated(lines: np.ndarray, widths: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Mark the worms that do not lie largely within one that comes before them."""
    is_kept = np.zeros(len(lines), np.uint8)
    for i in order:
        is_kept[i] = 1
        for j in range(len(lines)):
            if j != i and is_kept[j] and share_within(lines[i], lines[j], max(widths[i], widths[j]) / 2) > 0.5:
                is_kept[i] = 0
                break
    return is_kept


@kernel
def share_within(points: np.ndarray, line: np.ndarray, reach: float) -> float:
    """The share of the points that lie within `reach` of a line."""
    count = 0
    for i in range(len(points)):
        for j in range(len(line) - 1):
            dx, dy = line[j + 1, 0] - line[j, 0], line[j + 1, 1] - line[j, 1]
            x, y = points[i, 0] - line[j, 0], points[i, 1] - line[j, 1]
            t = min(max((x * dx + y * dy) / (dx * dx + dy * dy + 1e-9), 0.0), 1.0)
            if (x - t * dx) ** 2 + (y - t * dy) ** 2 < reach**2:
                count += 1
                break
    return count / len(points)
