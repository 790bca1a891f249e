"""A simulation: records a real run's tasks on a cluster, and replays them for ten hours of video on many cores.

python -m benchmarks.replay [--repeats 10] [--bandwidth 10]
"""

import contextlib
import dataclasses
import heapq
import json
import logging
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import psutil
from distributed import Client, LocalCluster

import chunkworm
from benchmarks.harness import option_parser, print_table
from benchmarks.videos import FPS, Recording, crowded_plate
from chunkworm.engine.cluster import open_runner
from chunkworm.engine.cluster.submission import Submission
from chunkworm.engine.progress import Reporter
from chunkworm.engine.runner import Runner, task_count
from chunkworm.engine.store import WorkStore
from chunkworm.features.tierpsy.catalogue import EVENTS, PATHS

TEN_HOURS = 10 * 3600 * FPS
CORES = (2, 32, 256)
_EMPTY_TASKS = 2000


class Item(NamedTuple):
    """A block or partition."""

    seconds: float
    bytes: int
    lengthens: bool
    """In a longer recording there are more of the others, but this one is longer."""


@dataclass
class Step:
    """The driver's own work, and then a stage's tasks. Each step depends on all tasks of the one before."""

    label: str
    serial_s: float
    serial_cpu_s: float
    per_task: int = 1
    items: list[Item] = field(default_factory=list)


class Run(NamedTuple):
    steps: list[Step]
    frames: int
    wall_s: float


@dataclass(frozen=True)
class _Timed:
    """Wraps a task on a worker of one thread."""

    task: Callable[..., Any]
    log: Path

    def __call__(self, *work: Any) -> Any:
        mapped, real_map, process = [], WorkStore.map, psutil.Process()

        def counted_map(store: WorkStore, key: object) -> Any:
            mapped.append(store.size_of(key))
            return real_map(store, key)

        before, started = process.io_counters(), time.perf_counter()
        with mock.patch.object(WorkStore, "map", counted_map):
            self.task(*work)
        seconds, after = time.perf_counter() - started, process.io_counters()
        moved = after.read_chars + after.write_chars - before.read_chars - before.write_chars + sum(mapped)
        lengthens = getattr(getattr(work[0], "work", None), "subjects", [""])[0] in (PATHS, EVENTS)
        with self.log.open("a") as file:
            print(json.dumps([seconds, moved, lengthens]), file=file)


def record(recording: Recording, client: Client, work: Path) -> Run:
    steps, ended = list[Step](), [time.perf_counter(), time.thread_time()]

    @contextlib.contextmanager
    def step(label: str, per_task: int) -> Iterator[Path]:
        """Building and sending the graph counts as serial work too. Hearing of each task's end is the task's cost."""
        log, waited = Path(folder, f"step-{len(steps)}"), time.perf_counter() - ended[0]
        log.touch()
        sent.clear()
        yield log
        items = [Item(*json.loads(line)) for line in log.read_text().splitlines()]
        steps.append(Step(label, waited, (sent[0] if sent else time.thread_time()) - ended[1], per_task, items))
        ended[:] = time.perf_counter(), time.thread_time()

    def submit(submission: Submission, indices: list[int]) -> None:
        real_submit(submission, indices)
        sent.append(time.thread_time())

    def for_each(runner: Runner, label: str, task: Any, *rest: Any, per_task: int = 1) -> None:
        rest, per_task = rest[:4], (*rest[4:], per_task)[0]
        with step(label, per_task) as log:
            real_for_each(runner, label, _Timed(task, log), *rest, per_task=per_task)

    def map_blocks(runner: Runner, label: str, task: Any, *rest: Any) -> None:
        with step(label, 1) as log:
            real_map_blocks(runner, label, _Timed(task, log), *rest)

    sent, real_submit = list[float](), Submission._submit
    real_for_each, real_map_blocks, started = Runner.for_each, Runner.map_blocks, time.perf_counter()
    with (
        tempfile.TemporaryDirectory(dir=work) as folder,
        mock.patch.multiple(Runner, for_each=for_each, map_blocks=map_blocks),
        mock.patch.object(Submission, "_submit", submit),
    ):
        result = chunkworm.run(recording.video, Path(folder, "results"), recording.params, scheduler=client)
        with step("The end", 1):
            return Run(steps, result.counts.frames or 0, time.perf_counter() - started)


