"""What every reader offers: a recording's size and times, and any range of its frames."""

import contextlib
import functools
import itertools
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from chunkworm.core.errors import ChunkwormError
from chunkworm.video.clock import Clock, fit_clock
from chunkworm.video.grey import Scale, fit_scales

if TYPE_CHECKING:
    import dask.array as da

    from chunkworm.video.segmentation import Segmentation

MAX_FRAME_SIDE = 32_000
MAX_FRAME_PIXELS = 200_000_000
MAX_FRAME_COUNT = 50_000_000
USUAL_BLANK_SHARE = 0.1
"""Runs of zeros in this share of the packets are the encoder's habit, or a flat picture."""
_on_blank_packet: ContextVar[Callable[[], object]] = ContextVar("on_blank_packet", default=lambda: None)
SpanReader = Callable[[Path, Callable[[Any], Any], Sequence[Any]], list[Any]]
"""Calls a task on each span of a file, and gives the results in order."""
_span_reader: ContextVar[SpanReader | None] = ContextVar("span_reader", default=None)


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

    def originals(self) -> Generator[np.ndarray, None, None]:
        """The images with the very values that are stored, as labels need."""
        for part in self.stream(np.empty((1, *self.frame_shape), np.uint8)):
            yield part[0].copy()

    def read(self) -> np.ndarray:
        """All the frames at once, as uint8 (frames, height, width)."""
        frames = np.empty((self.stop - self.start, *self.frame_shape), np.uint8)
        if len(frames):
            for _ in self.stream(frames):
                pass
        return frames


@dataclass(frozen=True)
class PictureRange(FrameRange):
    """A range whose source gives one picture at a time, in a form of its own."""

    @abstractmethod
    def pictures(self) -> Generator[Any, None, None]:
        """The pictures from `start` to `stop`, or else a `ChunkwormError`."""

    @abstractmethod
    def to_grey(self, picture: Any, out: np.ndarray) -> None:
        """Write one picture into `out`, uint8 (height, width)."""

    def originals(self) -> Generator[np.ndarray, None, None]:
        return self.pictures()

    def stream(self, buffer: np.ndarray) -> Iterator[np.ndarray]:
        with contextlib.closing(self.pictures()) as pictures:
            for first in range(self.start, self.stop, len(buffer)):
                part = buffer[: self.stop - first]
                for out in part:
                    self.to_grey(next(pictures), out)
                yield part


class Display(NamedTuple):
    """How players show the stored pixels."""

    pixel_aspect: float = 1.0
    """A pixel's width over its height."""
    is_mirrored: bool = False
    """From left to right, before the turn."""
    quarter_turns: int = 0
    """Anticlockwise."""


class Video(ABC):
    """A recording that has been opened and indexed."""

    path: Path
    name: str
    """The stem of the output files."""
    frame_count: int
    frame_shape: tuple[int, int]
    """Height and width."""
    seek_points: np.ndarray
    """Sorted frame numbers from which reading can start without decoding earlier frames. Starts with 0."""
    is_masked: bool = False
    """True if 0 already means masked."""
    is_lossy: bool = False
    segmentation: "Segmentation | None" = None
    """The user's own, which takes the place of thresholds."""
    block_frames: int | None = None
    """How many frames a task should take, if it holds them all at once and does not stream them."""
    warnings: tuple[str, ...] = ()
    """What the user should know about this file, a sentence each."""
    notes: tuple[str, ...] = ()
    """Likewise for what was chosen or taken from it."""
    stamps: np.ndarray | None = None
    """float64 (frames): the seconds that it stores."""
    stated_rate: Fraction | None = None
    is_rate_nominal: bool = False
    """True if the user knows the rate better than the file does."""
    first_frame: int = 0
    """For a part of a recording: the number of its frame 0 in the whole."""
    microns_per_pixel: float = 0.0
    """Of a pixel's height, if the file says."""
    display: Display = Display()
    stretch: tuple[float, float] = (1, 1)
    """By how much x and y have been stretched, to make pixels square."""
    scale: Scale = Scale()
    range_scale: Scale = Scale()
    """What `video_levels` = "range" makes the `scale`."""

    @functools.cached_property
    def clock(self) -> Clock:
        return Clock.unknown(self.frame_count) if self.stamps is None else fit_clock(self.stamps, self.stated_rate)

    @property
    def analysed(self) -> range:
        """The frames that are not left blank."""
        return range(self.frame_count)

    def fit_scales(self, images: Iterable[np.ndarray]) -> None:
        self.scale, self.range_scale = fit_scales(images)

    @property
    def attributes(self) -> dict[str, Any]:
        """The attributes of `/mask` in an HDF5 file. Other recordings have none."""
        return {}

    @abstractmethod
    def frames(self, start: int, stop: int) -> FrameRange:
        """The frames from `start` up to, but not including, `stop`."""

    def blocks(self, bounds: Sequence[int]) -> "da.Array":
        """The array (frames, height, width) whose blocks are the unread `FrameRange`s between `bounds`."""
        import dask.array as da

        spans = list(itertools.pairwise(int(bound) for bound in bounds))
        if not spans or (bounds[0], bounds[-1]) != (0, self.frame_count) or any(a >= b for a, b in spans):
            raise ValueError(f"bounds must rise from 0 to {self.frame_count}")
        name, (height, width) = f"frames-{uuid.uuid4().hex}", self.frame_shape
        graph = {(name, block, 0, 0): self.frames(start, stop) for block, (start, stop) in enumerate(spans)}
        chunks = (tuple(stop - start for start, stop in spans), (height,), (width,))
        return da.Array(graph, name, chunks, meta=np.empty((0, 0, 0), np.uint8))


