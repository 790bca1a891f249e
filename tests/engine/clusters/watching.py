"""Wraps the pipeline from outside, to tell which records a process writes and which of its tasks finish."""

import contextlib
import functools
import os
import sys
import threading
from pathlib import Path

from chunkworm.engine import execution
from chunkworm.engine.store import WorkStore
from chunkworm.formats import placing

KILL = 9
KILLED = KILL if sys.platform == "win32" else -KILL
"""The exit status of a process after `os.kill(pid, KILL)`."""
_thread = threading.local()


def watch_records(log, before_write=lambda key: None):
    """Call `log("wrote", path)` for each record, and `log("finished", path)` when the task that wrote it returns."""
    write = WorkStore.write

    def logged_write(store, key, *args, **kwargs):
        before_write(key)
        write(store, key, *args, **kwargs)
        log("wrote", str(store.path / str(key)))
        vars(_thread).setdefault("records", []).append(str(store.path / str(key)))

    def logging_end(task):
        @functools.wraps(task)
        def logged_task(*args):
            _thread.records = []
            task(*args)
            for record in _thread.records:
                log("finished", record)

        return logged_task

    WorkStore.write = logged_write
    execution._store_record, execution._store_block = map(
        logging_end, (execution._store_record, execution._store_block)
    )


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


def die_while_writing(folder):
    """Likewise the first that has written half of a range of an output."""
    write_range = placing._write_range

    def write_or_die(target, own):
        with contextlib.suppress(FileExistsError):
            Path(folder, "killed").touch(exist_ok=False)
            write_range(target, own._replace(extents=[own.extents[0]._replace(size=own.extents[0].size // 2)]))
            os.kill(os.getpid(), KILL)
        write_range(target, own)

    placing._write_range = write_or_die
