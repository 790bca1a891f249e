"""What a skeletons or features file says about its recording: frame rate, scale, ventral side, stage and wells."""

import json
import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from chunkworm.core.blocks import block_bounds
from chunkworm.core.errors import ChunkwormError
from chunkworm.core.percentiles import Tally
from chunkworm.core.tables import UNCALIBRATED, Units
from chunkworm.formats.calibration import Calibration, read_calibration
from chunkworm.formats.folders import mask_folders_of_results
from chunkworm.formats.hdf5_reader import damaged, find_dataset, open_hdf5, read_attributes, read_range, require_columns
from chunkworm.formats.names import FEATURES_SUFFIX, MASKED_SUFFIX, SKELETONS_SUFFIX, split_name
from chunkworm.formats.nodes import (
    EXPERIMENT_INFO,
    FOOD_CONTOUR,
    STAGE_GROUP,
    STAGE_VEC,
    TIMESTAMP_RAW,
    TIMESTAMP_TIME,
    TRAJECTORIES,
    WELLS,
)

CLOCK_RATE, IS_RESAMPLED, FIRST_FRAME = "steps_per_second", "is_resampled", "first_frame"
"""Attributes of `/timestamp/raw`. The rate is 0 without times. `first_frame` is the number of frame 0 in the video."""
_TIMES_PER_READ = 1 << 16
_WELL_COLUMNS = ("x_min", "x_max", "y_min", "y_max", "well_name")


@dataclass(frozen=True)
class Recording:
    """`fps` and `microns_per_pixel` are 1 where `units` are frames and pixels."""

    fps: float
    microns_per_pixel: float
    units: Units
    ventral_side: str
    has_moving_stage: bool
    expected_fps: float
    is_light_background: int
    has_row_times: bool = True
    """False if a row's time is not its `timestamp_time`, but its timestamp over `fps`."""

    @property
    def has_seconds(self) -> bool:
        return self.units.time != UNCALIBRATED.time

    @property
    def has_microns(self) -> bool:
        return self.units.length != UNCALIBRATED.length

    @property
    def attributes(self) -> dict[str, Any]:
        """As Tierpsy stores them on `/trajectories_data`."""
        return {
            "fps": self.fps,
            "expected_fps": self.expected_fps,
            "microns_per_pixel": self.microns_per_pixel,
            "time_units": "seconds" if self.has_seconds else "frames",
            "xy_units": "micrometers" if self.has_microns else "pixels",
            "is_light_background": self.is_light_background,
            "is_WT2": np.uint8(self.has_moving_stage),
            "ventral_side": self.ventral_side,
        }


def read_recording(file: h5py.File, calibration: Calibration | None = None) -> Recording:
    """With this calibration, or else any that lies beside a skeletons file."""
    scale, fps, _ = read_calibration(file) if calibration is None else calibration
    stage_scale = abs(float(stage_geometry(file)[0][0])) if STAGE_GROUP in file else None
    stored = read_attributes(file[TRAJECTORIES]) | ({"expected_fps": fps} if fps else {})
    stated = stated_recording(stored, fps or measured_fps(file), stage_scale or scale)
    return replace(
        stated,
        ventral_side=experiment_ventral_side(file) or stated.ventral_side,
        has_moving_stage=STAGE_GROUP in file,
        has_row_times=not fps,
    )


def is_resampled(file: h5py.File) -> bool:
    """Whether the camera's rate varied, so that frames lie between their timestamps."""
    return bool(_clock_attributes(file).get(IS_RESAMPLED))


def first_frame(file: h5py.File) -> int:
    return int(_clock_attributes(file).get(FIRST_FRAME, 0))


def _clock_attributes(file: h5py.File) -> dict[str, Any]:
    return {} if (node := find_dataset(file, TIMESTAMP_RAW.path)) is None else read_attributes(node)


def stated_recording(
    stored: dict[str, Any], known_fps: float | None = None, known_scale: float | None = None
) -> Recording:
    """From a table's attributes, which a rate or scale that is known otherwise overrules."""
    fps = known_fps or _positive(stored.get("fps")) or _positive(stored.get("expected_fps"))
    has_seconds = known_fps or (fps and (fps != 1 or stored.get("time_units") == "seconds"))
    scale = known_scale or _positive(stored.get("microns_per_pixel"))
    has_microns = known_scale or (scale and (scale != 1 or str(stored.get("xy_units")).startswith("micro")))
    return Recording(
        fps=fps or 1.0,
        microns_per_pixel=scale or 1.0,
        units=Units((Units() if has_microns else UNCALIBRATED).length, (Units() if has_seconds else UNCALIBRATED).time),
        ventral_side=str(stored.get("ventral_side", "")),
        has_moving_stage=bool(stored.get("is_WT2", False)),
        expected_fps=_positive(stored.get("expected_fps")) or fps or 1.0,
        is_light_background=int(bool(stored.get("is_light_background", 1))),
    )


