"""The shape and shade of a worm along its length, and which worms touch themselves or each other."""

import numpy as np

from chunkworm.core.kernels import kernel

POINTS = 49
WIDTH_PER_LENGTH = 0.08
_HEAD_TAPER, _TAIL_TAPER = 0.25, 0.4
"""Shares of the length."""
_GAP_PIXELS = 1.0
"""Skins closer than this have no clear pixel between them."""


def body_widths(greatest_width: float, points: int = POINTS) -> np.ndarray:
    """Widths from head to tail: a rounded head, a middle of `greatest_width`, and a long pointed tail."""
    along = np.linspace(0, 1, points)
    head = np.sqrt(1 - (1 - np.minimum(along / _HEAD_TAPER, 1)) ** 2)
    tail = np.sin(np.pi / 2 * np.minimum((1 - along) / _TAIL_TAPER, 1)) ** 0.75
    return greatest_width * head * tail


def body_opacity(points: int = POINTS) -> np.ndarray:
    """Shares of the full contrast from head to tail: a clear nose, the pharynx, the dark gut, a paler tail."""
    places = (0, 0.08, 0.13, 0.18, 0.32, 0.65, 0.85, 1)
    return np.interp(np.linspace(0, 1, points), places, (0.62, 0.66, 0.74, 0.72, 1, 1, 0.9, 0.8))


def arc_line(
    centre: tuple[float, float], length: float, *, heading: float = 0, bend: float = 0, points: int = POINTS
) -> np.ndarray:
    """A centre line (points, 2) of exactly `length`, with its middle at `centre` (x, y), straight unless bent.

    At the middle the head lies towards `heading`, in radians from +x towards +y. From tail to head the line
    turns by `bend` radians in the same sense.
    """
    along = (np.arange(points - 1) + 0.5) / (points - 1)
    return line_from_angles(heading + np.pi + bend * (0.5 - along), length, np.asarray(centre, float))


def line_from_angles(angles: np.ndarray, length: float, middle: np.ndarray) -> np.ndarray:
    """Lines (..., n + 1, 2) of n equal segments, whose directions from head to tail are `angles` (..., n)."""
    segments = angles.shape[-1]
    line = np.zeros((*angles.shape[:-1], segments + 1, 2))
    np.cumsum(np.stack([np.cos(angles), np.sin(angles)], axis=-1) * (length / segments), axis=-2, out=line[..., 1:, :])
    own_middle = (line[..., segments // 2, :] + line[..., (segments + 1) // 2, :]) / 2
    return line + (middle - own_middle)[..., None, :]


@kernel
def find_contacts(lines: np.ndarray, widths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For lines (frames, worms, points, 2), whether each worm touches itself, and another: bool (frames, worms)."""
    frames, worms, points, _ = lines.shape
    itself, other = np.zeros((frames, worms), np.bool_), np.zeros((frames, worms), np.bool_)
    for frame in range(frames):
        for a in range(worms):
            itself[frame, a] = _touch(lines[frame, a], widths[a], lines[frame, a], widths[a], points // 4)
            for b in range(a):
                if _touch(lines[frame, a], widths[a], lines[frame, b], widths[b], -points):
                    other[frame, a] = other[frame, b] = True
    return itself, other


@kernel
def _touch(a: np.ndarray, a_widths: np.ndarray, b: np.ndarray, b_widths: np.ndarray, least_lead: int) -> bool:
    """Whether the skin at a point of `a` meets that at a point of `b` whose index is `least_lead` or more higher."""
    for i in range(len(a)):
        for j in range(max(0, i + least_lead), len(b)):
            reach = (a_widths[i] + b_widths[j]) / 2 + _GAP_PIXELS
            if (a[i, 0] - b[j, 0]) ** 2 + (a[i, 1] - b[j, 1]) ** 2 < reach**2:
                return True
    return False
