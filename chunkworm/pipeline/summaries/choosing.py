"""Which features get a column in a summary."""

import re
from pathlib import Path

from chunkworm.errors import UsageError
from chunkworm.features.feature_sets import ALL, choose_features
from chunkworm.formats.feature_list import read_feature_list
from chunkworm.params import nearest_name_hint
from chunkworm.pipeline.progress import Reporter
from chunkworm.pipeline.summaries.kinds import Kind
from chunkworm.pipeline.summaries.options import SummaryOptions, keywords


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
    features = choose_features(names, dorsal_side_known=options.dorsal_side_known, include=include, exclude=exclude)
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
