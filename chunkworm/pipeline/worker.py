"""What a worker needs around its tasks: one thread per library, and a way to stop early."""

import functools
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Executor, Future, wait
from typing import Any

import cv2
import threadpoolctl

_thread = threading.local()


@functools.cache
def limit_library_threads() -> None:
    """Dask spreads the work, so pools inside OpenCV and BLAS would only compete with it."""
    cv2.setNumThreads(0)
    threadpoolctl.threadpool_limits(1)


class TaskScope(Executor):
    """One stage's share of a thread pool. Leaving it stops the stage's tasks and waits for them.

    So after a failure or Ctrl-C nothing still writes to the work store, and other recordings keep the pool.
    """

    def __init__(self, pool: Executor, workers: int, interrupted: threading.Event) -> None:
        self._pool, self._max_workers = pool, workers  # Dask reads _max_workers
        self._stops = (threading.Event(), interrupted)
        self._futures: list[Future[Any]] = []

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        self._futures = [future for future in self._futures if not future.done()]
        self._futures.append(self._pool.submit(self._run, functools.partial(function, *args, **kwargs)))
        return self._futures[-1]

    def shutdown(self, *_: Any, **__: Any) -> None:
        self._stops[0].set()
        wait(self._futures)

    def _run(self, call: Callable[[], Any]) -> Any:
        _thread.stops = self._stops
        stop_if_cancelled()
        return call()


def stop_if_cancelled() -> None:
    """Long tasks call this now and then, so that Ctrl-C or another task's failure ends the run promptly."""
    if any(stop.is_set() for stop in getattr(_thread, "stops", ())):
        raise CancelledError
