"""The worms in one view of a frame, and in several together."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from chunkworm.core.geometry import resample_curve, vector_lengths
from chunkworm.core.kernels import kernel
from chunkworm.tracking.detection.choosing import Choice, Rivalry, choose_paths, joined, rivalry_of
from chunkworm.tracking.detection.ending import end_paths
from chunkworm.tracking.detection.network import WIDTH_UNIT, contrasts_along, density_of, relief_of
from chunkworm.tracking.detection.tracing import STEP, Paths, line_probability, tip_reward, trace_paths, value_at
from chunkworm.tracking.detection.views import CELL, MIDDLE_WIDTH, Box, DetectorView, filled, in_pixels, maps_of, pieces

POINTS = 25
DETECTION = np.dtype(
    [
        ("line", "f4", (POINTS, 2)),
        ("widths", "f4", (POINTS,)),
        *((name, "f4") for name in ("length", "width", "belief", "weakest", "tip", "misfit", "contrast", "clutter")),
        *((name, "f4") for name in ("depth", "oddness")),
        ("is_cut", "?"),
    ]
)
"""In pixels, from either end. `belief` is the mean probability along the line, `weakest` that of its worst stretch,
and `tip` that of its fainter tip. `misfit` is the log of the factor by which it is too thin or thick for its view.
`contrast` is the share of the light that it takes, and `depth` the same in grey levels. `clutter` is the share of the
ground beside it that is uneven. `oddness` is the log of its length over the usual one, or NaN if there is none.
`is_cut`: it runs out of the frame, or into the mask."""

_SLENDERNESS = (7.0, 36.0)
_WORM_COST, _MISSHAPE_COST = 3.0, 20.0
_HOPELESS = -8.0  # the value of a path that no other frame could make good
_USUAL_LENGTHS, _ODD_LENGTHS = 0.12, 0.35
_ODD_LENGTH_COST, _LENGTH_SPREAD = 7.0, 0.25
_ODDEST = (-1.3, 2.2)  # spreads, beyond which the cost grows no more: a larva is likelier than two worms in a row
_EDGE = 1.5  # pixels of the view
_PIECE_CELLS, _MARGIN_CELLS = 160, 20  # bound the memory of the maps; no worm reaches further from its middle
_SURE = {"belief": 0.45, "weakest": 0.12, "tip": 0.08}
_CLEAR = {"belief": 0.65, "weakest": 0.4, "tip": 0.25}
_STUBBIEST = 6.0
_COIL_ALLOWANCE = 0.07  # a coil hides some of its own line
_SHADED, _SHADE_COST = 0.6, 0.15  # of the usual light, and for each further halving
_UNEVEN, _CLUTTER_COST, _LEAST_MERIT = 0.3, 0.35, 0.42
_OTHER_WIDTH = 2.3
_FAINTER = 0.5  # than the faintest worms, as trails are


def merit_of(worms: np.ndarray, usual_light: float = 0, is_coiled: np.ndarray | bool = False) -> np.ndarray:
    """The network's belief, less its liking for the scuffs on rims and in rough agar, and for streaks in the shade."""
    shade = _SHADED * usual_light * worms["contrast"] / worms["depth"].clip(1e-3)
    allowance = _COIL_ALLOWANCE * (is_coiled & (worms["tip"] >= _CLEAR["tip"]))
    return worms["belief"] + allowance - _CLUTTER_COST * worms["clutter"] - _SHADE_COST * np.log2(shade.clip(1, 4))


def is_worthy(worms: np.ndarray) -> np.ndarray:
    return merit_of(worms) >= _LEAST_MERIT


