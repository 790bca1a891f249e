"""Gives each second of a track its state."""

import enum

import numpy as np

from chunkworm.assays.runs import Table, collapse, follows, rows_of
from chunkworm.assays.settings import Thresholds
from chunkworm.core.errors import ChunkwormError
from chunkworm.core.kernels import kernel

RATIO_EDGES = np.linspace(-6, 0, 241)
"""Of the histogram of log10(speed / turning), from which a slope is fitted."""
_RANDOM_TURNING = 90.0  # degrees a step, where no direction can be told
_FEWEST_BINS, _FIT_ROUNDS = 20, 200
_APART, _RAREST = 2.0, 0.03  # Ashman's D, and the least share of a state
_COUNT = {"count": np.add}


class LocomotorState(enum.IntEnum):
    ROAMING = 0
    DWELLING = 1
    QUIESCENT = 2


UNKNOWN = -1


def with_steps(seconds: Table, fps: float, max_gap: float) -> Table:
    """Add speeds in lengths a second, and `turning` in degrees a second, to runs with their mean `place` (x + iy)."""
    is_next = follows(seconds, max_gap)
    intervals = np.where(is_next, np.diff(seconds["time"], prepend=0), np.nan) / fps
    steps = np.where(is_next, np.diff(seconds["place"], prepend=0), np.nan)
    arriving = np.abs(steps) / intervals / seconds["length"]
    leaving = np.roll(arriving, -1)
    turns = np.abs(np.angle(np.roll(steps, -1) * steps.conj(), deg=True)) / intervals
    speeds = np.where(np.isnan(arriving + leaving), np.fmin(arriving, leaving), (arriving + leaving) / 2)
    return seconds | {"speed": speeds, "least_speed": np.fmin(arriving, leaving), "turning": turns}


def classify(seconds: Table, fps: float, max_gap: float, limits: Thresholds) -> np.ndarray:
    """The `LocomotorState` of each of `with_steps`' runs, or `UNKNOWN`.

    Bins decide between roaming and dwelling. Where two neighbours differ, the change is then put where the speed's is.
    """
    is_quiet = _find_quiet(seconds, fps, max_gap, limits)
    bins, speeds, turnings = _binned(seconds, is_quiet, fps, max_gap, limits)
    is_roaming = (speeds > float(limits.roaming_slope) * turnings) & (speeds >= limits.roaming_speed)
    states = np.append(np.where(is_roaming, LocomotorState.ROAMING, LocomotorState.DWELLING), UNKNOWN)[bins]
    states[is_quiet] = LocomotorState.QUIESCENT
    starts = np.flatnonzero(np.diff(bins, prepend=-2, append=-2))
    _move_changes(states, np.nan_to_num(seconds["speed"]), starts, follows(seconds, max_gap))
    return states


def ratio_counts(seconds: Table, fps: float, max_gap: float, limits: Thresholds) -> np.ndarray:
    """The bins' histogram over `RATIO_EDGES`. Those of several plates can be added up."""
    _, speeds, turnings = _binned(seconds, _find_quiet(seconds, fps, max_gap, limits), fps, max_gap, limits)
    ratios = np.log10(np.maximum(speeds, 1e-9) / np.maximum(turnings, 1e-9))
    return np.histogram(ratios.clip(RATIO_EDGES[0], RATIO_EDGES[-1]), RATIO_EDGES)[0]


def fit_slope(counts: np.ndarray) -> float:
    """The slope at which two normal distributions, fitted to `ratio_counts`, are equally likely."""
    remedy = "Give roaming_slope a number, or include plates on which worms both roam and dwell."
    if counts.sum() < _FEWEST_BINS:
        raise ChunkwormError(f"The tracks have only {counts.sum()} bins, too few to fit two states. {remedy}")
    values, width = (RATIO_EDGES[1:] + RATIO_EDGES[:-1]) / 2, RATIO_EDGES[1] - RATIO_EDGES[0]
    is_low = values <= np.average(values, weights=counts)
    shares = np.stack([is_low, ~is_low]) + 1e-9
    for _ in range(_FIT_ROUNDS):
        weights = shares / shares.sum(axis=0) * counts
        sizes = weights.sum(axis=1, keepdims=True)
        means = (weights * values).sum(axis=1, keepdims=True) / sizes
        variances = (weights * (values - means) ** 2).sum(axis=1, keepdims=True) / sizes + width**2
        logs = np.log(sizes / np.sqrt(variances)) - (values - means) ** 2 / (2 * variances)
        shares = np.exp(logs - logs.max(axis=0)) + 1e-300
    if np.ptp(means) < _APART * np.sqrt(variances.mean()) or sizes.min() < _RAREST * counts.sum():
        raise ChunkwormError(f"Speed and turning do not fall into two states in these tracks. {remedy}")
    between = np.flatnonzero((values >= means.min()) & (values <= means.max()))
    return float(f"{10 ** values[between[np.abs(logs[0] - logs[1])[between].argmin()]]:.3g}")


