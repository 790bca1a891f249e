"""Reading a `_featuresN.hdf5`, ours or Tierpsy's, for its statistics."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from chunkworm.core.blocks import Series, Workspace, block_bounds
from chunkworm.core.errors import ChunkwormError
from chunkworm.features.files.eigenworms import BASIS_ATTRIBUTE, TIERPSY_FINGERPRINT
from chunkworm.features.selection import NO_WELL, SEGMENT, SelectedRows, find_segments
from chunkworm.features.tierpsy.catalogue import BLOB_PREFIX
from chunkworm.features.tierpsy.centroids import CENTROID_PREFIX
from chunkworm.features.tierpsy.files.layout import CENTROID_DATA
from chunkworm.features.tracks import BAD_LABEL, MANUAL_COLUMNS, WORM_LABELS
from chunkworm.formats.hdf5_reader import damaged, find_dataset, open_hdf5, read_attributes, read_range, require_columns
from chunkworm.formats.nodes import BLOB_FEATURES, TIMESERIES, TRAJECTORIES
from chunkworm.formats.recording import Recording, read_recording, read_wells

_PREFIXED_TABLES = {BLOB_PREFIX: BLOB_FEATURES, CENTROID_PREFIX: CENTROID_DATA}


class FeaturesInfo(NamedTuple):
    """`wells` gives each well's `is_good_well`, and is empty for a plain plate."""

    recording: Recording
    basis: str
    wells: dict[bytes, int | None]
    has_bad_tracks: bool = False
    """Whether the summary counts tracks that are labelled bad."""

    @property
    def bad_wells(self) -> list[bytes]:
        return [name for name, mark in self.wells.items() if mark == 0]


def read_features_info(path: Path) -> FeaturesInfo:
    with open_hdf5(path) as file:
        for name in (TRAJECTORIES, TIMESERIES):
            if find_dataset(file, name) is None:
                raise ChunkwormError(f"{path} has no /{name}. Make it again from its skeletons with `chunkworm run`.")
        basis = str(read_attributes(file[TIMESERIES]).get(BASIS_ATTRIBUTE, TIERPSY_FINGERPRINT))
        return FeaturesInfo(read_recording(file), basis, well_marks(read_wells(file)))


def has_bad_labels(path: Path) -> bool:
    """Whether any track of a skeletons or features file is labelled bad."""
    with open_hdf5(path) as file:
        node = find_dataset(file, TRAJECTORIES)
        if node is None or "worm_label" not in (node.dtype.names or ()):
            return False
        return any(BAD_LABEL in read_range(node, *bounds)["worm_label"] for bounds in block_bounds(len(node), 1 << 16))


def well_marks(table: np.ndarray | None) -> dict[bytes, int | None]:
    """`is_good_well` of each well in `/fov_wells`, in order of name."""
    is_judged = table is not None and "is_good_well" in (table.dtype.names or ())
    wells = () if table is None else table
    return dict(
        sorted({bytes(well["well_name"]): int(well["is_good_well"]) if is_judged else None for well in wells}.items())
    )


def load_columns(
    path: Path, names: Iterable[str], workspace: Workspace, *, is_manual: bool, needs_skeletons: bool
) -> SelectedRows:
    """Copy columns into the workspace.

    `is_manual` selects the rows labelled as worms, in their manual tracks; with `needs_skeletons`, as in Tierpsy, only
    those that point into `/coordinates`.
    """
    with open_hdf5(path) as file:
        rows = len(file[TIMESERIES])
        table = {name: workspace.empty(rows, (), np.float32) for name in names}
        if not rows:
            return SelectedRows(table, np.empty(0, SEGMENT))
        return SelectedRows(table, find_segments(_copy_blocks(file, table, is_manual, needs_skeletons, workspace)))


def _home(name: str) -> tuple[str, str]:
    """The table that holds a column, and its name there."""
    for prefix, table in _PREFIXED_TABLES.items():
        if name.startswith(prefix):
            return table, name.removeprefix(prefix)
    return TIMESERIES, name


def _copy_blocks(
    file: h5py.File, table: dict[str, Series], is_manual: bool, needs_skeletons: bool, workspace: Workspace
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
    homes = {name: _home(name) for name in table}
    needs = {TIMESERIES: ["worm_index", "timestamp"]}
    for home, column in homes.values():
        needs.setdefault(home, []).append(column)
    if CENTROID_DATA in needs and CENTROID_DATA not in file:
        raise ChunkwormError(
            f"{file.filename} has no /{CENTROID_DATA}, which Tierpsy does not write. "
            "Make it again from its skeletons with `chunkworm run`."
        )
    if is_manual:
        if not set(MANUAL_COLUMNS) <= set(file[TRAJECTORIES].dtype.names or ()):
            raise ChunkwormError(f"{file.filename} has no manual labels. Label its tracks, or drop --is-manual-index.")
        needs[TRAJECTORIES] = [*MANUAL_COLUMNS, "skeleton_id"]
    rows = len(file[TIMESERIES])
    for name, columns in needs.items():
        node = find_dataset(file, name)
        if node is None or len(node) != rows:
            raise damaged(file.filename, f"/{name} does not have the {rows:,} rows of /{TIMESERIES}")
        require_columns(node, columns)

    for start, stop in workspace.blocks(rows):
        block = {name: read_range(file[name], start, stop) for name in needs}
        timeseries = block[TIMESERIES]
        for name, (home, column) in homes.items():
            table[name][start:stop] = block[home][column]
        has_wells = "well_name" in (timeseries.dtype.names or ())
        wells = timeseries["well_name"] if has_wells else np.full(stop - start, NO_WELL)
        tracks, is_wanted = timeseries["worm_index"], ~np.isnan(timeseries["timestamp"])
        if is_manual:
            labels = block[TRAJECTORIES]
            tracks = np.nan_to_num(labels["worm_index_manual"], nan=-1)
            is_wanted &= np.isin(labels["worm_label"], WORM_LABELS) & (
                (labels["skeleton_id"] >= 0) | (not needs_skeletons)
            )
        yield tracks, np.nan_to_num(timeseries["timestamp"]).astype(np.int64), wells, is_wanted
