"""All time-series columns of one track, from the postures of its rows."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from chunkworm.core.blocks import Series, Workspace
from chunkworm.core.kernels import lean_kernel
from chunkworm.core.percentiles import median
from chunkworm.features.body import MOVING_PARTS, PART_INDEX, PATH_PARTS
from chunkworm.features.coordinates import FEWEST_TO_SMOOTH
from chunkworm.features.posture import COLUMN as POSTURE_COLUMN
from chunkworm.features.quantities import TIME_SERIES, VELOCITIES, positions
from chunkworm.features.series import angular_derivative, curvature, derivative, fill_linearly, narrowed
from chunkworm.features.settings import Windows
from chunkworm.features.tierpsy import events

SAMPLE_SPACING = 11  # meant as microns, but Tierpsy applies it to pixels too
_REACH = 10
_MOST_SAMPLES_PER_ROW = 10_000  # 11 cm in each frame: only damaged coordinates go further
VELOCITY_COLUMN = positions(VELOCITIES)
_MOVING = len(MOVING_PARTS)  # these parts come first
_SUFFIXES = ["" if part == "body" else f"_{part}" for part in MOVING_PARTS]
_PAIRS = [(part, other) for part, others in MOVING_PARTS.items() for other in others]
_PAIR_PARTS = np.array([(PART_INDEX[part], PART_INDEX[other]) for part, other in _PAIRS])
_BODY, _MIDBODY = PART_INDEX["body"], PART_INDEX["midbody"]

_SPEEDS = [VELOCITY_COLUMN[f"speed{suffix}"] for suffix in _SUFFIXES]
_TURNING_RATES = [VELOCITY_COLUMN[f"angular_velocity{suffix}"] for suffix in _SUFFIXES]
_RADIAL = [VELOCITY_COLUMN[f"relative_to_{part}_radial_velocity_{other}"] for part, other in _PAIRS]
_ANGULAR = [VELOCITY_COLUMN[f"relative_to_{part}_angular_velocity_{other}"] for part, other in _PAIRS]
COLUMN = positions(TIME_SERIES)
_PATH_PARTS = [PART_INDEX[part] for part in PATH_PARTS]
_SIGNED = [index for index, quantity in enumerate(TIME_SERIES) if quantity.is_signed]
_ENDS = POSTURE_COLUMN["head_tail_distance"]  # the last posture, and the only one without a derivative


def path_curvature(parts: Series, part: int, workspace: Workspace) -> Series:
    """Curvature of one part's path at each row of a track, whose `parts` have no gaps. NaN if the path is short."""
    rows = len(parts)
    path = workspace.collect(rows, _measured_path(parts, part, workspace))
    spacings = path[rows - 1 : rows][0, 0] / SAMPLE_SPACING
    if not 2 * _REACH < spacings < _MOST_SAMPLES_PER_ROW * rows:
        return workspace.map(lambda block: np.full(len(block), np.nan), path)
    count = math.ceil(spacings)
    samples = workspace.collect(count, _on_grid(path, SAMPLE_SPACING, count, workspace))
    curvatures = workspace.map(_curvature_by_row, samples, reach=2 * _REACH)
    return workspace.collect(rows, (block[:, 0] for block in _on_grid(curvatures, 1, rows, workspace)))


def _measured_path(parts: Series, part: int, workspace: Workspace) -> Iterator[np.ndarray]:
    """Blocks of distance travelled, x, y and row. The sum runs on from block to block, so it rounds alike."""
    travelled = 0.0
    for start, stop in workspace.blocks(len(parts)):
        low = max(start - 1, 0)
        path = np.empty((stop - low, 4))
        path[:, 1:3], path[:, 3] = parts[low:stop][:, part, :2], np.arange(low, stop)
        steps = path[1:, 1:3] - path[:-1, 1:3]
        path[0, 0], path[1:, 0] = travelled, np.sqrt(steps[:, 0] * steps[:, 0] + steps[:, 1] * steps[:, 1])
        path[:, 0] = path[:, 0].cumsum()
        travelled = path[-1, 0]
        yield path[start - low :]


