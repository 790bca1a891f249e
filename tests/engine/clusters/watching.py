"""Wraps the pipeline from outside, to tell which records a process writes and which of its tasks finish."""

import contextlib
import functools
import os
import sys
import threading
from pathlib import Path

from chunkworm.engine.runner import Runner
from chunkworm.engine.store import WorkStore

KILL = 9
KILLED = KILL if sys.platform == "win32" else -KILL
"""The exit status of a process after `os.kill(pid, KILL)`."""
_thread = threading.local()


def watch_records(log, before_write=lambda key: None):
    """Call `log("wrote", path)` for each record, and `log("finished", path)` when its task's result is stored.

    A task's result lies in its stage's own section, and the bulk that it writes on the way in groups inside that.
    """
    write = WorkStore.write

    def logged_write(store, key, arrays):
        records, _thread.records = [*getattr(_thread, "records", ()), str(store.path / str(key))], []
        before_write(key)
        write(store, key, arrays)
        log("wrote", records[-1])
        if not store.path.parent.name.endswith("_work"):
            _thread.records = records
        elif arrays:  # one without any only marks bulk as freed
            for record in records:
                log("finished", record)

    WorkStore.write = logged_write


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
                os.kill(os.getpid(), KILL)

    watch_records(log, die_once)


def writing_through(wrapper):
    """A `Runner.for_each` whose tasks call `wrapper(write, own)` for each range of an output, in place of `write`."""

    def for_each(runner, label, task, *args, real=Runner.for_each, **named):
        task = functools.partial(wrapper, task) if label.startswith("Writing") else task
        return real(runner, label, task, *args, **named)

    return for_each


def die_while_writing(folder, write, own):
    """The first worker to write a range is killed halfway through it."""
    with contextlib.suppress(FileExistsError):
        Path(folder, "killed").touch(exist_ok=False)
        write(own._replace(extents=[own.extents[0]._replace(size=own.extents[0].size // 2)]))
        os.kill(os.getpid(), KILL)
    write(own)
