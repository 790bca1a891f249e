"""A video file, indexed."""

import contextlib
import functools
import zlib
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import av
import numpy as np
from av.video.reformatter import ColorRange

from chunkworm.video.base import (
    PictureRange,
    Video,
    check_size,
    cut_off_warning,
    damaged_frame,
    lost_data_warning,
    resized_frame,
)
from chunkworm.video.clock import in_order
from chunkworm.video.ffmpeg.bitstream import Seekability
from chunkworm.video.ffmpeg.decode import Decoded, Keyframe, decode_from, decode_places
from chunkworm.video.ffmpeg.listing import NO_TIME
from chunkworm.video.ffmpeg.order import find_order, has_showing_times
from chunkworm.video.ffmpeg.packets import StreamInfo, list_packets
from chunkworm.video.ffmpeg.tags import display_of, ser_stamps, slow_motion
from chunkworm.video.ffmpeg.versions import ONE_THREAD
from chunkworm.video.grey import Scale, expand_luma, image_to_grey, spread_sample
from chunkworm.video.timestamps import from_ticks

_FORMATS_WITHOUT_PACKET_SIZES = ("mpegts", "mpeg")
_COUNT_SLACK = 2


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
        return frame.to_ndarray(format="rgb48le" if pixel_format.is_rgb else "gray16le", **ONE_THREAD)
    return frame.to_ndarray(format="rgb24" if pixel_format.is_rgb or pixel_format.has_palette else "gray", **ONE_THREAD)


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
    places: bytes
    """For `decode_places`, if the source allows that."""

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
        if self.places:
            places = np.frombuffer(self.places, "<i8").reshape(-1, 2)
            decoded = decode_places(self.source, self.keyframe.number if self.keyframe else 0, places)
        else:
            decoded = decode_from(self.source, self.keyframe, self.packet_count)
        with contextlib.closing(decoded):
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


