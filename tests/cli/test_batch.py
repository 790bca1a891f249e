import os
import signal
import subprocess
import sys
import time

import pytest

from chunkworm.core.errors import ChunkwormError
from chunkworm.engine.execution import Execution
from chunkworm.tracking.stages import masking
from tests.support import assert_same_arrays
from tests.workflow.recordings import SUFFIXES, command, names_in, put_file, put_video

SLOW_COMMAND = """
import os, signal, sys, threading, time
from chunkworm.cli import main
from chunkworm.engine.store import WorkStore
from chunkworm.engine.worker import stop_if_cancelled

def slowly(store, key, arrays, write=WorkStore.write):
    while str(key).startswith("part-"):  # so that no block ends, and nothing is said, before the signal
        stop_if_cancelled()
        time.sleep(0.02)
    write(store, key, arrays)

WorkStore.write = slowly
signal.signal(signal.SIGINT, signal.default_int_handler)

def raise_on_request(request=os.path.join(sys.argv[2], "signal")):
    while not os.path.isdir(request) or not os.listdir(request):
        time.sleep(0.02)
    signal.raise_signal(int(*os.listdir(request)))

if sys.platform == "win32":  # where one process cannot signal another
    threading.Thread(target=raise_on_request, daemon=True).start()
main()
"""


def test_a_tree_is_mirrored_and_summed_up(tmp_path):
    for name in ("day1/a.mp4", "day2/a.mp4", "day2/test.mp4"):
        put_video(tmp_path / "RawVideos" / name)
    put_file(tmp_path / "RawVideos/day2/bad.avi")
    arguments = ("run", tmp_path / "RawVideos", "--exclude", "test*", "--workers", 2)

    first = command(*arguments)
    assert first.status == 1
    assert names_in(tmp_path / "MaskedVideos") == [f"day{day}/a{end}" for day in "12" for end in SUFFIXES[:2]]
    results = [f"day{day}/a{end}" for day in "12" for end in (*SUFFIXES[2:], "_chunkworm.log")]
    assert names_in(tmp_path / "Results") == sorted([*results, "day2/bad_chunkworm.log"])
    rows = {line.split()[0].replace(os.sep, "/"): line.split()[1:] for line in first.out.splitlines() if line}
    assert rows["day1/a.mp4"][:3] == ["60", "2", "100.0%"]
    assert rows["day2/test.mp4"] == ["excluded", "by", "test*"]
    assert "2 done, 1 skipped, 1 failed." in first.out
    assert len([line for line in first.err.splitlines() if "bad.avi" in line]) == 1

    (tmp_path / "RawVideos/day2/bad.avi").unlink()
    again = command(*arguments)
    assert (again.status, again.out.count("finished already")) == (0, 2)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.mp4", None),
        ("a.mp4", b""),
        ("a.mp4", b"text"),
        ("a.hdf5", b"text"),
        ("a_skeletons.hdf5", b"text"),
        ("a.txt", b"text\nmore"),
        ("a.png", b"text"),
    ],
)
def test_a_lone_bad_input_gets_one_line_and_leaves_nothing(tmp_path, name, content):
    if content is not None:
        put_file(tmp_path / name, content)
    before = list(tmp_path.iterdir())
    outcome = command("run", tmp_path / name, "-o", tmp_path / "out/deep")
    assert (outcome.status, outcome.out) == (1, "")
    assert outcome.err.startswith("Error: ") and outcome.err.count("\n") == 1 and name in outcome.err
    assert list(tmp_path.iterdir()) == before


def test_a_lone_input_that_fails_midway_leaves_nothing(tmp_path, monkeypatch):
    def fail(*_):
        raise ChunkwormError("Frame 40 is damaged.")

    monkeypatch.setattr(masking, "find_blobs", fail)
    video = put_video(tmp_path / "a.mp4")
    assert command("run", video).status == 1
    assert list(tmp_path.iterdir()) == [video]


def test_a_fault_of_ours_shows_a_traceback_only_on_request(tmp_path, monkeypatch):
    monkeypatch.setattr(Execution, "write", lambda *_, **__: [][0])
    params = put_file(tmp_path / "p.json", b'{"microns_per_pixel": 10}')  # nothing else to say
    arguments = ("run", put_video(tmp_path / "a.mp4"), "-o", tmp_path, "-p", params)
    outcome = command(*arguments)
    assert (outcome.status, outcome.err.count("\n")) == (1, 1)
    assert "Traceback" in (tmp_path / "a_chunkworm.log").read_text()
    assert "Traceback" in command(*arguments, "--is_debug").err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ((), "would both use"),
        (("--set", "eigenworms_file=nowhere.csv"), "nowhere.csv"),
        (("--include", "day1/*", "--workers", "0"), "at least 1"),
        (("--slurm-jobs", "3"), "without --slurm"),
    ],
)
def test_wrong_usage_is_refused_before_any_work(tmp_path, flags, message):
    put_video(tmp_path / "day1/a.mp4"), put_video(tmp_path / "day2/A.mp4")
    outcome = command("run", tmp_path, "-o", tmp_path / "out", *flags)
    assert outcome.status == 2 and message in outcome.err and outcome.err.count("\n") == 1
    assert not (tmp_path / "out").exists()


@pytest.mark.skipif(sys.platform == "win32", reason="Windows allows no colon or control character in a name")
def test_odd_names_stay_text(tmp_path):
    names = ["é [red]x :smile:", "two\nlines\x1b[2J", "-dash"]
    for name in names:
        put_video(tmp_path / f"{name}.mp4")
    put_file(tmp_path / "bad\r\x1b]0;.avi")
    outcome = command("run", tmp_path, "--end", "COMPRESS")
    assert all((tmp_path / f"MaskedVideos/{name}.hdf5").is_file() for name in names)
    logs = "".join(path.read_text() for path in tmp_path.glob("Results/*.log"))
    for text in (outcome.out, outcome.err, logs, command("status", tmp_path).out):
        assert "é [red]x :smile:.mp4" in text and "two\\nlines\\x1b[2J.mp4" in text
        assert "\x1b" not in text and "\r" not in text


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_the_batch_and_the_same_command_carries_on(tmp_path, stop):
    for name in "abcd":
        put_video(tmp_path / f"{name}.mp4")
    arguments = ["run", tmp_path, "--workers", "2", "--chunk-frames", "25", "--end", "SKE_CREATE"]
    arguments += ["-p", put_file(tmp_path / "p.json", b'{"microns_per_pixel": 10}')]  # nothing else to say
    with subprocess.Popen([sys.executable, "-c", SLOW_COMMAND, *arguments], stderr=subprocess.PIPE, text=True) as run:
        while run.poll() is None and not any(tmp_path.glob("Results/*.log")):
            time.sleep(0.02)
        if sys.platform == "win32":
            put_file(tmp_path / f"signal/{stop}")
        else:
            run.send_signal(stop)
        lines = run.communicate(timeout=20)[1].splitlines()
    assert (run.returncode, lines) == (130, ["Interrupted. Run the same command again to carry on."])
    states = command("status", tmp_path).out
    assert "interrupted" in states and "not started" in states and "running" not in states

    assert command(*arguments).status == 0
    assert not list(tmp_path.glob("Results/*_work")) + list(tmp_path.glob("*/.*"))
    assert_same_arrays(tmp_path / "Results/a_skeletons.hdf5", tmp_path / "Results/d_skeletons.hdf5")
