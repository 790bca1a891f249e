"""The layout of `NAME_featuresN.hdf5`."""

from dataclasses import dataclass
from functools import cached_property

from chunkworm.core.tables import Column, Units
from chunkworm.features.body import POINTS, SEGMENTS
from chunkworm.features.quantities import BLOBS, TIME_SERIES
from chunkworm.features.tierpsy.catalogue import statistics
from chunkworm.features.tierpsy.centroids import CENTROIDS
from chunkworm.formats.datasets import Dataset, array, table
from chunkworm.formats.nodes import BLOB_FEATURES, TIMESERIES, TRAJECTORIES

CENTROID_DATA = "centroid_data"
SKELETONS, CONTOURS = "coordinates/skeletons", ("coordinates/ventral_contours", "coordinates/dorsal_contours")
SHORTEST_WELL_NAME = 3

_TRACK = Column("worm_index", "<i4", "", "The track.")
_TIMESTAMP = Column("timestamp", "<i4", "frames", "Frame periods since the start, counting dropped frames.")
_MANUAL = (
    Column("worm_index_manual", "<i4", "", "The track after manual joining and splitting."),
    Column("worm_label", "<i4", "", "Manual label: 0 undefined, 1 worm, 2 several worms, 3 bad."),
)


@dataclass(frozen=True)
class FeaturesLayout:
    """The datasets of one file. Their units, and a few columns, depend on the recording."""

    units: Units = Units()  # noqa: RUF009 (immutable)
    has_timestamps: bool = True
    manual_columns: tuple[str, ...] = ()
    well_name_size: int = 0  # 0 without wells

    @cached_property
    def trajectories(self) -> Dataset:
        columns = (
            _TIMESTAMP._replace(name="timestamp_raw"),
            Column("timestamp_time", "<f4" if self.has_timestamps else "<f8", self.units.time, "Time since the start."),
            _TRACK._replace(name="worm_index_joined"),
            Column("coord_x", "<f4", "pixels", "x of the track's position in the image."),
            Column("coord_y", "<f4", "pixels", "y of the track's position in the image."),
            Column("threshold", "<f4", "grey levels", "Level between the worm and its background."),
            Column("roi_size", "<f4", "pixels", "Side of the square crop round the worm."),
            Column("area", "<f4", "pixels²", "Area of the blob."),
            Column("frame_number", "<i4", "frames", "Frame of the video, or −1 for a dropped frame."),
            *(column for column in _MANUAL if column.name in self.manual_columns),
            Column("was_skeletonized", "u1", "", "1 if a good skeleton was measured in this frame."),
            Column("skeleton_id", "<i8", "", "Row of the arrays in /coordinates, or −1."),
            Column("old_trajectory_data_index", "<i4", "", "Row in the skeletons file, or −1 for a dropped frame."),
        )
        return table(TRAJECTORIES, columns, "One row for each track and timestamp.")

    @cached_property
    def coordinates(self) -> tuple[Dataset, ...]:
        """In the order of `Coordinates`."""
        return tuple(
            array(f"coordinates/{name}", "<f4", shape, self.units.length, meaning)
            for name, shape, meaning in (
                ("skeletons", (POINTS, 2), "Smoothed midline as x, y, head first."),
                ("ventral_contours", (POINTS, 2), "Smoothed side 1; ventral only if ventral_side is known."),
                ("dorsal_contours", (POINTS, 2), "Smoothed side 2; dorsal only if ventral_side is known."),
                ("widths", (POINTS,), "Width at each point of the midline."),
            )
        )

    @cached_property
    def blobs(self) -> Dataset:
        columns = tuple(blob.column(self.units) for blob in BLOBS)
        return table(BLOB_FEATURES, columns, "Shape of the blob, row for row with /trajectories_data.")

    @cached_property
    def well_name(self) -> Column:
        size = max(SHORTEST_WELL_NAME, self.well_name_size)
        return Column("well_name", f"S{size}", "", "The well that holds the worm, or n/a.")

    @cached_property
    def timeseries(self) -> Dataset:
        columns = (
            _TRACK,
            _TIMESTAMP,
            self.well_name,
            *(quantity.column(self.units) for quantity in TIME_SERIES),
        )
        return table(TIMESERIES, columns, "Features, row for row with /trajectories_data. NaN where unknown.")

    @cached_property
    def centroids(self) -> Dataset:
        time = Column("time", "<f4", self.units.time, "The timestamp over the frame rate.")
        columns = (_TRACK, _TIMESTAMP, time, *(quantity.column(self.units) for quantity in CENTROIDS))
        return table(CENTROID_DATA, columns, "Motion that needs no skeleton, row for row with /trajectories_data.")

    @property
    def row_tables(self) -> tuple[Dataset, ...]:
        """The tables with a row for each track and timestamp."""
        return self.trajectories, self.blobs, self.timeseries, self.centroids

    @cached_property
    def statistics(self) -> Dataset:
        columns = (
            _statistic_name(),
            Column("value", "<f4", "see /features_units", "Its value."),
            *([self.well_name] if self.well_name_size else []),
        )
        return table("features_stats", columns, "Statistics over all rows, or over those of each well.")

    @cached_property
    def statistic_units(self) -> Dataset:
        size = max(len(statistic.unit(self.units).encode()) for statistic in statistics().values())
        unit = Column("unit", f"S{size}", "", "Its unit, in UTF-8. L is the track's median body length.")
        return table("features_units", (_statistic_name(), unit), "The unit of each statistic.")

    @cached_property
    def food_contour(self) -> Dataset:
        return array("food_cnt_coord", "<f4", (2,), self.units.length, "Smoothed edge of the food as x, y.")

    @cached_property
    def eigenworms(self) -> Dataset:
        return array("eigenworms", "<f8", (SEGMENTS,), "", "The basis of the eigen projections, a row for each.")


def _statistic_name() -> Column:
    return Column("name", f"S{max(map(len, statistics()))}", "", "The statistic.")
