"""Rendered scenes that defeat one threshold for a whole recording, run with no parameters."""

import dataclasses

import cv2
import numpy as np
import pytest

import chunkworm
from chunkworm import Params
from chunkworm.simulate import Plate, render, simulate
from tests.support import read_arrays

PLATE = Plate(frame_shape=(230, 310), frame_count=40, fps=10, worm_count=3, worm_length=72, seed=5, debris_count=4)


def filmed(plate=PLATE):
    truth = simulate(plate)
    return np.array(list(render(plate, truth.skeleton, truth.width))), truth


def tracked(frames, folder, estimate=True, name="scene", **values):
    options = {name: values.pop(name) for name in ("chunk_frames", "workers") if name in values}
    params = Params(expected_fps=PLATE.fps, **values)
    run = chunkworm.run(frames, folder, params, name=name, estimate=estimate, end="INT_SKE_ORIENT", **options)
    return run, read_arrays(folder / f"{name}_skeletons.hdf5")


def shares(arrays, lines):
    """Of the true worms, those with a right skeleton; and of the good skeletons, those of no worm."""
    rows = arrays["trajectories_data"]
    rows = rows[rows["is_good_skel"] > 0]
    skeletons, true = arrays["skeleton"][rows["skeleton_id"]][:, None], lines[rows["frame_number"]]
    errors = np.minimum(*(np.linalg.norm(skeletons[:, :, ::step] - true, axis=3).mean(axis=2) for step in (1, -1)))
    hits = errors < 0.06 * np.linalg.norm(np.diff(true, axis=2), axis=3).sum(axis=2)
    found = np.zeros(lines.shape[:2], bool)
    np.logical_or.at(found, rows["frame_number"], hits)
    return found.mean(), 1 - hits.any(axis=1).mean()


def assert_finds_all(frames, lines, folder, least=0.95):
    run, arrays = tracked(frames, folder)
    found, wrong = shares(arrays, lines)
    assert found >= least and wrong <= 0.03 and run.counts.tracks == lines.shape[1] and not run.advice
    assert run.counts.check.found / run.counts.check.seen == pytest.approx(found, abs=0.15)
    return run, arrays


def crossed(count):
    plate = dataclasses.replace(PLATE, worm_count=1, frame_count=count, speed=0)
    truth = simulate(plate)
    line = truth.skeleton - truth.skeleton[:, :, 20:21]
    lines = np.concatenate([line, line[:, :, ::-1, ::-1] * (1, -1)], axis=1) + np.array([150, 110])
    return np.array(list(render(plate, lines, np.tile(truth.width, (2, 1))))), lines


def test_worms_that_never_part(tmp_path):
    assert_finds_all(*crossed(16), tmp_path)


def test_a_single_image_is_a_recording(tmp_path):
    frames, lines = crossed(1)
    (tmp_path / "still").mkdir()
    cv2.imwrite(str(tmp_path / "still/worms.png"), frames[0])
    chunkworm.run(tmp_path / "still/worms.png", tmp_path)
    assert shares(read_arrays(next(tmp_path.glob("*_skeletons.hdf5"))), lines) == (1, 0)


def test_larvae_among_adults(tmp_path):
    adults, big = filmed(dataclasses.replace(PLATE, worm_count=1, worm_length=105))
    larvae, small = filmed(dataclasses.replace(PLATE, worm_length=46, gradient=0))
    lines = np.concatenate([big.skeleton, small.skeleton + np.array([0, 230])], axis=1)
    larvae = (larvae * (np.median(adults[:, -1], axis=0) / np.median(larvae))).clip(0, 255).astype(np.uint8)
    assert_finds_all(np.concatenate([adults, larvae], axis=1), lines, tmp_path)


def test_dim_worms_among_bright_ones(tmp_path):
    plate = dataclasses.replace(PLATE, is_light_background=False, debris_count=0, texture=0, gradient=0, noise=1)
    (bright, one), (dim, other) = (filmed(dataclasses.replace(plate, contrast=each, seed=each)) for each in (170, 30))
    lines = np.concatenate([one.skeleton, other.skeleton + np.array([0, 230])], axis=1)
    assert_finds_all(np.concatenate([bright, dim], axis=1), lines, tmp_path)


