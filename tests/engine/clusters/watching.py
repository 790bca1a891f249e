"""Wraps the pipeline from outside, to tell which records a process writes and which of its tasks finish."""

import contextlib
import os
import signal
import threading
from pathlib import Path

from chunkworm.engine import runner
from chunkworm.engine.store import WorkStore

_thread = threading.local()


def watch_records(log, before_write=lambda key: None):
    """Call `log("wrote", path)` for each record, and `log("finished", path)` when the task that wrote it returns."""
    write, boxed = WorkStore.write, runner._boxed

    def logged_write(store, key, *args, **kwargs):
        before_write(key)
        write(store, key, *args, **kwargs)
        log("wrote", str(store.path / key))
        vars(_thread).setdefault("records", []).append(str(store.path / key))

    def logged_result(content, ndim):
        for record in vars(_thread).pop("records", ()):
            if not record.endswith("/timestamps"):  # the driver's own, and no task's
                log("finished", record)
        return boxed(content, ndim)

    WorkStore.write, runner._boxed = logged_write, logged_result


def redone(events):
    """The records that were written again after their task had finished."""
    finished, again = set(), set()
    for kind, record in events:
        if kind == "finished":
            finished.add(record)
        elif kind == "wrote" and record in finished:
            again.add(record)
    return again


def watch_worker(log_file, fatal_record):
    """For a worker's process. The first of the cluster to come to `fatal_record` is killed there."""

    def log(kind, record):
        with Path(log_file).open("a") as file:
            file.write(f"{kind} {record}\n")

    def die_once(key):
        if key == fatal_record:
            with contextlib.suppress(FileExistsError):
                Path(f"{log_file}.killed").touch(exist_ok=False)
                os.kill(os.getpid(), signal.SIGKILL)

    watch_records(log, die_once)
