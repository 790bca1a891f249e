"""One time base: from the stamps that a recording stores to its true rate and each frame's place in time."""

import itertools
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy import ndimage

_PAUSE_STEPS, _PAUSE_SECONDS = 10, 1.0
_WINDOW = 51  # frames over which a median takes the jitter out
_FEW_HOLES = 0.2  # of the intervals; more are rather the mark of coarse stamps
_WANDER = 1e-4  # between a camera's quartz and the computer that stamps its frames
_SUSTAINED_FRAMES, _MOST_SPEEDUP = 9, 8
_STRAY_STEPS = 4


class Clock(NamedTuple):
    """When each frame was taken, counted from the recording's first. NaN and 0 stand for unknown."""

    raw: np.ndarray
    """In steps of one frame. Dropped frames leave holes."""
    time: np.ndarray
    """In seconds."""
    fps: float = 0.0
    is_resampled: bool = False
    """Whether the rate varies, so that `raw` is only the step that is nearest to `time`."""

    @classmethod
    def unknown(cls, frame_count: int) -> "Clock":
        return cls(np.full(frame_count, np.nan), np.full(frame_count, np.nan))

    def of_frames(self, chosen: slice | np.ndarray) -> "Clock":
        return self._replace(raw=self.raw[chosen], time=self.time[chosen])

    def at_rate(self, fps: float) -> "Clock":
        """The same steps, if the camera really took `fps` of them a second."""
        return self._replace(time=self.time * self.fps / fps if self.is_resampled else self.raw / fps, fps=fps)


def pauses_in(raw: np.ndarray, fps: float) -> tuple[int, ...]:
    """The frames that follow a gap too long for any worm to be followed across."""
    return tuple((np.flatnonzero(np.diff(raw) > max(_PAUSE_STEPS, _PAUSE_SECONDS * fps)) + 1).tolist())


def fit_clock(seconds: np.ndarray, stated_rate: Fraction | None = None) -> Clock:
    """Explain stamps by a steady camera that may drop frames, or else by a rate that varies. NaN counts as a repeat."""
    known = np.flatnonzero(np.isfinite(seconds))
    times = in_order(seconds[known])
    if 2 * len(known) <= len(seconds) or (len(seconds) > 1 and not (np.diff(times) > 0).any()):
        return Clock.unknown(len(seconds))
    intervals = np.diff(times)
    times = np.append(0, intervals.clip(0).cumsum()) if (intervals < 0).any() else times - times[0]
    times = _without_stalls(times[(known.searchsorted(np.arange(len(seconds)), "right") - 1).clip(0)])
    if len(times) == 1:
        return Clock(np.zeros(1), times)
    stamps = _Stamps(times)
    for holes in stamps.explanations():
        if (clock := stamps.as_steady(holes, stated_rate)) is not None:
            return clock
    return stamps.as_varying()


def in_order(stamps: np.ndarray) -> np.ndarray:
    """Stray stamps repeat their neighbour, and those that jitter has swapped are sorted. Restarts stay."""
    intervals = np.diff(stamps)
    if not (intervals < 0).any() or not (intervals > 0).any():
        return stamps
    far, middles = _STRAY_STEPS * np.median(intervals[intervals > 0]), ndimage.median_filter(stamps, 5, mode="nearest")
    is_stray = np.abs(stamps - middles) > far
    kept = stamps[np.maximum.accumulate(np.arange(len(stamps)) * ~is_stray)]
    return np.concatenate(list(map(np.sort, np.split(kept, np.flatnonzero(np.diff(kept) < -far) + 1))))


