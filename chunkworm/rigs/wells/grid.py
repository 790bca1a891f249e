"""Where the wells lie in a frame. Points and steps are complex numbers, x + iy in pixels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

_WALL_CLEARANCE = 0.04  # of a square well's half width: a wall's blur reaches past the middle of its edge


@dataclass(frozen=True)
class WellGrid:
    counts: tuple[int, int]
    """Rows and columns."""
    is_round: bool
    middle: complex
    across: complex
    down: complex
    """The steps from a well to the next in its row, and in its column."""
    radii: tuple[float, float]
    """From a well's centre to its wall, across and down."""

    @property
    def spacing(self) -> float:
        return min(abs(self.across), abs(self.down))

    @property
    def size(self) -> float:
        """What a mapping states: the diameter of round wells, or the spacing of square ones."""
        return 2 * self.radii[0] if self.is_round else self.spacing

    def centres(self) -> np.ndarray:
        """(rows, columns)."""
        down, across = (np.arange(count) - (count - 1) / 2 for count in self.counts)
        return self.middle + down[:, None] * self.down + across * self.across

    def corner_centres(self) -> list[list[int]]:
        """The points from which `grid_through` makes this grid again."""
        corners = dict.fromkeys(self.centres()[[0, 0, -1], [0, -1, -1]].tolist())
        return [[round(point.real), round(point.imag)] for point in corners]

    def boxes(self, frame_shape: tuple[int, int]) -> np.ndarray:
        """int64 (wells, 4), row by row: x_min, x_max, y_min, y_max. Neighbours share an edge at most."""
        width, height = abs(self.across.real) / 2, abs(self.down.imag) / 2
        if self.is_round:
            width, height = min(width, self.radii[0]), min(height, self.radii[0])
        centres = self.centres().reshape(-1, 1)
        x = (centres.real + np.array([-width, width])).clip(0, frame_shape[1])
        y = (centres.imag + np.array([-height, height])).clip(0, frame_shape[0])
        return np.hstack([x, y]).round().astype(np.int64)


@dataclass(frozen=True)
class Floors:
    """The parts of the wells in which worms are sought. Each lies inside its well's box, and touches no other."""

    grid: WellGrid
    frame_shape: tuple[int, int]
    masked_edge: float

    def image(self) -> np.ndarray:
        """uint8: 1 on the floors."""
        image = np.zeros(self.frame_shape, np.uint8)
        for centre, box in zip(self.grid.centres().flat, self.grid.boxes(self.frame_shape), strict=True):
            columns, rows = _within(*box[:2]), _within(*box[2:])
            x = np.arange(columns.start, columns.stop, dtype=np.float32) - np.float32(centre.real)
            y = np.arange(rows.start, rows.stop, dtype=np.float32)[:, None] - np.float32(centre.imag)
            image[rows, columns] = self._is_floor(x, y)
        return image

    def _is_floor(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        grid = self.grid
        if grid.is_round:
            return x * x + y * y <= ((1 - self.masked_edge) * grid.radii[0]) ** 2
        is_floor = np.ones((len(y), len(x)), bool)
        for step, wall, radius in ((grid.across, grid.down, grid.radii[0]), (grid.down, grid.across, grid.radii[1])):
            reach = min((0.5 - self.masked_edge) * abs(step), (1 - _WALL_CLEARANCE) * radius)
            is_floor &= np.abs(x * wall.imag - y * wall.real) <= reach * abs(wall)
        return is_floor


def _within(low: int, high: int) -> slice:
    """The pixels between a box's edges. At the frame's edge there is no neighbour to keep away from."""
    return slice(low + (low > 0), max(high, low + (low > 0)))


def filled_grid(counts: tuple[int, int], is_round: bool, middle: complex, across: complex, down: complex) -> WellGrid:
    """Wells as large as their spacing allows."""
    radii = (min(abs(across), abs(down)) / 2,) * 2 if is_round else (abs(across) / 2, abs(down) / 2)
    return WellGrid(counts, is_round, middle, across, down, radii)


def even_grid(counts: tuple[int, int], is_round: bool, frame_shape: tuple[int, int]) -> WellGrid:
    """Wells that share the whole frame equally."""
    height, width = frame_shape
    return filled_grid(counts, is_round, complex(width - 1, height - 1) / 2, width / counts[1], 1j * height / counts[0])


def grid_through(counts: tuple[int, int], is_round: bool, corners: Sequence[complex], lone_size: float) -> WellGrid:
    """From the centres of the top left, perhaps the top right, and the bottom right well.

    Without the top right one, rows lie as far apart as columns. A lone well has `lone_size`.
    """
    (rows, columns), first, last = counts, corners[0], corners[-1]
    if len(corners) == 3 and min(counts) > 1:
        across, down = (corners[1] - first) / (columns - 1), (last - corners[1]) / (rows - 1)
    else:
        across = (last - first) / complex(columns - 1, rows - 1) if max(counts) > 1 else complex(lone_size)
        down = 1j * across
    return filled_grid(counts, is_round, (first + last) / 2, across, down)