def cost_per_task(client: Client) -> float:
    """CPU seconds of the driver and the scheduler, which are both in this process, for a task that does nothing."""
    with open_runner(None, client, Reporter()) as runner:
        started = time.process_time()
        runner.for_each("Nothing", abs, range(_EMPTY_TASKS), [1] * _EMPTY_TASKS, "tasks")
        return (time.process_time() - started) / _EMPTY_TASKS


def scaled(short: Run, long: Run, frames: int) -> list[Step]:
    """The long run's steps for that many frames. Serial work grows as it did from the short run to the long one."""
    factor, steps = frames / long.frames, []
    extra = sum(step.serial_cpu_s for step in long.steps) - sum(step.serial_cpu_s for step in short.steps)
    for step in long.steps:
        kept = [item for item in step.items if not item.lengthens]
        longer = [Item(each.seconds * factor, int(each.bytes * factor), True) for each in step.items if each.lengthens]
        more = [kept[index % len(kept)] for index in range(round(len(kept) * factor))]
        steps.append(dataclasses.replace(step, items=longer + more))
    growth = max(0, extra) * (frames - long.frames) / (long.frames - short.frames)
    return [*steps, Step("Serial work that grows", growth, growth)]


def replay(steps: list[Step], cores: int, task_cost: float, bandwidth: float) -> dict[str, float]:
    """Seconds by cause. The scheduler hands out one task at a time, each to the core that is free first."""
    spent = dict.fromkeys(("Serial", "Tasks", "Storage"), 0.0)
    for step in steps:
        free, handed = [0.0] * cores, 0.0
        count = task_count(len(step.items), step.per_task, cores)
        for seconds in np.array_split([item.seconds for item in step.items], count) if count else ():
            handed += task_cost
            heapq.heappush(free, max(heapq.heappop(free), handed) + seconds.sum())
        spent["Serial"] += step.serial_s
        spent["Tasks"] += max(free)
        spent["Storage"] += max(0, sum(item.bytes for item in step.items) / bandwidth - max(free))
    return spent


def main() -> None:
    parser = option_parser(__doc__)
    parser.add_argument("--repeats", type=int, default=10, help="of the 30-second plate")
    parser.add_argument("--bandwidth", type=float, default=10, help="of the shared storage, in GB/s")
    options = parser.parse_args()
    addresses = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, silence_logs=logging.CRITICAL, **addresses) as cluster,
        Client(cluster) as client,
    ):
        plates = (crowded_plate(options.shared, options.work, repeats) for repeats in (1, 1, options.repeats))
        cold, short, long = (record(plate, client, options.work) for plate in list(plates))
        task_cost, bandwidth, start_up = cost_per_task(client), options.bandwidth * 1e9, cold.wall_s - short.wall_s
    steps, predicted = scaled(short, long, TEN_HOURS), sum(replay(long.steps, 2, task_cost, bandwidth).values())
    print_table(
        ("Recorded", "Value"),
        (
            ("Blocks and partitions", sum(len(step.items) for step in long.steps)),
            ("Cost per task (ms)", f"{1000 * task_cost:.1f}"),
            ("Loading the kernels (s)", f"{start_up:.1f}"),
            ("Real run on two cores (s)", f"{long.wall_s:.1f}"),
            ("Its replay (s)", f"{predicted:.1f}"),
            ("Read and written in ten hours (GB)", round(sum(i.bytes for step in steps for i in step.items) / 1e9)),
        ),
    )
    replays = {cores: replay(steps, cores, task_cost, bandwidth) for cores in CORES}
    print_table(
        ("Cores", "Simulated minutes for ten hours", "Serial (s)", "Tasks (s)", "Waiting for storage (s)"),
        (
            (cores, f"{(start_up + sum(spent.values())) / 60:.1f}", *(f"{each:.0f}" for each in spent.values()))
            for cores, spent in replays.items()
        ),
    )
    slowest = sorted(steps, key=lambda step: -sum(replay([step], CORES[-1], task_cost, bandwidth).values()))[:6]
    rows = ((step.label, f"{sum(replay([step], CORES[-1], task_cost, bandwidth).values()):.0f}") for step in slowest)
    print_table((f"Longest steps on {CORES[-1]} cores", "Seconds"), rows)


if __name__ == "__main__":
    main()
