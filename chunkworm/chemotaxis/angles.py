"""Angles in degrees, from +X towards +Y, in (−180, 180]."""

import numpy as np


def wrap(degrees: np.ndarray) -> np.ndarray:
    return degrees - 360 * np.ceil((degrees - 180) / 360)


def direction(dx: np.ndarray, dy: np.ndarray) -> np.ndarray:
    """NaN for a zero vector."""
    return np.where((dx == 0) & (dy == 0), np.nan, wrap(np.degrees(np.arctan2(dy, dx))))
