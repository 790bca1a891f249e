"""Reading a `_features.hdf5` or `_feat_manual.hdf5`, ours or Tierpsy's, for its summaries."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import h5py
import numpy as np

from chunkworm.core.blocks import Series, Workspace
from chunkworm.core.errors import ChunkwormError
from chunkworm.features.body import PARTS, PATH_PARTS
from chunkworm.features.files.eigenworms import BASIS_ATTRIBUTE, TIERPSY_OPENWORM_FINGERPRINT
from chunkworm.features.openworm.catalogue import VECTORS
from chunkworm.features.openworm.files.layout import EVENTS, TIMESERIES, events_name
from chunkworm.features.openworm.track import SERIES_NAMES
from chunkworm.features.selection import SEGMENT, SelectedRows, find_segments
from chunkworm.features.subsets import BODY_PATHS
from chunkworm.features.tierpsy.files.layout import SKELETONS
from chunkworm.features.tierpsy.files.reader import FeaturesInfo, well_marks
from chunkworm.features.tracks import well_names
from chunkworm.formats.hdf5_reader import find_dataset, gather_rows, read_attributes, read_range, require_columns
from chunkworm.formats.recording import current_wells
from chunkworm.results.files.worm_rows import open_worm_rows


def read_openworm_info(path: Path) -> FeaturesInfo:
    with open_worm_rows(path) as rows:
        if find_dataset(rows.file, TIMESERIES) is None:
            raise ChunkwormError(
                f"{path} has no /{TIMESERIES}, as when Tierpsy keeps no track. "
                "Make it again from its skeletons with `chunkworm run`."
            )
        basis = read_attributes(rows.file[TIMESERIES]).get(BASIS_ATTRIBUTE, TIERPSY_OPENWORM_FINGERPRINT)
        return FeaturesInfo(rows.recording, str(basis), well_marks(current_wells(path)))


def load_series(file: h5py.File, microns_per_pixel: float, has_paths: bool, workspace: Workspace) -> SelectedRows:
    """Copy the time series into the workspace, and if it `has_paths` the columns `BODY_PATHS` as well."""
    node, wells = file[TIMESERIES], current_wells(Path(file.filename))
    require_columns(node, ("worm_index", "timestamp", *SERIES_NAMES))
    names = [*SERIES_NAMES, *(name for path in BODY_PATHS for name in path if has_paths)]
    table = {name: workspace.empty(len(node), (), np.float32) for name in names}
    homes: dict[float, bytes] = {}

    def copy_blocks() -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
        for start, stop in workspace.blocks(len(node)):
            block = read_range(node, start, stop)
            for name in SERIES_NAMES:
                table[name][start:stop] = block[name]
            if has_paths:
                _copy_paths(read_range(file[SKELETONS], start, stop), table, slice(start, stop))
            tracks, firsts, index = np.unique(block["worm_index"], return_index=True, return_inverse=True)
            x = y = np.zeros(len(tracks))
            if wells is not None:  # no track crosses a wall, so its first skeleton tells its well
                x, y = gather_rows(file[SKELETONS], start + firsts).mean(axis=1).T / microns_per_pixel
            found = zip(tracks.tolist(), well_names(x, y, wells, SEGMENT["well"]).tolist(), strict=True)
            names = np.array([homes.setdefault(track, well) for track, well in found])
            yield block["worm_index"], block["timestamp"].astype(np.int64), names[index], np.ones(len(block), bool)

    return SelectedRows(
        table, find_segments(copy_blocks()) if len(node) else np.empty(0, SEGMENT), workspace.block_rows
    )


def _copy_paths(skeletons: np.ndarray, table: dict[str, Series], rows: slice) -> None:
    for part, names in zip(PATH_PARTS, BODY_PATHS, strict=True):
        first, last = PARTS[part]
        for name, values in zip(names, skeletons[:, first : last + 1].mean(axis=1).T, strict=True):
            table[name][rows] = values


def read_vectors(file: h5py.File, tracks: Iterable[int]) -> Iterator[dict[str, np.ndarray]]:
    """The event and dwelling vectors of each track."""
    for track in tracks:
        group = file[EVENTS][events_name(track)]
        yield {quantity.name: np.ravel(group[quantity.name][()]).astype(np.float64) for quantity in VECTORS}
