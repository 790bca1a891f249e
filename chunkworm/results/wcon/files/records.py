"""Copies the records of WCON texts, in one pass and as they come, into columns on disk with a row for each time."""

import array
from collections.abc import Callable, Iterator
from typing import IO, Any

from chunkworm.core.errors import ChunkwormError
from chunkworm.results.wcon.files.metadata import merge_metadata
from chunkworm.results.wcon.files.ragged import SpooledColumn
from chunkworm.results.wcon.files.scanner import Scanner
from chunkworm.results.wcon.files.units import Unit, parse_unit
from chunkworm.results.wcon.files.walks import decode_walk

_REQUIRED = ("t", "x", "y")
_MEASURES = (*_REQUIRED, "ox", "oy", "cx", "cy", "px", "py")
_KEYS = (*_MEASURES, "head", "ventral", "ptail")
_CURVES = ("x", "y", "px", "py")
_ROWS_AT_ONCE = 1 << 16
_CODES: dict[str, dict[str, int | None]] = {
    "head": {"l": 1, "left": 1, "r": -1, "right": -1, "?": 0, "none": None},
    "ventral": {"cw": 1, "ccw": -1, "?": None, "none": None},
}


def broken(source: object, fault: str) -> ChunkwormError:
    return ChunkwormError(f"{source} is not valid WCON: {fault}. Mend that, or export it again from its tracker.")


