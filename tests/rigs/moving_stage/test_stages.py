import dataclasses
import json
import shutil

import h5py
import numpy as np
import pandas as pd
import pytest

import chunkworm
from chunkworm import Params
from chunkworm.simulate import Plate
from chunkworm.simulate.stage import MovingStage, log_text, write_stage_recording
from tests.support import assert_opens_with_pytables_and_pandas, assert_same_arrays, assert_same_outputs, read_arrays
from tests.workflow.recordings import command, snapshot

PLATE = Plate(frame_shape=(420, 420), frame_count=250, worm_count=1, worm_length=100, speed=0.3, pauses=False, seed=3)
STAGE = MovingStage()
VALUES = {"analysis_type": "TIERPSY_WT2", "compression_buff": 1, "keep_border_data": True, "mask_min_area": 200}
PARAMS = Params(**VALUES, ventral_side="clockwise")
FLAGS = [word for name, value in VALUES.items() for word in ("--set", f"{name}={json.dumps(value)}")]


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stage")
    (folder / "raw").mkdir()
    truth = write_stage_recording(folder / "raw/worm.mp4", PLATE, STAGE)
    chunkworm.run(folder / "raw/worm.mp4", folder / "out", PARAMS, workers=1)
    return folder, truth


@pytest.fixture
def video(recorded, tmp_path):
    return shutil.copytree(recorded[0] / "raw", tmp_path / "raw") / "worm.mp4"


def centre_errors(features_file, true_microns):
    """Of each skeleton's centre on the plate, after a constant shift."""
    arrays = read_arrays(features_file)
    rows = arrays["trajectories_data"][arrays["trajectories_data"]["was_skeletonized"] > 0]
    errors = (arrays["coordinates/skeletons"][rows["skeleton_id"]] - true_microns[rows["timestamp_raw"]]).mean(axis=1)
    errors = errors[np.isfinite(errors[:, 0])]
    assert len(errors) > len(true_microns) / 2
    return np.linalg.norm(errors - np.median(errors, axis=0), axis=1)


def check_moves(skeletons_file, is_moving):
    found = read_arrays(skeletons_file)["stage_movement/is_stage_move"] > 0
    moves = (np.diff(is_moving.astype(int)) > 0).sum()
    assert moves >= 5 and found[is_moving].all() and (found & ~is_moving).sum() <= moves


def check_recording(out, truth, kept=slice(None)):
    check_moves(out / "worm_skeletons.hdf5", truth.is_moving[kept])
    scale = truth.rig.microns_per_pixel
    errors = centre_errors(out / "worm_featuresN.hdf5", scale * truth.worms.skeleton[:, 0])
    assert np.percentile(errors, 95) < scale  # a pixel, where a move is 16


def test_the_worm_is_placed_on_the_plate(recorded):
    folder, truth = recorded
    check_recording(folder / "out", truth)
    masked = read_arrays(folder / "out/worm.hdf5")
    assert (
        np.ptp((masked["stage_position_pix"] - truth.corners)[~np.isnan(masked["stage_position_pix"][:, 0])], 0).max()
        < 0.01
    )
    np.testing.assert_allclose(masked["stage_log"]["stage_time"], truth.log[:, 0], atol=1e-3)
    assert masked["xml_info"].item() == (folder / "raw/worm.info.xml").read_text().encode()
    with h5py.File(folder / "out/worm.hdf5") as file:
        stated = file["mask"].attrs
        assert (stated["microns_per_pixel"], stated["pixels2microns_x"], stated["xy_units"]) == (
            8,
            -1 / 8,
            b"micrometers",
        )
    assert_opens_with_pytables_and_pandas(folder / "out/worm_skeletons.hdf5")
    assert len(pd.read_hdf(folder / "out/worm.hdf5", "stage_log")) == len(truth.log)


def test_frame_diffs_are_the_variances_of_the_masked_frames(recorded):
    frames = read_arrays(recorded[0] / "out/worm.hdf5")["mask"].astype(float)
    frames[frames == 0] = np.nan
    stored = read_arrays(recorded[0] / "out/worm_skeletons.hdf5")["stage_movement/frame_diffs"]
    np.testing.assert_allclose(stored, np.nanvar(np.diff(frames, axis=0), axis=(1, 2)))


