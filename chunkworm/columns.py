"""How a table's columns are declared: once, for the kernels, the files and the docs."""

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
