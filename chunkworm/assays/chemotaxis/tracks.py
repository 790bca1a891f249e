"""Tracks as arrays: holding them, cutting them into batches, resampling them, and the angles of their steps."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

LATEST_SECOND = 10_000_000
FARTHEST_MM = 1_000_000
_TIME_TOLERANCE = 1e-4  # intervals; stored times are rounded, and a frame that is on a sample's time should count


class Tracks(NamedTuple):
    """Tracks laid end to end. None is empty, and in each the times rise."""

    values: np.ndarray
    """float64 (3, points): T, X and Y. Three more rows are a table's own C, dCdX and dCdY."""
    bounds: np.ndarray
    """int64 (tracks + 1): each track's first point, and then the number of points."""

    def batches(self, points: int) -> Iterator[tuple[int, "Tracks"]]:
        """Copies of whole tracks, about `points` at a time, each with the number of its first track."""
        first = 0
        while first < len(self.bounds) - 1:
            stop = max(first + 1, int(self.bounds.searchsorted(self.bounds[first] + points, "right")) - 1)
            bounds = self.bounds[first : stop + 1]
            yield first, Tracks(np.array(self.values[:, bounds[0] : bounds[-1]], order="C"), bounds - bounds[0])
            first = stop


def bounds_of(labels: np.ndarray) -> np.ndarray:
    """The bounds of the stretches of equal labels, of which there is at least one."""
    return np.concatenate([[0], np.flatnonzero(labels[1:] != labels[:-1]) + 1, [len(labels)]]).astype(np.int64)


def following(values: np.ndarray, bounds: np.ndarray, missing: float = np.nan) -> np.ndarray:
    """The value of each point's successor in its track."""
    shifted = np.roll(values, -1)
    shifted[bounds[1:] - 1] = missing
    return shifted


def preceding(values: np.ndarray, bounds: np.ndarray, missing: float = np.nan) -> np.ndarray:
    """The value of each point's predecessor in its track."""
    shifted = np.roll(values, 1)
    shifted[bounds[:-1]] = missing
    return shifted


def thin(rows: np.ndarray, interval: float) -> np.ndarray:
    """Sort rows (track, T, X, Y), and keep those that `resample` could need, whatever rows are added later."""
    rows = rows[np.isfinite(rows).all(axis=1)]
    rows = rows[np.lexsort((rows[:, 1], rows[:, 0]))]
    is_break = (np.diff(rows[:, 0]) != 0) | (np.diff(np.floor(rows[:, 1] / interval)) != 0)
    is_inside = np.zeros(len(rows), bool)
    is_inside[1:-1] = ~is_break[1:] & ~is_break[:-1]
    return rows[~is_inside]


def resample(rows: np.ndarray, interval: float, max_gap: float) -> tuple[Tracks, list[int]]:
    """Interpolate sorted rows (track, T, X, Y) at the multiples of `interval`, and give each new track's old number.

    A track is cut where its rows are more than `max_gap` apart, and more than `interval`.
    """
    is_cut = (np.diff(rows[:, 0]) != 0) | (np.diff(rows[:, 1]) > max(max_gap, interval) * (1 + _TIME_TOLERANCE))
    pieces, origins = [np.empty((3, 0))], []
    for piece in np.split(rows, np.flatnonzero(is_cut) + 1) if len(rows) else ():
        track, t, x, y = piece.T
        first, last = np.ceil(t[0] / interval - _TIME_TOLERANCE), np.floor(t[-1] / interval + _TIME_TOLERANCE)
        if first <= last:
            times = np.arange(int(first), int(last) + 1) * float(interval)
            pieces.append(np.stack([times, np.interp(times, t, x), np.interp(times, t, y)]))
            origins.append(int(track[0]))
    return Tracks(np.concatenate(pieces, axis=1), np.cumsum([piece.shape[1] for piece in pieces])), origins


def wrap(degrees: np.ndarray) -> np.ndarray:
    return degrees - 360 * np.ceil((degrees - 180) / 360)


def direction(dx: np.ndarray, dy: np.ndarray) -> np.ndarray:
    """NaN for a zero vector."""
    return np.where((dx == 0) & (dy == 0), np.nan, wrap(np.degrees(np.arctan2(dy, dx))))
