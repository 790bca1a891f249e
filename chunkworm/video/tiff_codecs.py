"""Pages in LZW or JPEG, which tifffile leaves to another large package. OpenCV decodes them instead.

It is given a copy of the one page: it cannot open non-ASCII paths on Windows, and would pass all pages before.
"""

import struct

import cv2
import numpy as np
import tifffile

# Size, depth, colour, codec, strips and tiles: all that says how to decode the pixels.
_CODING_TAGS = frozenset((256, 257, 258, 259, 262, 266, 274, 277, 278, 284, 292, 293, 317, 320, 322, 323, 338, 339))
_JPEG_TAGS = frozenset((347, 529, 530, 531, 532))
_STRIP_TAGS, _TILE_TAGS = (273, 279), (324, 325)  # offsets and sizes
_HEADER_BYTES, _INLINE_BYTES = 16, 8


def decode_with_opencv(page: tifffile.TiffPage) -> np.ndarray:
    """The page as grey or RGB. Raises `ValueError` if it is damaged."""
    image = cv2.imdecode(np.frombuffer(_as_bigtiff(page), np.uint8), cv2.IMREAD_ANYDEPTH | cv2.IMREAD_ANYCOLOR)
    if image is None:
        raise ValueError("a page cannot be decoded")
    return image if image.ndim == 2 else cv2.cvtColor(image, cv2.COLOR_BGR2RGB)


def _as_bigtiff(page: tifffile.TiffPage) -> bytearray:
    """A file of this page alone: its header, pixels, long values and tags."""
    handle, order = page.parent.filehandle, page.parent.byteorder
    content = bytearray(_HEADER_BYTES)

    def read(offset: int, size: int) -> bytes:
        handle.seek(offset)
        return handle.read(size)

    def append(data: bytes) -> int:
        content.extend(data + bytes(len(data) % 2))
        return len(content) - len(data) - len(data) % 2

    sizes = page.databytecounts
    if sum(sizes) > handle.size:
        raise ValueError("a page is larger than its file")
    offsets = [append(read(offset, size)) for offset, size in zip(page.dataoffsets, sizes, strict=True)]
    tags = {
        tag.code: (int(tag.dtype), tag.count, read(tag.valueoffset, tag.valuebytecount))
        for tag in page.tags
        if tag.code in _CODING_TAGS | _JPEG_TAGS
    }
    for code, values in zip(_TILE_TAGS if page.is_tiled else _STRIP_TAGS, (offsets, sizes), strict=True):
        tags[code] = (tifffile.DATATYPE.LONG8, len(values), np.array(values, f"{order}u8").tobytes())
    directory = struct.pack(f"{order}Q", len(tags))
    for code, (kind, count, value) in sorted(tags.items()):
        inline = value if len(value) <= _INLINE_BYTES else struct.pack(f"{order}Q", append(value))
        directory += struct.pack(f"{order}HHQ8s", code, kind, count, inline)
    start = append(directory + bytes(8))
    content[:_HEADER_BYTES] = struct.pack(f"{order}2sHHHQ", b"II" if order == "<" else b"MM", 43, 8, 0, start)
    return content
