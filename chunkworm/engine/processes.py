"""Processes of this machine, for whole jobs that are mostly Python and so could not run side by side on threads."""

import contextlib
import multiprocessing
import os
import queue
import signal
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any, TypeVar

from chunkworm.core.errors import ChunkwormError

Result = TypeVar("Result")
_TICK_SECONDS = 0.25


class Processes:
    """Each is started when it is first needed. The program's `__main__` must be safe to import."""

    def __init__(self, count: int, interrupted: threading.Event) -> None:
        self._interrupted, self._started = interrupted, list[Any]()
        self._idle: queue.LifoQueue[Any] = queue.LifoQueue()
        for _ in range(count):
            self._idle.put(None)

    def call(self, function: Callable[[], Result]) -> Result:
        """Waits for a free process. An interruption kills it, so the function must be safe to kill."""
        helper = self._idle.get()
        try:
            self._stop_if_interrupted()
            _, pipe = helper = helper or self._start()
            pipe.send(function)
            while not pipe.poll(_TICK_SECONDS):
                self._stop_if_interrupted()
            return pipe.recv()
        except BaseException as error:
            if helper:
                _kill(helper[0])
            helper = None
            if isinstance(error, EOFError | ConnectionError):
                raise ChunkwormError(
                    "Its process was killed, as a rule for lack of memory. Run the same command with fewer --workers."
                ) from None
            raise
        finally:
            self._idle.put(helper)

    def close(self) -> None:
        for process, pipe in self._started:
            _kill(process)
            pipe.close()

    def _stop_if_interrupted(self) -> None:
        if self._interrupted.is_set():
            raise CancelledError

    def _start(self) -> tuple[Any, Any]:
        context = multiprocessing.get_context("spawn")
        ours, theirs = context.Pipe()
        with theirs:
            process = context.Process(target=_serve, args=(theirs,), daemon=True)
            process.start()
        self._started.append((process, ours))
        return process, ours


def _kill(process: Any) -> None:
    process.kill()
    process.join()


def _serve(pipe: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers it
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with contextlib.suppress(EOFError, ConnectionError):
        while True:
            pipe.send(pipe.recv()())


def _end_with_parent() -> None:
    parent: Any = multiprocessing.parent_process()
    parent.join()
    os._exit(1)