class Records:
    """The numbers are kept as written, since a text may state its units after its data."""

    def __init__(self, new_file: Callable[[], IO[bytes]]) -> None:
        self.columns = {key: SpooledColumn(new_file(), new_file()) for key in _KEYS}
        self.ranges: dict[str, array.array[int]] = {}
        """For each id, the first row and the row after the last of each of its records."""
        self.units: list[dict[str, Unit]] = []
        self.text_stops: list[int] = []
        """The row after the last of each text, which `units` goes with."""
        self.metadata: dict[str, Any] = {}
        self.has_walks = False
        self._row_count, self._source = 0, ""

    def read(self, scanner: Scanner, on_progress: Callable[[], None]) -> None:
        self._source, units, has_data = scanner.name, None, False
        stated, metadata = None, None
        for key in scanner.members():
            if key == "units":
                units = self._parse_units(stated := scanner.value())
            elif key == "metadata":
                metadata = scanner.value()
            elif key == "data":
                has_data = True
                for _ in self._read_data(scanner):
                    on_progress()
            else:
                scanner.skip()
        scanner.finish()
        if units is None or not has_data:
            raise broken(self._source, f'it has no "{"data" if units else "units"}"')
        for key in _KEYS:
            self._store(key, None)
        if isinstance(metadata, dict):
            self.metadata = merge_metadata(self.metadata, metadata, stated)
        self.units.append(units)
        self.text_stops.append(self._row_count)

    def _parse_units(self, stated: Any) -> dict[str, Unit]:
        units: dict[str, Unit] = {}
        for key in _MEASURES:
            text = stated.get(key, stated.get(key[-1])) if isinstance(stated, dict) else None  # ox is like x
            if not isinstance(text, str):
                raise broken(self._source, f"its units name none for {key}")
            unit, (powers, kind) = parse_unit(text), ((0, 1), "time") if key == "t" else ((1, 0), "length")
            if unit is None or unit[1:] not in (powers, (0, 0)):
                raise broken(self._source, f"the unit of {key}, {text!r:.60}, is no known {kind} (letter case matters)")
            units[key] = unit
            like = (self.units[0] if self.units else units)["t" if key == "t" else "x"]
            if unit[1:] != like[1:]:
                raise broken(self._source, f"{key} is in {text!r:.60}, which mixes pixels or frames with real units")
        return units

    def _read_data(self, scanner: Scanner) -> Iterator[None]:
        """Yields after each piece."""
        for batch in scanner.batches() if scanner.peek() == b"[" else [None]:
            if batch is None:
                yield from self._read_long_record(scanner)
            for record in batch or ():
                self._add_record(record)
            yield

    def _read_long_record(self, scanner: Scanner) -> Iterator[None]:
        if scanner.peek() != b"{":
            raise broken(self._source, "its data are not records")
        record: dict[str, Any] = {}
        for key in scanner.members():
            if key in _KEYS and scanner.peek() == b"[":
                record[key] = []
                for batch in scanner.batches():
                    self._store(key, self._coded(key, [scanner.value()] if batch is None else batch))
                    yield
            elif key == "walk" and scanner.peek() == b"[":
                record[key] = [
                    walk for batch in scanner.batches() for walk in ([scanner.value()] if batch is None else batch)
                ]
            elif key in (*_KEYS, "id", "walk"):
                record[key] = scanner.value()
            else:
                record[key] = None
                scanner.skip()
        if record:  # Tierpsy writes {} for no tracks
            self._add_record(record)

    def _add_record(self, record: Any) -> None:
        """Complete the rows of a record. Those of its lists that are stored already are empty here."""
        if not isinstance(record, dict):
            raise broken(self._source, "its data are not records")
        if missing := [key for key in ("id", *_REQUIRED) if record.get(key) is None]:
            raise broken(self._source, f'a record has no "{missing[0]}"')
        if record.get("walk") and "px" not in record:
            record = record | self._add_walks(record["walk"], "ptail" not in record)
        self._store("t", record["t"] if isinstance(record["t"], list) else [record["t"]])
        start, stop = self._row_count, self.columns["t"].row_count
        for key in _KEYS[1:]:
            self._complete(key, record.get(key), start, stop, record["id"])
        self.ranges.setdefault(str(record["id"]), array.array("q")).extend((start, stop))
        self._row_count = stop

    def _add_walks(self, walks: Any, has_tails: bool) -> dict[str, list[Any]]:
        """Store them as the outlines that they stand for, and give what `_add_record` then takes those for."""
        keys, self.has_walks = ("px", "py", "ptail")[: 2 + has_tails], True
        for walk in walks if isinstance(walks, list) else [walks]:
            try:
                outline = decode_walk(walk)
            except (ValueError, TypeError, KeyError, OverflowError):
                raise broken(
                    self._source, 'a walk lacks a "px" of x, y and step, or the "n" steps in its "4"'
                ) from None
            for key, row in zip(keys, outline, strict=False):
                self._store(key, [row])
        return {key: [] for key in keys}

    def _complete(self, key: str, value: Any, start: int, stop: int, name: Any) -> None:
        """Give a column one row for each of a record's times, from whichever form the record has it in."""
        column, times = self.columns[key], stop - start
        if value is not None:
            is_label = not isinstance(value, list) and key not in _MEASURES and times <= _ROWS_AT_ONCE
            values = self._coded(key, value if isinstance(value, list) else [value])
            self._store(key, values * times if is_label else values)
        found = column.row_count - start
        if found == times:
            return
        is_shared = found <= 1 and key not in _REQUIRED
        is_lone = times == 1 and found > 1 and key in _CURVES  # the points of a lone time need no inner list
        if times and not is_shared and not is_lone:
            raise broken(self._source, f"{key} has {found:,} entries for {times:,} times of worm {name!r:.60}")
        row = None
        if found:
            self._store(key, None)
            row = column.pop(found)
        for done in range(0, times, _ROWS_AT_ONCE):
            self._store(key, [row] * min(_ROWS_AT_ONCE, times - done))

    def _store(self, key: str, rows: list[Any] | None) -> None:
        """Add rows to a column; or, with None, write out those that wait."""
        try:
            if rows is None:
                self.columns[key].flush()
            else:
                self.columns[key].extend(rows)
        except (ValueError, TypeError, OverflowError):
            raise broken(self._source, f"{key} holds something that is no number or list of numbers") from None

    def _coded(self, key: str, values: list[Any]) -> list[Any]:
        try:
            return [_CODES[key][str(value).lower()] for value in values] if key in _CODES else values
        except KeyError as error:
            raise broken(self._source, f"{key} is {error!s:.60}") from None