def test_lettering_gives_no_track(tmp_path):
    frames, truth = filmed()
    frames = np.pad(frames, ((0, 0), (0, 40), (0, 0)), "edge")
    for number, frame in enumerate(frames):
        cv2.putText(frame, f"S7 17:51:{number:02}", (10, 260), cv2.FONT_HERSHEY_SIMPLEX, 1.1, 30, 4)
    assert_finds_all(frames, truth.skeleton, tmp_path)


def test_worms_among_pillars(tmp_path):
    (frames, truth), rings = filmed(), np.ones(PLATE.frame_shape, np.float32)
    for y, x in np.ndindex(9, 12):
        cv2.circle(rings, (28 * x + 14 * (y % 2), 26 * y + 8), 7, 0.7, 2)
    assert_finds_all((frames * cv2.GaussianBlur(rings, (3, 3), 0)).astype(np.uint8), truth.skeleton, tmp_path, 0.9)


def test_a_masked_video_that_was_saved_as_jpeg(tmp_path):
    frames, truth = filmed()
    for frame, lines in zip(frames, truth.skeleton, strict=True):
        kept = cv2.polylines(np.zeros_like(frame), list(lines.round().astype(np.int32)), False, 1, 20)
        frame[:] = cv2.imdecode(cv2.imencode(".jpg", frame * kept)[1], cv2.IMREAD_GRAYSCALE)
    assert_finds_all(frames, truth.skeleton, tmp_path)


@pytest.mark.parametrize("detector_widths", [(), (6,)], ids=["thresholds", "detector"])
@pytest.mark.parametrize(("gain", "glare"), [(1.2, 0), (0.7, 0), (1, 30)])
def test_size_holds_through_pulses_of_light(tmp_path, gain, glare, detector_widths):
    frames, truth = filmed(dataclasses.replace(PLATE, frame_count=60))
    is_lit = np.arange(60) % 23 > 16
    frames[is_lit] = (frames[is_lit] * float(gain) + glare).clip(0, 255).round()
    _, arrays = tracked(frames, tmp_path, detector_widths=detector_widths)
    assert shares(arrays, truth.skeleton)[0] >= 0.95
    lit = is_lit[arrays["trajectories_data"]["frame_number"]]
    for sizes in (arrays["skeleton_length"], arrays["width_midbody"]):
        assert np.nanmean(sizes[lit]) / np.nanmean(sizes[~lit]) == pytest.approx(1, abs=0.02)


def test_a_black_or_saturated_frame_costs_only_itself(tmp_path):
    frames, truth = filmed()
    frames[13], frames[26] = 2, 255
    run, arrays = tracked(frames, tmp_path)
    assert run.counts.dropped["frame_unusable"] == 2 and shares(arrays, truth.skeleton) == (38 / 40, 0)


@pytest.mark.parametrize(
    ("values", "named"),
    [
        ({"is_light_background": False}, "is_light_background"),
        ({"worm_length": 200}, "worm_length"),
        ({"worm_contrast": 255}, "worm_contrast"),
    ],
)
def test_parameters_for_other_worms_are_named(tmp_path, values, named):
    frames, _ = filmed(dataclasses.replace(PLATE, contrast=70))
    run, _ = tracked(frames, tmp_path, estimate=False, **values)
    assert run.advice.startswith("The worms") and f"{named} (now" in run.advice


def test_a_run_that_misses_worms_says_so(tmp_path):
    run, _ = tracked(crossed(16)[0], tmp_path, estimate=False)
    assert run.counts.check.found == 0 and run.counts.check.seen > 1 and run.advice


