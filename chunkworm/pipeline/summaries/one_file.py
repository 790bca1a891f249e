"""The task that summarises one features file."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from chunkworm.errors import ChunkwormError
from chunkworm.features.catalogue import columns_needed, statistics
from chunkworm.features.centroids import CENTROID_COLUMNS, X_COLUMN, Y_COLUMN, centroid_statistics
from chunkworm.features.events import count_known
from chunkworm.features.feature_sets import CENTROID_SET
from chunkworm.features.quantities import UNCALIBRATED
from chunkworm.features.selection import NO_WELL, Selection
from chunkworm.features.settings import Timing
from chunkworm.features.statistics import compute_statistics
from chunkworm.features.subsets import TrackFilters, filter_tracks, random_folds
from chunkworm.formats.features_reader import FeaturesInfo, load_columns, read_features_info
from chunkworm.formats.recording import Recording
from chunkworm.formats.summary_csv import Cell, csv_line, open_csv
from chunkworm.params import Params
from chunkworm.pipeline.scratch import scratch_workspace
from chunkworm.pipeline.summaries.options import (
    WHOLE_RECORDING,
    DistanceUnits,
    SummaryOptions,
    SummaryType,
    TimeUnits,
    Window,
    parse_windows,
)
from chunkworm.pipeline.worker import stop_if_cancelled

_BLOCK_ROWS = 1 << 14
_SKELETON_COLUMN = "eigen_projection_1"  # Tierpsy counts the rows that have one
_CONTENT_ERRORS = (ChunkwormError, KeyError, TypeError, ValueError, RuntimeError)  # h5py's, for damaged structure


@dataclass(frozen=True)
class SummaryJob:
    """`labels` are the columns before the features. Tasks leave their lines in `scratch`."""

    options: SummaryOptions
    features: tuple[str, ...]
    labels: tuple[str, ...]
    scratch: Path

    @property
    def has_centroids(self) -> bool:
        return any(name in self.features for name in CENTROID_SET)

    @property
    def needs_skeletons(self) -> bool:
        return any(name not in CENTROID_SET for name in self.features)

    def lines_file(self, file_id: int, window: int) -> Path:
        return self.scratch / f"{file_id}-{window}.csv"


class Source(NamedTuple):
    """`name` is the path below the summary's folder."""

    file_id: int
    path: Path
    name: str


class Summarised(NamedTuple):
    """Whether each window had data, and how many rows and skeletons the whole file has."""

    has_data: list[bool]
    rows: int
    skeletons: int


def inspect_file(path: Path) -> FeaturesInfo | str:
    """What a file holds, or why it cannot be read."""
    try:
        return read_features_info(path)
    except (*_CONTENT_ERRORS, OSError) as error:
        return _explain(path, error)


def summarise_file(job: SummaryJob, source: Source) -> Summarised | str:
    """Write a file's lines for each window, or say why it is of no use."""
    options, known = job.options, statistics()
    subjects = list(dict.fromkeys(known[name].subject for name in job.features if name in known))
    with scratch_workspace(job.scratch, _BLOCK_ROWS) as workspace:
        try:
            info = read_features_info(source.path)
            filters = _filters(options, info.recording, source.path)
            if not job.needs_skeletons:
                filters = filters._replace(paths=((X_COLUMN, Y_COLUMN),))
            windows = [
                _in_frames(each, options, info.recording, source.path) for each in parse_windows(options.time_windows)
            ]
            centroids = CENTROID_COLUMNS if job.has_centroids else ()
            columns = dict.fromkeys([*columns_needed(subjects), *centroids, *filters.columns, _SKELETON_COLUMN])
            everything = load_columns(
                source.path, columns, workspace, is_manual=options.is_manual_index, needs_skeletons=job.needs_skeletons
            )
        except _CONTENT_ERRORS as error:
            return _explain(source.path, error)
        kept = filter_tracks(everything, filters)
        has_data = [
            _write_window(
                job, source, info, subjects, number, kept if window == WHOLE_RECORDING else kept.during(window)
            )
            for number, window in enumerate(windows)
        ]
        projections = everything.table[_SKELETON_COLUMN]
        return Summarised(has_data, len(projections), count_known(projections, workspace))


