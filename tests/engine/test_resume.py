"""A run is killed, interrupted or left without room at seeded steps. The same command must then finish it."""

import errno
import itertools
import random
import signal
import subprocess
import sys

import pytest

from tests.engine.clusters.disturber import CLEARING, open_disturber
from tests.engine.clusters.recording import OUTPUTS, assert_finished, assert_whole_or_absent, run_arguments, undisturbed
from tests.engine.clusters.restrictions import need_private_mounts
from tests.engine.clusters.watching import redone

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's fork, mounts and size limits")

TRACKING = (
    "Masking",
    "Linking",
    "Finding skeletons",
    "Filtering",
    "Overlaps",
    "Head and tail",
    "Compressing",
)
FEATURES = ("Finding tracks", "Smoothing", "Time series", "Median lengths", "Statistics")
PLACES = (*TRACKING, *FEATURES, *OUTPUTS, CLEARING)


class Trials:
    def __init__(self, run, video, reference, root):
        self._run, self._video, self._reference = run, video, reference
        self._folders = (root / f"trial-{number}" for number in itertools.count())
        folder = next(self._folders)
        peaceful = self._command(folder)
        assert peaceful.status == 0, peaceful.messages
        self.step_counts = peaceful.step_counts
        assert_finished(folder, reference)

    def seeded_steps(self, place, count):
        steps = range(self.step_counts[place])
        return random.Random(place).sample(steps, min(count, len(steps)))

    def disturb_and_resume(self, *disturbances):
        """Start the command once for each (place, step, action), then once in peace. Returns the disturbed outcomes."""
        folder, outcomes = next(self._folders), []
        for disturbance in disturbances:
            outcomes.append(self._command(folder, *disturbance))
            assert "Traceback" not in outcomes[-1].messages
            assert_whole_or_absent(folder, self._reference)
        kept = [name for name in OUTPUTS if (folder / name).exists()]
        resumed = self._command(folder)
        assert resumed.status == 0, resumed.messages
        assert_finished(folder, self._reference)
        assert not redone([event for outcome in (*outcomes, resumed) for event in outcome.events])
        # The intensities' rows refer to the skeletons', so the two files are only ever written together.
        assert set(kept) & set(resumed.step_counts) <= (set() if OUTPUTS[3] in kept else {OUTPUTS[2]})
        return outcomes

    def _command(self, folder, *disturbance):
        return self._run([*run_arguments(self._video, folder), "--workers", "2"], *disturbance)


@pytest.fixture(scope="module")
def trials(tmp_path_factory):
    video, reference = undisturbed(tmp_path_factory)
    root = tmp_path_factory.mktemp("resume")
    with open_disturber(run_arguments(video, root / "warm-up")) as run:
        yield Trials(run, video, reference, root)


def test_every_place_where_a_run_writes_is_tried(trials):
    assert set(trials.step_counts) == set(PLACES)


@pytest.mark.parametrize("place", PLACES)
def test_a_killed_run_carries_on(trials, place):
    steps = {*trials.seeded_steps(place, 2), trials.step_counts[place] - 1}  # the last is the rename that ends it
    for step in sorted(steps):
        (killed,) = trials.disturb_and_resume((place, step, "kill"))
        assert killed.status == -signal.SIGKILL


def test_a_run_that_is_killed_again_and_again_gets_there(trials):
    places = ("Masking", "plate.hdf5", "Finding skeletons", "plate_skeletons.hdf5", "Smoothing", "plate_featuresN.hdf5")
    outcomes = trials.disturb_and_resume(*((place, *trials.seeded_steps(place, 1), "kill") for place in places))
    assert [outcome.status for outcome in outcomes] == [-signal.SIGKILL] * len(places)


@pytest.mark.parametrize("place", ["Masking", "plate_skeletons.hdf5"])
def test_an_interrupted_run_carries_on(trials, place):
    (interrupted,) = trials.disturb_and_resume((place, trials.step_counts[place] // 2, "interrupt"))
    assert interrupted.status in (128 + signal.SIGINT, -signal.SIGINT)
    assert "same command" in interrupted.messages


@pytest.mark.parametrize("place", ["Masking", "Finding skeletons", "Smoothing", *OUTPUTS])
def test_a_run_on_a_full_disk_carries_on_when_there_is_room(trials, place):
    need_private_mounts()
    (failed,) = trials.disturb_and_resume((place, trials.step_counts[place] // 3, "fill"))
    assert failed.status == 1
    assert "no room left" in failed.messages


@pytest.mark.parametrize("place", ["Finding skeletons", "plate_skeletons.hdf5"])
def test_a_run_at_its_file_size_limit_carries_on_without_it(trials, place):
    (failed,) = trials.disturb_and_resume((place, trials.step_counts[place] // 2, "limit"))
    assert failed.status == 1
    assert "no room left" in failed.messages


_WRITE_UNDER_RISING_LIMITS = """
import os, resource, sys
from pathlib import Path
import numpy as np
from chunkworm.formats.hdf5_writer import writing_hdf5
from chunkworm.tracking.files.subsample import write_subsample
from chunkworm.tracking.files.layout import image_dataset

path, frames = Path(sys.argv[1]), np.random.default_rng(0).integers(0, 255, (6, 60, 60), np.uint8)

def write():
    if path.suffix == ".avi":
        return write_subsample(path, frames, (300, 300), 25, {})
    with writing_hdf5(path) as writer:
        writer.write(image_dataset("mask", (60, 60)), frames)
        writer.write_text("notes/long", "x" * 9000)
        writer.write_text("notes/short", "x" * 100)

write()
whole = path.read_bytes()
path.unlink()
for limit in [*range(0, len(whole), 250), len(whole) - 1, len(whole)]:
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, resource.getrlimit(resource.RLIMIT_FSIZE)[1]))
    try:
        write()
        assert path.read_bytes() == whole, limit
    except OSError as error:
        print(error.errno, len(os.listdir(path.parent)), len(os.listdir("/proc/self/fd")))
"""


@pytest.mark.parametrize("name", ["file.hdf5", "file.avi"])
def test_a_writer_fails_cleanly_wherever_the_room_ends(tmp_path, name):
    """Left to itself, HDF5 raises other errors at some limits, and crashes the process at others."""
    command = [sys.executable, "-B", "-c", _WRITE_UNDER_RISING_LIMITS, tmp_path / name]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    ((number, files_left, _),) = {tuple(map(int, line.split())) for line in done.stdout.splitlines()}
    assert (number, files_left) == (errno.EFBIG, 0)
    assert (tmp_path / name).exists()