def _positive(value: Any) -> float | None:
    try:
        number = float(np.ravel(value)[0])
    except (TypeError, ValueError, IndexError):
        return None
    return number if 0 < number < math.inf else None


def measured_fps(file: h5py.File) -> float | None:
    """The rate that was fitted to the stamps, or else that of Tierpsy's rule."""
    if (fitted := _clock_attributes(file).get(CLOCK_RATE, 0)) >= 1:
        return float(fitted)
    times = find_dataset(file, TIMESTAMP_TIME.path)
    if times is None:
        return None
    periods = Tally()
    for start, stop in block_bounds(len(times), _TIMES_PER_READ):
        steps = np.diff(read_range(times, start, stop + 1).astype(np.float64))
        periods.add(steps[~np.isnan(steps)])
    period = periods.median()
    return _positive(1 / period) if 0 < period <= 1 else None


def read_clock(file: h5py.File) -> np.ndarray | None:
    """The timestamp of each frame, if the file knows them all."""
    node = find_dataset(file, TIMESTAMP_RAW.path)
    clock = np.empty(0) if node is None else read_range(node, 0, len(node))
    return clock if len(clock) and np.isfinite(clock).all() else None


def frames_at(timestamps: np.ndarray, clock: np.ndarray | None) -> np.ndarray:
    """The frame with each timestamp, or −1 if it was dropped. Without a clock, none was."""
    if clock is None:
        return timestamps
    frames = np.minimum(clock.searchsorted(timestamps), len(clock) - 1)
    return np.where(clock[frames] == timestamps, frames, -1)


def read_experiment_info(file: h5py.File) -> bytes | None:
    node = file.get(EXPERIMENT_INFO)
    text = node[()] if isinstance(node, h5py.Dataset) and node.shape == () else None
    return bytes(text) if isinstance(text, bytes) else None


def experiment_ventral_side(file: h5py.File) -> str:
    try:
        return str(json.loads(read_experiment_info(file) or "{}").get("ventral_side") or "").strip().lower()
    except (ValueError, AttributeError):  # it is other software's text, and need not be a JSON object
        return ""


def stage_geometry(file: h5py.File) -> tuple[np.ndarray, np.ndarray]:
    """The signed microns per pixel along x and y, and the rotation between stage and image."""
    stored = read_attributes(file[STAGE_GROUP])
    scale, rotation = (
        np.asarray(stored.get(name, ()), float) for name in ("microns_per_pixel_scale", "rotation_matrix")
    )
    is_aligned = stored.get("has_finished", 1) in (1, 2) and find_dataset(file, STAGE_VEC.path) is not None
    if not is_aligned or scale.size != 2 or rotation.shape != (2, 2):
        raise ChunkwormError(
            f"{file.filename} is from a moving stage whose positions were not aligned with the video, so its "
            "speeds would be wrong. Run the step STAGE_ALIGMENT first."
        )
    return scale.ravel(), rotation


def read_food_contour(file: h5py.File) -> np.ndarray | None:
    node = find_dataset(file, FOOD_CONTOUR.path)
    if node is None or not node.size:
        return None
    if node.shape[1:] != (2,):
        raise damaged(file.filename, f"{node.name} has shape {node.shape}, not (points, 2)")
    return read_range(node, 0, len(node))


def read_wells(file: h5py.File) -> np.ndarray | None:
    node = find_dataset(file, WELLS)
    if node is None or not len(node):
        return None
    require_columns(node, _WELL_COLUMNS)
    return read_range(node, 0, len(node))


def wells_in(path: Path | None) -> np.ndarray | None:
    """None also if there is no such HDF5 file."""
    if path is None or not (path.is_file() and h5py.is_hdf5(path)):
        return None
    with open_hdf5(path) as file:
        return read_wells(file)


def find_wells_file(skeletons_file: Path) -> Path | None:
    """The file with a recording's `/fov_wells`: the skeletons file, or the masked file wherever Tierpsy puts it."""
    name = skeletons_file.name.removesuffix(SKELETONS_SUFFIX) + MASKED_SUFFIX
    paths = [skeletons_file, *(folder / name for folder in mask_folders_of_results(skeletons_file.absolute().parent))]
    return next((path for path in paths if wells_in(path) is not None), None)


def current_wells(path: Path) -> np.ndarray | None:
    """The wells of a result file's recording. Viewers mark them in the files beside it, so those come first."""
    recording = split_name(path).recording
    marked = path.with_name(recording + FEATURES_SUFFIX), find_wells_file(path.with_name(recording + SKELETONS_SUFFIX))
    return next((wells for home in (*marked, path) if (wells := wells_in(home)) is not None), None)
