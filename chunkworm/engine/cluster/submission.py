"""One stage's tasks on a cluster, seen through to the end whatever becomes of the workers."""

import concurrent.futures
import contextlib
import functools
import queue
import time
import uuid
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import cloudpickle
from distributed import KilledWorker

from chunkworm.core.errors import ClusterError
from chunkworm.engine.cluster.connection import TICK_SECONDS
from chunkworm.engine.cluster.vetting import NotVettedError, is_running, run_if_vetted
from chunkworm.engine.cluster.workers import WorkerPool
from chunkworm.engine.runner import Job

_MOST_SUBMISSIONS = 3  # of one task; the scheduler itself tries each on several workers
_STOP_SECONDS, _RELEASE_SECONDS = 10, 3


class Submission:
    """Submits the tasks, fetches any result as it appears, and submits again those whose workers died."""

    def __init__(self, worker_pool: WorkerPool, job: Job) -> None:
        self._worker_pool, self._connection, self._clearance = (
            worker_pool,
            worker_pool.connection,
            worker_pool.clearance,
        )
        self._label, self._name, self._has_results = job.label, uuid.uuid4().hex, job.has_results
        # Pickled here and once, or the scheduler would do so for each task.
        task = cloudpickle.dumps(job.task)
        guarded = functools.partial(run_if_vetted, self._clearance.expectation.token, self._name, task)
        self._make_graph = functools.partial(job.make_graph, guarded)
        self._pending: dict[int, Any] = {}
        self._spent: list[Any] = []
        self._released_at = time.monotonic()
        self._ended: queue.SimpleQueue[tuple[int, concurrent.futures.Future[Any] | None]] = queue.SimpleQueue()
        self._failures: Counter[int] = Counter()

    def run(self, indices: Sequence[int], on_done: Callable[[int], None]) -> list[Any]:
        """The results of the tasks at `indices`. However this ends, none is left writing to the work store."""
        results: dict[int, Any] = {}
        due, departures = list(indices), self._worker_pool.departures
        try:
            while len(results) < len(indices):
                self._worker_pool.vet_newcomers(self._clearance)
                self._check_turnover(self._worker_pool.departures - departures)
                self._submit(due)
                due = []
                for index, fetched in self._wait():
                    self._spent.append(self._pending.pop(index))
                    try:
                        results[index] = fetched and fetched.result()
                    except Exception as error:
                        self._forgive(index, error)
                        due.append(index)
                    else:
                        departures = self._worker_pool.departures
                        on_done(index)
                if due or len(results) == len(indices) or time.monotonic() - self._released_at > _RELEASE_SECONDS:
                    self._release()
        except BaseException:
            self._stop()
            raise
        return [results[index] for index in indices]

    def _submit(self, indices: list[int]) -> None:
        if not indices:
            return
        client, (graph, keys) = self._connection.client, self._make_graph(indices)
        try:
            futures = client.get(graph, keys, sync=False)
        except Exception:
            self._connection.check()
            raise
        self._pending.update(zip(indices, futures, strict=True))
        for index, future in zip(indices, futures, strict=True):
            future.add_done_callback(functools.partial(self._on_end, index))

    def _release(self) -> None:
        """Or the scheduler would compute them again when their worker leaves. One message for many costs it less."""
        while self._spent:
            self._spent.pop().release()
        self._released_at = time.monotonic()

    def _on_end(self, index: int, future: Any) -> None:
        """A fetch costs more than all else that a task does to the driver, so there is none without need."""
        if future.status == "finished" and not self._has_results:
            self._ended.put((index, None))
        elif index in self._pending:
            fetched = self._connection.start(self._connection.client.gather, future)
            fetched.add_done_callback(lambda _: self._ended.put((index, fetched)))

    def _wait(self) -> list[tuple[int, concurrent.futures.Future[Any] | None]]:
        try:
            first = self._ended.get(timeout=TICK_SECONDS)
        except queue.Empty:
            return []
        return [first, *(self._ended.get() for _ in range(self._ended.qsize()))]

    def _forgive(self, index: int, error: Exception) -> None:
        """Return if the task deserves another try, and otherwise raise what the user should see."""
        self._connection.check()
        if isinstance(error, NotVettedError):
            self._clearance.workers.discard(error.args[0])
        elif isinstance(error, concurrent.futures.CancelledError):
            raise ClusterError(
                f"The Dask scheduler at {self._connection.address} dropped the tasks; it may have been restarted. "
                "Run the same command again; it carries on from the finished chunks."
            ) from error
        elif not isinstance(error, KilledWorker):
            self._worker_pool.vet_newcomers(self._clearance)  # an unfit worker is the better explanation
            raise error
        self._failures[index] += 1
        if self._failures[index] < _MOST_SUBMISSIONS:
            return
        if isinstance(error, NotVettedError):
            raise ClusterError(
                f"The worker at {error} takes tasks but does not answer the scheduler's calls. Check the firewall."
            ) from error
        raise ClusterError(
            f"Every worker that takes one of the tasks of {self._label!r} dies: for lack of memory as a rule, or "
            "because it cannot import chunkworm.\nMend that, and run the same command again; it carries on."
        ) from error

    def _check_turnover(self, departures: int) -> None:
        """Workers that retire in good order count against no task, so a task that outlasts them all would never end."""
        if departures > 10 + 3 * self._worker_pool.most_workers:
            raise ClusterError(
                f"{departures} workers have left since a task of {self._label!r} last finished.\n"
                "Give them more time or memory (--slurm-time, --slurm-memory), and run the same command again."
            )

    def _stop(self) -> None:
        self._release()
        pending, self._pending = self._pending, {}
        for future in pending.values():
            future.release()  # which also ends its fetch; cancelling that would leave tracebacks in asyncio's log
        client, deadline = self._connection.client, time.monotonic() + _STOP_SECONDS
        with contextlib.suppress(Exception):  # the error that brought us here matters more
            while self._connection.is_open and (left := deadline - time.monotonic()) > 0:
                time.sleep(TICK_SECONDS)  # first, so that the workers have heard of it
                answers = self._connection.start(client.run, is_running, self._name, on_error="ignore")
                if not any(answers.result(left).values()):
                    return
