"""Which files of a folder are its frames, and in what order."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import PurePath

TIFF_SUFFIXES = frozenset({".tif", ".tiff", ".btf", ".tf8"})
IMAGE_SUFFIXES = TIFF_SUFFIXES | {".png", ".jpg", ".jpeg", ".bmp", ".pgm", ".ppm"}
_NUMBER = re.compile(r"([0-9]+)")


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