def test_the_report_gives_the_speed_and_path_on_the_plate(recorded):
    page = (recorded[0] / "out/worm_report.html").read_text("utf-8")
    speed = float(page.split("Median speed</dt>")[1].split(">")[1].split("<")[0])
    middle = 8 * recorded[1].worms.skeleton[:, 0, 16:33].mean(axis=1)
    assert speed == pytest.approx(np.median(np.linalg.norm(middle[8:] - middle[:-8], axis=1)) * 25 / 8, rel=0.05)
    assert "Paths on the plate" in page and " nan" not in page


def test_a_smooth_stage_in_a_dark_field_with_dropped_frames_and_a_fast_clock(tmp_path):
    plate = dataclasses.replace(PLATE, is_light_background=False, contrast=70, noise=3, seed=4)
    stage = MovingStage(microns_per_pixel_xy=(6, -5.7), is_smooth=True, move_frames=6, lag=0.4, clock_rate=1.01)
    dropped = [*range(7, 250, 23), 100, 101, 102, 103]
    truth = write_stage_recording(tmp_path / "worm.mp4", plate, stage, dropped_frames=dropped)
    params = PARAMS.model_copy(update={"is_light_background": False, "compression_buff": 3})
    chunkworm.run(tmp_path / "worm.mp4", tmp_path, params, workers=1)
    check_recording(tmp_path, truth, np.delete(np.arange(250), dropped))


@pytest.mark.parametrize(("fault", "said"), [("deleted", "measured in the images: 1"), ("added", "are ignored: 1")])
def test_a_faulty_log_still_aligns_and_the_fault_is_reported(recorded, video, caplog, fault, said):
    truth = recorded[1]
    added = np.insert(truth.log, 4, truth.log[3:5].mean(axis=0) + np.array([0, 300, 0]), axis=0)
    video.with_suffix(".log.csv").write_text(log_text(added if fault == "added" else np.delete(truth.log, 4, axis=0)))
    chunkworm.run(video, video.parent, PARAMS, workers=1)
    check_recording(video.parent, truth)
    assert said in caplog.text


def test_chunks_workers_and_the_place_of_the_side_files_change_nothing(recorded, video, tmp_path):
    (video.parent / ".data").mkdir()
    for suffix in (".info.xml", ".log.csv"):
        video.with_suffix(suffix).rename(video.parent / f".data/WORM{suffix.upper()}")
    chunkworm.run(video, tmp_path / "out", PARAMS, workers=2, chunk_frames=7)
    assert_same_outputs(tmp_path / "out", recorded[0] / "out")


def test_a_masked_video_needs_no_side_files_and_is_only_read(recorded, tmp_path):
    (tmp_path / "in").mkdir()
    masked = shutil.copy(recorded[0] / "out/worm.hdf5", tmp_path / "in")
    before = snapshot(tmp_path / "in")
    chunkworm.run(masked, tmp_path / "out", PARAMS, workers=1)
    assert snapshot(tmp_path / "in") == before
    for name in ("worm_skeletons.hdf5", "worm_featuresN.hdf5"):
        assert_same_arrays(tmp_path / "out" / name, recorded[0] / "out" / name)


def test_the_ventral_side_of_experiment_info_comes_first(recorded, tmp_path):
    masked = shutil.copy(recorded[0] / "out/worm.hdf5", tmp_path)
    with h5py.File(masked, "r+") as file:
        file["experiment_info"] = np.bytes_(b'{"ventral_side": "anticlockwise"}')
    refused = command("run", masked, "-o", tmp_path / "out", *FLAGS, "--set", "ventral_side=clockwise")
    assert refused.status == 1 and "says anticlockwise" in refused.out + refused.err
    chunkworm.run(masked, tmp_path / "out", Params(**VALUES), workers=1)
    turned, plain = (read_arrays(folder / "out/worm_skeletons.hdf5") for folder in (tmp_path, recorded[0]))
    for one, other in ("12", "21"):
        for ending in ("", "_length"):
            np.testing.assert_array_equal(turned[f"contour_side{one}{ending}"], plain[f"contour_side{other}{ending}"])
    np.testing.assert_array_equal(turned["contour_area"], plain["contour_area"])
    with h5py.File(tmp_path / "out/worm_skeletons.hdf5") as file:
        assert file["trajectories_data"].attrs["ventral_side"] == b"anticlockwise"


