"""Tables with a header: T, X and Y, track_analyzer's export, and its "single" layout of a stage and a screen."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from chunkworm.assays.chemotaxis.files.lines import SEPARATORS, fault, join_quoted, read_lines, split
from chunkworm.assays.chemotaxis.files.plate import PlateTracks, RowCollector, into_tracks

_LAYOUTS = (("T", "StgX", "StgY", "ScrX", "ScrY"), ("T", "X", "Y", "C", "dCdX", "dCdY"), ("T", "X", "Y"))
_NAMES = {
    **{name: (name.lower(),) for layout in _LAYOUTS for name in layout},
    "T": ("t", "time"),
    "plate": ("plateno", "plate", "plateid"),
    "track": ("trackno", "track", "trackid", "wormindex", "wormindexjoined", "worm", "wormid", "particle", "id"),
}
"""The headings of each column, best first, in lower case and without spaces or punctuation."""
_SECONDS = {"": 1, "s": 1, "sec": 1, "seconds": 1, "ms": 1e-3, "min": 60, "minutes": 60}
_MM = {"": 1, "mm": 1, "cm": 10, "um": 1e-3, "µm": 1e-3, "μm": 1e-3, "microns": 1e-3}
_PIXELS, _FRAMES = ("px", "pixel", "pixels"), ("frame", "frames")
_TOTALS = {"total", "sum", "mean", "average"}
_UNIT = re.compile(rf"(.+?)(?:\s*[(\[](.*)[)\]]|[\s_/]({'|'.join(filter(None, [*_SECONDS, *_MM, *_PIXELS]))}))")


class Header(NamedTuple):
    line: int
    separator: str
    headings: list[tuple[str, str]]
    """Each cell's name, simplified, and its unit."""
    columns: dict[str, int]
    layout: tuple[str, ...]


def parse_header(number: int, line: str) -> Header | None:
    for separator in SEPARATORS:
        text = re.sub(r"\s+(?=[(\[])", "", line) if separator == " " else line
        headings = [_heading(cell) for cell in split(text.lstrip("#\ufeff"), separator)]
        names = [name for name, _ in headings]
        found = {column: [names.index(each) for each in known if each in names] for column, known in _NAMES.items()}
        columns = {column: places[0] for column, places in found.items() if places}
        layout = next((each for each in _LAYOUTS if columns.keys() >= set(each)), None)
        if layout and not (separator == " " and re.search("[,;]", line)):  # that is a title: "Tracks: T, X and Y"
            is_spaced = "StgX" in layout and separator == "\t" and len(line.split()) == len(headings)
            return Header(number, " " if is_spaced else separator, headings, columns, layout)
    return None


def with_units(header: Header, number: int, line: str) -> Header:
    """Take in the line after the header, if it is a row of units."""
    units = [_heading(f"name ({cell.strip().strip('()[]')})")[1] for cell in split(line, header.separator)]
    known = {*_SECONDS, *_MM, *_PIXELS, *_FRAMES} - {""}
    if len(units) != len(header.headings) or not any(units[header.columns[name]] in known for name in header.layout):
        return header
    headings = [(name, unit or own) for (name, own), unit in zip(header.headings, units, strict=True)]
    return header._replace(line=number, headings=headings)


def _heading(cell: str) -> tuple[str, str]:
    text = cell.strip().lower()
    match = _UNIT.fullmatch(text)
    name, unit = (match[1], match[2] or match[3] or "") if match else (text, "")
    return re.sub(r"[\W_]", "", name), re.sub(r"[\udc80-\udcff]+", "µ", unit.strip())  # a legacy code page's µ


