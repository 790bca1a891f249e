"""Worms that thrash in liquid, each at a known frequency."""

from collections.abc import Sequence

import numpy as np

from chunkworm.simulate.body import POINTS, WIDTH_PER_LENGTH, body_widths, find_contacts, line_from_angles
from chunkworm.simulate.plate import Chance, Plate, Truth
from chunkworm.simulate.trail import Box
from chunkworm.simulate.worms import territories

WAVELENGTH = 1.5  # body lengths, which gives a swimmer's C
_HEAD_GAIN = 0.3  # how much more the head bends than the middle, and the tail less
_BIAS = 0.15  # of the amplitude: real worms bend further to one side
_TURNING = 0.15  # rad/s at most
_DRIFT_HERTZ = 0.03
_REACH = 0.6  # body lengths from the centre to the furthest skin, with a little to spare


def simulate_swimmers(
    plate: Plate, hertz: Sequence[float], *, curvature: float = 3.5, is_reversed: np.ndarray | None = None
) -> Truth:
    """Let worm i make `hertz[i]` full cycles a second, while it turns and drifts within its own part of the frame.

    A worm at 0 Hz is paralysed, and only drifts; with `plate.speed` 0 nothing drifts or turns. `curvature` is the
    amplitude at mid-body, in radians per body length. In the frames of `is_reversed`, the wave runs from tail to head.
    """
    if len(hertz) != plate.worm_count:
        raise ValueError(f"{plate.worm_count} worms need as many frequencies, not {len(hertz)}")
    skeleton = np.empty((plate.frame_count, plate.worm_count, POINTS, 2), np.float32)
    width = np.empty((plate.worm_count, POINTS), np.float32)
    seconds = np.arange(plate.frame_count)[:, None] / plate.fps
    drifted = seconds if plate.speed else 0 * seconds
    stroked = seconds if is_reversed is None else np.cumsum(1 - 2 * is_reversed)[:, None] / plate.fps
    whole_frame = Box(0j, complex(plate.frame_shape[1] - 1, plate.frame_shape[0] - 1))
    for worm, territory in enumerate(territories(whole_frame, plate.worm_count)):
        random = plate.random(Chance.BODY, worm)
        length = plate.worm_length * (1 + plate.length_spread * random.uniform(-1, 1))
        width[worm] = body_widths(WIDTH_PER_LENGTH * length)
        low, high = (np.array([corner.real, corner.imag]) for corner in (territory.low, territory.high))
        room = (high - low) / 2 - _REACH * length
        if room.min() < 0:
            raise ValueError(f"{plate.worm_count} swimmers have no room in a frame of {plate.frame_shape}.")
        phases = 2 * np.pi * (hertz[worm] * stroked + random.random())
        heading = random.uniform(0, 2 * np.pi) + random.uniform(-_TURNING, _TURNING) * drifted
        angles = _tangent_angles(phases, curvature, random.uniform(-_BIAS, _BIAS)) + heading
        line = line_from_angles(angles, length, np.zeros(2))
        centre = (low + high) / 2 + room * np.sin(2 * np.pi * (_DRIFT_HERTZ * drifted + random.random(2)))
        skeleton[:, worm] = line + (centre - line.mean(axis=1))[:, None]
    motion_mode = np.tile(np.greater(hertz, 0).astype(np.int8), (plate.frame_count, 1))
    return Truth(skeleton, width, *find_contacts(skeleton, width), motion_mode, plate.fps, plate.frame_shape)


def _tangent_angles(phases: np.ndarray, curvature: float, bias: float) -> np.ndarray:
    """A wave of curvature that runs from head to tail, summed along the body. The mean direction stays 0."""
    along = (np.arange(POINTS - 1) + 0.5) / (POINTS - 1)
    wave = (1 + _HEAD_GAIN * (1 - 2 * along)) * np.sin(phases - 2 * np.pi * along / WAVELENGTH)
    angles = np.cumsum(curvature * (wave + bias), axis=1) / (POINTS - 1)
    return angles - angles.mean(axis=1, keepdims=True)
