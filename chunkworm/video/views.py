"""A recording seen otherwise than it is stored: as players show it, or only a part of it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np

from chunkworm.video.base import Display, FrameRange, Video, check_size

_TURNS = {1: cv2.ROTATE_90_COUNTERCLOCKWISE, 2: cv2.ROTATE_180, 3: cv2.ROTATE_90_CLOCKWISE}
_SHARED = (
    *("path", "name", "frame_count", "frame_shape", "seek_points", "first_frame", "clock", "stamps", "is_rate_nominal"),
    *("is_masked", "is_lossy", "segmentation", "block_frames", "warnings", "notes", "microns_per_pixel", "stretch"),
)


class _View(Video):
    def __init__(self, whole: Video) -> None:
        self.whole = whole
        vars(self).update({name: getattr(whole, name) for name in _SHARED})

    @property
    def attributes(self) -> dict[str, Any]:
        return self.whole.attributes


@dataclass(frozen=True)
class _ShownRange(FrameRange):
    stored: FrameRange
    display: Display

    def stream(self, buffer: np.ndarray) -> Iterator[np.ndarray]:
        aspect, is_mirrored, turns = self.display
        size = self.frame_shape if turns % 2 else self.frame_shape[::-1]
        pictures = self.stored.stream(np.empty((1, *self.stored.frame_shape), np.uint8))
        for first in range(self.start, self.stop, len(buffer)):
            part = buffer[: self.stop - first]
            for out, (picture,) in zip(part, pictures, strict=False):
                picture = cv2.resize(picture, size, interpolation=cv2.INTER_CUBIC) if aspect != 1 else picture
                picture = cv2.flip(picture, 1) if is_mirrored else picture
                out[:] = cv2.rotate(picture, _TURNS[turns]) if turns else picture
            yield part


class ShownVideo(_View):
    """Turned, and with square pixels. As in players, it is the stored width that changes."""

    def __init__(self, whole: Video) -> None:
        super().__init__(whole)
        height, width = whole.frame_shape[0], round(whole.frame_shape[1] * whole.display.pixel_aspect)
        self.frame_shape = (width, height) if whole.display.quarter_turns % 2 else (height, width)
        factor = width / whole.frame_shape[1]
        self.stretch = (1, factor) if whole.display.quarter_turns % 2 else (factor, 1)
        check_size(self.path, self.frame_shape)

    def frames(self, start: int, stop: int) -> FrameRange:
        return _ShownRange(start, stop, self.frame_shape, self.whole.frames(start, stop), self.whole.display)


@dataclass(frozen=True)
class _PartRange(FrameRange):
    stored: FrameRange

    def stream(self, buffer: np.ndarray) -> Iterator[np.ndarray]:
        return self.stored.stream(buffer)

    def originals(self) -> Any:
        return self.stored.originals()


class PartVideo(_View):
    """Some consecutive frames, numbered from 0, with the times that they have in the whole."""

    def __init__(self, whole: Video, part: range) -> None:
        super().__init__(whole)
        self.first_frame, self.frame_count = part.start, len(part)
        self.clock, self.stamps = whole.clock.of_frames(slice(part.start, part.stop)), None
        entries = whole.seek_points - part.start
        self.seek_points = np.append(0, entries[(entries > 0) & (entries < len(part))])

    def frames(self, start: int, stop: int) -> FrameRange:
        stored = self.whole.frames(self.first_frame + start, self.first_frame + stop)
        return _PartRange(start, stop, self.frame_shape, stored)


@dataclass(frozen=True)
class _BlankedRange(FrameRange):
    stored: FrameRange | None
    """Those that are not blank."""

    def stream(self, buffer: np.ndarray) -> Iterator[np.ndarray]:
        kept = range(self.stored.start, self.stored.stop) if self.stored else range(0)
        pictures = self.stored.stream(np.empty_like(buffer[:1])) if self.stored else iter(())
        for first in range(self.start, self.stop, len(buffer)):
            part = buffer[: self.stop - first]
            for number, out in enumerate(part, first):
                out[:] = next(pictures)[0] if number in kept else 0
            yield part


class BlankedVideo(_View):
    """A masked video that is blank outside a part. Frames keep their numbers, by which tracks refer to that file."""

    def __init__(self, whole: Video, part: range) -> None:
        super().__init__(whole)
        self._part = part

    @property
    def analysed(self) -> range:
        return self._part

    def frames(self, start: int, stop: int) -> FrameRange:
        first, end = max(start, self._part.start), min(stop, self._part.stop)
        return _BlankedRange(start, stop, self.frame_shape, self.whole.frames(first, end) if first < end else None)
