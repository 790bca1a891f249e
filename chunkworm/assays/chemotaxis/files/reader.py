"""Reading a file of tracks by what it holds, and track_analyzer's "multi" layout of several tracks in one table."""

import contextlib
import itertools
import os
import re
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from chunkworm.assays.chemotaxis.files.lines import NumberReader, fault, is_number, read_lines, split_loosely
from chunkworm.assays.chemotaxis.files.plate import PlateTracks, RowCollector, into_tracks
from chunkworm.assays.chemotaxis.files.table import parse_header, read_table, with_units
from chunkworm.assays.chemotaxis.files.tracked import read_hdf5, read_wcon, stated_scale
from chunkworm.assays.chemotaxis.settings import Settings
from chunkworm.core.errors import ChunkwormError
from chunkworm.formats.names import SKELETONS_SUFFIX

_OPENING = re.compile(r"[\s\"]*[^\s/]*>>")
_MAGNIFICATION = re.compile(r"magnification[\s\"]*[:=][\s\",;|]*([^\s\";|]*)", re.IGNORECASE)
_MARKS = re.compile(r"mark\s?points[\s\"]*[:=]([^/]*)", re.IGNORECASE)
_NAMES = ("T", "X", "Y")
_LINES_SEARCHED = 100
_VIDEOS = (".mp4", ".avi", ".mov", ".mkv", ".mjpg", ".wmv", ".tif", ".tiff")


def opens_track(line: str) -> bool:
    return ">>" in line and _OPENING.match(line) is not None


def read_multi(path: Path) -> PlateTracks:
    rows, names = RowCollector(path, _NAMES), list[str]()
    scale, marks, marks_line = None, None, 1
    for number, line in read_lines(path):
        text, _, comment = line.partition("/")
        if comment and scale is None and (found := _MAGNIFICATION.search(comment)):
            scale = _scale(path, number, found[1].rstrip(","))
        if comment and marks is None and (found := _MARKS.search(comment)):
            marks, marks_line = _marks(path, number, found[1]), number
        if opens_track(text):
            names.append(text.replace(">>", " ").strip(' \t",;|') or str(len(names) + 1))
        elif not (cells := _cells(text)) or text.lstrip().startswith("#"):
            continue
        elif not names:
            if len(cells) >= len(_NAMES) and all(map(is_number, cells)):
                raise fault(path, number, "this row is in no track. Put a line `>>1` before it.")
        elif len(cells) < len(_NAMES) or (len(cells) > len(_NAMES) and text.strip(", ").count(",") == len(cells) - 1):
            raise fault(path, number, f"{text.strip()!r:.60} is not a row of T, X and Y. Mend or remove that line.")
        elif cells[1] not in ("X", "x"):
            rows.add(number, len(names) - 1, cells[: len(_NAMES)])
    tracks, labels, warnings = into_tracks(path, *rows.finish(), ", or open a new track with a line `>>`")
    names = [names[label] for label in labels]
    return PlateTracks(
        path, tracks, names, mark_pixels=marks, marks_line=marks_line, mm_per_pixel=scale, warnings=warnings
    )


def _cells(text: str) -> list[str]:
    if ";" in text or "," in text or '"' in text or "|" in text:
        return split_loosely(text.strip())
    return text.split()


def _scale(path: Path, line: int, text: str) -> float:
    scale = NumberReader(path).number(text, line, "Magnification")
    if not 0 < scale <= 1000:
        raise fault(path, line, f"Magnification is {text!r:.40}. It should be the mm per pixel, such as 0.04.")
    return scale


def _marks(path: Path, line: int, text: str) -> np.ndarray | None:
    points = [re.split(r"[\s,]+", point) for each in text.split(";") if (point := each.strip(' \t",|'))]
    if any(len(point) != 2 or not all(map(is_number, point)) for point in points):
        raise fault(path, line, f"Markpoints are {text.strip()!r:.60}. Write them in pixels as x,y;x,y.")
    reader = NumberReader(path)
    return np.array([[reader.number(cell, line, "A mark") for cell in point] for point in points]) if points else None


def read_plates(path: Path, settings: Settings) -> Iterator[PlateTracks]:
    """A file's plate. Only a table with a column plate_no can hold several."""
    suffix = path.suffix.lower()
    if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises for a name that is too long)
        raise ChunkwormError(f"{path} is a folder. Name each plate's file, as in {path / ('*' + SKELETONS_SUFFIX)}.")
    if not os.path.isfile(path):  # noqa: PTH113
        raise ChunkwormError(f"There is no file {path}. Check the path.")
    if suffix in _VIDEOS:
        raise ChunkwormError(f"{path} is a video. Track it with `chunkworm run`, and give its NAME{SKELETONS_SUFFIX}.")
    if suffix in (".hdf5", ".h5") or (os.access(path, os.R_OK) and h5py.is_hdf5(path)):
        yield read_hdf5(path, settings)
    elif suffix in (".wcon", ".json", ".zip"):
        yield read_wcon(path, settings)
    else:
        yield from _read_text(path, settings)


def _read_text(path: Path, settings: Settings) -> Iterator[PlateTracks]:
    with contextlib.closing(read_lines(path)) as lines:
        first = list(itertools.islice(lines, _LINES_SEARCHED))
    if not first:
        raise ChunkwormError(f"{path} is empty. Leave this plate out, or save it again.")
    if any(opens_track(line) for _, line in first):
        yield read_multi(path)
    elif header := next(filter(None, itertools.starmap(parse_header, first)), None):
        header = with_units(header, *next((each for each in first if each[0] > header.line), (0, "")))
        yield from read_table(path, header, stated_scale(settings), settings.expected_fps)
    else:
        raise fault(
            path,
            first[0][0],
            "neither this line nor those after it name the columns T, X and Y, or open a track with `>>`. "
            "Add a header such as track_no,T,X,Y.",
        )
