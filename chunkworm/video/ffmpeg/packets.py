"""The table of a file's packets, made by reading it once without decoding."""

import array
import enum
import re
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import av
import numpy as np

from chunkworm.video.base import MAX_FRAME_COUNT, check_size
from chunkworm.video.ffmpeg.container import is_bare_stream, open_stream, read_packets

_START_CODE = re.compile(b"\x00\x00\x01")
_X264_BUILD = re.compile(rb"x264 - core (\d+)")
_FIRST_CONFORMING_X264 = 151
_LONGEST_EMPTY_VOP = 8
_CHUNK_HEADER_BYTES = 8
_BLANK_SECTOR = bytes(512)
_DENSE_CODECS = ("h264", "hevc", "mjpeg", "mpeg", "msmpeg", "wmv", "vc1")
NO_TIME = np.iinfo(np.int64).min
_USUAL_SHARE = 0.1
"""Zeros in this share of the packets are the encoder's habit, or a flat picture."""
_ROW = np.dtype([(name, np.int64) for name in ("pts", "dts", "position", "size", "entry", "is_discarded", "is_blank")])


class Seekability(enum.IntEnum):
    """Whether decoding can start at a packet."""

    NO = 0
    OPEN = 1
    """Yes, but packets that follow it may be shown before it."""
    CLOSED = 2


def entry_kind(packet: av.Packet, codec: str, length_bytes: int) -> Seekability:
    """Classify a packet. For H.264 and HEVC the container's flag is not enough: it also marks gradual refresh."""
    if not packet.is_keyframe:
        return Seekability.NO
    if codec not in ("h264", "hevc"):
        return Seekability.OPEN
    for header in _unit_headers(memoryview(packet), length_bytes):
        if codec == "hevc" and (kind := header[0] >> 1 & 63) < 32:
            return Seekability.CLOSED if kind == 20 else Seekability.OPEN if kind >= 16 else Seekability.NO
        if codec == "h264" and (kind := header[0] & 31) in (1, 5):
            is_intra = header[1] == 0b10001000 or header[1] >> 4 == 0b1011  # first macroblock 0, slice type 7 or 2
            return Seekability.CLOSED if kind == 5 else Seekability.OPEN if is_intra else Seekability.NO
    return Seekability.NO


def may_show_nothing(packet: av.Packet, codec: str) -> bool:
    """Whether a packet may give no frame: an MPEG-4 placeholder, or a hidden VP8 reference."""
    if codec == "mpeg4":
        return packet.size <= _LONGEST_EMPTY_VOP
    return codec == "vp8" and not memoryview(packet)[0] & 0x10


def has_blank_sector(packet: av.Packet, codec: str) -> bool:
    """Whether compressed data has a run of zeros inside it, as a failed disk leaves. Decoders may not notice."""
    return codec.startswith(_DENSE_CODECS) and _BLANK_SECTOR in bytes(packet).rstrip(b"\0")


def unit_length_bytes(decoder: av.VideoCodecContext) -> int:
    """The size of the length before each H.264 or HEVC unit, or 0 where start codes part them."""
    header = decoder.extradata or b""
    place = 4 if decoder.name == "h264" else 21
    return (header[place] & 3) + 1 if len(header) > place and header[0] == 1 else 0


def sets_up_decoder(first_packet: av.Packet, decoder: av.VideoCodecContext) -> bool:
    """Whether the first packet may hold what later keyframes omit: a palette, headers or an encoder's known bugs."""
    if decoder.name in ("h264", "hevc"):
        build = _X264_BUILD.search(memoryview(first_packet))
        return not unit_length_bytes(decoder) or (build is not None and int(build[1]) < _FIRST_CONFORMING_X264)
    return decoder.pix_fmt == "pal8" or not decoder.codec.intra_only


def _unit_headers(data: memoryview, length_bytes: int) -> Iterator[memoryview]:
    """The first two bytes of each unit."""
    if not length_bytes:
        starts = (match.end() for match in _START_CODE.finditer(data))
        yield from (data[start : start + 2] for start in starts if start + 2 <= len(data))
        return
    start = length_bytes
    while start + 2 <= len(data):
        yield data[start : start + 2]
        start += int.from_bytes(data[start - length_bytes : start]) + length_bytes


@dataclass(frozen=True)
class StreamInfo:
    """What any reader of the file needs to know."""

    path: Path
    format_name: str
    is_bare: bool
    needs_first_packet: bool


