"""A polygon that a user drew: a table of x and y, as ImageJ and spreadsheets save it."""

import math
import re
from pathlib import Path

import numpy as np

from chunkworm.core.errors import UsageError
from chunkworm.formats.text import decimal_mark, parse_number, read_text, split_cells

_WHAT = "food_polygon_file"
_MAX_BYTES = 4 << 20
_REMEDY = "It needs one corner a line, as x and y in pixels."


def read_polygon(path: Path) -> np.ndarray:
    """(corners, 2). Titles are passed over, and a header may say which of several columns are x and y."""
    corners: list[list[float]] = []
    named: list[int] = []
    lines = read_text(path, _WHAT, _MAX_BYTES).split("\n")
    mark = decimal_mark(cell for line in lines[::-1] for cell in _cells(line))  # from the end, which is no title
    for number, line in enumerate(lines, 1):
        cells = _cells(line)
        values = [parse_number(cell, mark) for cell in cells]
        if not corners and _is_heading(line, values):
            named = _named_columns(cells) or named
            continue
        if not any(cells) or line.startswith("# "):
            continue
        columns = named or [index for index, cell in enumerate(cells) if cell]
        corner = [values[column] if column < len(values) else math.nan for column in columns]
        if len(corner) != 2 or not all(map(math.isfinite, corner)):
            raise UsageError(f"Line {number} of the {_WHAT} {path} is {line.strip()!r:.60}. {_REMEDY}")
        corners.append(corner)
    return np.array(corners, float).reshape(-1, 2)


def _is_heading(line: str, values: list[float]) -> bool:
    """A title may hold a number among its words, but one in a cell of its own makes the line a corner."""
    is_prose = not re.search(r"[,;\t|]", line) and sum(map(math.isnan, values)) > 1
    return is_prose or not any(map(math.isfinite, values))


def _cells(line: str) -> list[str]:
    delimiter = next((mark for mark in ";\t|" if mark in line), "," if "," in line else " ")
    if re.fullmatch(r"\s*[-\d]+,\d+ +[-\d]+,\d+\s*", line):  # decimal commas
        delimiter = " "
    return split_cells(line.strip(" "), delimiter)


def _named_columns(cells: list[str]) -> list[int]:
    words = [re.split(r"[\W_]+", cell.lower()) for cell in cells]
    columns = [next((index for index, each in enumerate(words) if axis in each), -1) for axis in "xy"]
    return columns if min(columns) >= 0 and columns[0] != columns[1] else []
