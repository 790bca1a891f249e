"""The variables of each point, under track_analyzer's names."""

import math

import numpy as np

from chunkworm.assays.chemotaxis.anchors import BLOCK, NO_ANCHOR, find_anchors
from chunkworm.assays.chemotaxis.fields import Field
from chunkworm.assays.chemotaxis.plates import towards_peak
from chunkworm.assays.chemotaxis.settings import Settings
from chunkworm.assays.chemotaxis.tracks import Tracks, direction, following, preceding, wrap
from chunkworm.core.kernels import kernel

Sums = tuple[float, float, float, float, float]
"""Σx, Σy, Σxx, Σxy and Σyy."""
_NOTHING = (0.0, 0.0, 0.0, 0.0, 0.0)
_ISOTROPIC = 1e-12  # of the total variance: what rounding leaves of no difference between the axes
Points = dict[str, np.ndarray]

CONCENTRATION_VARIABLES = ("C", "dCdT", "dCdX", "dCdY", "dCdLat")
NUMBERS = ("T", "X", "Y", "V", "dL", *CONCENTRATION_VARIABLES, "Theta", "AvTheta", "Bearing", "Dist", "TurnRate")
"""float64, with NaN for NA, in the order of export."""

_PIROUETTE, _TURN, _FLAG = ("R", "P"), ("R", "T"), ("FALSE", "TRUE")
LABELS = {
    "PirRun": _PIROUETTE,
    "TurnRun": _TURN,
    **dict.fromkeys(("TurnStart", "TurnEnd", "PirStart", "PirEnd"), _FLAG),
    "PirSurround": _PIROUETTE,
    "ShortTurn": _TURN,
    "ShortTurnStart": _FLAG,
    "TurnRunA": _TURN,
    "PirRunA": _PIROUETTE,
    "PirSurroundA": _PIROUETTE,
    **dict.fromkeys(("TurnStartA", "TurnEndA", "PirStartA", "PirEndA", "RunStartA", "RunEndA"), _FLAG),
}
"""The bool variables in the order of export, each with its words for false and true."""

_ABRUPT_DEGREES = 90