def _without_stalls(times: np.ndarray) -> np.ndarray:
    """Frames that waited in a buffer are stamped late and all at once. None is lost, so the later ones are on time."""
    intervals = np.diff(times)
    if len(intervals) < 3 or (step := np.median(intervals)) <= 0:
        return times
    times, is_hurried = times.copy(), intervals < step / 2
    ends = np.append(np.flatnonzero(~is_hurried), len(intervals))
    for start in np.flatnonzero((intervals[:-1] > 2.5 * step) & is_hurried[1:]).tolist():
        stall = times[start : ends[ends.searchsorted(start, "right")] + 1]
        if abs((stall[-1] - stall[0]) / step - (len(stall) - 1)) < 0.75 + 0.03 * len(stall):
            stall[:] = np.linspace(stall[0], stall[-1], len(stall))
    return times


def fit_counted(seconds: np.ndarray, counts: np.ndarray) -> Clock:
    """Likewise for a camera that counts its frames, so that drops are known."""
    times, holes = seconds - seconds[0], np.diff(counts) - 1
    if len(holes) and holes.min() >= 0 and np.isfinite(times).all() and np.diff(times).min() > 0:
        stamps = _Stamps(times)
        return stamps.as_steady(holes * ~stamps.is_pause, None) or fit_clock(seconds)
    return fit_clock(seconds)


