"""Small grey pictures of a recording's frames. One whole frame is in memory at a time."""

import base64
from typing import NamedTuple

import cv2
import h5py
import numpy as np

from chunkworm.formats.hdf5_reader import read_attributes, read_rows
from chunkworm.formats.nodes import FULL_DATA, MASK
from chunkworm.report.markup import GREEN
from chunkworm.video.base import Video
from chunkworm.video.dask_arrays import read_frames

_SHOWN_FRAMES = 3
_LEAST_RANGE = 80  # grey levels; stretching a narrower range would show only noise
_JPEG = (cv2.IMWRITE_JPEG_QUALITY, 82, cv2.IMWRITE_JPEG_SAMPLING_FACTOR, cv2.IMWRITE_JPEG_SAMPLING_FACTOR_444)


class FrameImage(NamedTuple):
    grey: np.ndarray
    is_kept: np.ndarray
    is_unmasked: bool


class FramePictures:
    """Of a masked video, or where there is none, of the recording itself."""

    def __init__(self, source: h5py.File | Video) -> None:
        self._video, self._interval = source if isinstance(source, Video) else None, 0
        if isinstance(source, Video):
            self.count, (self.height, self.width) = source.frame_count, source.frame_shape
            return
        self._mask, self._full = source[MASK], source.get(FULL_DATA)
        self.count, self.height, self.width = self._mask.shape
        self._interval = 0 if self._full is None else int(read_attributes(self._full).get("save_interval", 0))
        self._buffer = np.empty((1, self.height, self.width), np.uint8)

    def shown_numbers(self) -> list[int]:
        """The start, middle and end, each moved to an unmasked frame if one is near."""
        numbers = set()
        for number in np.linspace(0, self.count - 1, _SHOWN_FRAMES).astype(int).tolist():
            if self._interval > 0:
                nearest = min(round(number / self._interval), (self.count - 1) // self._interval) * self._interval
                is_near = abs(nearest - number) < self.count / (2 * _SHOWN_FRAMES)
                number = nearest if is_near and self._has_unmasked(nearest) else number
            numbers.add(number)
        return sorted(numbers)

    def whole(self, number: int, longest_side: int) -> FrameImage:
        """Resized, and unmasked if the file has it so."""
        zoom = longest_side / max(self.height, self.width)
        size = max(1, round(self.width * zoom)), max(1, round(self.height * zoom))
        masked = self._frame(number)
        is_kept = cv2.resize(masked, size, interpolation=cv2.INTER_NEAREST_EXACT) > 0
        if is_unmasked := self._has_unmasked(number):
            frame = self._read(self._full, number // self._interval)
        else:
            frame = _fill_masked(masked)
        return FrameImage(_stretch(_resize(frame, size)), is_kept, is_unmasked or self._video is not None)

    def crop(self, number: int, left: int, top: int, side: int, longest_side: int) -> np.ndarray:
        """A square, which may reach past the frame."""
        zoom = min(1, longest_side / side)
        masked = self._frame(number)
        inside = masked[max(0, top) : max(0, top + side), max(0, left) : max(0, left + side)]
        level = _typical_level(inside)
        _fill_masked(inside)
        shift = np.array([[zoom, 0, min(0, left) * -zoom], [0, zoom, min(0, top) * -zoom]], float)
        size = (round(side * zoom),) * 2
        if not inside.size:
            return np.full(size, level, np.uint8)
        return _stretch(cv2.warpAffine(inside, shift, size, borderValue=(level,)))

    def _has_unmasked(self, number: int) -> bool:
        return self._interval > 0 and number % self._interval == 0 and number // self._interval < len(self._full)

    def _frame(self, number: int) -> np.ndarray:
        return np.maximum(read_frames(self._video, [number])[0], 1) if self._video else self._read(self._mask, number)

    def _read(self, node: h5py.Dataset, index: int) -> np.ndarray:
        return read_rows(node, index, index + 1, self._buffer)[0]


def with_mask_outline(image: FrameImage) -> np.ndarray:
    picture = cv2.cvtColor(image.grey, cv2.COLOR_GRAY2BGR)
    is_kept = image.is_kept.view(np.uint8)
    picture[is_kept > cv2.erode(is_kept, cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3)))] = tuple(
        bytes.fromhex(GREEN[1:])[::-1]
    )
    return picture


def jpeg_address(picture: np.ndarray) -> str:
    return "data:image/jpeg;base64," + base64.b64encode(cv2.imencode(".jpg", picture, _JPEG)[1].tobytes()).decode()


def _resize(frame: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    while frame.shape[1] >= 2 * size[0] and frame.shape[0] >= 2 * size[1]:  # halving is far quicker than other ratios
        frame = cv2.resize(frame, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    return cv2.resize(frame, size, interpolation=cv2.INTER_LINEAR)


def _typical_level(masked: np.ndarray) -> int:
    """The median of the kept pixels, most of which are the margin of background round each worm."""
    if not masked.size:
        return 128
    below = np.cumsum(cv2.calcHist([masked], [0], None, [255], [1, 256]))
    return 1 + int(np.searchsorted(below, below[-1] / 2)) if below[-1] else 128


def _fill_masked(masked: np.ndarray) -> np.ndarray:
    """In place. Black would hide dark worms' outlines and spoil the stretch."""
    levels = np.arange(256, dtype=np.uint8)
    levels[0] = _typical_level(masked)
    if masked.size:
        masked[:] = cv2.LUT(masked, levels)
    return masked


def _stretch(grey: np.ndarray) -> np.ndarray:
    low, high = int(grey.min()), int(grey.max())
    spare = max(0, _LEAST_RANGE - (high - low)) / 2
    levels = np.interp(np.arange(256), (low - spare, high + spare), (15, 235))
    return cv2.LUT(grey, levels.astype(np.uint8))
