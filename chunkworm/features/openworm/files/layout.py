"""The layout of `NAME_features.hdf5` and `NAME_feat_manual.hdf5`."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import h5py
import numpy as np

from chunkworm.core.tables import Column, Units
from chunkworm.features.body import POINTS
from chunkworm.features.openworm.catalogue import (
    MOTION_MODES,
    PERCENTILES,
    STATISTICS,
    TIME_SERIES,
    VECTORS,
    summary_features,
)
from chunkworm.features.tierpsy.files.layout import CONTOURS, SKELETONS, FeaturesLayout
from chunkworm.formats.datasets import Dataset, array, table
from chunkworm.formats.hdf5_writer import set_attributes

TIMESERIES, EVENTS, SUMMARIES = "features_timeseries", "features_events", "features_summary"
SPLIT = "_split"

_TRACK = Column("worm_index", "<f4", "", "The track.")
ROW_LABELS = (
    _TRACK,
    Column("timestamp", "<f4", "frames", "Frame periods since the start, counting dropped frames."),
    Column("skeleton_id", "<f4", "", "Row of the arrays in the skeletons file, or −1 without a good skeleton."),
)
SUMMARY_LABELS = (
    _TRACK,
    Column("n_frames", "<f4", "frames", "Rows of the track or piece."),
    Column("n_valid_skel", "<f4", "frames", "Those of them with a skeleton."),
    Column("first_frame", "<f4", "frames", "Its first timestamp."),
)
_STATISTIC_MEANINGS = {"means": "Mean"} | {name: f"{level}th percentile" for name, level in PERCENTILES.items()}


@dataclass(frozen=True)
class OpenWormLayout:
    """The datasets of one file. Their units depend on the recording."""

    units: Units = Units()  # noqa: RUF009 (immutable)

    @cached_property
    def timeseries(self) -> Dataset:
        columns = (*ROW_LABELS, *(quantity.column(self.units) for quantity in (MOTION_MODES, *TIME_SERIES)))
        return table(TIMESERIES, columns, "One row for each track and timestamp. NaN where unknown.")

    @cached_property
    def coordinates(self) -> tuple[Dataset, ...]:
        """In the order of `Coordinates`, and row for row with the time series."""
        return tuple(
            array(path, "<f4", (POINTS, 2), self.units.length, meaning)
            for path, meaning in (
                (SKELETONS, "Midline as x, y, head first, smoothed along the body."),
                (CONTOURS[0], "Side 1; ventral only if ventral_side is known."),
                (CONTOURS[1], "Side 2; dorsal only if ventral_side is known."),
            )
        )

    @property
    def eigenworms(self) -> Dataset:
        return FeaturesLayout().eigenworms

    def summaries(self, suffix: str) -> list[tuple[int, Dataset]]:
        """The tables of whole tracks, or with `SPLIT` of pieces, each with its statistic's place in `STATISTICS`."""
        # The columns are not declared, since 730 descriptions would not fit in an attribute.
        dtype = np.dtype([(name, "<f4") for name in self.summary_units])
        paths = [*((name, f"{SUMMARIES}/{name}") for name in STATISTICS), ("means", "features_means")]
        rows = "piece of a track" if suffix else "track"
        return [
            (
                STATISTICS.index(name),
                Dataset(path + suffix, dtype, (), "", f"{_STATISTIC_MEANINGS[name]} of each feature, for each {rows}."),
            )
            for name, path in paths
        ]

    @cached_property
    def summary_units(self) -> dict[str, str]:
        units = {name: feature.dimension.unit(self.units) for name, feature in summary_features().items()}
        return {column.name: column.unit for column in SUMMARY_LABELS} | units

    def create_events(self, file: h5py.File) -> h5py.Group:
        group = file.create_group(EVENTS)
        units = {feature.name: feature.dimension.unit(self.units) for feature in VECTORS}
        meaning = "A group of vectors for each track. An empty vector is stored as one NaN."
        set_attributes(group, {"description": meaning, "vector_units": json.dumps(units)})
        return group


def events_name(track: int) -> str:
    return f"worm_{track}"


def write_events(events: h5py.Group, track: int, first: int, last: int, vectors: Mapping[str, np.ndarray]) -> None:
    """Through HDF5's own calls: a long recording has a million vectors, and h5py adds much to the cost of each."""
    group = events.create_group(events_name(track))
    set_attributes(group, {"worm_index": track, "frame_range": [first, last]})
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_obj_track_times(False)
    for name, vector in vectors.items():
        values = vector if len(vector) else np.array([np.nan])
        space = h5py.h5s.create_simple(values.shape)
        node = h5py.h5d.create(group.id, name.encode(), h5py.h5t.IEEE_F64LE, space, properties)
        node.write(space, space, values, h5py.h5t.NATIVE_DOUBLE)
