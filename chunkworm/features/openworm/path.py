"""How the body's parts move over the plate: speeds, turning rates, the path's curvature, and dwelling in its cells."""

import functools
import math
from collections.abc import Iterable

import numpy as np

from chunkworm.core.blocks import Series, Workspace
from chunkworm.core.kernels import kernel
from chunkworm.core.percentiles import Tally
from chunkworm.features.body import POINTS
from chunkworm.features.openworm.catalogue import DWELLING_PARTS, DWELLINGS, MOVING_PARTS
from chunkworm.features.openworm.frames import BODY_PART, PATH_PART
from chunkworm.features.openworm.signals import direction, wrap

# Columns of `velocities`.
MIDBODY_SPEED = list(MOVING_PARTS).index("midbody")
PATH_CURVATURE = 2 * len(MOVING_PARTS)

_INTERVAL_S, _TIP_INTERVAL_S = 0.5, 0.25
_SLOWEST_PATH = 1.0  # in the recording's own units
# A visit is one number: the cell's row counted downwards, its column, and a bit for each part that is in it.
_PART_BITS, _CELL_BITS = len(DWELLING_PARTS), 29
_FARTHEST_CELL = (1 << (_CELL_BITS - 1)) - 1
_PARTS_OF_POINT = np.array(
    [
        sum(1 << bit for bit, (first, last) in enumerate(DWELLING_PARTS.values()) if first <= point <= last)
        for point in range(POINTS)
    ]
)


def velocities(parts: Series, fps: float, ventral_sign: float, workspace: Workspace) -> Series:
    """Each moving part's speed, then each one's motion direction, then the path's curvature."""
    half, tip_half = round(_INTERVAL_S * fps / 2), round(_TIP_INTERVAL_S * fps / 2)
    halves = np.array([tip_half if name.endswith("tip") else half for name in MOVING_PARTS])
    measure = functools.partial(_velocities, halves=halves, path_half=half, fps=fps, ventral_sign=ventral_sign)
    return workspace.map(measure, parts, reach=4 * half)


def _velocities(parts: np.ndarray, halves: np.ndarray, path_half: int, fps: float, ventral_sign: float) -> np.ndarray:
    result = np.full((len(parts), PATH_CURVATURE + 1), np.nan)
    _move_parts(parts, halves, fps, ventral_sign, result)
    _curve_path(parts, path_half, fps, ventral_sign, result)
    return result


@kernel
def _nearest_known(parts: np.ndarray, row: int, step: int, half: int) -> int:
    """The first frame with a skeleton from `half` to twice `half` steps away, or −1."""
    for away in range(half, 2 * half + 1):
        other = row + step * away
        if half and 0 <= other < len(parts) and not math.isnan(parts[other, 0, 0]):
            return other
    return -1


@kernel
def _displacement(parts: np.ndarray, part: int, before: int, after: int, fps: float) -> tuple[float, float]:
    """Its speed and its heading."""
    dx, dy = parts[after, part, 0] - parts[before, part, 0], parts[after, part, 1] - parts[before, part, 1]
    return math.sqrt(dx * dx + dy * dy) * fps / (after - before), direction(dx, dy)


@kernel
def _move_parts(parts: np.ndarray, halves: np.ndarray, fps: float, ventral_sign: float, result: np.ndarray) -> None:
    for row in range(len(parts)):
        for part in range(len(halves)):
            before, after = _nearest_known(parts, row, -1, halves[part]), _nearest_known(parts, row, 1, halves[part])
            if before >= 0 and after >= 0:
                speed, heading = _displacement(parts, part, before, after, fps)
                result[row, part] = -speed if abs(wrap(heading - parts[before, BODY_PART, 2])) > 90 else speed
                turn = wrap(parts[after, part, 2] - parts[before, part, 2])
                result[row, len(halves) + part] = -ventral_sign * turn * fps / (after - before)


@kernel
def _curve_path(parts: np.ndarray, half: int, fps: float, ventral_sign: float, result: np.ndarray) -> None:
    speeds, headings = np.empty(len(parts)), np.empty(len(parts))
    for row in range(len(parts)):
        before, after = _nearest_known(parts, row, -1, half), _nearest_known(parts, row, 1, half)
        speeds[row] = headings[row] = np.nan
        if before >= 0 and after >= 0:
            speeds[row], heading = _displacement(parts, PATH_PART, before, after, fps)
            # Tierpsy negates the heading itself when the body drifts to one side. Published values depend on that.
            headings[row] = ventral_sign * (-heading if wrap(heading - parts[before, PATH_PART, 2]) < 0 else heading)
    for row in range(len(parts) - 2 * half):
        travel = (speeds[row] + speeds[row + 2 * half]) / 4
        if travel >= _SLOWEST_PATH:
            result[row, PATH_CURVATURE] = math.radians(wrap(headings[row + 2 * half] - headings[row])) / travel


def dwelling_times(skeletons: Iterable[np.ndarray], width: float, fps: float) -> dict[str, np.ndarray]:
    """The vectors `DWELLINGS`, by falling y and then rising x. A cell's diagonal is the worm's `width`."""
    tally, waiting = Tally(), []
    for block in skeletons if width > 0 else ():
        waiting.append(np.unique(_visits(block, math.sqrt(2) / width), return_counts=True))
        if sum(len(visits) for visits, _ in waiting) >= len(tally.values):  # each merge sorts all that came before
            tally.add(*map(np.concatenate, zip(*waiting, strict=True)))
            waiting = []
    if waiting:
        tally.add(*map(np.concatenate, zip(*waiting, strict=True)))
    cells = np.unique(tally.values >> _PART_BITS, return_inverse=True)[1]
    frames = (np.bincount(cells, tally.counts * (tally.values >> bit & 1)) for bit in range(_PART_BITS))
    return {quantity.name: counts[counts > 0] / fps for quantity, counts in zip(DWELLINGS, frames, strict=True)}


@kernel
def _visits(skeletons: np.ndarray, cells_per_unit: float) -> np.ndarray:
    """One visit for each frame and each cell that it touches."""
    visits, count = np.empty(len(skeletons) * POINTS, np.int64), 0
    for row in range(len(skeletons)):
        first = count
        for point in range(POINTS):
            x, y = skeletons[row, point, 0] * cells_per_unit, skeletons[row, point, 1] * cells_per_unit
            if not (abs(x) < _FARTHEST_CELL and abs(y) < _FARTHEST_CELL):
                continue
            cell = (_FARTHEST_CELL - int(np.rint(y))) << _CELL_BITS | (_FARTHEST_CELL + int(np.rint(x)))
            slot = count - 1
            while slot >= first and visits[slot] >> _PART_BITS != cell:
                slot -= 1
            if slot < first:
                slot, visits[count] = count, cell << _PART_BITS
                count += 1
            visits[slot] |= _PARTS_OF_POINT[point]
    return visits[:count]
