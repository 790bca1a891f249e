"""A recording stored as one image file per frame."""

import dataclasses
import re
from collections import defaultdict
from collections.abc import Generator, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePath

import cv2
import numpy as np

from chunkworm.core.errors import ChunkwormError
from chunkworm.video.base import PictureRange, Video, check_size, cut_off_warning, damaged_frame, resized_frame
from chunkworm.video.grey import Scale, fit_scale, image_to_grey, is_deep, is_picture, spread_sample
from chunkworm.video.tiff import TIFF_SUFFIXES, is_stack, read_first_page
from chunkworm.video.timestamps import unknown_times

IMAGE_SUFFIXES = TIFF_SUFFIXES | {".png", ".jpg", ".jpeg", ".bmp", ".pgm", ".ppm"}
_NUMBER = re.compile(r"([0-9]+)")
_JPEG_SCAN, _JPEG_END = b"\xff\xda", b"\xff\xd9"


def is_image_name(name: str) -> bool:
    """Hidden files are not images: macOS leaves a `._` twin of every file on foreign disks."""
    return not name.startswith(".") and PurePath(name).suffix.lower() in IMAGE_SUFFIXES


def pick_images(names: Iterable[str], like: str | None = None) -> list[str]:
    """The series of images among `names`, in natural order: `2.png` before `10.png`.

    A series is named alike but for its numbers, which leaves out `background.png`. It is that of `like`, or else the
    longest. Where no two names are alike, it is all images of one type.
    """
    images = [name for name in names if is_image_name(name) or name == like]
    by_pattern, by_suffix = defaultdict(list), defaultdict(list)
    for name in sorted(images, key=_natural_key):
        by_pattern[_pattern(name)].append(name)
        by_suffix[PurePath(name).suffix.lower()].append(name)
    groups = by_pattern if len(by_pattern) < len(images) else by_suffix
    if like is not None:
        return next((group for group in groups.values() if like in group), [like])
    return max(groups.values(), key=len, default=[])


def is_numbered(series: Sequence[str]) -> bool:
    """Whether a series has several images that differ only in their numbers."""
    return len(series) > 1 and _pattern(series[0]) == _pattern(series[-1])


def _pattern(name: str) -> str:
    return _NUMBER.sub("0", name.casefold())


def _natural_key(name: str) -> tuple[list[str | int], str]:
    parts = _NUMBER.split(name.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], name


@dataclass(frozen=True)
class ImageRange(PictureRange):
    folder: Path
    names: tuple[str, ...]
    dtype: np.dtype
    scale: Scale
    is_raw: bool = False

    def pictures(self) -> Generator[np.ndarray, None, None]:
        for number, name in enumerate(self.names, self.start):
            path = self.folder / name
            image = read_image(path, self.is_raw)
            if image is None:
                raise damaged_frame(path, number)
            if image.shape[:2] != self.frame_shape:
                raise resized_frame(path, number, image.shape, self.frame_shape)
            if image.dtype != self.dtype:
                raise ChunkwormError(f"{path} has {image.dtype} pixels, unlike the first image. Save them all alike.")
            yield image

    def originals(self) -> Generator[np.ndarray, None, None]:
        return dataclasses.replace(self, is_raw=True).pictures()

    def to_grey(self, picture: np.ndarray, out: np.ndarray) -> None:
        image_to_grey(picture, self.scale, out)


class ImageSeries(Video):
    """The images `names` in `folder`. It is named after the folder."""

    def __init__(self, folder: Path, names: Sequence[str]) -> None:
        self._folder, self._names = folder.absolute(), tuple(names)
        self.path, self.name = folder, folder.name if folder.name not in ("", "..") else folder.resolve().name
        first = read_image(folder / names[0])
        if first is None:
            raise ChunkwormError(f"{folder / names[0]} cannot be read as an image. Remove it, or copy it again.")
        self.frame_shape, self._dtype = first.shape[:2], first.dtype
        self.frame_count, self.is_lossy = len(names), names[0].lower().endswith((".jpg", ".jpeg"))
        check_size(folder, self.frame_shape, self.frame_count)
        while read_image(folder / names[self.frame_count - 1]) is None:
            self.frame_count -= 1
        if self.frame_count < len(names):
            self.warnings = (cut_off_warning(folder / names[self.frame_count], self.frame_count),)
        self.seek_points = np.arange(self.frame_count)
        self.timestamp_raw, self.timestamp_time = unknown_times(self.frame_count)
        self._scale = Scale()
        if is_deep(first.dtype):
            self._scale = fit_scale(next(self.frames(n, n + 1).pictures()) for n in spread_sample(self.frame_count))

    def frames(self, start: int, stop: int) -> ImageRange:
        names = self._names[start:stop]
        return ImageRange(start, stop, self.frame_shape, self._folder, names, self._dtype, self._scale)


def open_image_folder(folder: Path, like: Path | None = None) -> ImageSeries:
    """The series of images in a folder: the one that `like` belongs to, or else the longest."""
    images = [entry.name for entry in folder.iterdir() if (entry == like or is_image_name(entry.name))]
    names = pick_images((name for name in images if not (folder / name).is_dir()), like.name if like else None)
    if not names:
        raise ChunkwormError(f"{folder} has no images in it. Give a video file, or a folder of numbered frames.")
    if is_stack(folder / names[0]):
        raise ChunkwormError(f"{folder / names[0]} is a stack, not a single frame. Give that file, not its folder.")
    series = ImageSeries(folder, names)
    if others := sorted(set(images) - set(names)):
        series.warnings += (
            f"Images in {series.name} that are not named like {names[0]} are left out: {len(others)}, "
            f"such as {others[0]}.",
        )
    return series


def read_image(path: Path, is_raw: bool = False) -> np.ndarray | None:
    """An image as grey or RGB in its own depth, or None if it is damaged."""
    try:
        if path.suffix.lower() in TIFF_SUFFIXES:
            return read_first_page(path, is_raw)
        if path.suffix == ".npy":
            image = np.load(path)
            return image if is_picture(image.shape, image.dtype) else None
        data = path.read_bytes()  # OpenCV cannot open non-ASCII paths on Windows
        if data.startswith(b"\xff\xd8") and data.rfind(_JPEG_END) < data.rfind(_JPEG_SCAN):
            return None  # the decoder would fill the missing part with grey
        flags = cv2.IMREAD_ANYDEPTH | cv2.IMREAD_ANYCOLOR | cv2.IMREAD_IGNORE_ORIENTATION
        image = cv2.imdecode(np.frombuffer(data, np.uint8), flags)
    except PermissionError:
        raise ChunkwormError(f"{path} cannot be read (permission denied). Check its permissions.") from None
    except (OSError, ValueError, EOFError, cv2.error):
        return None
    return image if image is None or image.ndim == 2 else cv2.cvtColor(image, cv2.COLOR_BGR2RGB)
