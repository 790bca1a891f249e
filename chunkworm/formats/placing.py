"""Fills the rest of a file with pieces of other files. Tasks each write a range of their own, in place."""

import contextlib
import functools
import hashlib
import io
import os
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

import psutil

from chunkworm.core.errors import UsageError
from chunkworm.engine.runner import Runner
from chunkworm.engine.store import Extent
from chunkworm.engine.worker import stop_if_cancelled

MARK_BYTES = 16
WRITER_VARIABLE = "CHUNKWORM_WRITER"
_ALIGNMENT = 1 << 22  # so that no two tasks share a page, a stripe of Lustre or an object of Ceph
_LONGEST_RANGE = 16  # in those
_COPIED_AT_ONCE = 1 << 19
_CHECKED_BYTES = 64
_WHOLE_FILE_CACHES = ("fuse", "cifs", "smb", "afs", "9p", "davfs", "vboxsf")


class _Range(NamedTuple):
    start: int
    extents: list[Extent]

    @property
    def size(self) -> int:
        return sum(extent.size for extent in self.extents)


class _Target(NamedTuple):
    """The mark tells this try's file from a later one of the same name, which a straggler must leave alone."""

    path: Path
    mark_place: int
    mark: bytes
    is_remote: bool


def place(path: Path, start: int, extents: list[Extent], runner: Runner, label: str) -> None:
    """Copy the extents, end to end, into a file that has its full size. They follow `MARK_BYTES` from `start`."""
    mark = hashlib.sha256(repr((start, [each[1:] for each in extents])).encode()).digest()[:MARK_BYTES]
    with path.open("rb+") as file:
        file.seek(start)
        file.write(mark)
    ranges = list(_cut(start + MARK_BYTES, extents, runner.workers))
    sizes = [-(-each.size // 10**6) for each in ranges]
    target = _Target(path.absolute(), start, mark, runner.client is not None)
    if len(ranges) > 1 and _may_share(path, runner):
        runner.for_each(label, functools.partial(_write_range, target), ranges, sizes, "MB")
        if not target.is_remote or all(_has_arrived(path, each) for each in ranges):
            return
        runner.reporter.warn(
            f"The file system of {path.parent} loses data when several hosts write one file, so the command writes "
            f"it alone. Set {WRITER_VARIABLE}=driver to spare the first try."
        )
    with runner.reporter.progress(label, sum(sizes), "MB") if ranges[1:] else contextlib.nullcontext(int) as advance:
        for each, size in zip(ranges, sizes, strict=True):
            _write_range(target._replace(is_remote=False), each)
            advance(size)


def chosen_writer() -> str:
    """`driver`, `workers`, or "" to go by the file system."""
    if (writer := os.environ.get(WRITER_VARIABLE, "").strip().lower()) not in ("", "driver", "workers"):
        raise UsageError(f"{WRITER_VARIABLE} is {writer!r}. Set it to driver or workers, or leave it unset.")
    return writer


def _may_share(path: Path, runner: Runner) -> bool:
    """Threads share one cache. Hosts that each cache a whole file would overwrite each other's work."""
    if writer := chosen_writer():
        return writer == "workers"
    return runner.client is None or not _file_system(path).startswith(_WHOLE_FILE_CACHES)


def _file_system(path: Path) -> str:
    folder = path.resolve().parent
    mounts = [each for each in psutil.disk_partitions(all=True) if folder.is_relative_to(each.mountpoint)]
    return max(reversed(mounts), key=lambda each: len(each.mountpoint)).fstype.lower() if mounts else ""


def _cut(start: int, extents: list[Extent], workers: int) -> Iterator[_Range]:
    total = sum(extent.size for extent in extents)
    step = _ALIGNMENT * min(_LONGEST_RANGE, 1 + total // (2 * workers * _ALIGNMENT))
    current, position = _Range(start, []), start
    for path, first, size in extents:
        while size:
            taken = min(size, step - position % step)
            current.extents.append(Extent(path, first, taken))
            position, first, size = position + taken, first + taken, size - taken
            if position % step == 0:
                yield current
                current = _Range(position, [])
    if current.extents:
        yield current


def _write_range(target: _Target, own: _Range) -> None:
    buffer = memoryview(bytearray(_COPIED_AT_ONCE))
    with target.path.open("rb+") as file:
        file.seek(target.mark_place)
        if file.read(MARK_BYTES) != target.mark:
            raise OSError(f"{target.path} has been replaced by another run's")
        released = file.seek(own.start)
        for path, first, size in own.extents:
            with io.FileIO(path) as source:
                source.seek(first)
                while size:
                    stop_if_cancelled()
                    if not (count := source.readinto(buffer[:size])):
                        raise OSError(f"{path} is cut short")
                    size -= file.write(buffer[:count])
                    if file.tell() >= released + _ALIGNMENT:
                        released = _release_cache(file, own.start)
        if target.is_remote:  # a host may fail with the data still in its cache
            file.flush()
            os.fsync(file.fileno())


def _release_cache(file: BinaryIO, start: int) -> int:
    """Send what is written to the disk, and free the memory of what is there. It would push out the work store."""
    if hasattr(os, "posix_fadvise"):
        with contextlib.suppress(OSError):
            os.posix_fadvise(file.fileno(), start, file.tell() - start, os.POSIX_FADV_DONTNEED)
    return file.tell()


def _has_arrived(path: Path, own: _Range) -> bool:
    """Whether both ends of a range read back as they should."""
    first, last = own.extents[0], own.extents[-1]
    head, tail = min(first.size, _CHECKED_BYTES), min(last.size, _CHECKED_BYTES)
    written = Extent(str(path), own.start, head), Extent(str(path), own.start + own.size - tail, tail)
    sources = first._replace(size=head), Extent(last.path, last.start + last.size - tail, tail)
    return list(map(read_extent, written)) == list(map(read_extent, sources))


def read_extent(extent: Extent) -> bytes:
    with io.FileIO(extent.path) as file:
        file.seek(extent.start)
        return file.read(extent.size) or b""
