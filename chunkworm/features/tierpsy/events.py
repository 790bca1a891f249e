"""The event columns of one track: motion mode, food region and turns."""

import functools
from collections.abc import Callable, Iterator

import numpy as np

from chunkworm.core.blocks import Runs, Series, Workspace, find_runs
from chunkworm.core.kernels import kernel
from chunkworm.core.smoothing import raise_to_odd
from chunkworm.features.settings import Windows

# A knot's pull on the spline at least halves with each knot between, so those beyond this many are lost in rounding.
KNOT_REACH = 56
FEWEST_KNOTS = 4
# Below the first level a value is at rest, and above the second it is clearly not.
_SPEED_LEVELS = (0.025, 0.05)  # body lengths per second
_FOOD_LEVELS = (0.5, 1.0)  # body lengths
_SHORTEST_PAUSE_S = 1 / 3
_SHORTEST_STAY_AT_EDGE_S = 1.0
# A turn needs both second levels at once, and lasts while either first level is passed.
_CURL_LEVELS = (0.075, 0.15)
_TURNING_LEVELS = (0.35, 0.75)  # rad/s
_RESTING = 2


def fill_by_spline(known_rows: np.ndarray, known_values: np.ndarray, start: int, stop: int) -> np.ndarray:
    """Rows `start` to `stop`, with the gaps between known rows bridged. Rows beyond the known ones are NaN.

    Each gap is solved from the `KNOT_REACH` knots on either side of it, so it is the same in any block.
    """
    filled = np.full(stop - start, np.nan)
    inside = slice(*known_rows.searchsorted([start, stop]))
    filled[known_rows[inside] - start] = known_values[inside]
    if len(known_rows) >= FEWEST_KNOTS:
        _bridge_gaps(known_rows.astype(np.float64), np.ascontiguousarray(known_values, np.float64), start, filled)
    return filled


@kernel
def _bridge_gaps(x: np.ndarray, y: np.ndarray, start: int, filled: np.ndarray) -> None:
    for knot in range(len(x) - 1):
        first, stop = max(int(x[knot]) + 1, start), min(int(x[knot + 1]), start + len(filled))
        if first >= stop:
            continue
        low, high = max(0, knot + 1 - KNOT_REACH), min(len(x), knot + 1 + KNOT_REACH)
        slopes = _knot_slopes(x[low:high], y[low:high])
        width = x[knot + 1] - x[knot]
        chord = (y[knot + 1] - y[knot]) / width
        leaving, arriving = slopes[knot - low] - chord, slopes[knot + 1 - low] - chord
        for row in range(first, stop):
            t = (row - x[knot]) / width
            filled[row - start] = y[knot] + width * t * (chord + (1 - t) * ((1 - t) * leaving - t * arriving))


