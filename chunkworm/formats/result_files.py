"""The files that hold a recording's worms, and how each finds the others by name."""

from pathlib import Path
from typing import Literal, NamedTuple

from chunkworm.formats.names import FEATURES_SUFFIX, MANUAL_FEATURES_SUFFIX, OPENWORM_SUFFIX, SKELETONS_SUFFIX

Kind = Literal["featuresN", "features", "feat_manual", "skeletons"]
SUFFIXES: dict[Kind, str] = {
    "featuresN": FEATURES_SUFFIX,
    "features": OPENWORM_SUFFIX,
    "skeletons": SKELETONS_SUFFIX,
    "feat_manual": MANUAL_FEATURES_SUFFIX,
}
"""In order of preference, for a reader that is given a recording and no file."""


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
