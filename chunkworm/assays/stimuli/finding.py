"""Finds light pulses in the frames' mean grey levels, and taps in the worms' positions."""

import numpy as np

from chunkworm.assays.runs import Table, collapse, rows_of
from chunkworm.assays.settings import Thresholds
from chunkworm.core.geometry import vector_lengths

_NOISE_FACTOR = 8
_EDGE_SHARE = 0.25  # of a step: a lamp that changes during an exposure spreads its step over two frames
_RETURNED = 0.35  # of the pulse's height
_AGREEING, _AGREEMENT = 0.7, 0.5  # this share of points must lie within that share of their median's size
_RINGING_S = 0.3


def find_pulses(timestamps: np.ndarray, means: np.ndarray, fps: float, limits: Thresholds) -> tuple[Table, int]:
    """Trains of steps that return: `start`, `stop`, `pulses` and `size`. Also how many steps never return."""
    times, sizes = _find_steps(timestamps, means, limits.light_step)
    longest = limits.longest_pulse_s * fps
    # A recording may begin within a pulse. Of the two ways to read it, the pulses are the lesser part of the time.
    readings = [_pair_steps(times, sizes, first, longest) for first in range(2)]
    spans = [_time_outside_baseline(times, *each, timestamps, first) for first, each in enumerate(readings)]
    ons, offs, lone = readings[int(spans[1] < 0.8 * spans[0])]
    lone += bool(spans[1] < 0.8 * spans[0])
    pulses = {"start": times[ons], "stop": times[offs], "size": sizes[ons]}
    return _trains(pulses, limits.train_gap_s * fps, {}), lone


def _find_steps(timestamps: np.ndarray, means: np.ndarray, least: float) -> tuple[np.ndarray, np.ndarray]:
    """The first frame of each step, and its size in grey levels."""
    changes = np.nan_to_num(np.diff(means.astype(float)))
    least = max(least, _NOISE_FACTOR * 1.48 * float(np.median(np.abs(changes)))) if len(changes) else least
    edges = np.flatnonzero(np.abs(changes) >= _EDGE_SHARE * least)
    table = {"track": np.sign(changes[edges]), "start": edges, "stop": edges + 1, "size": changes[edges]}
    steps = collapse(table, (), {"size": np.add}, 0)
    steps = rows_of(steps, np.abs(steps["size"]) >= least)
    # Noise may lead into a step, so it starts at the first frame that makes a fair part of it.
    bounds = zip(steps["start"].tolist(), steps["stop"].tolist(), strict=True)
    firsts = [a + np.argmax(np.abs(changes[a:b]) >= _EDGE_SHARE * np.abs(changes[a:b]).max()) for a, b in bounds]
    return timestamps[np.array(firsts, int) + 1], steps["size"]


def _pair_steps(times: np.ndarray, sizes: np.ndarray, first: int, longest: float) -> tuple[np.ndarray, np.ndarray, int]:
    """The steps that start and that end the pulses from step `first` on, and the number that do neither."""
    pairs, lone, step = [], 0, first
    while step < len(times):
        level = height = sizes[step]
        end = step + 1
        while end < len(times) and times[end] - times[step] <= longest:
            level += sizes[end]
            if level * np.sign(sizes[step]) < _RETURNED * abs(height):
                pairs.append((step, end))
                step = end
                break
            height, end = max(height, level, key=abs), end + 1
        else:
            lone += 1
        step += 1
    ons, offs = np.array(pairs, int).reshape(-1, 2).T
    return ons, offs, lone


def _time_outside_baseline(
    times: np.ndarray, ons: np.ndarray, offs: np.ndarray, lone: int, timestamps: np.ndarray, first: int
) -> float:
    if len(times) <= first:
        return np.inf
    has_open_end = lone and (not len(offs) or offs[-1] < len(times) - 1)
    return float(
        (times[offs] - times[ons]).sum()
        + first * (times[0] - timestamps[0])
        + has_open_end * (timestamps[-1] - times[-1])
    )


def common_jerks(timestamps: np.ndarray, jerks: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From points' changes of velocity (points, 2): each timestamp, their median's size, and whether they agree."""
    times, frames, counts = np.unique(timestamps, return_inverse=True, return_counts=True)
    middles = np.cumsum(counts) - counts + (counts - 1) // 2
    medians = np.stack([axis[np.lexsort((axis, frames))][middles] for axis in jerks.T], axis=1)
    sizes = vector_lengths(medians)
    agreeing = np.bincount(frames, vector_lengths(jerks - medians[frames]) < _AGREEMENT * sizes[frames], len(times))
    return times, sizes, (agreeing >= _AGREEING * counts) & (counts >= 3)


def find_taps(times: np.ndarray, sizes: np.ndarray, agrees: np.ndarray, fps: float, limits: Thresholds) -> Table:
    """From `common_jerks`. Sizes are in pixels."""
    least = max(limits.tap_pixels, _NOISE_FACTOR * float(np.median(sizes))) if len(sizes) else 0
    is_jolt = agrees & (sizes >= least)
    jolts = {"track": 0 * times[is_jolt], "start": times[is_jolt], "stop": times[is_jolt] + 1, "size": sizes[is_jolt]}
    taps = collapse(jolts, (), {}, max(2, _RINGING_S * fps))
    taps["stop"] = np.maximum(taps["start"] + 1, taps["stop"] - 2)  # coming back to rest is a jerk in two more frames
    return _trains(taps, limits.train_gap_s * fps, {"size": np.maximum})


def _trains(pulses: Table, gap: float, rules: dict[str, np.ufunc]) -> Table:
    ones = np.ones(len(pulses["start"]), int)
    trains = collapse(pulses | {"track": ones, "pulses": ones}, (), {"pulses": np.add, **rules}, gap - 1e-6)
    return {name: trains[name] for name in ("start", "stop", "pulses", "size")}
