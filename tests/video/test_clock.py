"""Cameras whose true rate and drops are known, behind stamps of every quality."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from chunkworm.video.clock import fit_clock, fit_counted, pauses_in

RATES = st.sampled_from([0.2, 2, 7.5, 10, 12.5, 24, 25, 30000 / 1001, 30, 60, 240])
COUNTS = st.integers(300, 2000)
SEEDS = st.integers(0, 1000).map(np.random.default_rng)


def assert_steady(clock, steps, fps):
    assert not clock.is_resampled and clock.raw.tolist() == steps.tolist()
    assert clock.fps == pytest.approx(fps, rel=2 / len(steps)) and clock.time == pytest.approx(steps / clock.fps)


@given(RATES, COUNTS, st.floats(0, 0.7), st.floats(0, 1e5), SEEDS)
def test_jitter_costs_no_frame(fps, count, jitter, start, random):
    steps = np.arange(count)
    assert_steady(fit_clock(start + (steps + random.uniform(0, jitter, count)) / fps), steps, fps)


@given(RATES, COUNTS, st.floats(0.05, 0.75) | st.floats(2, 8), st.floats(0, 1))
def test_coarse_stamps_cost_no_frame(fps, count, tick, phase):
    steps = np.arange(count)
    assert_steady(fit_clock(np.floor(steps / tick + phase) * tick / fps), steps, fps)


@given(RATES, COUNTS, st.floats(0.01, 0.3), SEEDS)
def test_repeated_stamps_cost_no_frame(fps, count, share, random):
    steps = np.arange(count)
    assert_steady(fit_clock(np.maximum.accumulate(steps * (random.random(count) > share)) / fps), steps, fps)


@given(RATES, COUNTS, st.floats(0, 0.25), st.floats(0, 0.15), SEEDS)
def test_dropped_frames_leave_holes(fps, count, jitter, share, random):
    steps = np.append(0, (1 + (random.random(count) < share) * random.integers(1, 5, count)).cumsum())
    assert_steady(fit_clock((steps + random.uniform(0, jitter, len(steps))) / fps), steps, fps)


@given(RATES, st.lists(st.floats(60, 1e6), min_size=1, max_size=5), st.integers(20, 200))
def test_bursts_keep_their_rate_and_times(fps, waits, count):
    starts = np.append(0, np.cumsum(np.add(waits, count / fps)))
    seconds = (starts[:, None] + np.arange(count) / fps).ravel()
    clock = fit_clock(seconds)
    assert clock.fps == pytest.approx(fps, rel=1e-9) and np.abs(clock.time - seconds).max() <= 0.51 / fps
    assert pauses_in(clock.raw, clock.fps) == tuple(range(count, len(seconds), count))


@given(st.sampled_from([10, 25, 30, 60]), COUNTS, st.floats(1.05, 1.9), st.booleans())
def test_a_rate_that_changes_keeps_its_times(fps, count, slowing, starts_slow):
    seconds = np.append(0, np.where((np.arange(count) < count // 2) == starts_slow, slowing, 1).cumsum()) / fps
    clock = fit_clock(seconds)
    assert clock.is_resampled and clock.time == pytest.approx(seconds) and clock.fps == pytest.approx(fps, rel=0.05)
    assert np.abs(clock.raw - seconds * clock.fps).max() <= 0.501


def test_the_stated_rate_is_taken_only_if_the_stamps_allow_it():
    stamps = np.round(np.arange(3000) * 1001 / 30000, 3)
    assert [fit_clock(stamps, stated).fps for stated in (Fraction(30), Fraction(1000), None)] == [30000 / 1001] * 3


def test_a_camera_that_counts_its_frames_is_believed():
    counts = np.array([7, 8, 10, 11, 13, 14, 16, 17, 19, 20])
    assert fit_counted(counts / 40, counts).raw.tolist() == (counts - 7).tolist()


@given(st.lists(st.floats(0, 100).map(lambda time: round(time, 4)) | st.just(np.nan), min_size=1, max_size=30))
def test_any_stamps_give_times_that_never_fall(stamps):
    clock = fit_clock(np.array(stamps))
    assert len(clock.raw) == len(clock.time) == len(stamps)
    assert np.isnan(clock.raw).all() or (clock.time[0] == 0 and min(np.diff(clock.raw), default=0) >= 0)


@given(RATES, COUNTS, st.integers(5, 200), st.sampled_from([-1e4, -150, 90, 1e6]))
def test_a_stray_stamp_shifts_no_time(fps, count, place, error):
    steps = np.arange(count)
    assert_steady(fit_clock((steps + error * (steps == place)) / fps), steps, fps)


@given(RATES, COUNTS, st.integers(3, 60))
def test_frames_that_waited_in_a_buffer_are_on_time(fps, count, waiting):
    steps = np.arange(count)
    lags = np.where((steps % 250 >= 100) & (steps % 250 < 100 + waiting), 100 + waiting - steps % 250, 0) * 0.98
    assert_steady(fit_clock((steps + lags * (steps < count // 250 * 250)) / fps), steps, fps)


@pytest.mark.parametrize(("fast", "slow"), [(25, 10), (30, 14), (20, 12), (50, 21)])
def test_a_few_seconds_at_each_of_two_rates_are_no_third_rate(fast, slow):
    clock = fit_clock(np.append(np.arange(4 * fast) / fast, 4 + np.arange(4 * slow) / slow))
    assert (clock.fps, clock.is_resampled) == (fast, True)
