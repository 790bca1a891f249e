"""Text files as people save them: their encodings, their numbers, and lines of CSV in which text stays text."""

import codecs
import csv
import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import IO

from chunkworm.core.errors import UsageError
from chunkworm.core.times import parse_time

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,'’ ])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")
_PLAIN_DECIMAL = re.compile(r"(?::\d+([.,])\d+|\d([.,])(?:\d{1,2}|\d{4,}))$")
_SPACES = str.maketrans("\u00a0\u202f−", "  -")
Cell = str | float | None

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_NEEDS_QUOTES = re.compile(r'[",;#\t\r\n]')  # readers of the summaries take a bare # for the start of a comment
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def read_bytes(path: Path, what: str, max_bytes: int) -> bytes:
    """Read a small file. `what` names it in errors."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise UsageError(f"Cannot read the {what} {path}: {error.strerror}. Check the path.") from None
    if len(data) > max_bytes:
        raise UsageError(f"{path} is over {max_bytes:,} bytes, too large for a {what}. Check the path.")
    return data


def read_text(path: Path, what: str, max_bytes: int) -> str:
    """Read a small text file in UTF-8, UTF-16 or UTF-32, with any line ends. `what` names it in errors."""
    data = read_bytes(path, what, max_bytes)
    try:
        return data.decode(encoding_of(data)).replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise UsageError(f"Line {line} of the {what} {path} is not UTF-8 text. Save the file as UTF-8.") from None


def encoding_of(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if b"\0" in data[:2]:  # UTF-16 without its mark: these files all start with an ASCII character
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def decimal_mark(cells: Iterable[str]) -> str:
    """That of the first number or time that leaves no doubt, or ""."""
    return next((match[1] or match[2] for cell in cells if (match := _PLAIN_DECIMAL.search(cell))), "")


def parse_number(text: str, mark: str = "") -> float:
    """NaN unless it is a finite number. 1,200 is a decimal, unless the table's decimal `mark` is the other."""
    text = text.translate(_SPACES).strip()
    if grouped := _GROUPED.fullmatch(text):
        is_alone = grouped[1] in ".," and text.count(".") + text.count(",") == 1
        text = text if is_alone and mark in ("", grouped[1]) else text.replace(grouped[1], "")
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        return math.nan
    return value if math.isfinite(value) else math.nan


def parse_seconds(text: str, mark: str = "") -> float:
    """A time in a table's cell, or else NaN."""
    return parse_time(text.strip().removesuffix("s"), lambda part: parse_number(part, mark))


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


def unescaped(cell: str) -> str:
    """Without the apostrophe that `csv_line` puts before what looks like a formula."""
    return cell[1:] if cell.startswith("'") and cell[1:].lstrip(" ").startswith(_FORMULA_STARTS) else cell


def split_cells(line: str, delimiter: str) -> list[str]:
    """Without quotes and outer spaces. A line that cannot be split is one cell."""
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:
        return [line]


def printable(text: object) -> str:
    """One line that a terminal shows and does not obey, whatever a file is called."""
    return _UNPRINTABLE.sub(lambda match: match[0].encode("unicode_escape").decode(), str(text))
