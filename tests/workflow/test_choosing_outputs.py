"""`--outputs`, the room that a run needs, and the bulk that it frees on the way."""

import logging
import re
import shutil

import numpy as np
import pytest

import chunkworm
from chunkworm.core.errors import RefusedError, UsageError
from chunkworm.results.locate import find_videos
from chunkworm.simulate import Plate, write_plate
from chunkworm.viewer.catalogue import find_recordings
from chunkworm.viewer.recording import OpenRecording
from tests.engine.clusters.recording import OUTPUTS, assert_finished, assert_whole_or_absent, undisturbed
from tests.workflow.recordings import watch_stages

MASKED, SUBSAMPLE, INTENSITIES, SKELETONS, FEATURES = OUTPUTS
REPORT = "plate_report.html"


@pytest.fixture
def plate(tmp_path_factory):
    return undisturbed(tmp_path_factory)


def run(video, folder, outputs=None, **params):
    return chunkworm.run(video, folder, chunkworm.Params(**params), outputs=outputs)


@pytest.mark.parametrize(
    ("outputs", "expected"),
    [
        ("features", {SKELETONS, REPORT, FEATURES}),
        ("Skeletons, subsample", {SKELETONS, REPORT, SUBSAMPLE}),
        (["intensities"], {SKELETONS, REPORT, INTENSITIES}),
        (["masked"], {MASKED}),
    ],
)
def test_the_named_files_are_those_of_a_full_run_and_the_rest_can_be_added(plate, tmp_path, outputs, expected):
    video, reference = plate
    assert {path.name for path in run(video, tmp_path, outputs).written} == {path.name for path in tmp_path.iterdir()}
    assert {path.name for path in tmp_path.iterdir()} == expected
    assert_whole_or_absent(tmp_path, reference)
    assert run(video, tmp_path, outputs).status == "skipped"
    assert expected.isdisjoint(path.name for path in run(video, tmp_path).written)
    assert_finished(tmp_path, reference)


def test_the_report_the_viewer_and_exports_turn_to_the_raw_video(plate, tmp_path):
    run(plate[0], tmp_path, "skeletons", start_time=2)
    assert "data:image/jpeg" in (tmp_path / REPORT).read_text()
    assert find_videos(tmp_path / SKELETONS) == [plate[0]]
    viewed = OpenRecording(*find_recordings(tmp_path))
    assert (viewed.describe()["pictures"], viewed.describe()["frameCount"]) == (["video"], 100)
    np.testing.assert_array_equal(viewed.picture("video", 3), chunkworm.open_video(plate[0])[53].compute())


def test_another_recording_of_the_same_name_does_not_replace_the_results(plate, tmp_path):
    run(plate[0], tmp_path / "out", "skeletons")
    write_plate(tmp_path / "plate.mp4", Plate(frame_shape=(160, 200), frame_count=10, worm_count=1, worm_length=60))
    with pytest.raises(RefusedError, match="another recording of the same name"):
        run(tmp_path / "plate.mp4", tmp_path / "out", "skeletons")


def test_files_of_an_earlier_run_are_kept_and_named(plate, tmp_path, caplog):
    shutil.copytree(plate[1], tmp_path / "out")
    run(plate[0], tmp_path / "out", "skeletons", traj_min_area=30)
    assert re.findall(r"(\S+) is from an earlier run", caplog.text) == [INTENSITIES, FEATURES]
    assert (tmp_path / "out" / FEATURES).exists()


@pytest.mark.parametrize("outputs", ["", "skeletons,movie"])
def test_wrong_names_are_refused(plate, tmp_path, outputs):
    with pytest.raises(UsageError, match="Choose from masked, subsample"):
        run(plate[0], tmp_path, outputs)


@pytest.mark.parametrize("free", [10**6, 10**9])
def test_the_room_is_stated_and_a_lack_is_warned_of(plate, tmp_path, monkeypatch, caplog, free):
    usage = shutil.disk_usage(tmp_path)._replace(free=free)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with caplog.at_level(logging.INFO, "chunkworm"):
        written = sum(path.stat().st_size for path in run(plate[0], tmp_path).written if path.suffix == ".hdf5")
    (stated,) = re.findall(r"Room: about ([\d.]+) MB of results", caplog.text)
    assert 0.5 < float(stated) * 1e6 / written < 2
    assert ("has 1 MB free, and this run needs about" in caplog.text) == (free == 10**6)


def test_patches_are_freed_when_the_overlaps_are_fitted_and_made_again_if_needed(plate, tmp_path, monkeypatch):
    held, labels = {}, []

    def note(label):
        held[label] = {path.parent.name for path in tmp_path.glob("*_work/masking-*/*/part-*")}
        if label == "Compressing":
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        watch_stages(patch, note)
        run(plate[0], tmp_path, "skeletons", filt_critical_alpha=0.5)
    assert (held["Overlaps"], held["Head and tail"]) == ({"patches"}, set())
    watch_stages(monkeypatch, labels.append)
    run(plate[0], tmp_path, "features")
    assert labels.count("Masking") == 2  # the first finds all its blocks' records, and no patches are missed yet
    assert_whole_or_absent(tmp_path, plate[1])


@pytest.mark.parametrize("end", ["COMPRESS", "TRAJ_JOIN", "SKE_CREATE", "SKE_FILT", "SKE_ORIENT"])
def test_a_run_that_ends_early_frees_nothing_that_it_still_needs(plate, tmp_path, monkeypatch, end):
    watch_stages(monkeypatch, (labels := []).append)
    chunkworm.run(plate[0], tmp_path, chunkworm.Params(), end=end)
    assert labels.count("Masking") == 1
