"""The body's oscillations: the bends of crawling, and the nose's swings in foraging.

The values are defined on a transform of 16,384 points for every frame and part. Only its first few hundred bins
matter, so they are computed from the lowest upwards, until the rest cannot change the answer.
"""

import functools
import math

import numpy as np

from chunkworm.core.blocks import Series, Workspace, find_runs
from chunkworm.core.kernels import kernel
from chunkworm.features.openworm.catalogue import MODES
from chunkworm.features.openworm.frames import CRAWLING_BENDS
from chunkworm.features.openworm.signals import bell, bin_cosines, convolve, direction, fill_powers, pick_extrema, wrap
from chunkworm.features.openworm.streams import fill_gaps
from chunkworm.features.series import derivative

_PADDED = 1 << 14
_BINS = _PADDED // 2 + 1
_LOW_BINS = _PADDED // 8  # the peak must be one of these
_BINS_AT_ONCE = 128
_COSINES = bin_cosines(_PADDED, _BINS)
_SHORTEST_WINDOW_S, _LONGEST_REACH_S = 0.5, 15
_LOWEST_HZ = 1 / 60
_LOBE_MARGIN = 0.8  # for a peak that falls between two bins
_SETTLED_SPACINGS = 3  # minima further apart than this have no say in whether the other is picked
_SMOOTHING_S = 0.1
_UNKNOWN = 2


def crawling(bends: Series, modes: Series, fps: float, workspace: Workspace) -> Series:
    """Each crawling part's amplitude, then each one's frequency. `bends` has its gaps filled."""
    reach = crawling_reach(fps)
    return workspace.map(functools.partial(_crawling, fps=fps, reach=reach), bends, modes, reach=reach)


