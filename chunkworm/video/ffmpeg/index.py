"""A stream's packets as the index of an MP4, MOV or AVI file lists them, with hardly any of their data read."""

import io
import struct
from collections.abc import Iterator
from pathlib import Path

import av
import numpy as np

from chunkworm.video.base import MAX_FRAME_COUNT
from chunkworm.video.ffmpeg.avi import CHUNK_HEADER_BYTES
from chunkworm.video.ffmpeg.bitstream import CODECS_WITH_UNITS, Seekability, entry_kind, unit_length_bytes
from chunkworm.video.ffmpeg.versions import HAS_INDEX

ROW = np.dtype([(name, np.int64) for name in ("pts", "dts", "position", "size", "entry", "is_discarded", "is_blank")])
_KEYFRAME, _DISCARDED = 1, 2
_KEYFRAME_HEAD_BYTES = 4096


def indexed_packets(path: Path, stream: av.VideoStream) -> np.ndarray | None:
    """A `ROW` for each packet, or None if the index cannot tell. Whether any is blank is not known."""
    name, decoder = stream.container.format.name.split(",")[0], stream.codec_context
    is_indexed = HAS_INDEX and name in ("mov", "avi") and decoder.name != "vp8"
    if not is_indexed or not 0 < len(stream.index_entries) <= MAX_FRAME_COUNT:
        return None
    listed = ((entry.timestamp, entry.pos, entry.size, entry.flags) for entry in stream.index_entries)
    entries = np.fromiter(listed, (np.int64, 4))
    rows = np.zeros(len(entries), ROW)
    rows["dts"], rows["position"], rows["size"], flags = entries.T
    rows["pts"], rows["is_discarded"] = rows["dts"], flags & _DISCARDED > 0
    rows["entry"] = (flags & _KEYFRAME > 0) * Seekability.OPEN
    rows["position"] += CHUNK_HEADER_BYTES * (name == "avi")
    if (rows["position"] + rows["size"]).max() > path.stat().st_size:
        return None
    with io.FileIO(path) as file:
        if name == "mov" and (delays := _showing_delays(file, stream.index, len(rows))) is not None:
            rows["pts"] += delays
        elif name == "mov" or not _has_chunks(file, rows[rows["size"] > 0]):
            return None
        rows = rows[rows["size"] > 0]
        if decoder.name in CODECS_WITH_UNITS:
            _classify_keyframes(file, rows, decoder)
    return rows


def _classify_keyframes(file: io.FileIO, rows: np.ndarray, decoder: av.VideoCodecContext) -> None:
    codec, length_bytes = decoder.name, unit_length_bytes(decoder)
    for number in np.flatnonzero(rows["entry"]).tolist():
        position, size = int(rows["position"][number]), int(rows["size"][number])
        heads = (memoryview(_read(file, position, count)) for count in (min(size, _KEYFRAME_HEAD_BYTES), size))
        rows["entry"][number] = next(filter(None, (entry_kind(head, codec, length_bytes) for head in heads)), 0)


def _has_chunks(file: io.FileIO, rows: np.ndarray) -> bool:
    """FFmpeg finds an AVI's packets by their headers, and would pass over one whose header is damaged."""
    headers = b"".join(_read(file, at - CHUNK_HEADER_BYTES, CHUNK_HEADER_BYTES) for at in rows["position"].tolist())
    if len(headers) != CHUNK_HEADER_BYTES * len(rows) or not len(rows):
        return False
    found = np.frombuffer(headers, [("stream", "S3"), ("kind", "S1"), ("size", "<u4")])
    is_video = (found["stream"] == found["stream"][0]) & np.isin(found["kind"], (b"b", b"c"))
    return bool((is_video & (found["size"] == rows["size"])).all())


def _showing_delays(file: io.FileIO, track: int, count: int) -> np.ndarray | None:
    """How long after its decoding each sample is shown. FFmpeg's index lacks this one table of an MP4's."""
    place = (0, file.seek(0, 2))
    for name, number in ((b"moov", 0), (b"trak", track), (b"mdia", 0), (b"minf", 0), (b"stbl", 0)):
        if len(found := list(_boxes(file, *place, name))) <= number:
            return None
        place = found[number]
    kinds, sizes, offsets = (next(_boxes(file, *place, name), None) for name in (b"stsd", b"stsz", b"ctts"))
    if kinds is None or int.from_bytes(_read(file, kinds[0] + 4, 4)) != 1:  # the decoder's header changes on the way
        return None
    if sizes is None or int.from_bytes(_read(file, sizes[0] + 8, 4)) != count:  # fragments, or an edit list's cuts
        return None
    if offsets is None:
        return np.zeros(count, np.int64)
    table = _read(file, offsets[0] + 8, min(max(0, offsets[1] - offsets[0] - 8), 8 * count))
    runs = np.frombuffer(table, [("count", ">u4"), ("delay", ">i4")], len(table) // 8)
    if runs["count"].sum() != count:
        return None
    return runs["delay"].astype(np.int64).repeat(runs["count"]) - min(0, runs["delay"].min())


def _boxes(file: io.FileIO, start: int, stop: int, wanted: bytes) -> Iterator[tuple[int, int]]:
    """Where the contents of the boxes of this name start and end."""
    while start < stop and len(header := _read(file, start, 16)) == 16:
        size, name, long_size = struct.unpack(">I4sQ", header)
        header_bytes, size = (16, long_size) if size == 1 else (8, size or stop - start)
        if not header_bytes <= size <= stop - start:
            return
        if name == wanted:
            yield start + header_bytes, start + size
        start += size


def _read(file: io.FileIO, start: int, size: int) -> bytes:
    file.seek(max(0, start))
    return file.read(size) or b""
