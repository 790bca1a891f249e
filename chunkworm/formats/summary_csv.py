"""Tierpsy's pair of summary files, and the lists of features that users keep."""

import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import IO

from chunkworm.errors import UsageError
from chunkworm.formats.text import read_text

FORMAT_VERSION = 1
VERSION_NOTE = ("CHUNKWORM_FORMAT_VERSION", FORMAT_VERSION)
FILENAMES_HEADER = ("file_id", "filename", "is_good")
Cell = str | float | None

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_NEEDS_QUOTES = re.compile(r'[",;#\t\r\n]')  # readers of these files take a bare # for the start of a comment
_MAX_LIST_BYTES = 1 << 22


def open_csv(path: Path, mode: str = "w") -> IO[str]:
    """File names that are not valid UTF-8 are written with escapes, so that the table can still be read."""
    return path.open(mode, encoding="utf-8", errors="backslashreplace", newline="")


def csv_line(cells: Iterable[Cell]) -> str:
    """None and NaN are empty cells."""
    return ",".join(map(_cell, cells)) + "\n"


def note_line(name: str, *cells: Cell) -> str:
    """A `#` line. It stays one line whatever its text."""
    return f"# {name}," + csv_line(re.sub(r"[\r\n]", " ", cell) if isinstance(cell, str) else cell for cell in cells)


def _cell(value: Cell) -> str:
    if not isinstance(value, str):
        return "" if value is None or math.isnan(value) else str(value)
    if value.lstrip(" ").startswith(_FORMULA_STARTS):
        value = "'" + value  # or a spreadsheet would run it
    return '"' + value.replace('"', '""') + '"' if _NEEDS_QUOTES.search(value) else value


def read_feature_list(path: Path) -> list[str]:
    """The names in a file, one a line or along a row. Comments and cells that are only numbers are passed over."""
    lines = read_text(path, "feature list", _MAX_LIST_BYTES).split("\n")
    cells = (cell.strip().strip("\"'").strip() for line in lines for cell in re.split(r"[,;\t]", line.split("#")[0]))
    names = [cell for cell in cells if re.search(r"[^\d\s.+-]", cell)]
    if not names:
        raise UsageError(f"The feature list {path} is empty. Put one name on each line, such as length_50th.")
    return names
