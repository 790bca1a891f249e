"""Body bends of one track. A bend is one swing of the body from side to side, so a full cycle is two."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from chunkworm.core.kernels import kernel
from chunkworm.tracking.skeletons.bouts import posture_match

SMALLEST_SWING_DEGREES = 20.0
SHORTEST_MEASURED_S = 3.0
FEWEST_BENDS_PER_MINUTE = 5.0
"""A worm that bends less often is not moving, however fast the liquid carries it."""

_CYCLE_TOLERANCE = 0.3  # of the median: cycles further from it hold a pause, or a bend that was not seen
_LONGEST_STEP_S = 1.0
_POSTURE_POINTS = 7
_FRONT, _MIDDLE, _BACK = 1, 3, 5  # of those points. Thirds respond to a swimmer's C and to a crawler's S alike
_TRAVEL_STEP_S = 1.0
_SMALLEST_BLOB_SWING_DEGREES = 12.0
_FLICKER_WINDOW_S = 2.0
_DEGREES_PER_ASPECT = math.degrees(math.sqrt(60) / 3)  # an arc that turns by θ has the aspect θ/√60 and the angle θ/3

# What is kept of each skeleton: its time in seconds, its bend in degrees, its length and its centre.
SAMPLE = np.dtype([("time", "f8"), ("angle", "f4"), ("length", "f4"), ("centre", "f4", (2,))])


class Swimming(NamedTuple):
    """The bending of one track, from `count_bends`. Rates are NaN if it was measured for under 3 seconds.

    Attributes
    ----------
    measured_s : float
        The seconds that skeletons cover, without the gaps in which a bend could hide.
    bends : int
        The number of whole swings from one side to the other.
    bends_per_minute : float
        Their rate. Pauses count as time.
    frequency_hz : float
        Full cycles a second while the worm swings, so pauses do not lower it. NaN without a cycle.
    amplitude_deg : float
        Half the median swing of the bend angle, in degrees. NaN without a bend.
    speed_lengths_per_s : float
        The speed of the body's centre, in body lengths a second.
    length : float
        The median length of the skeletons, in their unit.

    Examples
    --------
    >>> import chunkworm
    >>> skeletons = chunkworm.open_results("results").skeletons(1)
    >>> swimming = chunkworm.count_bends(skeletons, fps=25)
    >>> round(swimming.measured_s), round(swimming.length, -2)
    (6, 600.0)
    """

    measured_s: float
    bends: int
    bends_per_minute: float
    frequency_hz: float
    amplitude_deg: float
    speed_lengths_per_s: float
    length: float


def sample_bends(blocks: Iterable[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """A `SAMPLE` for each skeleton in consecutive blocks of (times, skeletons). NaN skeletons are passed over.

    Exchanging head and tail negates the angle, so each skeleton is first turned to agree with the one before.
    """
    found, previous = [np.empty(0, SAMPLE)], None
    for times, skeletons in blocks:
        is_known = np.isfinite(skeletons).all(axis=(1, 2))
        if not is_known.any():
            continue
        skeletons = skeletons[is_known].astype(np.float64)
        postures = _few_points(skeletons)
        before = np.concatenate([postures[:1] if previous is None else previous, postures[:-1]])
        is_reversed = np.cumsum(posture_match(before, postures) < 0) % 2 == 1
        postures[is_reversed] = postures[is_reversed, ::-1]
        previous = postures[-1:]
        samples = np.empty(len(postures), SAMPLE)
        samples["time"], samples["angle"] = times[is_known], _bend_angles(postures)
        samples["length"] = np.linalg.norm(np.diff(skeletons, axis=1), axis=2).sum(axis=1)
        samples["centre"] = skeletons.mean(axis=1)
        found.append(samples)
    return np.concatenate(found)


def measure_bends(samples: np.ndarray, fps: float) -> Swimming:
    """Count the bends in a track's samples.

    A first count, which bridges gaps of up to a second, tells how long a typical swing lasts. The second leaves
    out the gaps that are long enough to hide one.
    """
    if not len(samples):
        return Swimming(0.0, 0, *[math.nan] * 5)
    times, angles = np.ascontiguousarray(samples["time"]), np.ascontiguousarray(samples["angle"], np.float64)
    next_frame = 1.5 / fps
    longest_step = max(_LONGEST_STEP_S, next_frame)
    swings = _find_swings(times, angles, longest_step)
    if len(swings.sizes):
        longest_step = min(longest_step, max(_typical(swings.durations) + 0.5 / fps, next_frame))
        swings = _find_swings(times, angles, longest_step)

    steps, bends = np.diff(times), len(swings.sizes)
    measured, length = float(steps[steps <= longest_step].sum()), float(np.median(samples["length"]))
    rate = frequency = amplitude = math.nan
    if measured >= SHORTEST_MEASURED_S - 1e-6:
        rate = 60 * bends / (measured - _cut_off_seconds(swings))
        frequency = _stroke_frequency(swings)
    if bends:
        amplitude = float(np.median(swings.sizes)) / 2
    speed = _speed(times, samples["centre"]) / length if length > 0 else math.nan
    return Swimming(measured, bends, rate, frequency, amplitude, speed, length)


def sample_blobs(times: np.ndarray, blobs: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """A `SAMPLE` for each of the rows of `/blob_features`, for worms too small for skeletons. Its angle has no sign.

    It is the bend angle of a thin arc with the blob's ratio of width to length, by second moments.
    """
    total, excess = blobs["hu0"].astype(np.float64), np.sqrt(np.abs(blobs["hu1"].astype(np.float64)))
    samples = np.empty(len(blobs), SAMPLE)
    samples["time"], samples["length"], samples["centre"] = times, blobs["box_length"], centres
    with np.errstate(invalid="ignore", divide="ignore"):
        samples["angle"] = _DEGREES_PER_ASPECT * np.sqrt((total - excess) / (total + excess))
    return samples[np.isfinite(samples["angle"]) & np.isfinite(centres).all(axis=1)]


def measure_blob_bends(samples: np.ndarray, fps: float) -> Swimming:
    """Without a sign, one bend shows as two lesser swings: to straight, and on to the other side.

    A tiny blob flickers as pixels come and go, so seconds in which most of its angles lie close together are flattened.
    """
    scaled = samples.copy()
    scaled["angle"] *= SMALLEST_SWING_DEGREES / _SMALLEST_BLOB_SWING_DEGREES
    cuts = np.flatnonzero(np.diff(scaled["time"] // _FLICKER_WINDOW_S)) + 1
    for angles in np.split(scaled["angle"], cuts) if len(scaled) else ():
        low, middle, high = np.percentile(angles, (10, 50, 90))
        if high - low < SMALLEST_SWING_DEGREES:
            angles[:] = middle
    found = measure_bends(scaled, fps)
    return found._replace(
        bends=found.bends // 2,
        bends_per_minute=found.bends_per_minute / 2,
        frequency_hz=found.frequency_hz / 2,
        amplitude_deg=math.nan,
    )


def body_curvature(skeletons: np.ndarray) -> np.ndarray:
    """Radians per body length at each point of evenly spaced skeletons; positive where they turn clockwise on screen.

    It is the turn between the chords that reach a twelfth of the body each way. Points nearer a tip repeat the last.
    """
    reach = max(1, round((skeletons.shape[1] - 1) / 12))
    return np.pad(chord_curvature(skeletons, reach), ((0, 0), (reach, reach)), "edge")


def chord_curvature(skeletons: np.ndarray, reach: int) -> np.ndarray:
    """Likewise with chords of `reach` segments, and only at the points that have one on each side."""
    points = skeletons[..., 0].astype(np.float64) + 1j * skeletons[..., 1]
    chords = points[:, reach:] - points[:, :-reach]
    return np.angle(chords[:, reach:] * np.conj(chords[:, :-reach])) * (points.shape[1] - 1) / reach


def _few_points(skeletons: np.ndarray) -> np.ndarray:
    places = np.linspace(0, skeletons.shape[1] - 1, _POSTURE_POINTS)
    before = np.minimum(places.astype(int), skeletons.shape[1] - 2)
    shares = (places - before)[:, None]
    return (1 - shares) * skeletons[:, before] + shares * skeletons[:, before + 1]


def _bend_angles(postures: np.ndarray) -> np.ndarray:
    front, middle, back = (postures[:, point, 0] + 1j * postures[:, point, 1] for point in (_FRONT, _MIDDLE, _BACK))
    return np.angle((back - middle) * np.conj(middle - front), deg=True)


class _Swings(NamedTuple):
    """`loose_ends` are the seconds before the first and after the last turning point of each stretch, or its halves."""

    sizes: np.ndarray
    durations: np.ndarray
    middles: np.ndarray
    """When each is half done, which is known more sharply than its ends."""
    stretches: np.ndarray
    loose_ends: np.ndarray


def _find_swings(times: np.ndarray, angles: np.ndarray, longest_step: float) -> _Swings:
    is_first = np.diff(times, prepend=-np.inf) > longest_step
    turns = np.flatnonzero(_mark_turning_points(angles, is_first, SMALLEST_SWING_DEGREES))
    stretch = is_first.cumsum() - 1
    is_whole = np.diff(stretch[turns]) == 0
    starts, ends = times[is_first], times[np.roll(is_first, -1)]
    first_turns, last_turns = (starts + ends) / 2, (starts + ends) / 2
    turning, firsts, counts = np.unique(stretch[turns], return_index=True, return_counts=True)
    first_turns[turning], last_turns[turning] = times[turns[firsts]], times[turns[firsts + counts - 1]]
    loose_ends = np.concatenate([first_turns - starts, ends - last_turns])
    changes, durations = np.diff(angles[turns]), np.diff(times[turns])
    areas = np.append(0, np.cumsum(np.diff(times) * (angles[1:] + angles[:-1]) / 2))
    surplus = np.diff(areas[turns]) - durations * angles[turns[:-1]]
    middles = times[turns[1:]][is_whole] - surplus[is_whole] / changes[is_whole]
    return _Swings(np.abs(changes[is_whole]), durations[is_whole], middles, stretch[turns[1:]][is_whole], loose_ends)


@kernel
def _mark_turning_points(angles: np.ndarray, is_first: np.ndarray, smallest: float) -> np.ndarray:
    """Mark each extreme that the angle both reaches and leaves by `smallest` or more within one stretch."""
    is_turn = np.zeros(len(angles), np.bool_)
    lowest = highest = direction = 0
    for i in range(len(angles)):
        if is_first[i]:
            lowest, highest, direction = i, i, 0
        lowest = i if angles[i] < angles[lowest] else lowest
        highest = i if angles[i] > angles[highest] else highest
        if direction <= 0 and angles[i] - angles[lowest] >= smallest:
            is_turn[lowest] = direction < 0
            highest, direction = i, 1
        elif direction >= 0 and angles[highest] - angles[i] >= smallest:
            is_turn[highest] = direction > 0
            lowest, direction = i, -1
    return is_turn


def _typical(durations: np.ndarray) -> float:
    """The mean without pauses. A median would be a whole number of frames, which is coarse for a fast swimmer."""
    return float(durations[durations <= 3 * np.median(durations)].mean())


def _cut_off_seconds(swings: _Swings) -> float:
    """Swings that a gap or the track's end cuts off are not counted, so neither is their time.

    A turning point shows only once the next swing is under way, so a loose end may last two. A longer one is a rest.
    """
    if not len(swings.sizes):
        return 0.0
    swing = _typical(swings.durations)
    return float(np.where(swings.loose_ends <= 2 * swing, swings.loose_ends, swing).sum())


def _stroke_frequency(swings: _Swings) -> float:
    """From the usual cycles, weighed by their size: a worm that rolls seems straight for a moment, out of rhythm."""
    firsts = np.flatnonzero(swings.stretches[2:] == swings.stretches[:-2])
    if not len(firsts):
        return math.nan
    cycles = swings.middles[firsts + 2] - swings.middles[firsts]
    weights = np.minimum(swings.sizes[firsts], swings.sizes[firsts + 2])
    median = np.quantile(cycles, 0.5, weights=weights, method="inverted_cdf")
    is_usual = np.abs(cycles - median) <= _CYCLE_TOLERANCE * median
    return float(1 / np.average(cycles[is_usual], weights=weights[is_usual]))


def _speed(times: np.ndarray, centres: np.ndarray) -> float:
    """From the mean centre of each second, in which the sway of a swimmer mostly cancels."""
    starts = np.flatnonzero(np.diff((times - times[0]) // _TRAVEL_STEP_S, prepend=-1))
    if len(starts) < 2:
        return math.nan
    means = np.add.reduceat(np.column_stack([times, centres]), starts) / np.diff(starts, append=len(times))[:, None]
    steps = np.diff(means[: max(2, len(means) - 1)], axis=0)  # the last second is seldom whole
    return float(np.hypot(steps[:, 1], steps[:, 2]).sum() / steps[:, 0].sum())
