"""The shape and shade of a worm along its length."""

import numpy as np

POINTS = 49
WIDTH_PER_LENGTH = 0.08
_HEAD_TAPER, _TAIL_TAPER = 0.25, 0.4
"""Shares of the length."""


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
