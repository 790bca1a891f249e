"""All time-series columns of one track, from the postures of its rows."""

import functools

import numpy as np

from chunkworm.core.blocks import Series, Workspace
from chunkworm.core.percentiles import median
from chunkworm.features.body import PART_INDEX, PATH_PARTS
from chunkworm.features.coordinates import FEWEST_TO_SMOOTH
from chunkworm.features.posture import COLUMN as POSTURE_COLUMN
from chunkworm.features.quantities import TIME_SERIES, positions
from chunkworm.features.series import derivative, fill_linearly, narrowed
from chunkworm.features.settings import Windows
from chunkworm.features.tierpsy import events
from chunkworm.features.tierpsy.paths import path_curvature
from chunkworm.features.tierpsy.velocities import COLUMN as VELOCITY_COLUMN
from chunkworm.features.tierpsy.velocities import measure_velocities

COLUMN = positions(TIME_SERIES)
_PATH_PARTS = [PART_INDEX[part] for part in PATH_PARTS]
_SIGNED = [index for index, quantity in enumerate(TIME_SERIES) if quantity.is_signed]
_ENDS = POSTURE_COLUMN["head_tail_distance"]  # the last posture, and the only one without a derivative


def track_series(postures: Series, parts: Series, windows: Windows, is_clockwise: bool, workspace: Workspace) -> Series:
    """The float32 columns `TIME_SERIES` for all rows of one track, from what `measure_postures` gave."""
    lengths = _column(postures, POSTURE_COLUMN["length"], workspace)
    skeletons = events.count_known(lengths, workspace)
    if not skeletons:
        return workspace.map(functools.partial(_without_skeletons, is_brief=len(lengths) < windows.delta), lengths)
    length = median(lambda: map(narrowed, workspace.read(lengths)))
    filled = workspace.bridge(fill_linearly, parts)
    velocities = workspace.map(
        functools.partial(measure_velocities, windows=windows),
        parts,
        filled if skeletons >= FEWEST_TO_SMOOTH else parts,
        reach=windows.delta,
    )
    speeds = _column(velocities, VELOCITY_COLUMN["speed"], workspace)
    food_distances = _column(postures, POSTURE_COLUMN["dist_from_food_edge"], workspace)
    turning = workspace.map(lambda block: np.abs(block[:, VELOCITY_COLUMN["angular_velocity"]]), velocities)
    return workspace.map(
        functools.partial(_assemble, windows=windows, is_clockwise=is_clockwise),
        postures,
        parts,
        velocities,
        events.motion_mode(speeds, length, windows.fps, workspace),
        events.food_region(food_distances, length, windows.fps, workspace),
        events.turns(workspace.map(_curl, postures), turning, windows, workspace),
        *(path_curvature(filled, part, workspace) for part in _PATH_PARTS),
        reach=windows.delta,
    )


def _column(table: Series, index: int, workspace: Workspace) -> Series:
    return workspace.map(lambda block: np.ascontiguousarray(block[:, index]), table)


def _curl(postures: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore", divide="ignore"):
        return 1 - postures[:, _ENDS] / postures[:, POSTURE_COLUMN["major_axis"]]


def _without_skeletons(lengths: np.ndarray, is_brief: bool) -> np.ndarray:
    series = np.full((len(lengths), len(TIME_SERIES)), np.nan, np.float32)
    series[:, COLUMN["turn"]] = np.nan if is_brief else 0
    return series


def _assemble(
    postures: np.ndarray,
    parts: np.ndarray,
    velocities: np.ndarray,
    motion_modes: np.ndarray,
    food_regions: np.ndarray,
    turns: np.ndarray,
    *path_curvatures: np.ndarray,
    windows: Windows,
    is_clockwise: bool,
) -> np.ndarray:
    base = np.column_stack([velocities, postures[:, :_ENDS], *path_curvatures])
    centres = parts[:, _PATH_PARTS, :2].reshape(len(parts), -1)
    others = np.column_stack([motion_modes, food_regions, turns, postures[:, _ENDS], centres])
    series = np.hstack([narrowed(base), narrowed(derivative(base, windows.delta, windows.fps)), narrowed(others)])
    if is_clockwise:
        series[:, _SIGNED] *= -1
    series[np.isnan(series)] = np.nan  # arithmetic leaves a NaN's sign to chance, and files must match bit for bit
    return series
