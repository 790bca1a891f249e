"""What differs between the feature types, and the tasks that open and summarise one file of any of them."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from chunkworm.core.errors import ChunkwormError
from chunkworm.features.tierpsy.feature_sets import ALL, named_sets
from chunkworm.features.tierpsy.files.reader import FeaturesInfo, read_features_info
from chunkworm.formats.names import FEATURES_SUFFIX, MANUAL_FEATURES_SUFFIX, OPENWORM_SUFFIX, SKELETONS_SUFFIX
from chunkworm.results.summaries.lines import ListedFile, Summarised, SummarySettings
from chunkworm.results.summaries.options import FeatureType, SummaryOptions, SummaryType
from chunkworm.results.summaries.tierpsy import summarise_tierpsy

_CONTENT_ERRORS = (ChunkwormError, KeyError, TypeError, ValueError, RuntimeError)  # h5py's, for damaged structure


class Kind(NamedTuple):
    """A feature type, as some options ask for it."""

    suffixes: tuple[str, ...]
    """Of its files, in order of preference."""
    run_flags: str
    """What `chunkworm run` needs to make them."""
    labels: tuple[str, ...]
    sets: dict[str, tuple[str, ...]]
    inspect: Callable[[Path], FeaturesInfo]
    summarise: Callable[[SummarySettings, ListedFile, FeaturesInfo], Summarised]


def kind_of(options: SummaryOptions) -> Kind:
    if options.feature_type == FeatureType.TIERPSY:
        return Kind((FEATURES_SUFFIX,), "", ("n_skeletons",), named_sets(), read_features_info, summarise_tierpsy)

    is_by_track = options.summary_type == SummaryType.TRAJECTORY
    if options.feature_type == FeatureType.OPENWORM:
        from chunkworm.features.openworm.catalogue import summary_features
        from chunkworm.features.openworm.files.reader import read_openworm_info
        from chunkworm.results.summaries.openworm import TRACK_LABELS, summarise_openworm

        labels, sets = TRACK_LABELS if is_by_track else (), {ALL: tuple(summary_features())}
        kind = Kind((OPENWORM_SUFFIX,), _analysis("OPENWORM"), labels, sets, read_openworm_info, summarise_openworm)
    else:
        from chunkworm.results.summaries.swimming import inspect_swimmers, summarise_swimming, swimming_features

        suffixes, sets = (SKELETONS_SUFFIX, FEATURES_SUFFIX, OPENWORM_SUFFIX), {ALL: swimming_features(is_by_track)}
        kind = Kind(suffixes, "", (), sets, inspect_swimmers, summarise_swimming)
    if options.is_manual_index:
        return kind._replace(suffixes=(MANUAL_FEATURES_SUFFIX,), run_flags=_analysis("OPENWORM_MANUAL"))
    return kind


def _analysis(name: str) -> str:
    return f" --set analysis_type={name}"


def inspect_file(options: SummaryOptions, path: Path) -> FeaturesInfo | str:
    """What a file holds, or why it cannot be read."""
    try:
        return kind_of(options).inspect(path)
    except (*_CONTENT_ERRORS, OSError) as error:
        return _explain(path, error)


def summarise_file(settings: SummarySettings, inspected: tuple[ListedFile, FeaturesInfo]) -> Summarised | str:
    """Write a file's lines for each window, or say why it is of no use."""
    source, info = inspected
    try:
        return kind_of(settings.options).summarise(settings, source, info)
    except _CONTENT_ERRORS as error:
        return _explain(source.path, error)


def _explain(path: Path, error: Exception) -> str:
    if isinstance(error, ChunkwormError):
        return str(error)
    return f"{path} is not laid out like a features file ({error}). Make it again from its skeletons."
