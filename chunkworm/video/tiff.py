"""TIFF files: single pages, multi-page and BigTIFF stacks, and ImageJ's stacks of over 4 GB."""

import contextlib
import dataclasses
import json
import logging
import math
import struct
import threading
import zlib
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
import tifffile

from chunkworm.core.errors import ChunkwormError
from chunkworm.video.base import PictureRange, Video, check_size, cut_off_warning, damaged_frame, resized_frame
from chunkworm.video.grey import Scale, image_to_grey, is_deep, is_picture, spread_sample
from chunkworm.video.tiff_codecs import decode_with_opencv

TIFF_SUFFIXES = frozenset({".tif", ".tiff", ".btf", ".tf8"})
_DAMAGE = (OSError, ValueError, IndexError, KeyError, RuntimeError, SyntaxError, struct.error, zlib.error, cv2.error)


@dataclass(frozen=True)
class TiffRange(PictureRange):
    path: Path
    offsets: tuple[int, ...]
    """Of each page's header, or of each frame's pixels if `is_headless`."""
    is_headless: bool
    scale: Scale
    is_raw: bool = False
    """Whether to ignore a palette or an inverted scale."""

    def pictures(self) -> Generator[np.ndarray, None, None]:
        pages = list(enumerate(self.offsets, self.start))
        for number, image in enumerate(read_pages(self.path, pages, self.is_headless, self.is_raw), self.start):
            if image.shape[:2] != self.frame_shape:
                raise resized_frame(self.path, number, image.shape, self.frame_shape)
            yield image

    def originals(self) -> Generator[np.ndarray, None, None]:
        return dataclasses.replace(self, is_raw=True).pictures()

    def to_grey(self, picture: np.ndarray, out: np.ndarray) -> None:
        image_to_grey(picture, self.scale, out)


class TiffStack(Video):
    """Every page is a frame."""

    def __init__(self, path: Path) -> None:
        self.path, self.name = path, path.stem
        self._absolute_path = path.absolute()
        with open_tiff(path) as file:
            self.frame_shape = file.pages.first.imagelength, file.pages.first.imagewidth
            self._offsets, self._is_headless, is_whole = list_frames(path, file)
            if is_cut_off_ome(path, file):
                self.warnings = (
                    f"{path.name} has lost the description of its axes, as a file that is cut off does. All pages are "
                    "read as frames, which is wrong if it has several channels or slices. Copy it again.",
                )
        self.frame_count = len(self._offsets)
        check_size(path, self.frame_shape, self.frame_count)
        if not is_whole:
            self.warnings += (cut_off_warning(path, self.frame_count),)
        self.seek_points = np.arange(self.frame_count)
        if is_deep(next(self.frames(0, 1).pictures()).dtype):
            self.fit_scales(next(self.frames(n, n + 1).pictures()) for n in spread_sample(self.frame_count))

    def frames(self, start: int, stop: int) -> TiffRange:
        offsets = tuple(self._offsets[start:stop].tolist())
        return TiffRange(start, stop, self.frame_shape, self._absolute_path, offsets, self._is_headless, self.scale)


def list_frames(path: Path, file: tifffile.TiffFile) -> tuple[np.ndarray, bool, bool]:
    """The `offsets` and `is_headless` of a `TiffRange`, and whether the file is whole."""
    first, stated_count = file.pages.first, _stated_count(file)
    check_size(path, (first.imagelength, first.imagewidth), stated_count)
    offsets, is_whole = _page_offsets(file)
    if len(offsets) != 1 or stated_count == 1 or not first.is_final:
        return offsets, False, is_whole
    room = (file.filehandle.size - first.dataoffsets[0]) // first.nbytes
    return first.dataoffsets[0] + first.nbytes * np.arange(min(room, stated_count)), True, room >= stated_count


def read_pages(
    path: Path, pages: Sequence[tuple[int, int]], is_headless: bool, is_raw: bool = False
) -> Generator[np.ndarray, None, None]:
    """The images with these numbers and offsets."""
    with open_tiff(path) as file:
        first = file.pages.first
        for number, offset in pages:
            try:
                file.filehandle.seek(offset)
                if is_headless and first.dtype is not None:
                    yield file.filehandle.read_array(file.byteorder + first.dtype.char, first.size).reshape(first.shape)
                else:
                    yield _read_page(path, tifffile.TiffPage(file, index=number), is_raw)
            except _DAMAGE:
                raise damaged_frame(path, number) from None


