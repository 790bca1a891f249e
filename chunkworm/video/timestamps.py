"""From a recording's clock to seconds and whole frame steps."""

from fractions import Fraction

import numpy as np


def unknown_times(frame_count: int) -> tuple[np.ndarray, np.ndarray]:
    """Frame steps and seconds for a recording that has no clock."""
    return np.full(frame_count, np.nan), np.full(frame_count, np.nan)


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