def is_sure(worms: np.ndarray, *, is_strict: bool = False) -> np.ndarray:
    """Whether each is a whole worm, and not a part of one or something else. Strictly, whether that is beyond doubt."""
    is_clear, is_fair = ([worms[name] >= least for name, least in each.items()] for each in (_CLEAR, _SURE))
    oddness, slenderness = np.abs(worms["oddness"]), worms["length"] / worms["width"].clip(1e-3)
    # A tip may be hidden, where the length shows that nothing is missing.
    is_fair[-1] |= (oddness < _USUAL_LENGTHS) & (worms["weakest"] >= _CLEAR["weakest"])
    is_whole = np.where(is_strict | (oddness > _ODD_LENGTHS), np.all(is_clear, axis=0), np.all(is_fair, axis=0))
    is_shapely = (slenderness >= _STUBBIEST) & ((slenderness <= _SLENDERNESS[1]) | np.all(is_clear, axis=0))
    return is_whole & is_shapely & is_worthy(worms) & ~worms["is_cut"]


def is_likely(worms: np.ndarray, faintest: float) -> np.ndarray:
    """Whether each is probably a worm or a part of one, and so worth tracking."""
    is_in_range = worms["misfit"] < math.log(_OTHER_WIDTH)
    return is_in_range & (worms["belief"] >= _SURE["belief"]) & (worms["contrast"] >= _FAINTER * faintest)


class Candidates(NamedTuple):
    """The paths in one view, as detections in pixels of the frame."""

    worms: np.ndarray
    values: np.ndarray
    rivalry: Rivalry
    is_own: np.ndarray
    """False for those that lie in the margin of their piece of the view, and belong to another."""
    choice: Choice
    """From this frame alone."""

    def chosen(self, messages: np.ndarray | None = None) -> np.ndarray:
        """The worms. `messages` are added to the values."""
        choice = self.choice if messages is None else choose_paths(self.rivalry, self.values + messages)
        return self.worms[choice.is_chosen & self.is_own]


def worms_in(view: DetectorView, cells: np.ndarray, usual_length: float = 0, faintest: float = 0) -> np.ndarray:
    """The `DETECTION` of each worm in the marked cells."""
    return candidates_in(view, cells, usual_length, faintest).chosen()


