"""A track's features against time."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from chunkworm.assays.swimming.bends import chord_curvature
from chunkworm.core.blocks import block_bounds
from chunkworm.core.errors import ChunkwormError
from chunkworm.features.openworm import catalogue as openworm
from chunkworm.features.openworm.files.layout import TIMESERIES as OPENWORM_TABLE
from chunkworm.features.quantities import BLOBS, TIME_SERIES
from chunkworm.features.tierpsy.files.layout import CENTROID_DATA
from chunkworm.formats.folders import file_state
from chunkworm.formats.hdf5_reader import find_dataset, gather_rows, open_hdf5, read_column_notes, read_range
from chunkworm.formats.names import MANUAL_FEATURES_SUFFIX, OPENWORM_SUFFIX
from chunkworm.formats.nodes import BLOB_FEATURES, TIMESERIES, TRAJECTORIES
from chunkworm.formats.recording import read_clock
from chunkworm.viewer.openworm_tracks import OpenWormTracks, scan_openworm
from chunkworm.viewer.overlay import sample_rows
from chunkworm.viewer.staleness import Staleness, find_staleness
from chunkworm.viewer.tracks import ViewedTracks
from chunkworm.workflow.edits.files.track_pieces import (
    as_labelled,
    clipped,
    column,
    has_good_skeleton,
    scan_pieces,
    sizes,
)
from chunkworm.workflow.edits.files.writing import tracks_table

PLOT_POINTS = 1500
_READ_ROWS = 1 << 13
_NOT_FEATURES = {"worm_index", "timestamp", "skeleton_id", "time"}
_SKELETON_SIZES = {"skeleton_length": "pixels", "width_midbody": "pixels", "contour_area": "pixels²"}
_OF_FITS = ("fit_error", "skeleton_source")
_SAME_FROM_BOTH_ENDS = {"length", "area"}
_CHORDS_PER_BODY = 16  # shorter ones would show only that Tierpsy rounds its skeletons to pixels


class Feature(NamedTuple):
    group: str
    name: str
    unit: str
    meaning: str
    path: Path
    node: str

    @property
    def key(self) -> str:
        return f"{self.group}/{self.name}"


class Features:
    """Every time series in a recording's files."""

    def __init__(self, tracks: ViewedTracks) -> None:
        self._tracks, self._outputs = tracks, tracks.editor.files.outputs
        self._indexes: dict[Path, tuple[object, np.ndarray]] = {}

    def available(self) -> list[Feature]:
        folder, name = self._outputs.results_folder, self._outputs.name
        tables = (
            ("Tierpsy", self._outputs.features, TIMESERIES),
            ("Centroid", self._outputs.features, CENTROID_DATA),
            ("OpenWorm", folder / f"{name}{OPENWORM_SUFFIX}", OPENWORM_TABLE),
            ("OpenWorm, manual", folder / f"{name}{MANUAL_FEATURES_SUFFIX}", OPENWORM_TABLE),
        )
        features = [each for group, path, node in tables if path.is_file() for each in self._columns(group, path, node)]
        if isinstance(self._tracks, OpenWormTracks):  # nothing says which tracks of the other file are the same worms
            return [each for each in features if each.path == self._tracks.path]
        features += [
            Feature("Skeleton", name, unit, "", self._tracks.path, name)
            for name, unit in _SKELETON_SIZES.items()
            if name in self._tracks.file
        ]
        features += [
            each for each in self._columns("Skeleton", self._tracks.path, TRAJECTORIES) if each.name in _OF_FITS
        ]
        return features + self._columns("Blob", self._tracks.path, BLOB_FEATURES)

    def _columns(self, group: str, path: Path, name: str) -> list[Feature]:
        with open_hdf5(path) as file:
            node = find_dataset(file, name)
            if node is None:
                return []
            (units, meanings), dtype = read_column_notes(node), node.dtype
        declared = {
            TIMESERIES: TIME_SERIES,
            BLOB_FEATURES: BLOBS if self._tracks.is_features else (),
            OPENWORM_TABLE: (openworm.MOTION_MODES, *openworm.TIME_SERIES),
        }
        for quantity in declared.get(name, ()):  # Tierpsy's files do not describe their columns
            units.setdefault(quantity.name, quantity.dimension.unit(self._tracks.recording.units))
            meanings.setdefault(quantity.name, quantity.meaning)
        return [
            Feature(group, each, units.get(each, ""), meanings.get(each, ""), path, name)
            for each in dtype.names or ()
            if each not in _NOT_FEATURES and dtype[each].kind in "fiu"
        ]

    def find(self, key: str) -> Feature:
        feature = next((each for each in self.available() if each.key == key), None)
        if feature is None:
            raise ChunkwormError(f"These results have no feature {key!r:.80}. Choose one from the list.")
        return feature

    def staleness(self, feature: Feature, pieces: np.ndarray) -> Staleness:
        needs_heads = feature.node != CENTROID_DATA and feature.name not in _SAME_FROM_BOTH_ENDS
        return find_staleness(self._tracks, feature.path, pieces, needs_heads=needs_heads)

    def values(self, feature: Feature, pieces: np.ndarray, stale: Staleness) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The frames and values of these pieces of a track, in blocks. Those that are `stale` are NaN."""
        with open_hdf5(feature.path) as file:
            node = file[feature.node]
            for row, first, size in self._runs(feature, file, pieces):
                for start, stop in block_bounds(size, _READ_ROWS):
                    if node.dtype.names:
                        values = read_range(node, row + start, row + stop)[feature.name]
                    else:
                        ids = column(read_range(self._tracks.table.node, row + start, row + stop), "skeleton_id")
                        values = np.where(ids >= 0, gather_rows(node, np.maximum(ids, 0)), np.nan)
                    frames = np.arange(first + start, first + start + len(values))
                    is_unknown = stale.covers(frames) | ((feature.name == "fit_error") & (values < 0))
                    yield frames, np.where(is_unknown, np.nan, values)

    def _runs(self, feature: Feature, file: h5py.File, pieces: np.ndarray) -> Iterator[tuple[int, int, int]]:
        """First row, first frame and size of each run of the feature's rows."""
        index = None if feature.path == self._tracks.path else self._index(feature, file)
        owner = "track" if feature.path.name.endswith(MANUAL_FEATURES_SUFFIX) else "joined"
        for place, piece in enumerate(pieces):
            if index is None:
                runs = pieces[place : place + 1]
            else:
                runs = clipped(index[index["joined"] == piece[owner]], piece["first"], piece["last"])
            yield from zip(runs["row"].tolist(), runs["first"].tolist(), sizes(runs).tolist(), strict=True)

    def _index(self, feature: Feature, file: h5py.File) -> np.ndarray:
        state = file_state(feature.path)
        if feature.path not in self._indexes or self._indexes[feature.path][0] != state:
            if feature.node == OPENWORM_TABLE:
                pieces = scan_openworm(file[feature.node], read_clock(self._tracks.file))
            else:
                pieces = scan_pieces(tracks_table(file))
            self._indexes[feature.path] = state, pieces
        return self._indexes[feature.path][1]


