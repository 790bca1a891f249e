"""What the skeletons file says of itself, and the checks of the parameters against that."""

from contextlib import AbstractContextManager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from chunkworm.core.errors import UsageError
from chunkworm.core.params import Params, keeps_all_tracks, params_of
from chunkworm.engine.stage import Driver, Stage
from chunkworm.features.body import EIGENWORMS
from chunkworm.features.files.skeleton_rows import SkeletonRows, open_skeleton_rows
from chunkworm.features.food import smooth_food_contour
from chunkworm.features.settings import Windows, smoothing_window
from chunkworm.features.stages import BASIS, CALIBRATION, SKELETONS_FILE, warn_of_inputs
from chunkworm.features.tierpsy.files.layout import FeaturesLayout
from chunkworm.features.tracks import MANUAL_COLUMNS
from chunkworm.formats.recording import Recording, find_wells_file, read_food_contour, read_recording, wells_in
from chunkworm.tracking.stages.filtering import KEEPS_ALL_TRACKS

_LONGEST_TIME_WINDOW = 2001  # rows; the filter's weights grow with the square


class SkeletonsHeader(NamedTuple):
    """A few kilobytes, whatever the recording's length."""

    path: Path
    row_count: int
    recording: Recording
    windows: Windows
    food: np.ndarray | None
    wells: np.ndarray | None
    manual_columns: tuple[str, ...]
    keeps_rejected: bool
    has_timestamps: bool = True
    is_reordered: bool = False
    """Whether the rows are out of order, and are read through a sorted list."""

    @property
    def layout(self) -> FeaturesLayout:
        name_size = 0 if self.wells is None else self.wells.dtype["well_name"].itemsize
        return FeaturesLayout(self.recording.units, self.has_timestamps, self.manual_columns, name_size)

    def open(self) -> AbstractContextManager[SkeletonRows]:
        return open_skeleton_rows(self.path, self.has_timestamps, self.keeps_rejected)


def check_frame_rate(params: Params, fps: float, name: str) -> None:
    """Raise `UsageError` if the parameters span too many frames at the rate of the recording called `name`."""
    frames = Windows.of(params, fps).time_window
    if frames > _LONGEST_TIME_WINDOW:
        raise UsageError(
            f"feat_coords_smooth_window_s spans {frames:,} frames of {name}, and at most "
            f"{_LONGEST_TIME_WINDOW:,} can be smoothed together. Lower it."
        )


def _check_body_window(params: Params, points: int) -> None:
    if smoothing_window(params.feat_skel_smooth_window) > points:
        raise UsageError(
            f"feat_skel_smooth_window is {params.feat_skel_smooth_window}, which is too long for skeletons of "
            f"{points} points. Lower it."
        )


def _read_header(driver: Driver) -> SkeletonsHeader:
    path, params = driver[SKELETONS_FILE], driver.params
    with open_skeleton_rows(path) as source:
        _check_body_window(params, source.points)
        recording = read_recording(source.file, driver[CALIBRATION])
        food, row_count = read_food_contour(source.file), len(source)
        manual_columns = tuple(name for name in MANUAL_COLUMNS if name in source.columns)
    check_frame_rate(params, recording.fps, path.name)
    warn_of_inputs(driver, recording, EIGENWORMS)
    return SkeletonsHeader(
        path=path,
        row_count=row_count,
        recording=recording,
        windows=Windows.of(params, recording.fps),
        food=None if food is None else smooth_food_contour(food, recording.microns_per_pixel),
        wells=wells_in(find_wells_file(path)),
        manual_columns=manual_columns,
        keeps_rejected=keeps_all_tracks(params),
    )


_BODY_WINDOW = Stage(
    "body window", result=lambda driver: _check_body_window(driver.all_params, driver.all_params.resampling_N)
)
"""It needs no file, and so refuses before any tracking."""
HEADER = Stage(
    "header",
    inputs=(_BODY_WINDOW, BASIS, SKELETONS_FILE, CALIBRATION),
    params=(*params_of("FEAT_INIT"), "feat_derivate_delta_time", KEEPS_ALL_TRACKS),
    result=_read_header,
)