def _explain(path: Path, error: Exception) -> str:
    if isinstance(error, ChunkwormError):
        return str(error)
    return f"{path} is not laid out like a features file ({error}). Make it again from its skeletons."


def _frames_per_unit(units: TimeUnits, recording: Recording, path: Path) -> float:
    if units == TimeUnits.FRAME_NUMBERS:
        return 1
    if recording.units.time == UNCALIBRATED.time:
        raise ChunkwormError(f"{path} has no frame rate, so seconds mean nothing there. Give times in frame_numbers.")
    return recording.fps


def _in_frames(window: Window, options: SummaryOptions, recording: Recording, path: Path) -> Window:
    if window == WHOLE_RECORDING:
        return window
    scale = _frames_per_unit(options.time_units, recording, path)
    return tuple((round(start * scale), None if stop is None else round(stop * scale)) for start, stop in window)


def _filters(options: SummaryOptions, recording: Recording, path: Path) -> TrackFilters:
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
    )


def _write_window(
    job: SummaryJob, source: Source, info: FeaturesInfo, subjects: list[str], number: int, rows: Selection
) -> bool:
    timing = Timing.of(Params(), info.recording.fps)  # as in Tierpsy, blob derivatives take the default step
    has_data = False
    with open_csv(job.lines_file(source.file_id, number)) as file:
        for labels, group in _groups(job.options, source, info, number, rows):
            stop_if_cancelled()
            values = compute_statistics(group, subjects, timing) | (
                centroid_statistics(group) if job.has_centroids else {}
            )
            skeletons = sum(int(np.count_nonzero(~np.isnan(block))) for block in group.column(_SKELETON_COLUMN))
            labels |= {"file_id": source.file_id, "n_skeletons": skeletons}
            file.write(csv_line([*map(labels.get, job.labels), *map(values.get, job.features)]))
            has_data |= group.rows > 0
    return has_data


def _groups(
    options: SummaryOptions, source: Source, info: FeaturesInfo, window: int, rows: Selection
) -> Iterator[tuple[dict[str, Cell], Selection]]:
    """The labels and rows of each line. There is always a line, so that every file has its place in the table."""
    if options.summary_type == SummaryType.PLATE and info.wells:
        for well in info.wells:
            yield _well_labels(well, info), rows.of_well(well)
    elif options.summary_type == SummaryType.PLATE or not rows.rows:
        yield {}, rows
    elif options.summary_type == SummaryType.TRAJECTORY:
        for track in rows.tracks():
            well_labels = _well_labels(_main_well(track), info) if info.wells else {}
            yield {"worm_index": int(track.track_ids[0]), **well_labels}, track
    else:
        # Seeded by the file's name, so that adding files to the folder changes no other file's folds.
        random = np.random.default_rng([options.seed, zlib.crc32(source.name.encode(errors="replace")), window])
        frames = info.recording.fps * options.time_sample_seconds
        for fold, sample in enumerate(random_folds(rows, options.n_folds, options.frac_worms_to_keep, frames, random)):
            yield {"i_fold": fold}, sample


def _well_labels(well: bytes, info: FeaturesInfo) -> dict[str, Cell]:
    return {"well_name": well.decode(errors="replace"), "is_good_well": info.wells.get(well)}


def _main_well(track: Selection) -> bytes:
    """The well in which a track has most rows."""
    stints = track.stints[track.stints["well"] != NO_WELL]
    wells, index = np.unique(stints["well"], return_inverse=True)
    return bytes(wells[np.bincount(index, stints["size"]).argmax()]) if len(wells) else NO_WELL
