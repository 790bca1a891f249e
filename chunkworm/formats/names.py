"""Tierpsy's names for a recording's files and folders, and how each file finds the others by name."""

import unicodedata
from pathlib import Path
from typing import Literal, NamedTuple

MASKED_SUFFIX = ".hdf5"
SUBSAMPLE_SUFFIX = "_subsample.avi"
SKELETONS_SUFFIX = "_skeletons.hdf5"
INTENSITIES_SUFFIX = "_intensities.hdf5"
FEATURES_SUFFIX = "_featuresN.hdf5"
OPENWORM_SUFFIX = "_features.hdf5"
MANUAL_FEATURES_SUFFIX = "_feat_manual.hdf5"
WCON_SUFFIX = ".wcon.zip"
WCON_ENDINGS = (".wcon", WCON_SUFFIX)

RAW_FOLDERS = ("RawVideos", "Worm_Videos")
MASKED_FOLDER = "MaskedVideos"
RESULTS_FOLDER = "Results"

_RESULT_SUFFIXES = (
    SUBSAMPLE_SUFFIX,
    "_trajectories.hdf5",  # of early Tierpsy
    SKELETONS_SUFFIX,
    INTENSITIES_SUFFIX,
    FEATURES_SUFFIX,
    OPENWORM_SUFFIX,
    MANUAL_FEATURES_SUFFIX,
)
Kind = Literal["featuresN", "features", "feat_manual", "skeletons"]
SUFFIXES: dict[Kind, str] = {
    "featuresN": FEATURES_SUFFIX,
    "features": OPENWORM_SUFFIX,
    "skeletons": SKELETONS_SUFFIX,
    "feat_manual": MANUAL_FEATURES_SUFFIX,
}
"""In order of preference, for a reader that is given a recording and no file."""
WORK_SUFFIX = "_chunkworm_work"
REPORT_SUFFIX = "_report.html"
CALIBRATION_SUFFIX = "_calibration.json"
LOG_SUFFIX = "_chunkworm.log"


def is_result_name(name: str) -> bool:
    """Whether a file that its type would make a video is named as a result, in any letter case."""
    return name.lower().endswith(tuple(map(str.lower, _RESULT_SUFFIXES)))


def wcon_stem(name: str) -> str:
    """The recording's name in that of a WCON file, zipped or not."""
    for ending in (".zip", ".wcon"):
        name = name[: -len(ending)] if name.lower().endswith(ending) else name
    return name


def folded(text: str) -> str:
    """As the file systems of macOS and Windows compare names."""
    return unicodedata.normalize("NFC", text).casefold()


class ResultName(NamedTuple):
    """`kind` is None for a file that has been renamed."""

    recording: str
    kind: Kind | None


def split_name(path: Path) -> ResultName:
    for kind, suffix in SUFFIXES.items():
        if path.name.lower().endswith(suffix.lower()):
            return ResultName(path.name[: -len(suffix)], kind)
    return ResultName(path.stem, None)


def files_of(folder: Path, recording: str) -> dict[Kind, Path]:
    """Those of a recording's files that exist, in order of preference."""
    paths = {kind: folder / f"{recording}{suffix}" for kind, suffix in SUFFIXES.items()}
    return {kind: path for kind, path in paths.items() if path.is_file()}


def skeletons_beside(path: Path) -> Path | None:
    """The skeletons file of the recording that a result file belongs to."""
    recording, kind = split_name(path)
    return path if kind == "skeletons" else files_of(path.parent, recording).get("skeletons") if kind else None
