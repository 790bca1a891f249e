"""The serial share of a run and the scheduler's cost per chunk, and from them the time for ten hours of video.

python -m benchmarks.scaling [--repeats 8] [--chunks 2000]
"""

import logging
import time

from distributed import Client, LocalCluster

from benchmarks.harness import option_parser, print_table
from benchmarks.probe import BETWEEN_STAGES, Profile, profile
from benchmarks.videos import FPS, crowded_plate
from chunkworm.engine.cluster import open_runner
from chunkworm.engine.progress import Reporter

TEN_HOURS = 10 * 3600 * FPS
CORES = (2, 32, 256)


def cost_per_chunk(client: Client | None, chunks: int) -> float:
    """CPU seconds that this process spends on a task that does nothing. It holds the scheduler, in either case."""
    with open_runner(None, client, Reporter()) as runner:
        for count in (10, chunks):  # the first round pays for imports and connections
            started = time.process_time()
            runner.map("Nothing", abs, range(count), [1] * count, "chunks")
        return (time.process_time() - started) / chunks


def cost_per_chunk_on_loopback(chunks: int) -> float:
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster) as client,
    ):
        return cost_per_chunk(client, chunks)


def projected_seconds(run: Profile, chunk_cost: float, frames: int, cores: int) -> float:
    """Amdahl's law. All but start-up grows with the frames, and only the work inside tasks is shared among cores."""
    stages = run.stages.values()
    in_tasks = sum(stage.cpu_s - stage.serial_cpu_s for stage in stages)
    serial = sum(stage.tasks * chunk_cost if stage.tasks else stage.cpu_s for stage in stages)
    return run.start_up_cpu_s + frames / run.frames * (serial + in_tasks / cores)


def main() -> None:
    parser = option_parser(__doc__)
    parser.add_argument("--repeats", type=int, default=8, help="of the 30-second plate")
    parser.add_argument("--chunks", type=int, default=2000, help="empty tasks by which a scheduler is timed")
    options = parser.parse_args()
    run = profile(crowded_plate(options.shared, options.work, options.repeats), options.work)
    on_threads, on_cluster = cost_per_chunk(None, options.chunks), cost_per_chunk_on_loopback(options.chunks)

    serial = {BETWEEN_STAGES: run.stages[BETWEEN_STAGES].cpu_s}
    serial["Writing"] = sum(stage.cpu_s for stage in run.stages.values() if not stage.tasks) - serial[BETWEEN_STAGES]
    serial["Scheduling"] = sum(stage.serial_cpu_s for stage in run.stages.values() if stage.tasks)
    serial["All"] = sum(serial.values())
    rows = ((name, f"{cpu:.2f}", f"{cpu / run.cpu_s:.2%}") for name, cpu in serial.items())
    print_table(("Serial work", "CPU (s)", "Share of the run"), rows)
    print_table(
        ("Other inputs of the projection", "Value"),
        (
            ("Start-up (CPU s)", f"{run.start_up_cpu_s:.1f}"),
            ("Chunks in the run", sum(stage.tasks for stage in run.stages.values())),
            ("Cost per chunk, threads (ms)", f"{1000 * on_threads:.2f}"),
            ("Cost per chunk, `distributed` (ms)", f"{1000 * on_cluster:.2f}"),
        ),
    )
    minutes = ((cores, f"{projected_seconds(run, on_cluster, TEN_HOURS, cores) / 60:.1f}") for cores in CORES)
    print_table(("Cores", "Projected minutes for ten hours of video"), minutes)


if __name__ == "__main__":
    main()
