"""Lets threads take turns at work that consists of many brief calls.

NumPy, OpenCV and the kernels release the GIL in each call. Two threads at such work would hand it to each other every
few microseconds, and the waking costs more than the calls.
"""

import contextlib
import threading
from collections.abc import Iterator

_turn, _thread = threading.Lock(), threading.local()


@contextlib.contextmanager
def brief_calls() -> Iterator[None]:
    """Only one thread of the process is in such a block at a time. They do not nest."""
    with _turn:
        _thread.has_turn = True
        try:
            yield
        finally:
            _thread.has_turn = False


@contextlib.contextmanager
def long_call() -> Iterator[None]:
    """Gives up the turn, if this thread has it, for a call that lasts."""
    if not getattr(_thread, "has_turn", False):
        yield
        return
    _turn.release()
    try:
        yield
    finally:
        _turn.acquire()
