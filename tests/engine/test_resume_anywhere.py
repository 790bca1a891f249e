"""Resuming where `test_resume` cannot run. Each try is a new process, which is slow, so there are few."""

import subprocess
import sys

import pytest

from tests.engine.clusters.loopback import ROOT
from tests.engine.clusters.recording import assert_finished, assert_whole_or_absent, run_arguments, undisturbed
from tests.engine.clusters.watching import KILLED, redone

DIE_AT_A_RENAME = """
import os, sys, threading
from pathlib import Path
from chunkworm.cli import main
from tests.engine.clusters.watching import KILL, watch_records

target, lock = sys.argv.pop(1), threading.Lock()

def log(kind, record):
    with lock:
        print("record", kind, record, flush=True)

def die(event, arguments):
    if event == "os.rename" and Path(arguments[1]).match(target):
        with lock:
            os.kill(os.getpid(), KILL)

watch_records(log)
sys.addaudithook(die)
main()
"""
TARGETS = ("masking-*/block-75", "plate.hdf5", "plate_skeletons.hdf5", "smoothing-*/*", "plate_featuresN.hdf5")


@pytest.mark.skipif(sys.platform == "linux", reason="test_resume kills runs at many more places")
def test_a_run_that_is_killed_again_and_again_gets_there(tmp_path_factory, tmp_path):
    video, reference = undisturbed(tmp_path_factory)
    events = []
    for target in (*TARGETS, "nowhere"):
        command = [sys.executable, "-c", DIE_AT_A_RENAME, target, *run_arguments(video, tmp_path)]
        done = subprocess.run(command, cwd=ROOT, capture_output=True, encoding="utf-8")
        assert done.returncode == (KILLED if target in TARGETS else 0), (target, done.stderr)
        assert_whole_or_absent(tmp_path, reference)
        events += [line.split(" ", 2)[1:] for line in done.stdout.splitlines() if line.startswith("record ")]
    assert_finished(tmp_path, reference)
    assert events and not redone(events)
