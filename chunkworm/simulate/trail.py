"""The groove that a worm leaves in the agar, and that its whole body slides along. Units are body lengths.

A guide line wanders inside a box, and the trail waves from side to side of it. The guide always has room for a full
circle to its left or right, so it can never be cornered.
"""

import cmath
import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

TURN_RADIUS = 0.27
AMPLITUDE = 0.07
_WAVELENGTH = 0.54
_STEP = 0.005
_WANDER = 1.0
"""The standard deviation of the guide's curvature."""
_OMEGA_RADIUS = 0.105
_OMEGA_NECK = 0.045
"""Between the centre lines where the loop closes: less than a body's width."""
_OMEGA_SPACING = (1.0, 4.0)

Pose = tuple[complex, complex]
"""A position x + iy, and a direction of length 1."""


@dataclass(frozen=True)
class Box:
    """Where the guide may go: two opposite corners, as x + iy."""

    low: complex
    high: complex

    def holds(self, point: complex, margin: float = 0) -> bool:
        low, high = point - self.low, self.high - point
        return min(low.real, low.imag, high.real, high.imag) >= margin

    def free_side(self, pose: Pose) -> int:
        """1 or -1 for a side on which a tight circle fits, else 0."""
        position, direction = pose
        for side in (1, -1):
            if self.holds(position + side * TURN_RADIUS * 1j * direction, TURN_RADIUS):
                return side
        return 0


def lay_trail(
    length: float, box: Box, start: Box, random: np.random.Generator, *, omega_turns: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Close points x + iy, at least `length` from end to end, that begin in `start`; and which are in turns."""
    phase = random.uniform(0, 2 * np.pi)
    poses, is_waving = _lay_guide(
        math.ceil(1.05 * length / _STEP), box, _first_pose(start, random), random, omega_turns
    )
    positions, directions = np.array(poses).T
    along = np.arange(len(poses)) * _STEP
    amplitude = AMPLITUDE * gaussian_filter1d(np.array(is_waving, float), 0.06 / _STEP) ** 2
    return positions + 1j * directions * amplitude * np.sin(2 * np.pi * along / _WAVELENGTH + phase), ~np.array(
        is_waving
    )


def _first_pose(box: Box, random: np.random.Generator) -> Pose:
    """Somewhere on a circle that fits."""
    room = box.high - box.low - 2 * TURN_RADIUS * (1 + 1j)
    across, down = random.uniform(0.1, 0.9, 2).tolist()
    centre = box.low + TURN_RADIUS * (1 + 1j) + complex(across * room.real, down * room.imag)
    direction = cmath.rect(1, random.uniform(0, 2 * np.pi))
    return centre - int(random.choice((-1, 1))) * TURN_RADIUS * 1j * direction, direction


def _lay_guide(
    steps: int, box: Box, pose: Pose, random: np.random.Generator, omega_turns: bool
) -> tuple[list[Pose], list[bool]]:
    poses, is_waving = [pose], [True]
    curvature, side = 0.0, box.free_side(pose)
    next_omega = random.uniform(*_OMEGA_SPACING) / _STEP if omega_turns else math.inf
    while len(poses) <= steps:
        if len(poses) >= next_omega:
            loop = _omega_turn(poses[-1], box, int(random.choice((-1, 1))))
            poses += loop
            is_waving += [False] * len(loop)
            side = box.free_side(poses[-1]) or side
            next_omega = len(poses) + (random.uniform(*_OMEGA_SPACING) if loop else 0.1) / _STEP
        curvature += -_STEP * curvature + _WANDER * math.sqrt(2 * _STEP) * random.standard_normal()
        pose = _advance(poses[-1], curvature)
        if free_side := box.free_side(pose):
            side = free_side
        else:
            pose, curvature = _advance(poses[-1], side / TURN_RADIUS), side * _WANDER  # and on, away from the wall
        poses.append(pose)
        is_waving.append(True)
    return poses, is_waving


def _omega_turn(pose: Pose, box: Box, side: int) -> list[Pose]:
    """Three arcs in the shape of Ω that turn the worm about, or nothing where there is no room."""
    flare = math.acos((_OMEGA_NECK / 2 + _OMEGA_RADIUS) / (2 * _OMEGA_RADIUS))
    poses = []
    for angle in (-flare, math.pi + 2 * flare, -flare):
        for _ in range(round(abs(angle) * _OMEGA_RADIUS / _STEP)):
            pose = _advance(pose, side * math.copysign(1 / _OMEGA_RADIUS, angle))
            poses.append(pose)
    return poses if box.free_side(pose) and all(box.holds(position) for position, _ in poses) else []


def _advance(pose: Pose, curvature: float) -> Pose:
    """One step along an exact arc, so that circling does not drift."""
    position, direction = pose
    half_turn = curvature * _STEP / 2
    chord = _STEP * math.sin(half_turn) / half_turn if half_turn else _STEP
    return position + direction * cmath.rect(chord, half_turn), direction * cmath.rect(1, 2 * half_turn)
