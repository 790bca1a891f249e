"""What every microscope's file comes to: a table of planes, of which one channel, slice and position are a video."""

import re
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from chunkworm.core.errors import ChunkwormError
from chunkworm.core.params import Params
from chunkworm.video.base import Display, PictureRange, Video, check_size, cut_off_warning, resized_frame
from chunkworm.video.clock import fit_clock, fit_counted
from chunkworm.video.grey import Scale, float_levels, image_to_grey, is_deep, spread_sample

AXES = "TCZP"
"""Time, channel, slice and position."""
MICRONS = {"nm": 1e-3, "um": 1, "µm": 1, "μm": 1, "micron": 1, "microns": 1, "mm": 1e3, "cm": 1e4, "m": 1e6}
SECONDS = {"µs": 1e-6, "us": 1e-6, "ms": 1e-3, "msec": 1e-3, "s": 1, "sec": 1, "min": 60, "h": 3600, "hr": 3600}
_TRANSMITTED = re.compile(r"bright|trans|phase|dark.?field|oblique|\b(bf|dic|dia|td|tl|t-pmt|ph\d?)\b", re.IGNORECASE)
_MOST_LISTED = 8

PlaneReader = Callable[..., Generator[np.ndarray, None, None]]
"""Reads the planes that have these keys; with `is_raw`, without any palette. It pickles small."""


@dataclass(frozen=True)
class Acquisition:
    places: np.ndarray
    """int (planes, 4): where each plane lies along `AXES`, from 0."""
    keys: Sequence[Any]
    read: PlaneReader
    seconds_of: Callable[[np.ndarray], np.ndarray]
    """The times of the planes with these indexes, or NaN."""
    channel_names: Sequence[str] = ()
    pixel_microns: tuple[float, float] = (0, 0)
    """Width and height."""
    is_at_hand: np.ndarray | None = None
    """In a set of files: which planes lie in the one that was given."""
    is_cut_off: bool = False


def places_in(axes: str, shape: Sequence[int]) -> np.ndarray:
    """For planes that are stored in this order, the slowest axis first."""
    indexes = np.indices(shape).reshape(len(shape), -1)
    return np.stack([indexes[axes.index(axis)] if axis in axes else indexes[0] * 0 for axis in AXES], axis=1)


@dataclass(frozen=True)
class PlaneRange(PictureRange):
    path: Path
    read_planes: PlaneReader
    keys: tuple[Any, ...]
    scale: Scale

    def pictures(self) -> Generator[np.ndarray, None, None]:
        for number, image in enumerate(self.read_planes(self.keys), self.start):
            if image.shape[:2] != self.frame_shape:
                raise resized_frame(self.path, number, image.shape, self.frame_shape)
            yield image

    def originals(self) -> Generator[np.ndarray, None, None]:
        return self.read_planes(self.keys, is_raw=True)

    def to_grey(self, picture: np.ndarray, out: np.ndarray) -> None:
        image_to_grey(picture, self.scale, out)


