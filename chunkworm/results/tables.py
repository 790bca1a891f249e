"""The tidy table: one row for each worm and frame, with the columns that were asked for."""

import fnmatch
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import h5py
import numpy as np
import pandas as pd

from chunkworm.core.errors import UsageError
from chunkworm.core.param_names import nearest_name_hint
from chunkworm.core.tables import UNCALIBRATED, Column
from chunkworm.features.openworm import catalogue as openworm
from chunkworm.features.quantities import BLOBS, TIME_SERIES
from chunkworm.features.tierpsy.catalogue import BLOB_PREFIX
from chunkworm.features.tierpsy.centroids import CENTROID_PREFIX, CENTROIDS
from chunkworm.features.tierpsy.files.layout import CENTROID_DATA, FeaturesLayout
from chunkworm.features.tracks import MANUAL_COLUMNS
from chunkworm.formats.hdf5_reader import find_dataset, gather_rows, read_column_notes
from chunkworm.formats.nodes import BLOB_FEATURES, TIMESERIES
from chunkworm.results.files.worm_rows import WormRows

WELL = Column("well_name", "category", "", "The well, on a multi-well plate.")
SKELETON = "skeleton"
"""Among the chosen columns, it stands for x and y of all points."""
_KEYS = ("worm_index", "timestamp", "well_name", "skeleton_id")
_OF_SKELETONS = ("skeleton_source", "fit_error")


class _Stored(NamedTuple):
    """A column that is copied from the field of a table in the file."""

    column: Column
    node: h5py.Dataset
    field: str
    is_default: bool


class TidyTable:
    """`wanted` lists the names or shell patterns of the columns that follow the keys; None gives all time series."""

    def __init__(self, file: WormRows, wanted: str | Iterable[str] | None, in_image: bool) -> None:
        self._file, self._in_image = file, in_image
        unit = UNCALIBRATED.length if in_image else file.recording.units.length
        stored = {each.column.name: each for each in _stored_columns(file)}
        points = {column.name: column for column in _point_columns(file.points, unit)}
        manual = [_Stored(each, file.table, each.name, True) for each in manual_columns(file)]
        keys = [*_key_columns(file, unit), *(each.column for each in manual)]
        if wanted is None:
            names = [name for name, each in stored.items() if each.is_default]
        else:
            names = _match(file, wanted, [*stored, *points], [key.name for key in keys])
        self._stored = manual + [stored[name] for name in names if name in stored]
        self._points = {name: index for index, name in enumerate(points) if name in names}
        self.columns = (*keys, *(points[name] if name in points else stored[name].column for name in names))

    def frame(self, rows: np.ndarray) -> pd.DataFrame:
        """The table's rows for some `WORM_ROW`."""
        file = self._file
        x, y = file.centres(rows, self._in_image).T
        values = {
            "worm_index": rows["track"],
            "frame": rows["frame"],
            "timestamp": rows["timestamp"],
            # Rounded, since a measured frame rate would make 0.04 into 0.03999999999999959.
            "time_s": (rows["timestamp"] / (file.recording.fps if file.has_seconds else np.nan)).round(6),
            "x": x,
            "y": y,
            "was_skeletonized": rows["is_measured"],
        }
        if WELL in self.columns:
            values[WELL.name] = np.char.decode(file.well_names(rows), errors="replace").astype(str)
        tables = {node: gather_rows(node, rows["row"]) for node in {each.node for each in self._stored}}
        values |= {each.column.name: tables[each.node][each.field] for each in self._stored}
        if self._points:
            points = file.skeletons(rows, self._in_image).reshape(len(rows), 2 * file.points)
            values |= {name: points[:, index] for name, index in self._points.items()}
        return pd.DataFrame({column.name: values[column.name] for column in self.columns})

    def whole(self, batches: Iterable[np.ndarray]) -> pd.DataFrame:
        frame = pd.concat(map(self.frame, batches), ignore_index=True)
        frame.attrs["units"] = {column.name: column.unit for column in self.columns}
        return frame


def manual_columns(file: WormRows) -> list[Column]:
    """The manual track and label, if the tracks were edited."""
    stored = {} if file.table is None else file.table.dtype.fields
    declared = FeaturesLayout(manual_columns=MANUAL_COLUMNS).trajectories.columns
    present = (each for each in declared if each.name in MANUAL_COLUMNS and each.name in stored)
    return [each._replace(dtype=stored[each.name][0].str) for each in present]


def _key_columns(file: WormRows, unit: str) -> Iterator[Column]:
    yield Column("worm_index", "i8", "", "The track.")
    yield Column("frame", "i8", "frames", "Frame of the video, from 0; -1 if the camera dropped it, or if unknown.")
    yield Column("timestamp", "i8", "frames", "Frame periods since the start, counting dropped frames.")
    yield Column("time_s", "f8", "s", "The timestamp over the frame rate; empty if no rate is known.")
    if file.wells is not None:
        yield WELL
    yield Column("x", "f4", unit, "Centre of the worm, to the right.")
    yield Column("y", "f4", unit, "Centre of the worm, downwards.")
    yield Column("was_skeletonized", "?", "", "Whether a good skeleton was measured in this frame.")


def _point_columns(points: int, unit: str) -> Iterator[Column]:
    for point in range(points):
        for axis in "xy":
            yield Column(f"{SKELETON}_{axis}_{point}", "f4", unit, f"{axis} of point {point}; the head is point 0.")


def _stored_columns(file: WormRows) -> Iterator[_Stored]:
    if file.table is None:
        return
    units = UNCALIBRATED if file.kind == "skeletons" else file.recording.units
    if file.is_openworm:
        tables = [(file.table, "", [each.column(units) for each in (openworm.MOTION_MODES, *openworm.TIME_SERIES)])]
    else:
        tables = [
            (find_dataset(file.file, path), prefix, [quantity.column(units) for quantity in quantities])
            for path, prefix, quantities in (
                (TIMESERIES, "", TIME_SERIES),
                (BLOB_FEATURES, BLOB_PREFIX, BLOBS),
                (CENTROID_DATA, CENTROID_PREFIX, CENTROIDS),
            )
        ]
    for node, prefix, declared in tables:
        if node is not None and len(node) == len(file.table):
            known = {column.name: column for column in declared}
            for field in node.dtype.names or ():
                if field in known or (not prefix and field not in _KEYS and node.dtype[field].kind in "fiu"):
                    column = known.get(field) or _described(node, field)
                    yield _Stored(column._replace(name=prefix + field), node, field, not prefix)
    for field in _OF_SKELETONS:
        if field in file.table.dtype.names:
            yield _Stored(_described(file.table, field), file.table, field, False)


def _described(node: h5py.Dataset, field: str) -> Column:
    """A column as the file itself describes it."""
    units, meanings = read_column_notes(node)
    return Column(field, node.dtype[field].str, units.get(field, ""), meanings.get(field, ""))


def _match(file: WormRows, wanted: str | Iterable[str], known: list[str], keys: list[str]) -> list[str]:
    names: dict[str, None] = {}
    for given in [wanted] if isinstance(wanted, str) else wanted:
        pattern = given.strip().lower()
        pattern = f"{SKELETON}_[xy]_*" if pattern == SKELETON else pattern
        found = [name for name in known if fnmatch.fnmatchcase(name.lower(), pattern)]
        if not found and pattern not in keys:
            hint = nearest_name_hint(given, [*known, *keys, SKELETON])
            if file.kind == "skeletons":
                hint += " Features are in the _featuresN.hdf5 file."
            raise UsageError(f"{file.path} has no column {given!r}. {hint}")
        names |= dict.fromkeys(found)
    return list(names)
