import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import savgol_filter

from chunkworm.core.geometry import convex_hull, curve_length, min_area_rectangle, resample_curve, signed_area
from chunkworm.core.smoothing import savgol_weights


def test_a_square_that_runs_clockwise_on_screen_has_positive_area():
    square = np.array([[0, 0], [3, 0], [3, 3], [0, 3]], float)
    assert (signed_area(square), signed_area(square[::-1].copy()), curve_length(square)) == (9, -9, 9)


def test_resampling_spaces_points_evenly_and_carries_further_columns():
    corner = np.array([[0, 0, 0], [0, 0, 0], [4, 0, 8], [4, 2, 0]], float)
    np.testing.assert_allclose(resample_curve(corner, 4), [[0, 0, 0], [2, 0, 4], [4, 0, 8], [4, 2, 0]])


@given(st.lists(st.tuples(st.integers(0, 40), st.integers(0, 40)), min_size=1, max_size=30))
def test_hull_and_rectangle_agree_with_opencv(points):
    points = np.array(points, np.float32)
    hull = convex_hull(points.astype(float))
    _, _, length, width, angle = min_area_rectangle(hull)
    assert abs(signed_area(hull)) == cv2.contourArea(cv2.convexHull(points))
    assert length * width == pytest.approx(np.prod(cv2.minAreaRect(points)[1]), abs=1e-2)
    assert length >= width and -90 <= angle <= 0


def test_savgol_weights_are_scipys():
    values = np.random.default_rng(0).normal(size=11)
    np.testing.assert_allclose(savgol_weights(11) @ values, savgol_filter(values, 11, 3))


@given(st.integers(0, 1000), st.integers(2, 60), st.integers(2, 60))
def test_resampling_is_interpolation_by_length_also_where_points_repeat_or_lie_on_the_new_ones(seed, size, count):
    steps = np.random.default_rng(seed).integers(0, 3, size)
    steps[-1] = 1
    points = np.column_stack([0.1 * steps.cumsum(), np.zeros(size)])
    np.testing.assert_allclose(resample_curve(points, count), np.linspace(points[0], points[-1], count), atol=1e-12)


@pytest.mark.parametrize("value", [0.0, np.nan, np.inf])
def test_a_curve_without_a_length_resamples_to_its_first_point(value):
    points = np.zeros((9, 2))
    points[5] = value
    assert not resample_curve(points, 5)[-1].any() and (np.nan_to_num(resample_curve(points, 5)) == 0).all()
