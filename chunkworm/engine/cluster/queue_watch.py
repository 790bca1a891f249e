"""Notices jobs that SLURM refused or that ended before their worker connected. Dask would wait for them for ever."""

import contextlib
import subprocess
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from chunkworm.core.errors import ClusterError
from chunkworm.engine.cluster.credentials import FOLDER_REMEDY
from chunkworm.engine.cluster.jobs import WorkerJob, job_name
from chunkworm.engine.progress import Reporter

_FIRST_PAUSE_SECONDS = 1.0
_LONGEST_PAUSE_SECONDS = 60.0
_COMMAND_SECONDS = 30
_MOST_FAILURES = 3
_ORDINARY_WAITS = {"None", "Priority", "Resources", "Prolog", "Cleaning", "WaitingForScheduling"}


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
