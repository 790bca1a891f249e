"""The driver's view of a cluster's workers: who is there, and whether they are fit for the work."""

import contextlib
import math
import pkgutil
import threading
import time
import uuid
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import dask.config
from dask.utils import parse_timedelta

from chunkworm import __version__
from chunkworm.core.errors import ClusterError
from chunkworm.engine.cluster.connection import TICK_SECONDS, Connection
from chunkworm.engine.cluster.vetting import Expectation, vet
from chunkworm.engine.progress import Reporter

_FIRST_WORKER_SECONDS = 30
_REPLACEMENT_SECONDS = 600
_RECOUNT_SECONDS = 2
_QUIET_WAIT_SECONDS = 5
_VERSION = (pkgutil.resolve_name, "chunkworm:__version__")  # a call that needs no chunkworm where it is unpickled


@dataclass
class Clearance:
    """One recording's expectation, and the workers that have met it."""

    expectation: Expectation = field(default_factory=lambda: Expectation(uuid.uuid4().hex))
    workers: set[str] = field(default_factory=set)


class WorkerPool:
    """Shared by the threads that drive recordings. Each thread has the clearance of the recording that it drives.

    `check_supply` is given if workers are on order. It raises a `ClusterError` once none can be expected.
    """

    def __init__(
        self, connection: Connection, reporter: Reporter, check_supply: Callable[[], None] | None = None
    ) -> None:
        self.connection, self._reporter, self._check_supply = connection, reporter, check_supply
        self._thread, self._lock = threading.local(), threading.Lock()
        self._present: frozenset[str] = frozenset()
        self._counted_at = -math.inf
        self._empty_since: float | None = None
        self._has_told_of_wait = False
        self.most_workers = 0
        self.departures = 0

    @property
    def clearance(self) -> Clearance:
        if not hasattr(self._thread, "clearance"):
            self._thread.clearance = Clearance()
        return self._thread.clearance

    def check_software(self) -> None:
        """Wait for a worker, and check the version on the scheduler, which unpickles the tasks, and on the workers."""
        client = self.connection.client
        try:
            version = self.connection.call(client.run_on_scheduler, *_VERSION)
        except (ImportError, AttributeError) as error:
            version = error
        _check_version(f"The scheduler at {self.connection.address}", version)
        self._wait_for_worker()
        self.vet_newcomers(Clearance())

    def check_paths(
        self, readable: Sequence[Path], writable_folders: Sequence[Path], identity: Callable[[Path], str]
    ) -> None:
        """Vet the workers for this thread's next recording. Those that join later are vetted as they come."""
        inputs = tuple((path, identity(path)) for path in dict.fromkeys(readable))
        self._thread.clearance = Clearance(
            Expectation(uuid.uuid4().hex, inputs, tuple(set(writable_folders)), identity)
        )
        self._wait_for_worker()
        self.vet_newcomers(self.clearance)

    def vet_newcomers(self, clearance: Clearance) -> None:
        """Raise a `ClusterError` if a worker is unfit, or if there has been none for too long."""
        if self.addresses() <= clearance.workers:
            return
        # Counted afresh, since a call to a worker that has just left takes long to fail.
        versions = self._ask(self.addresses(max_age=0) - clearance.workers, *_VERSION)
        for worker, version in versions.items():
            _check_version(f"The worker at {worker}", version)
        marker = f".chunkworm-{uuid.uuid4().hex}"
        with contextlib.ExitStack() as markers:
            for folder in clearance.expectation.folders:
                markers.callback((folder / marker).unlink, missing_ok=True)
                (folder / marker).touch()
            faults = self._ask(versions, vet, clearance.expectation, marker)
        for worker, fault in faults.items():
            if fault is not None:
                raise ClusterError(
                    f"The worker at {worker} {fault}.\n"
                    "Keep inputs and results on a file system that all workers mount at the same path."
                )
        clearance.workers.update(faults)

    def addresses(self, max_age: float = _RECOUNT_SECONDS) -> frozenset[str]:
        """The addresses of the workers, as they were at most `max_age` seconds ago."""
        self.connection.check()
        with self._lock:
            if time.monotonic() - self._counted_at >= (max_age if self._present else min(max_age, TICK_SECONDS)):
                present = frozenset(self.connection.call(self.connection.client.nthreads))
                self.departures += len(self._present - present)
                self.most_workers = max(self.most_workers, len(present))
                self._present, self._counted_at = present, time.monotonic()
            if self._present:
                self._empty_since = None
            else:
                self._check_patience()
            return self._present

    def _ask(self, workers: Collection[str], *call: Any) -> dict[str, Any]:
        """Each worker's answer or exception. Those that have left meanwhile are omitted."""
        if not workers:
            return {}
        answers = self.connection.call(self.connection.client.run, *call, workers=list(workers), on_error="return")
        silent = {worker for worker, answer in answers.items() if isinstance(answer, OSError)}
        return {worker: answer for worker, answer in answers.items() if worker not in silent}

    def _wait_for_worker(self) -> None:
        if self.addresses():
            return
        demand = self.connection.client.submit(int, pure=False)  # an adaptive cluster starts no worker without a task
        try:
            while not self.addresses():
                time.sleep(TICK_SECONDS)
        finally:
            demand.release()

    def _check_patience(self) -> None:
        self._empty_since = self._empty_since or time.monotonic()
        waited = time.monotonic() - self._empty_since
        if waited > _QUIET_WAIT_SECONDS and not self._has_told_of_wait:
            self._has_told_of_wait = True
            self._reporter.note("Waiting for the cluster's workers to start.")
        if self._check_supply is not None:
            return self._check_supply()
        patience = parse_timedelta(dask.config.get("distributed.scheduler.no-workers-timeout", None))
        if patience is None:
            if getattr(self.connection.client.cluster, "plan", None):  # the caller's own jobs are in a queue
                return
            patience = _REPLACEMENT_SECONDS if self.most_workers else _FIRST_WORKER_SECONDS
        if waited > patience:
            raise ClusterError(
                f"The Dask scheduler at {self.connection.address} has had no workers for {patience:g} seconds.\n"
                f"Start some that have chunkworm {__version__} (`dask worker ADDRESS`), and run the same command again."
            )


def _check_version(who: str, version: object) -> None:
    if isinstance(version, BaseException):
        raise ClusterError(f"{who} cannot import chunkworm ({version}). Install chunkworm {__version__} there.")
    if version != __version__:
        raise ClusterError(
            f"{who} runs chunkworm {version}, and this is {__version__}. Install the same version, and restart it."
        )
