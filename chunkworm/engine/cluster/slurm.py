"""A cluster that lives for one run: a scheduler in this process, and workers in SLURM jobs that come and go."""

import contextlib
import importlib.util
import logging
import os
import shutil
import signal
import subprocess
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import dask.config
import platformdirs
import psutil
from distributed import Client, Security

from chunkworm.core.errors import ClusterError, UsageError
from chunkworm.engine.cluster.connection import connected
from chunkworm.engine.cluster.jobs import WorkerJob, job_name
from chunkworm.engine.cluster.options import SlurmOptions
from chunkworm.engine.progress import Reporter

FOLDER_REMEDY = "Set CHUNKWORM_CACHE_DIR to a folder of your own that all nodes mount."
_FIRST_PAUSE_SECONDS = 1.0
_LONGEST_PAUSE_SECONDS = 60.0
_COMMAND_SECONDS = 30
_MOST_FAILURES = 3
_ORDINARY_WAITS = {"None", "Priority", "Resources", "Prolog", "Cleaning", "WaitingForScheduling"}
_ADAPT_SECONDS = 1
_IDLE_SECONDS = 60  # longer than the pauses between stages, since a job given up must queue again
_WORK_PER_CORE_SECONDS = 5


@contextlib.contextmanager
def private_folder() -> Iterator[Path]:
    """A folder that only this user can enter, in the cache, which as a rule lies in a home that all nodes share."""
    configured = os.path.expandvars(dask.config.get("jobqueue.slurm.shared-temp-directory", None) or "")
    chosen = os.environ.get("CHUNKWORM_CACHE_DIR") or configured or platformdirs.user_cache_dir("chunkworm")
    parent = Path(chosen).expanduser().absolute()
    try:
        parent.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix="slurm-", dir=parent))
    except OSError as error:
        raise UsageError(f"Cannot keep the cluster's key in {parent}: {error.strerror}. {FOLDER_REMEDY}") from None
    try:
        if folder.stat().st_mode & 0o077:
            raise UsageError(f"The file system of {parent} cannot hide the cluster's key from others. {FOLDER_REMEDY}")
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def write_credentials(folder: Path) -> Security:
    """A new key and its certificate, the only one trusted. Jobs are told the files' paths, never their text."""
    temporary = Security.temporary()
    certificate, key = str(folder / "certificate.pem"), str(folder / "key.pem")
    try:
        for path, text in ((certificate, temporary.tls_ca_file), (key, temporary.tls_worker_key)):
            with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
                file.write(text)
    except OSError as error:
        raise UsageError(f"Cannot keep the cluster's key in {folder}: {error.strerror}. {FOLDER_REMEDY}") from None
    roles = ("client", "scheduler", "worker")
    files = {f"tls_{role}_{part}": path for role in roles for part, path in (("cert", certificate), ("key", key))}
    return Security(require_encryption=True, tls_ca_file=certificate, **files)


def ask_slurm(command: str, folder: Path, *arguments: str) -> str | None:
    """What squeue or scancel says of this run's jobs, or None if it fails, as it may on a busy controller."""
    try:
        return subprocess.run(
            [command, f"--name={job_name(folder)}", *arguments],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            check=True,
            timeout=_COMMAND_SECONDS,
            start_new_session=True,  # out of reach of a second Ctrl-C
        ).stdout
    except (OSError, subprocess.SubprocessError):
        return None


class QueueWatch:
    """Has failed jobs replaced, and gives up when several in a row fail with no worker left to carry on."""

    def __init__(self, cluster: Any, folder: Path, reporter: Reporter) -> None:
        self._cluster, self._folder, self._reporter = cluster, folder, reporter
        self._failures, self._last_failure, self._has_queued_jobs = 0, "", True
        self._connected: set[str] = set()
        self._has_warned, self._told_reasons = False, set(_ORDINARY_WAITS)

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        done = threading.Event()
        thread = threading.Thread(target=self._watch, args=(done,), name="chunkworm-slurm", daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()

    def check_supply(self) -> None:
        """Called while there is no worker. Jobs that merely wait in the queue are waited for, however long."""
        if self._failures >= _MOST_FAILURES and not self._has_queued_jobs:
            raise ClusterError(self._last_failure)

    def _watch(self, done: threading.Event) -> None:
        pause = _FIRST_PAUSE_SECONDS
        while not done.wait(pause):
            if awaited := self._cluster.sync(self._awaited_jobs):
                self._replace_failed(awaited)
            # Ever more rarely while nothing changes, to spare the controller.
            pause = min(_LONGEST_PAUSE_SECONDS, 1.2 * pause) if awaited else _FIRST_PAUSE_SECONDS

    async def _awaited_jobs(self) -> list[WorkerJob]:
        present = {worker.name for worker in self._cluster.scheduler.workers.values()}
        jobs = list(self._cluster.workers.values())
        if arrived := {job.job_id for job in jobs if job.name in present} - self._connected:
            self._connected |= arrived
            self._failures = 0
        return [job for job in jobs if job.job_id not in self._connected]

    def _replace_failed(self, awaited: list[WorkerJob]) -> None:
        if (listing := ask_slurm("squeue", self._folder, "--all", "--noheader", "--format=%i %r")) is None:
            return
        reasons = dict(line.strip().partition(" ")[::2] for line in listing.splitlines())
        self._explain_wait(set(reasons.values()))
        failed = [job for job in awaited if job.job_id not in reasons]
        if failed:
            self._last_failure = describe_failure(failed[-1])
            self._cluster.sync(self._cluster.scale_down, [job.name for job in failed])
            if self._cluster.scheduler.workers and not self._has_warned:
                self._has_warned = True
                self._reporter.warn(f"{self._last_failure.splitlines()[0]} The run goes on with the other jobs.")
        self._has_queued_jobs = len(failed) < len(awaited)
        self._failures += len(failed)

    def _explain_wait(self, reasons: set[str]) -> None:
        """SLURM may accept a job that no node can ever run."""
        for reason in () if self._connected else sorted(reasons - self._told_reasons):
            self._told_reasons.add(reason)
            self._reporter.note(
                f"SLURM holds the jobs back: {reason}. If that lasts, check the --slurm-* flags against its limits."
            )


def describe_failure(job: WorkerJob) -> str:
    if job.rejection is not None:
        return f"SLURM refused a job: {job.rejection}.\nCheck the --slurm-* flags against your cluster's limits."
    ending = f"SLURM job {job.job_id} ended before its worker connected"
    if (words := job.last_words()) is None:
        return f"{ending}, and left no log in {job.folder.parent}.\n{FOLDER_REMEDY}"
    return (
        f"{ending}. It said: {words.rstrip('.')}.\n"
        "The nodes must be able to run this Python and to reach this machine (see --slurm-interface)."
    )


@contextlib.contextmanager
def slurm_client(options: SlurmOptions, reporter: Reporter) -> Iterator[tuple[Client, Callable[[], None]]]:
    """A client, and the function that raises once no worker can be expected. Leaving cancels every job."""
    _check_requirements(options)
    from chunkworm.engine.cluster.jobs import job_name
    from chunkworm.engine.cluster.slurm import QueueWatch, ask_slurm, describe_failure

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
