"""Reads the patches that masking has stored: a part from end to end, or some rows of any frame."""

import bisect
import functools
from collections.abc import Iterator

import numpy as np

from chunkworm.engine.stage import Bulk, Context
from chunkworm.engine.worker import stop_if_cancelled
from chunkworm.tracking.masking.packing import PackedPatches, Unpacker
from chunkworm.tracking.masking.patches import Patches
from chunkworm.tracking.stages.masking import MASKING, PATCHES, contrast_key, part_key

STORED_PATCHES = Bulk(MASKING, PATCHES)
_EXCERPT_BYTES = 4 << 20
_EXCERPT_FRAMES = 64  # where only some frames are wanted
_KEPT_EXCERPTS = 12


def read_part(context: Context, start: int) -> Iterator[tuple[int, Patches, Patches | None]]:
    """Excerpts of a part, each valid until the next: the first frame, the patches and any contrasts.

    Contrasts are the patches less their background, under full background subtraction, or else their silhouettes.
    """
    parts = [part for part in _open_part(context, start) if part]
    buffers = np.empty((len(parts), parts[0].most_pixels), np.uint8)
    for number, first in enumerate(parts[0].first_frames):
        stop_if_cancelled()
        patches, *contrasts = (part.excerpt(number, buffer).fill() for part, buffer in zip(parts, buffers, strict=True))
        yield start + first, patches, contrasts[0] if contrasts else None


class StoredPatches:
    """Frames by number, from the parts that start at `starts`."""

    def __init__(self, context: Context, starts: np.ndarray) -> None:
        self._starts = starts.tolist()
        self._part = functools.lru_cache(4)(functools.partial(_open_part, context, most_frames=_EXCERPT_FRAMES))
        self._excerpt = functools.lru_cache(_KEPT_EXCERPTS)(Unpacker.excerpt)

    def patches_at(self, frame: int, rows: range) -> tuple[Patches, int]:
        """Patches that hold a frame, and its index in them. Only these rows of the image may be read."""
        return self._at(frame, rows, prefers_contrast=False)

    def contrasts_at(self, frame: int, rows: range) -> tuple[Patches, int]:
        """Likewise the contrasts, where there are any."""
        return self._at(frame, rows, prefers_contrast=True)

    def _at(self, frame: int, rows: range, *, prefers_contrast: bool) -> tuple[Patches, int]:
        stop_if_cancelled()
        start = self._starts[bisect.bisect_right(self._starts, frame) - 1]
        plain, contrast = self._part(start)
        part = contrast if contrast and prefers_contrast else plain
        excerpt = self._excerpt(part, bisect.bisect_right(part.first_frames, frame - start) - 1)
        return excerpt.fill(rows), frame - start - excerpt.first_frame


def _open_part(context: Context, start: int, most_frames: int = 1 << 30) -> tuple[Unpacker, Unpacker | None]:
    store = context.store_of(MASKING).section(PATCHES)

    def unpacker(key: str) -> Unpacker:
        return Unpacker(PackedPatches(**store.map(key)), _EXCERPT_BYTES, most_frames)

    return unpacker(part_key(start)), unpacker(contrast_key(start)) if contrast_key(start) in store else None
