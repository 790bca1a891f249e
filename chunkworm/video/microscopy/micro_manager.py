"""Micro-Manager's three ways to save: a stack in one or more files, NDTiff, and a folder of single images."""

import itertools
import json
import math
import re
import struct
from collections.abc import Generator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from chunkworm.core.errors import ChunkwormError
from chunkworm.formats.text import parse_number
from chunkworm.video.base import check_size, damaged_frame
from chunkworm.video.images import read_image
from chunkworm.video.microscopy.planes import Acquisition
from chunkworm.video.microscopy.tiffs import PageKey, ome_files, read_planes
from chunkworm.video.series import natural_key
from chunkworm.video.tiff import open_tiff

NDTIFF_INDEX = "NDTiff.index"
_MICRO_MANAGER_TAG = 51123
_STACK_NAME = re.compile(r"(.*(?:MMStack.*?|NDTiffStack))(?:_[0-9]+)?((?:\.ome)?\.tiff?)", re.IGNORECASE)
_NDTIFF_AXES = ("time", "channel", "z", "position")
_NDTIFF_RGB, _NDTIFF_BYTES = 2, 0
_PLANE_RECORD = re.compile(r'"(?:FrameKey-([0-9]+)-([0-9]+)-([0-9]+)|Metadata-([^"]+))"\s*:\s*(?=\{)')
_IMAGE_NAME = re.compile(r"channel([0-9]+)_position([0-9]+)_time([0-9]+)_z([0-9]+)")


def stack_files(path: Path) -> list[Path]:
    """The files of the stack that this one belongs to. At 4 GB, `A.ome.tif` goes on in `A_1.ome.tif`."""
    if not (match := _STACK_NAME.fullmatch(path.name)) or not (first := path.with_name(match[1] + match[2])).is_file():
        return ome_files(path) if ".ome.tif" in path.name.lower() else [path]
    later = re.compile(f"{re.escape(match[1])}_[0-9]+{re.escape(match[2])}")
    names = sorted((each.name for each in path.parent.iterdir() if later.fullmatch(each.name)), key=natural_key)
    return [first, *map(path.with_name, names)]


def open_micro_manager(path: Path) -> Acquisition | None:
    """From one of its TIFF files. None if that is not Micro-Manager's."""
    if "ndtiffstack" in path.name.lower() and (index := path.with_name(NDTIFF_INDEX)).is_file():
        return _of_ndtiff(index)
    if path.name.startswith("img_") and (metadata := path.with_name("metadata.txt")).is_file():
        return _of_folder(metadata, path)
    with open_tiff(path) as file:
        is_stack = file.is_micromanager and "IndexMap" in (file.micromanager_metadata or {})
        return _of_stack(path, file) if is_stack else None


def _of_stack(path: Path, file: tifffile.TiffFile) -> Acquisition:
    """Each file has an index of its own planes. Another position's files are another recording."""
    places, keys = list[Any](), list[PageKey]()
    for each in stack_files(path):
        with open_tiff(each) as part:
            index = (part.micromanager_metadata or {}).get("IndexMap", np.empty((0, 5), int))
        index = index[index[:, 4] > 0].astype(np.int64)
        places += index[:, [2, 0, 1, 3]].tolist()
        keys += [(each, *page) for page in enumerate(index[:, 4].tolist())]

    def seconds_of(planes: np.ndarray) -> np.ndarray:
        return np.array([_seconds(each) for each in _plane_metadata([keys[plane] for plane in planes])])

    summary = (file.micromanager_metadata or {}).get("Summary", {})
    size = _pixel_microns(next(_plane_metadata(keys[:1]), {}), summary)
    return Acquisition(np.array(places).reshape(-1, 4), keys, read_planes, seconds_of, summary.get("ChNames", ()), size)


def _plane_metadata(keys: Sequence[PageKey]) -> Generator[dict[str, Any], None, None]:
    for path, group in itertools.groupby(keys, lambda key: key[0]):
        with open_tiff(path) as file:
            for _, number, offset in group:
                file.filehandle.seek(offset)
                yield tifffile.TiffPage(file, index=number).tags.valueof(_MICRO_MANAGER_TAG) or {}


