"""One run in a process of its own, with the CPU time, peak memory and tasks of each stage.

A tiny recording is analysed first. That and the imports are the start-up, which is kept out of the stages' figures.
"""

import contextlib
import dataclasses
import json
import sys
import tempfile
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest import mock

import psutil

from benchmarks.harness import run_python
from benchmarks.videos import Recording, warm_up_plate
from chunkworm.core.kernels import announcing_compilation
from chunkworm.engine.progress import Reporter
from chunkworm.engine.runner import Runner
from chunkworm.video.ffmpeg import decode
from chunkworm.workflow import api

BETWEEN_STAGES = "Between stages"
_SAMPLE_SECONDS = 0.02


@dataclass
class Stage:
    cpu_s: float = 0
    peak_mb: float = 0
    tasks: int = 0


@dataclass
class Profile:
    stages: dict[str, Stage]
    start_up_cpu_s: float
    frames: int
    tracks: int
    decoded_frames: int
    has_compiled: bool

    @property
    def cpu_s(self) -> float:
        return sum(stage.cpu_s for stage in self.stages.values())

    @property
    def peak_mb(self) -> float:
        return max(stage.peak_mb for stage in self.stages.values())


def profile(recording: Recording, work: Path, workers: int | None = None) -> Profile:
    """Analyse a recording in a new process. Compiling costs time and memory, so a run that did so is repeated."""
    small, params = warm_up_plate(work).video, recording.params or ""
    for video in (small, recording.video, recording.video):
        found = json.loads(run_python("-m", __spec__.name, small, video, params, work, workers or 0))
        if video == recording.video and not found["has_compiled"]:
            return Profile(**found | {"stages": {name: Stage(**each) for name, each in found["stages"].items()}})
    sys.exit("The kernels are compiled in every run. Set CHUNKWORM_CACHE_DIR to a writable folder.")


def _resident_mb() -> float:
    return psutil.Process().memory_info().rss / 1e6


class _Ledger(Reporter):
    """Charges time and memory to the stage that is running."""

    def __init__(self) -> None:
        self.stages: dict[str, Stage] = defaultdict(Stage)
        self.current, self.new_tasks = self.stages[BETWEEN_STAGES], 0
        self._sampler_cpu_s = 0.0
        self._last_clock = self._clock()

    @contextlib.contextmanager
    def progress(self, label: str, total: int, unit: str) -> Iterator[Callable[[int], None]]:
        if threading.current_thread() is not threading.main_thread():
            yield lambda done: None  # a file that is written beside a stage is charged to that
            return
        self._change_to(label)
        self.current.tasks, self.new_tasks = self.current.tasks + self.new_tasks, 0
        yield lambda done: None
        self._change_to(BETWEEN_STAGES)

    @contextlib.contextmanager
    def sampling(self) -> Iterator[None]:
        is_over = threading.Event()

        def sample() -> None:
            while not is_over.wait(_SAMPLE_SECONDS):
                self._note_memory()
                self._sampler_cpu_s = time.thread_time()

        threading.Thread(target=sample, daemon=True).start()
        yield
        is_over.set()
        self._change_to(BETWEEN_STAGES)

    def _change_to(self, label: str) -> None:
        self._note_memory()
        clock = self._clock()
        self.current.cpu_s += clock - self._last_clock
        self.current, self._last_clock = self.stages[label], clock

    def _note_memory(self) -> None:
        stage = self.current
        stage.peak_mb = max(stage.peak_mb, _resident_mb())

    def _clock(self) -> float:
        return time.process_time() - self._sampler_cpu_s


@contextlib.contextmanager
def _reporting_to(ledger: _Ledger) -> Iterator[None]:
    """Make `chunkworm.run` report to the ledger, and tell it how many tasks each stage has."""
    real_map = Runner._compute

    def counted(runner: Runner, job: Any, sizes: Any, *rest: Any) -> list[Any]:
        if threading.current_thread() is threading.main_thread():
            ledger.new_tasks = len(sizes)
        return real_map(runner, job, sizes, *rest)

    with mock.patch.object(api, "Reporter", lambda: ledger), mock.patch.object(Runner, "_compute", counted):
        yield


@contextlib.contextmanager
def _counting_decoded_frames() -> Iterator[list[int]]:
    """Gives a list that grows by the number of frames in each answer of FFmpeg's decoder."""
    counts, real_decode = [], decode._decode

    def counted(*arguments: Any) -> list[decode.Decoded]:
        frames = real_decode(*arguments)
        counts.append(len(frames))
        return frames

    with mock.patch.object(decode, "_decode", counted):
        yield counts


def _analyse(video: str, params: str, work: str, workers: int) -> tuple[dict[str, Stage], int, int]:
    ledger = _Ledger()
    with tempfile.TemporaryDirectory(dir=work) as folder, ledger.sampling(), _reporting_to(ledger):
        result = api.run(video, folder, params or None, workers=workers or None)
    return dict(ledger.stages), result.counts.frames or 0, result.counts.tracks or 0


def _main(small: str, video: str, params: str, work: str, workers: str) -> None:
    announcements: list[str] = []
    with announcing_compilation(announcements.append):
        _analyse(small, params, work, int(workers))
        start_up_cpu_s = time.process_time()
        with _counting_decoded_frames() as counts:
            stages, *sizes = _analyse(video, params, work, int(workers))
    print(json.dumps(dataclasses.asdict(Profile(stages, start_up_cpu_s, *sizes, sum(counts), bool(announcements)))))


if __name__ == "__main__":
    _main(*sys.argv[1:])
