"""Text files of numbers, as trackers and spreadsheets write them, read a line at a time."""

import csv
import functools
import itertools
import math
import re
from collections.abc import Generator, Sequence
from pathlib import Path

import numpy as np

from chunkworm.core.errors import ChunkwormError
from chunkworm.formats.text import encoding_of

MAX_FILE_BYTES = 4 << 30
SEPARATORS = ("\t", ";", ",", "|", " ")
_LONGEST_LINE = 100_000
_MISSING = {"", "na", "nan", "n/a", "#n/a", "null", "none", "-"}
_GROUPED = re.compile(r"[+-]?\d{1,3}(?P<group>[,.])\d{3}(?:(?P=group)\d{3})*(?!(?P=group))[.,]\d+")
_SPACE_IN_NUMBER = re.compile(r"(?<=\d)[ '’\xa0\u202f](?=\d{3}(?!\d))")
_MOST_LINES_IN_A_CELL = 20

Lines = Generator[tuple[int, str], None, None]


def fault(path: Path, line: int, text: str) -> ChunkwormError:
    return ChunkwormError(f"{path}, line {line}: {text}")


def read_lines(path: Path) -> Lines:
    """The lines that hold more than separators, with their numbers.

    Only numbers and ASCII words carry meaning here, so bytes of an unknown code page are passed on, not refused.
    """
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise ChunkwormError(f"{path} is over {MAX_FILE_BYTES >> 30} GiB, too large for a plate. Split or thin it.")
        with path.open("rb") as raw:
            encoding = encoding_of(raw.read(4))
        with path.open(encoding=encoding, errors="surrogateescape" if "8" in encoding else "replace") as file:
            for number, line in enumerate(iter(functools.partial(file.readline, _LONGEST_LINE), ""), start=1):
                if len(line) == _LONGEST_LINE or "\0" in line:
                    raise fault(path, number, "this is not a line of a text table. Save the tracks as CSV.")
                if line.strip(' \t\n,;|"\xa0\x1a'):
                    yield number, line.rstrip("\n")
    except OSError as error:
        raise ChunkwormError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def join_quoted(lines: Lines, separator: str) -> Lines:
    """Rows, of which one with a line break in a quoted cell takes several lines."""
    unclosed = re.compile(rf'(?:^|{re.escape(separator)})"(?:[^"]|"")*$')
    for number, line in lines:
        if '"' in line and line.count('"') % 2 and unclosed.search(line):
            rest = list[tuple[int, str]]()
            for later in itertools.islice(lines, _MOST_LINES_IN_A_CELL):
                rest.append(later)
                if later[1].count('"') % 2:
                    line, rest = " ".join([line, *(text for _, text in rest)]), []
                    break
            yield from [(number, line), *rest]
        else:
            yield number, line


def split(line: str, separator: str) -> list[str]:
    """A line's cells. A space stands for any run of white space."""
    if '"' not in line:
        return line.split(None if separator == " " else separator)
    tidy = " ".join(line.split()) if separator == " " else line
    return next(csv.reader([tidy[: csv.field_size_limit()]], delimiter=separator, skipinitialspace=True))


def split_loosely(line: str) -> list[str]:
    """The cells of a row that has no header to show its separator."""
    separator = next((each for each in "\t;|" if each in line), " " if re.search(r"[^,\s]\s+[^,\s]", line) else ",")
    cells = split(line, separator)
    while cells and not cells[-1].strip():
        cells.pop()
    return cells


class NumberReader:
    """Turns cells into numbers, with NaN for a missing one. A file may use either decimal mark, but only one."""

    def __init__(self, path: Path) -> None:
        self._path, self._mark = path, ""

    def numbers(self, cells: Sequence[str], lines: Sequence[int], name: str) -> np.ndarray:
        text = "\n".join(cells)
        marks = [mark for mark in ".," if mark in text]
        if "_" not in text and len({self._mark, *marks} - {""}) < 2:
            try:
                values = np.fromiter(map(float, text.replace(",", ".").split("\n")), float, len(cells))
            except ValueError:
                pass
            else:
                if not np.isinf(values).any():
                    self._mark = self._mark or "".join(marks)
                    return values
        return np.array([self.number(cell, line, name) for cell, line in zip(cells, lines, strict=True)])

    def number(self, cell: str, line: int, name: str) -> float:
        text = cell.strip().lstrip("'").replace("−", "-")
        if text.lower() in _MISSING:
            return math.nan
        text = _SPACE_IN_NUMBER.sub("", text)
        if grouped := _GROUPED.fullmatch(text):
            text = text.replace(grouped["group"], "")
        try:
            value = float(text.replace(",", ".").replace("_", "?"))
        except ValueError:
            value = math.inf
        if math.isinf(value):
            raise fault(self._path, line, f"{name} is {cell.strip()!r:.40}, not a number. Mend or remove that line.")
        mark = "," if "," in text else "." if "." in text else self._mark
        if self._mark and mark != self._mark:
            raise fault(
                self._path,
                line,
                f"{name} is {text!r}, but other numbers have {self._mark!r} as their decimal mark. "
                "Save the file with one decimal mark and no thousands separators.",
            )
        self._mark = mark
        return value


def is_number(cell: str) -> bool:
    return re.fullmatch(r"['\s]*[+−-]?[.,]?\d[\d.,eE+-]*\s*", cell) is not None
