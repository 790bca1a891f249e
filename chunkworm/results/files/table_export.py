"""Tables for other programs, as CSV, Parquet or xlsx, written a piece at a time."""

import itertools
import json
import math
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from chunkworm.core.errors import UsageError
from chunkworm.core.tables import Column
from chunkworm.formats.atomic import replacing
from chunkworm.formats.text import csv_line, open_csv, printable
from chunkworm.formats.versions import version_stamp

FORMAT_VERSION = 1
_CSV_ROWS_AT_ONCE = 1 << 10
_MOST_XLSX_ROWS, _MOST_XLSX_COLUMNS = 1 << 20, 1 << 14
_CREATOR = "chunkworm"


def description_path(csv: Path) -> Path:
    """Where a CSV file's units are. In the file itself they would trip readers that expect one line of names."""
    return csv.with_name(f"{csv.name}.json")


def write_csv(
    path: Path, columns: Sequence[Column], pieces: Iterable[pd.DataFrame], facts: Mapping[str, object]
) -> None:
    with replacing(description_path(path)) as described, replacing(path) as partial:
        described.write_text(_description(columns, facts, indent=1) + "\n", encoding="utf-8", errors="backslashreplace")
        with open_csv(partial) as file:
            file.write(csv_line(column.name for column in columns))
            for piece in pieces:
                arrays = [piece[column.name].to_numpy() for column in columns]
                for start in range(0, len(piece), _CSV_ROWS_AT_ONCE):
                    cells = [_cells(array[start : start + _CSV_ROWS_AT_ONCE]) for array in arrays]
                    file.writelines(",".join(row) + "\n" for row in zip(*cells, strict=True))


def write_parquet(
    path: Path, columns: Sequence[Column], pieces: Iterable[pd.DataFrame], facts: Mapping[str, object]
) -> None:
    """Each of the pieces, of which there must be one, becomes a row group."""
    import pyarrow as arrow
    from pyarrow import parquet

    pieces = iter(pieces)
    first = next(pieces)
    types = {name: dtype.type if dtype.kind in "biuf" else str for name, dtype in first.dtypes.items()}
    fields = [
        arrow.field(name, arrow.from_numpy_dtype(types[name]), metadata={"unit": unit, "description": meaning})
        for name, _, unit, meaning in columns
    ]
    units = {"units": {column.name: column.unit for column in columns}}  # pandas reads these into `attrs`
    metadata = {"chunkworm": _description(columns, facts).encode(errors="replace"), "PANDAS_ATTRS": json.dumps(units)}
    schema = arrow.schema(fields, metadata)
    with replacing(path) as partial, partial.open("wb") as file, parquet.ParquetWriter(file, schema) as writer:
        for piece in itertools.chain([first], pieces):
            arrays = [arrow.array(piece[field.name].to_numpy(), field.type, from_pandas=True) for field in fields]
            writer.write_table(arrow.Table.from_arrays(arrays, schema=schema))


def write_xlsx(
    path: Path, columns: Sequence[Column], pieces: Iterable[pd.DataFrame], facts: Mapping[str, object]
) -> None:
    """The table on one sheet, and its units and facts on another. No text becomes a formula."""
    import openpyxl
    from openpyxl.cell import WriteOnlyCell

    book, rows = openpyxl.Workbook(write_only=True), 1
    book.properties.creator, book.properties.description = _CREATOR, json.dumps(version_stamp(FORMAT_VERSION))
    table, about = book.create_sheet("table"), book.create_sheet("about")

    def cell(sheet: Any, value: object) -> Any:
        if not isinstance(value, str):
            return value if isinstance(value, int | float) and math.isfinite(value) else None
        text = WriteOnlyCell(sheet, printable(value))
        text.data_type = "s"
        return text if value else None

    with replacing(path) as partial:
        try:
            table.append([cell(table, column.name) for column in columns])
            for piece in pieces:
                if (rows := rows + len(piece)) > _MOST_XLSX_ROWS or len(columns) > _MOST_XLSX_COLUMNS:
                    raise UsageError(f"{path.name} would be too large for Excel. End its name in .csv or .parquet.")
                for row in piece[[column.name for column in columns]].to_numpy(object):
                    table.append([cell(table, value) for value in row])
            lines = [(name, json.dumps(value)) for name, value in facts.items()]
            for line in (*lines, ("column", "unit"), *((column.name, column.unit) for column in columns)):
                about.append([cell(about, text) for text in line])
        finally:
            book.save(partial)  # which alone removes its temporary files


TABLE_WRITERS = {".csv": write_csv, ".parquet": write_parquet, ".xlsx": write_xlsx}


def is_own_table(path: Path) -> bool:
    """Whether one of these writers made the file, so that it may be replaced."""
    from pyarrow import parquet

    try:
        if path.suffix.lower() == ".xlsx":
            with zipfile.ZipFile(path) as archive:
                return f">{_CREATOR}</dc:creator>".encode() in archive.read("docProps/core.xml")
        return description_path(path).is_file() or b"chunkworm" in (parquet.read_schema(path).metadata or {})
    except (OSError, KeyError, ValueError, zipfile.BadZipFile):
        return False


def _description(columns: Sequence[Column], facts: Mapping[str, object], indent: int | None = None) -> str:
    described = {column.name: {"unit": column.unit, "description": column.meaning} for column in columns}
    return json.dumps(
        {**version_stamp(FORMAT_VERSION), **facts, "columns": described}, ensure_ascii=False, indent=indent
    )


def _cells(values: np.ndarray) -> list[str]:
    """Numbers in their shortest exact form, flags as 1 and 0, and nothing for NaN."""
    if values.dtype.kind in "biu":
        return list(map(str, values.astype(np.int64).tolist()))
    if values.dtype.kind == "f":
        cells, is_known = np.full(len(values), "", object), ~np.isnan(values)
        cells[is_known] = values[is_known].astype(str)
        return cells.tolist()
    safe = {text: csv_line([text if isinstance(text, str) else None]).removesuffix("\n") for text in set(values)}
    return [safe[text] for text in values]
