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
    driver_cpu_s: float = 0
    """Of the thread that runs the recording."""
    peak_mb: float = 0
    tasks: int = 0

    @property
    def serial_cpu_s(self) -> float:
        """Where no task runs, other threads, such as zarr's, work only for the driver."""
        return self.driver_cpu_s if self.tasks else self.cpu_s


@dataclass
class Profile:
    stages: dict[str, Stage]
    start_up_cpu_s: float
    frames: int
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
        self._beside: dict[str, Stage] = defaultdict(Stage)
        self._sampler_cpu_s = 0.0
        self._last_clocks = self._clocks()

    @contextlib.contextmanager
    def progress(self, label: str, total: int, unit: str) -> Iterator[Callable[[int], None]]:
        if threading.current_thread() is not threading.main_thread():
            yield self._charge_beside(self._beside[label])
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
        self.stages |= self._beside

    def _charge_beside(self, stage: Stage) -> Callable[[int], None]:
        """A writer on its own thread is charged as it goes, and the stage that it runs beside is spared that."""
        started, stage.peak_mb = time.thread_time(), _resident_mb()

        def charge(_: int) -> None:
            stage.cpu_s = time.thread_time() - started

        return charge

    def _change_to(self, label: str) -> None:
        self._note_memory()
        clocks = self._clocks()
        cpu, driver_cpu = (now - before for now, before in zip(clocks, self._last_clocks, strict=True))
        self.current.cpu_s += cpu
        self.current.driver_cpu_s += driver_cpu
        self.current, self._last_clocks = self.stages[label], clocks

    def _note_memory(self) -> None:
        stage = self.current
        stage.peak_mb = max(stage.peak_mb, _resident_mb())

    def _clocks(self) -> tuple[float, float]:
        elsewhere = self._sampler_cpu_s + sum(stage.cpu_s for stage in list(self._beside.values()))
        return time.process_time() - elsewhere, time.thread_time()


@contextlib.contextmanager
def _reporting_to(ledger: _Ledger) -> Iterator[None]:
    """Make `chunkworm.run` report to the ledger, and tell it how many tasks each stage has."""
    real_map = Runner._compute

    def counted(runner: Runner, label: str, make_graph: Any, task: Any, sizes: Any, *rest: Any) -> list[Any]:
        ledger.new_tasks = len(sizes)
        return real_map(runner, label, make_graph, task, sizes, *rest)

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


def _analyse(video: str, params: str, work: str, workers: int) -> tuple[dict[str, Stage], int]:
    ledger = _Ledger()
    with tempfile.TemporaryDirectory(dir=work) as folder, ledger.sampling(), _reporting_to(ledger):
        result = api.run(video, folder, params or None, workers=workers or None)
    return dict(ledger.stages), result.counts.frames or 0


def _main(small: str, video: str, params: str, work: str, workers: str) -> None:
    announcements: list[str] = []
    with announcing_compilation(announcements.append):
        _analyse(small, params, work, int(workers))
        start_up_cpu_s = time.process_time()
        with _counting_decoded_frames() as counts:
            stages, frames = _analyse(video, params, work, int(workers))
    print(json.dumps(dataclasses.asdict(Profile(stages, start_up_cpu_s, frames, sum(counts), bool(announcements)))))


if __name__ == "__main__":
    _main(*sys.argv[1:])
