"""Bridging gaps with a not-a-knot cubic spline."""

import numpy as np

from chunkworm.core.kernels import kernel

# A knot's pull on the spline at least halves with each knot between, so those beyond this many are lost in rounding.
KNOT_REACH = 56
FEWEST_KNOTS = 4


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
