"""The table of a file's packets, from the container's own index, or else by reading it once without decoding."""

import contextlib
import itertools
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import av
import numpy as np

from chunkworm.video.base import USUAL_BLANK_SHARE, check_size
from chunkworm.video.ffmpeg.avi import CHUNK_HEADER_BYTES, listed_positions
from chunkworm.video.ffmpeg.bitstream import (
    CODECS_WITH_UNITS,
    DEEPEST_REORDERING,
    LONGEST_EMPTY_VOP,
    unit_length_bytes,
)
from chunkworm.video.ffmpeg.container import is_bare_stream, open_stream, read_packets
from chunkworm.video.ffmpeg.index import ROW, indexed_packets
from chunkworm.video.ffmpeg.listing import PacketListing, list_these, packets_from, read_through
from chunkworm.video.ffmpeg.versions import HAS_REORDER_DEPTH, as_fraction

_READ_THROUGH_BYTES = 8 << 20
_CHECKED_PACKETS = 32


class DecoderSetup(NamedTuple):
    """All that a decoder of H.264 or HEVC takes from the container."""

    codec: str
    extradata: bytes
    color_range: int
    reorder_depth: int


@dataclass(frozen=True)
class StreamInfo:
    """What any reader of the file needs to know."""

    path: Path
    format_name: str
    is_bare: bool
    needs_first_packet: bool
    is_read_through: bool
    """If not, whoever decodes a packet is the first who can see that it has lost data."""
    setup: DecoderSetup | None
    """Given if packets can be read by their places. Each opening of a long MP4 would otherwise load its whole index."""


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
    """A last packet that is only partly there is left out."""
    with open_stream(path) as stream:
        check_size(path, (stream.codec_context.height or 1, stream.codec_context.width or 1))
        is_pictures = stream.container.format.name in ("jpeg_pipe", "image2")
        if not is_pictures and path.stat().st_size <= _READ_THROUGH_BYTES:
            return _describe(path, stream)
        if not is_pictures and (listing := _from_index(path, stream)):
            return _describe(path, stream, listing)
    with open_stream(path, "mjpeg" if is_pictures else None) as stream:  # picture readers give no positions to seek to
        return _describe(path, stream)


def _from_index(path: Path, stream: av.VideoStream) -> PacketListing | None:
    """The index is believed only if the first packets and the last are just as it says."""
    if (rows := indexed_packets(path, stream)) is None or not len(keyframes := np.flatnonzero(rows["entry"])):
        return None
    first = list_these(path, stream, itertools.islice(read_packets(stream), _CHECKED_PACKETS))
    last = list_these(path, stream, packets_from(stream, int(rows["pts"][keyframes[-1]])))
    if not len(last.rows) or first.incomplete or last.incomplete:
        return None
    for listed, found in ((rows[:_CHECKED_PACKETS], first.rows), (rows[-len(last.rows) :], last.rows)):
        if not all(np.array_equal(listed[name], found[name]) for name in ROW.names or () if name != "is_blank"):
            return None
    has_empty_packets = stream.codec_context.name == "mpeg4" and bool((rows["size"] <= LONGEST_EMPTY_VOP).any())
    return PacketListing(rows, [], first.needs_first_packet, has_empty_packets)


def _describe(path: Path, stream: av.VideoStream, indexed: PacketListing | None = None) -> Packets:
    decoder, container = stream.codec_context, stream.container
    codec, index = decoder.name, indexed.rows["position"] if indexed else _avi_index(path, stream)
    rows, incomplete, needs_first_packet, has_empty_packets = indexed or read_through(path, stream)
    is_partial = len(rows) - 1 in incomplete
    rows = rows[: -1 if is_partial else None]
    check_size(path, (1, 1), len(rows))
    assert isinstance(container, av.container.InputContainer)
    is_evenly_stored = (container.format.name, codec, len(container.streams)) == ("avi", "rawvideo", 1)
    setup = None
    if indexed and codec in CODECS_WITH_UNITS and unit_length_bytes(decoder) and not rows["is_discarded"].any():
        setup = DecoderSetup(codec, decoder.extradata or b"", decoder.color_range, decoder.reorder_depth)
    lost = _count_lost(rows, index, is_evenly_stored)
    return Packets(
        source=StreamInfo(
            path, container.format.name.split(",")[0], is_bare_stream(stream), needs_first_packet, not indexed, setup
        ),
        rows=rows,
        codec=codec,
        reorder_depth=_reorder_depth(path, stream),
        has_empty_packets=has_empty_packets,
        ends_in_part_of_a_packet=is_partial,
        first_suspect=_first_suspect(rows, incomplete, lost),
        lost=lost,
        time_base=as_fraction(stream.time_base) or Fraction(1),
        stated_rate=as_fraction(stream.guessed_rate),
        stated_count=stream.frames,
        stated_end=(container.duration or 0) / av.time_base if len(container.streams) == 1 else 0,
        pixel_aspect=float(stream.sample_aspect_ratio or 1),
        tags=container.metadata | stream.metadata,
    )


def _reorder_depth(path: Path, stream: av.VideoStream) -> int:
    """If PyAV only says that frames are held back, count the packets that pass before the first frame comes."""
    if HAS_REORDER_DEPTH:
        return stream.codec_context.reorder_depth
    if not stream.codec_context.has_b_frames:
        return 0
    with open_stream(path) as fresh, contextlib.suppress(av.FFmpegError):
        for count, packet in zip(range(DEEPEST_REORDERING), read_packets(fresh), strict=False):
            if fresh.codec_context.decode(packet):
                return max(1, count)
    return DEEPEST_REORDERING


def _avi_index(path: Path, stream: av.VideoStream) -> np.ndarray:
    return listed_positions(path, stream.index) if stream.container.format.name == "avi" else np.empty(0, np.int64)


def _count_lost(rows: np.ndarray, index: np.ndarray, is_evenly_stored: bool) -> np.ndarray:
    """How many packets are lost before each. FFmpeg reads past them without leaving a hole in the times."""
    places = index.searchsorted(rows["position"])
    if places[-1] < len(index) and np.array_equal(index[places], rows["position"]):
        return places - np.arange(len(rows))
    if is_evenly_stored and len(index) < len(rows):  # a crash left no index
        strides = np.diff(rows["position"]) // (rows["size"][:-1] + CHUNK_HEADER_BYTES)
        return np.append(0, (strides - 1).clip(0).cumsum())
    return np.zeros(len(rows), np.int64)


def _first_suspect(rows: np.ndarray, incomplete: list[int], lost: np.ndarray) -> int | None:
    suspects = [number for number in incomplete if number < len(rows)]
    if rows["is_blank"].mean() < USUAL_BLANK_SHARE:
        suspects += np.flatnonzero(rows["is_blank"]).tolist()
    return min([*suspects, *np.flatnonzero(lost)[:1].tolist()], default=None)
