"""Patches as the work store keeps them: each pixel's change since the frame before, in as few bits as it needs.

A group's frames share their runs, so its pixels form a table with a row for each frame. That is packed in strips of
columns, which lets a reader unpack only the rows of the image that it needs. Deflate packs no tighter, and is several
times slower.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from chunkworm.core.kernels import inline_kernel, lean_kernel
from chunkworm.tracking.masking.patches import (
    END_RUN,
    FIRST_PIXEL,
    FIRST_RUN,
    LEFT,
    OFFSET,
    RIGHT,
    Patches,
    copy_bytes,
    first_run_from,
)

_WORD = 8  # pixels that share a number of bits
_STRIP = 1024
_WORDS = _STRIP // _WORD
GROUP = np.dtype([(name, "i8") for name in ("frames", "runs", "pixels_per_frame", "strips")])


class PackedPatches(NamedTuple):
    """Consecutive groups. Each array is theirs, end to end."""

    groups: np.ndarray
    runs: np.ndarray
    strip_sizes: np.ndarray
    packed: np.ndarray


def pack_group(patches: Patches) -> PackedPatches:
    """`patches` are those of frames that share their runs."""
    table = patches.pixels.reshape(len(patches.frames), -1)
    sizes = np.empty(-(-table.shape[1] // _STRIP), np.int64)
    packed = np.empty(len(sizes) * len(table) * (_STRIP + _WORDS // 2) + _WORD, np.uint8)
    used = _pack(table, sizes, packed, *_scratch())
    group = np.array([(len(table), len(patches.runs), table.shape[1], len(sizes))], GROUP)
    return PackedPatches(group, patches.runs, sizes, packed[:used].copy())


def pack_patches(patches: Patches) -> list[PackedPatches]:
    """Likewise for any patches, group by group."""
    frames, groups = patches.frames, []
    sizes = np.diff(frames[:, FIRST_PIXEL], append=len(patches.pixels))
    starts = np.flatnonzero(np.diff(frames[:, [FIRST_RUN, END_RUN]], axis=0, prepend=-1).any(axis=1))
    for index, size in zip(np.split(frames, starts[1:]), sizes[starts].tolist(), strict=True):
        first_run, end_run, first = index[0].tolist()
        pixels = patches.pixels[first : first + len(index) * size]
        groups.append(pack_group(Patches(patches.runs[first_run:end_run], index, pixels)))
    return groups


def packed_pieces(groups: Sequence[PackedPatches]) -> dict[str, list[np.ndarray]]:
    """For each field, the arrays that make one `PackedPatches` when they are laid end to end."""
    pieces = {name: list(arrays) for name, *arrays in zip(PackedPatches._fields, *groups, strict=True)}
    pieces["packed"].append(np.zeros(_WORD, np.uint8))  # words are read whole
    return pieces


class Excerpt(NamedTuple):
    """Consecutive groups, whose pixels are unpacked when they are asked for."""

    first_frame: int
    patches: Patches
    groups: np.ndarray
    offsets: np.ndarray
    """Where each strip starts in `packed`."""
    is_filled: np.ndarray
    packed: np.ndarray

    def fill(self, rows: range = range(1 << 30)) -> Patches:
        """The patches, in which these rows of the image may now be read."""
        runs, _, pixels = self.patches
        _unpack(*self[2:], runs, rows.start, rows.stop, pixels, *_scratch()[1:])
        return self.patches


class Unpacker:
    """Cuts packed groups into excerpts of up to `most_bytes` and `most_frames`, or else of one group."""

    def __init__(self, stored: PackedPatches, most_bytes: int, most_frames: int = 1 << 30) -> None:
        self._stored, groups = stored, stored.groups
        sizes = groups["frames"] * groups["pixels_per_frame"]
        counts = np.stack([groups["frames"], groups["runs"], groups["strips"], sizes], axis=1)
        ends = np.vstack([np.zeros(4, np.int64), counts.cumsum(axis=0)])
        frames, pixels, cuts = ends[:, 0].copy(), ends[:, 3].copy(), [0]
        while (cut := cuts[-1]) < len(groups):
            reach = min(frames.searchsorted(frames[cut] + most_frames), pixels.searchsorted(pixels[cut] + most_bytes))
            cuts.append(max(cut + 1, int(reach) - 1))
        self._bounds = np.column_stack([cuts, ends[cuts]]).tolist()
        self._offsets = stored.strip_sizes.cumsum() - stored.strip_sizes
        self.first_frames = frames[cuts[:-1]].tolist()
        self.most_pixels = int(np.diff(pixels[cuts]).max())

    def excerpt(self, number: int, buffer: np.ndarray | None = None) -> Excerpt:
        """`buffer` must have room for `most_pixels`."""
        own, frames, runs, strips, pixels = map(slice, *self._bounds[number : number + 2])
        groups, size = self._stored.groups[own], pixels.stop - pixels.start
        index = np.empty((frames.stop - frames.start, 3), np.int64)
        index[:, END_RUN] = groups["runs"].cumsum().repeat(groups["frames"])
        index[:, FIRST_RUN] = index[:, END_RUN] - groups["runs"].repeat(groups["frames"])
        sizes = groups["pixels_per_frame"].repeat(groups["frames"])
        index[:, FIRST_PIXEL] = sizes.cumsum() - sizes
        patches = Patches(self._stored.runs[runs], index, np.empty(size, np.uint8) if buffer is None else buffer[:size])
        offsets = self._offsets[strips]
        return Excerpt(frames.start, patches, groups, offsets, np.zeros(len(offsets), bool), self._stored.packed)


def _scratch() -> tuple[np.ndarray, ...]:
    """A strip's row in two frames, its changes as bytes and as words, and each word's number of bit planes."""
    before, now, changes, depths = np.zeros((4, _STRIP), np.uint8)
    return before, now, changes, changes.view(np.uint64), depths


@lean_kernel
def _pack(
    table: np.ndarray,
    sizes: np.ndarray,
    packed: np.ndarray,
    before: np.ndarray,
    now: np.ndarray,
    changes: np.ndarray,
    words: np.ndarray,
    depths: np.ndarray,
) -> int:
    """Each row of a strip becomes half a byte for each word, with its number of bit planes, and then those planes."""
    used = 0
    for strip in range(len(sizes)):
        first, start = strip * _STRIP, used
        width = min(_STRIP, table.shape[1] - first)
        for i in range(_STRIP):
            now[i] = before[i] = 0
        for frame in range(len(table)):
            copy_bytes(table, frame * table.shape[1] + first, now, 0, width)
            _fold_changes(now, before, changes)
            used = _write_planes(changes, words, depths, -(-width // (2 * _WORD)), packed, used)
        sizes[strip] = used - start
    return used


@lean_kernel
def _unpack(
    groups: np.ndarray,
    offsets: np.ndarray,
    is_filled: np.ndarray,
    packed: np.ndarray,
    runs: np.ndarray,
    top: int,
    bottom: int,
    pixels: np.ndarray,
    now: np.ndarray,
    changes: np.ndarray,
    words: np.ndarray,
    depths: np.ndarray,
) -> None:
    """Fill the strips that hold any of the rows from `top` to `bottom`."""
    first_run = first_strip = first_pixel = 0
    for group in groups:
        per_frame = group["pixels_per_frame"]
        low, high = _strips_of_rows(runs[first_run : first_run + group["runs"]], top, bottom)
        for strip in range(low, high):
            if is_filled[first_strip + strip]:
                continue
            is_filled[first_strip + strip] = True
            place, width = offsets[first_strip + strip], min(_STRIP, per_frame - strip * _STRIP)
            for i in range(_STRIP):
                now[i] = 0
            for frame in range(group["frames"]):
                place = _read_planes(packed, place, -(-width // (2 * _WORD)), changes, words, depths)
                _add_changes(changes, now)
                copy_bytes(now, 0, pixels, first_pixel + frame * per_frame + strip * _STRIP, width)
        first_run, first_strip = first_run + group["runs"], first_strip + group["strips"]
        first_pixel += group["frames"] * per_frame


@lean_kernel
def _strips_of_rows(runs: np.ndarray, top: int, bottom: int) -> tuple[int, int]:
    first, last = first_run_from(runs, top), first_run_from(runs, bottom) - 1
    if first > last:
        return 0, 0
    return runs[first, OFFSET] // _STRIP, (runs[last, OFFSET] + runs[last, RIGHT] - runs[last, LEFT] - 1) // _STRIP + 1


@lean_kernel
def _fold_changes(now: np.ndarray, before: np.ndarray, changes: np.ndarray) -> None:
    """Changes of 0, −1, 1, −2 and so on become 0, 1, 2, 3."""
    for i in range(_STRIP):
        change = np.int8(now[i] - before[i])
        changes[i], before[i] = np.uint8((change << 1) ^ (change >> 7)), now[i]


@lean_kernel
def _add_changes(changes: np.ndarray, now: np.ndarray) -> None:
    for i in range(_STRIP):
        now[i] = np.uint8(now[i] + np.uint8((changes[i] >> 1) ^ -(changes[i] & 1)))


@lean_kernel
def _write_planes(
    changes: np.ndarray, words: np.ndarray, depths: np.ndarray, pairs: int, packed: np.ndarray, place: int
) -> int:
    for i in range(_WORDS):
        planes, depth = _transposed(words[i]), 0
        for plane in range(_WORD):
            depth += (planes >> np.uint64(8 * plane)) != 0
        words[i], depths[i] = planes, depth
    for pair in range(pairs):
        packed[np.uint64(place + pair)] = depths[2 * pair] | depths[2 * pair + 1] << 4
    place += pairs
    for i in range(2 * pairs):
        copy_bytes(changes, _WORD * i, packed, place, _WORD)
        place += depths[np.uint64(i)]
    return place


@lean_kernel
def _read_planes(
    packed: np.ndarray, place: int, pairs: int, changes: np.ndarray, words: np.ndarray, depths: np.ndarray
) -> int:
    for pair in range(pairs):
        both = packed[np.uint64(place + pair)]
        depths[2 * pair], depths[2 * pair + 1] = both & 15, both >> 4
    place += pairs
    for i in range(2 * pairs):
        copy_bytes(packed, place, changes, _WORD * i, _WORD)
        place += depths[np.uint64(i)]
    for i in range(_WORDS):
        half = np.uint64(4 * depths[i])  # in two shifts, since one of 64 bits is undefined
        words[i] = _transposed(words[i] & ~(~np.uint64(0) << half << half))
    return place


@inline_kernel
def _transposed(word: np.uint64) -> np.uint64:
    """As a matrix of 8 × 8 bits."""
    word = _swap_bits(word, np.uint64(7), np.uint64(0x00AA00AA00AA00AA))
    word = _swap_bits(word, np.uint64(14), np.uint64(0x0000CCCC0000CCCC))
    return _swap_bits(word, np.uint64(28), np.uint64(0x00000000F0F0F0F0))


@inline_kernel
def _swap_bits(word: np.uint64, distance: np.uint64, places: np.uint64) -> np.uint64:
    differing = (word ^ (word >> distance)) & places
    return word ^ differing ^ (differing << distance)
