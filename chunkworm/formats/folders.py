"""Tierpsy's rules for where masked videos and results go, and the places in which to look for them by those rules.

A rule is applied to the root of a run, and the folders below are mirrored. That root may have been any folder above.
"""

import contextlib
import os
import sys
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path

from chunkworm.core.errors import RefusedError
from chunkworm.core.filesystem import check_writable
from chunkworm.formats.names import MASKED_FOLDER, RAW_FOLDERS, RESULTS_FOLDER


def mask_root_for(video_root: Path) -> Path:
    """The last `RawVideos` in the path becomes `MaskedVideos`, or else that name is appended."""
    return next(_renamed(video_root, RAW_FOLDERS, MASKED_FOLDER), video_root / MASKED_FOLDER)


def results_root_for(mask_root: Path) -> Path:
    """Likewise from `MaskedVideos` to `Results`."""
    return next(_renamed(mask_root, [MASKED_FOLDER], RESULTS_FOLDER), mask_root / RESULTS_FOLDER)


def mask_folders_of_video(video_folder: Path) -> list[Path]:
    """Where the masked videos of these recordings may be. Like the lists below, it has the likeliest first."""
    return _once([video_folder, mask_root_for(video_folder), *_inserted(video_folder, MASKED_FOLDER)])


def mask_folders_of_results(results_folder: Path) -> list[Path]:
    """Masked videos that lie outside a `MaskedVideos` have their `Results` inside their own tree.

    A results folder that the user named may be the videos' own, and so have a `MaskedVideos` inside it.
    """
    mirrors = (_renamed(results_folder, [RESULTS_FOLDER], name) for name in (MASKED_FOLDER, ""))
    return _once([results_folder, *(folder for each in mirrors for folder in each), results_folder / MASKED_FOLDER])


def results_folders_of(folder: Path) -> list[Path]:
    """Where the results of the recordings or masked videos in this folder may be."""
    own = [folder, results_root_for(folder), results_root_for(mask_root_for(folder))]
    return _once([*own, *_inserted(folder, RESULTS_FOLDER)])


def video_folders_of(folder: Path) -> list[Path]:
    """Where the recordings of the masked videos or results in this folder may be."""
    mirrors = (_renamed(folder, (MASKED_FOLDER, RESULTS_FOLDER), name) for name in (*RAW_FOLDERS, ""))
    return _once([folder, *(mirror for nearest in zip(*mirrors, strict=True) for mirror in nearest)])


def _renamed(folder: Path, old_names: Collection[str], new_name: str) -> Iterator[Path]:
    """With each part that has an old name replaced in turn, from the last. An empty name removes it."""
    for index, part in reversed(list(enumerate(folder.parts))):
        if part in old_names:
            yield Path(*folder.parts[:index], new_name, *folder.parts[index + 1 :])


def _inserted(folder: Path, name: str) -> Iterator[Path]:
    return (root / name / folder.relative_to(root) for root in folder.parents)


def _once(folders: Iterable[Path]) -> list[Path]:
    return list(dict.fromkeys(folders))


def file_state(path: Path) -> tuple[int, int, int] | None:
    """Changes when a file does."""
    try:
        status = path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns


def expand_home(path: str | os.PathLike[str]) -> str:
    """Fill in "~". `Path.expanduser` fails on "~plate.mp4", and on Windows takes it for a user's folder."""
    text = os.fspath(path)
    is_a_name = sys.platform == "win32" and text[:2] not in ("~", "~/", "~\\")
    return text if is_a_name else os.path.expanduser(text)  # noqa: PTH111


def absolute(path: str | os.PathLike[str]) -> Path:
    """For workers with another working directory. Links are kept, since they may be what names the recording."""
    if sys.platform == "win32":  # which drops ".." and a name's last spaces and dots without asking the disk
        return Path(os.path.abspath(expand_home(path)))  # noqa: PTH100
    parts = Path(expand_home(path)).absolute().parts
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
        check_writable(folder)
    except OSError as error:
        cause = "a file is in the way" if isinstance(error, FileExistsError | NotADirectoryError) else error.strerror
        raise RefusedError(f"Cannot write to the folder {folder}: {cause}. Choose another with -o.") from None