def check_size(path: Path, frame_shape: tuple[int, int], frame_count: int = 1) -> None:
    """Refuse a recording that is empty or past the limits, before anything of its size is allocated."""
    height, width = frame_shape
    if min(height, width, frame_count) < 1:
        raise ChunkwormError(f"{path} holds no frames that can be read. Check that it plays, or copy it again.")
    if max(height, width) > MAX_FRAME_SIDE or height * width > MAX_FRAME_PIXELS:
        raise ChunkwormError(
            f"{path} has frames of {width}×{height} pixels, and the limit is {MAX_FRAME_PIXELS // 10**6} megapixels "
            f"or {MAX_FRAME_SIDE:,} pixels a side. Crop or shrink them."
        )
    if frame_count > MAX_FRAME_COUNT:
        raise ChunkwormError(f"{path} has more than {MAX_FRAME_COUNT:,} frames, which is the limit. Split it.")


def damaged_frame(path: Path, frame: int) -> ChunkwormError:
    """The error for a frame that cannot be read as it was recorded."""
    return ChunkwormError(
        f"{path} is damaged at frame {frame}. Copy it again from its source, or cut the recording at that frame."
    )


def resized_frame(path: Path, frame: int, found: tuple[int, ...], expected: tuple[int, int]) -> ChunkwormError:
    """The error for a frame of another size than the first."""
    return ChunkwormError(
        f"{path}: frame {frame} has {found[1]}×{found[0]} pixels, but the recording began with "
        f"{expected[1]}×{expected[0]}. Remove that frame, or split the recording there."
    )


def cut_off_warning(path: Path, frame_count: int) -> str:
    """The warning for a recording that is read only up to the damage at its end."""
    return f"{path.name} is cut off or damaged at frame {frame_count}; only the frames before that are read."


def lost_data_warning(path: Path, frame: int) -> str:
    return f"{path.name} seems to have lost data near frame {frame}, so frames there may be missing or wrong."


@contextlib.contextmanager
def noting_blank_packets(on_each: Callable[[], object]) -> Iterator[None]:
    """A long file is not read when it is opened, so only those who decode it can notice what a failed disk leaves."""
    token = _on_blank_packet.set(on_each)
    try:
        yield
    finally:
        _on_blank_packet.reset(token)


def note_blank_packet() -> None:
    _on_blank_packet.get()()


@contextlib.contextmanager
def reading_spans_with(reader: SpanReader | None) -> Iterator[None]:
    """Shares the work of opening a long file that has to be read through."""
    token = _span_reader.set(reader)
    try:
        yield
    finally:
        _span_reader.reset(token)


def span_reader() -> SpanReader | None:
    return _span_reader.get()