def crawling_reach(fps: float) -> int:
    """How many rows on each side can bear on a row's `crawling`."""
    return min(round(_LONGEST_REACH_S * fps), _PADDED // 2 - 1)


def frequency_scale(fps: float) -> float:
    """The reported frequency over the true one: Tierpsy drops the frame rate's fraction."""
    return math.floor(fps) / fps


def _crawling(bends: np.ndarray, modes: np.ndarray, fps: float, reach: int) -> np.ndarray:
    signals = np.ascontiguousarray(bends[:, CRAWLING_BENDS].T)
    result = np.full((2, *signals.shape), np.nan)
    hertz_per_bin = math.floor(fps) / (_PADDED - 2)
    for signal, amplitudes, frequencies in zip(signals, *result, strict=True):
        reaches = _window_reaches(signal, round(_SHORTEST_WINDOW_S * fps))
        rows = np.flatnonzero((reaches > 0) & (reaches <= reach) & (modes != MODES["paused"]))
        _measure_windows(signal, rows, reaches, hertz_per_bin, amplitudes, frequencies)
    return result.reshape(-1, len(bends)).T


def _window_reaches(signal: np.ndarray, shortest: int) -> np.ndarray:
    """How far each frame's window extends each way, or 0 if it has none."""
    signs = np.sign(signal)
    reaches = np.zeros(len(signal), np.int64)
    _reach_crossings(np.flatnonzero(signs[:-1] != signs[1:]), shortest, reaches)
    return reaches


@kernel
def _reach_crossings(crossings: np.ndarray, shortest: int, reaches: np.ndarray) -> None:
    for following in range(1, len(crossings)):
        for row in range(crossings[following - 1] + 1, crossings[following] + 1):
            before, after = following - 1, following
            while before >= 0 and after < len(crossings):
                back, on = row - crossings[before], crossings[after] + 1 - row
                if back + on + 1 >= shortest:
                    reach = max(back, on)
                    reaches[row] = reach if reach <= row < len(reaches) - reach else 0
                    break
                before, after = (before - 1, after) if back < on else (before, after + 1)


@kernel
def _measure_windows(
    signal: np.ndarray,
    rows: np.ndarray,
    reaches: np.ndarray,
    hertz_per_bin: float,
    amplitudes: np.ndarray,
    frequencies: np.ndarray,
) -> None:
    powers = np.empty(_BINS)
    for row in rows:
        window = signal[row - reaches[row] : row + reaches[row] + 1]
        total, energy = _sum_and_energy(window)
        if not 0 < energy < np.inf:
            continue
        peak, known = _find_peak(window, energy, powers)
        if peak < _LOW_BINS and peak * hertz_per_bin >= _LOWEST_HZ and _is_clear(window, energy, powers, peak, known):
            sign = 1 if total > 0 else -1 if total < 0 else 0
            amplitudes[row] = 2 * sign * math.sqrt(powers[peak]) / len(window)
            frequencies[row] = sign * peak * hertz_per_bin


@kernel
def _sum_and_energy(window: np.ndarray) -> tuple[float, float]:
    """The energy is the sum of the powers of all bins, by Parseval's theorem."""
    total = alternating = squares = 0.0
    for value in window:
        total, alternating, squares = total + value, value - alternating, squares + value * value
    return total, (_PADDED * squares + total * total + alternating * alternating) / 2


@kernel
def _extend(window: np.ndarray, powers: np.ndarray, known: int) -> int:
    stop = min(known + _BINS_AT_ONCE, _BINS)
    fill_powers(window, _COSINES[known:stop], powers[known:stop])
    return stop


@kernel
def _find_peak(window: np.ndarray, energy: float, powers: np.ndarray) -> tuple[int, int]:
    """The strongest bin, or any that shows it not to be a low one, and how many bins have been computed.

    The highest peak of a short window's spectrum falls off no faster than a cosine (Riesz's lemma). So once the
    energy that is left could not fill one flank of a peak as high as the best so far, there is no higher one.
    """
    flank = _PADDED / (2 * len(window))
    peak, known, highest = 0, 0, -1.0
    while known < _BINS and peak < _LOW_BINS:
        start, known = known, _extend(window, powers, known)
        for k in range(start, known):
            energy -= powers[k]
            if powers[k] > highest:
                peak, highest = k, powers[k]
        if energy < _LOBE_MARGIN * highest * (min(flank, _BINS - known) / 2 - 1):
            break
    return peak, known


@kernel
def _is_clear(window: np.ndarray, energy: float, powers: np.ndarray, peak: int, known: int) -> bool:
    """Whether troughs of half the peak's height lie on both sides, with half of the energy between them."""
    spacing = round(math.sqrt(len(window)))
    while True:
        searched = min(known, _LOW_BINS)
        below, above = _troughs(powers[:searched], peak, spacing)
        if searched == _LOW_BINS or 0 <= above < searched - _SETTLED_SPACINGS * spacing:
            break
        known = _extend(window, powers, known)
    if above + spacing >= _LOW_BINS:
        while known < _BINS:
            known = _extend(window, powers, known)
        below, above = _troughs(powers, peak, spacing)
    if above < 0 or below >= peak or max(powers[below], powers[above]) > powers[peak] / 4:
        return False
    between = 0.0
    for k in range(below, above):
        between += powers[k]
    return between >= energy / 2


@kernel
def _troughs(powers: np.ndarray, peak: int, spacing: int) -> tuple[int, int]:
    """The first minimum of all (Tierpsy meant the last before the peak), and the first after the peak or else −1."""
    first, above = len(powers), -1
    for place in pick_extrema(powers, -1.0, spacing, -np.inf):
        first = min(first, place)
        if place > peak and (above < 0 or place < above):
            above = place
    return first, above


def foraging(noses: Series, fps: float, ventral_sign: float, workspace: Workspace) -> Series:
    """The columns `foraging_amplitude` and `foraging_speed`."""
    reach = round(_SMOOTHING_S * fps)
    measure = functools.partial(_bend_and_speed, reach=reach, fps=fps, ventral_sign=ventral_sign)
    series = workspace.map(measure, fill_gaps(noses, workspace, max(0, 2 * reach - 1)), reach=reach + 1)
    signs = (np.where(np.isnan(block[:, 0]), _UNKNOWN, np.sign(block[:, 0])) for block in workspace.read(series))
    swings = find_runs((block.astype(np.int8),) for block in signs)

    def swing_of(start: int, stop: int) -> np.ndarray:
        return swings.starts.searchsorted(np.arange(start, stop), "right") - 1

    sizes = np.zeros(len(swings.starts))
    for start, stop in workspace.blocks(len(series)):
        np.fmax.at(sizes, swing_of(start, stop), np.abs(series[start:stop][:, 0]))
    amplitudes = sizes * swings.keys[0]
    for start, stop in workspace.blocks(len(series)):
        speeds = series[start:stop][:, 1]
        series[start:stop] = np.column_stack(
            [np.where(np.isnan(speeds), np.nan, amplitudes[swing_of(start, stop)]), speeds]
        )
    return series


def _bend_and_speed(noses: np.ndarray, reach: int, fps: float, ventral_sign: float) -> np.ndarray:
    bends = ventral_sign * _nose_bends(noses)
    if reach:
        weights = bell(reach) / reach  # their sum is near 1 but, as in Tierpsy, not made so
        weights.flags.writeable = False  # like a kernel's constants, so that one compiled `convolve` serves both
        bends = convolve(bends, weights)
    return np.column_stack([bends, np.where(np.isnan(bends), np.nan, derivative(bends, 2, fps))])


@kernel
def _nose_bends(noses: np.ndarray) -> np.ndarray:
    bends = np.empty(len(noses))
    for row in range(len(noses)):
        bends[row] = wrap(direction(noses[row, 0], noses[row, 1]) - direction(noses[row, 2], noses[row, 3]))
    return bends
