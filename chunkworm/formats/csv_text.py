"""Lines of CSV: writing them so that text stays text, and splitting those that users have saved."""

import csv
import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import IO

Cell = str | float | None

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_NEEDS_QUOTES = re.compile(r'[",;#\t\r\n]')  # readers of the summaries take a bare # for the start of a comment


def open_csv(path: Path, mode: str = "w") -> IO[str]:
    """File names that are not valid UTF-8 are written with escapes, so that the table can still be read."""
    return path.open(mode, encoding="utf-8", errors="backslashreplace", newline="")


def csv_line(cells: Iterable[Cell]) -> str:
    """None and NaN are empty cells."""
    return ",".join(map(_cell, cells)) + "\n"


def _cell(value: Cell) -> str:
    if not isinstance(value, str):
        return "" if value is None or math.isnan(value) else str(value)
    if value.lstrip(" ").startswith(_FORMULA_STARTS):
        value = "'" + value  # or a spreadsheet would run it
    return '"' + value.replace('"', '""') + '"' if _NEEDS_QUOTES.search(value) else value


def split_cells(line: str, delimiter: str) -> list[str]:
    """Without quotes and outer spaces. A line that cannot be split is one cell."""
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:
        return [line]
