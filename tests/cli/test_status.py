import re
import shutil

import pytest

import chunkworm
from chunkworm.engine.lock import holding
from chunkworm.video import reader
from tests.workflow.recordings import SUFFIXES, command, put_file, put_tierpsy_files, put_video, snapshot


def states(*arguments):
    """The state and the detail of each recording."""
    outcome = command("status", *arguments)
    assert (outcome.status, outcome.err) == (0, "")
    rows = [re.split(" {2,}", line) for line in outcome.out.split("\n\n")[0].splitlines()[1:]]
    return {name: ": ".join(rest) for name, *rest in rows}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    command("run", put_video(folder / "RawVideos/a.mp4"))
    return folder


def test_every_state(finished, tmp_path, monkeypatch):
    shutil.copytree(finished, tmp_path, dirs_exist_ok=True)
    videos, results = tmp_path / "RawVideos", tmp_path / "Results"
    command("run", put_file(videos / "bad.mp4"), put_video(videos / "short.mp4"), "--end", "COMPRESS")
    for name in ("killed", "live", "new", "old", "old_masked"):
        put_video(videos / f"{name}.mp4")
    put_file(results / "killed_chunkworm_work/zarr.json")
    put_tierpsy_files(results, "old", SUFFIXES[2:])
    put_tierpsy_files(tmp_path / "MaskedVideos", "old_masked", SUFFIXES[:2])
    monkeypatch.setattr(reader, "_open_file", None)
    before = snapshot(tmp_path)
    with holding(results / ".live.lock"):
        found = states(videos)
    assert found.pop("live.mp4").startswith("running: process ")
    assert re.match("failed: .*not a video", found.pop("bad.mp4"))
    assert found == {
        "a.mp4": "done",
        "killed.mp4": "interrupted: the same command carries on",
        "new.mp4": "not started",
        "old.mp4": "done: by Tierpsy",
        "old_masked.mp4": "partly done: up to VID_SUBSAMPLE, by Tierpsy",
        "short.mp4": "done: up to VID_SUBSAMPLE",
    }
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize(
    ("folder", "name"), [(".", "a.mp4"), ("RawVideos", "a.mp4"), ("MaskedVideos", "a.hdf5"), ("Results", "a")]
)
def test_parameters_show_what_is_out_of_date_from_any_folder(finished, tmp_path, folder, name):
    params = put_file(tmp_path / "params.json", b"{}")
    assert states(finished / folder) == states(finished / folder, "--set", "n_cores_used=2") == {name: "done"}
    assert states(finished / folder, "-p", params) == {name: "out of date: masked video, skeletons, features"}
    assert states(finished / folder, "--set", "feat_skel_smooth_window=7") == {name: "out of date: features"}
    assert states(finished / folder, "--set", "thresh_C=3") == {name: "out of date: masked video, skeletons, features"}


def test_results_in_a_folder_of_their_own(tmp_path):
    video = put_video(tmp_path / "videos/a.mp4")
    command("run", video, "-o", tmp_path / "out", "--set", "analysis_type=BASE")
    assert states(tmp_path / "videos", "-o", tmp_path / "out") == {"a.mp4": "done: up to INT_SKE_ORIENT"}
    assert states(tmp_path / "out") == {"a.hdf5": "done: up to INT_SKE_ORIENT"}
    assert states(tmp_path / "out", "--set", "analysis_type=TIERPSY") == {"a.hdf5": "partly done: lacks features"}


def test_a_failure_is_forgotten_once_the_recording_is_finished(tmp_path):
    command("run", put_file(tmp_path / "a.mp4"), put_file(tmp_path / "b.mp4"))
    chunkworm.run(put_video(tmp_path / "a.mp4"))
    assert [state.split(":")[0] for state in states(tmp_path).values()] == ["done", "failed"]


def test_tierpsys_own_files(shared):
    found = states(shared / "reference")
    assert found["crawl_plate/crawl_plate"] == found["turns/turns"] == "done: by Tierpsy"
    assert found["stage_worm/stage_worm.hdf5"] == "partly done: up to INT_SKE_ORIENT, by Tierpsy"


def test_an_empty_and_a_missing_folder(tmp_path):
    assert "no recordings" in command("status", tmp_path).out
    assert command("status", tmp_path / "absent").status == 2
