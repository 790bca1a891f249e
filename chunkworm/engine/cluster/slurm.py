"""A cluster that lives for one run: a scheduler in this process, and workers in SLURM jobs that come and go."""

import contextlib
import importlib.util
import logging
import shutil
import signal
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import dask.config
import psutil
from distributed import Client

from chunkworm.core.errors import UsageError
from chunkworm.engine.cluster.connection import connected
from chunkworm.engine.cluster.credentials import private_folder, write_credentials
from chunkworm.engine.cluster.options import SlurmOptions
from chunkworm.engine.progress import Reporter

_ADAPT_SECONDS = 1
_IDLE_SECONDS = 60  # longer than the pauses between stages, since a job given up must queue again
_WORK_PER_CORE_SECONDS = 5


@contextlib.contextmanager
def slurm_client(options: SlurmOptions, reporter: Reporter) -> Iterator[tuple[Client, Callable[[], None]]]:
    """A client, and the function that raises once no worker can be expected. Leaving cancels every job."""
    _check_requirements(options)
    from chunkworm.engine.cluster.jobs import job_name
    from chunkworm.engine.cluster.queue_watch import QueueWatch, ask_slurm, describe_failure

    with contextlib.ExitStack() as stack:
        stack.enter_context(_terminating_like_ctrl_c())
        folder = stack.enter_context(private_folder())

        @stack.callback
        def cancel_by_name() -> None:
            """Ctrl-C may have cut sbatch short before it told a job's number."""
            if ask_slurm("scancel", folder) is None:
                reporter.warn(f"SLURM did not answer. If jobs are left, run: scancel --name={job_name(folder)}")

        cluster = stack.enter_context(_new_cluster(options, folder))
        cluster.scale(jobs=1)
        cluster.sync(_submitted, cluster)
        if refused := [job for job in cluster.workers.values() if job.rejection is not None]:
            raise UsageError(describe_failure(refused[0]))
        client = stack.enter_context(connected(cluster))
        cluster.adapt(
            minimum_jobs=1,
            maximum_jobs=options.jobs,
            interval=_ADAPT_SECONDS,
            wait_count=_IDLE_SECONDS // _ADAPT_SECONDS,
            target_duration=_WORK_PER_CORE_SECONDS,
        )
        watch = QueueWatch(cluster, folder, reporter)
        stack.enter_context(watch.watching())
        reporter.note(f"SLURM: up to {options.jobs} × {options.cores} cores, in jobs named {job_name(folder)}")
        reporter.note(f"Dashboard: http://127.0.0.1:{cluster.scheduler.http_server.port}/status")
        yield client, watch.check_supply


def _check_requirements(options: SlurmOptions) -> None:
    if missing := [name for name in ("dask_jobqueue", "cryptography", "bokeh") if not importlib.util.find_spec(name)]:
        raise UsageError(f"--slurm needs {', '.join(missing)}. In chunkworm's folder, run: pip install '.[cluster]'")
    for command in ("sbatch", "squeue", "scancel"):
        if shutil.which(command) is None:
            raise UsageError(f"--slurm needs {command}, which is not on the PATH. Run this on a cluster's login node.")
    if options.interface is not None and options.interface not in (known := psutil.net_if_addrs()):
        raise UsageError(f"--slurm-interface is {options.interface!r}, but this machine has only {', '.join(known)}.")


def _new_cluster(options: SlurmOptions, folder: Path) -> Any:
    from chunkworm.engine.cluster.jobs import SLURMCluster, WorkerJob

    try:
        # The scheduler, too, has a scratch folder that it would lock.
        with dask.config.set({"distributed.worker.use-file-locking": False}):
            return SLURMCluster(
                job_cls=WorkerJob,  # type: ignore[arg-type]
                options=options,
                folder=folder,
                name="chunkworm",
                cores=options.cores,
                processes=1,
                memory=f"{options.megabytes}MiB",
                interface=options.interface,
                protocol="tls://",
                security=write_credentials(folder),
                scheduler_options={"port": 0, "dashboard": True, "dashboard_address": "127.0.0.1:0"},
                silence_logs=logging.CRITICAL,
            )
    except RuntimeError as error:
        raise UsageError(f"{str(error).rstrip('.')}. Check --slurm-interface.") from None


async def _submitted(cluster: Any) -> None:
    await cluster


@contextlib.contextmanager
def _terminating_like_ctrl_c() -> Iterator[None]:
    """So that `kill`, a closed terminal or the end of the driver's own job also cancels the jobs."""
    is_main = threading.current_thread() is threading.main_thread()
    signals = [each for each in (signal.SIGTERM, signal.SIGHUP) if is_main and signal.getsignal(each) == signal.SIG_DFL]
    for each in signals:
        signal.signal(each, signal.default_int_handler)
    try:
        yield
    finally:
        for each in signals:
            signal.signal(each, signal.SIG_DFL)
