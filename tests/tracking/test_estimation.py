"""Runs with no parameters, on rendered plates of many kinds."""

import json
import logging

import cv2
import h5py
import numpy as np
import pytest

from chunkworm import Params, run, run_batch
from chunkworm.simulate import Plate, render, simulate, write_video
from chunkworm.tracking.estimation.values import background_values
from chunkworm.tracking.skeletons.flags import Flag
from chunkworm.tracking.skeletons.worm_or_not import TrackRejection
from chunkworm.tracking.stages.estimate import estimate_params
from chunkworm.video.reader import open_reader
from chunkworm.workflow import tuning
from tests.support import assert_same_arrays, match_truth, read_arrays

SMALL = {"frame_shape": (300, 400), "frame_count": 60, "worm_count": 3}
PLATES = {
    "50 pixels": {"worm_length": 50},
    "300 pixels": {"worm_length": 300, "frame_shape": (720, 1200), "worm_count": 2, "frame_count": 30},
    "inverted": {"is_light_background": False},
    "half the contrast": {"contrast": 50},
    "strong gradient": {"gradient": 0.6},
    "all at once": {"worm_length": 50, "is_light_background": False, "contrast": 50, "gradient": 0.6},
    "paralysed": {"speed": 0},
}


def record(path, draw=None, rate=25, **values):
    plate = Plate(**SMALL | values)
    truth = simulate(plate)
    frames = render(plate, truth.skeleton, truth.width)
    write_video(path, map(draw, frames) if draw else frames, fps=rate, options={"preset": "ultrafast", "crf": "18"})
    return plate, truth


def used_params(path):
    with h5py.File(path) as file:
        return json.loads(json.loads(file["provenance_tracking/SKE_CREATE"][()])["func_arguments"])


@pytest.mark.parametrize("kind", PLATES)
def test_worms_are_found_on_any_plate(tmp_path, kind):
    plate, truth = record(tmp_path / "a.mp4", **PLATES[kind])
    run(tmp_path / "a.mp4", tmp_path, end="INT_SKE_ORIENT")
    _, _, error, _ = match_truth(tmp_path / "a_skeletons.hdf5", truth)
    is_right = error < 0.05 * plate.worm_length
    assert is_right.sum() >= 0.98 * truth.touches_other.size and is_right.mean() >= 0.995
    used = used_params(tmp_path / "a_skeletons.hdf5")
    assert used["is_light_background"] == plate.is_light_background
    assert used["worm_length"] == pytest.approx(plate.worm_length, rel=0.15)


@pytest.mark.parametrize(("worm_count", "analysis_type"), [(1, "TIERPSY_SINGLE"), (2, None)])
def test_one_worm_is_told_from_several(tmp_path, worm_count, analysis_type):
    record(tmp_path / "a.mp4", worm_count=worm_count)
    assert estimate_params(open_reader(tmp_path / "a.mp4"), {})[0].values.get("analysis_type") == analysis_type


def test_an_empty_plate_is_said_to_be_empty(tmp_path, caplog):
    record(tmp_path / "a.mp4", worm_count=0)
    assert run(tmp_path / "a.mp4", tmp_path, end="INT_SKE_ORIENT").counts.tracks == 0
    assert "No worm was seen" in caplog.text


def test_a_scratched_plate_gets_its_background_subtracted(tmp_path):
    scratches = np.zeros((300, 400), np.uint8)
    scratches[::30] = scratches[1::30] = scratches[2::30] = scratches[:, ::50] = 45
    _, truth = record(
        tmp_path / "a.mp4", lambda frame: cv2.subtract(frame, scratches), frame_count=200, speed=0.5, pauses=False
    )
    result = run(tmp_path / "a.mp4", tmp_path, end="INT_SKE_ORIENT")
    assert used_params(tmp_path / "a_skeletons.hdf5")["is_full_bgnd_subtraction"]
    assert result.counts.good_skeletons > 0.9 * truth.touches_other.size


@pytest.mark.parametrize(("values", "fps"), [({"worm_length": 25}, 25), ({"worm_length": 60, "fps": 1}, 0.1)])
def test_tiny_worms_and_time_lapses_get_whole_tracks(tmp_path, values, fps):
    plate, truth = record(tmp_path / "a.mkv", rate=fps, debris_count=0, **values)
    run(tmp_path / "a.mkv", tmp_path, end="INT_SKE_ORIENT")
    rows = read_arrays(tmp_path / "a_skeletons.hdf5")["trajectories_data"]
    assert np.unique(rows["worm_index_joined"], return_counts=True)[1].tolist() == [60, 60, 60]
    centres = truth.skeleton.mean(axis=2)[rows["frame_number"]]
    offsets = np.linalg.norm(centres - np.stack([rows["coord_x"], rows["coord_y"]], axis=1)[:, None], axis=2)
    assert offsets.min(axis=1).max() < 0.15 * plate.worm_length
    with h5py.File(tmp_path / "a_skeletons.hdf5") as file:
        assert file["trajectories_data"].attrs["fps"] == pytest.approx(fps)