@pytest.mark.parametrize(
    ("fault", "said"),
    [
        ("no log", "no worm.log.csv beside it"),
        ("other name", "such as other.info.xml"),
        ("exchanged", "worm.info.xml is not XML"),
        ("no side", "ventral_side=unknown"),
    ],
)
def test_what_is_missing_is_named_before_any_work(video, tmp_path, fault, said):
    info, log = video.with_suffix(".info.xml"), video.with_suffix(".log.csv")
    if fault == "no log":
        log.unlink()
    elif fault == "other name":
        info.rename(video.with_name("other.info.xml"))
    elif fault == "exchanged":
        shutil.copy(log, info)
    side = [] if fault == "no side" else ["--set", "ventral_side=unknown"]
    outcome = command("run", video, "-o", tmp_path / "out", *FLAGS, *side)
    assert outcome.status == 1 and said in " ".join((outcome.out + outcome.err).split())
    assert "Masking" not in outcome.err and not list(tmp_path.glob("out/*.hdf5"))


def test_a_window_too_long_at_the_rig_s_rate_is_refused_before_any_work(video, tmp_path):
    params = PARAMS.model_copy(update={"is_extract_timestamp": False, "feat_coords_smooth_window_s": 100})
    with pytest.raises(chunkworm.ChunkwormError, match=r"spans 2,50\d frames of worm.mp4"):
        chunkworm.run(video, tmp_path / "out", params, workers=1)
    assert not (tmp_path / "out").exists()


def test_without_an_alignment_the_skeletons_are_kept_and_a_mended_log_is_used(recorded, video, tmp_path, caplog):
    log, out = video.with_suffix(".log.csv"), tmp_path / "out"
    log.write_text(log_text(recorded[1].log * [7, -1, -1]))
    with pytest.raises(chunkworm.ChunkwormError, match=r"the images show \d+ moves, worm.log.csv has"):
        chunkworm.run(video, out, PARAMS, workers=1)
    assert "Check that they belong together" in caplog.text
    with h5py.File(out / "worm_skeletons.hdf5") as file:
        assert file["stage_movement"].attrs["has_finished"] == 0
        np.testing.assert_array_equal(
            file["skeleton"], read_arrays(recorded[0] / "out/worm_skeletons.hdf5")["skeleton"]
        )
    assert not (out / "worm_featuresN.hdf5").exists()
    assert "cannot be aligned" in (out / "worm_report.html").read_text("utf-8")
    shutil.copy(recorded[0] / "raw/worm.log.csv", log)
    chunkworm.run(video, out, PARAMS, workers=1)
    assert_same_outputs(out, recorded[0] / "out")


@pytest.mark.parametrize("source", ["plates/stage_worm.avi", "reference/stage_worm/stage_worm.hdf5"])
def test_the_shared_recording_and_tierpsy_s_masked_file(shared, tmp_path, source):
    params = Params(**json.loads((shared / "plates/stage_worm.json").read_text()))
    chunkworm.run(shared / source, tmp_path, params, workers=1)
    with np.load(shared / "plates/stage_worm_truth.npz") as truth:
        check_moves(tmp_path / "stage_worm_skeletons.hdf5", truth["is_stage_move"])
        assert np.percentile(centre_errors(tmp_path / "stage_worm_featuresN.hdf5", truth["skeleton"]), 95) < 3
    ours, theirs = (
        read_arrays(folder / "stage_worm_skeletons.hdf5") for folder in (tmp_path, shared / "reference/stage_worm")
    )
    np.testing.assert_array_equal(ours["stage_movement/stage_vec"], theirs["stage_movement/stage_vec"])
    if source.endswith(".hdf5"):
        np.testing.assert_allclose(ours["stage_movement/frame_diffs"], theirs["stage_movement/frame_diffs"], rtol=1e-4)
