"""Speeds and turning rates of a worm's parts, on the plate and relative to each other."""

import math

import numpy as np

from chunkworm.core.kernels import lean_kernel
from chunkworm.features.body import MOVING_PARTS, PART_INDEX
from chunkworm.features.quantities import VELOCITIES, positions
from chunkworm.features.series import angular_derivative, derivative
from chunkworm.features.settings import Windows

COLUMN = positions(VELOCITIES)
_MOVING = len(MOVING_PARTS)  # these parts come first
_SUFFIXES = ["" if part == "body" else f"_{part}" for part in MOVING_PARTS]
_PAIRS = [(part, other) for part, others in MOVING_PARTS.items() for other in others]
_PAIR_PARTS = np.array([(PART_INDEX[part], PART_INDEX[other]) for part, other in _PAIRS])
_BODY, _MIDBODY = PART_INDEX["body"], PART_INDEX["midbody"]

_SPEEDS = [COLUMN[f"speed{suffix}"] for suffix in _SUFFIXES]
_TURNING_RATES = [COLUMN[f"angular_velocity{suffix}"] for suffix in _SUFFIXES]
_RADIAL = [COLUMN[f"relative_to_{part}_radial_velocity_{other}"] for part, other in _PAIRS]
_ANGULAR = [COLUMN[f"relative_to_{part}_angular_velocity_{other}"] for part, other in _PAIRS]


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
    velocities[:, COLUMN["relative_to_body_speed_midbody"]] = derivative(sideways, delta, fps)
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
