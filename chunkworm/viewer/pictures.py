"""A recording's frames as pictures for the browser."""

import collections
import threading
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np

from chunkworm.formats.hdf5_reader import find_dataset, open_hdf5, read_attributes, read_range
from chunkworm.formats.nodes import FULL_DATA
from chunkworm.video.base import Video

_JPEG_QUALITY = 88
_KEPT_BYTES = 64 << 20


def encode_picture(image: np.ndarray, is_exact: bool) -> bytes:
    """PNG keeps every grey level. JPEG is quicker to make and to send, for frames that only pass by."""
    if is_exact:
        return cv2.imencode(".png", image)[1].tobytes()
    return cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY])[1].tobytes()


class FrameReader:
    """Reads on from the last frame where that beats seeking, and keeps the latest frames for stepping back."""

    def __init__(self, video: Video) -> None:
        self.video = video
        self._lock = threading.Lock()
        self._stream: Iterator[np.ndarray] | None = None
        self._next = 0
        self._kept: collections.OrderedDict[int, np.ndarray] = collections.OrderedDict()

    def read(self, number: int) -> np.ndarray:
        number = min(number, self.video.frame_count - 1)  # Tierpsy's results may be a frame longer than their video
        with self._lock:
            if number not in self._kept:
                self._decode(number)
            return self._kept[number]

    def release(self) -> None:
        """Close the file, and free the frames."""
        with self._lock:
            self._stream = None
            self._kept.clear()

    def _decode(self, number: int) -> None:
        video, stream, self._stream = self.video, self._stream, None  # a stream that fails is not used again
        entry = int(video.seek_points[video.seek_points.searchsorted(number, "right") - 1])
        room = max(1, _KEPT_BYTES // (video.frame_shape[0] * video.frame_shape[1]))
        if stream is None or not entry <= self._next <= number:
            self._next = max(entry, number - room + 1)
            stream = video.frames(self._next, video.frame_count).stream(np.empty((1, *video.frame_shape), np.uint8))
        for each in range(self._next, number + 1):
            self._kept[each] = next(stream)[0].copy()
            self._kept.move_to_end(each)
            if len(self._kept) > room:
                self._kept.popitem(last=False)
        self._stream, self._next = stream, number + 1


class FullFrames:
    """The unmasked frames that a masked video keeps now and then."""

    def __init__(self, masked_file: Path) -> None:
        self._path = masked_file
        with open_hdf5(masked_file) as file:
            node = find_dataset(file, FULL_DATA)
            self.count = 0 if node is None else len(node)
            self.interval = 1 if node is None else max(1, int(read_attributes(node).get("save_interval", 1)))

    def before(self, number: int) -> np.ndarray:
        index = min(number // self.interval, self.count - 1)
        with open_hdf5(self._path) as file:
            return read_range(file[FULL_DATA], index, index + 1)[0]
