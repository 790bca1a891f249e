"""Concentration fields: the formula of the 12-point plate, and fields that are known on a grid."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from chunkworm.assays.chemotaxis.plates import TWELVE_SPOTS
from chunkworm.assays.chemotaxis.settings import Settings
from chunkworm.core.kernels import kernel

MM_PER_MICROMOLE_IN_MM3 = 1000
"""1 µmol in 1 mm³ is 1000 mM."""
_SPOT_AGE = 3600  # seconds, at T = 0


class Field(Protocol):
    def sample(self, t: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """C in mM, and dCdX and dCdY in mM/mm: (3, points)."""

    def covers(self, t: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Whether the gradient is known at each point."""


@dataclass(frozen=True)
class TwelvePointField:
    """Point sources in an endless thin layer."""

    settings: Settings

    def sample(self, t: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        spread = 4 * self.settings.diffusivity * np.where(t > -_SPOT_AGE, t + _SPOT_AGE, np.nan)
        peak = self.settings.C0 * MM_PER_MICROMOLE_IN_MM3 / (np.pi * self.settings.thickness_mm * spread)
        total = np.zeros((3, len(t)))
        for spot_x, spot_y in TWELVE_SPOTS:
            dx, dy = x - spot_x, y - spot_y
            c = peak * np.exp(-(dx * dx + dy * dy) / spread)
            total += c, -2 * c * dx / spread, -2 * c * dy / spread
        return total

    def covers(self, t: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return t > -_SPOT_AGE


@dataclass(frozen=True)
class GridField:
    """Frames (times, x, y) of square cells, interpolated linearly. Beyond them C is clamped and its gradient is 0."""

    frames: np.ndarray
    times: np.ndarray
    cell: float
    corner: tuple[float, float] = (0, 0)
    sideways_shift: float = 0
    """In cells. track_analyzer places a difference along X half a cell further along Y, and the other way round."""

    def sample(self, t: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        frame = np.interp(t, self.times, np.arange(len(self.times)))
        sampled = [_interpolate(self.frames, frame, *self._indices(x, y, 0, 0), 0, 0)]
        for step in ((1, 0), (0, 1)):
            differences = _interpolate(self.frames, frame, *self._indices(x, y, *step), *step)
            sampled.append(np.where(self._has_difference(t, x, y, *step), differences / self.cell, 0))
        return np.stack(sampled)

    def covers(self, t: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self._has_difference(t, x, y, 1, 0) & self._has_difference(t, x, y, 0, 1)

    def _indices(self, x: np.ndarray, y: np.ndarray, step_x: int, step_y: int) -> tuple[np.ndarray, np.ndarray]:
        """Fractional indices into the grid of values, or of their differences along one axis."""
        return (
            (x - self.corner[0]) / self.cell - (0.5 + step_x / 2 + step_y * self.sideways_shift),
            (y - self.corner[1]) / self.cell - (0.5 + step_y / 2 + step_x * self.sideways_shift),
        )

    def _has_difference(self, t: np.ndarray, x: np.ndarray, y: np.ndarray, step_x: int, step_y: int) -> np.ndarray:
        (i, j), (_, rows, columns) = self._indices(x, y, step_x, step_y), self.frames.shape
        is_inside = (i >= 0) & (i <= rows - 1 - step_x) & (j >= 0) & (j <= columns - 1 - step_y)
        return is_inside & (t >= self.times[0]) & (t <= self.times[-1])


@kernel
def _interpolate(
    frames: np.ndarray, k: np.ndarray, i: np.ndarray, j: np.ndarray, step_x: int, step_y: int
) -> np.ndarray:
    """The frames at fractional indices, or with a step their differences, so that a flat field has none."""
    values, corners = np.empty(len(k)), np.empty(8)
    for point in range(len(k)):
        k0, k1, along_k = _neighbours(k[point], frames.shape[0])
        i0, i1, along_i = _neighbours(i[point], frames.shape[1] - step_x)
        j0, j1, along_j = _neighbours(j[point], frames.shape[2] - step_y)
        for corner in range(8):
            frame, row, column = k1 if corner & 4 else k0, i1 if corner & 2 else i0, j1 if corner & 1 else j0
            corners[corner] = frames[frame, row + step_x, column + step_y]
            if step_x or step_y:
                corners[corner] -= frames[frame, row, column]
        for half, along in ((4, along_k), (2, along_i), (1, along_j)):
            for corner in range(half):
                corners[corner] += along * (corners[corner + half] - corners[corner])
        values[point] = corners[0]
    return values


@kernel
def _neighbours(index: float, size: int) -> tuple[int, int, float]:
    clamped = min(max(index, 0.0), size - 1.0)
    low = int(clamped)
    return low, min(low + 1, size - 1), clamped - low
