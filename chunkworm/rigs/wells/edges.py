"""The edges in an image, and how well the outlines of wells follow them."""

import cv2
import numpy as np

from chunkworm.rigs.wells.grid import WellGrid

_DARK_OFFSET = 32  # grey levels: without it, the logarithm would make edges of the noise in the shadows
_STRONG_EDGE_PERCENTILE = 97
_POINTS_PER_SIDE = 16
_STRAIGHT_SHARE = 0.8  # of a square well's side: corners are often rounded


class Gradient:
    """The slope of an image's logarithm, which uneven light leaves alone, at a coarser scale."""

    def __init__(self, image: np.ndarray, shrink: float) -> None:
        self.shrink = max(1.0, shrink)
        height, width = (max(2, round(side / self.shrink)) for side in image.shape)
        self._scale = complex(image.shape[1] / width, image.shape[0] / height)
        small = cv2.resize(image.astype(np.float32, copy=False), (width, height), interpolation=cv2.INTER_AREA)
        small = cv2.GaussianBlur(np.log(small + _DARK_OFFSET), (0, 0), 0.8, borderType=cv2.BORDER_REPLICATE)
        x_slopes, y_slopes = (cv2.Sobel(small, -1, dx, 1 - dx, borderType=cv2.BORDER_REPLICATE) for dx in (1, 0))
        # Capped, so that a label or a glint counts for no more than a wall.
        steepness = np.hypot(x_slopes, y_slopes)
        cap = max(1e-3, float(np.percentile(steepness, _STRONG_EDGE_PERCENTILE)))
        self.slopes = np.dstack([x_slopes, y_slopes]) * (cap / np.maximum(steepness, cap))[..., None]

    def to_small(self, points: np.ndarray) -> np.ndarray:
        return (points.real + 0.5) / self._scale.real - 0.5 + 1j * ((points.imag + 0.5) / self._scale.imag - 0.5)

    def to_frame(self, points: np.ndarray) -> np.ndarray:
        return (points.real + 0.5) * self._scale.real - 0.5 + 1j * ((points.imag + 0.5) * self._scale.imag - 0.5)

    def slope_along(self, points: np.ndarray, directions: np.ndarray | complex) -> np.ndarray:
        """At points (n, m) of the frame. NaN outside it."""
        slopes = sample(self.slopes, self.to_small(points), np.nan)
        return slopes[..., 0] * np.real(directions) + slopes[..., 1] * np.imag(directions)

    def across_walls(self, grid: WellGrid, sign: int) -> np.ndarray:
        """(wells, points): the slope outwards all round each well, times `sign`. At 0 each well takes its own."""
        places, normals = unit_outline(grid.is_round, _POINTS_PER_SIDE)
        slopes = self.slope_along(in_wells(grid, places), normals * grid.across / abs(grid.across))
        return slopes * (sign or np.sign(np.nansum(slopes, axis=1, keepdims=True)))


def sample(image: np.ndarray, points: np.ndarray, outside: float) -> np.ndarray:
    x, y = points.real.astype(np.float32), points.imag.astype(np.float32)
    return cv2.remap(image, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_CONSTANT, borderValue=(outside,) * 4)


def unit_outline(is_round: bool, points_per_side: int) -> tuple[np.ndarray, np.ndarray]:
    """Points round a well of radius 1 and their outward normals: its right, lower, left and upper side in turn."""
    along = np.linspace(-1, 1, 2 * points_per_side + 1)[1::2]
    sides = np.repeat([1, 1j, -1, -1j], points_per_side)
    if is_round:
        points = sides * np.tile(np.exp(0.25j * np.pi * along), 4)
        return points, points
    return sides * np.tile(1 + 1j * _STRAIGHT_SHARE * along, 4), sides


def in_wells(grid: WellGrid, places: np.ndarray) -> np.ndarray:
    """(wells, places): where the places of a well of radius 1 lie in each of the grid's."""
    across = grid.across / abs(grid.across)
    down = 1j * across if grid.is_round else grid.down / abs(grid.down)
    return grid.centres().reshape(-1, 1) + places.real * grid.radii[0] * across + places.imag * grid.radii[1] * down