class _Stamps:
    """Those that differ from the one before. Any other says nothing of its frame."""

    def __init__(self, times: np.ndarray) -> None:
        self.all_times = times
        self.frames = np.flatnonzero(np.diff(times, prepend=-1) > 0)
        if 2 * len(self.frames) <= len(times) and len(self.frames) > 2:  # coarse: the first began before the recording
            self.frames = self.frames[1:]
        self.times = times[self.frames]
        self.intervals, self.counts = np.diff(self.times), np.diff(self.frames)
        usual = np.quantile(self.intervals, 0.5, method="lower")
        self.is_pause = self.intervals > max(_PAUSE_SECONDS, _PAUSE_STEPS * usual) * (1 + 1e-9)
        self.stretch = np.append(0, self.is_pause.cumsum())
        self.window = min(_WINDOW, len(self.frames) // 4 | 1)

    def explanations(self) -> Iterator[np.ndarray]:
        """How many frames were dropped in each interval, by ever more lenient reasoning."""
        each = (self.intervals / self.counts)[~self.is_pause]
        short = np.quantile(each, 0.1, method="lower")
        is_single = np.abs(each / np.median(each[each < 1.75 * short]) - 1) < 0.5
        step = each[is_single].mean()
        steps = self.intervals / step
        rounded = np.maximum(np.round(steps) - self.counts, 0) * ~self.is_pause
        is_plain = np.abs(steps - rounded - self.counts)[~self.is_pause].max() < 0.35
        if is_plain and self.counts.max() == 1 and np.mean(rounded > 0) < _FEW_HOLES:
            yield rounded
        yield np.zeros(len(steps))
        yield rounded
        yield self._holes_by_lag()

    def _holes_by_lag(self) -> np.ndarray:
        """Under heavy jitter no single interval shows a drop, but all later frames lag by one more step."""
        times = np.append(0, np.where(self.is_pause, np.median(self.intervals), self.intervals).cumsum())
        span = min(max(1, self.window // 2), len(times) - 1)
        step = np.median((times[span:] - times[:-span]) / (self.frames[span:] - self.frames[:-span]))
        lags = self._smoothed(times / step - self.frames)
        reach = max(1, self.window // 2)
        padded = np.pad(lags, reach, "edge")
        rises = padded[2 * reach : -1] - padded[1 : -2 * reach]
        holes = np.zeros(len(rises))
        for (near,) in ndimage.find_objects(ndimage.label(rises > 0.5)[0]):
            holes[near.start + np.argmax(np.diff(lags)[near])] = np.round(rises[near].max())
        for is_last in (False, False, True):  # drops that lie close together, and then the very frame of each
            errors = self._fit(holes * ~self.is_pause)[1]
            errors -= np.median(errors)
            holes = np.maximum(holes + np.diff(np.round(errors if is_last else self._smoothed(errors))), 0)
        return holes * ~self.is_pause

    def _fit(self, holes: np.ndarray) -> tuple[float, np.ndarray]:
        """The step that fits best, and by how many of those each stamp is late."""
        places, times = self._centred(np.append(0, (self.counts + holes).cumsum())), self._centred(self.times)
        step = places @ times / (places @ places)
        return step, times / step - places

    def as_steady(self, holes: np.ndarray, stated_rate: Fraction | None) -> Clock | None:
        """The clock of a steady camera with these drops, if the stamps allow that."""
        places, (step, errors) = np.append(0, (self.counts + holes).cumsum()), self._fit(holes)
        lags, reach = self._smoothed(errors), min(self.window, len(errors) - 1)
        surplus = (self.intervals / step - self.counts - holes)[holes > 0]  # a slower rate has no long intervals
        if (
            np.abs(lags[reach:] - lags[:-reach]).max() > 0.6
            or (np.mean(holes > 0) > _FEW_HOLES / 2 and np.ptp(errors - lags) > 0.45)  # that many would fit any rate
            or np.ptp(lags) > 0.75 + _WANDER * places[-1]
            or (len(surplus) and abs(surplus.mean()) > 0.3 + 2 * np.std(errors - lags) / np.sqrt(len(surplus)))
        ):
            return None
        doubt = (min(np.ptp(errors), 0.5) + 1e-6) / np.ptp(self._centred(places))
        rate = _likeliest_rate(1 / step, doubt, stated_rate)
        starts = np.bincount(self.stretch, self.times * float(rate) - places) / np.bincount(self.stretch)
        holes = holes.copy()
        holes[self.is_pause] = np.maximum(np.diff(np.round(starts - starts[0])), 0)
        dropped = np.zeros(len(self.all_times))
        dropped[self.frames[1:]] = holes
        raw = np.arange(len(dropped)) + dropped.cumsum()
        return Clock(raw, raw * rate.denominator / rate.numerator, float(rate))

    def as_varying(self) -> Clock:
        """In steps of the fastest rate that is kept up, so that hardly a frame is lost."""
        each = np.where(self.is_pause, np.median(self.intervals / self.counts), self.intervals / self.counts)
        frames = np.arange(len(self.all_times))
        latest = (self.frames.searchsorted(frames, "right") - 1).clip(0)
        times = self.times[latest] + (frames - self.frames[latest]) * np.append(each, each[-1])[latest]
        sustained = ndimage.uniform_filter1d(each, min(_SUSTAINED_FRAMES, len(each)), mode="mirror")
        sustained = sustained.clip(np.median(sustained) / _MOST_SPEEDUP)
        fastest = np.quantile(sustained, 0.05, method="lower")
        fps = float(_likeliest_rate(1 / np.median(sustained[sustained < 1.1 * fastest]), 0.005, None))
        times = np.maximum.accumulate(times - times[0])
        return Clock(np.floor(times * fps + 0.5 + 1e-6), times, fps, is_resampled=True)

    def _centred(self, values: np.ndarray) -> np.ndarray:
        return values - (np.bincount(self.stretch, values) / np.bincount(self.stretch))[self.stretch]

    def _smoothed(self, values: np.ndarray) -> np.ndarray:
        return ndimage.median_filter(values, self.window, mode="mirror")


def _likeliest_rate(measured: float, doubt: float, stated: Fraction | None) -> Fraction:
    """The first that is within this share of the measured one: the stated, a round one, or one of television's."""
    rounded = (
        (Fraction(round(measured * scale), scale), Fraction(scale, max(1, round(scale / measured))))
        for scale in (1, 10, 100, 1000)
    )
    whole, television = next(rounded), Fraction(1000 * round(measured * 1.001), 1001)
    rates = itertools.chain([stated], whole, [television], *rounded)
    exact = Fraction(measured).limit_denominator(10**6) or Fraction(measured)
    return next((rate for rate in rates if rate and abs(rate / measured - 1) <= doubt), exact)
