"""Tables for other programs, as CSV or Parquet, written a piece at a time."""

import itertools
import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from chunkworm.core.tables import Column
from chunkworm.formats.atomic import replacing
from chunkworm.formats.text import csv_line, open_csv
from chunkworm.formats.versions import version_stamp

FORMAT_VERSION = 1
_CSV_ROWS_AT_ONCE = 1 << 10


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
    types = {name: dtype if dtype.kind in "biuf" else str for name, dtype in first.dtypes.items()}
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
    safe = {text: csv_line([str(text)]).removesuffix("\n") for text in set(values)}
    return [safe[text] for text in values]
