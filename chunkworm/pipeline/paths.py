"""Where a recording's files go."""

import os
import tempfile
from dataclasses import dataclass
from pathlib import Path

from chunkworm.errors import ChunkwormError

SKELETONS_SUFFIX = "_skeletons.hdf5"
WORK_SUFFIX = "_chunkworm_work"
_RAW_FOLDERS = ("RawVideos", "Worm_Videos")
_MASKED_FOLDER = "MaskedVideos"
_RESULTS_FOLDER = "Results"


@dataclass(frozen=True)
class Outputs:
    """The files of the recording called `name`."""

    name: str
    mask_folder: Path
    results_folder: Path

    @property
    def masked(self) -> Path:
        return self.mask_folder / f"{self.name}.hdf5"

    @property
    def subsample(self) -> Path:
        return self.mask_folder / f"{self.name}_subsample.avi"

    @property
    def skeletons(self) -> Path:
        return self._result(SKELETONS_SUFFIX)

    @property
    def intensities(self) -> Path:
        return self._result("_intensities.hdf5")

    @property
    def features(self) -> Path:
        return self._result("_featuresN.hdf5")

    @property
    def work(self) -> Path:
        return self._result(WORK_SUFFIX)

    @property
    def lock(self) -> Path:
        return self.results_folder / f".{self.name}.lock"

    def _result(self, suffix: str) -> Path:
        return self.results_folder / f"{self.name}{suffix}"


def mask_root_for(video_root: Path) -> Path:
    """Tierpsy's rule: the last `RawVideos` in the path becomes `MaskedVideos`, or else that name is appended."""
    return _replace_last(video_root, _RAW_FOLDERS, _MASKED_FOLDER)


def results_root_for(mask_root: Path) -> Path:
    """Likewise from `MaskedVideos` to `Results`."""
    return _replace_last(mask_root, (_MASKED_FOLDER,), _RESULTS_FOLDER)


def _replace_last(root: Path, names: tuple[str, ...], replacement: str) -> Path:
    parts = list(root.parts)
    for index in reversed(range(len(parts))):
        if parts[index] in names:
            return Path(*parts[:index], replacement, *parts[index + 1 :])
    return root / replacement


def absolute(path: str | os.PathLike[str]) -> Path:
    """For workers with another working directory. Links are kept, since they may be what names the recording."""
    return Path(os.path.abspath(Path(path).expanduser()))  # noqa: PTH100 (Path.absolute keeps "..")


def make_writable_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        cause = "a file is in the way" if isinstance(error, FileExistsError | NotADirectoryError) else error.strerror
        raise ChunkwormError(f"Cannot write to the folder {folder}: {cause}. Choose another with -o.") from None
