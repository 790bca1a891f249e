"""What was on each plate or well: from the user's sheet, and from the names of folders."""

import fnmatch
import functools
import math
import os
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import pandas as pd

from chunkworm.core.errors import UsageError
from chunkworm.engine.progress import Reporter
from chunkworm.formats.names import folded, split_name
from chunkworm.formats.sheets import Sheet, folded_cell, plain_name, read_sheet
from chunkworm.formats.text import parse_number

FILE, WELL, FOLDER = "file", "well", "folder"
_FILE_NAMES = (FILE, "filename", "file_name", "video", "recording", "imgstore_name")
_WELL_NAMES = (WELL, "well_name")
_ENDING = re.compile(
    r"\.(hdf5|h5|avi|mp4|m4v|mov|mkv|mjpe?g|mpe?g|mts|wmv|webm|ser|tiff?|nd2|czi|png|jpe?g|yaml|wcon(\.zip)?)$"
)
_IMGSTORE = "metadata"  # the recording's name in every imgstore, which users know by its folder
_NAME = re.compile(r"0\d|.*(_|[eE](?![+-]))")  # 007, 1_2 and 3E5 are names, and 3E+05 is a number
_NO_VALUE = re.compile(r"na|n/a|nan|#.+[!?]|#n/a", re.IGNORECASE)  # in a column of numbers
_NAMED = 5
Plates = Mapping[str, Sequence[str]]
"""Each recording's path below the folder, without its ending, and its wells."""


def plate_name(path: Path, folder: Path) -> str:
    return (path.parent.relative_to(folder) / split_name(path).recording).as_posix()


class _Row(NamedTuple):
    line: int
    rank: int
    """Of two rows that both fit, the higher wins: a name over a pattern, and a well over a whole plate."""
    values: dict[str, str]


class Metadata:
    """Reads and checks the sheet at once, so that a mistake in it costs no time."""

    def __init__(self, sheet: str | os.PathLike[str] | None, folder_columns: Sequence[str] = ()) -> None:
        self._sheet = None if sheet is None else _read(Path(sheet).expanduser())
        self._folder_columns = [name.strip() for name in folder_columns]
        keys = (self._sheet.find(*_FILE_NAMES), self._sheet.find(*_WELL_NAMES)) if self._sheet else ()
        self._own = {
            index: name for index, name in enumerate(self._sheet.header if self._sheet else ()) if index not in keys
        }
        self.columns = list(dict.fromkeys(filter(None, (*self._own.values(), *self._folder_columns))))
        self.columns += [FOLDER] * (FOLDER not in map(plain_name, self.columns))

    def table(self, plates: Plates, reporter: Reporter) -> pd.DataFrame:
        """A row for each plate, or each of its wells: `file`, `well`, `has_row` and the columns. Faults are named."""
        rows = self._match(plates, reporter) if self._sheet else {}
        records = []
        for name, wells in plates.items():
            folders = PurePosixPath(name).parent
            of_path = {FOLDER: "/".join(folders.parts)} | dict(zip(self._folder_columns, folders.parts, strict=False))
            for well in wells or [""]:
                own = rows.get((name, well), [])
                records.append(of_path | self._merged(name, own) | {FILE: name, WELL: well, "has_row": bool(own)})
        table = pd.DataFrame(records, columns=[FILE, WELL, "has_row", *self.columns])
        if self._sheet and not table["has_row"].all():
            lacking = table[~table["has_row"]].groupby(FILE, sort=False)[WELL].agg(list)
            names = [
                f"{name} ({_some(wells)})" if len(wells) < len(plates[name]) else name
                for name, wells in lacking.items()
            ]
            reporter.warn(f"{self._sheet.path.name} has no row for {_some(names)}.")
        mark = self._sheet.decimal_mark if self._sheet else ""
        return table.assign(
            **{name: _typed(table[name].fillna("").astype(str), mark, reporter) for name in self.columns}
        )

    def _match(self, plates: Plates, reporter: Reporter) -> dict[tuple[str, str], list[_Row]]:
        sheet, rows = self._sheet, defaultdict[tuple[str, str], list[_Row]](list)
        assert sheet is not None
        file_column, well_column = sheet.find(*_FILE_NAMES) or 0, sheet.find(*_WELL_NAMES)
        find, idle, ambiguous = functools.cache(_PlateFinder(plates)), [], []
        wells_of = {name: {_well_key(well): well for well in wells} for name, wells in plates.items()}
        for line, cells in zip(sheet.lines, sheet.rows, strict=True):
            (found, is_pattern), well = (
                find(cells[file_column]),
                "" if well_column is None else _well_key(cells[well_column]),
            )
            said = f"line {line} ({' '.join(filter(None, (cells[file_column], well.upper()))):.80})"
            if len(found) > 1 and not is_pattern:
                ambiguous.append(f"{said} fits {_some(found)}")
                continue
            targets = [(name, each) for name in found for each in _fitting_wells(wells_of[name], well)]
            idle += [said] * (not targets)
            rank = (not is_pattern) + 2 * bool(well) + 4 * (bool(well) and not _is_pattern(well))
            for target in targets:
                rows[target].append(
                    _Row(line, rank, {name: cells[index] for index, name in self._own.items() if cells[index]})
                )
        if ambiguous:
            reporter.warn(
                f"In {sheet.path.name}, {_some(ambiguous, '; ')}. "
                "Such a row is not used: put its folder before the name."
            )
        if idle and not rows:
            raise UsageError(
                f"No row of {sheet.path} names a recording: it has {_some(idle)}, and they are {_some(list(plates))}."
            )
        if idle:
            reporter.warn(f"In {sheet.path.name}, no recording or well fits {_some(idle)}.")
        return rows

    def _merged(self, plate: str, rows: list[_Row]) -> dict[str, str]:
        givers: dict[str, _Row] = {}
        for row in sorted(rows, key=lambda row: row.rank):
            for name, value in row.values.items():
                if (
                    (other := givers.get(name))
                    and other.rank == row.rank
                    and folded_cell(other.values[name]) != folded_cell(value)
                ):
                    raise UsageError(
                        f"Lines {other.line} and {row.line} of {self._sheet and self._sheet.path} give {plate} both "
                        f"{other.values[name]!r:.40} and {value!r:.40} as {name}. Remove one, or add a column `well`."
                    )
                givers[name] = row
        return {name: row.values[name] for name, row in givers.items()}


