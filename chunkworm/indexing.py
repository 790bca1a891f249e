"""Row numbers and sort keys of tables that are ordered by track and time."""

import numpy as np


def row_key(track: np.ndarray | int, time: np.ndarray | int) -> np.ndarray:
    """A number that sorts rows by track, then by frame or timestamp."""
    return np.asarray(track, np.int64) * (1 << 32) + time


def joined_ranges(starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The integers of ranges with these starts and lengths, one range after another."""
    return np.arange(counts.sum()) + np.repeat(starts - np.cumsum(counts) + counts, counts)
