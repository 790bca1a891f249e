"""What a worker needs around its tasks: one thread per library, and a way to stop early."""

import contextlib
import functools
import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor

import cv2
import threadpoolctl

_thread = threading.local()


@functools.cache
def limit_library_threads() -> None:
    """Dask spreads the work, so pools inside OpenCV and BLAS would only compete with it."""
    cv2.setNumThreads(0)
    threadpoolctl.threadpool_limits(1)


@contextlib.contextmanager
def cancellable_pool(workers: int) -> Iterator[ThreadPoolExecutor]:
    """A pool whose running tasks stop at their next `stop_if_cancelled` once the block is left."""
    cancelled = threading.Event()
    pool = ThreadPoolExecutor(workers, "chunkworm", initializer=lambda: setattr(_thread, "cancelled", cancelled))
    try:
        yield pool
    finally:
        cancelled.set()
        pool.shutdown(cancel_futures=True)


def stop_if_cancelled() -> None:
    """Long tasks call this now and then, so that Ctrl-C or another task's failure ends the run promptly."""
    cancelled = getattr(_thread, "cancelled", None)
    if cancelled is not None and cancelled.is_set():
        raise CancelledError
