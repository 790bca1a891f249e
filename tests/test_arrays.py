import cv2
import numpy as np
import pytest

import chunkworm
from chunkworm import ChunkwormError, Params
from chunkworm.simulate import Plate, arc_line, body_widths, render, simulate
from tests.features.analytic import gliding, wandering_worm, with_gaps, write_skeletons
from tests.features.tierpsy.running import make_features


def distance_either_way(found, true):
    return min(np.linalg.norm(line - true, axis=1).mean() for line in (found, found[::-1]))


def test_frames_become_tracks():
    plate = Plate(frame_shape=(160, 300), frame_count=10, worm_count=2, debris_count=0)
    truth = simulate(plate)
    frames = np.array(list(render(plate, truth.skeleton, truth.width)))
    masked = chunkworm.mask_frames(frames)
    x, y = truth.skeleton[0].reshape(-1, 2).round().astype(int).T
    assert (masked[0, y, x] == frames[0, y, x]).all() and (masked == 0).mean() > 0.7
    assert chunkworm.mask_frames(frames[0]).shape == (160, 300)

    blobs = chunkworm.find_blobs(masked).sample(frac=1, random_state=0)
    tracks = blobs.groupby(chunkworm.link_blobs(blobs))
    assert tracks.size().to_dict() == {1: 10, 2: 10}
    assert sorted(tracks["coord_x"].mean()) == pytest.approx(truth.skeleton[..., 0].mean(axis=(0, 2)), abs=5)


def test_a_blank_frame_has_no_blobs():
    blobs = chunkworm.find_blobs(chunkworm.mask_frames(np.full((80, 80), 200, np.uint8)))
    assert blobs.empty and not len(chunkworm.link_blobs(blobs))


@pytest.mark.parametrize("bend", [0, 2.5])
def test_a_mask_or_its_contour_gives_the_centre_line(bend):
    line = arc_line((90, 70), 120, heading=0.4, bend=bend)
    plate = Plate(frame_shape=(140, 180), debris_count=0, noise=0, texture=0, gradient=0)
    mask = next(render(plate, [line], body_widths(10))) < 160
    contour = cv2.findContours(mask.astype(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0][0]
    mask[:3, :3] = True  # dirt
    for found in chunkworm.skeleton_from_mask(mask), *map(chunkworm.skeleton_from_contour, (contour, contour[::-1])):
        assert distance_either_way(found.points, line) < 1 and found.length == pytest.approx(120, rel=0.03)
        assert found.widths[24] == pytest.approx(9, abs=1.2) and found.area > 0


def test_heads_are_put_first():
    true = simulate(Plate(frame_count=200, worm_count=1)).skeleton[:, 0]
    is_flipped = np.random.default_rng(0).random((200, 1, 1)) < 0.6
    found = chunkworm.orient_skeletons(with_gaps(np.where(is_flipped, true[:, ::-1], true), (50, 55)), 25)
    assert np.array_equal(found, with_gaps(true, (50, 55)), equal_nan=True)


def test_features_of_arrays_are_those_of_a_run(tmp_path):
    skeletons = with_gaps(wandering_worm(300, 1), (0, 4), (100, 103), (200, 230)).astype(np.float32)
    stored = chunkworm.open_results(make_features(write_skeletons(tmp_path / "a_skeletons.hdf5", [skeletons])))
    found = chunkworm.compute_features(skeletons, stored.fps, Params(microns_per_pixel=10), widths=8)
    expected = stored.timeseries()
    for name in ("speed", "length", "width_midbody", "curvature_neck", "motion_mode", "eigen_projection_1"):
        assert found[name].to_numpy() == pytest.approx(expected[name].to_numpy(), rel=1e-3, abs=1e-3, nan_ok=True), name


@pytest.mark.parametrize("widths", [None, 8 * np.sin(np.linspace(0, np.pi, 25))])
@pytest.mark.parametrize(
    ("compute", "speed"), [("compute_features", "speed"), ("compute_openworm_features", "midbody_speed")]
)
def test_features_of_a_gliding_worm(compute, speed, widths):
    middle = getattr(chunkworm, compute)(gliding(100, points=25), 25, widths=widths).iloc[50]
    area = np.nan if widths is None else 800 * 2 / np.pi
    assert middle[[speed, "length", "area"]].tolist() == pytest.approx([25, 100, area], rel=0.02, nan_ok=True)


@pytest.mark.parametrize("step", ["orient_skeletons", "compute_features", "compute_openworm_features"])
def test_a_track_without_skeletons_gives_a_row_for_each_frame(step):
    assert len(getattr(chunkworm, step)(np.full((5, 49, 2), np.nan), 25)) == 5


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: chunkworm.mask_frames(np.zeros((50, 50))), "uint8"),
        (lambda: chunkworm.find_blobs(np.zeros((50, 50, 3), np.uint8)), "grey"),
        (lambda: chunkworm.skeleton_from_mask(np.zeros((50, 50))), "nothing of the worm's size"),
        (lambda: chunkworm.skeleton_from_mask(np.hypot(*np.ogrid[-40:40, -40:40]) < 30), "fewer than two tips"),
        (lambda: chunkworm.skeleton_from_contour(np.zeros((9, 2))), "too short"),
        (lambda: chunkworm.skeleton_from_contour([1, 2, 3]), r"\(n, 2\)"),
        (lambda: chunkworm.compute_features(gliding(9)[0], 25), "frames, points, 2"),
        (lambda: chunkworm.compute_features(gliding(9), 25, widths=[1, 2]), "widths"),
        (lambda: chunkworm.count_bends(gliding(9), None), "fps"),
    ],
)
def test_mistakes_are_explained(mistake, message):
    with pytest.raises(ChunkwormError, match=message):
        mistake()


def test_every_public_name_can_be_imported():
    assert [name for name in chunkworm.__all__ if getattr(chunkworm, name) is None] == []
