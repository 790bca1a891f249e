"""What the stages of both sets of features share: their input, its partitions, and the parts that are copied."""

import itertools
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from chunkworm.core.errors import ChunkwormError
from chunkworm.core.params import is_wt2
from chunkworm.engine.execution import WHOLE, Given
from chunkworm.engine.fingerprints import digest, file_setting
from chunkworm.engine.stage import Driver, Partition, Stage
from chunkworm.engine.store import WorkStore
from chunkworm.features.files.eigenworms import load_basis
from chunkworm.formats.calibration import Calibration
from chunkworm.formats.hdf5_reader import open_hdf5
from chunkworm.formats.hdf5_writer import Hdf5Writer
from chunkworm.formats.nodes import EXPERIMENT_INFO, WELLS
from chunkworm.formats.recording import Recording, find_wells_file, read_experiment_info, wells_in

_TRACK_COST_ROWS = 32  # a track costs about as much as this many rows, however short it is
_MOST_ADDED_ROWS = 1 << 20  # and `_MOST_ADDED_SHARE` times the file's own: more than any camera drops
_MOST_ADDED_SHARE = 10

SKELETONS_FILE: Stage[Path] = Stage("skeletons file", is_shared=True)
"""Ours or Tierpsy's. Frame rate, scale and ventral side come from it."""
CALIBRATION: Stage[Calibration | None] = Stage("calibration", result=lambda _: None)
"""Given where it may lie elsewhere than beside the skeletons file."""
BASIS = Stage(
    "eigenworms",
    params=(file_setting("eigenworms_file"),),
    result=lambda driver: load_basis(driver.params.eigenworms_file),
    is_shared=True,
)
PARTITION_ROWS = Stage("partition rows", result=lambda _: 1 << 13, is_shared=True)
"""It bounds memory, and changes no result."""


class TrackRows(NamedTuple):
    """Whole tracks, or the timestamps from `start` to `stop` of one long track. Tracks are places in their table."""

    number: int
    first_track: int
    stop_track: int
    start: int
    stop: int
    size: int
    """Its rows. Until `placed` has said where they go, perhaps a few more."""
    first_row: int = 0
    """Where its rows start in the output."""

    @property
    def stop_row(self) -> int:
        return self.first_row + self.size

    def tracks(self, store: WorkStore) -> np.ndarray:
        """Its part of the table of tracks, which `store` holds."""
        return store.read_rows(WHOLE, "tracks", self.first_track, self.stop_track)


def given_skeletons(path: Path) -> Given:
    """Records of another file, or of other wells, must never be mistaken for this run's."""
    status, wells = path.stat(), wells_in(find_wells_file(path))
    return Given(
        path.absolute(), digest(status.st_size, status.st_mtime_ns, repr(wells if wells is None else wells.tolist()))
    )


def check_skips(tracks: np.ndarray, source_rows: int, skeletons_file: Path) -> None:
    """Refuse timestamps whose gaps would become rows without end."""
    added = tracks["last"] - tracks["first"] + 1 - tracks["source_rows"]
    if added.sum() > _MOST_ADDED_ROWS + _MOST_ADDED_SHARE * source_rows:
        raise ChunkwormError(
            f"In {skeletons_file}, the timestamps of track {tracks['track'][added.argmax()]} skip {added.max():,} "
            "frames, as across a pause. Track the video or masked file again, which ends tracks at pauses."
        )


def share_out(tracks: np.ndarray, partition_rows: int) -> list[TrackRows]:
    """Short tracks share a partition, and a long one is cut into equal pieces."""
    spans = tracks["last"] - tracks["first"] + 1
    costs = np.append(0, (spans + _TRACK_COST_ROWS).cumsum())
    partitions: list[TrackRows] = []
    first = 0
    while first < len(tracks):
        stop = max(first + 1, int(costs.searchsorted(costs[first] + partition_rows, "right")) - 1)
        group, size = tracks[first:stop], int(spans[first:stop].sum())
        pieces = -(-size // partition_rows)
        cuts = np.linspace(group["first"].min(), group["last"].max() + 1, pieces + 1).round().astype(np.int64)
        for start, end in itertools.pairwise(cuts.tolist()):
            partitions.append(TrackRows(len(partitions), first, stop, start, end, end - start if pieces > 1 else size))
        first = stop
    return partitions


def placed(partitions: list[TrackRows], sizes: list[int]) -> list[TrackRows]:
    """The partitions, laid end to end with these sizes."""
    places = zip(partitions, sizes, itertools.accumulate(sizes, initial=0), strict=False)
    return [rows._replace(size=size, first_row=first_row) for rows, size, first_row in places]


def one_by_one(partitions: Iterable[TrackRows]) -> list[Partition]:
    return [Partition(rows.number, rows.size, rows) for rows in partitions]


def by_track(partitions: Iterable[TrackRows]) -> list[Partition]:
    """Each task gets a list: one partition of whole tracks, or all those of one long track."""
    groups = [list(group) for _, group in itertools.groupby(partitions, lambda rows: rows.first_track)]
    return [Partition(group[0].number, group[-1].stop_row - group[0].first_row, group) for group in groups]


def warn_of_inputs(driver: Driver, recording: Recording, eigenworms: int) -> None:
    """`eigenworms` is how many the features need."""
    skeletons_file, basis, params, reporter = driver[SKELETONS_FILE], driver[BASIS], driver.all_params, driver.reporter
    if len(basis.vectors) < eigenworms:
        reporter.warn(f"{basis.source} holds {len(basis.vectors)} eigenworms, so later eigen projections are NaN.")
    if is_wt2(params) and not recording.has_moving_stage:
        reporter.warn(f"{skeletons_file.name} has no stage positions, so speeds and paths are those in the image.")
    calibration = driver[CALIBRATION]
    is_other_scale = params.microns_per_pixel > 0 and not np.isclose(
        params.microns_per_pixel, recording.microns_per_pixel
    )
    if is_other_scale and not (calibration and calibration.microns_per_pixel):
        reporter.warn(
            f"Features use the scale stored in {skeletons_file.name}, {recording.microns_per_pixel:g} "
            f"{recording.units.length} per pixel, and not microns_per_pixel = {params.microns_per_pixel:g}."
        )


def copy_descriptions(writer: Hdf5Writer, skeletons_file: Path) -> None:
    """The wells and the experimenter's notes."""
    if wells_file := find_wells_file(skeletons_file):
        with open_hdf5(wells_file) as file:
            file.copy(WELLS, writer.file)
    with open_hdf5(skeletons_file) as file:
        notes = read_experiment_info(file)
    if notes:
        writer.write_text(EXPERIMENT_INFO, notes)