def candidates_in(view: DetectorView, cells: np.ndarray, usual_length: float, faintest: float) -> Candidates:
    found, rivalries = [(np.empty(0, DETECTION), np.empty(0), np.empty(0, bool))], []
    for core, wider in pieces(cells, _PIECE_CELLS, _MARGIN_CELLS):
        if not (traced := _traced(view, cells, wider, usual_length * float(view.zoom.mean()), faintest)):
            continue
        worms, values, rivalry = traced
        x, y = (worms["line"][:, POINTS // 2] // CELL).clip(0, np.subtract(cells.shape[::-1], 1)).T
        is_own = (core[0].start <= y) & (y < core[0].stop) & (core[1].start <= x) & (x < core[1].stop)
        worms["line"] = (worms["line"] + 0.5) / view.zoom - 0.5
        for name in ("widths", "length", "width"):
            worms[name] /= float(view.zoom.mean())
        found.append((worms, values, is_own))
        rivalries.append(rivalry)
    (worms, values, is_own), rivalry = map(np.concatenate, zip(*found, strict=True)), joined(rivalries)
    return Candidates(worms, values, rivalry, is_own, choose_paths(rivalry, values))


def _traced(
    view: DetectorView, cells: np.ndarray, box: Box, usual_length: float, faintest: float
) -> tuple[np.ndarray, np.ndarray, Rivalry] | None:
    """The paths in a box of cells, as detections in pixels of the view, and their values."""
    part = view.part(in_pixels(box))
    maps = maps_of(part, cells[box], faintest)
    paths, tips = trace_paths(maps)
    if not len(paths.counts):
        return None
    image, worms = filled(part), np.zeros(len(paths.counts), DETECTION)
    chances = end_paths(paths, tips, density_of(image), usual_length)
    _describe(maps.lines, maps.widths, paths.points, paths.counts, worms)
    origin = np.array([box[1].start, box[0].start], np.float32) * CELL
    is_cut = _is_cut(worms["line"][:, [0, -1]] + origin, view)
    worms["tip"], worms["is_cut"] = chances.min(axis=1), is_cut.any(axis=1)
    worms["misfit"] = np.abs(np.log(worms["width"] / MIDDLE_WIDTH))
    worms["oddness"] = np.log(worms["length"] / (usual_length or np.nan))
    values = _values(paths, worms, chances, is_cut)
    if not (is_kept := values > _HOPELESS).any():
        return None
    paths, worms = Paths._make(field[is_kept] for field in paths), worms[is_kept]
    worms["contrast"], worms["depth"] = contrasts_along(image, worms["line"])
    worms["clutter"] = _clutter(image, worms)
    worms["line"] += origin
    return worms, values[is_kept], rivalry_of(paths, _tip_values(tips[:, 2]))


def _clutter(image: np.ndarray, worms: np.ndarray) -> np.ndarray:
    """The share of the ground beside each worm that is nearly as uneven as the worm is dark."""
    relief, lines = cv2.blur(relief_of(image)[0], (2, 2)), worms["line"][:, 2:-2]
    across = (worms["line"][:, 4:] - worms["line"][:, :-4])[..., ::-1] * (1, -1)
    across *= (worms["width"][:, None] / vector_lengths(across).clip(1e-6))[..., None]
    places = lines + np.array([0, -4, -3, -2, 2, 3, 4])[:, None, None, None] * across
    x, y = np.moveaxis(places.round().astype(int).clip(0, np.subtract(image.shape[::-1], 1)), 3, 0)
    depths = np.median(np.abs(relief[y[0], x[0]]), axis=1)
    is_uneven = np.abs(relief[y[1:], x[1:]]) > _UNEVEN * depths[:, None]
    _clear_own(is_uneven, places[1:].copy(), worms["line"].copy(), worms["width"].copy())
    sides = is_uneven.mean(axis=2).reshape(2, 3, -1).mean(axis=1)
    return (sides.min(axis=0) + sides.mean(axis=0)) / 2  # a wall or another worm spoils one side only


@kernel
def _clear_own(is_uneven: np.ndarray, places: np.ndarray, lines: np.ndarray, widths: np.ndarray) -> None:
    """Beside a coil lies its own body."""
    for row, i, k in np.argwhere(is_uneven):
        is_uneven[row, i, k] = share_within(places[row, i, k : k + 1], lines[i], widths[i]) == 0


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


def _values(paths: Paths, worms: np.ndarray, tips: np.ndarray, is_cut: np.ndarray) -> np.ndarray:
    """What each path is worth, given what is known of worms' shapes."""
    ends = np.maximum(_tip_values(tips.ravel()).reshape(-1, 2), np.where(is_cut, -1, -np.inf)).sum(axis=1)
    slenderness, oddness = np.log(worms["length"] / worms["width"]), np.nan_to_num(worms["oddness"]) / _LENGTH_SPREAD
    stubby, lanky = np.log(_SLENDERNESS[0]) - slenderness, slenderness - np.log(_SLENDERNESS[1])
    misshape = np.maximum(stubby * ~worms["is_cut"], lanky).clip(0)
    oddness = oddness.clip(_ODDEST[0] * ~worms["is_cut"], _ODDEST[1])
    return paths.scores + ends - _WORM_COST - _MISSHAPE_COST * misshape - _ODD_LENGTH_COST * oddness**2


@kernel
def _tip_values(chances: np.ndarray) -> np.ndarray:
    return np.array([tip_reward(each) for each in chances])


@kernel
def _describe(lines: np.ndarray, widths: np.ndarray, points: np.ndarray, counts: np.ndarray, worms: np.ndarray) -> None:
    for i in range(len(worms)):
        curve, worm = _centred(lines, points[i, : counts[i]]), worms[i]
        for end in (0, len(curve) - 1):
            curve[end, 0], curve[end, 1] = points[i, end, 0], points[i, end, 1]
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
