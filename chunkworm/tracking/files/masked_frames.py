"""The chunks of `/mask`, by whichever way of deflating suits a group of frames."""

import numpy as np

from chunkworm.formats.datasets import compress_chunk
from chunkworm.formats.nodes import MASK
from chunkworm.tracking.files.layout import image_dataset
from chunkworm.tracking.files.sparse_deflate import deflate_frames
from chunkworm.tracking.masking.patches import Patches, paste

_SPARSE_FRAMES, _SPARSE_PIXELS = 3, 1 << 23  # in a smaller group, making a code costs more than it saves
_MAX_GROWTH = 1.025


def compress_masked(group: Patches, canvas: np.ndarray) -> list[bytes]:
    """One chunk for each frame of a group that shares a mask. `canvas` is a frame to draw on.

    Deflating the patches alone is several times quicker, but finds no patterns, so ISA-L tries one frame too.
    """
    count, dataset = len(group.frames), image_dataset(MASK, canvas.shape)
    canvas.fill(0)  # once: the frames all cover the same pixels

    def compress_whole(frame: int) -> bytes:
        paste(*group.of_frame(frame), 0, 0, canvas, 0)
        return compress_chunk(dataset, canvas)

    if count >= _SPARSE_FRAMES and count * canvas.size >= _SPARSE_PIXELS:
        chunks = deflate_frames(group, canvas.shape)
        if len(chunks[count // 2]) <= _MAX_GROWTH * len(compress_whole(count // 2)):
            return chunks
    return [compress_whole(frame) for frame in range(count)]