def _find_quiet(seconds: Table, fps: float, max_gap: float, limits: Thresholds) -> np.ndarray:
    """Where there is no skeleton, the speed alone decides. One second's flicker of a skeleton ends no rest."""
    bending, is_next = seconds["bending"], follows(seconds, max_gap)
    beside = [np.where(np.roll(is_next, min(shift, 0)), np.roll(bending, shift), bending) for shift in (1, -1)]
    is_bending = np.fmin(bending, np.fmax(*beside)) >= limits.quiet_bending
    is_still = (seconds["least_speed"] < limits.quiet_speed) & ~is_bending
    runs = collapse(
        seconds | {"is_still": is_still, "count": np.ones(len(is_still), int)}, ("is_still",), _COUNT, max_gap
    )
    is_long = runs["stop"] - runs["start"] >= limits.shortest_quiet_s * fps - 0.5
    return np.repeat(runs["is_still"] & is_long, runs["count"])


def _binned(
    seconds: Table, is_quiet: np.ndarray, fps: float, max_gap: float, limits: Thresholds
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each second's bin or -1, and each bin's mean speed and turning. Rests cut a track into stretches of bins."""
    size, table = limits.state_bin_s * fps, seconds | {"count": np.ones(len(is_quiet), int), "is_quiet": is_quiet}
    whole, parts = (collapse(table, keys, _COUNT, max_gap) for keys in ((), ("is_quiet",)))
    is_lasting = np.repeat((whole["stop"] - whole["start"] >= size / 2) & (whole["count"] >= 3), whole["count"])
    counts = np.clip(np.rint((parts["stop"] - parts["start"]) / size), 1, parts["count"]).astype(int)
    places = np.arange(len(is_quiet)) - np.repeat(np.cumsum(parts["count"]) - parts["count"], parts["count"])
    numbers = np.repeat(np.cumsum(counts) - counts, parts["count"])
    numbers += places * np.repeat(counts, parts["count"]) // np.repeat(parts["count"], parts["count"])
    is_used, bins = is_lasting & ~is_quiet, np.full(len(is_quiet), -1)
    bins[is_used] = np.unique(numbers[is_used], return_inverse=True)[1]
    used = rows_of(seconds, is_used)
    means = []
    for values, otherwise in ((used["speed"], 0), (used["turning"], _RANDOM_TURNING)):
        known = np.bincount(bins[is_used], np.isfinite(values))
        means.append(np.where(known, np.bincount(bins[is_used], np.nan_to_num(values)) / known.clip(1), otherwise))
    return bins, means[0], means[1]


@kernel
def _move_changes(states: np.ndarray, speeds: np.ndarray, starts: np.ndarray, is_next: np.ndarray) -> None:
    """Move each change between bins of roaming and dwelling to where two mean speeds fit both bins best."""
    earliest = 0
    for index in range(1, len(starts) - 1):
        first, seam, stop = max(starts[index - 1], earliest), starts[index], starts[index + 1]
        before, after = states[seam - 1], states[seam]
        if before + after != 1 or min(before, after) != 0 or not is_next[seam]:
            continue
        total, left, best, best_score = speeds[first:stop].sum(), 0.0, seam, 0.0
        for cut in range(first + 1, stop):
            left += speeds[cut - 1]
            drop = (left / (cut - first) - (total - left) / (stop - cut)) * (after - before)
            score = drop * np.sqrt((cut - first) * (stop - cut))
            if score > best_score:
                best, best_score = cut, score
        for second in range(first, stop):
            states[second] = before if second < best else after
        earliest = best
