"""What every feature task is told."""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from chunkworm.engine.store import WorkStore
from chunkworm.features.files.skeleton_rows import SkeletonRows, open_skeleton_rows
from chunkworm.features.settings import Windows
from chunkworm.features.tierpsy.files.layout import FeaturesLayout
from chunkworm.formats.recording import Recording

PLAN = "plan"  # the record with the table of tracks
INDEX = "index"  # the record that finds a track's rows in the skeletons file


@dataclass(frozen=True)
class Job:
    """One recording's settings: a few kilobytes, whatever its length."""

    skeletons_file: Path
    store: WorkStore
    partition_rows: int
    recording: Recording
    windows: Windows
    eigenworms: np.ndarray
    food: np.ndarray | None
    wells: np.ndarray | None
    manual_columns: tuple[str, ...]
    keeps_rejected: bool
    has_timestamps: bool = True

    @property
    def layout(self) -> FeaturesLayout:
        name_size = 0 if self.wells is None else self.wells.dtype["well_name"].itemsize
        return FeaturesLayout(self.recording.units, self.has_timestamps, self.manual_columns, name_size)

    def open(self) -> AbstractContextManager[SkeletonRows]:
        return open_skeleton_rows(self.skeletons_file, self.has_timestamps, self.keeps_rejected)


class Partition(NamedTuple):
    """Whole tracks, or the timestamps from `start` to `stop` of one long track. Tracks are places in the plan."""

    number: int
    first_track: int
    stop_track: int
    start: int
    stop: int
    size: int  # its rows, or a few more

    def key(self, kind: str) -> str:
        return f"{kind}-{self.number}"

    def tracks(self, store: WorkStore) -> np.ndarray:
        return store.read_rows(PLAN, "tracks", self.first_track, self.stop_track)


class PlacedPartition(NamedTuple):
    """A smoothed partition: its rows in the output, and the blob values that its own are filled from."""

    partition: Partition
    first_row: int
    rows: int
    blob_neighbours: np.ndarray
