"""Patches as the work store keeps them: each pixel's change since the frame before, in as few bits as it needs.

A group's frames share their runs, so its pixels form a table with a row for each frame. That is packed in strips of
columns, which lets a reader unpack only the rows of the image that it needs. Deflate packs no tighter, and is several
times slower.
"""

from collections.abc import Iterator, Sequence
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


class Unpacker:
    """Unpacks whole groups, or those rows of one that are asked for. Frames count from the first group's first."""

    def __init__(self, stored: PackedPatches) -> None:
        self._stored, groups = stored, stored.groups
        self.starts, self._first_runs, self._first_strips, self._first_pixels, self._offsets = (
            np.append(0, counts.cumsum())
            for counts in (
                *(groups[name] for name in ("frames", "runs", "strips")),
                groups["frames"] * groups["pixels_per_frame"],
                stored.strip_sizes,
            )
        )

    def stretches(self, most_bytes: int) -> Iterator[tuple[int, Patches]]:
        """All frames, as whole groups of up to `most_bytes`, with their first. Each is valid until the next."""
        buffer, first = np.empty(0, np.uint8), 0
        while first < len(self._stored.groups):
            stop = max(first + 1, int(self._first_pixels.searchsorted(self._first_pixels[first] + most_bytes)) - 1)
            size = self._first_pixels[stop] - self._first_pixels[first]
            buffer = buffer if size <= len(buffer) else np.empty(size + size // 8, np.uint8)
            patches = self._blank(first, stop, buffer[:size])
            for group in range(first, stop):
                due = np.ones(self._stored.groups["strips"][group], bool)
                self._fill(group, due, buffer[self._first_pixels[group] - self._first_pixels[first] :])
            yield int(self.starts[first]), patches
            first = stop

    def group_of(self, frame: int) -> int:
        return int(self.starts.searchsorted(frame, "right")) - 1

    def blank_group(self, group: int) -> tuple[Patches, np.ndarray]:
        """A group's patches with no pixels yet, and the marks that `fill_rows` keeps of which are there."""
        pixels = np.empty(self._first_pixels[group + 1] - self._first_pixels[group], np.uint8)
        return self._blank(group, group + 1, pixels), np.zeros(self._stored.groups["strips"][group], bool)

    def fill_rows(self, group: int, patches: Patches, is_filled: np.ndarray, rows: range) -> None:
        due = np.zeros_like(is_filled)
        if _mark_due(patches.runs, rows.start, rows.stop, is_filled, due):
            self._fill(group, due, patches.pixels)

    def _blank(self, first: int, stop: int, pixels: np.ndarray) -> Patches:
        groups, run_bounds = self._stored.groups[first:stop], self._first_runs[first : stop + 1]
        sizes = groups["pixels_per_frame"].repeat(groups["frames"])
        frames = np.empty((len(sizes), 3), np.int64)
        frames[:, FIRST_RUN] = (run_bounds[:-1] - run_bounds[0]).repeat(groups["frames"])
        frames[:, END_RUN] = (run_bounds[1:] - run_bounds[0]).repeat(groups["frames"])
        frames[:, FIRST_PIXEL] = sizes.cumsum() - sizes
        return Patches(self._stored.runs[run_bounds[0] : run_bounds[-1]], frames, pixels)

    def _fill(self, group: int, due: np.ndarray, pixels: np.ndarray) -> None:
        frames, _, width, _ = self._stored.groups[group].tolist()
        offsets = self._offsets[self._first_strips[group] : self._first_strips[group + 1]]
        _unpack(self._stored.packed, offsets, due, pixels[: frames * width].reshape(frames, width), *_scratch()[1:])


def _scratch() -> tuple[np.ndarray, ...]:
    """A strip's row in two frames, its changes as bytes and as words, and each word's number of bit planes."""
    before, now, changes, depths = np.zeros((4, _STRIP), np.uint8)
    return before, now, changes, changes.view(np.uint64), depths


@lean_kernel
def _mark_due(runs: np.ndarray, top: int, bottom: int, is_filled: np.ndarray, due: np.ndarray) -> int:
    """Marks the strips that hold any of these rows and were not filled, counts them as filled, and says how many."""
    first, stop, count = first_run_from(runs, top), first_run_from(runs, bottom), 0
    if first < stop:
        last = runs[stop - 1, OFFSET] + runs[stop - 1, RIGHT] - runs[stop - 1, LEFT] - 1
        for strip in range(runs[first, OFFSET] // _STRIP, last // _STRIP + 1):
            due[strip], is_filled[strip] = not is_filled[strip], True
            count += due[strip]
    return count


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
    packed: np.ndarray,
    offsets: np.ndarray,
    due: np.ndarray,
    table: np.ndarray,
    now: np.ndarray,
    changes: np.ndarray,
    words: np.ndarray,
    depths: np.ndarray,
) -> None:
    for strip in range(len(due)):
        if not due[strip]:
            continue
        first, place = strip * _STRIP, offsets[strip]
        width = min(_STRIP, table.shape[1] - first)
        for i in range(_STRIP):
            now[i] = 0
        for frame in range(len(table)):
            place = _read_planes(packed, place, -(-width // (2 * _WORD)), changes, words, depths)
            _add_changes(changes, now)
            copy_bytes(now, 0, table, frame * table.shape[1] + first, width)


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
