from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import map_coordinates

from chunkworm.simulate import Plate, arc_line, body_widths, render, simulate, write_plate, write_video
from chunkworm.simulate.render import DARK_AGAR, LIGHT_AGAR
from chunkworm.video import open_video, read_timestamps

BARE = Plate(frame_shape=(80, 140), noise=0, texture=0, gradient=0, debris_count=0)
SMALL = Plate(frame_shape=(120, 240), worm_count=2, frame_count=12, fps=30)
NO_WORMS = np.empty((0, 49, 2))


def darkness(line, plate=BARE, width=10):
    return LIGHT_AGAR - next(render(plate, [line], body_widths(width))).astype(float)


def extent(profile, level):
    """The distance between the outermost crossings of `level`."""
    fine = np.interp(np.arange(0, len(profile), 0.01), np.arange(len(profile)), profile)
    return np.ptp(np.flatnonzero(fine > level)) / 100


@pytest.mark.parametrize("shift", [0, 0.2, 0.5, 0.75])
def test_a_straight_worm_has_its_size_and_place_to_a_fraction_of_a_pixel(shift):
    across = darkness(arc_line((70, 40 + shift), 100))[:, 70]
    assert np.average(np.arange(80), weights=across) == pytest.approx(40 + shift, abs=0.03)
    assert extent(across, 40) == pytest.approx(10, abs=0.25)
    assert extent(darkness(arc_line((70 + shift, 40), 100))[40], 28) == pytest.approx(100, abs=0.6)


def test_the_head_is_blunter_and_paler_than_the_tail_and_the_middle_darkest():
    image = darkness(arc_line((70, 40), 100))
    head, middle, tail = image[:, 114], image[:, 70], image[:, 26]
    assert extent(head, 25) > 1.5 * extent(tail, 25)
    assert head.max() < tail.max() < middle.max() == middle[40] == 100


def test_an_arc_is_a_circle_and_is_drawn_on_its_line():
    line = arc_line((70, 20), 100, bend=np.pi)
    np.testing.assert_allclose(np.linalg.norm(line - (70, 20 + 100 / np.pi), axis=1), 100 / np.pi, atol=0.02)
    assert line[0, 0] > line[-1, 0]
    assert map_coordinates(darkness(line), line[2:-2, ::-1].T, order=1).min() > 55


def test_light_noise_and_debris_are_as_stated():
    line = arc_line((70, 40), 100)
    dark = next(render(replace(BARE, is_light_background=False, contrast=60), [line], body_widths(10)))
    assert (dark[0, 0], dark[40, 70]) == (DARK_AGAR, DARK_AGAR + 60)
    assert darkness(NO_WORMS, replace(BARE, gradient=0.5))[[0, -1], [0, -1]].tolist() == [0, LIGHT_AGAR / 2]
    first, second = render(replace(BARE, noise=4), [NO_WORMS] * 2, body_widths(10))
    assert (first - second.astype(float)).std() == pytest.approx(4 * np.sqrt(2), rel=0.05)
    assert 10 < (darkness(NO_WORMS, replace(BARE, debris_count=4)) > 30).sum() < 100


def test_worms_may_be_absent_or_partly_out_of_view():
    assert not darkness(np.full((49, 2), np.nan)).any()
    np.testing.assert_allclose(
        darkness(arc_line((0, 0), 100))[:9, :60], darkness(arc_line((70, 40), 100))[40:49, 70:130], atol=1
    )


@pytest.mark.parametrize("lossless", [True, False])
def test_a_written_plate_reads_back(tmp_path, lossless):
    truth = write_plate(path := tmp_path / "a.mp4", SMALL, lossless=lossless)
    frames = np.stack(list(render(SMALL, simulate(SMALL).skeleton, truth.width)))
    error = np.abs(open_video(path).compute() - frames.astype(int)).mean()
    assert error == 0 if lossless else 0 < error < 2
    np.testing.assert_allclose(read_timestamps(path), np.arange(12) / 30)


def test_a_failed_video_leaves_no_file(tmp_path):
    def frames():
        yield np.zeros((16, 16), np.uint8)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_video(tmp_path / "a.mp4", frames())
    assert not list(tmp_path.iterdir())
