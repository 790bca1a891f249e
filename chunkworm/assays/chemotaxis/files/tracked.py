"""Tracks from a video, in a `_skeletons` or `_featuresN` file or in WCON: scaled, and resampled as they are read."""

from collections.abc import Sequence
from pathlib import Path

import h5py
import numpy as np

from chunkworm.assays.chemotaxis.files.plate import PlateTracks
from chunkworm.assays.chemotaxis.settings import Settings
from chunkworm.assays.chemotaxis.tracks import FARTHEST_MM, LATEST_SECOND, resample, thin
from chunkworm.core.blocks import block_bounds
from chunkworm.core.errors import ChunkwormError
from chunkworm.core.tables import UNCALIBRATED
from chunkworm.features.files.skeleton_rows import SkeletonRows, is_accepted
from chunkworm.features.tierpsy.files.layout import CENTROID_DATA, SKELETONS
from chunkworm.features.tracks import BAD_LABEL, MANUAL_COLUMNS
from chunkworm.formats.hdf5_reader import (
    find_dataset,
    gather_rows,
    open_hdf5,
    read_attributes,
    read_range,
    require_columns,
)
from chunkworm.formats.names import FEATURES_SUFFIX, SKELETONS_SUFFIX
from chunkworm.formats.nodes import PIXEL_SKELETONS, STAGE_GROUP, TRAJECTORIES
from chunkworm.formats.recording import Recording, read_recording
from chunkworm.results.wcon.files.reader import read_tracks

MM_PER_MICRON = 1e-3
MAX_POINTS = 50_000_000
_ROWS_AT_ONCE = 1 << 15


def read_hdf5(path: Path, settings: Settings) -> PlateTracks:
    with open_hdf5(path) as file:
        table = find_dataset(file, TRAJECTORIES)
        if table is None:
            raise ChunkwormError(
                f"{path} has no /{TRAJECTORIES}, so it holds no tracks. "
                f"Give the recording's NAME{SKELETONS_SUFFIX} or NAME{FEATURES_SUFFIX}."
            )
        require_columns(table, ("frame_number", "worm_index_joined"))
        recording = read_recording(file)
        has_scale = recording.units.length != UNCALIBRATED.length
        scale = _scale(path, recording.microns_per_pixel if has_scale else None, settings)
        stated_fps = _stated_fps(path, settings) if recording.units.time == UNCALIBRATED.time else None
        blocks, others = [], set[int]()
        for start, stop in block_bounds(len(table), _ROWS_AT_ONCE):
            rows = read_range(table, start, stop)
            tracks, is_worm = _worms(rows)
            others.update(np.unique(tracks[~is_worm & (tracks >= 0)]).tolist())
            positions = _pixels(file, rows, start, recording) * scale
            block = np.column_stack([tracks, _seconds(rows, recording, stated_fps), positions])
            blocks.append(thin(block[is_worm], settings.interval))
    notes = [f"{path.name}: left out {len(others):,} of its tracks, as no worms."] if others else []
    return _resampled(path, blocks, None, scale, notes, settings)


def read_wcon(path: Path, settings: Settings) -> PlateTracks:
    blocks, names = [], list[str]()
    for track in read_tracks(path):
        times = track.times if track.has_clock else track.times / _stated_fps(path, settings)
        positions = track.centroids * (MM_PER_MICRON if track.has_scale else _scale(path, None, settings))
        blocks.append(thin(np.column_stack([np.full(len(times), len(names)), times, positions]), settings.interval))
        names.append(track.name)
    return _resampled(path, blocks, names, stated_scale(settings), [], settings)


def stated_scale(settings: Settings) -> float | None:
    """In mm per pixel."""
    return settings.microns_per_pixel and settings.microns_per_pixel * MM_PER_MICRON


def _scale(path: Path, stored: float | None, settings: Settings) -> float:
    if microns := settings.microns_per_pixel or stored:
        return microns * MM_PER_MICRON
    raise ChunkwormError(
        f"{path} has no scale: its positions are in pixels, and the analysis needs mm. "
        "Set microns_per_pixel, in the parameter file or with --set microns_per_pixel=NUMBER."
    )


def _stated_fps(path: Path, settings: Settings) -> float:
    if settings.expected_fps is None:
        raise ChunkwormError(f"{path} has no frame rate: its times are in frames. Set expected_fps.")
    return settings.expected_fps