def test_things_that_are_no_worms_are_flagged_and_a_paralysed_worm_is_not(tmp_path):
    still = Plate(frame_shape=(300, 200), frame_count=1, worm_count=1, debris_count=0, gradient=0, texture=0)
    truth = simulate(still)
    worm = next(render(still, truth.skeleton, truth.width))
    things = np.full((300, 300), np.median(worm), np.uint8)
    cv2.ellipse(things, (60, 50), (8, 5), 30, 0, 360, 90, -1)
    cv2.circle(things, (200, 60), 22, 60, 5)
    cv2.line(things, (30, 130), (200, 150), 100, 2)
    cv2.ellipse(things, (150, 270), (45, 50), 0, 200, 330, int(things[0, 0]) - 28, 6)
    beside = np.hstack([worm, cv2.GaussianBlur(things, (3, 3), 0)])
    record(tmp_path / "a.mp4", lambda frame: np.hstack([frame, beside]), frame_count=100, debris_count=0, gradient=0)

    def verdicts(params):
        run(tmp_path / "a.mp4", tmp_path, params, estimate=True, end="INT_SKE_ORIENT")
        rows = read_arrays(tmp_path / "a_skeletons.hdf5")["trajectories_data"]
        np.testing.assert_array_equal(rows["track_rejection"] > 0, rows["skel_outliers_flag"] & Flag.NOT_A_WORM > 0)
        assert not rows["is_good_skel"][rows["track_rejection"] > 0].any()
        rows = rows[rows["frame_number"] == 50]
        return rows["track_rejection"][
            np.lexsort((rows["coord_x"] // 100, rows["coord_y"] // 100, rows["coord_x"] > 600))
        ].tolist()

    names = ["KEPT"] * 4 + ["TOO_SMALL", "ROUND", "TOO_THIN", "TOO_FAINT"]
    assert verdicts(Params(traj_min_area=40, thresh_C=10)) == [TrackRejection[name] for name in names]
    assert verdicts(Params(traj_min_area=40, thresh_C=10, nn_filter_to_use="none")) == [0] * 8


def test_the_estimate_is_printed_kept_and_overruled_by_what_is_set(tmp_path, caplog, monkeypatch):
    caplog.set_level(logging.INFO, "chunkworm")
    record(video := tmp_path / "a.mp4")
    run(video, tmp_path / "out", end="INT_SKE_ORIENT")
    assert "about 3 dark worms" in caplog.text and "thresh_C=" in caplog.text and "results are in pixels" in caplog.text
    monkeypatch.setattr(tuning, "estimate_params", pytest.fail)
    assert run(video, tmp_path / "out", end="INT_SKE_ORIENT").status == "skipped"
    run(tmp_path / "out/a.hdf5", tmp_path / "again", end="INT_SKE_ORIENT")
    assert_same_arrays(tmp_path / "again/a_skeletons.hdf5", tmp_path / "out/a_skeletons.hdf5")
    result = run(video, tmp_path / "out", Params(strel_size=5), estimate=True, end="INT_SKE_ORIENT")
    assert tmp_path / "out/a.hdf5" not in result.written
    used = used_params(tmp_path / "out/a_skeletons.hdf5")
    assert used["strel_size"] == 5 and used["worm_contrast"] > 0


def test_a_masked_video_with_no_estimate_gets_one(tmp_path):
    record(tmp_path / "a.mp4", worm_length=60)
    run(tmp_path / "a.mp4", tmp_path, Params(), end="COMPRESS")
    assert run(tmp_path / "a.hdf5", tmp_path, end="INT_SKE_ORIENT").counts.good_skeletons > 170
    assert used_params(tmp_path / "a_skeletons.hdf5")["worm_length"] == pytest.approx(60, rel=0.15)


def test_a_batch_shares_one_estimate_also_with_later_videos(tmp_path):
    (videos := tmp_path / "videos").mkdir()
    for name, length in (("a", 70), ("b", 80), ("c", 90)):
        record(videos / f"{name}.mp4", worm_length=length, frame_count=20)
    run_batch(videos, tmp_path / "out", share_estimate=True, end="SKE_FILT")
    record(videos / "0.mp4", worm_length=60, frame_count=20)
    results = run_batch(videos, tmp_path / "out", share_estimate=True, end="SKE_FILT")
    assert [result.status for result in results] == ["done", "skipped", "skipped", "skipped"]
    (length,) = {used_params(path)["worm_length"] for path in (tmp_path / "out").glob("*_skeletons.hdf5")}
    assert length == pytest.approx(80, rel=0.1)


@pytest.mark.parametrize(("seed", "worm_count"), [(6, 3), (2, 1)])
def test_noise_does_not_choose_the_head_of_a_paralysed_worm(tmp_path, seed, worm_count):
    values = {"frame_shape": (160, 200), "frame_count": 750, "worm_length": 70, "speed": 0, "debris_count": 0}
    _, truth = record(tmp_path / "a.mp4", seed=seed, worm_count=worm_count, **values)
    run(tmp_path / "a.mp4", tmp_path, end="INT_SKE_ORIENT")
    is_backwards = match_truth(tmp_path / "a_skeletons.hdf5", truth)[3]
    assert len(is_backwards) > 700 * worm_count and not is_backwards.any()


def test_keyframes_do_not_change_the_estimate(tmp_path):
    plate = Plate(
        frame_shape=(200, 240), frame_count=300, fps=1, worm_count=3, worm_length=70, debris_count=120, texture=8
    )
    truth = simulate(plate)
    frames = list(render(plate, truth.skeleton, truth.width))
    paths = [write_video(tmp_path / f"{n}.mkv", frames, fps=0.5, lossless=True, keyframe_interval=n) for n in (1, 50)]
    first, second = (estimate_params(open_reader(path), {})[0] for path in paths)
    assert first == second and first.survey.worms_per_frame == 3


def test_an_estimated_background_spans_the_recording_so_that_no_resting_worm_is_erased():
    values = background_values(900_000)
    assert values["mask_bgnd_buff_size"] * values["mask_bgnd_frame_gap"] == 900_000
