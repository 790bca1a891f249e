"""OME-TIFF, also in several files, and ImageJ's stacks."""

import contextlib
import functools
import itertools
import math
from collections.abc import Generator, Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from chunkworm.core.errors import ChunkwormError
from chunkworm.formats.text import parse_number
from chunkworm.video.base import check_size
from chunkworm.video.microscopy.planes import MICRONS, SECONDS, Acquisition, places_in
from chunkworm.video.tiff import list_frames, open_tiff, read_pages

PageKey = tuple[Path, int, int]
"""A file, a page's number in it, and its offset."""


def open_tiff_acquisition(path: Path) -> Acquisition | None:
    """None for a plain TIFF file, which says nothing of its axes."""
    with open_tiff(path) as file:
        if file.is_ome and file.series[0].kind == "ome":
            return _of_ome(path, file)
        if file.is_imagej:
            return _of_imagej(path, file)
        stated = (file.shaped_metadata or [{}])[0] if "axes" in (file.pages.first.shaped_description or "") else {}
        axes = str(stated.get("axes", "")).partition("Y")[0]
        if len(axes) > 1 and set(axes) <= set("TCZ"):
            return _in_one_file(path, file, axes, stated["shape"][: len(axes)], math.nan, (0, 0))
    return None


def ome_files(path: Path) -> list[Path]:
    """The files that hold the position of which this one holds a part. Each names them all."""
    with contextlib.suppress(ChunkwormError, ElementTree.ParseError), open_tiff(path) as file:
        text = file.ome_metadata or ""
        for image in ElementTree.fromstring(text).findall("{*}Image") if "FileName=" in text else ():
            names = dict.fromkeys(Path(each.get("FileName", "")).name for each in image.iterfind(".//{*}UUID"))
            if path.name in names:
                return [each for name in names if name and (each := path.with_name(name)).is_file()]
    return [path]


def read_planes(
    keys: Sequence[PageKey], is_headless: bool = False, is_raw: bool = False
) -> Generator[np.ndarray, None, None]:
    for path, group in itertools.groupby(keys, lambda key: key[0]):
        yield from read_pages(path, [key[1:] for key in group], is_headless, is_raw)


def _in_one_file(
    path: Path, file: tifffile.TiffFile, axes: str, shape: Sequence[int], interval: float, microns: tuple[float, float]
) -> Acquisition:
    offsets, is_headless, is_whole = list_frames(path, file)
    if math.prod(shape) < len(offsets):  # pages were added later
        shape = (len(offsets) // math.prod(shape[1:]), *shape[1:])
    check_size(path, (1, 1), math.prod(shape))
    places = places_in(axes, shape)[: len(offsets)]
    return Acquisition(
        places,
        [(path, *page) for page in enumerate(offsets[: len(places)].tolist())],
        functools.partial(read_planes, is_headless=is_headless),
        lambda planes: places[planes, 0] * interval,
        pixel_microns=microns,
        is_cut_off=not is_whole,
    )


def _of_imagej(path: Path, file: tifffile.TiffFile) -> Acquisition:
    """Its `fps` is only the speed of the animation."""
    stated = file.imagej_metadata or {}
    shape = [max(1, int(stated.get(name, 1))) for name in ("frames", "slices", "channels")]
    interval = parse_number(str(stated.get("finterval"))) * SECONDS.get(str(stated.get("tunit", "s")), math.nan)
    if shape[0] == 1 and interval > 0:  # a plain stack's frames are called slices
        shape = [shape[1], 1, shape[2]]
    unit = MICRONS.get(str(stated.get("unit")).replace("\\u00B5", "µ"), 0)
    width, height = (unit / each if each > 0 else 0 for each in file.pages.first.resolution)
    return _in_one_file(path, file, "TZC", shape, interval if interval > 0 else math.nan, (width, height))


def _of_ome(path: Path, file: tifffile.TiffFile) -> Acquisition:
    images = ElementTree.fromstring(file.ome_metadata or "").findall("{*}Image/{*}Pixels")
    places, keys, seconds = list[Any](), list[PageKey](), list[float]()
    for position, (series, pixels) in enumerate(zip(file.series, images, strict=False)):
        if series.keyframe.shape != file.series[0].keyframe.shape:  # an overview or a label
            continue
        axes = series.axes.partition("Y")[0].removesuffix("S")
        own = places_in(axes, series.shape[: len(axes)]) if axes else np.zeros((1, 4), int)
        own[:, 3] = position
        times = {
            tuple(int(plane.get(f"The{axis}", 0)) for axis in "TCZ"): _quantity(plane, "DeltaT", SECONDS, "s")
            for plane in pixels.findall("{*}Plane")
        }
        interval = _quantity(pixels, "TimeIncrement", SECONDS, "s")
        times = times if len({time for time in times.values() if not math.isnan(time)}) > 1 else {}
        for place, page in zip(own.tolist(), series.pages, strict=False):
            if page is not None and page.offset:
                places.append(place)
                keys.append((Path(page.parent.filehandle.path), page.index, page.offset))
                seconds.append(times.get(tuple(place[:3]), math.nan) if times else place[0] * interval)
    width, height = (_quantity(images[0], f"PhysicalSize{axis}", MICRONS, "µm") for axis in "XY")
    return Acquisition(
        np.array(places).reshape(-1, 4),
        keys,
        read_planes,
        np.array(seconds).__getitem__,
        [channel.get("Name", "") for channel in images[0].findall("{*}Channel")],
        (width, width if math.isnan(height) else height),
        np.array([key[0].name == path.name for key in keys]),
        is_cut_off=file.series[0].pages[-1] is None,
    )


def _quantity(element: ElementTree.Element, name: str, units: dict[str, float], usual: str) -> float:
    return parse_number(element.get(name, "")) * units.get(element.get(f"{name}Unit", usual), math.nan)
