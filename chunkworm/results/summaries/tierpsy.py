"""The task that summarises one `_featuresN.hdf5`."""

import numpy as np

from chunkworm.core.params import Params
from chunkworm.engine.scratch import scratch_workspace
from chunkworm.features.selection import SelectedRows
from chunkworm.features.settings import Windows
from chunkworm.features.subsets import filter_tracks
from chunkworm.features.tierpsy.catalogue import columns_needed, statistics
from chunkworm.features.tierpsy.centroids import CENTROID_COLUMNS, X_COLUMN, Y_COLUMN, centroid_statistics
from chunkworm.features.tierpsy.events import count_known
from chunkworm.features.tierpsy.files.reader import FeaturesInfo, load_columns
from chunkworm.features.tierpsy.statistics import compute_statistics
from chunkworm.formats.text import Cell
from chunkworm.results.summaries.groups import track_filters, write_groups
from chunkworm.results.summaries.lines import BLOCK_ROWS, ListedFile, Summarised, SummarySettings

_SKELETON_COLUMN = "eigen_projection_1"  # Tierpsy counts the rows that have one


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
