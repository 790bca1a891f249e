import dataclasses

import numpy as np
import pytest

from chunkworm.rigs.lawn.finding import find_lawn
from chunkworm.simulate import Plate, simulate
from chunkworm.simulate.lawn import Lawn, render_lawn
from chunkworm.video.reader import open_reader

PLATE = Plate(frame_shape=(480, 600), frame_count=1, worm_count=12, worm_length=45, may_meet=True, texture=2, seed=5)
LAWNS = {
    "darker": Lawn(shade=-6, rim_shade=0),
    "brighter": Lawn(shade=6, rim_shade=0),
    "a dark rim": Lawn(shade=0),
    "a bright rim": Lawn(shade=0, rim_shade=5),
    "small and off centre": Lawn(centre=(-0.35, 0.2), radius=0.17, shade=-6),
    "oval and lobed": Lawn(lobes=((2, 0.13, 0), (3, 0.05, 1), (6, 0.015, 0))),
    "a true circle": Lawn(lobes=()),
    "half in view": Lawn(centre=(0.5, 0.1), radius=0.42),
    "tracked and unevenly lit": Lawn(track_count=60, vignette=0.35),
    "in a dish": Lawn(wall_radius=0.47, radius=0.25),
    "in a faint dish": Lawn(wall_radius=0.47, wall_shade=-25, radius=0.25),
}


def frames(lawn, plate=PLATE):
    return render_lawn(plate, lawn, simulate(plate))


@pytest.mark.parametrize("kind", LAWNS)
def test_the_edge_is_found(kind):
    found = find_lawn(frames(LAWNS[kind]))
    assert found.shape == (480, 2) and (found[0] == found[-1]).all()
    assert LAWNS[kind].error_of(found, PLATE.frame_shape) < 0.005


def test_in_a_dark_field():
    plate, lawn = dataclasses.replace(PLATE, is_light_background=False), Lawn(shade=20, rim_shade=15)
    assert lawn.error_of(find_lawn(frames(lawn, plate)), plate.frame_shape) < 0.005


@pytest.mark.parametrize("kind", ["darker", "tracked and unevenly lit", "in a dish", "in a faint dish"])
def test_a_bare_plate_has_none(kind):
    assert find_lawn(frames(dataclasses.replace(LAWNS[kind], shade=0, rim_shade=0))) is None


@pytest.mark.parametrize(("shape", "level"), [((1, 1), 9), ((3, 4000), 200), ((64, 64), 0), ((64, 64), 255)])
def test_nor_has_a_blank_frame(shape, level):
    assert find_lawn([np.full(shape, level, np.uint8)]) is None


@pytest.mark.parametrize("name", ["plate_1k", "plate_2k"])
def test_the_shared_plates(shared, name):
    frame = open_reader(shared / f"plates/{name}.mp4").frames(0, 1).read()[0]
    assert Lawn(lobes=((3, 0.03, 0),)).error_of(find_lawn([frame]), frame.shape) < 0.005


def test_the_real_clips_have_none(shared):
    for clip in sorted((shared / "clips").iterdir()):
        assert find_lawn(open_reader(clip).frames(0, 1).read()) is None, clip.name
