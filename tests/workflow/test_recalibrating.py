"""Another scale or frame rate for tracks that are finished."""

import dataclasses
import shutil

import numpy as np
import pandas as pd
import pytest

import chunkworm
from chunkworm import ChunkwormError, Params
from chunkworm.simulate import write_video
from chunkworm.simulate.wells import Wells, render_wells, simulate_wells
from chunkworm.video.ffmpeg.video import FfmpegRange
from chunkworm.video.masked import MaskedRange
from chunkworm.workflow.edits import apply_edits
from tests.support import assert_same_arrays
from tests.workflow.edits.editing import edit
from tests.workflow.filming import PLATE, filmed, speeds, tracked
from tests.workflow.recordings import command

NEW = ("--set", "microns_per_pixel=7.5", "--set", "expected_fps=10")


def edited(folder):
    for action, details in (("label", {"label": 1}), ("flip", {"frame": 0}), ("split", {"frame": 30})):
        edit(folder / "a_skeletons.hdf5", action, track=1, **details)
    apply_edits(folder / "a_skeletons.hdf5")


@pytest.mark.parametrize("given", ["../a.mp4", "a.hdf5", "a_skeletons.hdf5"])
def test_edited_results_equal_a_fresh_run_with_the_same_edits(tmp_path, monkeypatch, given):
    video = write_video(tmp_path / "a.mp4", filmed()[0], fps=20)
    # These are what tracking takes from the rate.
    fixed = ("--set", "compression_buff=10", "--set", "analysis_type=TIERPSY_AND_OPENWORM")
    for name, flags in (("old", ()), ("fresh", NEW)):
        assert command("run", video, "-o", tmp_path / name, *fixed, *flags).status == 0
        edited(tmp_path / name)
    assert command("run", tmp_path / "fresh/a_skeletons.hdf5", *fixed).status == 0
    skeletons, report = ((tmp_path / f"old/a_{name}").read_bytes() for name in ("skeletons.hdf5", "report.html"))
    for kind in (FfmpegRange, MaskedRange):
        monkeypatch.setattr(kind, "stream", None)
    others = () if "skeletons" in given else fixed  # files that are not asked for must follow too
    outcome = command("run", tmp_path / "old" / given, "-o", tmp_path / "old", *others, *NEW)
    assert outcome.status == 0 and "7.5 µm per pixel and 10 frames/s" in outcome.err
    assert (tmp_path / "old/a_skeletons.hdf5").read_bytes() == skeletons
    assert (tmp_path / "old/a_report.html").read_bytes() != report
    assert_same_arrays(tmp_path / "old/a_features.hdf5", tmp_path / "fresh/a_features.hdf5")
    old, fresh = (chunkworm.open_results(tmp_path / name).timeseries() for name in ("old", "fresh"))
    skeletal = [name for name in old if name not in ("x", "y") and "centroid" not in name]  # tracking smooths those
    pd.testing.assert_frame_equal(old[skeletal], fresh[skeletal], check_exact=True)
    for flags in (NEW, ()):
        assert (
            "finished already" in command("run", tmp_path / "old" / given, "-o", tmp_path / "old", *fixed, *flags).out
        )


def test_a_calibration_can_be_changed_and_taken_back_and_is_of_one_tracking(tmp_path):
    video = write_video(tmp_path / "a.mp4", filmed()[0], fps=20)
    usual = np.median(speeds(tracked(video, microns_per_pixel=4)))
    for scale, fps in ((8, 22), (2, 18), (4, 20)):
        results = tracked(video, microns_per_pixel=scale, expected_fps=fps)
        assert np.median(speeds(results)) == pytest.approx(
            usual * scale / 4 * fps / 20, rel=0.02
        )  # windows are whole frames
    tracked(video, microns_per_pixel=9)
    assert chunkworm.open_results(tmp_path / "a_skeletons.hdf5").microns_per_pixel == 9
    shutil.copy(tmp_path / "a_calibration.json", tmp_path / "kept.json")
    assert tracked(video, microns_per_pixel=5, strel_size=4).microns_per_pixel == 5
    shutil.copy(tmp_path / "kept.json", tmp_path / "a_calibration.json")
    assert chunkworm.open_results(tmp_path / "a_skeletons.hdf5").microns_per_pixel == 5


def test_a_parameter_files_rate_does_not_overrule_the_videos(tmp_path, caplog):
    tracked(write_video(tmp_path / "a.mp4", filmed()[0], fps=20))
    (tmp_path / "p.json").write_text('{"expected_fps": 30}')
    chunkworm.run(tmp_path / "a_skeletons.hdf5", tmp_path / "out", tmp_path / "p.json")
    assert chunkworm.open_results(tmp_path / "out").fps == pytest.approx(20) and "is_playback_rate" in caplog.text


def test_the_scale_comes_from_a_dishs_rim(tmp_path):
    plate = dataclasses.replace(PLATE, frame_shape=(300, 340), frame_count=6)
    dish = Wells(rows=1, columns=1, is_round=True, spacing=280, size=0.9, shift=(9, -4), wall_width=0.04)
    values = {"dish_diameter_mm": 6, "detector_widths": ()}
    video = write_video(tmp_path / "a.mp4", render_wells(plate, dish, simulate_wells(plate, dish)[0]))
    assert tracked(video, tmp_path / "first", **values).microns_per_pixel == pytest.approx(6000 / 252, rel=0.01)
    assert chunkworm.run(video, tmp_path / "first", Params(**values), estimate=True).status == "skipped"
    tracked(video, detector_widths=())
    assert tracked(tmp_path / "a_skeletons.hdf5", dish_diameter_mm=9).microns_per_pixel == pytest.approx(
        9000 / 252, rel=0.01
    )
    with pytest.raises(ChunkwormError, match="No dish's rim"):
        tracked(write_video(tmp_path / "b.mp4", filmed()[0]), dish_diameter_mm=6)
