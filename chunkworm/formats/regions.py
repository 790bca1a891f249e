"""Regions of the image: as text such as `circle:X,Y,R`, in a JSON file or a table, or as ImageJ saves them."""

import math
import zipfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np

from chunkworm.core.errors import UsageError
from chunkworm.core.params import Params
from chunkworm.formats.settings import read_json_object
from chunkworm.formats.sheets import read_sheet
from chunkworm.formats.text import parse_number

REGION_PARAMS = ("regions", "ignored_regions")
_KINDS = ("circle", "rectangle", "polygon")
_FORMS = "circle:X,Y,R, rectangle:X,Y,W,H, polygon:X,Y,X,Y,X,Y or a regions file, in pixels"
_EXAMPLE = '{"regions": [{"name": "odour", "circle": [210, 780, 90]}]}'
_QUADRANTS = ("top_left", "top_right", "bottom_right", "bottom_left")
_ARC_POINTS = 31
_FARTHEST = 1e6
_SUBPIXEL_BITS = 4
_LARGEST_ROI_BYTES = 16 << 20


class Region(NamedTuple):
    kind: str
    numbers: tuple[float, ...]
    name: str = ""

    def __str__(self) -> str:
        return f"{self.kind}:{','.join(f'{number:.10g}' for number in self.numbers)}"

    @property
    def box(self) -> np.ndarray:
        """(2, 2): the least and the greatest x and y."""
        numbers = np.array(self.numbers)
        if self.kind == "polygon":
            return np.array([extreme(numbers.reshape(-1, 2), axis=0) for extreme in (np.min, np.max)])
        return numbers[:2] + np.array([-numbers[2:] * (self.kind == "circle"), numbers[2:]])

    @property
    def centre(self) -> tuple[float, float]:
        """Of its area."""
        x, y = self.box.mean(axis=0).tolist()
        if self.kind == "polygon" and (moments := cv2.moments(np.reshape(self.numbers, (-1, 2)).astype("f4")))["m00"]:
            return moments["m10"] / moments["m00"], moments["m01"] / moments["m00"]
        return x, y

    def contains(self, points: np.ndarray) -> np.ndarray:
        """For points (n, 2). Of two rectangles or polygons that share an edge, only one holds a point on it."""
        (x, y), (low, high) = points.T, self.box
        if self.kind == "circle":
            return np.hypot(x - self.numbers[0], y - self.numbers[1]) <= self.numbers[2]
        is_inside = (x >= low[0]) & (x < high[0]) & (y >= low[1]) & (y < high[1])
        if self.kind == "polygon" and is_inside.any():
            x, y, corners = x[is_inside], y[is_inside], np.reshape(self.numbers, (-1, 2)).tolist()
            is_odd = np.zeros(len(x), bool)  # the edges that lie to its right
            for (x0, y0), (x1, y1) in zip(corners, corners[1:] + corners[:1], strict=True):
                if y0 != y1:
                    is_odd ^= ((y0 > y) != (y1 > y)) & (x < x0 + (y - y0) * (x1 - x0) / (y1 - y0))
            is_inside[is_inside] = is_odd
        return is_inside

    def paint(self, image: np.ndarray, value: int) -> None:
        if self.kind == "rectangle":
            x, y, width, height = self.numbers
            left, right, top, bottom = (max(0, math.ceil(edge)) for edge in (x, x + width, y, y + height))
            image[top:bottom, left:right] = value
        elif self.kind == "circle":
            (x, y, radius), (rows, columns) = self.numbers, np.ogrid[: image.shape[0], : image.shape[1]]
            image[np.square(columns - x) <= radius**2 - np.square(rows - y)] = value
        else:
            corners = np.round(np.reshape(self.numbers, (-1, 2)) * 2**_SUBPIXEL_BITS).astype(np.int32)
            cv2.fillPoly(image, [corners], (value,), shift=_SUBPIXEL_BITS)


def read_regions(texts: Iterable[str]) -> list[Region]:
    """Each text is a shape, or the path of a file of them."""
    regions = []
    for text in texts:
        kind, _, numbers = text.partition(":")
        values = numbers.replace(";" if ";" in numbers else ",", " ").replace(",", ".").split()
        if (kind := kind.strip().lower()) in _KINDS:
            regions.append(_checked(kind, values, "", text))
        elif kind == "quadrants":
            regions += _quadrants(values, text)
        else:
            regions += _read_file(Path(text).expanduser())
    return regions


def with_regions_read(params: Params) -> Params:
    """With the shapes themselves in place of any file, so that results record them and follow their changes."""
    stated = (name for name in REGION_PARAMS if getattr(params, name))
    return params.model_copy(update={name: tuple(map(str, read_regions(getattr(params, name)))) for name in stated})


def analysed_area(params: Params, frame_shape: tuple[int, int]) -> np.ndarray | None:
    """uint8: 1 in `regions` and outside `ignored_regions`. None if there are neither."""
    if not (params.regions or params.ignored_regions):
        return None
    area = np.full(frame_shape, not params.regions, np.uint8)
    for value, texts in ((1, params.regions), (0, params.ignored_regions)):
        for region in read_regions(texts):
            region.paint(area, value)
    return area


def _checked(kind: str, values: Any, name: str, subject: str) -> Region:
    try:
        numbers = np.array(values, float).ravel()
    except (TypeError, ValueError, OverflowError):
        numbers = np.array([math.nan])
    if kind == "polygon":
        is_shape = len(numbers) >= 6 and len(numbers) % 2 == 0
    else:
        is_shape = len(numbers) == (3 if kind == "circle" else 4) and bool((numbers[2:] > 0).all())
    if not is_shape or not (np.abs(numbers) < _FARTHEST).all():
        raise UsageError(f"{subject:.120} is no {kind} with an area. Give {_FORMS}.")
    return Region(kind, tuple(numbers.tolist()), name)


