"""Runs that are started from the page, and quick programs that stand in for the command."""

import ctypes
import functools
import json
import shlex
import sys
import tempfile
from pathlib import Path

from chunkworm.viewer import run_process
from chunkworm.workflow.batch.logs import Log, LogEvent
from tests.viewer.client import eventually
from tests.workflow.recordings import command, put_file, put_video

ECHO = "import json, sys; print(json.dumps(sys.argv[1:]))"
ENDLESS = (
    "import os, time; print(os.getpid()); print('Masking: 1,500/6,000 frames, 9 s left', flush=True); time.sleep(600)"
)


def stand_in(monkeypatch, program):
    monkeypatch.setattr(run_process, "_PROGRAM", program)


def analysed(video, *options):
    assert command("run", put_video(video), "--workers", 1, "--set", "microns_per_pixel=10", *options).status == 0
    return video


@functools.cache
def _analysed_files():
    with tempfile.TemporaryDirectory() as folder:
        analysed(Path(folder, "a.mp4"), "-o", folder)
        return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def put_analysed(folder):
    """a.mp4 with its results and log beside it."""
    for name, content in _analysed_files().items():
        put_file(folder / name, content)
    return folder


def put_log(path, video, reason):
    log = Log(path)
    log.begin()
    log.record(LogEvent.STARTED, f"chunkworm 1.0 on {video}")
    log.record(LogEvent.FAILED, reason)


def ended(client):
    return eventually(lambda: (run := client.get("news")["run"])["state"] not in ("running", "stopping") and run)


def started(client):
    """The process number of an `ENDLESS` run."""
    return int(eventually(lambda: (run := client.get("news")["run"]) and run["progress"] and run["lines"])[0])


def echoed(client, **request):
    """The arguments that an `ECHO` run gets, without those for its parameter file and progress."""
    answer = client.post("run", **{"values": {}} | request)
    assert "run" in answer, answer
    words = json.loads(ended(client)["lines"][0])
    return [*words[: words.index("-p")], *words[words.index("-p") + 2 : -2]]


def words_of(line):
    """A printed command, as this system splits it."""
    if sys.platform != "win32":
        return shlex.split(line)
    split, count = ctypes.windll.shell32.CommandLineToArgvW, ctypes.c_int()
    split.restype = ctypes.POINTER(ctypes.c_wchar_p)
    words = split(line, ctypes.byref(count))
    return words[: count.value]
