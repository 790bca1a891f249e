"""The task that summarises one `_features.hdf5` or `_feat_manual.hdf5`."""

import numpy as np

from chunkworm.engine.scratch import scratch_workspace
from chunkworm.features.openworm.catalogue import summary_features
from chunkworm.features.openworm.files.reader import load_series, read_vectors
from chunkworm.features.openworm.summary import pooled_means
from chunkworm.features.openworm.track import SERIES_NAMES
from chunkworm.features.selection import SelectedRows
from chunkworm.features.subsets import filter_tracks
from chunkworm.features.tierpsy.events import count_known
from chunkworm.features.tierpsy.files.reader import FeaturesInfo
from chunkworm.formats.hdf5_reader import open_hdf5
from chunkworm.formats.text import Cell
from chunkworm.results.summaries.groups import track_filters, write_groups
from chunkworm.results.summaries.lines import BLOCK_ROWS, ListedFile, Summarised, SummarySettings

TRACK_LABELS = ("ini_time", "tot_time", "frac_valid_skels")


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