def plot_step(first: int, last: int) -> int:
    """How many of these frames share a point of a plot."""
    return -(-(last - first + 1) // PLOT_POINTS)


def envelope(blocks: Iterator[tuple[np.ndarray, np.ndarray]], first: int, last: int) -> dict[str, Any]:
    """The least and greatest value in each `step` frames from `first`, so that a long plot loses no peak."""
    step = plot_step(first, last)
    low, high = np.full((2, (last - first) // step + 1), np.nan)
    for frames, values in blocks:
        np.fmin.at(low, (frames - first) // step, values)
        np.fmax.at(high, (frames - first) // step, values)
    return {"first": first, "step": step, "low": _nullable(low), "high": _nullable(high)}


def _nullable(values: np.ndarray) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]


def bending_points(points: int) -> range:
    """The points of a skeleton that have a curvature. The first is as far from the head as each chord is long."""
    reach = max(1, points // _CHORDS_PER_BODY)
    return range(reach, points - reach)


def _curvatures(tracks: ViewedTracks, numbers: np.ndarray, owners: np.ndarray) -> np.ndarray:
    """Of these rows at the `bending_points`, in radians per body length. NaN without a good skeleton."""
    rows = as_labelled(tracks.table.take(numbers), owners)
    values = chord_curvature(tracks.curves(rows, owners["is_flipped"], 1)[0], bending_points(tracks.points).start)
    return np.where(has_good_skeleton(rows)[:, None], values, np.nan)


def kymograph(tracks: ViewedTracks, pieces: np.ndarray, first: int, last: int) -> dict[str, Any]:
    """The curvature from head to tail, every `step` frames."""
    step = plot_step(first, last)
    numbers, frames, owners = sample_rows(pieces, max(1, -(-int(sizes(pieces).sum()) // step)))
    values = _curvatures(tracks, numbers, owners)
    is_known = np.isfinite(values).all(axis=1)
    return {"step": step, "frames": frames[is_known].tolist(), "values": values[is_known].round(1).tolist()}


def curvature_blocks(tracks: ViewedTracks, pieces: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    for piece in pieces:
        for bounds in block_bounds(int(sizes(piece)), _READ_ROWS):
            offsets = np.arange(*bounds)
            yield piece["first"] + offsets, _curvatures(tracks, piece["row"] + offsets, np.full(len(offsets), piece))
