"""Decoding from a keyframe onwards, with every frame labelled by the number of the packet that it came from."""

import contextlib
import itertools
from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import av
import numpy as np

from chunkworm.video.base import note_blank_packet
from chunkworm.video.ffmpeg.bitstream import has_blank_sector, is_cut_jpeg
from chunkworm.video.ffmpeg.container import open_file, open_stream, read_packets, set_up
from chunkworm.video.ffmpeg.listing import NO_TIME, packets_from, position
from chunkworm.video.ffmpeg.packets import StreamInfo
from chunkworm.video.ffmpeg.versions import NOTICES_CUT_JPEG

Decoded = tuple[int, av.VideoFrame | None]
"""A packet's number, and its frame or None if it is damaged."""


@dataclass(frozen=True)
class Keyframe:
    """A packet from which decoding can start, and how to know it again after a seek."""

    number: int
    position: int
    size: int
    pts: int
    seek_times: tuple[int, ...]
    """Times to ask for, the earliest last: containers differ in which time they seek by, and some overshoot."""

    def matches(self, packet: av.Packet) -> bool:
        pts = NO_TIME if packet.pts is None else packet.pts
        return (position(packet), packet.size, pts) == (self.position, self.size, self.pts)


def decode_from(source: StreamInfo, keyframe: Keyframe | None, packet_count: int) -> Generator[Decoded, None, None]:
    """Frames in the order of showing, from `keyframe` or else the file's start, of the first `packet_count` packets."""
    with contextlib.ExitStack() as files:
        stream = files.enter_context(open_stream(source.path, source.format_name))
        decoder, packets, first = stream.codec_context, read_packets(stream), 0
        if keyframe is not None:
            if source.needs_first_packet:
                _prime(decoder, next(packets, None))
            packets, first = _seek_keyframe(source, stream, keyframe, files), keyframe.number
        yield from _decode_all(source, decoder, packets, range(first, packet_count))


def decode_places(source: StreamInfo, first: int, places: np.ndarray) -> Generator[Decoded, None, None]:
    """Likewise without the container. `places` are the (position, size) of packet 0, and of those from `first` on."""
    assert source.setup is not None
    decoder: Any = av.CodecContext.create(source.setup.codec, "r")
    _, decoder.extradata, decoder.color_range, decoder.reorder_depth = source.setup
    set_up(decoder)
    with open_file(source.path) as file:

        def read(position: int, size: int) -> av.Packet:
            file.seek(position)
            packet = av.Packet(size)  # with the padding that decoders need
            packet.update((file.read(size) or b"").ljust(size, b"\0"))
            return packet

        packets = itertools.starmap(read, places.tolist())
        opening = next(packets)
        if first and source.needs_first_packet:
            _prime(decoder, opening)
        yield from _decode_all(source, decoder, packets, range(first, first + len(places) - 1))


def _prime(decoder: av.VideoCodecContext, first_packet: av.Packet | None) -> None:
    with contextlib.suppress(av.FFmpegError):
        decoder.decode(first_packet)
    decoder.flush_buffers()


def _decode_all(
    source: StreamInfo, decoder: av.VideoCodecContext, packets: Iterator[av.Packet], numbers: range
) -> Iterator[Decoded]:
    for number, packet in zip(numbers, packets, strict=False):
        if not source.is_read_through and has_blank_sector(packet, decoder.name):
            note_blank_packet()
        packet.pts = packet.dts = number  # the decoder hands this on to the frame
        yield from _decode(decoder, packet, number)
    yield from _decode(decoder, None, numbers.stop - 1)


def _decode(decoder: av.VideoCodecContext, packet: av.Packet | None, number: int) -> list[Decoded]:
    if not NOTICES_CUT_JPEG and packet is not None and is_cut_jpeg(packet, decoder.name):
        return [(number, None)]
    try:
        frames = decoder.decode(packet)
    except av.FFmpegError:
        return [(number, None)]
    return [(number if frame.pts is None else frame.pts, None if frame.is_corrupt else frame) for frame in frames]


def _seek_keyframe(
    source: StreamInfo, stream: av.VideoStream, keyframe: Keyframe, files: contextlib.ExitStack
) -> Iterator[av.Packet]:
    """Seek, and trust the result only if it leads to the very packet. Otherwise count packets, without decoding."""
    if source.is_bare and keyframe.position >= 0:
        packets = read_packets(files.enter_context(open_stream(source.path, source.format_name, keyframe.position)))
        packet = next(packets, None)
        if packet is not None and (position(packet), packet.size) == (keyframe.position, keyframe.size):
            return itertools.chain([packet], packets)
    for time in keyframe.seek_times:
        packets = packets_from(stream, time)
        if (packet := _advance_to(keyframe, packets)) is not None:
            return itertools.chain([packet], packets)
    from_start = read_packets(files.enter_context(open_stream(source.path, source.format_name)))
    return itertools.islice(from_start, keyframe.number, None)


def _advance_to(keyframe: Keyframe, packets: Iterable[av.Packet]) -> av.Packet | None:
    for packet in packets:
        if keyframe.matches(packet):
            return packet
        if position(packet) > keyframe.position >= 0:
            break
    return None
