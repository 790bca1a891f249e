"""Runners whose tasks go to a `distributed` cluster."""

import contextlib
import math
import threading
from collections.abc import Iterator
from typing import Any

from chunkworm.engine.cluster.connection import Connection, connected
from chunkworm.engine.cluster.options import SlurmOptions
from chunkworm.engine.cluster.slurm import slurm_client
from chunkworm.engine.cluster.workers import WorkerPool
from chunkworm.engine.progress import Reporter
from chunkworm.engine.runner import Runner


@contextlib.contextmanager
def scheduler_runner(scheduler: Any, reporter: Reporter) -> Iterator[Runner]:
    """A runner on a cluster that someone else started."""
    with connected(scheduler) as client:
        connection = Connection(client, threading.Event())
        worker_pool = WorkerPool(connection, reporter)
        worker_pool.check_software()
        cores, memory = _capacity(connection)
        with contextlib.suppress(KeyError):  # it has no dashboard
            reporter.note(f"Dashboard: {client.dashboard_link}")
        yield Runner(
            cores, reporter, client=client, memory=memory, interrupted=connection.interrupted, worker_pool=worker_pool
        )


@contextlib.contextmanager
def slurm_runner(options: SlurmOptions, reporter: Reporter) -> Iterator[Runner]:
    """A runner with the size that the cluster may grow to. The first recording waits for the first job."""
    with slurm_client(options, reporter) as (client, check_supply):
        connection = Connection(client, threading.Event())
        yield Runner(
            options.jobs * options.cores,
            reporter,
            client=client,
            memory=(options.megabytes << 20) // options.cores,
            interrupted=connection.interrupted,
            worker_pool=WorkerPool(connection, reporter, check_supply),
        )


def _capacity(connection: Connection) -> tuple[int, int]:
    """The cluster's threads, at its planned size where that is known, and the memory of the poorest of them."""
    workers = list(connection.call(connection.client.scheduler.identity)["workers"].values())
    threads = [worker["nthreads"] for worker in workers] or [1]
    cluster = connection.client.cluster
    most = getattr(getattr(cluster, "_adaptive", None), "maximum", math.inf)
    planned = max(len(threads), len(getattr(cluster, "plan", ())), 0 if math.isinf(most) else int(most))
    shares = [worker["memory_limit"] // worker["nthreads"] for worker in workers if worker["memory_limit"]]
    return sum(threads) * planned // len(threads), int(min(shares, default=Runner.memory))
