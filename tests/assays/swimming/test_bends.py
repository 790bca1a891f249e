import numpy as np
import pytest

from chunkworm import count_bends
from chunkworm.assays.swimming.bends import body_curvature, sample_bends
from chunkworm.simulate import Plate, arc_line
from chunkworm.simulate.swimmers import simulate_swimmers


def swimmer(hertz, fps=25, seconds=20, noise=0.15, seed=0, **shape):
    plate = Plate(frame_shape=(200, 200), frame_count=round(fps * seconds), fps=fps, worm_count=1, seed=seed)
    skeletons = simulate_swimmers(plate, [hertz], **shape).skeleton[:, 0]
    return skeletons + np.random.default_rng(seed).normal(0, noise, skeletons.shape)


def arcs(degrees):
    """Arcs whose bend angle is this: their chords lie a third of the length apart."""
    return np.array([arc_line((0, 0), 90, bend=3 * np.radians(angle)) for angle in degrees])


@pytest.mark.parametrize("fps", [10, 15, 25, 60])
@pytest.mark.parametrize("hertz", [0.5, 1.1, 2, 3])
def test_a_cycle_is_two_bends(hertz, fps):
    found = count_bends(swimmer(hertz, fps), fps)
    assert found.bends_per_minute == pytest.approx(120 * hertz, rel=0.015)
    assert found.frequency_hz == pytest.approx(hertz, rel=0.015)


@pytest.mark.parametrize("seed", range(5))
def test_the_swings_cut_off_by_a_short_track_do_not_lower_its_rate(seed):
    assert count_bends(swimmer(0.5, seconds=5, seed=seed), 25).bends_per_minute == pytest.approx(60, rel=0.03)


@pytest.mark.parametrize(("amplitude", "bias", "bends"), [(40, 0, 9), (15, 50, 7), (10.5, 0, 7), (9.5, 0, 0)])
def test_a_bend_is_a_swing_of_twenty_degrees_wherever_its_middle_lies(amplitude, bias, bends):
    """Of ten extremes, the first and last lie half a swing from the ends, which is too little for a small one."""
    found = count_bends(arcs(bias + amplitude * np.sin(2 * np.pi * np.arange(101) / 20)), 20)
    assert (found.bends, found.measured_s, found.length) == pytest.approx((bends, 5, 90))
    assert found.bends_per_minute == pytest.approx(120 if bends else 0)
    assert found.amplitude_deg == pytest.approx(amplitude if bends else np.nan, nan_ok=True)


def test_exchanging_head_and_tail_changes_nothing():
    skeletons = swimmer(2)
    flipped = np.where(np.random.default_rng(1).random((500, 1, 1)) < 0.3, skeletons[:, ::-1], skeletons)
    assert count_bends(flipped, 25) == pytest.approx(count_bends(skeletons, 25))


def test_a_still_worm_has_no_bends_though_it_flips_jitters_and_drifts():
    skeletons = swimmer(0, noise=0.5)
    skeletons[::3] = skeletons[::3, ::-1]
    found = count_bends(skeletons, 25)
    assert (found.bends, found.bends_per_minute) == (0, 0) and np.isnan([found.frequency_hz, found.amplitude_deg]).all()


@pytest.mark.parametrize("hertz", [0.5, 1.5, 3])
@pytest.mark.parametrize("kind", ["scattered", "deep bends", "half seconds", "long"])
def test_gaps_do_not_change_the_rate(kind, hertz):
    skeletons, frames = swimmer(hertz, seconds=60), np.arange(1500)
    angles = sample_bends([(frames / 25, skeletons)])["angle"]
    is_lost = {
        "scattered": np.random.default_rng(2).random(1500) < 0.2,
        "deep bends": angles > np.quantile(angles, 0.75),
        "half seconds": frames % 83 < 13,
        "long": frames % 311 < 120,
    }[kind]
    skeletons[is_lost] = np.nan
    found = count_bends(skeletons, 25)
    assert (found.bends_per_minute / 120, found.frequency_hz) == pytest.approx((hertz, hertz), rel=0.03)


def test_a_pause_lowers_the_rate_but_not_the_frequency():
    skeletons = swimmer(2, noise=0)
    found = count_bends(np.concatenate([skeletons, skeletons[-1:].repeat(500, axis=0)]), 25)
    assert (found.bends_per_minute, found.frequency_hz) == pytest.approx((120, 2), rel=0.02)


def test_rolling_hides_bends_but_leaves_the_frequency():
    seconds = np.arange(750) / 25
    found = count_bends(arcs(60 * np.sin(2 * np.pi * 2 * seconds) * np.cos(2 * np.pi * 0.17 * seconds)), 25)
    assert found.frequency_hz == pytest.approx(2, rel=0.02) and 200 < found.bends_per_minute <= 240


def test_brief_and_empty_tracks_have_no_rate():
    assert np.isnan(count_bends(swimmer(2, seconds=2), 25).bends_per_minute)
    assert count_bends(np.full((100, 49, 2), np.nan), 25)[:2] == (0, 0)


def test_speed_is_in_body_lengths():
    drifting = arcs(np.zeros(200)) + np.arange(200)[:, None, None] * [0.9, 0]
    assert count_bends(drifting, 25).speed_lengths_per_s == pytest.approx(0.25)


def test_blocks_change_nothing():
    skeletons, times = swimmer(2), np.arange(500) / 25
    skeletons[100:300], skeletons[200:260] = skeletons[100:300, ::-1], np.nan
    pieces = [(times[start : start + 37], skeletons[start : start + 37]) for start in range(0, 500, 37)]
    assert sample_bends(pieces).tobytes() == sample_bends([(times, skeletons)]).tobytes()


def test_the_curvature_of_an_arc_is_its_turn():
    clockwise = 50 * np.exp(1j * np.linspace(0, 2, 49))
    assert body_curvature(np.stack([clockwise.real, clockwise.imag], axis=1)[None]) == pytest.approx(2)
