"""Sharp turns, the pirouettes that they form, and the rate of gradual turning between them."""

import numpy as np

from chunkworm.assays.chemotaxis.anchors import NO_ANCHOR
from chunkworm.assays.chemotaxis.tracks import following, preceding, wrap
from chunkworm.core.kernels import kernel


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