def major_axes(x: np.ndarray, y: np.ndarray, earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
    """Directions in degrees, in the sense of travel. NaN without both anchors, or without a major axis."""
    xx, xy, yy = _scatter(x, y, earlier, later)
    angle = np.degrees(np.arctan2(2 * xy + 0.0, xx - yy)) / 2  # towards +X; adding 0 rids −0 of its sign
    is_backwards = np.where(xx >= yy, x[later] < x[earlier], (y[later] - y[earlier]) * angle < 0)
    return np.where(np.hypot(2 * xy, xx - yy) > _ISOTROPIC * (xx + yy), wrap(angle + 180 * is_backwards), np.nan)


@kernel
def _scatter(x: np.ndarray, y: np.ndarray, earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
    """The sums of squares and products about the mean, (3, points), from as few blocks as cover each window.

    Sums are taken about a point of the window. Differences of running totals would lose their digits on a long track.
    """
    leaves = 1
    while leaves * BLOCK < len(x):
        leaves *= 2
    blocks, scatter = _block_sums(x, y, leaves), np.empty((3, len(x)))
    for i in range(len(x)):
        if earlier[i] == NO_ANCHOR or later[i] == NO_ANCHOR:
            scatter[0, i] = scatter[1, i] = scatter[2, i] = math.nan
            continue
        sums, j, stop = _NOTHING, earlier[i], later[i] + 1
        while j < stop:
            part, span = _NOTHING, 1
            if j % BLOCK == 0 and j + BLOCK <= stop:
                block, span = leaves + j // BLOCK, BLOCK
                while block % 2 == 0 and j + 2 * span <= stop:
                    block, span = block // 2, 2 * span
                part = (blocks[block, 0], blocks[block, 1], blocks[block, 2], blocks[block, 3], blocks[block, 4])
            sums = _added(sums, part, span, x[j] - x[i], y[j] - y[i])
            j += span
        count = stop - earlier[i]
        scatter[0, i] = sums[2] - sums[0] * sums[0] / count
        scatter[1, i] = sums[3] - sums[0] * sums[1] / count
        scatter[2, i] = sums[4] - sums[1] * sums[1] / count
    return scatter


@kernel
def _block_sums(x: np.ndarray, y: np.ndarray, leaves: int) -> np.ndarray:
    """The `Sums` about the first point of each whole block, numbered as in a heap."""
    blocks, span = np.zeros((2 * leaves, 5)), BLOCK
    while leaves:
        step = 1 if span == BLOCK else span // 2
        for index in range(len(x) // span):
            sums, first = _NOTHING, index * span
            for j in range(first, first + span, step):
                half = 0 if step == 1 else 2 * leaves + j // step  # block 0 stays empty, as a single point's sums are
                part = (blocks[half, 0], blocks[half, 1], blocks[half, 2], blocks[half, 3], blocks[half, 4])
                sums = _added(sums, part, step, x[j] - x[first], y[j] - y[first])
            for k in range(5):
                blocks[leaves + index, k] = sums[k]
        leaves, span = leaves // 2, 2 * span
    return blocks


@kernel
def _added(sums: Sums, part: Sums, count: int, dx: float, dy: float) -> Sums:
    """Add the sums of `count` points, which were taken about a point at (dx, dy)."""
    return (
        sums[0] + part[0] + count * dx,
        sums[1] + part[1] + count * dy,
        sums[2] + part[2] + 2 * dx * part[0] + count * dx * dx,
        sums[3] + part[3] + dx * part[1] + dy * part[0] + count * dx * dy,
        sums[4] + part[4] + 2 * dy * part[1] + count * dy * dy,
    )


def is_sharp(x: np.ndarray, y: np.ndarray, earlier: np.ndarray, later: np.ndarray, limit: float) -> np.ndarray:
    """Whether the angle from anchor to point to anchor is under `limit` degrees. Straight on is 180."""
    ax, ay, bx, by = x[earlier] - x, y[earlier] - y, x[later] - x, y[later] - y
    angle = np.degrees(np.arctan2(np.abs(ax * by - ay * bx), ax * bx + ay * by))
    return (earlier != NO_ANCHOR) & (later != NO_ANCHOR) & (angle < limit)


def stretch_ends(is_set: np.ndarray, bounds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Flags on the first and on the last point of each stretch."""
    return is_set & ~preceding(is_set, bounds, False), is_set & ~following(is_set, bounds, False)


def nearest_flagged(values: np.ndarray, is_flagged: np.ndarray, bounds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The values at the last flagged point up to each point, and at the first from it on. NaN if its track has none."""
    places, lengths = np.arange(len(values)), np.diff(bounds)
    last = np.maximum.accumulate(np.where(is_flagged, places, -1))
    first = np.minimum.accumulate(np.where(is_flagged, places, len(values))[::-1])[::-1]
    return (
        np.where(last >= bounds[:-1].repeat(lengths), values[last], np.nan),
        np.where(first < bounds[1:].repeat(lengths), values.take(first, mode="clip"), np.nan),
    )


def in_pirouette(times: np.ndarray, is_turn: np.ndarray, bounds: np.ndarray, longest_run: float) -> np.ndarray:
    before, after = nearest_flagged(times, is_turn, bounds)
    return after - before <= longest_run


def near_pirouette(path: np.ndarray, is_pirouette: np.ndarray, bounds: np.ndarray, reach: float) -> np.ndarray:
    before, after = nearest_flagged(path, is_pirouette, bounds)
    return (path - before < reach) | (after - path < reach)


def turn_rates(
    path: np.ndarray, heading: np.ndarray, is_turn: np.ndarray, bounds: np.ndarray, reach: float
) -> np.ndarray:
    """Degrees per mm, between the nearest points that lie `reach` back and ahead along the path, if no turn does."""
    back, ahead = _windows(path, bounds, float(reach))
    turns = np.concatenate([[0], np.cumsum(is_turn)])
    is_known = (back != NO_ANCHOR) & (ahead != NO_ANCHOR) & (turns[ahead + 1] == turns[back])
    return wrap(heading[ahead] - heading[back]) / np.where(is_known, path[ahead] - path[back], np.nan)


@kernel
def path_lengths(steps: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """The path from the start of its track to each point."""
    path = np.zeros(len(steps))
    for track in range(len(bounds) - 1):
        for i in range(bounds[track] + 1, bounds[track + 1]):
            path[i] = path[i - 1] + steps[i - 1]
    return path


@kernel
def _windows(path: np.ndarray, bounds: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
    back, ahead = np.empty(len(path), np.int64), np.empty(len(path), np.int64)
    for track in range(len(bounds) - 1):
        start, end = bounds[track], bounds[track + 1]
        p, q = start - 1, start
        for i in range(start, end):
            while path[i] - path[p + 1] >= reach:
                p += 1
            while q < end and path[q] - path[i] < reach:
                q += 1
            back[i], ahead[i] = p if p >= start else NO_ANCHOR, q if q < end else NO_ANCHOR
    return back, ahead


def compute_points(tracks: Tracks, settings: Settings, field: Field | None = None) -> Points:
    """All variables of aligned tracks. Those of concentration need a `field`, or else the tracks' own values."""
    (t, x, y), bounds = tracks.values[:3], tracks.bounds
    points = _motion(t, x, y, bounds, settings)
    uphill, points["Dist"] = towards_peak(x, y, settings)
    if field is not None or len(tracks.values) > 3:
        c, dcdx, dcdy = tracks.values[3:] if field is None else field.sample(t, x, y)
        heading = np.radians(points["AvTheta"])
        points |= {"C": c, "dCdX": dcdx, "dCdY": dcdy, "dCdLat": dcdy * np.cos(heading) - dcdx * np.sin(heading)}
        points["dCdT"] = (c - preceding(c, bounds)) / (t - preceding(t, bounds))
    if settings.gradient == "numerical":
        uphill = direction(points["dCdX"], points["dCdY"])
    points["Bearing"] = wrap(uphill - points["Theta"])
    return points


def geometrical_bearing(points: Points, settings: Settings) -> Points:
    """Bearing and Dist of the same points towards the peak that `settings` pick."""
    uphill, distance = towards_peak(points["X"], points["Y"], settings)
    return {"Bearing": wrap(uphill - points["Theta"]), "Dist": distance}


def _motion(t: np.ndarray, x: np.ndarray, y: np.ndarray, bounds: np.ndarray, settings: Settings) -> Points:
    dx, dy = following(x, bounds) - x, following(y, bounds) - y
    steps, onwards = np.sqrt(dx * dx + dy * dy), direction(dx, dy)
    path, theta = path_lengths(steps, bounds), preceding(onwards, bounds)
    anchors = find_anchors(x, y, bounds, settings.gauge)
    points = {
        "T": t,
        "X": x,
        "Y": y,
        "V": steps / (following(t, bounds) - t),
        "dL": steps,
        "Theta": theta,
        "AvTheta": major_axes(x, y, *anchors),
        "TurnRun": is_sharp(x, y, *anchors, settings.pirangle),
        "TurnRunA": np.abs(wrap(onwards - theta)) > _ABRUPT_DEGREES,
        "ShortTurn": is_sharp(x, y, *find_anchors(x, y, bounds, settings.gauge3), settings.pirangle),
    }
    points["TurnRate"] = turn_rates(path, points["AvTheta"], points["TurnRun"], bounds, settings.half_window)
    for variant in ("", "A"):
        is_turn = points[f"TurnRun{variant}"]
        is_pirouette = points[f"PirRun{variant}"] = in_pirouette(t, is_turn, bounds, settings.Tcrit)
        reach = settings.gauge + settings.half_window
        points[f"PirSurround{variant}"] = near_pirouette(path, is_pirouette, bounds, reach)
        points[f"TurnStart{variant}"], points[f"TurnEnd{variant}"] = stretch_ends(is_turn, bounds)
        points[f"PirStart{variant}"], points[f"PirEnd{variant}"] = stretch_ends(is_pirouette, bounds)
    points["RunStartA"], points["RunEndA"] = stretch_ends(~points["PirRunA"], bounds)
    points["ShortTurnStart"] = stretch_ends(points["ShortTurn"], bounds)[0]
    return points
