"""Finds the worms of one frame in a skeletons file of any length, by reading a limited number of chunks."""

import bisect
from typing import NamedTuple

import h5py
import numpy as np

from chunkworm.formats.hdf5_reader import read_rows

_KEPT_CHUNKS = 4
_READS_PER_FRAME = 60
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


class FrameFinder:
    """Blobs are sorted by frame and name their tracks; rows are sorted by track and frame. So both can be bisected."""

    def __init__(self, file: h5py.File) -> None:
        self._blobs, self._rows, self._skeletons = (
            Chunks(file[name]) for name in ("plate_worms", "trajectories_data", "skeleton")
        )
        self._key_ranges: dict[int, tuple[int, int]] = {}

    def contents(self, frame: int) -> FrameContents:
        blobs = self._blobs_in(frame)
        rows, has_row = np.zeros(len(blobs), self._rows.node.dtype), np.zeros(len(blobs), bool)
        is_unread = blobs["rejection"] == 0
        keys = _keys(blobs)
        row_limit = self._rows.reads + _READS_PER_FRAME
        while is_unread.any() and self._rows.reads < row_limit:
            wanted = int(keys[is_unread].min())
            chunk = self._rows[self._chunk_with(wanted)]
            stored = _keys(chunk)
            places = np.minimum(np.searchsorted(stored, keys), len(stored) - 1)
            is_here = stored[places] == keys
            rows[is_here] = chunk[places[is_here]]
            has_row |= is_here
            is_unread &= ~is_here & (keys != wanted)
        skeletons, skeleton_limit = {}, self._skeletons.reads + _READS_PER_FRAME
        for index in np.flatnonzero(rows["has_skeleton"]).tolist():
            if self._skeletons.reads < skeleton_limit:
                skeletons[index] = self._skeletons.row(int(rows["skeleton_id"][index]))
            else:
                is_unread[index] = True
        return FrameContents(blobs, rows, has_row & ~is_unread, skeletons, is_unread)

    def _blobs_in(self, frame: int) -> np.ndarray:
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
        low, high = 0, self._rows.count - 1
        while True:
            guess = None
            for index, (first, last) in self._key_ranges.items():
                if first <= key <= last:
                    return index
                low, high = (max(low, index + 1), high) if last < key else (low, min(high, index - 1))
                # A track has a row for every frame, so any one of its rows tells where the others are.
                for known, row in ((first, 0), (last, self._rows.step - 1)):
                    if known >> _TRACK_SHIFT == key >> _TRACK_SHIFT:
                        guess = index + (row + key - known) // self._rows.step
            if low > high:
                return min(low, self._rows.count - 1)
            index = guess if guess is not None and low <= guess <= high else self._probe(key, low, high)
            first, last = _keys(self._rows[index][[0, -1]]).tolist()
            self._key_ranges[index] = first, last

    def _probe(self, key: int, low: int, high: int) -> int:
        """Interpolates between the known neighbours, which takes far fewer reads than halving, and halves by turns."""
        if low - 1 in self._key_ranges and high + 1 in self._key_ranges and len(self._key_ranges) % 3:
            before, after = self._key_ranges[low - 1][1] >> _TRACK_SHIFT, self._key_ranges[high + 1][0] >> _TRACK_SHIFT
            return low + int((high - low + 1) * ((key >> _TRACK_SHIFT) - before) / (after - before + 1))
        return (low + high) // 2


def _keys(rows: np.ndarray) -> np.ndarray:
    return (rows["worm_index_joined"].astype(np.int64) << _TRACK_SHIFT) + rows["frame_number"]
