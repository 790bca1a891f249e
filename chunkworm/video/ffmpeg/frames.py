"""A range of a video's frames, each checked against the index as it is decoded."""

import contextlib
import zlib
from collections.abc import Generator, Iterator
from dataclasses import dataclass

import av
import numpy as np

from chunkworm.video.base import PictureRange, damaged_frame, resized_frame
from chunkworm.video.ffmpeg.decode import Decoded, Keyframe, decode_from
from chunkworm.video.ffmpeg.packets import Source
from chunkworm.video.ffmpeg.pixels import frame_to_grey
from chunkworm.video.grey import Scale


def pack_numbers(numbers: np.ndarray) -> bytes:
    """Packet numbers in little space: their steps repeat."""
    return zlib.compress(np.diff(numbers, prepend=0).astype("<i4").tobytes())


@dataclass(frozen=True)
class FfmpegRange(PictureRange):
    source: Source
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