class MicroscopeVideo(Video):
    """An interval in such a file is often only what was asked of the microscope, so the user's rate comes first."""

    is_rate_nominal = True

    def __init__(self, path: Path, name: str, acquisition: Acquisition, params: Params) -> None:
        self.path, self.name, self._acquisition = path, name, acquisition
        check_size(path, (1, 1), len(acquisition.keys))
        places = _with_time_axis(acquisition)
        chosen = np.arange(len(places))
        for axis, word in (("P", "position"), ("Z", "slice"), ("C", "channel")):
            chosen = self._choose(places[:, AXES.index(axis)], chosen, word, getattr(params, f"video_{word}"))
        counts, first = np.unique(places[chosen, 0], return_index=True)
        self._keys = [acquisition.keys[index] for index in chosen[first].tolist()]
        image = next(acquisition.read(self._keys[:1]))
        self.frame_count, self.frame_shape, self.seek_points = len(counts), image.shape[:2], np.arange(len(counts))
        check_size(path, self.frame_shape, self.frame_count)
        if is_deep(image.dtype):
            self.fit_scales(acquisition.read([self._keys[number] for number in spread_sample(self.frame_count)]))
        if np.array_equal(places[:, 0], acquisition.places[:, 0]):
            self.stamps = acquisition.seconds_of(chosen[first])
            self.clock = fit_counted(self.stamps, counts) if np.ptp(counts) >= len(counts) else fit_clock(self.stamps)
        if missing := np.ptp(counts) + 1 - len(counts):
            self.clock = self.clock if self.clock.fps else self.clock._replace(raw=(counts - counts[0]).astype(float))
            self.warnings += (f"{missing:,} time points of {path.name} are missing, and count as dropped frames.",)
        if acquisition.is_cut_off:
            self.warnings += (cut_off_warning(path, self.frame_count),)
        width, height = acquisition.pixel_microns
        if 0 < width < np.inf and 0 < height < np.inf and (width, height) != (1, 1):  # 1 stands for uncalibrated
            self.microns_per_pixel, self.display = float(f"{height:.7g}"), Display(round(width / height, 3))

    def frames(self, start: int, stop: int) -> PlaneRange:
        keys = tuple(self._keys[start:stop])
        return PlaneRange(start, stop, self.frame_shape, self.path, self._acquisition.read, keys, self.scale)

    def _choose(self, along: np.ndarray, planes: np.ndarray, word: str, wanted: int | str) -> np.ndarray:
        """Those of `planes` that are of the wanted channel, slice or position, or of the likeliest."""
        found, names = np.unique(along[planes]).tolist(), self._acquisition.channel_names if word == "channel" else ()
        shown = {
            each: f"{each + 1} ({names[each]})" if names[each:][:1] and names[each] else f"{each + 1}" for each in found
        }
        listed = ", ".join(shown.values()) if len(found) <= _MOST_LISTED else f"{found[0] + 1} to {found[-1] + 1}"
        if is_stated := wanted not in ("", 0):
            named = (each for each in found if names[each:][:1] and names[each].casefold() == str(wanted).casefold())
            taken = next(named, int(wanted) - 1 if str(wanted).isdecimal() else -1)
            if taken not in found:
                raise ChunkwormError(f"{self.path} has no {word} {wanted}. Set video_{word} to one of {listed}.")
        else:
            is_at_hand = self._acquisition.is_at_hand
            near = (
                []
                if is_at_hand is None or word != "position"
                else np.unique(along[planes[is_at_hand[planes]]]).tolist()
            )
            near = near or found
            taken = near[len(near) // 2] if word == "slice" else near[0]
            if word == "channel" and len(near) > 1:
                transmitted = (each for each in near if names[each:][:1] and _TRANSMITTED.search(names[each]))
                taken = next(transmitted, -1)
                taken = (
                    max(near, key=lambda each: self._liveliness(planes[along[planes] == each])) if taken < 0 else taken
                )
        if len(found) > 1:
            other = "" if is_stated else f" For another, add --set video_{word}=NUMBER."
            self.notes += (f"{self.path.name} has the {word}s {listed}; {word} {shown[taken]} is taken.{other}",)
        return planes[along[planes] == taken]

    def _liveliness(self, planes: np.ndarray) -> float:
        """How far what moves stands out from the noise, and less so what lies still."""
        first, last = map(float_levels, self._acquisition.read([self._acquisition.keys[i] for i in planes[[0, -1]]]))
        detail = cv2.blur(first, (5, 5))
        noise = max(float(np.mean(np.abs(first - detail))), 1e-9)
        changes = (np.abs(each - np.median(each)) for each in (cv2.blur(last, (5, 5)) - detail, 0.1 * detail))
        return sum(float(np.quantile(each, 0.998)) for each in changes) / noise


def _with_time_axis(acquisition: Acquisition) -> np.ndarray:
    """Programs save a plain stack as slices, or as channels without names."""
    places = acquisition.places.copy()
    times, channels, slices, _ = np.ptp(places, axis=0)
    if not times and (slices or (channels and not any(acquisition.channel_names))):
        axis = AXES.index("Z" if slices else "C")
        places[:, [0, axis]] = places[:, [axis, 0]]
    return places
