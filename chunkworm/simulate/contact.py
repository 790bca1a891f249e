"""Which worms touch themselves or each other."""

import numpy as np

from chunkworm.core.kernels import kernel

_GAP_PIXELS = 1.0
"""Skins closer than this have no clear pixel between them."""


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
