"""Reads the patches that masking has stored: a part from end to end, or some rows of any frame."""

import functools
from collections.abc import Iterator

import numpy as np

from chunkworm.engine.stage import Bulk, Context
from chunkworm.engine.worker import stop_if_cancelled
from chunkworm.tracking.masking.packing import PackedPatches, Unpacker
from chunkworm.tracking.masking.patches import Patches
from chunkworm.tracking.stages.masking import MASKING, PATCHES, contrast_key, part_key

STORED_PATCHES = Bulk(MASKING, PATCHES)
_STRETCH_BYTES = 4 << 20
_KEPT_GROUPS = 8


def read_part(context: Context, start: int) -> Iterator[tuple[int, Patches, Patches | None]]:
    """Stretches of a part, each valid until the next: the first frame, the patches and any contrasts.

    Contrasts are the patches less their background, under full background subtraction, or else their silhouettes.
    """
    patches, contrast = _open_part(context, start)
    contrasts = contrast and contrast.stretches(_STRETCH_BYTES)
    for first, stretch in patches.stretches(_STRETCH_BYTES):
        stop_if_cancelled()
        yield start + first, stretch, next(contrasts)[1] if contrasts else None


class StoredFrames:
    """Frames by number, from the parts that start at `starts`."""

    def __init__(self, context: Context, starts: np.ndarray) -> None:
        self._starts = starts
        self._part = functools.lru_cache(4)(functools.partial(_open_part, context))
        self._group = functools.lru_cache(_KEPT_GROUPS)(Unpacker.blank_group)

    def patches_at(self, frame: int, rows: range) -> tuple[Patches, int]:
        """The patches of a frame's group, and its index in them. Only these rows of the image may be read."""
        return self._at(frame, rows, prefers_contrast=False)

    def contrasts_at(self, frame: int, rows: range) -> tuple[Patches, int]:
        """Likewise the contrasts, where there are any."""
        return self._at(frame, rows, prefers_contrast=True)

    def _at(self, frame: int, rows: range, *, prefers_contrast: bool) -> tuple[Patches, int]:
        stop_if_cancelled()
        start = int(self._starts[self._starts.searchsorted(frame, "right") - 1])
        plain, contrast = self._part(start)
        part = contrast if contrast and prefers_contrast else plain
        group = part.group_of(frame - start)
        patches, is_filled = self._group(part, group)
        part.fill_rows(group, patches, is_filled, rows)
        return patches, frame - start - int(part.starts[group])


def _open_part(context: Context, start: int) -> tuple[Unpacker, Unpacker | None]:
    store = context.store_of(MASKING).section(PATCHES)
    contrast = Unpacker(PackedPatches(**store.map(contrast_key(start)))) if contrast_key(start) in store else None
    return Unpacker(PackedPatches(**store.map(part_key(start)))), contrast
