"""The task that summarises one `_featuresN.hdf5`."""

import numpy as np

from chunkworm.features.catalogue import columns_needed, statistics
from chunkworm.features.centroids import CENTROID_COLUMNS, X_COLUMN, Y_COLUMN, centroid_statistics
from chunkworm.features.events import count_known
from chunkworm.features.selection import Selection
from chunkworm.features.settings import Timing
from chunkworm.features.statistics import compute_statistics
from chunkworm.features.subsets import filter_tracks
from chunkworm.formats.csv_text import Cell
from chunkworm.formats.features_reader import FeaturesInfo, load_columns
from chunkworm.params import Params
from chunkworm.pipeline.scratch import scratch_workspace
from chunkworm.pipeline.summaries.groups import track_filters, write_groups
from chunkworm.pipeline.summaries.job import BLOCK_ROWS, ListedFile, Summarised, SummaryJob

_SKELETON_COLUMN = "eigen_projection_1"  # Tierpsy counts the rows that have one


def summarise_tierpsy(job: SummaryJob, source: ListedFile, info: FeaturesInfo) -> Summarised:
    options, known = job.options, statistics()
    subjects = list(dict.fromkeys(known[name].subject for name in job.features if name in known))
    filters = track_filters(options, info.recording, source.path)
    if not job.needs_skeletons:
        filters = filters._replace(paths=((X_COLUMN, Y_COLUMN),))
    centroids = CENTROID_COLUMNS if job.has_centroids else ()
    columns = dict.fromkeys([*columns_needed(subjects), *centroids, *filters.columns, _SKELETON_COLUMN])
    timing = Timing.of(Params(), info.recording.fps)  # as in Tierpsy, blob derivatives take the default step

    def describe(rows: Selection, _: bool) -> dict[str, Cell]:
        skeletons = sum(int(np.count_nonzero(~np.isnan(block))) for block in rows.column(_SKELETON_COLUMN))
        of_centroids = centroid_statistics(rows) if centroids else {}
        return {"n_skeletons": skeletons, **compute_statistics(rows, subjects, timing), **of_centroids}

    with scratch_workspace(job.scratch, BLOCK_ROWS) as workspace:
        everything = load_columns(
            source.path, columns, workspace, is_manual=options.is_manual_index, needs_skeletons=job.needs_skeletons
        )
        has_data = write_groups(job, source, info, filter_tracks(everything, filters), describe)
        projections = everything.table[_SKELETON_COLUMN]
        return Summarised(has_data, len(projections), count_known(projections, workspace))
