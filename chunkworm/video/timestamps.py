"""The times that a recording stores, and those that a run takes."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from chunkworm.core.params import Params
from chunkworm.video.base import Video
from chunkworm.video.clock import Clock, in_order, pauses_in


def select_clock(video: Video, numbers: np.ndarray) -> Clock:
    """The clock of evenly spaced frames of a recording, in steps of their own."""
    steps, clock = np.diff(numbers), video.clock.of_frames(numbers)
    if not len(steps) or steps.min() < 1 or steps.min() != steps.max():
        return Clock.unknown(len(numbers))
    step = int(steps[0])
    return clock._replace(raw=(clock.raw - clock.raw[0]) / step, fps=clock.fps / step)


def from_ticks(ticks: np.ndarray, tick: Fraction, stated_rate: Fraction | None = None) -> np.ndarray:
    """Seconds, from times in ticks of `tick` seconds. Where the clock restarts, they carry on by one step."""
    ticks = in_order(ticks)
    intervals = np.diff(ticks).astype(float)
    if not (intervals > 0).any():
        return np.full(len(ticks), np.nan) if len(ticks) > 1 else ticks * float(tick)
    step = _frame_step(intervals[intervals > 0], is_rounded=tick <= Fraction(1, 1000))
    intervals[intervals < 0] = step
    seconds = np.cumsum([ticks[0], *intervals], dtype=float) * tick.numerator / tick.denominator
    if stated_rate:
        # Steps of 33 and 34 ms would give a median rate of 30.3 for 30.
        steps = np.where(intervals > 0, np.maximum(1, np.round(intervals / step)), 0)
        regular = seconds[0] + np.append(0, steps.cumsum()) * stated_rate.denominator / stated_rate.numerator
        if step > 1 and 1e-9 < np.abs(regular - seconds).max() <= float(tick):
            seconds = regular
    return seconds


def _frame_step(intervals: np.ndarray, *, is_rounded: bool) -> float:
    """The mean of the short intervals. The very shortest would be a rounded or jittered one."""
    short = np.quantile(intervals, 0.1, method="lower")
    slack = 1 if is_rounded and short > 1 else 0
    return float(intervals[intervals < 1.5 * short + slack].mean())


class Timing(NamedTuple):
    """A recording's times, and the frame rate that follows from them."""

    raw: np.ndarray
    time: np.ndarray
    fps: float
    has_rate: bool
    """False if neither the video nor the parameters give a rate, so that `fps` is 1 and time is in frames."""
    is_resampled: bool = False

    @property
    def pauses(self) -> tuple[int, ...]:
        return pauses_in(self.raw, self.fps)


def tidy_rate(fps: float) -> float:
    """A rate that was measured from times. Features truncate rates, so 9.99999999 must be 10."""
    return round(fps, 6)


def resolve_timing(video: Video, params: Params, rig_fps: float = 0) -> Timing:
    """The rate comes from the frames' times, else from the rig or the file's attribute, else from `expected_fps`."""
    clock, expected = video.clock, params.expected_fps
    if not params.is_extract_timestamp and not video.is_masked:
        clock = Clock.unknown(video.frame_count)
    if video.first_frame and np.isnan(clock.raw).all():
        clock = clock._replace(raw=np.arange(video.frame_count, dtype=float) + video.first_frame)
    yields = expected > 0 and (params.is_playback_rate or video.is_rate_nominal or clock.fps < 1)
    if clock.fps >= 1 or (clock.fps and (yields or video.is_rate_nominal)):  # Tierpsy takes no slower one
        clock = clock.at_rate(expected) if yields and not math.isclose(expected, clock.fps, rel_tol=1e-6) else clock
        return Timing(clock.raw, clock.time, tidy_rate(clock.fps) or clock.fps, True, clock.is_resampled)
    stated = video.attributes.get("fps", 0) if video.attributes.get("time_units") != "frames" else 0
    fps = rig_fps or (stated if stated > 0 and not (params.is_playback_rate and expected > 0) else expected)
    return Timing(clock.raw, clock.time, float(fps) if fps > 0 else 1.0, has_rate=fps > 0)