def read_table(path: Path, header: Header, mm_per_pixel: float | None, fps: float | None) -> Iterator[PlateTracks]:
    """One plate, or one for each value in a column plate_no."""
    scales = np.array([_scale(path, header, name, mm_per_pixel, fps) for name in header.layout])
    rows, keys = RowCollector(path, header.layout), dict[tuple[str, str], int]()
    _collect(path, header, rows, keys)
    lines, labels, values = rows.finish()
    values *= scales[:, None]
    if "StgX" in header.layout:
        values = np.stack([values[0], values[1] + values[3], values[2] + values[4]])
    plates = _in_order(list(dict.fromkeys(plate for plate, _ in keys))) or [""]
    is_export = {"plateno", "trackno"} <= {name for name, _ in header.headings}
    remedy = "" if "track" in header.columns else ", or tell the worms apart in a column track_no"
    for plate in plates:
        names = _in_order([track for owner, track in keys if owner == plate])
        ranks = np.full(len(keys), -1)
        ranks[[keys[plate, name] for name in names]] = np.arange(len(names))
        own = ranks[labels] >= 0
        tracks, kept, warnings = into_tracks(path, lines[own], ranks[labels[own]], values[:, own], remedy)
        part, names = plate if len(plates) > 1 else "", [names[rank] for rank in kept]
        yield PlateTracks(path, tracks, names, part, mm_per_pixel=mm_per_pixel, is_export=is_export, warnings=warnings)


def _collect(path: Path, header: Header, rows: RowCollector, keys: dict[tuple[str, str], int]) -> None:
    """Add each row, and number the pairs of plate and track in `keys`."""
    names = [name for name, _ in header.headings]
    for name in header.layout:
        if names.count(names[header.columns[name]]) > 1:
            raise fault(path, header.line, f"there are two columns {name}. Rename or remove one.")
    wanted = [header.columns[name] for name in header.layout]
    plate, track = header.columns.get("plate"), header.columns.get("track")
    fewest, most = 1 + max(*wanted, plate or 0, track or 0), len(names)
    if header.separator == " ":
        fewest = most  # here a missing cell would shift those after it
    lines = (each for each in read_lines(path) if each[0] > header.line)
    for number, line in join_quoted(lines, header.separator):
        if line.startswith("#"):
            continue
        cells = split(line, header.separator)
        if len(cells) < fewest or (len(cells) > most and "".join(cells[most:]).strip()):
            raise fault(
                path,
                number,
                f"this row has {len(cells)} cells, but the header on line {header.line} has {most}. "
                "Mend or remove that line.",
            )
        key = ("" if plate is None else cells[plate].strip(), "1" if track is None else cells[track].strip())
        if key not in keys:
            if not key[1] or (plate is not None and not key[0]):
                raise fault(path, number, f"this row names no {'plate' if key[1] else 'track'}. Fill that in.")
            if _TOTALS & {name.lower() for name in key}:
                raise fault(path, number, "this row sums up others, and is no point of a track. Remove it.")
            keys[key] = len(keys)
        rows.add(number, keys[key], [cells[index] for index in wanted])


def _scale(path: Path, header: Header, name: str, mm_per_pixel: float | None, fps: float | None) -> float:
    """What turns a column into seconds or mm, by the unit in its heading."""
    unit = header.headings[header.columns[name]][1]
    if name in ("C", "dCdX", "dCdY"):
        return 1
    if name == "T":
        scale = fps and 1 / fps if unit in _FRAMES else _SECONDS.get(unit)
        remedy = "Set expected_fps" if unit in _FRAMES else "Give it in s"
    else:
        scale = mm_per_pixel if unit in _PIXELS else _MM.get(unit)
        remedy = "Set microns_per_pixel" if unit in _PIXELS else "Give it in mm"
    if not scale:
        raise fault(path, header.line, f"the column {name} is in {unit!r:.30}. {remedy}.")
    return scale


def _in_order(names: list[str]) -> list[str]:
    """Numbers are sorted, so that the order of the rows does not matter. Other names stay as they came."""
    if all(re.fullmatch(r"\d{1,18}([.,]0*)?", name) for name in names):
        return sorted(names, key=lambda name: int(re.split("[.,]", name)[0]))
    return names
