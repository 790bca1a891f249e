"""Worms that crawl along their trails: forwards, backwards and not at all, with the head swinging."""

import math

import numpy as np
from scipy.ndimage import gaussian_filter1d

from chunkworm.simulate.body import POINTS, WIDTH_PER_LENGTH, body_widths, find_contacts, line_from_angles
from chunkworm.simulate.plate import Chance, Plate, Truth
from chunkworm.simulate.trail import AMPLITUDE, TURN_RADIUS, Box, lay_trail

_FORWARD_SECONDS, _REVERSAL_SECONDS, _PAUSE_SECONDS = (4, 14), (1, 2.5), (1, 3)
_ACCELERATION_SECONDS = 0.08
_SWING_RADIANS, _SWING_HERTZ, _SWINGING_SHARE = 0.6, 1.1, 0.2
_REACH = AMPLITUDE + WIDTH_PER_LENGTH / 2 + _SWING_RADIANS * _SWINGING_SHARE / 3
"""Body lengths from the guide line to the furthest skin."""
_CLEARANCE_PIXELS = 4
_FRAMES_AT_ONCE = 4096


def simulate(plate: Plate) -> Truth:
    """Move the plate's worms. They stay in view, and raise `ValueError` if they have too little room for that."""
    return follow_script(plate)[0]


def follow_script(
    plate: Plate, velocities: np.ndarray | None = None, is_asleep: np.ndarray | None = None
) -> tuple[Truth, np.ndarray]:
    """Likewise at given velocities (frames, worms), in lengths a second. A sleeping worm's head does not swing.

    Also gives whether each worm's middle is in an omega turn in each frame.
    """
    is_turning = np.zeros((plate.frame_count, plate.worm_count), bool)
    skeleton = np.empty((plate.frame_count, plate.worm_count, POINTS, 2), np.float32)
    width = np.empty((plate.worm_count, POINTS), np.float32)
    motion_mode = np.empty(skeleton.shape[:2], np.int8)
    whole_frame = Box(0j, complex(plate.frame_shape[1] - 1, plate.frame_shape[0] - 1))
    for worm, territory in enumerate(territories(whole_frame, plate.worm_count)):
        random = plate.random(Chance.BODY, worm)
        length = plate.worm_length * (1 + plate.length_spread * random.uniform(-1, 1))
        width[worm] = body_widths(WIDTH_PER_LENGTH * length)
        box = _guide_box(whole_frame if plate.may_meet else territory, length)
        if box is None:
            raise ValueError(
                f"{plate.worm_count} worms of {plate.worm_length:g} pixels have no room to turn in a frame of "
                f"{plate.frame_shape}. Use fewer or shorter worms, a larger frame, or may_meet=True."
            )
        paces = _pace(plate, plate.random(Chance.PACE, worm)) if velocities is None else velocities[:, worm]
        motion_mode[:, worm], travel = np.sign(paces), _travel(paces, plate.fps)
        start = _guide_box(territory, length) or box
        trail_random = plate.random(Chance.TRAIL, worm)
        trail, in_turn = lay_trail(travel.max() + 1, box, start, trail_random, omega_turns=plate.makes_omega_turns)
        swing = _head_swing(plate, random, None if is_asleep is None else is_asleep[:, worm])
        _lay_body(trail * length, (travel + 1) * length, swing, length, skeleton[:, worm])
        is_turning[:, worm] = in_turn[np.cumsum(np.abs(np.diff(trail))).searchsorted(travel + 0.5)]
    touches_itself, touches_other = find_contacts(skeleton, width)
    return Truth(skeleton, width, touches_itself, touches_other, motion_mode, plate.fps, plate.frame_shape), is_turning


def territories(frame: Box, count: int) -> list[Box]:
    """Cells of the grid that gives each worm the most room."""
    if not count:
        return []
    size = frame.high - frame.low
    columns = max(range(1, count + 1), key=lambda n: min(size.real / n, size.imag / math.ceil(count / n)))
    cell = complex(size.real / columns, size.imag / math.ceil(count / columns))
    corners = (complex(index % columns * cell.real, index // columns * cell.imag) for index in range(count))
    return [Box(corner, corner + cell) for corner in corners]


def _guide_box(area: Box, length: float) -> Box | None:
    """The part of an area in pixels that keeps the whole body inside it, in body lengths. None if too small."""
    margin = (_REACH + _CLEARANCE_PIXELS / length) * (1 + 1j)
    box = Box(area.low / length + margin, area.high / length - margin)
    return box if box.holds((box.low + box.high) / 2, 1.001 * TURN_RADIUS) else None


def _pace(plate: Plate, random: np.random.Generator) -> np.ndarray:
    """Each frame's velocity, in body lengths a second."""
    speed = plate.speed * random.uniform(0.85, 1.15)
    breaks = [(-1, _REVERSAL_SECONDS)] * plate.reverses + [(0, _PAUSE_SECONDS)] * plate.pauses
    modes = np.full(plate.frame_count, 1 if speed else 0, np.int8)
    seconds = random.uniform(1, _FORWARD_SECONDS[1] / 2)
    while breaks and speed and seconds * plate.fps < plate.frame_count:
        mode, durations = breaks[random.integers(len(breaks))]
        end = seconds + random.uniform(*durations)
        modes[round(seconds * plate.fps) : round(end * plate.fps)] = mode
        seconds = end + random.uniform(*_FORWARD_SECONDS)
    return modes * speed


def _travel(velocities: np.ndarray, fps: float) -> np.ndarray:
    """The tail's distance along the trail, in body lengths."""
    smoothed = gaussian_filter1d(velocities, _ACCELERATION_SECONDS * fps, mode="nearest")
    travel = (np.cumsum(smoothed) - smoothed / 2) / fps
    return travel - travel.min()


def _head_swing(plate: Plate, random: np.random.Generator, is_asleep: np.ndarray | None) -> np.ndarray:
    """The nose's angle to the trail in each frame: two rhythms, so that it does not repeat."""
    seconds = np.arange(plate.frame_count) / plate.fps if plate.speed else np.zeros(plate.frame_count)
    seconds = seconds if is_asleep is None else np.cumsum(~is_asleep) / plate.fps
    hertz = _SWING_HERTZ * random.uniform(0.85, 1.15) * np.array([1, 0.43])
    waves = np.sin(2 * np.pi * (seconds[:, None] * hertz + random.random(2)))
    return _SWING_RADIANS * (0.7 * waves[:, 0] + 0.3 * waves[:, 1])


def _lay_body(trail: np.ndarray, head: np.ndarray, swing: np.ndarray, length: float, out: np.ndarray) -> None:
    """Fill `out` (frames, points, 2) with the stretch of the trail that lies behind `head`, a distance along it."""
    along_trail = np.concatenate([[0], np.cumsum(np.abs(np.diff(trail)))])
    along_body = np.linspace(0, 1, POINTS)
    swing_shares = np.maximum(0, 1 - (along_body[:-1] + along_body[1:]) / 2 / _SWINGING_SHARE) ** 2
    for first in range(0, len(out), _FRAMES_AT_ONCE):
        frames = slice(first, first + _FRAMES_AT_ONCE)
        points = np.interp(head[frames, None] - along_body * length, along_trail, trail)
        angles = np.angle(np.diff(points)) + swing[frames, None] * swing_shares
        middle = points[:, POINTS // 2]
        out[frames] = line_from_angles(angles, length, np.stack([middle.real, middle.imag], axis=-1))
