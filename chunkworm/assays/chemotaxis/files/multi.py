"""track_analyzer's "multi" layout: comments with the scale and marks, then `>>` and rows of T X Y for each track."""

import re
from pathlib import Path

import numpy as np

from chunkworm.assays.chemotaxis.files.lines import NumberReader, fault, is_number, read_lines, split_loosely
from chunkworm.assays.chemotaxis.files.plate import PlateTracks, Rows, into_tracks

_OPENING = re.compile(r"[\s\"]*[^\s/]*>>")
_MAGNIFICATION = re.compile(r"magnification[\s\"]*[:=][\s\",;|]*([^\s\";|]*)", re.IGNORECASE)
_MARKS = re.compile(r"mark\s?points[\s\"]*[:=]([^/]*)", re.IGNORECASE)
_NAMES = ("T", "X", "Y")


def opens_track(line: str) -> bool:
    return ">>" in line and _OPENING.match(line) is not None


def read_multi(path: Path) -> PlateTracks:
    rows, names = Rows(path, _NAMES), list[str]()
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
