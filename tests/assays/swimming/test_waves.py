import numpy as np
import pytest

from chunkworm.assays.swimming.waves import describe_waves, measure_waves
from chunkworm.simulate.body import line_from_angles

ALONG = (np.arange(48) + 0.5) / 48


def measured(curvature, seconds=12, fps=25, drift=0, gaps=()):
    """Of a worm of 100 by 8 pixels whose curvature is a function of time and of the place along it."""
    times = np.arange(seconds * fps)[:, None] / fps
    angles = np.cumsum(curvature(times, ALONG + 0 * times), axis=1) / 48
    lines = line_from_angles(angles - angles.mean(axis=1, keepdims=True), 100, np.zeros(2))
    lines += (drift * times * [0.6, 0.8])[:, None] - lines.mean(axis=1, keepdims=True)
    lines[list(gaps)] = np.nan
    return describe_waves(measure_waves(np.arange(len(lines)), lines, slice(None), fps, 100, 8))


@pytest.mark.parametrize(("hertz", "number", "fps"), [(0.6, 1.6, 25), (2, 0.6, 25), (3.1, 0.8, 10), (-1.3, 0.7, 30)])
def test_a_travelling_wave(hertz, number, fps):
    found = measured(lambda t, s: 0.5 + 3 * np.sin(2 * np.pi * (hertz * t - number * s)), fps=fps, drift=20, gaps=[99])
    assert (found["wave_rate"], found["wave_number"]) == pytest.approx((60 * abs(hertz), number), rel=0.02)
    assert found["reverse_swimming"] == (hertz < 0) and found["curling"] == 0
    assert (found["asymmetry"], found["stretch"], found["travel_speed"]) == pytest.approx((0.5, 6, 20), rel=0.07)
    assert found["activity_index"] == pytest.approx(found["brush_stroke"] * found["wave_rate"], rel=0.02)


def test_attenuation_compares_the_ends():
    found = measured(lambda t, s: (4 - 3 * s) * np.sin(2 * np.pi * (t - 0.7 * s)))
    assert found["attenuation"] == pytest.approx(100 * (1 - (4 - 3 * 11 / 12) / (4 - 3 / 12)), abs=2)


def test_the_brush_stroke_is_the_area_that_is_swept():
    """A faint wave on a worm that slides sideways by 40 pixels in a period, and lengthways by 30."""
    found = measured(lambda t, s: 0.6 * np.sin(2 * np.pi * (t - 2 * s)), drift=50)
    assert found["brush_stroke"] == pytest.approx((100 * 40 + 850 + 8 * 50) / 850, rel=0.12)


def test_a_still_curled_worm_has_no_wave():
    found = measured(lambda t, s: 6 + 0 * s)
    assert (found["wave_rate"], found["curling"]) == (0, 1) and np.isnan(
        [found["wave_number"], found["reverse_swimming"]]
    ).all()
