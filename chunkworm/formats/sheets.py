"""Small tables as people save them: CSV with any separator and encoding, or Excel's xlsx."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from chunkworm.core.errors import UsageError
from chunkworm.formats.names import folded
from chunkworm.formats.text import decimal_mark, encoding_of, read_bytes

_MOST_BYTES = 32 << 20
_MOST_UNZIPPED_BYTES = 8 * _MOST_BYTES
_MOST_CELLS = 5_000_000
_SEPARATORS = "\t;,|"
_TITLE_ROWS = 20
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


class Sheet(NamedTuple):
    """All cells are text without outer spaces, and every row is as long as the header."""

    path: Path
    header: list[str]
    rows: list[list[str]]
    lines: list[int]
    """Where each row stands in the file, from 1."""

    def find(self, *names: str) -> int | None:
        """The first column with one of these `plain_name`s."""
        plain = list(map(plain_name, self.header))
        return next((plain.index(name) for name in names if name in plain), None)

    @property
    def decimal_mark(self) -> str:
        return decimal_mark(cell for row in self.rows for cell in row)


def folded_cell(text: str) -> str:
    """Cells that differ only in letter case or in their spaces, such as a pasted non-breaking one, are the same."""
    return " ".join(folded(text).split())


def plain_name(text: str) -> str:
    """A column's name without its case, spaces or punctuation: `Start (s)` is `start_s`."""
    return re.sub(r"[\W_]+", "_", folded(text)).strip("_")


def read_sheet(path: Path, what: str, keys: Iterable[str]) -> Sheet:
    """The header is the first row with one of the `keys`. Titles above it, and empty rows and columns, are passed over.

    Without such a row the sheet is empty.
    """
    data, keys = read_bytes(path, what, _MOST_BYTES), set(keys)
    if data.startswith(_OLD_EXCEL):
        raise UsageError(f"{path} is in Excel's old format, or has a password. Save it as .xlsx or CSV.")
    readings = _read_workbook(path, data, what) if data.startswith(b"PK\x03\x04") else _read_text(path, data, what)
    readings = [[(line, row) for line, row in rows if any(row)] for rows in readings]
    tables = [
        (header, rows[place + 1 :])
        for rows in readings
        for place, (_, header) in enumerate(rows[:_TITLE_ROWS])
        if not keys.isdisjoint(map(plain_name, header))
    ]
    # Under a lone name, commas are decimal marks or text, and so the last reading is the right one.
    wide = [table for table in tables if len(table[0]) > 1]
    return _below(path, *(wide or tables[::-1])[0]) if tables else Sheet(path, [], [], [])


def _below(path: Path, header: list[str], rows: list[tuple[int, list[str]]]) -> Sheet:
    columns = [index for index, name in enumerate(header) if name]
    names = [plain_name(header[index]) or header[index] for index in columns]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise UsageError(f"{path} has two columns named {repeated[0]!r:.60}. Rename or remove one.")
    for line, row in rows:
        if any(row[len(header) :]):
            raise UsageError(
                f"Line {line} of {path} has more cells than the header. Put quotes round text with commas."
            )
    cells = [[row[index] if index < len(row) else "" for index in columns] for _, row in rows]
    return Sheet(path, [header[index] for index in columns], cells, [line for line, _ in rows])


def _read_text(path: Path, data: bytes, what: str) -> list[list[tuple[int, list[str]]]]:
    """The rows by each separator that occurs, the likeliest first."""
    try:
        text = data.decode(encoding_of(data))
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")  # Excel's plain "CSV" on Windows
    if "\0" in text:
        raise UsageError(f"{path} is neither text nor an .xlsx file. Save the {what} as CSV or .xlsx.")
    text = re.sub(r"\A\ufeff*\"?sep=.\"?", "", text.replace("\r\n", "\n").replace("\r", "\n"))
    readings = []
    for separator in [each for each in _SEPARATORS if each in text] + ["\x1f"]:  # the last leaves one column
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        try:
            rows = [(reader.line_num, [cell.strip().strip("\ufeff") for cell in row]) for row in reader]
        except csv.Error as error:
            raise UsageError(f"Line {reader.line_num} of {path} cannot be read ({error}). Check its quotes.") from None
        rows = [(line, row) for line, row in rows if row and not row[0].startswith("# ")]
        readings.append(rows)
    return readings


def _read_workbook(path: Path, data: bytes, what: str) -> list[list[tuple[int, list[str]]]]:
    """The rows of each visible sheet. Formulas give the values that were saved with them."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings(action="ignore"):
            if sum(member.file_size for member in archive.infolist()) > _MOST_UNZIPPED_BYTES:
                raise ValueError(f"it holds over {_MOST_UNZIPPED_BYTES:,} bytes")
            book = openpyxl.load_workbook(io.BytesIO(data), data_only=True)
        return [_cells_of(sheet) for sheet in book.worksheets if sheet.sheet_state == "visible"]
    except Exception as error:  # it has errors of many kinds
        raise UsageError(f"{path} cannot be read as a {what} ({error}). Save it again as .xlsx or CSV.") from None


def _cells_of(sheet: Any) -> list[tuple[int, list[str]]]:
    """A merged cell's value stands in all that it covers."""
    if sheet.max_row * sheet.max_column > _MOST_CELLS:
        raise ValueError(f"its sheet {sheet.title!r} has over {_MOST_CELLS:,} cells")
    rows = [list(map(_text_of, row)) for row in sheet.iter_rows(values_only=True)]
    for merged in sheet.merged_cells.ranges:
        for row in rows[merged.min_row : merged.max_row]:
            row[merged.min_col - 1] = rows[merged.min_row - 1][merged.min_col - 1]
    return list(enumerate(rows, 1))


def _text_of(value: object) -> str:
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    if isinstance(value, float):
        return f"{value:.15g}"
    return "" if value is None else str(value).strip()
