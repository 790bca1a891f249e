"""Where a recording's files go."""

import contextlib
import os
import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from chunkworm.errors import ChunkwormError
from chunkworm.formats.names import (
    FEATURES_SUFFIX,
    INTENSITIES_SUFFIX,
    MASKED_SUFFIX,
    SKELETONS_SUFFIX,
    SUBSAMPLE_SUFFIX,
)

WORK_SUFFIX = "_chunkworm_work"
REPORT_SUFFIX = "_report.html"
LOG_SUFFIX = "_chunkworm.log"


class RefusedError(ChunkwormError):
    """The output files, as they stand, forbid the run. Nothing was done, so nothing is logged."""


@dataclass(frozen=True)
class Outputs:
    """The files of the recording called `name`."""

    name: str
    mask_folder: Path
    results_folder: Path

    @property
    def masked(self) -> Path:
        return self.mask_folder / f"{self.name}{MASKED_SUFFIX}"

    @property
    def subsample(self) -> Path:
        return self.mask_folder / f"{self.name}{SUBSAMPLE_SUFFIX}"

    @property
    def skeletons(self) -> Path:
        return self.result(SKELETONS_SUFFIX)

    @property
    def intensities(self) -> Path:
        return self.result(INTENSITIES_SUFFIX)

    @property
    def features(self) -> Path:
        return self.result(FEATURES_SUFFIX)

    @property
    def report(self) -> Path:
        return self.result(REPORT_SUFFIX)

    @property
    def work(self) -> Path:
        return self.result(WORK_SUFFIX)

    @property
    def log(self) -> Path:
        return self.result(LOG_SUFFIX)

    @property
    def lock(self) -> Path:
        return self.results_folder / f".{self.name}.lock"

    def result(self, suffix: str) -> Path:
        return self.results_folder / f"{self.name}{suffix}"


def file_state(path: Path) -> tuple[int, int, int] | None:
    """Changes when a file does."""
    try:
        status = path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns


def absolute(path: str | os.PathLike[str]) -> Path:
    """For workers with another working directory. Links are kept, since they may be what names the recording."""
    parts = Path(os.path.expanduser(path)).absolute().parts  # noqa: PTH111 (Path.expanduser fails on "~plate.mp4")
    if ".." not in parts:
        return Path(*parts)
    end = len(parts) - parts[::-1].index("..")  # what lies above a link is not what its path suggests
    return Path(os.path.realpath(Path(*parts[:end])), *parts[end:])


def shared_folder(paths: Sequence[Path]) -> Path | None:
    """The deepest folder that holds them all, or None if there are none or they are on several drives."""
    try:
        return Path(os.path.commonpath([path.parent for path in paths]))
    except ValueError:
        return None


def short_names(paths: Sequence[Path]) -> dict[Path, str]:
    shared = shared_folder(paths)
    return {path: str(path.relative_to(shared) if shared else path) for path in paths}


def missing_folders(folders: Iterable[Path]) -> set[Path]:
    """These folders and their parents, as far as they do not exist."""
    return {each for folder in folders for each in (folder, *folder.parents) if not os.path.lexists(each)}


def remove_empty_folders(folders: Iterable[Path]) -> None:
    for folder in sorted(folders, reverse=True):
        with contextlib.suppress(OSError):
            folder.rmdir()


def make_writable_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        cause = "a file is in the way" if isinstance(error, FileExistsError | NotADirectoryError) else error.strerror
        raise RefusedError(f"Cannot write to the folder {folder}: {cause}. Choose another with -o.") from None
