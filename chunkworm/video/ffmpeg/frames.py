"""A range of a video's frames, each checked against the index as it is decoded, and turned into grey levels."""

import contextlib
import functools
import zlib
from collections.abc import Generator, Iterator
from dataclasses import dataclass

import av
import numpy as np
from av.video.reformatter import ColorRange

from chunkworm.video.base import PictureRange, damaged_frame, resized_frame
from chunkworm.video.ffmpeg.decode import Decoded, Keyframe, decode_from
from chunkworm.video.ffmpeg.packets import StreamInfo
from chunkworm.video.grey import Scale, expand_luma, image_to_grey


def frame_to_grey(frame: av.VideoFrame, scale: Scale, out: np.ndarray) -> None:
    """Write a frame into uint8 `out`. The usual 8-bit kinds are read straight from the decoder's memory."""
    name, plane = frame.format.name, frame.planes[0]
    if not _has_luma_plane(name) or plane.line_size < 0:
        image_to_grey(frame_to_image(frame), scale, out)
        return
    luma = np.frombuffer(memoryview(plane).toreadonly(), np.uint8)
    if name.startswith(("yuvj", "gray")) or frame.color_range == ColorRange.JPEG:
        out[:] = np.lib.stride_tricks.as_strided(luma, out.shape, (plane.line_size, 1))
    else:
        expand_luma(luma, plane.line_size, out)


def frame_to_image(frame: av.VideoFrame) -> np.ndarray:
    """A frame as full-range grey or RGB, in 16 bits if it has more than 8."""
    pixel_format = frame.format
    if has_deep_pixels(frame):
        return frame.to_ndarray(format="rgb48le" if pixel_format.is_rgb else "gray16le", threads=1)
    return frame.to_ndarray(format="rgb24" if pixel_format.is_rgb or pixel_format.has_palette else "gray", threads=1)


def has_deep_pixels(frame: av.VideoFrame) -> bool:
    """Whether a frame has more than 8 bits to a channel."""
    return max(component.bits for component in frame.format.components) > 8


@functools.cache
def _has_luma_plane(name: str) -> bool:
    return name.startswith(("yuv", "gray", "nv")) and av.VideoFormat(name).components[0].bits == 8


def pack_numbers(numbers: np.ndarray) -> bytes:
    """Packet numbers in little space: their steps repeat."""
    return zlib.compress(np.diff(numbers, prepend=0).astype("<i4").tobytes())


@dataclass(frozen=True)
class FfmpegRange(PictureRange):
    source: StreamInfo
    scale: Scale
    packet_count: int
    seek_point: int
    """The frame from which decoding starts."""
    keyframe: Keyframe | None
    """That frame's packet, or None to start with the file."""
    packed_numbers: bytes
    """The packet of each frame from `seek_point` to `stop`."""
    is_exact: bool

    def to_grey(self, picture: av.VideoFrame, out: np.ndarray) -> None:
        frame_to_grey(picture, self.scale, out)

    def originals(self) -> Generator[np.ndarray, None, None]:
        with contextlib.closing(self.pictures()) as pictures:
            yield from map(frame_to_image, pictures)

    def pictures(self) -> Generator[av.VideoFrame, None, None]:
        for number, frame in enumerate(self.sound_frames(), self.seek_point):
            if (frame.height, frame.width) != self.frame_shape:
                raise resized_frame(self.source.path, number, (frame.height, frame.width), self.frame_shape)
            if number >= self.start:
                yield frame
            if number == self.stop - 1:
                return
        raise damaged_frame(self.source.path, self.first_damaged_frame())

    def first_damaged_frame(self) -> int:
        """Decode the range to find where it fails. Gives `stop` if it does not."""
        return self.seek_point + sum(1 for _ in self.sound_frames())

    def sound_frames(self) -> Generator[av.VideoFrame, None, None]:
        """Frames from `seek_point` until `stop`, or until one is damaged, missing or out of place."""
        expected = np.cumsum(np.frombuffer(zlib.decompress(self.packed_numbers), "<i4")).tolist()
        with contextlib.closing(decode_from(self.source, self.keyframe, self.packet_count)) as decoded:
            for wanted, (number, frame) in zip(expected, self._after_leading(decoded), strict=False):
                if frame is None or (number != wanted and (self.is_exact or frame.key_frame)):
                    return
                yield frame

    def _after_leading(self, decoded: Iterator[Decoded]) -> Iterator[Decoded]:
        """Skip what comes before the first frame: it leans on packets that were not decoded."""
        for number, frame in decoded:
            if frame is not None if self.keyframe is None else number == self.keyframe.number:
                yield number, frame
                break
        yield from decoded
