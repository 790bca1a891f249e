"""From a recording's clock to seconds and whole frame steps."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from chunkworm.core.params import Params
from chunkworm.video.base import Video


def unknown_times(frame_count: int) -> tuple[np.ndarray, np.ndarray]:
    """Frame steps and seconds for a recording that has no clock."""
    return np.full(frame_count, np.nan), np.full(frame_count, np.nan)


def select_times(video: Video, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Frame steps and seconds of some of a recording's frames, taken as a recording of their own."""
    seconds, steps = video.timestamp_time[numbers], np.diff(numbers)
    if not len(steps) or steps.min() < 1 or steps.min() != steps.max():
        return unknown_times(len(numbers))
    return (video.timestamp_raw[numbers] - (video.timestamp_raw[numbers[0]] if numbers[0] else 0)) / steps[0], seconds


def from_ticks(ticks: np.ndarray, tick: Fraction, stated_rate: Fraction | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Frame steps and seconds, from times in ticks of `tick` seconds.

    A dropped frame leaves a hole and a repeated time repeats. Where the clock restarts, times carry on by one step.
    """
    intervals = np.diff(ticks).astype(float)
    if not (intervals > 0).any():
        return unknown_times(len(ticks)) if len(ticks) > 1 else (np.zeros(1), ticks * float(tick))
    step = _frame_step(intervals[intervals > 0], is_rounded=tick <= Fraction(1, 1000))
    intervals[intervals < 0] = step
    steps = np.where(intervals > 0, np.maximum(1, np.round(intervals / step)), 0)
    raw = np.cumsum([round(ticks[0] / step), *steps], dtype=float)
    seconds = np.cumsum([ticks[0], *intervals], dtype=float) * tick.numerator / tick.denominator
    if stated_rate:
        # Steps of 33 and 34 ms would give a median rate of 30.3 for 30.
        regular = seconds[0] + (raw - raw[0]) * stated_rate.denominator / stated_rate.numerator
        if step > 1 and 1e-9 < np.abs(regular - seconds).max() <= float(tick):
            seconds = regular
    return raw, seconds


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


def tidy_rate(fps: float) -> float:
    """A rate that was measured from times. Features truncate rates, so 9.99999999 must be 10."""
    return round(fps, 6)


def resolve_timing(video: Video, params: Params, rig_fps: float = 0) -> Timing:
    """The rate comes from the frames' times, else from the rig or the file's attribute, else from `expected_fps`."""
    raw, time = video.timestamp_raw, video.timestamp_time
    if not params.is_extract_timestamp and not video.is_masked:
        raw = time = np.full(video.frame_count, np.nan)
    steps = np.diff(time)
    steps = steps[np.isfinite(steps)]
    step = float(np.median(steps)) if len(steps) else 0.0
    if 0 < step <= 1:
        return Timing(raw, time, tidy_rate(1 / step), has_rate=True)
    stated = video.attributes.get("fps", 0) if video.attributes.get("time_units") != "frames" else 0
    fps = rig_fps or (stated if stated > 0 else params.expected_fps)
    return Timing(raw, time, float(fps) if fps > 0 else 1.0, has_rate=fps > 0)