def _worms(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's track, and whether it is a worm's. A manual label overrules the tracker's verdict."""
    if not set(MANUAL_COLUMNS) <= set(rows.dtype.names or ()):
        return rows["worm_index_joined"], is_accepted(rows)
    tracks, labels = (rows[name] for name in MANUAL_COLUMNS)
    return np.where(tracks >= 0, tracks, np.nan), is_accepted(rows) & (labels != BAD_LABEL)


def _seconds(rows: np.ndarray, recording: Recording, stated_fps: float | None) -> np.ndarray:
    if not stated_fps and recording.has_row_times and _has_values(rows, "timestamp_time"):
        return rows["timestamp_time"].astype(float)
    return _timestamps(rows) / (stated_fps or recording.fps)


def _timestamps(rows: np.ndarray) -> np.ndarray:
    return rows["timestamp_raw" if _has_values(rows, "timestamp_raw") else "frame_number"].astype(float)


def _has_values(rows: np.ndarray, column: str) -> bool:
    return column in (rows.dtype.names or ()) and bool(np.isfinite(rows[column]).any())


def _pixels(file: h5py.File, rows: np.ndarray, start: int, recording: Recording) -> np.ndarray:
    """Positions on the plate (rows, 2), in pixels. NaN while a stage moves."""
    has_centres = {"coord_x", "coord_y"} <= set(rows.dtype.names or ())
    is_smoothed = find_dataset(file, SKELETONS) is not None
    if is_smoothed and (read_attributes(file[TRAJECTORIES]).get("is_WT2") or not _has_values(rows, "coord_x")):
        # A features file has no stage positions, but these two were placed on the plate with them.
        if (node := find_dataset(file, CENTROID_DATA)) is not None and _has_values(rows, "coord_x"):
            centroids = read_range(node, start, start + len(rows))
            return np.column_stack([centroids["x"], centroids["y"]]).astype(float) / recording.microns_per_pixel
        return _mean_points(file, SKELETONS, rows) / recording.microns_per_pixel
    centres = (
        np.column_stack([rows["coord_x"], rows["coord_y"]])
        if has_centres
        else _mean_points(file, PIXEL_SKELETONS, rows)
    )
    if STAGE_GROUP not in file:
        return centres.astype(float)
    reader = SkeletonRows(file, _has_values(rows, "timestamp_raw"), keeps_rejected=True)
    shifts = reader.stage_shifts(np.nan_to_num(_timestamps(rows), nan=-1).astype(np.int64))
    return centres + np.asarray(shifts) / recording.microns_per_pixel


def _mean_points(file: h5py.File, name: str, rows: np.ndarray) -> np.ndarray:
    skeletons = find_dataset(file, name)
    require_columns(file[TRAJECTORIES], ("coord_x", "coord_y") if skeletons is None else ("skeleton_id",))
    centres, known = np.full((len(rows), 2), np.nan), rows["skeleton_id"] >= 0
    centres[known] = gather_rows(skeletons, rows["skeleton_id"][known].astype(np.int64)).mean(axis=1, dtype=float)
    return centres


def _resampled(
    path: Path,
    blocks: list[np.ndarray],
    names: Sequence[str] | None,
    scale: float | None,
    notes: list[str],
    settings: Settings,
) -> PlateTracks:
    rows = thin(np.concatenate([np.empty((0, 4)), *blocks]), settings.interval)
    if not len(rows):
        raise ChunkwormError(f"{path} holds no track of a worm. Leave this plate out, or track it again.")
    if np.abs(rows[:, 1]).max() > LATEST_SECOND or np.abs(rows[:, 2:]).max() > FARTHEST_MM:
        raise ChunkwormError(
            f"{path} has times beyond {LATEST_SECOND:,} s or positions beyond {FARTHEST_MM:,} mm. Check its units."
        )
    steps = np.diff(rows[:, 1])[np.diff(rows[:, 0]) == 0]
    is_gap = steps > max(settings.max_gap, settings.interval) * 1.001
    if steps[~is_gap].sum() / settings.interval > MAX_POINTS:
        raise ChunkwormError(f"{path} would give over {MAX_POINTS:,} points. Set a longer interval.")
    tracks, origins = resample(rows, settings.interval, settings.max_gap)
    if not origins or (len(steps) and is_gap.all()):
        raise ChunkwormError(
            f"{path} has no track that can be sampled every {settings.interval:g} s across gaps of at most "
            f"{settings.max_gap:g} s. Set a shorter interval or a longer max_gap."
        )
    if is_gap.any():
        notes.append(f"{path.name}: gaps of over {settings.max_gap:g} s (max_gap) cut the tracks: {is_gap.sum():,}.")
    track_names = [str(origin) if names is None else names[origin] for origin in origins]
    return PlateTracks(path, tracks, track_names, mm_per_pixel=scale, notes=notes)
