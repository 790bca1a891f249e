"""The lines of one file's summary: what its task is told, which rows each line describes, and what comes back."""

import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from chunkworm.assays.files.data import AssayRequest
from chunkworm.core.errors import ChunkwormError
from chunkworm.core.tables import UNCALIBRATED
from chunkworm.engine.worker import stop_if_cancelled
from chunkworm.features.selection import NO_WELL, SelectedRows
from chunkworm.features.subsets import TrackFilters, random_folds
from chunkworm.features.tierpsy.feature_sets import CENTROID_SET
from chunkworm.features.tierpsy.files.reader import FeaturesInfo
from chunkworm.formats.recording import Recording
from chunkworm.formats.text import Cell, csv_line, open_csv
from chunkworm.results.summaries.options import (
    WHOLE_RECORDING,
    DistanceUnits,
    SummaryOptions,
    SummaryType,
    TimeUnits,
    Window,
    parse_windows,
)

BLOCK_ROWS = 1 << 14


@dataclass(frozen=True)
class SummarySettings:
    """`labels` are the columns before the features. Tasks leave their lines in `scratch`."""

    options: SummaryOptions
    features: tuple[str, ...]
    labels: tuple[str, ...]
    scratch: Path
    assay: AssayRequest | None = None

    @property
    def has_centroids(self) -> bool:
        return any(name in self.features for name in CENTROID_SET)

    @property
    def needs_skeletons(self) -> bool:
        return any(name not in CENTROID_SET for name in self.features)

    def lines_file(self, file_id: int, window: int) -> Path:
        return self.scratch / f"{file_id}-{window}.csv"

    def write_lines(self, file_id: int, window: int, lines: Iterable[Mapping[str, Cell]]) -> None:
        """Each line has its cells by column name. Those that it lacks are empty."""
        with open_csv(self.lines_file(file_id, window)) as file:
            for line in lines:
                stop_if_cancelled()
                file.write(csv_line(map({"file_id": file_id, **line}.get, (*self.labels, *self.features))))


class ListedFile(NamedTuple):
    """`name` is the path below the summary's folder."""

    file_id: int
    path: Path
    name: str


class Summarised(NamedTuple):
    """Whether each window had data, and how many rows and skeletons the whole file has."""

    has_data: list[bool]
    rows: int
    skeletons: int
    warnings: tuple[str, ...] = ()


def write_groups(
    settings: SummarySettings,
    source: ListedFile,
    info: FeaturesInfo,
    rows: SelectedRows,
    describe: Callable[[SelectedRows, bool], dict[str, Cell]],
) -> list[bool]:
    """Write a file's lines, and say whether each window had data.

    `describe` gives a line's cells from its rows, and from whether those are whole tracks.
    """
    options, has_data = settings.options, []
    windows = windows_in_frames(options, info.recording, source.path)
    if bad := left_out_wells(options, info):
        rows = rows.where(~np.isin(rows.segments["well"], bad) & (len(bad) < len(info.wells)))
    for number, window in enumerate(windows):
        is_whole = window == WHOLE_RECORDING
        groups = list(_groups(options, source, info, number, rows if is_whole else rows.during(window)))
        is_whole &= options.summary_type != SummaryType.PLATE_AUGMENTED
        settings.write_lines(source.file_id, number, (labels | describe(group, is_whole) for labels, group in groups))
        has_data.append(any(group.rows for _, group in groups))
    return has_data


def left_out_wells(options: SummaryOptions, info: FeaturesInfo) -> list[bytes]:
    return info.bad_wells if options.drop_bad_wells else []


def _frames_per_unit(units: TimeUnits, recording: Recording, path: Path) -> float:
    if units == TimeUnits.FRAME_NUMBERS:
        return 1
    if recording.units.time == UNCALIBRATED.time:
        raise ChunkwormError(f"{path} has no frame rate, so seconds mean nothing there. Give times in frame_numbers.")
    return recording.fps


def windows_in_frames(options: SummaryOptions, recording: Recording, path: Path) -> list[Window]:
    return [_in_frames(window, options, recording, path) for window in parse_windows(options.time_windows)]


def _in_frames(window: Window, options: SummaryOptions, recording: Recording, path: Path) -> Window:
    if window == WHOLE_RECORDING:
        return window
    scale = _frames_per_unit(options.time_units, recording, path)
    return tuple((round(start * scale), None if stop is None else round(stop * scale)) for start, stop in window)


def track_filters(options: SummaryOptions, recording: Recording, path: Path) -> TrackFilters:
    def distance(limit: float | None) -> float | None:
        if limit is None:
            return None
        if options.filter_distance_units == DistanceUnits.PIXELS:
            return limit * recording.microns_per_pixel
        if recording.units.length == UNCALIBRATED.length:
            raise ChunkwormError(f"{path} has no scale, so microns mean nothing there. Give the filters in pixels.")
        return limit

    time_min = options.filter_time_min
    return TrackFilters(
        None if time_min is None else time_min * _frames_per_unit(options.filter_time_units, recording, path),
        distance(options.filter_travel_min),
        (distance(options.filter_length_min), distance(options.filter_length_max)),
        (distance(options.filter_width_min), distance(options.filter_width_max)),
        size_class=options.size_class,
    )


def _groups(
    options: SummaryOptions, source: ListedFile, info: FeaturesInfo, window: int, rows: SelectedRows
) -> Iterator[tuple[dict[str, Cell], SelectedRows]]:
    """The labels and rows of each line. There is always a line, so that every file has its place in the table."""
    wells = [well for well in info.wells if well not in left_out_wells(options, info)]
    if options.summary_type == SummaryType.PLATE and wells:
        for well in wells:
            yield well_labels(well, info), rows.of_well(well)
    elif options.summary_type == SummaryType.PLATE or not rows.rows:
        yield {}, rows
    elif options.summary_type == SummaryType.TRAJECTORY:
        for track in rows.tracks():
            labels = well_labels(_main_well(track), info) if info.wells else {}
            yield {"worm_index": int(track.track_ids[0]), **labels}, track
    else:
        # Seeded by the file's name, so that adding files to the folder changes no other file's folds.
        random = np.random.default_rng([options.seed, zlib.crc32(source.name.encode(errors="replace")), window])
        frames = info.recording.fps * options.time_sample_seconds
        for fold, sample in enumerate(random_folds(rows, options.n_folds, options.frac_worms_to_keep, frames, random)):
            yield {"i_fold": fold}, sample


def well_labels(well: bytes, info: FeaturesInfo) -> dict[str, Cell]:
    return {"well_name": well.decode(errors="replace"), "is_good_well": info.wells.get(well)}


def _main_well(track: SelectedRows) -> bytes:
    """The well in which a track has most rows."""
    segments = track.segments[track.segments["well"] != NO_WELL]
    wells, index = np.unique(segments["well"], return_inverse=True)
    return bytes(wells[np.bincount(index, segments["size"]).argmax()]) if len(wells) else NO_WELL