def is_stack(path: Path) -> bool:
    """Whether `path` is a TIFF file of several frames. A thumbnail is no frame."""
    if path.suffix.lower() not in TIFF_SUFFIXES:
        return False
    with open_tiff(path) as file:
        if is_cut_off_ome(path, file):
            return True
        return _stated_count(file) > 1 or (file.pages.is_multipage and not file.pages.get(1).aspage().is_reduced)


def is_cut_off_ome(path: Path, file: tifffile.TiffFile) -> bool:
    """Most programs write the description of the axes last."""
    return ".ome.tif" in path.name.lower() and not file.is_ome and not file.is_imagej


def read_first_page(path: Path, is_raw: bool = False) -> np.ndarray | None:
    """The image in a TIFF file, or None if it is damaged."""
    try:
        with _quiet(), tifffile.TiffFile(path) as file:
            return _read_page(path, file.pages.first, is_raw)
    except _DAMAGE:
        return None


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """Hold back tifffile's log of the damage that this thread meets, which is reported in other words."""
    thread, logger = threading.get_ident(), logging.getLogger("tifffile")

    def is_from_elsewhere(record: logging.LogRecord) -> bool:
        return record.thread != thread

    logger.addFilter(is_from_elsewhere)
    try:
        yield
    finally:
        logger.removeFilter(is_from_elsewhere)


@contextlib.contextmanager
def open_tiff(path: Path) -> Iterator[tifffile.TiffFile]:
    try:
        with _quiet(), tifffile.TiffFile(path) as file:
            yield file
    except _DAMAGE as error:
        raise ChunkwormError(f"{path} cannot be read as TIFF ({error}). Copy it again from its source.") from None


def _stated_count(file: tifffile.TiffFile) -> int:
    """The number of frames that ImageJ or tifffile noted in the first page. Both may put the other headers last."""
    first = file.pages.first
    if (description := first.shaped_description or "").startswith("{"):
        return math.prod(json.loads(description)["shape"]) // max(first.size, 1)
    return int((file.imagej_metadata or {}).get("images", 1))


def _page_offsets(file: tifffile.TiffFile) -> tuple[np.ndarray, bool]:
    """The pages that lie wholly inside the file, and whether the last of them ends the chain as it should."""
    handle, layout = file.filehandle, file.tiff
    offsets: dict[int, None] = {}
    offset = file.pages.first.offset
    # Only the links are followed: parsing every page's tags would take minutes for a long recording.
    with contextlib.suppress(struct.error, OSError, ValueError):
        while offset and offset not in offsets:
            handle.seek(offset)
            (tag_count,) = struct.unpack(layout.tagnoformat, handle.read(layout.tagnosize))
            handle.seek(offset + layout.tagnosize + tag_count * layout.tagsize)
            (following,) = struct.unpack(layout.offsetformat, handle.read(layout.offsetsize))
            offsets[offset], offset = None, following
    whole = list(offsets)
    while whole and not _lies_inside(file, whole[-1]):
        whole.pop()
    return np.array(whole, np.int64), offset == 0 and len(whole) == len(offsets)


def _lies_inside(file: tifffile.TiffFile, offset: int) -> bool:
    try:
        file.filehandle.seek(offset)
        page = tifffile.TiffPage(file, index=0)
        return max(np.add(page.dataoffsets, page.databytecounts)) <= file.filehandle.size and page.size > 0
    except _DAMAGE:
        return False


def _read_page(path: Path, page: tifffile.TiffPage, is_raw: bool = False) -> np.ndarray:
    check_size(path, (page.imagelength or 1, page.imagewidth or 1))
    if page.compression not in tifffile.TIFF.DECOMPRESSORS:
        return decode_with_opencv(page)
    image = page.asarray(maxworkers=1)
    if page.axes.startswith("S"):
        image = np.moveaxis(image, 0, -1)
    shown = None if is_raw else page.photometric
    if shown == tifffile.PHOTOMETRIC.PALETTE and page.colormap is not None and image.dtype == np.uint8:
        image = (page.colormap.T >> 8).astype(np.uint8)[image]
    elif shown == tifffile.PHOTOMETRIC.MINISWHITE and image.dtype in (np.uint8, bool):
        image = ~image
    if not is_picture(image.shape, image.dtype):
        raise ValueError(f"a page is {image.dtype} {image.shape}")
    return image
