"""One run at a time per recording, without file locks, which fail on NFS and Lustre."""

import contextlib
import functools
import json
import os
import socket
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psutil

from chunkworm.core.errors import RefusedError
from chunkworm.core.open_files import patiently, remove

_HEARTBEAT_SECONDS = 10
SILENCE_SECONDS = 120
"""A run on another host counts as dead once its lock has not been touched for this long."""
_WRITING_SECONDS = 2
_SAME_START_SECONDS = 5  # a process that started further from the recorded time only reuses the number


@contextlib.contextmanager
def holding(lock: Path) -> Iterator[None]:
    """Hold `lock`, taking it over from a dead run, or raise a `ChunkwormError` that names the living one."""
    _acquire(lock)
    released = threading.Event()
    heart = threading.Thread(target=_beat, args=(lock, released), name="chunkworm-lock", daemon=True)
    heart.start()
    try:
        yield
    finally:
        released.set()
        heart.join()
        with contextlib.suppress(OSError):  # it will count as dead
            if _read(lock) == _signature():  # another host takes over from a run that sleeps
                remove(lock)


def living_holder(lock: Path) -> str | None:
    """Who holds the lock, in words, or None if nobody alive does."""
    try:
        text, silence = _read(lock), time.time() - lock.stat().st_mtime
    except FileNotFoundError:
        return None
    try:
        holder = json.loads(text)
        host, pid, is_here = holder["host"], int(holder["pid"]), holder["processes"] == _process_table()
    except (ValueError, KeyError, TypeError):  # being written this moment, or cut short by a crash
        return "a run that is just starting" if silence < _WRITING_SECONDS else None
    if is_here:
        return f"process {pid} on {host}" if _is_running(pid, holder.get("started")) else None
    if silence >= SILENCE_SECONDS:
        return None
    return f"process {pid} on {host}; if it has died, its lock lapses in {SILENCE_SECONDS - silence:.0f} s"


def _acquire(lock: Path) -> None:
    if _create(lock):
        return
    # Two runs may both find the lock dead. Only the one that holds this second lock removes it.
    takeover = lock.with_name(f"{lock.name}.takeover")
    if takeover.exists() and living_holder(takeover) is None:
        remove(takeover)
    holder = None
    if _create(takeover):
        try:
            if (holder := living_holder(lock)) is None:
                remove(lock)
                if _create(lock):
                    return
        finally:
            remove(takeover)
    raise RefusedError(
        f"Another run ({holder or 'just starting'}) is writing these results in {lock.parent}. "
        "Wait for it to end, or choose another folder with -o."
    )


def _create(lock: Path) -> bool:
    try:
        with patiently(lambda: lock.open("x")) as file:
            file.write(_signature())
    except FileExistsError:
        return False
    except OSError:
        remove(lock)
        raise
    return True


def _read(lock: Path) -> str:
    return patiently(lambda: lock.read_text(errors="replace"))


def _signature() -> str:
    return _signature_of(os.getpid())


@functools.cache
def _signature_of(pid: int) -> str:
    started = _age_mark(psutil.Process(pid))
    return json.dumps({"host": socket.gethostname(), "processes": _process_table(), "pid": pid, "started": started})


def _process_table() -> str:
    """Names the set of processes that this one can see: containers may share a host's name but not its numbers."""
    namespace = Path("/proc/self/ns/pid")
    return f"{socket.gethostname()} {namespace.readlink() if namespace.is_symlink() else ''}"


def _age_mark(process: psutil.Process) -> float:
    """When it started, counted from the boot, so that setting the clock changes nothing."""
    return float(process.create_time() - psutil.boot_time())


def _is_running(pid: int, started: Any) -> bool:
    try:
        process = psutil.Process(pid)
        return process.status() != psutil.STATUS_ZOMBIE and abs(_age_mark(process) - started) < _SAME_START_SECONDS
    except psutil.AccessDenied:
        return True
    except (psutil.Error, TypeError, ValueError):
        return False


def _beat(lock: Path, released: threading.Event) -> None:
    while not released.wait(_HEARTBEAT_SECONDS):
        with contextlib.suppress(OSError):
            os.utime(lock)
