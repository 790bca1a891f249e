"""What a worker needs around its tasks: one thread per library, and a way to stop early."""

import contextlib
import contextvars
import ctypes
import functools
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor, wait
from typing import Any

import cv2
import numpy as np
import threadpoolctl

_thread = threading.local()
_SWITCH_SECONDS = 1e-4  # a thread back from a short kernel would otherwise wait 5 ms for the GIL


class _LibraryThreadLimit:
    """Dask spreads the work, so pools inside OpenCV and BLAS would only compete with it.

    The limit holds for the whole process. The last thread to leave lifts it, so a notebook gets its pools back.
    """

    def __init__(self) -> None:
        self._lock, self._holders = threading.Lock(), 0
        self._undo, self._modules_seen = contextlib.ExitStack(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._holders:
                self._undo.callback(cv2.setNumThreads, cv2.getNumThreads())
                cv2.setNumThreads(0)
                self._undo.callback(sys.setswitchinterval, sys.getswitchinterval())
                sys.setswitchinterval(_SWITCH_SECONDS)
            has_imported = self._modules_seen != len(sys.modules)  # an import may bring another BLAS
            if has_imported:  # finding the libraries takes longer than a small task
                self._modules_seen, self._libraries = len(sys.modules), threadpoolctl.ThreadpoolController()
            if has_imported or not self._holders:
                self._undo.enter_context(self._libraries.limit(limits=1))
            self._holders += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                self._undo.close()


one_thread_per_library = _LibraryThreadLimit()


def return_freed_memory() -> None:
    """glibc keeps what each thread has freed, so without this every stage would add to the peak of the ones before."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


class Buffers:
    """Byte arrays that the tasks in one process hand on, since the system must clear every page of a fresh one."""

    def __init__(self) -> None:
        self._spare: list[np.ndarray] = []

    @contextlib.contextmanager
    def borrowed(self, shape: tuple[int, ...]) -> Iterator[np.ndarray]:
        """All tasks must ask for the same shape."""
        try:
            buffer = self._spare.pop()
        except IndexError:
            buffer = np.empty(shape, np.uint8)
        yield buffer
        self._spare.append(buffer)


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
        with stopping_when(lambda: any(stop.is_set() for stop in self._stops)):
            return call()


@contextlib.contextmanager
def meanwhile(work: Callable[[], object]) -> Iterator[None]:
    """Do the driver's own work on a thread, so that the workers need not wait for it. The block's end does.

    If the block fails, the work is finished all the same, unless the failure is an interruption.
    """
    is_interrupted = threading.Event()

    def run() -> None:
        with stopping_when(is_interrupted.is_set):
            work()

    # OpenCV can crash if its number of threads changes, as it would with each task, while the work is using it.
    with one_thread_per_library, ThreadPoolExecutor(1, "chunkworm-writer") as thread:
        done = thread.submit(contextvars.copy_context().run, run)
        try:
            yield
            done.result()
        except (KeyboardInterrupt, CancelledError):
            is_interrupted.set()
            raise


@contextlib.contextmanager
def stopping_when(is_cancelled: Callable[[], bool]) -> Iterator[None]:
    """Tell `stop_if_cancelled` how to know that this thread's task is no longer wanted."""
    _thread.is_cancelled = is_cancelled
    try:
        stop_if_cancelled()
        yield
    finally:
        _thread.is_cancelled = None


def stop_if_cancelled() -> None:
    """Long tasks call this now and then, so that Ctrl-C or another task's failure ends the run promptly."""
    if (is_cancelled := getattr(_thread, "is_cancelled", None)) and is_cancelled():
        raise CancelledError