def _curvature_by_row(samples: np.ndarray) -> np.ndarray:
    return np.column_stack([samples[:, 2], curvature(np.ascontiguousarray(samples[:, :2]), _REACH)])


def _on_grid(table: Series, spacing: int, count: int, workspace: Workspace) -> Iterator[np.ndarray]:
    """Blocks of the other columns where the rising first column is 0, `spacing`, …, with the ends held."""
    done = 0
    for start, stop in workspace.blocks(len(table)):
        keys, *columns = np.ascontiguousarray(table[start : min(stop + 1, len(table))].T)
        reached = count if stop == len(table) else min(count, -int(-keys[-1] // spacing))
        for first, last in workspace.blocks(reached - done):
            grid = np.arange(done + first, done + last, dtype=np.float64) * spacing
            yield np.column_stack([np.interp(grid, keys, column) for column in columns])
        done = max(done, reached)


def measure_velocities(parts: np.ndarray, filled: np.ndarray, windows: Windows) -> np.ndarray:
    """The columns `VELOCITIES` for consecutive rows of one track.

    `parts` come from `measure_postures`, and `filled` is the same with its gaps bridged.
    """
    delta, fps = windows.delta, windows.fps
    headings, sideways = np.empty((len(parts), _MOVING)), np.empty(len(parts))
    radii, bearings = np.empty((2, len(parts), len(_PAIRS)))
    _own_frames(np.ascontiguousarray(parts), np.ascontiguousarray(filled), headings, sideways, radii, bearings)

    steps = derivative(filled[:, :_MOVING, :2], delta, fps)
    dx, dy = steps[..., 0], steps[..., 1]
    forwards = np.sign(dx * filled[:, :_MOVING, 2] + dy * filled[:, :_MOVING, 3])

    velocities = np.empty((len(parts), len(VELOCITIES)))
    velocities[:, _SPEEDS] = np.sqrt(dx * dx + dy * dy) * forwards
    velocities[:, _TURNING_RATES] = angular_derivative(headings, delta, fps)
    velocities[np.isnan(parts[:, _BODY, 0])] = np.nan
    velocities[:, VELOCITY_COLUMN["relative_to_body_speed_midbody"]] = derivative(sideways, delta, fps)
    velocities[:, _RADIAL] = derivative(radii, delta, fps)
    velocities[:, _ANGULAR] = angular_derivative(bearings, delta, fps)
    return velocities


@lean_kernel
def _own_frames(
    parts: np.ndarray,
    filled: np.ndarray,
    headings: np.ndarray,
    sideways: np.ndarray,
    radii: np.ndarray,
    bearings: np.ndarray,
) -> None:
    """Each part's heading, and where the other parts lie as seen from it."""
    for row in range(len(parts)):
        for part in range(_MOVING):
            headings[row, part] = math.atan2(filled[row, part, 2], filled[row, part, 3])
        sideways[row], _ = _offset(parts[row, _BODY], parts[row, _MIDBODY], headings[row, _BODY])
        for pair in range(len(_PAIR_PARTS)):
            part, other = _PAIR_PARTS[pair, 0], _PAIR_PARTS[pair, 1]
            across, along = _offset(parts[row, part], parts[row, other], headings[row, part])
            radii[row, pair] = math.sqrt(across * across + along * along)
            bearings[row, pair] = math.atan2(along, across)


@lean_kernel
def _offset(origin: np.ndarray, point: np.ndarray, heading: float) -> tuple[float, float]:
    x, y = point[0] - origin[0], point[1] - origin[1]
    cosine, sine = math.cos(heading), math.sin(heading)
    return x * cosine - y * sine, x * sine + y * cosine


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
