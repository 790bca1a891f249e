"""Shapes whose features are known."""

import numpy as np
import pytest

from chunkworm.features.coordinates import Coordinates
from chunkworm.features.openworm.frames import SHAPE, measure_frames
from chunkworm.features.openworm.shape import count_bends
from chunkworm.features.openworm.signals import bin_cosines, fill_powers, pick_extrema
from tests.features.analytic import circling_worm, straight_worm


def shape_of(skeleton, width=8.0, ventral_sign=1, basis=None):
    tangents = np.gradient(skeleton, axis=0)
    normals = tangents[:, ::-1] * [1, -1] / np.linalg.norm(tangents, axis=1, keepdims=True) * width / 2
    curves = (skeleton, skeleton + normals, skeleton - normals, np.full(49, width))
    frames = measure_frames(
        Coordinates(*(each[None] for each in curves)), np.eye(48)[:6] if basis is None else basis, ventral_sign
    )
    return dict(zip(SHAPE, frames.shapes[0], strict=True))


def wave(cycles, amplitude=6.0):
    x = np.linspace(0, 96, 49)
    return np.column_stack([x, amplitude * np.cos(2 * np.pi * cycles * (x - 48) / 96)]) + 200


def test_a_straight_worm():
    shape = shape_of(straight_worm([[300, 200]], direction=(0.6, 0.8))[0])
    heading = np.degrees(np.arctan2(0.8, 0.6))
    expected = {"length": 100, "area": 800, "area_length_ratio": 8, "width_length_ratio": 0.08, "tail_width": 8}
    expected |= {"tail_to_head_orientation": heading, "head_orientation": heading, "tail_orientation": heading - 180}
    expected |= {"midbody_bend_mean": 0, "eigen_projection_3": 0}
    assert {name: shape[name] for name in expected} == pytest.approx(expected, abs=1e-6)
    assert shape["eccentricity"] == pytest.approx(np.sqrt(1 - 0.08**2), abs=1e-3)
    assert shape["track_length"] == pytest.approx(100, abs=0.01)


@pytest.mark.parametrize("sign", [1, -1])
def test_an_arc_bends_evenly(sign):
    """It turns by −1/2 rad from head to tail, so by a twelfth of that between two arms."""
    ramp = np.arange(48) - 23.5
    shape = shape_of(circling_worm(1)[0], ventral_sign=sign, basis=ramp[None] / np.linalg.norm(ramp))
    for region in ("head", "neck", "midbody", "hips", "tail"):
        assert shape[f"{region}_bend_mean"] == pytest.approx(-sign * np.degrees(0.5 / 12), rel=1e-4)
        assert abs(shape[f"{region}_bend_sd"]) < 1e-6
    assert shape["bend_count"] == 1
    assert shape["eigen_projection_1"] == pytest.approx(-sign * 0.5 / 48 * np.linalg.norm(ramp))
    assert np.isnan(shape["eigen_projection_2"])


@pytest.mark.parametrize("width", [8.0, np.nan], ids=["outline", "skeleton only"])
def test_a_wave(width):
    shape = shape_of(wave(2), width)
    assert shape["max_amplitude"] == pytest.approx(12, rel=0.01)
    assert shape["amplitude_ratio"] == pytest.approx(0.96, abs=0.01)  # both ends lie on one side
    assert shape["track_length"] == pytest.approx(96, rel=0.01)
    assert shape["primary_wavelength"] == pytest.approx(512 * 2 / (22 - 1), rel=0.01)
    assert np.isnan(shape["secondary_wavelength"])
    assert np.isnan([shape["area"], shape["eccentricity"]]).all() == np.isnan(width)


def test_two_waves_and_none():
    shape = shape_of(wave(2, 2) + wave(6, 2) * [0, 1])
    assert [shape["primary_wavelength"], shape["secondary_wavelength"]] == pytest.approx([50, 16.3], rel=0.06)
    assert np.isnan(shape_of(circling_worm(1, radius=18)[0])["primary_wavelength"])


@pytest.mark.parametrize(("sizes", "count"), [([49], 1), ([3, 43, 3], 3), ([20, 3, 26], 2), ([20, 4, 25], 3)])
def test_short_bends_count_only_at_the_ends(sizes, count):
    assert count_bends(np.repeat((-1.0) ** np.arange(len(sizes)), sizes)) == count


@pytest.mark.parametrize("size", [1, 3, 5, 49, 751])
def test_powers_are_those_of_the_padded_transform(size):
    samples, powers = np.random.default_rng(size).normal(size=size), np.empty(1025)
    cosines = bin_cosines(2048, 1025)
    cosines.flags.writeable = False
    fill_powers(samples, cosines, powers)
    np.testing.assert_allclose(powers, np.abs(np.fft.rfft(samples, 2048)) ** 2, rtol=1e-7, atol=1e-9)


def test_extrema_strike_out_their_neighbours():
    values = np.array([5, 0, 4, 0, 0, 0, 2, 0, 0, 9, 0, 0, 8, 1, 1, 0.0])
    assert pick_extrema(values, 1.0, 4, -np.inf).tolist() == [9, 0]
    assert pick_extrema(values, 1.0, 3, 1.0).tolist() == [9, 12, 0, 6]
    assert pick_extrema(-values, -1.0, 3, 3.0).tolist() == [9, 12, 0]