def test_chunks_and_the_masked_file_change_nothing(tmp_path):
    frames, _ = filmed(dataclasses.replace(PLATE, may_meet=True, worm_count=6, frame_count=24))
    values = {"detector_widths": (6,), "mask_detector_interval": 2, "compression_buff": 5}
    _, whole = tracked(frames, tmp_path / "whole", False, chunk_frames=100, workers=1, **values)
    _, cut = tracked(frames, tmp_path / "cut", False, chunk_frames=5, workers=2, **values)
    _, again = tracked(tmp_path / "whole/scene.hdf5", tmp_path / "again", False, **values)
    assert whole["trajectories_data"]["is_good_skel"].sum() > 100
    for name in ("plate_worms", "trajectories_data", "blob_features", "skeleton", "contour_width"):
        assert whole[name].tobytes() == cut[name].tobytes() == again[name].tobytes(), name


def test_a_worm_ends_where_its_dark_trail_begins(tmp_path):
    plate = dataclasses.replace(PLATE, worm_count=1, worm_length=110, contrast=170, frame_count=60, debris_count=0)
    (frames, truth), trail = filmed(plate), np.ones(plate.frame_shape, np.float32)
    for seed in (6, 7, 8):
        older = simulate(dataclasses.replace(plate, seed=seed)).skeleton[::5, 0]
        cv2.polylines(trail, list(older.round().astype(np.int32)), False, 0.6, 7)
    for frame, (line,) in zip(frames, truth.skeleton, strict=True):
        cv2.polylines(trail, [line[10:].round().astype(np.int32)], False, 0.6, 7)
        np.minimum(frame, (np.median(frame) * cv2.GaussianBlur(trail, (5, 5), 0)).astype(np.uint8), out=frame)
    _, arrays = assert_finds_all(frames, truth.skeleton, tmp_path, 0.9)
    assert np.nanmedian(arrays["skeleton_length"]) == pytest.approx(
        np.linalg.norm(np.diff(line, axis=0), axis=1).sum(), 0.1
    )


def test_the_background_hides_a_rim_but_not_a_worm_that_never_moves(tmp_path):
    (frames, truth), (still, dead) = filmed(), filmed(dataclasses.replace(PLATE, worm_count=1, seed=9, gradient=0))
    still = (still[0] * (np.median(frames[:, -1], axis=0) / np.median(still))).clip(0, 255).astype(np.uint8)
    frames = np.concatenate([frames, np.broadcast_to(still, frames.shape)], axis=1)
    frames = np.pad(frames, ((0, 0), (0, 0), (0, 90)), "edge")
    for frame in frames:
        cv2.circle(frame, (-430, 230), 810, int(0.6 * np.median(frame)), 4, cv2.LINE_AA)
    lines = np.concatenate([truth.skeleton, dead.skeleton[:1].repeat(len(frames), 0) + np.array([0, 230])], axis=1)
    values = {"detector_widths": (6,), "detector_contrast": 0.3, "mask_detector_interval": 3}
    run, arrays = tracked(frames, tmp_path, False, mask_bgnd_buff_size=10, mask_bgnd_frame_gap=4, **values)
    assert run.counts.tracks == 4 and shares(arrays, lines) == pytest.approx((1, 0), abs=0.03)
    assert not read_arrays(tmp_path / "scene.hdf5")["mask"][:, :, 345:].any()


def test_tiny_worms_keep_their_tracks_through_collisions(tmp_path):
    plate = Plate(frame_shape=(170, 190), frame_count=250, fps=5, worm_count=8, worm_length=21, may_meet=True, seed=2)
    frames, truth = filmed(dataclasses.replace(plate, debris_count=0))
    counts = []
    for values in ({"traj_collision_frames": 0}, {}):
        run, arrays = tracked(frames, tmp_path / str(len(values)), **values)
        counts.append(run.counts.tracks)
    rows = arrays["trajectories_data"][arrays["trajectories_data"]["track_rejection"] == 0]
    centres = np.column_stack([rows["coord_x"], rows["coord_y"]])[:, None]
    nearest = np.linalg.norm(truth.skeleton.mean(axis=2)[rows["frame_number"]] - centres, axis=2).argmin(axis=1)
    own = sum(np.bincount(nearest[rows["worm_index_joined"] == each]).max() for each in set(rows["worm_index_joined"]))
    assert counts[1] < 0.6 * counts[0] and own > 0.9 * len(rows) and len(rows) > 0.9 * 8 * 250
