"""Reading a `_features.hdf5` or `_feat_manual.hdf5`, ours or Tierpsy's, for its summaries."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import h5py
import numpy as np

from chunkworm.errors import ChunkwormError
from chunkworm.features.blocks import Series, Workspace
from chunkworm.features.body import PARTS, PATH_PARTS
from chunkworm.features.selection import STINT, Selection, find_stints
from chunkworm.features.subsets import BODY_PATHS
from chunkworm.features.tracks import well_names
from chunkworm.formats.checked_rows import find_dataset, gather_rows, read_range, require_columns
from chunkworm.formats.eigenworms import TIERPSY_OPENWORM_FINGERPRINT
from chunkworm.formats.features_n import BASIS_ATTRIBUTE, SKELETONS
from chunkworm.formats.features_reader import FeaturesInfo, well_marks
from chunkworm.formats.hdf5_reader import read_attributes
from chunkworm.formats.openworm.layout import EVENTS, TIMESERIES, events_name
from chunkworm.formats.recording import current_wells
from chunkworm.formats.worm_rows import open_worm_rows
from chunkworm.openworm.catalogue import VECTORS
from chunkworm.openworm.track import SERIES_NAMES


def read_openworm_info(path: Path) -> FeaturesInfo:
    with open_worm_rows(path) as rows:
        if find_dataset(rows.file, TIMESERIES) is None:
            raise ChunkwormError(
                f"{path} has no /{TIMESERIES}, as when Tierpsy keeps no track. "
                "Make it again from its skeletons with `chunkworm run`."
            )
        basis = read_attributes(rows.file[TIMESERIES]).get(BASIS_ATTRIBUTE, TIERPSY_OPENWORM_FINGERPRINT)
        return FeaturesInfo(rows.recording, str(basis), well_marks(current_wells(path)))


def load_series(file: h5py.File, microns_per_pixel: float, has_paths: bool, workspace: Workspace) -> Selection:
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
            found = zip(tracks.tolist(), well_names(x, y, wells, STINT["well"]).tolist(), strict=True)
            names = np.array([homes.setdefault(track, well) for track, well in found])
            yield block["worm_index"], block["timestamp"].astype(np.int64), names[index], np.ones(len(block), bool)

    return Selection(table, find_stints(copy_blocks()) if len(node) else np.empty(0, STINT), workspace.block_rows)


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
