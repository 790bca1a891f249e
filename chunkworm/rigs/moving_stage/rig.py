"""What Worm Tracker 2.0 records about its stage, and how stage positions map to the image."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class StageLog(NamedTuple):
    """The starting position, if the log has it, and each move's destination, in order of time."""

    real_times: np.ndarray
    """Bytes: the clock's time, as it is written."""
    seconds: np.ndarray
    positions: np.ndarray
    """(rows, 2): x, y in microns."""


@dataclass(frozen=True)
class StageRig:
    microns_per_pixel_xy: tuple[float, float]
    """Signed: a camera may see the stage mirrored."""
    fps: float
    delay_seconds: float
    """No move lasts longer."""
    frame_shape: tuple[int, int] | None = None

    @property
    def microns_per_pixel(self) -> float:
        """From x alone, as in Tierpsy, on which published lengths depend."""
        return abs(self.microns_per_pixel_xy[0])

    @property
    def signed_scale(self) -> np.ndarray:
        return self.microns_per_pixel * np.sign(self.microns_per_pixel_xy)

    @property
    def rotation(self) -> np.ndarray:
        """The rig calibrates along a diagonal, so unequal scales mean that the camera is turned."""
        diagonal = math.atan(self.microns_per_pixel_xy[1] / self.microns_per_pixel_xy[0])
        angle = math.pi / 4 - abs(diagonal)
        return np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])

    def delay_frames(self, fps: float) -> int:
        return math.ceil(round(fps * self.delay_seconds, 6))

    def to_pixels(self, positions: np.ndarray) -> np.ndarray:
        """For stage positions (n, 2), what to add to a pixel's x, y for its place on the plate, in pixels."""
        return stage_offsets(positions, self.signed_scale, self.rotation)

    def to_positions(self, offsets: np.ndarray) -> np.ndarray:
        """The inverse of `to_pixels`."""
        return -(offsets @ self.rotation.T) * self.signed_scale


def stage_offsets(positions: np.ndarray, signed_scale: np.ndarray, rotation: np.ndarray) -> np.ndarray:
    return -(positions / signed_scale) @ rotation
