"""Multi-well plates, with worms that each keep to a known well.

>>> plate, wells = Plate(frame_shape=(400, 400), frame_count=3, worm_count=4, worm_length=50), Wells(rows=2, columns=2)
>>> truth, homes = simulate_wells(plate, wells)
>>> homes.tolist()
[0, 1, 2, 3]
>>> next(render_wells(plate, wells, truth)).shape
(400, 400)
"""

import cmath
import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from chunkworm.simulate.body import find_contacts
from chunkworm.simulate.plate import Plate, Truth
from chunkworm.simulate.render import render
from chunkworm.simulate.worms import simulate


@dataclass(frozen=True, kw_only=True)
class Wells:
    """Walls to lay over a `Plate`. Shares are of the spacing."""

    rows: int = 4
    columns: int = 4
    is_round: bool = False
    spacing: float = 190
    """Pixels from one well's centre to the next."""
    size: float = 0.92
    """The share that a well's floor spans."""
    shift: tuple[float, float] = (0, 0)
    """x and y of the grid's middle, from the frame's."""
    degrees: float = 0
    """Clockwise on screen."""
    wall_level: float = 50
    """The walls' grey level."""
    wall_width: float = math.inf
    """The share that a wall spans. Beyond it there is agar again."""
    blur: float = 0.005
    """The share over which a wall fades into the floor, as its shadow does."""
    vignette: float = 0.2
    """The share of the light that is lost in the frame's corners."""
    roaming: float = 0.85
    """The share of a floor's width in which its worms crawl."""

    @property
    def turn(self) -> complex:
        return cmath.rect(1, math.radians(self.degrees))

    def centres(self, frame_shape: tuple[int, int]) -> np.ndarray:
        """x + iy of each well, row by row."""
        down, across = (np.arange(count) - (count - 1) / 2 for count in (self.rows, self.columns))
        return self.middle(frame_shape) + self.spacing * self.turn * (across + 1j * down[:, None]).ravel()

    def middle(self, frame_shape: tuple[int, int]) -> complex:
        return complex(frame_shape[1] - 1, frame_shape[0] - 1) / 2 + complex(*self.shift)


def simulate_wells(plate: Plate, wells: Wells) -> tuple[Truth, np.ndarray]:
    """Deal the plate's worms to the wells in turn. Returns their truth, and each one's well, counted row by row."""
    side = round(wells.spacing * wells.size * wells.roaming * (math.sqrt(0.5) if wells.is_round else 1))
    homes = np.arange(plate.worm_count) % (wells.rows * wells.columns)
    alone = [
        simulate(dataclasses.replace(plate, frame_shape=(side, side), worm_count=1, seed=plate.seed * 10_007 + worm))
        for worm in range(plate.worm_count)
    ] or [simulate(plate)]
    points = np.concatenate([each.skeleton for each in alone], axis=1) - (side - 1) / 2
    points = (points[..., 0] + 1j * points[..., 1]) * wells.turn + wells.centres(plate.frame_shape)[homes, None]
    skeleton = np.stack([points.real, points.imag], axis=-1).astype(np.float32)
    width = np.concatenate([each.width for each in alone])
    modes = np.concatenate([each.motion_mode for each in alone], axis=1)
    return Truth(skeleton, width, *find_contacts(skeleton, width), modes, plate.fps, plate.frame_shape), homes


def render_wells(plate: Plate, wells: Wells, truth: Truth) -> Iterator[np.ndarray]:
    """Yield the plate's frames, with the walls over them."""
    y, x = np.indices(plate.frame_shape)
    opacity = _wall_opacity(wells, (x + 1j * y - wells.middle(plate.frame_shape)) / wells.turn / wells.spacing)
    light = 1 - 2 * wells.vignette * ((x / x.max() - 0.5) ** 2 + (y / y.max() - 0.5) ** 2)
    gain, wall = (light * (1 - opacity)).astype(np.float32), (light * opacity * wells.wall_level).astype(np.float32)
    for frame in render(plate, truth.skeleton, truth.width):
        yield (frame * gain + wall + 0.5).astype(np.uint8)


def _wall_opacity(wells: Wells, places: np.ndarray) -> np.ndarray:
    """`places` are in spacings from the grid's middle, along its rows and columns."""
    offsets = []
    for part, count in ((places.real, wells.columns), (places.imag, wells.rows)):
        index = part + (count - 1) / 2
        offsets.append(np.abs(index - index.round().clip(0, count - 1)))
    beyond_floor = (np.hypot(*offsets) if wells.is_round else np.maximum(*offsets)) - wells.size / 2
    depth = np.minimum(beyond_floor, wells.wall_width - beyond_floor)
    return 0.5 + 0.5 * np.tanh(2 * depth / wells.blur)