def _of_ndtiff(index: Path) -> Acquisition:
    try:
        entries = list(tifffile.read_ndtiff_index(index))
    except (ValueError, struct.error) as error:
        raise ChunkwormError(f"{index} is damaged ({error}). Copy the whole folder again.") from None
    paths = {name: index.with_name(Path(name).name) for name in {entry[1] for entry in entries}}
    if absent := [path for path in paths.values() if not path.is_file()]:
        raise ChunkwormError(f"{absent[0]} is missing, and {index.name} lists it. Copy the whole folder again.")
    sizes = {name: path.stat().st_size for name, path in paths.items()}
    whole = [entry for entry in entries if entry[7] + entry[8] <= sizes[entry[1]]]
    check_size(index, (1, 1), len(whole))
    # Any other axis of the experimenter's counts as a position.
    others = [tuple(value for name, value in sorted(e[0].items()) if name not in _NDTIFF_AXES[:3]) for e in whole]
    columns: list[list[Any]] = [*([entry[0].get(name, 0) for entry in whole] for name in _NDTIFF_AXES[:3]), others]
    channels = list(dict.fromkeys(columns[1]))

    def metadata(planes: Sequence[int] | np.ndarray) -> Generator[dict[str, Any], None, None]:
        for name, group in itertools.groupby((whole[plane] for plane in planes), lambda entry: entry[1]):
            with paths[name].open("rb") as file:
                for entry in group:
                    file.seek(entry[7])
                    yield _json_at(file.read(entry[8]).decode(errors="replace"), 0)

    return Acquisition(
        np.stack(list(map(_numbered, columns)), axis=1),
        [(paths[entry[1]], number, *entry[2:6]) for number, entry in enumerate(whole)],
        _read_ndtiff,
        lambda planes: np.array(list(map(_seconds, metadata(planes)))),
        [each if isinstance(each, str) else "" for each in channels],
        _pixel_microns(next(metadata([0]))),
        is_cut_off=len(whole) < len(entries),
    )


def _numbered(values: list[Any]) -> np.ndarray:
    if all(isinstance(value, int) for value in values):
        return np.subtract(values, min(0, *values))
    numbers = {value: number for number, value in enumerate(dict.fromkeys(values))}
    return np.array([numbers[value] for value in values])


def _read_ndtiff(
    keys: Sequence[tuple[Path, int, int, int, int, int]], is_raw: bool = False
) -> Generator[np.ndarray, None, None]:
    for path, number, offset, width, height, kind in keys:
        check_size(path, (height, width))
        shape = (height, width, 3) if kind == _NDTIFF_RGB else (height, width)
        pixels = np.fromfile(
            path, "u1" if kind in (_NDTIFF_BYTES, _NDTIFF_RGB) else "<u2", math.prod(shape), offset=offset
        )
        if pixels.size < math.prod(shape):
            raise damaged_frame(path, number)
        yield pixels.reshape(shape)


def _of_folder(metadata: Path, given: Path) -> Acquisition | None:
    """Its records are found one by one, since an acquisition that was aborted leaves no valid JSON."""
    text, present = metadata.read_text("utf-8", "replace"), {each.name for each in given.parent.iterdir()}
    places, keys, seconds, first = [], list[Path](), [], dict[str, Any]()
    for match in _PLANE_RECORD.finditer(text):
        record = _json_at(text, match.end())
        name = Path(str(match[4] or record.get("FileName"))).name
        if name in present and ((parts := _IMAGE_NAME.search(name)) or not match[4]):
            place = parts.group(3, 1, 4) if parts else match.group(1, 2, 3)
            places.append([*map(int, place), 0])
            keys.append(given.with_name(name))
            seconds.append(_seconds(record))
            first = first or record
    summary = _json_at(text, found.end()) if (found := re.search(r'"Summary"\s*:\s*', text)) else {}
    names, size = summary.get("ChNames", ()), _pixel_microns(first, summary)
    return (
        Acquisition(np.array(places), keys, _read_images, np.array(seconds).__getitem__, names, size) if keys else None
    )


def _read_images(paths: Sequence[Path], is_raw: bool = False) -> Generator[np.ndarray, None, None]:
    for path in paths:
        if (image := read_image(path, is_raw)) is None:
            raise ChunkwormError(f"{path} cannot be read as an image. Remove it, or copy it again.")
        yield image


def _json_at(text: str, start: int) -> dict[str, Any]:
    try:
        return dict(json.JSONDecoder().raw_decode(text, start)[0])
    except (ValueError, TypeError, RecursionError):
        return {}


def _seconds(record: dict[str, Any]) -> float:
    return parse_number(str(record.get("ElapsedTime-ms"))) / 1000


def _pixel_microns(*records: dict[str, Any]) -> tuple[float, float]:
    sizes = (parse_number(str(each.get(name))) for each in records for name in ("PixelSizeUm", "PixelSize_um"))
    size = next((each for each in sizes if each > 0), 0)
    return size, size
