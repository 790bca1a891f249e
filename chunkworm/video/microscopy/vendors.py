"""Nikon's ND2 and Zeiss's CZI, through the libraries of the extra `microscopy`."""

import contextlib
import functools
import importlib
import math
import struct
from collections.abc import Generator, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from chunkworm.core.errors import ChunkwormError
from chunkworm.formats.text import parse_number
from chunkworm.video.base import check_size
from chunkworm.video.microscopy.planes import Acquisition, places_in

CONVERSION = "Open it in Fiji with Bio-Formats, or in the microscope's own program, and save it as OME-TIFF."
_CZI_HEADER = struct.Struct("<32x72xq")  # up to the place of the list of attachments
_CZI_ATTACHMENT = struct.Struct("<12xq28x80s")
_CZI_LIST_START, _CZI_DATA_START = 32 + 256, 32 + 256


@contextlib.contextmanager
def _library(name: str, path: Path) -> Iterator[Any]:
    try:
        module = importlib.import_module(name)
    except ImportError:
        raise ChunkwormError(
            f'{path} needs another library. Add it with: pip install "chunkworm[microscopy]". Or convert the file. '
            f"{CONVERSION}"
        ) from None
    try:
        yield module
    except ChunkwormError:
        raise
    except Exception as error:  # each library has errors of its own
        raise ChunkwormError(f"{path} cannot be read ({error}). Copy it again, or convert it. {CONVERSION}") from None


def open_nd2(path: Path) -> Acquisition:
    with _library("nd2", path) as nd2, nd2.ND2File(path) as file:
        sizes, size = dict(file.sizes), file.voxel_size()
        check_size(path, (sizes.get("Y", 1), sizes.get("X", 1)), file.attributes.sequenceCount)
        loops = file.loop_indices[: file.attributes.sequenceCount] or [{}]
        keys = [(number, channel) for number in range(len(loops)) for channel in range(sizes.get("C", 1))]
        places = [[loops[n].get("T", 0), c, loops[n].get("Z", 0), loops[n].get("P", 0)] for n, c in keys]
        names = [each.channel.name for each in getattr(file.metadata, "channels", None) or ()]

    def seconds_of(planes: np.ndarray) -> np.ndarray:
        with _library("nd2", path) as nd2, nd2.ND2File(path) as file:
            if file.is_legacy:
                return np.full(len(planes), math.nan)
            return np.array([file.frame_metadata(keys[i][0]).channels[0].time.relativeTimeMs for i in planes]) / 1000

    return Acquisition(np.array(places), keys, functools.partial(_read_nd2, path), seconds_of, names, (size.x, size.y))


def _read_nd2(path: Path, keys: Sequence[tuple[int, int]], is_raw: bool = False) -> Generator[np.ndarray, None, None]:
    with _library("nd2", path) as nd2, nd2.ND2File(path) as file:
        for number, channel in keys:
            frame = file.read_frame(number)
            yield np.array(frame[channel] if "C" in file.sizes else frame)  # a copy, as the file is mapped


def open_czi(path: Path) -> Acquisition:
    with _library("pylibCZIrw.czi", path) as czi, czi.open_czi(str(path)) as file:
        bounds, scenes = file.total_bounding_box, sorted(file.scenes_bounding_rectangle) or [None]
        about = _below(file.metadata, "ImageDocument", "Metadata")
    ranges = [range(*bounds.get(axis, (0, 1))) for axis in "TCZ"]
    check_size(path, (1, 1), math.prod(map(len, ranges)))
    places = places_in("TCZP", (*map(len, ranges), len(scenes)))
    keys = [(ranges[0][t], ranges[1][c], ranges[2][z], scenes[p]) for t, c, z, p in places.tolist()]
    axes = _below(about, "Information", "Image", "Dimensions")
    metres = {each.get("@Id"): each.get("Value") for each in _listed(_below(about, "Scaling", "Items", "Distance"))}
    width, height = (1e6 * parse_number(str(metres.get(axis))) for axis in "XY")
    names = [each.get("@Name") or "" for each in _listed(_below(axes, "Channels", "Channel"))]
    seconds = _czi_seconds(path, _below(axes, "T", "Positions"), len(ranges[0]))
    read = functools.partial(_read_czi, path)
    return Acquisition(places, keys, read, lambda planes: seconds[places[planes, 0]], names, (width, height))


def _read_czi(
    path: Path, keys: Sequence[tuple[int, int, int, int | None]], is_raw: bool = False
) -> Generator[np.ndarray, None, None]:
    with _library("pylibCZIrw.czi", path) as czi, czi.open_czi(str(path)) as file:
        for *place, scene in keys:
            box = file.total_bounding_rectangle if scene is None else file.scenes_bounding_rectangle[scene]
            check_size(path, (box.h, box.w))
            image = file.read(plane=dict(zip("TCZ", place, strict=True)), scene=scene)
            yield np.ascontiguousarray(image[..., 0] if image.shape[2] == 1 else image[..., ::-1])


def _czi_seconds(path: Path, positions: Any, count: int) -> np.ndarray:
    """As they were measured, or else as they were planned."""
    offsets = np.array([parse_number(each) for each in str(_below(positions, "List", "Offsets") or "").split()])
    for seconds in (_czi_time_stamps(path), offsets):
        if len(seconds) == count and (np.diff(seconds) > 0).all():
            return seconds
    return np.arange(count) * parse_number(str(_below(positions, "Interval", "Increment")))


def _czi_time_stamps(path: Path) -> np.ndarray:
    """The attachment of that name, which the library does not offer."""
    with contextlib.suppress(struct.error, OSError, ValueError), path.open("rb") as file:
        (start,) = _CZI_HEADER.unpack(file.read(_CZI_HEADER.size))
        file.seek(start + 32)
        count = int.from_bytes(file.read(4), "little") if start else 0
        file.seek(start + _CZI_LIST_START)
        for place, name in _CZI_ATTACHMENT.iter_unpack(file.read(min(count, 1000) * _CZI_ATTACHMENT.size)):
            if name.startswith(b"TimeStamps\0"):
                file.seek(place + _CZI_DATA_START + 4)
                return np.frombuffer(file.read(8 * min(int.from_bytes(file.read(4), "little"), 1 << 26)), "<f8")
    return np.empty(0)


def _below(node: Any, *names: str) -> Any:
    for name in names:
        node = node.get(name) if isinstance(node, dict) else None
    return node


def _listed(node: Any) -> list[dict[str, Any]]:
    return [each for each in (node if isinstance(node, list) else [node]) if isinstance(each, dict)]
