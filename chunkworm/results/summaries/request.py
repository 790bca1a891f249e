"""Finds the files under a folder, and chooses the features that get a column in their summary."""

import re
from pathlib import Path
from typing import NamedTuple

from chunkworm.core.errors import UsageError
from chunkworm.core.param_names import nearest_name_hint
from chunkworm.engine.progress import Reporter
from chunkworm.features.tierpsy.feature_sets import ALL, choose_features
from chunkworm.formats.names import MANUAL_FEATURES_SUFFIX, OPENWORM_SUFFIX
from chunkworm.formats.text import read_text
from chunkworm.results.summaries.kinds import Kind, kind_of
from chunkworm.results.summaries.lines import ListedFile
from chunkworm.results.summaries.options import FeatureType, SummaryOptions, keywords

_MAX_LIST_BYTES = 1 << 22


class SummaryRequest(NamedTuple):
    """A summary that has passed every check that needs no features file opened."""

    options: SummaryOptions
    sources: list[ListedFile]
    set_name: str
    features: tuple[str, ...]
    output: Path
    folder: Path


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
    return SummaryRequest(options, sources, set_name, features, (output or folder).absolute(), folder)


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


def chosen_features(options: SummaryOptions, kind: Kind, reporter: Reporter) -> tuple[str, tuple[str, ...]]:
    """The name of the set, and its features that pass the keywords."""
    set_name = options.select_feat.strip()
    set_name = ALL if set_name in ("", "select_by_keywords") else set_name  # Tierpsy's menu has that entry
    names = kind.sets.get(set_name)
    if names is None:
        path = Path(set_name).expanduser()
        if not path.is_file():
            raise UsageError(f"--select-feat {set_name} is not {', '.join(kind.sets)} or a file of feature names.")
        set_name, names = re.sub(r"[^\w.-]", "_", path.stem), _listed_features(path, kind, reporter)
        _warn_of_signed_names(names, options, reporter)
    include, exclude = keywords(options.keywords_include), keywords(options.keywords_exclude)
    features = choose_features(
        names, dorsal_side_known=options.dorsal_side_known or options.is_assay, include=include, exclude=exclude
    )
    if not features:
        raise UsageError("No feature is left to report. Loosen the keywords, or add --dorsal-side-known.")
    return set_name, features


def _listed_features(path: Path, kind: Kind, reporter: Reporter) -> tuple[str, ...]:
    """The known names in a list, whatever their letter case. Others, such as a heading, are named in a warning."""
    known = {name.lower(): name for names in kind.sets.values() for name in names}
    listed = read_feature_list(path)
    unknown = [name for name in listed if name.lower() not in known]
    if unknown:
        fault = f"{len(unknown)} of the names in {path} are not features, such as {unknown[0]!r:.80}."
        message = f"{fault} {nearest_name_hint(unknown[0][:100], list(known.values()))}"
        if len(unknown) == len(listed):
            raise UsageError(message)
        reporter.warn(f"{message} They get no column.")
    return tuple(known[name.lower()] for name in listed if name.lower() in known)


def _warn_of_signed_names(listed: tuple[str, ...], options: SummaryOptions, reporter: Reporter) -> None:
    kept = set(choose_features(listed, dorsal_side_known=options.dorsal_side_known))
    if signed := [name for name in listed if name not in kept]:
        reporter.warn(
            f"{len(signed)} of the listed features, such as {signed[0]}, get no column, since their sign needs the "
            "ventral side. List their _abs forms, or add --dorsal-side-known."
        )


def read_feature_list(path: Path) -> list[str]:
    """The names in a file, one a line or along a row. Comments and cells that are only numbers are passed over."""
    lines = read_text(path, "feature list", _MAX_LIST_BYTES).split("\n")
    cells = (cell.strip().strip("\"'").strip() for line in lines for cell in re.split(r"[,;\t]", line.split("#")[0]))
    names = [cell for cell in cells if re.search(r"[^\d\s.+-]", cell)]
    if not names:
        raise UsageError(f"The feature list {path} is empty. Put one name on each line, such as length_50th.")
    return names
