"""A recording stored as one image file per frame."""

import contextlib
import dataclasses
import os
import warnings
from collections import defaultdict
from collections.abc import Generator, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePath

import cv2
import numpy as np

from chunkworm.core.errors import ChunkwormError
from chunkworm.video.base import Display, PictureRange, Video, check_size, cut_off_warning, damaged_frame, resized_frame
from chunkworm.video.grey import Scale, image_to_grey, is_deep, is_picture, spread_sample
from chunkworm.video.series import FileSeries, find_series, natural_key
from chunkworm.video.tiff import TIFF_SUFFIXES, is_stack, read_first_page

IMAGE_SUFFIXES = TIFF_SUFFIXES | {".png", ".jpg", ".jpeg", ".bmp", ".pgm", ".ppm"}
_ORIENTATIONS = {2: (True, 0), 3: (False, 2), 4: (True, 2), 5: (True, 1), 6: (False, 3), 7: (True, 3), 8: (False, 1)}
_JPEG_SCAN, _JPEG_END = b"\xff\xda", b"\xff\xd9"


def is_image_name(name: str) -> bool:
    """Hidden files are not images: macOS leaves a `._` twin of every file on foreign disks."""
    return not name.startswith(".") and PurePath(name).suffix.lower() in IMAGE_SUFFIXES


def pick_series(names: Iterable[str], like: str | None = None) -> FileSeries:
    """The series of images among `names`: that of `like`, or else the longest.

    A series is named alike but for its numbers, which leaves out `background.png`. Where no two names are alike, it is
    all images of one type.
    """
    images = [name for name in names if is_image_name(name) or name == like]
    if len(found := find_series(images)) == len(images):
        by_suffix = defaultdict(list)
        for name in sorted(images, key=natural_key):
            by_suffix[PurePath(name).suffix.lower()].append(name)
        found = [FileSeries(tuple(group)) for group in sorted(by_suffix.values(), key=len, reverse=True)]
    return next((each for each in found if like is None or like in each.names), FileSeries((like,) if like else ()))


def images_in(folder: Path, like: Path | None = None) -> list[str]:
    with os.scandir(folder) as entries:
        named = (entry for entry in entries if is_image_name(entry.name) or (like and entry.name == like.name))
        return [entry.name for entry in named if not entry.is_dir()]


def other_series_label(image: Path) -> str:
    """What sets this image's series apart, if it is a numbered one and not the one that its folder stands for."""
    images = images_in(image.parent)
    own = pick_series(images, image.name)
    return own.label or "2" if own.fields and own != pick_series(images) else ""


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
        self.display = _display_of(folder / names[0])
        if is_deep(first.dtype):
            self.fit_scales(next(self.frames(n, n + 1).pictures()) for n in spread_sample(self.frame_count))

    def frames(self, start: int, stop: int) -> ImageRange:
        names = self._names[start:stop]
        return ImageRange(start, stop, self.frame_shape, self._folder, names, self._dtype, self.scale)


def open_image_folder(folder: Path, like: Path | None = None) -> ImageSeries:
    """The series of images in a folder: the one that `like` belongs to, or else the longest."""
    images = images_in(folder, like)
    series = pick_series(images, like.name if like else None)
    if not (names := series.names):
        raise ChunkwormError(f"{folder} has no images in it. Give a video file, or a folder of numbered frames.")
    if is_stack(folder / names[0]):
        raise ChunkwormError(f"{folder / names[0]} is a stack, not a single frame. Give that file, not its folder.")
    video = ImageSeries(folder, names)
    if others := sorted(set(images) - set(names), key=natural_key):
        video.warnings += (
            f"Images in {video.name} that are not named like {names[0]} are left out: {len(others)}, "
            f"such as {others[0]}.{' For their series, give one of them.' if pick_series(others).fields else ''}",
        )
    steps = series.steps()
    if steps is not None and (missing := int(steps[video.frame_count - 1]) + 1 - video.frame_count):
        video.clock = video.clock._replace(raw=steps[: video.frame_count])
        video.warnings += (
            f"Images are missing from {video.name}: {missing:,}, first after {names[np.argmax(np.diff(steps) > 1)]}. "
            "They count as dropped frames. If none was dropped, number the images without gaps.",
        )
    elif (
        len(series.fields) > 1
        and (count := series.fields[-1].count(series.fields[-1][0])) > 1
        and len(series.fields[-1][0]) > 2
    ):
        video.warnings += (
            f"The last number in the names in {video.name} starts {count:,} times, and all are read as one recording. "
            "If they are several, give each a folder.",
        )
    elif steps is None and len(series.fields) == 1 and len(names) > 2:
        video.warnings += (
            f"The images in {video.name} are numbered unevenly, and are taken as evenly spaced in time.",
        )
    return video


def _display_of(path: Path) -> Display:
    """From the orientation that cameras and phones note in a picture."""
    from PIL import ExifTags, Image

    with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"), Image.open(path) as image:
        return Display(1.0, *_ORIENTATIONS[image.getexif()[ExifTags.Base.Orientation]])
    return Display()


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
