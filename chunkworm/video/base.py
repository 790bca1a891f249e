"""What every reader offers: a recording's size and times, and any range of its frames."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np


@dataclass(frozen=True)
class FrameRange(ABC):
    """Frames `start` to `stop` of a recording, not yet read: the lazy block of a video's Dask array.

    It pickles small, holding a path and its own part of the index, and opens the file only while streaming.
    """

    start: int
    stop: int
    frame_shape: tuple[int, int]

    @abstractmethod
    def stream(self, buffer: np.ndarray) -> Iterator[np.ndarray]:
        """Fill `buffer`, C-contiguous uint8 (n, height, width), with 8-bit grey frames again and again.

        Yields the filled part each time: n frames, and perhaps fewer the last time.
        """


class Video(ABC):
    """A recording that has been opened and indexed."""

    path: Path
    name: str
    """The stem of the output files."""
    frame_count: int
    frame_shape: tuple[int, int]
    """Height and width."""
    timestamp_raw: np.ndarray
    """float64 (frames): time in steps of one frame, so that dropped frames leave holes. NaN if unknown."""
    timestamp_time: np.ndarray
    """float64 (frames): seconds. NaN if unknown."""
    seek_points: np.ndarray
    """Sorted frame numbers from which reading can start without decoding earlier frames. Starts with 0."""
    is_masked: bool = False
    """True if 0 already means masked."""
    warnings: tuple[str, ...] = ()
    """What the user should know about this file, a sentence each."""

    @abstractmethod
    def frames(self, start: int, stop: int) -> FrameRange:
        """The frames from `start` up to, but not including, `stop`."""
