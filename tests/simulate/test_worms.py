import json
import subprocess
import sys
from dataclasses import replace

import h5py
import numpy as np
import pytest

from chunkworm.simulate import Plate, arc_line, body_widths, simulate
from chunkworm.simulate.body import find_contacts

STEADY = Plate(reverses=False, pauses=False, frame_count=500)


def segment_lengths(lines):
    return np.linalg.norm(np.diff(lines, axis=-2), axis=-1)


def test_worms_keep_their_length_and_even_spacing():
    truth = simulate(Plate(length_spread=0, makes_omega_turns=True))
    assert (truth.skeleton.shape, truth.width.shape) == ((300, 6, 49, 2), (6, 49))
    np.testing.assert_allclose(segment_lengths(truth.skeleton), 90 / 48, atol=1e-3)


def test_the_seed_alone_moves_the_worms():
    lines = simulate(STEADY).skeleton
    np.testing.assert_array_equal(simulate(replace(STEADY, noise=9, debris_count=0)).skeleton, lines)
    assert np.abs(simulate(replace(STEADY, seed=1)).skeleton - lines).mean() > 10


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("shape", "count"), [((160, 160), 1), ((100, 100), 1), ((240, 320), 6)])
def test_worms_stay_in_view_and_apart(seed, shape, count):
    plate = Plate(frame_shape=shape, worm_count=count, frame_count=1500, fps=5, seed=seed, makes_omega_turns=True)
    truth = simulate(plate)
    radius = truth.width[..., None] / 2
    assert (truth.skeleton - radius).min() > 2
    assert (truth.skeleton + radius < np.array(shape[::-1]) - 3).all()
    assert not truth.touches_other.any()
    assert np.linalg.norm(np.diff(truth.skeleton[:, :, 24], axis=0), axis=-1).max() < 1.3 * 0.25 * 90 / 5


def test_the_tail_follows_in_the_trail_at_the_stated_speed():
    lines = simulate(STEADY).skeleton
    speeds = segment_lengths(lines[:, :, 24].swapaxes(0, 1)).mean(axis=1) * 25 / segment_lengths(lines[0]).sum(axis=1)
    np.testing.assert_allclose(speeds, 0.25, rtol=0.16)
    tail, earlier_neck = lines[-1, :, 48], lines[:, :, 12]
    assert np.linalg.norm(earlier_neck - tail, axis=-1).min(axis=0).max() < 1


def test_the_head_swings_more_than_the_tail():
    lines = simulate(STEADY).skeleton @ [1, 1j]
    head, tail = (
        np.diff(np.unwrap(np.angle(lines[..., a] - lines[..., b]), axis=0), axis=0) for a, b in ((0, 5), (48, 43))
    )
    assert (head.std(axis=0) > 1.15 * tail.std(axis=0)).all()


def test_motion_mode_is_the_sign_of_the_speed():
    truth = simulate(Plate(frame_count=1500))
    tangent = truth.skeleton[1:-1, :, 23] - truth.skeleton[1:-1, :, 25]
    shift = (truth.skeleton[2:, :, 24] - truth.skeleton[:-2, :, 24]) / 2
    speed = (shift * tangent).sum(axis=-1) / np.linalg.norm(tangent, axis=-1) * 25 / 90
    assert set(np.unique(truth.motion_mode)) == {-1, 0, 1}
    assert (np.round(speed / 0.25) == truth.motion_mode[1:-1]).mean() > 0.97


def test_switches():
    long = replace(STEADY, frame_count=2000)
    plain = simulate(long)
    assert (plain.motion_mode == 1).all() and not plain.touches_itself.any()
    assert simulate(replace(long, makes_omega_turns=True)).touches_itself.any(axis=0).all()
    assert simulate(replace(long, may_meet=True, frame_shape=(240, 320))).touches_other.any()
    paralysed = simulate(replace(STEADY, speed=0))
    assert not np.ptp(paralysed.skeleton, axis=0).any() and not paralysed.motion_mode.any()
    assert simulate(Plate(worm_count=0, frame_count=1)).skeleton.shape == (1, 0, 49, 2)


def test_impossible_plates_say_why():
    with pytest.raises(ValueError, match="no room"):
        simulate(Plate(worm_count=100))
    with pytest.raises(ValueError, match="must be positive"):
        Plate(fps=0)


def test_contacts_of_known_shapes():
    lines = [arc_line((50, y), 90) for y in (0, 8.5, 18)] + [arc_line((200, 200), 90, bend=2.1 * np.pi)]
    itself, other = find_contacts(np.float32([lines]), np.float32([body_widths(8)] * 4))
    assert (itself[0].tolist(), other[0].tolist()) == ([False, False, False, True], [True, True, False, False])


def test_the_scorer_reads_the_truth(shared, tmp_path):
    truth = simulate(Plate(frame_count=30))
    truth.save(tmp_path / "a_truth.npz")
    rows = np.ones(180, [(name, int) for name in ("frame_number", "worm_index_joined", "skeleton_id", "is_good_skel")])
    rows["skeleton_id"] = np.arange(180)
    rows["frame_number"], rows["worm_index_joined"] = np.divmod(np.arange(180), 6)
    with h5py.File(tmp_path / "a.hdf5", "w") as file:
        file.update(trajectories_data=rows, skeleton=truth.skeleton.reshape(-1, 49, 2))
    command = [sys.executable, shared / "tools/score_truth.py", tmp_path / "a.hdf5", tmp_path / "a_truth.npz"]
    score = json.loads(subprocess.check_output(command))
    assert (score["found_all"], score["point_error"], score["identity_f1"]) == (1, 0, 1)
