"""From whatever the user names, to a recording's result files and its video."""

import os
from pathlib import Path

from chunkworm.core.errors import ChunkwormError
from chunkworm.formats.folders import mask_folders_of_results, results_folders_of
from chunkworm.formats.names import (
    INTENSITIES_SUFFIX,
    MASKED_SUFFIX,
    SKELETONS_SUFFIX,
    SUFFIXES,
    Kind,
    files_of,
    split_name,
)
from chunkworm.video.reader import IMGSTORE_FILE
from chunkworm.workflow.stamps import made_from, video_of

_NAMES_SHOWN = 3


def find_result(path: Path, kind: Kind | None) -> Path:
    """The result file that `path` is or stands for: a video, a masked video, a folder, or a name without a suffix."""
    recording, own_kind = split_name(path)
    if own_kind and kind in (None, own_kind) and path.is_file():
        return path
    if path.is_dir() and (found := search_folder(path)):
        if len(found) > 1:
            some = ", ".join(each.name for each in found[:_NAMES_SHOWN])
            raise ChunkwormError(f"{path} holds {len(found)} recordings, such as {some}. Name one of their files.")
        return find_result(found[0], kind)
    if (path / IMGSTORE_FILE).is_file():  # its results are named after that file
        return find_result(path / IMGSTORE_FILE, kind)
    if own_kind and not path.is_file():
        raise _absent(path)
    names = [recording] if own_kind else [path.name, path.name.removesuffix(INTENSITIES_SUFFIX), recording]
    folders = [path.parent] if own_kind else results_folders_of(path.parent)
    for files in (files_of(folder, name) for folder in folders for name in names):
        if files and kind is None:
            return next(iter(files.values()))
        if kind and kind in files:
            return files[kind]
    if kind:
        raise ChunkwormError(
            f"No {SUFFIXES[kind]} file goes with {path}. Make it with `chunkworm run`, or move it there."
        )
    if path.is_file() and path.suffix.lower() in (".hdf5", ".h5"):
        return path  # perhaps renamed; its content decides
    if not os.path.lexists(path):
        raise _absent(path)
    raise ChunkwormError(
        f"No results were found for {path}. Analyse it with `chunkworm run`, "
        f"or give its {SUFFIXES['featuresN']} or {SUFFIXES['skeletons']} file."
    )


def search_folder(folder: Path) -> list[Path]:
    """The preferred result file of each recording in a folder tree."""
    found = []
    for parent, subfolders, names in os.walk(folder):
        subfolders[:] = sorted(name for name in subfolders if not name.startswith("."))
        split = (split_name(Path(name)) for name in names if not name.startswith("."))
        for recording in sorted({name.recording for name in split if name.kind}):
            found += list(files_of(Path(parent), recording).values())[:1]
    return found


def find_videos(result: Path) -> list[Path]:
    """The original recording, if it still lies where it was analysed, and the masked video."""
    name = split_name(result).recording + MASKED_SUFFIX
    paths = (folder / name for folder in mask_folders_of_results(result.parent))
    masked = next((path for path in paths if path.is_file() and path != result), None)
    original = (
        made_from(masked) if masked else video_of(result.with_name(split_name(result).recording + SKELETONS_SUFFIX))
    )
    return [path for path in (original, masked) if path and os.path.exists(path)]  # noqa: PTH110 (never raises)


def _absent(path: Path) -> ChunkwormError:
    return ChunkwormError(f"{path} does not exist. Check its name and folder.")
