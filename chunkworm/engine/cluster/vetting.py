"""The worker's side of a run on a cluster: it does no task until it has shown that it sees the run's files."""

import asyncio
import functools
import os
import pickle
import threading
import time
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import CancelledError
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from distributed import Reschedule, get_worker
from distributed.core import Status

from chunkworm.core.filesystem import check_writable
from chunkworm.engine.fingerprints import file_identity
from chunkworm.engine.worker import stop_if_cancelled, stopping_when

_APPROVAL_SECONDS = 20
_REMEMBERED_PASSES = 4096

_changed = threading.Condition()
_passes: OrderedDict[tuple[str, str], None] = OrderedDict()
_running_stages: list[str] = []


@dataclass(frozen=True)
class Expectation:
    """What a worker must see before it works on one recording."""

    token: str
    """Unique, and carried by the recording's tasks."""
    inputs: tuple[tuple[Path, str], ...] = ()
    """Each with what `identity` gives for it."""
    folders: tuple[Path, ...] = ()
    identity: Callable[[Path], str] = file_identity


class NotVettedError(Exception):
    """The task's worker waited in vain to be vetted: it restarted under its old address, so it went unnoticed."""


def find_fault(expectation: Expectation, marker: str) -> str | None:
    """What is wrong with this worker's view, in words. The driver has just put a file named `marker` in each folder."""
    for path, expected in expectation.inputs:
        try:
            if expectation.identity(path) != expected:
                return f"sees other content under the name {path}"
        except OSError as error:
            return f"cannot read {path} ({error.strerror})"
    for folder in expectation.folders:
        if not os.path.lexists(folder / marker):
            return f"sees another folder under the name {folder}" if os.path.isdir(folder) else f"cannot see {folder}"  # noqa: PTH112 (never raises)
        try:
            check_writable(folder)
        except OSError as error:
            return f"cannot write to {folder} ({error.strerror})"
    return None


async def vet(expectation: Expectation, marker: str, dask_worker: Any) -> str | None:
    """Let this worker take the expectation's tasks, or say why not."""
    if fault := await asyncio.to_thread(find_fault, expectation, marker):  # a slow disk must not stop the heartbeat
        return fault
    with _changed:
        _passes[dask_worker.id, expectation.token] = None
        while len(_passes) > _REMEMBERED_PASSES:
            _passes.popitem(last=False)
        _changed.notify_all()
    return None


def run_if_vetted(token: str, stage: str, pickled_task: bytes, *work: Any) -> Any:
    """Run a task, and stop it early if the driver drops it or dies, or if this worker is retiring."""
    worker = get_worker()
    key = worker.get_current_task()

    def is_cancelled() -> bool:
        # The tasks' states are not public. Without them, a dropped task runs to its end.
        tasks = getattr(getattr(worker, "state", None), "tasks", None)
        is_dropped = tasks is not None and (key not in tasks or getattr(tasks.get(key), "state", "") == "cancelled")
        return is_dropped or worker.status in (Status.closing, Status.closed)

    _running_stages.append(stage)
    try:
        with stopping_when(is_cancelled):
            _wait_for_pass(worker, token)
            return _unpickled(pickled_task)(*work)
    except CancelledError:
        raise Reschedule from None  # not an error: if the task is still wanted, another worker gets it
    finally:
        _running_stages.remove(stage)


@functools.lru_cache(2)
def _unpickled(task: bytes) -> Callable[..., Any]:
    """So that a stage's tasks on one worker share their buffers."""
    return pickle.loads(task)


def is_running(stage: str) -> bool:
    return stage in _running_stages


def _wait_for_pass(worker: Any, token: str) -> None:
    deadline = time.monotonic() + _APPROVAL_SECONDS
    with _changed:
        while (worker.id, token) not in _passes:
            if time.monotonic() > deadline:
                raise NotVettedError(worker.address)
            _changed.wait(0.1)
            stop_if_cancelled()
