"""Real `distributed` clusters that listen on loopback only."""

import contextlib
import logging
import subprocess
import sys
import time
from pathlib import Path

import dask.config
from distributed import Client, LocalCluster

from chunkworm.engine.progress import Reporter

ROOT = Path(__file__).parents[3]
_PATIENCE_SECONDS = 180


class Notes(Reporter):
    """Keeps what a run says."""

    def __init__(self):
        self.lines, self.counted = [], []

    def note(self, message):
        self.lines.append(message)

    warn = note

    @contextlib.contextmanager
    def progress(self, label, total, unit):
        yield self.counted.append


def wait_until(condition):
    """Returns what the condition gave. The limit is there only to end a test that has failed."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while not (answer := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return answer


@contextlib.contextmanager
def loopback_client(workers=0, threads=1, memory_limit=0, **scheduler_options):
    """A client of a scheduler in this process. These first workers are in this process too."""
    with (
        dask.config.set({"distributed.worker.profile.enabled": False, "distributed.worker.memory.pause": False}),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=threads,
            memory_limit=memory_limit,
            processes=False,
            protocol="tcp://",
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False, **scheduler_options},
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@contextlib.contextmanager
def dask_process(module, *arguments, setup="", cwd=ROOT):
    """Dask's own command in a process of its own, after the Python statements in `setup`."""
    code = f"import sys; sys.path.append({str(ROOT)!r})\n{setup}\nfrom distributed.cli.{module} import main; main()"
    addresses = ["--host=127.0.0.1", "--dashboard-address=127.0.0.1:0", "--no-dashboard"]
    command = [sys.executable, "-c", code, *addresses, *map(str, arguments)]
    with subprocess.Popen(command, cwd=cwd, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


def worker_process(address, **options):
    return dask_process("dask_worker", address, "--no-nanny", "--nthreads=1", "--memory-limit=2GB", **options)