@dataclass(frozen=True)
class Packets:
    """A video stream's packets in the order of decoding, and what its header claims."""

    source: StreamInfo
    rows: np.ndarray
    codec: str
    reorder_depth: int
    """How many frames the decoder holds back. At 0, frames are shown in the order in which they are stored."""
    has_empty_packets: bool
    ends_in_part_of_a_packet: bool
    first_suspect: int | None
    """The first packet at which data seems to be lost, short of the end."""
    lost: np.ndarray
    """How many packets of an AVI are lost before each."""
    time_base: Fraction
    stated_rate: Fraction | None
    stated_count: int
    stated_end: float
    """Seconds, or 0."""
    pixel_aspect: float
    tags: dict[str, str]


def list_packets(path: Path) -> Packets:
    """Read through a file. A last packet that is only partly there is left out."""
    with open_stream(path) as stream:
        if stream.container.format.name not in ("jpeg_pipe", "image2"):
            return _list(path, stream)
    with open_stream(path, "mjpeg") as stream:  # the picture readers give no positions to seek to
        return _list(path, stream)


def _list(path: Path, stream: av.VideoStream) -> Packets:
    decoder, container = stream.codec_context, stream.container
    codec, length_bytes = decoder.name, unit_length_bytes(decoder)
    check_size(path, (decoder.height or 1, decoder.width or 1))
    values = array.array("q")
    index = _avi_index(stream)
    incomplete = []
    needs_first_packet = has_empty_packets = False
    for number, packet in enumerate(read_packets(stream)):
        if number == 0:
            needs_first_packet = sets_up_decoder(packet, decoder)
        elif number >= MAX_FRAME_COUNT:
            check_size(path, (1, 1), number + 1)
        pts, dts = (NO_TIME if time is None else time for time in (packet.pts, packet.dts))
        entry = entry_kind(packet, codec, length_bytes)
        is_blank = has_blank_sector(packet, codec)
        values.extend((pts, dts, position(packet), packet.size, entry, packet.is_discard, is_blank))
        has_empty_packets |= may_show_nothing(packet, codec)
        if packet.is_corrupt:
            incomplete.append(number)
    rows = np.frombuffer(values, _ROW)
    is_partial = len(rows) - 1 in incomplete
    rows = rows[: -1 if is_partial else None]
    check_size(path, (1, 1), len(rows))
    assert isinstance(container, av.container.InputContainer)
    is_evenly_stored = (container.format.name, codec, len(container.streams)) == ("avi", "rawvideo", 1)
    lost = _count_lost(rows, index, is_evenly_stored)
    return Packets(
        source=StreamInfo(path, container.format.name.split(",")[0], is_bare_stream(stream), needs_first_packet),
        rows=rows,
        codec=codec,
        reorder_depth=decoder.reorder_depth,
        has_empty_packets=has_empty_packets,
        ends_in_part_of_a_packet=is_partial,
        first_suspect=_first_suspect(rows, incomplete, lost),
        lost=lost,
        time_base=stream.time_base or Fraction(1),
        stated_rate=stream.guessed_rate,
        stated_count=stream.frames,
        stated_end=(container.duration or 0) / av.time_base if len(container.streams) == 1 else 0,
        pixel_aspect=float(stream.sample_aspect_ratio or 1),
        tags=container.metadata | stream.metadata,
    )


def _avi_index(stream: av.VideoStream) -> np.ndarray:
    """The positions of the packets that an AVI's index lists."""
    entries = stream.index_entries if stream.container.format.name == "avi" else ()
    return np.array([entry.pos + _CHUNK_HEADER_BYTES for entry in entries if entry.size], np.int64)


def _count_lost(rows: np.ndarray, index: np.ndarray, is_evenly_stored: bool) -> np.ndarray:
    """How many packets are lost before each. FFmpeg reads past them without leaving a hole in the times."""
    places = index.searchsorted(rows["position"])
    if places[-1] < len(index) and np.array_equal(index[places], rows["position"]):
        return places - np.arange(len(rows))
    if is_evenly_stored and len(index) < len(rows):  # a crash left no index
        strides = np.diff(rows["position"]) // (rows["size"][:-1] + _CHUNK_HEADER_BYTES)
        return np.append(0, (strides - 1).clip(0).cumsum())
    return np.zeros(len(rows), np.int64)


def _first_suspect(rows: np.ndarray, incomplete: list[int], lost: np.ndarray) -> int | None:
    suspects = [number for number in incomplete if number < len(rows)]
    if rows["is_blank"].mean() < _USUAL_SHARE:
        suspects += np.flatnonzero(rows["is_blank"]).tolist()
    return min([*suspects, *np.flatnonzero(lost)[:1].tolist()], default=None)


def position(packet: av.Packet) -> int:
    """The packet's byte offset, or -1."""
    return -1 if packet.pos is None else packet.pos
