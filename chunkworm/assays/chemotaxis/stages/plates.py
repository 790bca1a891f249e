"""The two tasks of each plate: reading and aligning it, and then measuring it a few tracks at a time."""

import contextlib
import dataclasses
import math
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from chunkworm.assays.chemotaxis.fields import Field
from chunkworm.assays.chemotaxis.files.csv_writer import csv_rows
from chunkworm.assays.chemotaxis.files.marks import marks_of
from chunkworm.assays.chemotaxis.files.plate import PlateTracks
from chunkworm.assays.chemotaxis.files.reader import read_plates
from chunkworm.assays.chemotaxis.files.track_map import sketch
from chunkworm.assays.chemotaxis.plates import TWO_SPOT_FORMATS, align, with_own_peaks
from chunkworm.assays.chemotaxis.points import (
    CONCENTRATION_VARIABLES,
    LABELS,
    NUMBERS,
    compute_points,
    geometrical_bearing,
)
from chunkworm.assays.chemotaxis.settings import Settings
from chunkworm.assays.chemotaxis.summaries import Tallies, tally
from chunkworm.assays.chemotaxis.tracks import Tracks
from chunkworm.core.errors import ChunkwormError
from chunkworm.engine.worker import stop_if_cancelled

POINTS, GEOMETRICAL, CLOSER = "points.csv", "bearing_geometrical.csv", "bearing_closer.csv"
POINTS_AT_ONCE = 1 << 15
_POINTS_DRAWN = 100_000


class Stored(NamedTuple):
    """An aligned plate whose points wait on disk, so that memory does not follow the number of plates."""

    plate: PlateTracks
    """Its values have no columns."""
    values: Path
    marks: np.ndarray | None
    first_times: np.ndarray
    last_times: np.ndarray

    @property
    def point_count(self) -> int:
        return int(self.plate.tracks.bounds[-1])


class Measured(NamedTuple):
    tallies: Tallies
    pirouettes: int
    beyond_field: int
    """Points at which the field has no gradient."""


def store_plates(
    settings: Settings, scratch: Path, item: tuple[int, Path, np.ndarray | None]
) -> list[Stored] | ChunkwormError:
    """A fault is returned, so that one run can name several files that need mending."""
    index, path, assigned = item
    stored = list[Stored]()
    try:
        for plate in read_plates(path, settings):
            (values, bounds), marks = plate.tracks, marks_of(plate, assigned, settings)
            if marks is not None and settings.plate_format != "marked":
                values = np.stack([values[0], *align(values[1], values[2], marks, settings)])
            file = scratch / f"{index}-{len(stored)}.npy"
            np.save(file, values)
            plate = dataclasses.replace(plate, tracks=Tracks(np.empty((len(values), 0)), bounds))
            stored.append(Stored(plate, file, marks, values[0, bounds[:-1]], values[0, bounds[1:] - 1]))
    except ChunkwormError as error:
        return error
    return stored


@dataclass(frozen=True)
class Measurer:
    """What all plates share. Each writes its rows of the per-point tables, and its sketch, beside its stored values."""

    settings: Settings
    field: Field | None
    has_concentration: bool
    last_time: float

    @property
    def tables(self) -> dict[str, list[str]]:
        """The per-point files and their columns."""
        numbers = [name for name in NUMBERS if self.has_concentration or name not in CONCENTRATION_VARIABLES]
        tables = {POINTS: ["plate_no", "track_no", *numbers, *LABELS]}
        if self.settings.gradient == "numerical" and self.settings.plate_format != "none":
            tables[GEOMETRICAL] = ["Bearing"]
        if self.settings.plate_format in TWO_SPOT_FORMATS and self.settings.odor_direction == "midline":
            tables[CLOSER] = ["Bearing", "Dist"]
        return tables

    def __call__(self, item: tuple[Stored, int, int]) -> Measured:
        own = dataclasses.replace(self, settings=with_own_peaks(self.settings, item[0].marks))
        return own._measure(*item)

    def _measure(self, stored: Stored, plate_number: int, first_track: int) -> Measured:
        values = np.load(stored.values, mmap_mode="r")
        tracks = Tracks(values if self.has_concentration else values[:3], stored.plate.tracks.bounds)
        tallies, sketches, pirouettes, beyond_field = Tallies(), [], 0, 0
        with contextlib.ExitStack() as stack:
            files = {name: stack.enter_context(part_path(stored, name).open("wb")) for name in self.tables}
            for first, batch in tracks.batches(POINTS_AT_ONCE):
                stop_if_cancelled()
                points, lengths = compute_points(batch, self.settings, self.field), np.diff(batch.bounds)
                points["plate_no"] = np.full(batch.bounds[-1], plate_number)
                points["track_no"] = (first_track + first + np.arange(len(lengths))).repeat(lengths)
                for name, columns in self.tables.items():
                    files[name].writelines(csv_rows(*self._cells(points, name, columns)))
                for name, sums in tally(points, batch.bounds, self.settings, self.last_time).items():
                    tallies[name] = tallies.get(name, 0) + sums
                sketches.append(sketch(points, batch.bounds, math.ceil(stored.point_count / _POINTS_DRAWN)))
                pirouettes += int(points["PirStart"].sum())
                beyond_field += int((~self.field.covers(*batch.values[:3])).sum()) if self.field else 0
        np.save(sketch_path(stored), np.concatenate(sketches))
        return Measured(tallies, pirouettes, beyond_field)

    def _cells(
        self, points: dict[str, np.ndarray], table: str, columns: list[str]
    ) -> tuple[list[np.ndarray], list[tuple[np.ndarray, tuple[str, str]]]]:
        if table != POINTS:
            changes = {"odor_direction": "closer"} if table == CLOSER else {}
            points = geometrical_bearing(points, self.settings.model_copy(update=changes))
        numbers = [points[name] for name in columns if name not in LABELS]
        return numbers, [(points[name], LABELS[name]) for name in columns if name in LABELS]


def part_path(stored: Stored, table: str) -> Path:
    return stored.values.with_suffix(f".{table}")


def sketch_path(stored: Stored) -> Path:
    return part_path(stored, "sketch.npy")