def _quadrants(values: list[str], text: str) -> list[Region]:
    """The quarters of a circle X,Y,R, less any inner circle of a fourth number's radius."""
    x, y, radius = _checked("circle", values[:3], "", text).numbers
    inner = parse_number(values[3]) if len(values) == 4 else 0 if len(values) == 3 else math.nan
    if not 0 <= inner < radius:
        raise UsageError(f"{text:.120} should be quadrants:X,Y,R or quadrants:X,Y,R,INNER, with INNER below R.")
    regions = []
    for quarter, name in enumerate(_QUADRANTS):
        turns = np.exp(1j * math.pi / 2 * (quarter + 2 + np.linspace(0, 1, _ARC_POINTS)))
        outline = complex(x, y) + np.append(radius * turns, inner * turns[::-1] if inner else 0)
        regions.append(_checked("polygon", np.c_[outline.real, outline.imag].round(2), name, text))
    return regions


def _read_table(path: Path) -> list[Region]:
    """A row of name, x, y, and a radius or else a width and a height, for each region."""
    sheet, regions = read_sheet(path, "regions table", ("x", "x_px", "x_pixels")), []
    words = (("x",), ("y",), ("radius", "r"), ("width", "w"), ("height", "h"))
    columns = [sheet.find(*(name + unit for name in names for unit in ("", "_px", "_pixels"))) for names in words]
    naming, mark = sheet.find("name", "region", "label"), sheet.decimal_mark
    for line, row in zip(sheet.lines, sheet.rows, strict=True):
        x, y, radius, *sides = (math.nan if each is None else parse_number(row[each], mark) for each in columns)
        if math.isnan(x + y) or (math.isnan(radius) and math.isnan(sum(sides))):
            raise UsageError(f"Line {line} of {path} needs numbers under x, y and radius, or x, y, width and height.")
        kind, numbers = ("rectangle", [x, y, *sides]) if math.isnan(radius) else ("circle", [x, y, radius])
        regions.append(_checked(kind, numbers, "" if naming is None else row[naming], f"Line {line} of {path.name}"))
    return regions


def _read_file(path: Path) -> Sequence[Region]:
    try:
        is_file = path.is_file()
    except (OSError, ValueError):
        is_file = False
    if not is_file:
        raise UsageError(f"The region {path!s:.120} is no shape and no file. Give {_FORMS}.")
    readers = dict.fromkeys((".roi", ".zip"), _read_imagej) | dict.fromkeys((".csv", ".tsv", ".xlsx"), _read_table)
    regions = readers.get(path.suffix.lower(), _read_json)(path)
    if not regions:
        raise UsageError(f"{path} holds no region. A regions file looks like {_EXAMPLE}.")
    return regions


def _read_json(path: Path) -> list[Region]:
    content = {key.lower(): value for key, value in read_json_object(path, "regions file", "regions", _EXAMPLE).items()}
    entries, regions = content.get("regions"), []
    for number, entry in enumerate(entries if isinstance(entries, list) else (), 1):
        entry = {key.strip().lower(): value for key, value in entry.items()} if isinstance(entry, dict) else {}
        subject, kinds = f"Region {number} in {path.name}", [kind for kind in _KINDS if kind in entry]
        if len(kinds) != 1:
            raise UsageError(f"{subject} needs one circle, rectangle or polygon, as in {_EXAMPLE}.")
        regions.append(_checked(kinds[0], entry[kinds[0]], str(entry.get("name", "")), subject))
    return regions


def _read_imagej(path: Path) -> list[Region]:
    """ImageJ counts from a pixel's corner, and chunkworm from its centre."""
    import roifile

    try:
        size = path.stat().st_size
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                size = sum(member.file_size for member in archive.infolist())
        if size > _LARGEST_ROI_BYTES:
            raise ValueError(f"it holds over {_LARGEST_ROI_BYTES:,} bytes")
        rois = found if isinstance(found := roifile.roiread(path), list) else [found]
    except Exception as error:  # it has errors of many kinds
        raise UsageError(f"{path} cannot be read as ImageJ's regions ({error}). Save them again.") from None
    kinds, regions = roifile.ROI_TYPE, []
    for roi in rois:
        subject, (width, height) = f"{roi.name!r:.40} in {path.name}", (roi.right - roi.left, roi.bottom - roi.top)
        if roi.composite or roi.roitype not in (kinds.RECT, kinds.OVAL, kinds.POLYGON, kinds.FREEHAND, kinds.TRACED):
            raise UsageError(f"{subject} is a line, a point or a combination. Draw rectangles, ovals or polygons.")
        if roi.roitype == kinds.RECT:
            regions.append(_checked("rectangle", [roi.left, roi.top, width, height], roi.name, subject))
        elif roi.roitype != kinds.OVAL:
            regions.append(_checked("polygon", np.asarray(roi.coordinates()) - 0.5, roi.name, subject))
        else:
            centre, turns = (
                (roi.left + (width - 1) / 2, roi.top + (height - 1) / 2),
                np.linspace(0, math.tau, 90, False),
            )
            outline = centre + np.c_[width * np.cos(turns), height * np.sin(turns)] / 2
            kind, numbers = ("circle", [*centre, width / 2]) if width == height else ("polygon", outline.round(2))
            regions.append(_checked(kind, numbers, roi.name, subject))
    return regions
