import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.interpolate import CubicSpline
from scipy.signal import savgol_filter

from chunkworm.core.blocks import Workspace, find_runs
from chunkworm.core.percentiles import Tally, percentiles
from chunkworm.features.series import angular_derivative, derivative, fill_linearly, savgol
from chunkworm.features.tierpsy.events import KNOT_REACH, fill_by_spline


def gappy(rows, seed):
    random = np.random.default_rng(seed)
    values = random.normal(size=rows)
    values[np.repeat(random.random(rows // 5 + 1) < 0.3, 5)[:rows]] = np.nan
    return values, np.flatnonzero(~np.isnan(values))


@pytest.mark.parametrize("axis", [0, 1])
def test_savgol_is_scipys(axis):
    values = np.random.default_rng(0).normal(size=(20, 9, 2))
    np.testing.assert_allclose(savgol(values, 7, axis), savgol_filter(values, 7, 3, axis=axis), atol=1e-12)


@pytest.mark.parametrize("block_rows", [1, 7, 1000])
def test_filling_reaches_across_blocks(block_rows):
    values, known = gappy(200, 1)
    filled = Workspace(block_rows).bridge(fill_linearly, values)
    np.testing.assert_allclose(filled, np.interp(np.arange(200), known, values[known]), atol=1e-14)


@pytest.mark.parametrize("rows", [25, 2000])
def test_local_spline_is_the_global_one(rows):
    values, known = gappy(rows, 2)
    whole = Workspace().bridge(fill_by_spline, values, KNOT_REACH)
    np.testing.assert_allclose(whole, CubicSpline(known, values[known], extrapolate=False)(np.arange(rows)), atol=1e-9)
    assert Workspace(13).bridge(fill_by_spline, values, KNOT_REACH).tobytes() == whole.tobytes()


def test_derivative_leans_forwards_for_an_odd_step():
    np.testing.assert_array_equal(derivative(np.arange(6.0) ** 2, 3, 3), [np.nan, 9, 15, 21, np.nan, np.nan])


def test_angles_are_unwrapped_across_gaps():
    angles = np.angle(np.exp(1.2j * np.arange(30)))[:, None]
    angles[[7, 20]] = np.nan
    rates = angular_derivative(angles, 6, 10)
    np.testing.assert_allclose(rates[~np.isnan(rates)], 12)


@given(arrays("i1", st.integers(1, 40), elements=st.integers(0, 1)), st.integers(1, 9))
def test_runs_continue_across_blocks(values, block_rows):
    starts, stops, (keys,) = find_runs((block,) for block in Workspace(block_rows).read(values))
    assert np.repeat(keys, stops - starts).tolist() == values.tolist()
    assert np.diff(keys).all()


@given(arrays("f4", st.integers(1, 60), elements=st.floats(-1e6, 1e6, width=32) | st.just(np.nan)), st.integers(1, 9))
def test_counted_percentiles_equal_sorted_ones(values, block_rows):
    levels = [0, 10, 50, 75, 100]
    (whole,) = percentiles(lambda: [[values]], levels)
    (counted,) = percentiles(lambda: ([block] for block in Workspace(block_rows).read(values)), levels)
    np.testing.assert_array_equal(counted, whole)
    known = values[~np.isnan(values)].astype(float)
    np.testing.assert_allclose(whole, np.percentile(known, levels) if len(known) else np.nan, atol=1e-8)


def test_tally():
    tally = Tally()
    tally.add(np.array([5, 1, 5]))
    tally.add(np.array([2, 1]), np.array([2, 1]))
    assert (tally.total, tally.median()) == (6, 2)
    assert tally.percentile(70) == pytest.approx(np.percentile([1, 1, 2, 2, 5, 5], 70))
