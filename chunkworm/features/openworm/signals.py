"""Kernels for angles and for short signals, along the body or along time."""

import math

import numpy as np

from chunkworm.core.kernels import kernel


@kernel
def direction(dx: float, dy: float) -> float:
    """In degrees."""
    return math.degrees(math.atan2(dy, dx))


@kernel
def wrap(degrees: float) -> float:
    """The difference of two directions, within ±180."""
    return degrees - 360 if degrees > 180 else degrees + 360 if degrees < -180 else degrees


def bell(reach: int) -> np.ndarray:
    """Gaussian weights over `reach` samples each way, which is 2.5 standard deviations. The middle one is 1."""
    return np.exp(-0.5 * np.linspace(-2.5, 2.5, 2 * reach + 1) ** 2)


@kernel
def convolve(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """With symmetric weights. NaN wherever they cover a NaN or pass an end."""
    smooth, reach = np.empty(len(values)), len(weights) // 2
    for i in range(len(values)):
        total = np.nan
        if reach <= i < len(values) - reach:
            total = 0.0
            for k in range(len(weights)):
                total += weights[k] * values[i - reach + k]
        smooth[i] = total
    return smooth


def bin_cosines(padded: int, bins: int) -> np.ndarray:
    """What `fill_powers` needs for the first `bins` of a transform of length `padded`."""
    return np.cos(math.tau * np.arange(bins) / padded)


@kernel
def fill_powers(samples: np.ndarray, cosines: np.ndarray, powers: np.ndarray) -> None:
    """|DFT|² of an odd number of samples, zero-padded, at just the bins whose `cosines` are given.

    The even and odd halves about the middle sample are a cosine and a sine series, summed by Clenshaw's recurrence.
    For a few hundred bins this is many times quicker than the FFT of the padded samples.
    """
    middle, bins = len(samples) // 2, len(powers)
    even, last_even, odd, last_odd = np.zeros(bins), np.zeros(bins), np.zeros(bins), np.zeros(bins)
    for j in range(middle + middle % 2, 0, -2):  # two terms a pass, so that the arrays need not change places
        after, before = (samples[middle + j], samples[middle - j]) if j <= middle else (0.0, 0.0)
        next_after, next_before = samples[middle + j - 1], samples[middle - j + 1]
        _add_terms(cosines, after + before, next_after + next_before, even, last_even)
        _add_terms(cosines, after - before, next_after - next_before, odd, last_odd)
    for k in range(bins):
        real = samples[middle] + cosines[k] * even[k] - last_even[k]
        powers[k] = real * real + odd[k] * odd[k] * (1 - cosines[k]) * (1 + cosines[k])


@kernel
def _add_terms(cosines: np.ndarray, term: float, next_term: float, sums: np.ndarray, last_sums: np.ndarray) -> None:
    for k in range(len(sums)):
        twice = 2 * cosines[k]
        between = term + twice * sums[k] - last_sums[k]
        sums[k], last_sums[k] = next_term + twice * between - sums[k], between


@kernel
def pick_extrema(values: np.ndarray, sign: float, spacing: int, floor: float) -> np.ndarray:
    """Places of the maxima of `sign * values` above `floor`, strongest first.

    Each strikes out the weaker ones from `spacing - 1` places before it to `spacing - 2` after, and counts only if
    nothing in that range beats it.
    """
    places = _strict_extrema(values, sign, floor)
    picked = 0
    for rank in range(len(places)):
        place = places[rank]
        if place < 0:
            continue
        low, high = max(0, place - spacing + 1), min(len(values), place + spacing - 1)
        for weaker in range(rank + 1, len(places)):
            if low <= places[weaker] < high:
                places[weaker] = -1
        is_beaten = False
        for i in range(low, high):
            is_beaten |= sign * values[i] > sign * values[place]
        if not is_beaten:
            places[picked] = place
            picked += 1
    return places[:picked]


@kernel
def _strict_extrema(values: np.ndarray, sign: float, floor: float) -> np.ndarray:
    """Strongest first. An end need only beat its one neighbour."""
    places, count, last = np.empty(len(values) // 2 + 1, np.int64), 0, len(values) - 1
    for i in range(len(values)):
        value = sign * values[i]
        if (i == 0 or value > sign * values[i - 1]) and (i == last or value > sign * values[i + 1]) and value > floor:
            slot = count
            while slot > 0 and sign * values[places[slot - 1]] < value:
                places[slot] = places[slot - 1]
                slot -= 1
            places[slot] = i
            count += 1
    return places[:count]
