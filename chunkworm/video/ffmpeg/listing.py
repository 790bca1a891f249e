"""Lists a stream's packets by reading them without decoding: from start to end, or in spans that tasks share."""

import array
import contextlib
import functools
import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import av
import numpy as np

from chunkworm.video.base import MAX_FRAME_COUNT, check_size, span_reader
from chunkworm.video.ffmpeg.bitstream import (
    DEEPEST_REORDERING,
    Seekability,
    entry_kind,
    has_blank_sector,
    may_show_nothing,
    sets_up_decoder,
    unit_length_bytes,
)
from chunkworm.video.ffmpeg.container import open_stream, read_packets
from chunkworm.video.ffmpeg.index import ROW
from chunkworm.video.ffmpeg.versions import HAS_INDEX

NO_TIME = np.iinfo(np.int64).min
SPAN_BYTES = 32 << 20
_MOST_SPANS = 4096
_WITH_KEYFRAME_INDEX = ("matroska", "mov", "nut", "asf")


class PacketListing(NamedTuple):
    rows: np.ndarray
    incomplete: list[int]
    needs_first_packet: bool
    has_empty_packets: bool


def position(packet: av.Packet) -> int:
    """The packet's byte offset, or -1."""
    return -1 if packet.pos is None else packet.pos


def read_through(path: Path, stream: av.VideoStream) -> PacketListing:
    """All packets of a stream that has not been read from yet."""
    if (reader := span_reader()) and (cuts := _cut_times(path)):
        spans = list(itertools.pairwise([None, *cuts, None]))
        if listing := _stitched(reader(path, functools.partial(_list_span, path), spans)):
            return listing
    return list_these(path, stream, read_packets(stream))


def list_these(path: Path, stream: av.VideoStream, packets: Iterable[av.Packet]) -> PacketListing:
    decoder = stream.codec_context
    codec, length_bytes = decoder.name, unit_length_bytes(decoder)
    values = array.array("q")
    incomplete = []
    needs_first_packet = has_empty_packets = False
    for number, packet in enumerate(packets):
        if number == 0:
            needs_first_packet = sets_up_decoder(packet, decoder)
        elif number >= MAX_FRAME_COUNT:
            check_size(path, (1, 1), number + 1)
        pts, dts = (NO_TIME if time is None else time for time in (packet.pts, packet.dts))
        entry = entry_kind(memoryview(packet), codec, length_bytes) if packet.is_keyframe else Seekability.NO
        is_blank = has_blank_sector(packet, codec)
        values.extend((pts, dts, position(packet), packet.size, entry, packet.is_discard, is_blank))
        has_empty_packets |= may_show_nothing(packet, codec)
        if packet.is_corrupt:
            incomplete.append(number)
    return PacketListing(np.frombuffer(values, ROW), incomplete, needs_first_packet, has_empty_packets)


def packets_from(stream: av.VideoStream, time: int) -> Iterator[av.Packet]:
    """From about this time, or none if the file cannot be sought."""
    assert isinstance(stream.container, av.container.InputContainer)
    with contextlib.suppress(av.FFmpegError):
        stream.container.seek(time, stream=stream)
        yield from read_packets(stream)


def _cut_times(path: Path) -> list[int]:
    """Where spans meet. There are none if a seek would itself read through the file."""
    size = path.stat().st_size
    if (count := min(_MOST_SPANS, -(-size // SPAN_BYTES))) < 2:
        return []
    with open_stream(path) as stream:
        name, start = stream.container.format.name.split(",")[0], stream.start_time or 0
        if name == "mpegts" and stream.duration:  # it is sought by bisection
            return [start + stream.duration * span // count for span in range(1, count)]
        if not HAS_INDEX or name not in _WITH_KEYFRAME_INDEX:
            return []
        next(packets_from(stream, start), None)  # the first seek loads the index
        keyframes = [(each.pos, each.timestamp) for each in stream.index_entries if each.is_keyframe]
    places = np.searchsorted([offset for offset, _ in keyframes], size * np.arange(1, count) // count)
    return [keyframes[place][1] for place in np.unique(places) if 0 < place < len(keyframes)]


def _list_span(path: Path, times: tuple[int | None, int | None]) -> PacketListing:
    """It reaches a little into the next span, whose first packets lack the times that follow from earlier ones."""
    start, stop = times
    with open_stream(path) as stream:
        packets = read_packets(stream) if start is None else packets_from(stream, start)
        if stop is not None:
            with open_stream(path) as ahead:
                end = next(map(position, packets_from(ahead, stop)), 0)
            packets = _until(packets, end, 2 + DEEPEST_REORDERING * stream.codec_context.has_b_frames)
        return list_these(path, stream, packets)


def _until(packets: Iterator[av.Packet], end: int, overlap: int) -> Iterator[av.Packet]:
    for packet in packets:
        yield packet
        if position(packet) >= end:
            break
    yield from itertools.islice(packets, overlap)


def _stitched(spans: list[PacketListing]) -> PacketListing | None:
    """What one reading gives. None unless each span holds the very packet with which those before it end."""
    pieces, incomplete, count = [spans[0].rows], list(spans[0].incomplete), len(spans[0].rows)
    for span in spans[1:] if count else ():
        same = np.flatnonzero(span.rows == pieces[-1][-1])
        if len(same) != 1 or pieces[-1][-1]["position"] < 0:
            return None
        if len(new := span.rows[(first := int(same[0]) + 1) :]):
            incomplete += [count + number - first for number in span.incomplete if number >= first]
            pieces, count = [*pieces, new], count + len(new)
    has_empty_packets = any(span.has_empty_packets for span in spans)
    return PacketListing(np.concatenate(pieces), incomplete, spans[0].needs_first_packet, has_empty_packets)
