"""What every OpenWorm task is told."""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from chunkworm.engine.store import WorkStore
from chunkworm.features.files.skeleton_rows import SkeletonRows, open_skeleton_rows
from chunkworm.features.openworm.files.layout import OpenWormLayout
from chunkworm.features.tierpsy.stages.job import Partition
from chunkworm.formats.recording import Recording


@dataclass(frozen=True)
class Job:
    """One recording's settings: a few kilobytes, whatever its length."""

    skeletons_file: Path
    store: WorkStore
    partition_rows: int
    recording: Recording
    track_column: str
    keeps_rejected: bool
    eigenworms: np.ndarray
    ventral_sign: int
    swaps_sides: bool
    piece_rows: int
    least_piece_share: float
    """The share of a piece's frames that must have a skeleton."""

    @property
    def layout(self) -> OpenWormLayout:
        return OpenWormLayout(self.recording.units)

    def open(self) -> AbstractContextManager[SkeletonRows]:
        return open_skeleton_rows(self.skeletons_file, keeps_rejected=self.keeps_rejected)


class Placed(NamedTuple):
    """A partition, and where its rows lie in the output."""

    partition: Partition
    first_row: int

    @property
    def stop_row(self) -> int:
        return self.first_row + self.partition.size
