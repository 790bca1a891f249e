"""Finds the files under a folder and the features that a summary is to have."""

from pathlib import Path
from typing import NamedTuple

from chunkworm.errors import UsageError
from chunkworm.formats.names import MANUAL_FEATURES_SUFFIX, OPENWORM_SUFFIX
from chunkworm.pipeline.progress import Reporter
from chunkworm.pipeline.summaries.choosing import chosen_features
from chunkworm.pipeline.summaries.job import ListedFile
from chunkworm.pipeline.summaries.kinds import Kind, kind_of
from chunkworm.pipeline.summaries.options import FeatureType, SummaryOptions


class SummaryRequest(NamedTuple):
    """A summary that has passed every check that needs no features file opened."""

    options: SummaryOptions
    sources: list[ListedFile]
    set_name: str
    features: tuple[str, ...]
    output: Path


def prepare_summary(folder: Path, options: SummaryOptions, output: Path | None, reporter: Reporter) -> SummaryRequest:
    """Find the files and the features. The summary goes to `output`, or else into `folder`."""
    folder, kind = folder.absolute(), kind_of(options)
    wanted = " or ".join(f"*{suffix}" for suffix in kind.suffixes)
    if not folder.is_dir():
        raise UsageError(f"{folder} is not a folder. Give the one with the {wanted} files, such as Results.")
    set_name, features = chosen_features(options, kind, reporter)
    paths = _find_files(folder, kind.suffixes)
    if not paths:
        raise UsageError(f"There is no {wanted} file under {folder}. {_remedy(folder, options, kind)}")
    sources = [ListedFile(file_id, path, path.relative_to(folder).as_posix()) for file_id, path in enumerate(paths)]
    return SummaryRequest(options, sources, set_name, features, (output or folder).absolute())


def _find_files(folder: Path, suffixes: tuple[str, ...]) -> list[Path]:
    """For each recording, the file with the first of these endings."""
    found: dict[str, Path] = {}
    for suffix in suffixes:
        for path in folder.rglob(f"*{suffix}"):
            if not path.name.startswith("._"):  # macOS leaves one beside each file that it copies to a shared disk
                found.setdefault(str(path)[: -len(suffix)], path)
    return sorted(found.values(), key=str)


def _remedy(folder: Path, options: SummaryOptions, kind: Kind) -> str:
    if options.feature_type == FeatureType.TIERPSY and _find_files(folder, (OPENWORM_SUFFIX, MANUAL_FEATURES_SUFFIX)):
        return "For the OpenWorm features there, add --feature-type openworm."
    return f"Make them with `chunkworm run{kind.run_flags}`."
