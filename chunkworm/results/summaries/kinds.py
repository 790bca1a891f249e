"""What differs between the feature types, and the tasks that open and summarise one file of any of them."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from chunkworm.assays.files.catalogue import ASSAYS
from chunkworm.core.errors import ChunkwormError
from chunkworm.core.params import Params
from chunkworm.engine.scratch import scratch_workspace
from chunkworm.features.openworm.catalogue import summary_features
from chunkworm.features.openworm.summary import pooled_means
from chunkworm.features.openworm.track import SERIES_NAMES
from chunkworm.features.selection import SelectedRows
from chunkworm.features.settings import Windows
from chunkworm.features.subsets import filter_tracks
from chunkworm.features.tierpsy.catalogue import columns_needed, statistics
from chunkworm.features.tierpsy.centroids import CENTROID_COLUMNS, X_COLUMN, Y_COLUMN, centroid_statistics
from chunkworm.features.tierpsy.events import count_known
from chunkworm.features.tierpsy.feature_sets import ALL, named_sets
from chunkworm.features.tierpsy.files.reader import FeaturesInfo, has_bad_labels, load_columns, read_features_info
from chunkworm.features.tierpsy.statistics import compute_statistics
from chunkworm.formats.hdf5_reader import open_hdf5
from chunkworm.formats.names import (
    FEATURES_SUFFIX,
    MANUAL_FEATURES_SUFFIX,
    OPENWORM_SUFFIX,
    SKELETONS_SUFFIX,
    skeletons_beside,
)
from chunkworm.formats.text import Cell
from chunkworm.results.files.openworm_series import load_series, read_openworm_info, read_vectors
from chunkworm.results.summaries.assays import assay_request, inspect_tracks, summarise_assay
from chunkworm.results.summaries.lines import (
    BLOCK_ROWS,
    ListedFile,
    Summarised,
    SummarySettings,
    track_filters,
    write_groups,
)
from chunkworm.results.summaries.options import FeatureType, SummaryOptions, SummaryType

TRACK_LABELS = ("ini_time", "tot_time", "frac_valid_skels")
_SKELETON_COLUMN = "eigen_projection_1"  # Tierpsy counts the rows that have one
_CONTENT_ERRORS = (ChunkwormError, KeyError, TypeError, ValueError, RuntimeError)  # h5py's, for damaged structure


def summarise_openworm(settings: SummarySettings, source: ListedFile, info: FeaturesInfo) -> Summarised:
    recording = info.recording
    filters = track_filters(settings.options, recording, source.path)._replace(width_column="midbody_width")

    def describe(rows: SelectedRows, is_whole: bool) -> dict[str, Cell]:
        if not rows.rows:
            return {}
        blocks = (np.stack([rows.read(name, *bounds) for name in SERIES_NAMES]) for bounds in rows.blocks())
        # The vectors do not say when their events happened, so they serve only for whole tracks.
        means = pooled_means(blocks, read_vectors(file, rows.track_ids.tolist() if is_whole else ()))
        skeletons = sum(int(np.count_nonzero(~np.isnan(block))) for block in rows.column("length"))
        labels = rows.time_span[0] / recording.fps, rows.rows / recording.fps, skeletons / rows.rows
        return dict(zip((*TRACK_LABELS, *summary_features()), (*labels, *means.tolist()), strict=True))

    with open_hdf5(source.path) as file, scratch_workspace(settings.scratch, BLOCK_ROWS) as workspace:
        everything = load_series(file, recording.microns_per_pixel, filters.travel_min is not None, workspace)
        has_data = write_groups(settings, source, info, filter_tracks(everything, filters), describe)
        return Summarised(has_data, everything.rows, count_known(everything.table["length"], workspace))


def summarise_tierpsy(settings: SummarySettings, source: ListedFile, info: FeaturesInfo) -> Summarised:
    options, known = settings.options, statistics()
    subjects = list(dict.fromkeys(known[name].subject for name in settings.features if name in known))
    filters = track_filters(options, info.recording, source.path)
    if not settings.needs_skeletons:
        filters = filters._replace(paths=((X_COLUMN, Y_COLUMN),))
    centroids = CENTROID_COLUMNS if settings.has_centroids else ()
    columns = dict.fromkeys([*columns_needed(subjects), *centroids, *filters.columns, _SKELETON_COLUMN])
    windows = Windows.of(Params(), info.recording.fps)  # as in Tierpsy, blob derivatives take the default step

    def describe(rows: SelectedRows, _: bool) -> dict[str, Cell]:
        skeletons = sum(int(np.count_nonzero(~np.isnan(block))) for block in rows.column(_SKELETON_COLUMN))
        of_centroids = centroid_statistics(rows) if centroids else {}
        return {"n_skeletons": skeletons, **compute_statistics(rows, subjects, windows), **of_centroids}

    with scratch_workspace(settings.scratch, BLOCK_ROWS) as workspace:
        everything = load_columns(
            source.path, columns, workspace, is_manual=options.is_manual_index, needs_skeletons=settings.needs_skeletons
        )
        has_data = write_groups(settings, source, info, filter_tracks(everything, filters), describe)
        projections = everything.table[_SKELETON_COLUMN]
        return Summarised(has_data, len(projections), count_known(projections, workspace))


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
        labels, sets = TRACK_LABELS if is_by_track else (), {ALL: tuple(summary_features())}
        kind = Kind((OPENWORM_SUFFIX,), _analysis("OPENWORM"), labels, sets, read_openworm_info, summarise_openworm)
    else:
        names = ASSAYS[options.feature_type].features(assay_request(options), is_by_track)
        suffixes = (SKELETONS_SUFFIX, FEATURES_SUFFIX, OPENWORM_SUFFIX)
        kind = Kind(suffixes, "", (), {ALL: tuple(names)}, inspect_tracks, summarise_assay)
        if ASSAYS[options.feature_type].opening.get("follows_edits", True):
            return kind._replace(suffixes=(FEATURES_SUFFIX, SKELETONS_SUFFIX, OPENWORM_SUFFIX))
    if options.is_manual_index:
        return kind._replace(suffixes=(MANUAL_FEATURES_SUFFIX,), run_flags=_analysis("OPENWORM_MANUAL"))
    return kind


def _analysis(name: str) -> str:
    return f" --set analysis_type={name}"


def inspect_file(options: SummaryOptions, path: Path) -> FeaturesInfo | str:
    """What a file holds, or why it cannot be read."""
    try:
        info = kind_of(options).inspect(path)
        if options.is_manual_index or options.is_assay:  # these follow the labels
            return info
        labelled = skeletons_beside(path) if options.feature_type == FeatureType.OPENWORM else path
        return info._replace(has_bad_tracks=bool(labelled and has_bad_labels(labelled)))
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
