"""Filling, smoothing and differentiating along rows. A row's result never depends on where its block starts."""

import math

import numpy as np

from chunkworm.core.kernels import kernel, lean_kernel
from chunkworm.core.smoothing import savgol_weights

_CACHED_VALUES = 1024


def fill_linearly(known_rows: np.ndarray, known_values: np.ndarray, start: int, stop: int) -> np.ndarray:
    """Rows `start` to `stop`, linear between the known ones and constant beyond them. NaN if none is known."""
    shape = (stop - start, *known_values.shape[1:])
    if not len(known_rows):
        return np.full(shape, np.nan)
    filled = np.empty(shape)
    values = np.ascontiguousarray(known_values, np.float64).reshape(len(known_rows), -1)
    _fill(np.ascontiguousarray(known_rows, np.int64), values, start, filled.reshape(len(filled), values.shape[1]))
    return filled


@lean_kernel
def _fill(rows: np.ndarray, values: np.ndarray, start: int, filled: np.ndarray) -> None:
    before = 0
    for i in range(len(filled)):
        row = start + i
        while before + 1 < len(rows) and rows[before + 1] <= row:
            before += 1
        if row <= rows[before] or before + 1 == len(rows):
            for j in range(values.shape[1]):
                filled[i, j] = values[before, j]
        else:
            share = (row - rows[before]) / (rows[before + 1] - rows[before])
            for j in range(values.shape[1]):
                filled[i, j] = values[before, j] + share * (values[before + 1, j] - values[before, j])


def savgol(values: np.ndarray, window: int, axis: int = 0) -> np.ndarray:
    """Cubic Savitzky–Golay filter of an odd `window`. Each end comes from the cubic of the outer samples."""
    if values.shape[axis] < window:
        raise ValueError(f"{values.shape[axis]} samples are too few for a window of {window}")
    shape = (math.prod(values.shape[:axis]), values.shape[axis], math.prod(values.shape[axis + 1 :]))
    smooth = np.zeros(shape)
    _add_weighted(np.ascontiguousarray(values, np.float64).reshape(shape), savgol_weights(window), smooth)
    return smooth.reshape(values.shape)


@lean_kernel
def _add_weighted(values: np.ndarray, weights: np.ndarray, smooth: np.ndarray) -> None:
    """Away from the ends all share their weights, and a series is one flat array, which vectorises."""
    window, (_, count, channels) = len(weights), values.shape
    half = window // 2
    for series in range(len(values)):
        flat, inner = values[series].reshape(count * channels), smooth[series].reshape(count * channels)
        for start in range(0, (count - 2 * half) * channels, _CACHED_VALUES):
            stop = min(start + _CACHED_VALUES, (count - 2 * half) * channels)
            target = inner[half * channels + start : half * channels + stop]
            for k in range(window):
                weight, source = weights[half, k], flat[k * channels + start :]
                for j in range(len(target)):
                    target[j] += weight * source[j]
        for place in range(window):
            first = 0 if place < half else count - window
            for k in range(window if place != half else 0):
                for j in range(channels):
                    smooth[series, first + place, j] += weights[place, k] * values[series, first + k, j]


def change(values: np.ndarray, delta: int) -> np.ndarray:
    """x[t + ⌈delta/2⌉] − x[t − ⌊delta/2⌋], NaN where that leaves the array."""
    changes = np.full(values.shape, np.nan)
    if len(values) > delta:
        inner = changes[delta // 2 : delta // 2 + len(values) - delta]
        with np.errstate(invalid="ignore"):
            np.subtract(values[delta:], values[:-delta], out=inner, dtype=np.float64)
    return changes


def derivative(values: np.ndarray, delta: int, fps: float) -> np.ndarray:
    """The rate of change over `delta` rows."""
    changes = change(values, delta)
    changes *= fps / delta
    return changes


def angular_derivative(angles: np.ndarray, delta: int, fps: float) -> np.ndarray:
    """`derivative` of the unwrapped columns of `angles`. Whole turns are counted apart, so no rounding builds up."""
    turns = _count_turns(np.ascontiguousarray(angles))
    return (change(angles, delta) + math.tau * change(turns, delta)) * (fps / delta)


@lean_kernel
def turn_between(angle: float, next_angle: float) -> int:
    """The whole turn (−1, 0 or 1) to add to `next_angle` to bring it nearest `angle`; both lie in ±π."""
    step = next_angle - angle
    return -1 if step > math.pi else 1 if step < -math.pi else 0


@kernel
def _count_turns(angles: np.ndarray) -> np.ndarray:
    turns = np.empty(angles.shape)
    for j in range(angles.shape[1]):
        count, previous = 0, np.nan
        for i in range(len(angles)):
            if not math.isnan(angles[i, j]):
                count += turn_between(previous, angles[i, j])
                previous = angles[i, j]
            turns[i, j] = count
    return turns


@kernel
def curvature(points: np.ndarray, reach: int) -> np.ndarray:
    """Signed curvature along a curve, from differences over `reach` points each way (fewer at the ends)."""
    slope = _gradient(points, reach)
    bend = _gradient(slope, reach)
    curvatures = np.empty(len(points))
    for i in range(len(points)):
        squared = slope[i, 0] * slope[i, 0] + slope[i, 1] * slope[i, 1]
        curvatures[i] = (slope[i, 0] * bend[i, 1] - slope[i, 1] * bend[i, 0]) / (squared * math.sqrt(squared))
    return curvatures


@kernel
def _gradient(points: np.ndarray, reach: int) -> np.ndarray:
    gradient = np.empty((len(points), 2))
    for i in range(len(points)):
        low, high = max(i - reach, 0), min(i + reach, len(points) - 1)
        gradient[i, 0] = (points[high, 0] - points[low, 0]) / (high - low)
        gradient[i, 1] = (points[high, 1] - points[low, 1]) / (high - low)
    return gradient


def narrowed(values: np.ndarray) -> np.ndarray:
    """As float32, where what is too large becomes infinite without a warning."""
    with np.errstate(over="ignore"):
        return values.astype(np.float32, copy=False)
