"""What a packet's bytes tell without being decoded."""

import enum
import re
from collections.abc import Iterator

import av

_START_CODE = re.compile(b"\x00\x00\x01")
_X264_BUILD = re.compile(rb"x264 - core (\d+)")
_FIRST_CONFORMING_X264 = 151
LONGEST_EMPTY_VOP = 8
DEEPEST_REORDERING = 16  # frames, as H.264 and HEVC allow
_BLANK_SECTOR = bytes(512)
_DENSE_CODECS = ("h264", "hevc", "mjpeg", "mpeg", "msmpeg", "wmv", "vc1")
CODECS_WITH_UNITS = ("h264", "hevc")


class Seekability(enum.IntEnum):
    """Whether decoding can start at a packet."""

    NO = 0
    OPEN = 1
    """Yes, but packets that follow it may be shown before it."""
    CLOSED = 2


def entry_kind(keyframe: memoryview, codec: str, length_bytes: int) -> Seekability:
    """Classify a keyframe. For H.264 and HEVC the container's flag is not enough: it also marks gradual refresh."""
    if codec not in CODECS_WITH_UNITS:
        return Seekability.OPEN
    for header in _unit_headers(keyframe, length_bytes):
        if codec == "hevc" and (kind := header[0] >> 1 & 63) < 32:
            return Seekability.CLOSED if kind == 20 else Seekability.OPEN if kind >= 16 else Seekability.NO
        if codec == "h264" and (kind := header[0] & 31) in (1, 5):
            is_intra = header[1] == 0b10001000 or header[1] >> 4 == 0b1011  # first macroblock 0, slice type 7 or 2
            return Seekability.CLOSED if kind == 5 else Seekability.OPEN if is_intra else Seekability.NO
    return Seekability.NO


def may_show_nothing(packet: av.Packet, codec: str) -> bool:
    """Whether a packet may give no frame: an MPEG-4 placeholder, or a hidden VP8 reference."""
    if codec == "mpeg4":
        return packet.size <= LONGEST_EMPTY_VOP
    return codec == "vp8" and not memoryview(packet)[0] & 0x10


def has_blank_sector(packet: av.Packet, codec: str) -> bool:
    """Whether compressed data has a run of zeros inside it, as a failed disk leaves. Decoders may not notice."""
    return codec.startswith(_DENSE_CODECS) and _BLANK_SECTOR in bytes(packet).rstrip(b"\0")


def is_cut_jpeg(packet: av.Packet, codec: str) -> bool:
    """Whether a JPEG picture lacks the mark of its end."""
    return codec == "mjpeg" and b"\xff\xd9" not in bytes(packet)


def unit_length_bytes(decoder: av.VideoCodecContext) -> int:
    """The size of the length before each H.264 or HEVC unit, or 0 where start codes part them."""
    header = decoder.extradata or b""
    place = 4 if decoder.name == "h264" else 21
    return (header[place] & 3) + 1 if len(header) > place and header[0] == 1 else 0


def sets_up_decoder(first_packet: av.Packet, decoder: av.VideoCodecContext) -> bool:
    """Whether the first packet may hold what later keyframes omit: a palette, headers or an encoder's known bugs."""
    if decoder.name in CODECS_WITH_UNITS:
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
