"""All time-series columns of one track, from the postures of its rows."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from chunkworm.core.blocks import Series, Workspace
from chunkworm.core.kernels import kernel, lean_kernel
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
    headings, sideways = _headings(np.ascontiguousarray(filled[:, :_MOVING])), np.empty(len(parts))
    radii, bearings = np.empty((2, len(parts), len(_PAIRS)))
    _own_frames(np.ascontiguousarray(parts), headings, sideways, radii, bearings)

    velocities = np.empty((len(parts), len(VELOCITIES)))
    velocities[:, _SPEEDS] = _speeds(filled[:, :_MOVING], windows)
    velocities[:, _TURNING_RATES] = angular_derivative(headings, delta, fps)
    velocities[np.isnan(parts[:, _BODY, 0])] = np.nan
    velocities[:, VELOCITY_COLUMN["relative_to_body_speed_midbody"]] = derivative(sideways, delta, fps)
    velocities[:, _RADIAL] = derivative(radii, delta, fps)
    velocities[:, _ANGULAR] = angular_derivative(bearings, delta, fps)
    return velocities


def _speeds(filled: np.ndarray, windows: Windows) -> np.ndarray:
    steps = derivative(filled[:, :, :2], windows.delta, windows.fps)
    dx, dy = steps[..., 0], steps[..., 1]
    return np.sqrt(dx * dx + dy * dy) * np.sign(dx * filled[:, :, 2] + dy * filled[:, :, 3])


@kernel
def _headings(filled: np.ndarray) -> np.ndarray:
    headings = np.empty(filled.shape[:2])
    for row in range(len(filled)):
        for part in range(filled.shape[1]):
            headings[row, part] = math.atan2(filled[row, part, 2], filled[row, part, 3])
    return headings


@lean_kernel
def _own_frames(
    parts: np.ndarray, headings: np.ndarray, sideways: np.ndarray, radii: np.ndarray, bearings: np.ndarray
) -> None:
    """Where the other parts lie as seen from each."""
    for row in range(len(parts)):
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


class MeasuredTrack:
    """A track's measured postures, and its courses: the columns in which any row may bear on any other."""

    COURSES = 3 + len(PATH_PARTS)

    def __init__(self, postures: Series, parts: Series, windows: Windows, workspace: Workspace) -> None:
        self._postures, self._parts, self._windows, self._workspace = postures, parts, windows, workspace
        self._lengths = self._posture("length")
        self.skeletons = events.count_known(self._lengths, workspace)

    def course(self, number: int) -> Series:
        """The motion mode, the food region, the turns, or the curvature of a path. The track must have a skeleton."""
        windows, workspace = self._windows, self._workspace
        if number == 0:
            return events.motion_mode(self._of_body(_speeds), self._length, windows.fps, workspace)
        if number == 1:
            return events.food_region(self._posture("dist_from_food_edge"), self._length, windows.fps, workspace)
        if number == 2:
            return events.turns(workspace.map(_curl, self._postures), self._of_body(_turning), windows, workspace)
        return path_curvature(self._filled(_PATH_PARTS[number - 3]), 0, workspace)

    @functools.cached_property
    def _length(self) -> float:
        return median(lambda: map(narrowed, self._workspace.read(self._lengths)))

    @functools.cached_property
    def _body(self) -> tuple[Series, Series]:
        """As it is, and as its velocities take it."""
        body = self._workspace.map(lambda block: block[:, [_BODY]], self._parts)
        return body, self._filled(_BODY) if self.skeletons >= FEWEST_TO_SMOOTH else body

    def _posture(self, name: str) -> Series:
        return _column(self._postures, POSTURE_COLUMN[name], self._workspace)

    def _filled(self, part: int) -> Series:
        def alone(block: np.ndarray) -> np.ndarray:
            return np.where(np.isnan(block[:, :1, :1]), np.nan, block[:, [part]])

        return self._workspace.bridge(fill_linearly, self._workspace.map(alone, self._parts))

    def _of_body(self, measure: Callable[[np.ndarray, Windows], np.ndarray]) -> Series:
        def measured(body: np.ndarray, filled: np.ndarray) -> np.ndarray:
            return np.where(np.isnan(body[:, 0, 0]), np.nan, measure(filled, self._windows)[:, 0])

        return self._workspace.map(measured, *self._body, reach=self._windows.delta)


def track_series(postures: np.ndarray, parts: np.ndarray, windows: Windows, is_clockwise: bool) -> np.ndarray:
    """The float32 columns `TIME_SERIES` for all rows of one track, from what `measure_postures` gave."""
    track = MeasuredTrack(postures, parts, windows, Workspace(max(1, len(parts))))
    if not track.skeletons:
        return without_skeletons(len(parts), len(parts) < windows.delta)
    filled = bridged(parts, np.arange(len(parts)), range(len(parts)), track.skeletons)
    courses = [track.course(number)[:] for number in range(MeasuredTrack.COURSES)]
    return series_of_rows(postures, parts, filled, courses, windows, is_clockwise)


def bridged(parts: np.ndarray, rows: np.ndarray, wanted: range, skeletons: int) -> np.ndarray:
    """The `wanted` rows, gaps filled. `parts` are of `rows`, which add the nearest known one on each side."""
    if skeletons < FEWEST_TO_SMOOTH:
        return parts[slice(*rows.searchsorted([wanted.start, wanted.stop]))]
    is_known = ~np.isnan(parts[:, 0, 0])
    return fill_linearly(rows[is_known], parts[is_known], wanted.start, wanted.stop)


def _turning(filled: np.ndarray, windows: Windows) -> np.ndarray:
    return np.abs(angular_derivative(_headings(np.ascontiguousarray(filled)), windows.delta, windows.fps))


def _column(table: Series, index: int, workspace: Workspace) -> Series:
    return workspace.map(lambda block: np.ascontiguousarray(block[:, index]), table)


def _curl(postures: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore", divide="ignore"):
        return 1 - postures[:, _ENDS] / postures[:, POSTURE_COLUMN["major_axis"]]


def without_skeletons(rows: int, is_brief: bool) -> np.ndarray:
    series = np.full((rows, len(TIME_SERIES)), np.nan, np.float32)
    series[:, COLUMN["turn"]] = np.nan if is_brief else 0
    return series


def series_of_rows(
    postures: np.ndarray,
    parts: np.ndarray,
    filled: np.ndarray,
    courses: Sequence[np.ndarray],
    windows: Windows,
    is_clockwise: bool,
) -> np.ndarray:
    """For consecutive rows of a track. Each depends on those within twice `windows.delta`."""
    motion_modes, food_regions, turns, *path_curvatures = courses
    base = np.column_stack([measure_velocities(parts, filled, windows), postures[:, :_ENDS], *path_curvatures])
    centres = parts[:, _PATH_PARTS, :2].reshape(len(parts), -1)
    others = np.column_stack([motion_modes, food_regions, turns, postures[:, _ENDS], centres])
    series = np.hstack([narrowed(base), narrowed(derivative(base, windows.delta, windows.fps)), narrowed(others)])
    if is_clockwise:
        series[:, _SIGNED] *= -1
    series[np.isnan(series)] = np.nan  # arithmetic leaves a NaN's sign to chance, and files must match bit for bit
    return series
