"""`chunkworm run` on one recording: what it says, how it exits, and what it leaves behind."""

import json
import os
import re
import shutil
import subprocess
import sys

import pytest

from chunkworm.simulate import Plate, write_plate
from tests.support import assert_opens_with_pytables_and_pandas, read_arrays
from tests.workflow.recordings import SUFFIXES, Outcome, command, names_in, put_file, put_video

WITHOUT_ROOTS_POWERS = ["setpriv", "--bounding-set=-dac_override,-dac_read_search"]


def command_bound_by_permissions(*arguments):
    """Root may read and write anything, so it runs the command in a process that has given that up."""
    if os.name != "posix":
        pytest.skip("needs POSIX permissions")
    if os.geteuid() != 0:
        return command(*arguments)
    if not shutil.which("setpriv") or subprocess.run([*WITHOUT_ROOTS_POWERS, "true"], capture_output=True).returncode:
        pytest.skip("as root, needs setpriv")
    line = [*WITHOUT_ROOTS_POWERS, sys.executable, "-m", "chunkworm", *arguments]
    done = subprocess.run(line, capture_output=True, text=True)
    return Outcome(done.returncode, done.stdout, done.stderr)


def assert_refused(outcome, status, *words):
    assert (outcome.status, outcome.out) == (status, "")
    *notes, line = outcome.err.splitlines()
    assert line.startswith("Error: ") and not re.search("Error|Warning|Traceback", "".join(notes))
    for word in words:
        assert str(word) in line


def put_params(path, values):
    return put_file(path, json.dumps(values).encode())


@pytest.fixture
def video(tmp_path):
    return put_video(tmp_path / "plate.mp4")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    return folder / "out", command("run", put_video(folder / "plate.mp4"), "-o", folder / "out")


def test_the_summary_gives_frames_tracks_share_and_files(finished):
    out, outcome = finished
    assert outcome.status == 0
    lines = [" ".join(line.split()) for line in outcome.out.splitlines()]
    assert lines[0].startswith("plate.mp4: done in ")
    good = read_arrays(out / "plate_skeletons.hdf5")["trajectories_data"]["is_good_skel"].sum()
    assert {"Frames 60", "Tracks 2", f"Skeletonised {good / 120:.1%} ({good} of 120 worm-frames)"} <= set(lines)
    for suffix in SUFFIXES:
        assert (out / f"plate{suffix}").is_file() and str(out / f"plate{suffix}") in outcome.out


def test_without_a_terminal_progress_is_plain_lines_on_standard_error(finished):
    _, outcome = finished
    assert not re.search("[\x1b\r]", outcome.err)
    for stage in ("Masking", "Finding skeletons"):
        assert re.search(rf"^{stage}: 60/60 frames, [\d,.]+ frames/s, took ", outcome.err, re.MULTILINE)
    assert "frames/s" not in outcome.out


def test_a_missing_file(tmp_path, out):
    assert_refused(command("run", tmp_path / "absent.mp4", "-o", out), 1, "absent.mp4", "does not exist")
    assert not out.exists()


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("plate.mp4", b"", "empty"),
        ("plate.avi", b"Notes on the plate\n" * 50, "video"),
        ("plate.hdf5", b"Notes on the plate\n" * 50, "HDF5"),
    ],
    ids=["empty", "not a video", "not HDF5"],
)
def test_a_file_that_is_no_recording(tmp_path, out, name, content, cause):
    outcome = command("run", put_file(tmp_path / name, content), "-o", out)
    assert_refused(outcome, 1, name)
    assert cause in outcome.err.replace(str(tmp_path), "")
    assert list(tmp_path.iterdir()) == [tmp_path / name]


def test_an_unreadable_file(video, out):
    video.chmod(0)
    assert_refused(command_bound_by_permissions("run", video, "-o", out), 1, video, "ermission")
    assert not out.exists()


def test_an_unwritable_folder(video, out):
    out.mkdir(0o555)
    assert_refused(command_bound_by_permissions("run", video, "-o", out), 1, out, "ermission")
    assert list(out.iterdir()) == []


def test_a_file_in_place_of_the_folder(video, out):
    put_file(out, b"mine")
    assert_refused(command("run", video, "-o", out), 1, out)
    assert out.read_bytes() == b"mine"


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b'{"thresh_block_size": -3}', ("thresh_block_size", "-3")),
        (b'{"thresh_C": "high"}', ("thresh_C", "number")),
        (b'{"analysis_type": "ALL"}', ("analysis_type", "TIERPSY")),
        (b'{"thresh_C": 15,\n}', ("rig.json", "not valid JSON at line")),
        (b"[15]", ("rig.json", "JSON object")),
    ],
)
def test_a_bad_parameter_file(tmp_path, video, out, content, words):
    assert_refused(command("run", video, "-o", out, "-p", put_file(tmp_path / "rig.json", content)), 2, *words)
    assert not out.exists()


def test_a_missing_parameter_file(tmp_path, video, out):
    assert_refused(command("run", video, "-o", out, "-p", tmp_path / "rig.json"), 2, "rig.json")
    assert not out.exists()


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("tresh_C=10", ("tresh_C", "nearest known name is thresh_C")),
        ("dilation_size=wide", ("dilation_size", "wide")),
        ("thresh_C", ("KEY=VALUE",)),
    ],
)
def test_a_bad_setting(video, out, setting, words):
    assert_refused(command("run", video, "-o", out, "--set", setting), 2, *words)
    assert not out.exists()


def test_an_unknown_key_in_a_file_gets_a_warning_and_the_run_goes_on(tmp_path, video, out):
    outcome = command("run", video, "-o", out, "-p", put_params(tmp_path / "rig.json", {"tresh_C": 10}))
    (warning,) = [line for line in outcome.err.splitlines() if line.startswith("Warning")]
    assert "'tresh_C'" in warning and "nearest known name is thresh_C" in warning
    assert outcome.status == 0 and (out / "plate_featuresN.hdf5").exists()


def test_all_neural_network_keys_together_get_one_line(tmp_path, video, out, finished):
    keys = {"nn_filter_to_use": "custom", "path_to_custom_pytorch_model": "absent.pth", "use_nn_food_cnt": True}
    outcome = command("run", video, "-o", out, "-p", put_params(tmp_path / "rig.json", keys))
    assert outcome.status == 0 and "Warning" not in outcome.err
    assert outcome.err.count("neural network") == 1
    assert "neural network" not in finished[1].err


@pytest.mark.parametrize(
    ("worms", "frames", "verdict"), [(0, 30, "No worms were found"), (2, 1, "The video is too short")]
)
def test_no_worms_or_one_frame_gives_valid_files_and_says_so(tmp_path, out, worms, frames, verdict):
    plate = Plate(frame_shape=(160, 200), frame_count=frames, worm_count=worms, worm_length=60, debris_count=0)
    write_plate(tmp_path / "plate.mp4", plate)
    outcome = command("run", tmp_path / "plate.mp4", "-o", out, "--set", "detector_widths=[]")
    assert outcome.status == 0 and verdict in outcome.out
    assert names_in(out) == sorted(f"plate{end}" for end in (*SUFFIXES, "_chunkworm.log"))
    assert len(read_arrays(out / "plate.hdf5")["mask"]) == frames
    assert len(read_arrays(out / "plate_skeletons.hdf5")["trajectories_data"]) == 0
    for path in out.glob("*.hdf5"):
        assert_opens_with_pytables_and_pandas(path)
