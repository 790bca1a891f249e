"""Where an AVI's own index says that its packets lie. FFmpeg reads past lost packets, and only this shows them."""

import io
import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np

CHUNK_HEADER_BYTES = 8
_OLD_ENTRY = np.dtype([("stream", "S2"), ("kind", "S2"), ("flags", "<u4"), ("offset", "<u4"), ("size", "<u4")])
_PART_ENTRY = np.dtype([("offset", "<u8"), ("size", "<u4"), ("duration", "<u4")])
_PACKET_ENTRY = np.dtype([("offset", "<u4"), ("size", "<u4")])
_OPENDML_HEADER = struct.Struct("<3xBI4xq4x")  # whether it lists packets or parts, how many, and their offsets' origin
_SIZE_BITS = 0x7FFF_FFFF  # the top bit says that it is no keyframe
_MOST_CHUNKS = 1000  # beside each other in the header; a blank sector reads as many empty ones
Span = tuple[int, int]


def listed_positions(path: Path, stream: int) -> np.ndarray:
    """The byte at which the data of each of a stream's packets starts, in order. Empty if there is no index."""
    with io.FileIO(path) as file:
        whole = (12, file.seek(0, 2))
        streams = [each for header in _find(file, whole, b"hdrl") for each in _find(file, header, b"strl")]
        index = next(_find(file, streams[stream], b"indx"), None) if stream < len(streams) else None
        positions = _from_opendml(file, index, whole[1]) if index else np.empty(0, np.int64)
        return np.unique(positions if len(positions) else _from_old_index(file, whole, stream))


def _from_opendml(file: io.FileIO, span: Span, file_size: int, is_part: bool = False) -> np.ndarray:
    """Files over 1 GB have an index for each part, and one of those indexes."""
    data, found = _read(file, span), [np.empty(0, np.int64)]
    if len(data) >= _OPENDML_HEADER.size:
        lists_packets, count, origin = _OPENDML_HEADER.unpack_from(data)
        entries = _entries(data[_OPENDML_HEADER.size :], _PACKET_ENTRY if lists_packets else _PART_ENTRY)[:count]
        if lists_packets:
            return origin + entries["offset"][entries["size"] & _SIZE_BITS > 0].astype(np.int64)
        end = 0
        for offset, size, _ in () if is_part else entries.tolist():
            if end <= offset < file_size:  # so no byte is read twice, whatever a damaged index says
                end = min(offset + CHUNK_HEADER_BYTES + size, file_size)
                found.append(_from_opendml(file, (offset + CHUNK_HEADER_BYTES, end), file_size, is_part=True))
    return np.concatenate(found)


def _from_old_index(file: io.FileIO, whole: Span, stream: int) -> np.ndarray:
    packets, index = (next(_find(file, whole, name), None) for name in (b"movi", b"idx1"))
    if packets is None or index is None or not len(entries := _entries(_read(file, index), _OLD_ENTRY)):
        return np.empty(0, np.int64)
    # Offsets count from the name "movi", but some programs count from the file's start.
    origin = packets[0] - 4 if entries["offset"][0] < packets[0] else 0
    is_packet = (entries["stream"] == b"%02d" % stream) & (entries["kind"] != b"pc") & (entries["size"] > 0)
    return origin + CHUNK_HEADER_BYTES + entries["offset"][is_packet].astype(np.int64)


def _find(file: io.FileIO, span: Span, wanted: bytes) -> Iterator[Span]:
    """The contents of the chunks and lists of this name that lie directly in `span`."""
    start, stop = span
    for _ in range(_MOST_CHUNKS):
        if len(header := _read(file, (start, min(start + 12, stop)))) < 12:
            return
        name, size, list_name = struct.unpack("<4sI4s", header)
        end = start + CHUNK_HEADER_BYTES + size
        if wanted == (list_name if name == b"LIST" else name):
            yield start + (12 if name == b"LIST" else CHUNK_HEADER_BYTES), min(end, stop)
        start = end + size % 2


def _entries(data: bytes, dtype: np.dtype) -> np.ndarray:
    return np.frombuffer(data, dtype, len(data) // dtype.itemsize)


def _read(file: io.FileIO, span: Span) -> bytes:
    file.seek(span[0])
    return file.read(max(0, span[1] - span[0])) or b""
