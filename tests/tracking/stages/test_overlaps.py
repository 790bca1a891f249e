"""Rendered worms on scripted courses, through the whole run."""

from types import SimpleNamespace

import cv2
import numpy as np
import pytest

from chunkworm import Params, run
from chunkworm.simulate import Plate, body_widths, render, write_plate, write_video
from chunkworm.tracking.tables import BlobRejection, SkeletonSource
from tests.support import match_truth, read_arrays

LENGTH, STEP = 80, 1.5


def course(start, heading, frames, *, turn=0.0, turn_at=0, radius=10):
    """(frames, 49, 2): a worm that crawls along a wavy trail, which may hold a turn of so many radians."""
    travelled = np.arange(0, LENGTH + STEP * frames, 0.25)
    turned = np.clip((travelled - turn_at) / radius, 0, turn)
    angles = heading + turned + 0.5 * np.sin(travelled / 9) * ((turned == 0) | (turned == turn))
    trail = complex(*start) + np.cumsum(0.25 * np.exp(1j * angles))
    lines = np.interp(STEP * np.arange(frames)[:, None] + np.linspace(LENGTH, 0, 49), travelled, trail)
    return np.stack([lines.real, lines.imag], axis=2)


def track(folder, courses, *, paint=None, encoding=None, **params):
    lines = np.stack(courses, axis=1).astype(np.float32)
    plate = Plate(frame_shape=(360, 360), frame_count=len(lines), worm_count=len(courses), debris_count=0)
    frames = np.stack(list(render(plate, lines, np.tile(body_widths(LENGTH / 11), (len(courses), 1)))))
    if paint:
        paint(frames)
    video = write_video(folder / "a.mp4", frames, options=encoding)
    run(video, folder, Params(**{"analysis_type": "BASE", **params}), force=True)
    return score(folder, lines, LENGTH)


def score(folder, lines, length):
    rows, worm, error, is_backwards = match_truth(folder / "a_skeletons.hdf5", SimpleNamespace(skeleton=lines))
    right = error < 0.05 * length
    found = np.zeros(lines.shape[:2], bool)
    found[rows["frame_number"][right], worm[right]] = True
    return SimpleNamespace(
        rows=rows,
        found=found,
        wrong=(~right | is_backwards).mean(),
        pairs=set(zip(rows["worm_index_joined"][right].tolist(), worm[right].tolist(), strict=True)),
        arrays=read_arrays(folder / "a_skeletons.hdf5"),
    )


CROSSING = course((30, 180), 0, 130), course((170, 25), np.pi / 2, 130)
SCENES = {
    "omega turn": ([course((40, 150), 0, 150, turn=4.2, turn_at=150, radius=9)], SkeletonSource.COIL),
    "self-crossing": ([course((40, 200), 0, 150, turn=1.5 * np.pi, turn_at=150, radius=9)], SkeletonSource.COIL),
    "crossing": (CROSSING, SkeletonSource.CONTACT),
    "side by side": ([course((30, 175), 0, 140), course((330, 181), np.pi, 140)], SkeletonSource.CONTACT),
    "three": ([*CROSSING, course((290, 290), -0.75 * np.pi, 130)], SkeletonSource.CONTACT),
    "from the start": ([each[60:] for each in CROSSING], SkeletonSource.CONTACT),
    "to the end": ([each[:80] for each in CROSSING], SkeletonSource.CONTACT),
}


@pytest.mark.parametrize("name", SCENES)
def test_each_worm_keeps_its_track_head_and_skeletons(tmp_path, name):
    courses, source = SCENES[name]
    result = track(tmp_path, courses)
    assert (result.rows["skeleton_source"] == source).sum() >= 8
    assert result.found.mean() > 0.98 and result.wrong < 0.01
    assert len(result.pairs) == len(np.unique(result.arrays["trajectories_data"]["worm_index_joined"])) == len(courses)


def test_a_worm_is_followed_past_an_egg(tmp_path):
    worm = course((30, 180), 0, 130)

    def paint(frames):
        for frame in frames:
            cv2.ellipse(frame, (round(worm[60, 0, 0]), round(worm[60, 0, 1]) + 7), (3, 6), 0, 0, 360, 95, -1)

    result = track(tmp_path, [worm], paint=paint)
    assert (result.rows["skeleton_source"] == SkeletonSource.OBSCURED).sum() >= 20
    assert result.found.mean() > 0.95 and result.wrong < 0.02 and len(result.pairs) == 1