@kernel
def _knot_slopes(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Solve the spline's tridiagonal equations by one sweep down and one up."""
    last = len(x) - 1
    upper, slopes = np.empty(len(x)), np.empty(len(x))
    for i in range(len(x)):
        middle = min(max(i, 1), last - 1)
        left, right = x[middle] - x[middle - 1], x[middle + 1] - x[middle]
        rise_left, rise_right = (y[middle] - y[middle - 1]) / left, (y[middle + 1] - y[middle]) / right
        both = left + right
        if i == 0:
            upper[0] = both / right
            slopes[0] = ((left + 2 * both) * right * rise_left + left * left * rise_right) / both / right
            continue
        if i == last:
            below, diagonal, above = both, left, 0.0
            total = (right * right * rise_left + (2 * both + right) * left * rise_right) / both
        else:
            below, diagonal, above = right, 2 * both, left
            total = 3 * (right * rise_left + left * rise_right)
        pivot = diagonal - below * upper[i - 1]
        upper[i], slopes[i] = above / pivot, (total - below * slopes[i - 1]) / pivot
    for i in range(last - 1, -1, -1):
        slopes[i] -= upper[i] * slopes[i + 1]
    return slopes


def motion_mode(speed: Series, length: float, fps: float, workspace: Workspace) -> Series:
    """−1 backward, 0 paused or 1 forward, for a worm of median `length`."""
    low, high = (level * length for level in _SPEED_LEVELS)
    return _three_states(speed, low, high, fps * _SHORTEST_PAUSE_S, fps, workspace)


def food_region(distance: Series, length: float, fps: float, workspace: Workspace) -> Series:
    """−1 outside, 0 at the edge or 1 inside, from the distance inside the food's edge."""
    low, high = (level * length for level in _FOOD_LEVELS)
    return _three_states(distance, low, high, fps * _SHORTEST_STAY_AT_EDGE_S, fps, workspace)


def turns(curl: Series, turning: Series, windows: Windows, workspace: Workspace) -> Series:
    """1 in a turn and else 0, from 1 − head_tail_distance/major_axis and from the absolute angular velocity."""
    rows, window = len(curl), raise_to_odd(int(windows.fps / 2))
    extremes = [
        workspace.map(functools.partial(_trailing, combine=combine, window=window), series, reach=window)
        for series, combine in ((curl, np.minimum), (turning, np.maximum))
    ]
    counts = [count_known(series, workspace) for series in extremes]
    if rows < windows.delta or any(0 < count < min(FEWEST_KNOTS, rows) for count in counts):
        return _unknown(curl, workspace)
    curls, rates = (workspace.bridge(fill_by_spline, series, KNOT_REACH) for series in extremes)
    pairs = zip(workspace.read(curls), workspace.read(rates), strict=True)
    seeds = find_runs(((a > _CURL_LEVELS[1]) & (b > _TURNING_LEVELS[1]),) for a, b in pairs)
    seed_rows = seeds.starts[seeds.keys[0]]
    spans = []
    for series, level in ((curls, _CURL_LEVELS[0]), (rates, _TURNING_LEVELS[0])) if len(seed_rows) else ():
        runs = find_runs((block > level,) for block in workspace.read(series))
        firsts, lasts = _spans(runs, runs.keys[0], 0)
        has_seed = seed_rows.searchsorted(lasts, "right") > seed_rows.searchsorted(firsts)
        spans.append((firsts[has_seed], lasts[has_seed]))

    def paint(start: int, stop: int) -> np.ndarray:
        asked, is_turn = np.arange(start, stop), np.zeros(stop - start, bool)
        for firsts, lasts in spans:
            is_turn |= firsts.searchsorted(asked, "right") > lasts.searchsorted(asked)
        return is_turn.astype(np.float64)

    return workspace.collect(rows, (paint(start, stop) for start, stop in workspace.blocks(rows)))


def count_known(series: Series, workspace: Workspace) -> int:
    return sum(len(block) - int(np.count_nonzero(np.isnan(block))) for block in workspace.read(series))


def _unknown(like: Series, workspace: Workspace) -> Series:
    return workspace.map(lambda block: np.full(len(block), np.nan), like)


def _spans(runs: Runs, chosen: np.ndarray, larger_than: float) -> tuple[np.ndarray, np.ndarray]:
    """First and last rows of the chosen runs. As in Tierpsy, each starts a row early."""
    firsts, lasts = np.maximum(runs.starts[chosen] - 1, 0), runs.stops[chosen] - 1
    is_long = lasts - firsts > larger_than
    return firsts[is_long], lasts[is_long]


def _trailing(values: np.ndarray, combine: Callable[..., np.ndarray], window: int, lead: int = 0) -> np.ndarray:
    """Combine each `window` rows that end `lead` rows ahead. NaN if one is NaN or lies outside."""
    combined, count = np.full(len(values), np.nan), len(values) - window + 1
    if count > 0:
        whole = combined[window - 1 - lead : window - 1 - lead + count]
        whole[:] = values[:count]
        for shift in range(1, window):
            combine(whole, values[shift : shift + count], out=whole)
    return combined


def _three_states(
    values: Series, low: float, high: float, shortest_rest: float, fps: float, workspace: Workspace
) -> Series:
    """The sign of the smoothed values where they pass `high`, kept until they stay under `low` for a while."""
    known = count_known(values, workspace)
    if not known:
        return _unknown(values, workspace)
    window = raise_to_odd(round(fps / 2))
    nearest = workspace.bridge(functools.partial(_nearest_known, spreads=known == 1), values)

    def label(block: np.ndarray) -> np.ndarray:
        mean = _trailing(block[:, 0], np.add, window, lead=window // 2) / window
        return (mean > high).astype(np.int8) - (mean < -high) + np.int8(_RESTING) * (np.abs(mean) < low)

    runs = find_runs((block,) for block in workspace.read(workspace.map(label, nearest, reach=window)))
    return workspace.collect(len(values), _spread_labels(runs, shortest_rest, nearest, window, workspace))


def _nearest_known(rows: np.ndarray, values: np.ndarray, start: int, stop: int, spreads: bool) -> np.ndarray:
    """For each row, the nearest known value (NaN outside the known rows, unless it `spreads`) and its distance."""
    asked = np.arange(start, stop)
    after = rows.searchsorted(asked)
    before, after = np.maximum(after - 1, 0), np.minimum(after, len(rows) - 1)
    nearest = np.where(asked - rows[before] <= rows[after] - asked, before, after)
    is_covered = spreads | ((asked >= rows[0]) & (asked <= rows[-1]))
    return np.column_stack([np.where(is_covered, values[nearest], np.nan), np.abs(asked - rows[nearest])])


def _spread_labels(
    runs: Runs, shortest_rest: float, nearest: Series, window: int, workspace: Workspace
) -> Iterator[np.ndarray]:
    """Between two rests, each row takes the last clear label before it, or else the next."""
    rows, (labels,) = len(nearest), runs.keys
    rest_firsts, rest_lasts = _spans(runs, labels == _RESTING, shortest_rest)
    stretch_firsts, stretch_lasts = np.append(0, rest_lasts), np.append(rest_firsts, rows - 1)
    is_clear = np.abs(labels) == 1
    clear_starts = np.concatenate([[-1], runs.starts[is_clear], [rows]])  # with a guard outside each end
    clear_labels = np.concatenate([[0.0], labels[is_clear], [0.0]])
    for start, stop in workspace.blocks(rows):
        asked = np.arange(start, stop)
        stretch = stretch_firsts.searchsorted(asked, "right") - 1
        first, last = stretch_firsts[stretch], stretch_lasts[stretch]
        before = clear_starts.searchsorted(asked, "right") - 1
        source = np.where(clear_starts[before] >= first, before, before + 1)
        states = np.where((asked <= last) & (clear_starts[source] <= last), clear_labels[source], 0.0)
        states[nearest[start:stop][:, 1] > window] = np.nan
        yield states
