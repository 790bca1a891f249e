"""Tables: how their columns are declared, once for kernels, files and docs, and how their rows are keyed."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np


class Column(NamedTuple):
    """A column's name, NumPy type, unit ("" if it has none) and meaning."""

    name: str
    dtype: str
    unit: str
    meaning: str


def record_dtype(columns: Iterable[Column]) -> np.dtype:
    """The flat compound type of a table with these columns."""
    return np.dtype([(column.name, column.dtype) for column in columns])


def row_key(track: np.ndarray | int, time: np.ndarray | int) -> np.ndarray:
    """A number that sorts rows by track, then by frame or timestamp."""
    return np.asarray(track, np.int64) * (1 << 32) + time


def joined_ranges(starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The integers of ranges with these starts and lengths, one range after another."""
    return np.arange(counts.sum()) + np.repeat(starts - np.cumsum(counts) + counts, counts)


class Units(NamedTuple):
    """What a recording's lengths and times are measured in."""

    length: str = "µm"
    time: str = "s"


UNCALIBRATED = Units("pixels", "frames")
