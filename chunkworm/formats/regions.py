"""Regions of the image: as text such as `circle:X,Y,R`, in a JSON file, or as ImageJ saves them."""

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

REGION_PARAMS = ("regions", "ignored_regions")
_KINDS = ("circle", "rectangle", "polygon")
_FORMS = "circle:X,Y,R, rectangle:X,Y,W,H, polygon:X,Y,X,Y,X,Y or a regions file, in pixels"
_EXAMPLE = '{"regions": [{"name": "odour", "circle": [210, 780, 90]}]}'
_FARTHEST = 1e6
_SUBPIXEL_BITS = 4
_LARGEST_ROI_BYTES = 16 << 20


class Region(NamedTuple):
    kind: str
    numbers: tuple[float, ...]
    name: str = ""

    def __str__(self) -> str:
        return f"{self.kind}:{','.join(f'{number:.10g}' for number in self.numbers)}"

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
        if (kind := kind.strip().lower()) in _KINDS:
            regions.append(
                _checked(kind, numbers.replace(";" if ";" in numbers else ",", " ").replace(",", ".").split(), "", text)
            )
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


def _read_file(path: Path) -> Sequence[Region]:
    try:
        is_file = path.is_file()
    except (OSError, ValueError):
        is_file = False
    if not is_file:
        raise UsageError(f"The region {path!s:.120} is no shape and no file. Give {_FORMS}.")
    regions = _read_imagej(path) if path.suffix.lower() in (".roi", ".zip") else _read_json(path)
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