class _PlateFinder:
    """Compares paths from their ends, since a sheet may list the videos, wherever those lie."""

    def __init__(self, plates: Plates) -> None:
        self._paths = [(name, parts) for name in plates for parts in _spellings(name)]
        self._by_end = defaultdict[str, list[tuple[str, list[str]]]](list)
        for name, parts in self._paths:
            self._by_end[parts[-1]].append((name, parts))

    def __call__(self, text: str) -> tuple[list[str], bool]:
        """The plates that it names, and whether it does so as a pattern."""
        *folders, end = [part for part in re.split(r"[\\/]", folded(text)) if part not in ("", ".")] or [""]
        stem = split_name(Path(end)).recording if split_name(Path(end)).kind else _ENDING.sub("", end)
        for last in (end, stem):
            found = {name: parts for name, parts in self._by_end.get(last, ()) if _ends_alike([*folders, last], parts)}
            if found:
                exact = [name for name, parts in found.items() if parts == [*folders, last] and folders]
                longest = [name for name, parts in found.items() if len(parts) == max(map(len, found.values()))]
                return exact or (longest if len(folders) >= max(map(len, found.values())) else list(found)), False
        pattern = "/".join([*folders, stem])
        fits = (name for name, parts in self._paths if _is_pattern(text) and _fits(parts, pattern))
        return list(dict.fromkeys(fits)), True


def _spellings(name: str) -> list[list[str]]:
    parts = folded(name).split("/")
    return [parts, parts[:-1]] if parts[-1] == _IMGSTORE and len(parts) > 1 else [parts]


def _ends_alike(one: list[str], other: list[str]) -> bool:
    return all(a == b for a, b in zip(reversed(one), reversed(other), strict=False))


def _fits(parts: list[str], pattern: str) -> bool:
    return any(fnmatch.fnmatchcase("/".join(parts[first:]), pattern) for first in range(len(parts)))


def _is_pattern(text: str) -> bool:
    return any(sign in text for sign in "*?[")


def _well_key(text: str) -> str:
    """A01 is A1."""
    return re.sub(r"(?<=[a-z])[ _-]?0*(?=\d)", "", folded(text))


def _fitting_wells(wells: dict[str, str], key: str) -> list[str]:
    if not key:
        return list(wells.values()) or [""]
    return [wells[each] for each in (fnmatch.filter(wells, key) if _is_pattern(key) else [key]) if each in wells]


def _read(path: Path) -> Sheet:
    sheet = read_sheet(path, "metadata sheet", _FILE_NAMES)
    if not sheet.rows:
        fault = "has no rows" if sheet.header else "has no column `file`"
        raise UsageError(f"{path} {fault}. Give it a header such as file,strain,day, and a row for each plate.")
    return sheet


def _typed(cells: pd.Series, mark: str, reporter: Reporter) -> pd.Series:
    """Numbers if all are, and none looks like a name. Text that differs only in case or spaces gets one spelling."""
    texts = [text for text in cells.unique() if text]
    texts = [text for text in texts if not _NO_VALUE.fullmatch(text)]
    numbers = {text: math.nan if _NAME.match(text) else parse_number(text, mark) for text in texts}
    if texts and not any(map(math.isnan, numbers.values())):
        values = cells.map(numbers).astype(float)
        return values.astype("int64") if (values % 1 == 0).all() and values.abs().max() < 2**53 else values
    spellings: dict[str, str] = {}
    for text in cells.value_counts().index:
        if (usual := spellings.setdefault(folded_cell(text), text)) != text:
            reporter.warn(f"In the column {cells.name}, {text!r:.40} is taken to be {usual!r:.40}.")
    return cells.map({text: spellings[folded_cell(text)] for text in cells.unique()})


def _some(names: Sequence[str], separator: str = ", ") -> str:
    return separator.join(names[:_NAMED]) + (f" and {len(names) - _NAMED:,} more" if len(names) > _NAMED else "")
