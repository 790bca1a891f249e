"""An output file is whole or absent."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from chunkworm.core.filesystem import rename
from chunkworm.core.open_files import remove


def partial_path(path: Path) -> Path:
    """Where `path` is written until it is whole."""
    return path.with_name(f".{path.name}.partial")


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a path beside `path` to write to, and rename it to `path` if the block ends well."""
    partial = partial_path(path)
    remove(partial)  # a straggler of a killed run may still have it open
    try:
        yield partial
        _flush_to_disk(partial)  # or a power cut could keep the name and lose the content
        rename(partial, path)
    finally:
        remove(partial)


def _flush_to_disk(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())
