"""Finds the worms of one frame in a skeletons file of any length, by reading a limited number of chunks."""

import bisect
from typing import NamedTuple

import h5py
import numpy as np

from chunkworm.formats.hdf5_reader import read_rows
from chunkworm.formats.nodes import PIXEL_SKELETONS
from chunkworm.tracking.files.layout import PLATE_WORMS, TRAJECTORIES

_KEPT_CHUNKS = 4
_READS_PER_FRAME = 120
_ROW_READS, _SKELETON_READS = 320, 150  # in all; enough for three frames of 40 worms in 36 million rows
_MOST_BLOBS = 20_000
_TRACK_SHIFT = 32


class Chunks:
    """A dataset's chunks. It counts the reads, and keeps the last few."""

    def __init__(self, node: h5py.Dataset) -> None:
        self.node, self.step, self.reads = node, node.chunks[0], 0
        self.count = -(-len(node) // self.step)
        self._kept: dict[int, np.ndarray] = {}

    def __getitem__(self, index: int) -> np.ndarray:
        if index not in self._kept:
            if len(self._kept) == _KEPT_CHUNKS:
                del self._kept[next(iter(self._kept))]
            self._kept[index] = read_rows(self.node, index * self.step, (index + 1) * self.step)
            self.reads += 1
        return self._kept[index]

    def row(self, number: int) -> np.ndarray:
        return self[number // self.step][number % self.step].copy()


class FrameContents(NamedTuple):
    """A frame's rows of `/plate_worms`, and what became of each."""

    blobs: np.ndarray
    rows: np.ndarray
    """Of `/trajectories_data`. Zeros unless `has_row`."""
    has_row: np.ndarray
    skeletons: dict[int, np.ndarray]
    """By index in `blobs`."""
    is_unread: np.ndarray
    """Tracked, but past the limit on reading."""


class _Span(NamedTuple):
    """A chunk of `/trajectories_data`, and the keys of its first and last rows."""

    number: int
    first: int
    last: int


class FrameFinder:
    """Blobs are sorted by frame and name their tracks; rows are sorted by track and frame. So both can be bisected."""

    def __init__(self, file: h5py.File) -> None:
        self._blobs, self._rows, self._skeletons = (
            Chunks(file[name]) for name in (PLATE_WORMS.path, TRAJECTORIES.path, PIXEL_SKELETONS)
        )
        self._seen: list[_Span] = []

    def contents(self, blobs: np.ndarray) -> FrameContents:
        """For some of one frame's blobs."""
        rows, has_row = np.zeros(len(blobs), self._rows.node.dtype), np.zeros(len(blobs), bool)
        is_unread = blobs["rejection"] == 0
        keys = _keys(blobs)
        row_limit = min(_ROW_READS, self._rows.reads + _READS_PER_FRAME)
        while is_unread.any() and self._rows.reads < row_limit:
            wanted = int(keys[is_unread].min())
            chunk = self._rows[self._chunk_with(wanted)]
            stored = _keys(chunk)
            places = np.minimum(np.searchsorted(stored, keys), len(stored) - 1)
            is_here = stored[places] == keys
            rows[is_here] = chunk[places[is_here]]
            has_row |= is_here
            is_unread &= ~is_here & (keys != wanted)
        skeletons, skeleton_limit = {}, min(_SKELETON_READS, self._skeletons.reads + _READS_PER_FRAME)
        for index in sorted(np.flatnonzero(rows["has_skeleton"]).tolist(), key=keys.__getitem__):
            if self._skeletons.reads < skeleton_limit:
                skeletons[index] = self._skeletons.row(int(rows["skeleton_id"][index]))
            else:
                is_unread[index] = True
        return FrameContents(blobs, rows, has_row & ~is_unread, skeletons, is_unread)

    def blobs_in(self, frame: int) -> np.ndarray:
        chunks, found = self._blobs, [np.empty(0, self._blobs.node.dtype)]
        first = bisect.bisect_left(range(chunks.count), frame, key=lambda index: chunks[index]["frame_number"][-1])
        for index in range(first, chunks.count):
            frames = chunks[index]["frame_number"]
            found.append(chunks[index][frames == frame])
            if frames[-1] > frame or sum(map(len, found)) >= _MOST_BLOBS:
                break
        return np.concatenate(found)

    def _chunk_with(self, key: int) -> int:
        """The chunk that holds this track and frame, if any does."""
        seen = self._seen
        while True:
            place = bisect.bisect_left(seen, key, key=lambda span: span.last)
            before, after = seen[place - 1] if place else None, seen[place] if place < len(seen) else None
            if after and after.first <= key:
                return after.number
            low, high = before.number + 1 if before else 0, after.number - 1 if after else self._rows.count - 1
            if low > high:
                return min(low, self._rows.count - 1)
            number = min(max(self._guess(key, before, after, (low + high) // 2), low), high)
            seen.insert(place, _Span(number, *_keys(self._rows[number][[0, -1]]).tolist()))

    def _guess(self, key: int, before: _Span | None, after: _Span | None, middle: int) -> int:
        track, step = key >> _TRACK_SHIFT, self._rows.step
        # A track has a row for every frame, so any one of its rows tells where the others are.
        if before and before.last >> _TRACK_SHIFT == track:
            return before.number + (step - 1 + key - before.last) // step
        if after and after.first >> _TRACK_SHIFT == track:
            return after.number + (key - after.first) // step
        # Interpolating takes far fewer reads than halving, but only halving now and then bounds them.
        if before and after and len(self._seen) % 3:
            earlier, later = before.last >> _TRACK_SHIFT, after.first >> _TRACK_SHIFT
            return before.number + (after.number - before.number) * (track - earlier) // (later - earlier)
        return middle


def _keys(rows: np.ndarray) -> np.ndarray:
    return (rows["worm_index_joined"].astype(np.int64) << _TRACK_SHIFT) + rows["frame_number"]