class FfmpegVideo(Video):
    """Frames are numbered as a decoder gives them from the file's start; the header's count is only a hint."""

    def __init__(self, path: Path) -> None:
        self.path, self.name = path, path.stem
        self._packets = list_packets(path.absolute())
        self._order = find_order(self._packets)
        self.is_lossy = av.Codec(self._packets.codec).lossy
        self.warnings = self._order.warnings
        self.frame_count = len(self._order.packets)
        self.seek_points = self._find_seek_points()
        self._packet_count, self._keyframes = (
            len(self._packets.rows),
            self._packets.rows[self._order.packets[self.seek_points]],
        )
        self._places = None
        if self._packets.source.setup and self._order.is_exact:
            self._places = np.stack([self._packets.rows[name] for name in ("position", "size")], axis=1).astype("<i8")
        self.frame_shape, is_deep = self._describe_first_frame()
        check_size(path, self.frame_shape, self.frame_count)
        self._check_end()
        if is_deep:
            sample = self.seek_points[spread_sample(len(self.seek_points))].tolist()
            self.fit_scales(frame_to_image(next(self.frames(n, n + 1).pictures())) for n in sample)
        self._read_times()
        if self._packets.first_suspect is not None:
            frame = np.count_nonzero(self._order.packets < self._packets.first_suspect)
            self.warnings += (lost_data_warning(path, int(frame)),)
        self._packets = replace(self._packets, rows=np.empty(0), lost=np.empty(0))  # they would stay for the whole run

    def frames(self, start: int, stop: int) -> FfmpegRange:
        place = int(np.searchsorted(self.seek_points, start, "right")) - 1
        seek_point = int(self.seek_points[place])
        numbers, places = self._order.packets[seek_point:stop], b""
        if self._places is not None and len(numbers):
            places = self._places[0].tobytes() + self._places[numbers[0] if place else 0 : numbers.max() + 1].tobytes()
        return FfmpegRange(
            start,
            stop,
            self.frame_shape,
            source=self._packets.source,
            scale=self.scale,
            packet_count=self._packet_count,
            seek_point=seek_point,
            keyframe=self._keyframe(place) if place else None,
            packed_numbers=pack_numbers(numbers),
            is_exact=self._order.is_exact,
            places=places,
        )

    def _find_seek_points(self) -> np.ndarray:
        """Keyframes after which no frame is shown that was stored before them."""
        numbers = self._order.packets
        is_entry = self._packets.rows["entry"][numbers] != Seekability.NO
        is_entry &= numbers == np.minimum.accumulate(numbers[::-1])[::-1]
        is_entry[0] = True
        return np.flatnonzero(is_entry)

    def _keyframe(self, place: int) -> Keyframe:
        number = self._order.packets[self.seek_points[place]]
        row, *earlier = self._keyframes[[place, place - 1, max(place - 8, 0)]]
        times = [row["pts"], row["dts"], *(other["pts" if other["dts"] == NO_TIME else "dts"] for other in earlier)]
        seek_times = () if self._packets.source.is_bare else dict.fromkeys(int(t) for t in times if t != NO_TIME)
        return Keyframe(int(number), int(row["position"]), int(row["size"]), int(row["pts"]), tuple(seek_times))

    def _describe_first_frame(self) -> tuple[tuple[int, int], bool]:
        with contextlib.closing(decode_from(self._packets.source, None, len(self._packets.rows))) as decoded:
            for _, frame in decoded:
                if frame is not None:
                    self.display = display_of(frame, self._packets.pixel_aspect)
                    return (frame.height, frame.width), has_deep_pixels(frame)
        raise damaged_frame(self.path, 0)

    def _check_end(self) -> None:
        """Leave out what a crash left half written, and warn of it."""
        packets, whole = self._packets, self.frame_count
        is_short = self._order.is_cut_off or packets.ends_in_part_of_a_packet or self._ends_before_header_says()
        if not (is_short or packets.source.is_bare or packets.source.format_name in _FORMATS_WITHOUT_PACKET_SIZES):
            return
        sound = self.frames(whole - 1, whole).first_damaged_frame()
        if is_short or sound < whole:
            self.frame_count = min(sound, self._first_frame_after_a_lost_one())
            check_size(self.path, self.frame_shape, self.frame_count)
            self.seek_points = self.seek_points[self.seek_points < self.frame_count]
            self.warnings += (cut_off_warning(self.path, self.frame_count),)

    def _ends_before_header_says(self) -> bool:
        packets, rows = self._packets, self._packets.rows
        if packets.source.format_name == "avi":  # its count includes dropped frames, as its times do
            return packets.stated_count > max(len(rows), rows["dts"].max() + 1) + packets.lost[-1] + _COUNT_SLACK
        if packets.source.format_name == "matroska" and len(rows) > 1:
            times = np.sort(rows["pts"]) * float(packets.time_base)
            return packets.stated_end > times[-1] + (1 + _COUNT_SLACK) * np.diff(times).max()
        return packets.stated_count > len(rows) and packets.stated_end > self._seconds_stored()

    def _seconds_stored(self) -> float:
        """The span of the packets and a little more. An edit list shortens the stated duration, and a crash this."""
        times = self._packets.rows["dts"] * float(self._packets.time_base)
        return float(np.ptp(times) + 1.5 * np.diff(times).max(initial=0))

    def _first_frame_after_a_lost_one(self) -> int:
        """The frames that the decoder still holds back at a cut may belong after B-frames that were lost."""
        numbers = self._order.packets
        held_back = max(1, len(numbers) - self._packets.reorder_depth)
        if not has_showing_times(self._packets) or held_back == len(numbers):
            return held_back
        steps = np.diff(self._packets.rows["pts"][numbers])
        holes = np.flatnonzero(steps[held_back - 1 :] > 1.5 * np.median(steps))
        return held_back + int(holes[0]) if len(holes) else len(numbers)

    def _undo_slow_motion(self) -> None:
        self.is_rate_nominal, rate = slow_motion(self._packets.tags)
        if self.is_rate_nominal and rate > 1.5 * self.clock.fps > 0:
            self.notes += (f"{self.path.name} plays in slow motion, and says that it was filmed at {rate:g} frames/s.",)
            self.clock = self.clock.at_rate(rate)
        elif rate:
            self.is_rate_nominal = False

    def _read_times(self) -> None:
        packets, numbers = self._packets, self._order.packets
        if has_showing_times(packets) and not (packets.reorder_depth and packets.source.format_name == "avi"):
            ticks = packets.rows["pts"][numbers]
        else:
            ticks = packets.rows["dts"][np.sort(numbers)]
        if packets.source.is_bare or (ticks == NO_TIME).any():
            return
        if packets.source.format_name == "ser":
            self.stamps, self.is_rate_nominal = ser_stamps(self.path, self.frame_count), True
            return
        if packets.lost.any():
            ticks = ticks + packets.lost[np.sort(numbers)] * max(1, np.diff(ticks).min(initial=1 << 30))
        ticks, self.stated_rate = ticks[: self.frame_count], packets.stated_rate
        self.stamps = from_ticks(ticks, packets.time_base, packets.stated_rate)
        self._undo_slow_motion()
        if len(restarts := np.flatnonzero(np.diff(in_order(ticks)) < 0)):
            self.warnings += (
                f"The clock of {self.path.name} runs backwards at frame {restarts[0] + 1}; times carry on from there.",
            )
