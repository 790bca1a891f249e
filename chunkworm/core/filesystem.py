"""What Windows does otherwise with files: long paths, renaming open files, locks and temporary files."""

import contextlib
import ntpath
import os
import secrets
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import IO

RENAME_PATIENCE_SECONDS = 10
_RETRY_SECONDS = 0.05


def without_length_limit(path: Path) -> Path:
    """The same place, spelt so that Windows takes more than 259 characters. Join names to it with `Path`, not "/"."""
    return Path(extended_length(os.path.abspath(path))) if sys.platform == "win32" else path  # noqa: PTH100 (links stay)


def extended_length(absolute: str) -> str:
    r"""A Windows path with the prefix `\\?\`, after which Windows no longer tidies it."""
    if absolute.startswith(("\\\\?\\", "\\\\.\\")):
        return absolute
    tidy = ntpath.normpath(absolute)
    return f"\\\\?\\UNC{tidy[1:]}" if tidy.startswith("\\\\") else f"\\\\?\\{tidy}"


def rename(source: Path, target: Path) -> None:
    """Rename, replacing any file at `target`. Windows refuses while either is open, so that is waited for.

    Virus scanners and indexers open every new file for a moment, and the viewer lets go when it sees a run.
    """
    deadline = time.monotonic() + RENAME_PATIENCE_SECONDS
    while True:
        try:
            # Windows can replace no folder, and would answer as if it were open.
            move = os.rename if source.is_dir() else os.replace
            return move(source, target)
        except PermissionError as error:
            if sys.platform != "win32":
                raise
            if time.monotonic() >= deadline:
                raise PermissionError(error.errno, f"{target.name} is open in another program, or read-only") from None
            time.sleep(_RETRY_SECONDS)


def lock_file(file: IO[str]) -> None:
    """Wait for the only lock on an empty file. The system frees it when the file is closed or its holder dies."""
    if sys.platform == "win32":
        import msvcrt

        while True:
            with contextlib.suppress(PermissionError):
                return msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
            time.sleep(_RETRY_SECONDS)
    else:
        import fcntl

        fcntl.lockf(file, fcntl.LOCK_EX)


def temporary_file(folder: Path | None = None) -> IO[bytes]:
    """A file that is gone once it is closed, even by a kill. Without a folder, it is in the system's.

    On Windows, `tempfile` takes a denied folder for a clash of names, and may try two billion others.
    """
    if sys.platform == "win32" and folder is not None:
        path = without_length_limit(folder / _unique_name("."))
        return open(path, "xb+", opener=lambda name, flags: os.open(name, flags | os.O_TEMPORARY))
    return tempfile.TemporaryFile(dir=folder)


def check_writable(folder: Path) -> None:
    """Raise `OSError` unless a file can be made in the folder. `os.access` knows nothing of Windows' permissions."""
    temporary_file(folder).close()


@contextlib.contextmanager
def temporary_folder(parent: Path, prefix: str) -> Iterator[Path]:
    """A new folder, which is deleted at the block's end as far as it can be.

    On Windows it has its parent's permissions: a file made in a private folder stays private when it is moved out.
    """
    folder = without_length_limit(parent / _unique_name(prefix))
    folder.mkdir(0o777 if sys.platform == "win32" else 0o700)
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _unique_name(prefix: str) -> str:
    return prefix + secrets.token_hex(8)