def test_fitted_rows_are_whole_and_shared_blobs_are_marked(tmp_path):
    arrays = track(tmp_path, CROSSING).arrays
    rows, blobs = arrays["trajectories_data"], arrays["plate_worms"]
    is_fitted = rows["skeleton_source"] > SkeletonSource.OUTLINE
    np.testing.assert_array_equal(rows["fit_error"] >= 0, is_fitted)
    assert rows["is_good_skel"][is_fitted].all() and (rows["int_map_id"][is_fitted] >= 0).all()
    for name in ("skeleton_length", "contour_area", "width_midbody", "contour_side1_length"):
        np.testing.assert_allclose(arrays[name][is_fitted], np.median(arrays[name][~is_fitted]), rtol=0.08)
    np.testing.assert_allclose(arrays["blob_features"]["area"], np.median(arrays["blob_features"]["area"]), rtol=0.25)
    middles = np.stack([rows["coord_x"], rows["coord_y"]], axis=1) - arrays["skeleton"].mean(axis=1)
    assert np.abs(middles).max() < 0.08 * LENGTH
    shared = np.flatnonzero(blobs["rejection"] == BlobRejection.SHARED)
    assert len(shared) > 20 and all((rows["plate_worm_id"] == blob).sum() == 2 for blob in shared)


def test_switched_off_a_collision_ends_both_tracks(tmp_path):
    result = track(tmp_path, CROSSING, resolve_overlaps=False)
    assert set(result.rows["skeleton_source"]) == {SkeletonSource.OUTLINE}
    assert len(result.pairs) == 4 and result.found.mean() < 0.75


def test_worms_that_meet_out_of_sight_are_not_guessed(tmp_path):
    def paint(frames):
        for frame in frames[50:90]:
            cv2.circle(frame, (170, 170), 75, 85, -1)

    result = track(tmp_path, CROSSING, paint=paint)
    assert len({track for track, _ in result.pairs}) == len(result.pairs) == 4
    assert not result.found[60:80].any() and result.wrong < 0.03


def test_eight_worms_are_followed_through_one_clump(tmp_path):
    angles, offsets = np.arange(8) * np.pi / 4 + 0.1, np.random.default_rng(8).uniform(-25, 25, (8, 2))
    starts = 180 + offsets - 150 * np.column_stack([np.cos(angles), np.sin(angles)])
    courses = [course(start, angle, 140) for start, angle in zip(starts, angles, strict=True)]
    # With AVX-512, x264 would give other pixels each time, and one of the eight tracks sometimes breaks.
    result = track(tmp_path, courses, encoding={"x264-params": "cpu-independent=1"})
    assert len(result.pairs) == 8 and result.found.mean() > 0.95 and result.wrong < 0.01


def test_a_clump_is_given_up_without_swaps(tmp_path):
    angles = np.arange(10) * np.pi / 5
    courses = [course((180 - 165 * np.cos(angle), 180 - 165 * np.sin(angle)), angle, 165) for angle in angles]
    result = track(tmp_path, courses)
    assert len({track for track, _ in result.pairs}) == len(result.pairs) > 10
    assert not result.found[85].any() and result.wrong < 0.02


def test_single_worm_mode_keeps_one_track_through_a_coil(tmp_path):
    result = track(tmp_path, SCENES["omega turn"][0], analysis_type="BASE_SINGLE")
    assert result.pairs == {(1, 0)} and result.found.mean() > 0.98


def test_a_crowded_dark_plate_with_estimated_parameters(tmp_path):
    plate = Plate(
        frame_shape=(300, 300),
        frame_count=300,
        worm_count=5,
        worm_length=65,
        may_meet=True,
        makes_omega_turns=True,
        is_light_background=False,
        seed=2,
    )
    truth = write_plate(tmp_path / "a.mp4", plate)
    run(tmp_path / "a.mp4", tmp_path, end="INT_SKE_ORIENT")
    result = score(tmp_path, truth.skeleton, plate.worm_length)
    assert truth.touches_other.sum() > 100 and truth.touches_itself.sum() > 30
    assert result.found[truth.touches_other].mean() > 0.8 and result.found[truth.touches_itself].mean() > 0.85
    assert result.wrong < 0.01 and len({track for track, _ in result.pairs}) == len(result.pairs)
