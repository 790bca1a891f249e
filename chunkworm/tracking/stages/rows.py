"""Where the rows of tracks lie in the work store.

Skeletons are measured by frame, and all that follows is cut by row of `/trajectories_data`, that is, by track. So a
partition of rows is a list of slices of the records of the stages "finding skeletons" and "overlaps".
"""

import itertools
from typing import NamedTuple

import numpy as np

from chunkworm.core.tables import joined_ranges
from chunkworm.engine.store import WorkStore, read_slices
from chunkworm.tracking.overlaps.splicing import LINKED

WINDOW_FRAMES = 8192
"""A longer track is cut at multiples of this. So what a task finds of a track depends on that track alone."""
_SLICE = np.dtype([(name, "i8") for name in ("record", "start", "count", "track", "linked_row", "flags_from")])


class RowIndex(NamedTuple):
    """The linked tracks' rows from each of `first_rows` up to the next lie in that record, from that start."""

    first_rows: np.ndarray
    records: np.ndarray
    starts: np.ndarray
    flags_from: np.ndarray
    """The first row of the record with their flags after the filters, or -1 if there is none."""


class Rows(NamedTuple):
    """Rows of tracks, from `first_row` on."""

    first_row: int
    slices: np.ndarray
    """A slice with no `linked_row` is of fitted rows."""

    @property
    def size(self) -> int:
        return int(self.slices["count"].sum())

    @property
    def tracks(self) -> np.ndarray:
        """The track number of each row."""
        return np.repeat(self.slices["track"], self.slices["count"])

    def read(self, name: str, linked: WorkStore, fitted: WorkStore | None = None) -> np.ndarray:
        """The rows' `worms` or `cues`, as they were stored."""
        keys, places = np.unique(2 * self.slices["record"] + (self.slices["linked_row"] < 0), return_inverse=True)
        records = [(fitted if fitted and key % 2 else linked).record(key // 2) for key in keys.tolist()]
        return read_slices(records, name, places, self.slices["start"], self.slices["count"])

    def read_flags(self, filtered: WorkStore, stored: np.ndarray, has_skeleton: np.ndarray) -> np.ndarray:
        """The rows' final flags. Fitted rows keep the `stored` ones, and a skeleton that was not filtered has none."""
        counts = self.slices["count"]
        rows, firsts = joined_ranges(self.slices["linked_row"], counts), np.repeat(self.slices["flags_from"], counts)
        flags = np.where(np.repeat(self.slices["linked_row"] >= 0, counts) & (has_skeleton != 0), 0, stored)
        for first in np.unique(firsts[firsts >= 0]).tolist():
            is_here = firsts == first
            flags[is_here] = filtered.read_rows(first, "flags")[rows[is_here] - first]
        return flags


def locate_rows(pieces: np.ndarray, tracks: np.ndarray, index: RowIndex) -> Rows:
    """All rows of `PIECE` records, which belong to `tracks`."""
    is_linked, stops = pieces["source"] == LINKED, pieces["start"] + pieces["frame_count"]
    firsts = np.searchsorted(index.first_rows, pieces["start"], "right") - 1
    counts = np.where(is_linked, np.searchsorted(index.first_rows, stops) - firsts, 1)
    piece = np.repeat(np.arange(len(pieces)), counts)
    entry = joined_ranges(firsts, counts) * is_linked[piece]
    is_linked, pieces, stops = is_linked[piece], pieces[piece], stops[piece]
    is_last = entry + 1 == len(index.records)
    next_rows = np.where(is_last, stops, index.first_rows[entry + ~is_last])
    starts = np.where(is_linked, np.maximum(pieces["start"], index.first_rows[entry]), pieces["start"])
    slices = np.empty(len(piece), _SLICE)
    slices["record"] = np.where(is_linked, index.records[entry], pieces["source"])
    slices["start"] = starts + is_linked * (index.starts[entry] - index.first_rows[entry])
    slices["count"] = np.where(is_linked, np.minimum(stops, next_rows), stops) - starts
    slices["track"], slices["linked_row"] = tracks[piece], np.where(is_linked, starts, -1)
    slices["flags_from"] = np.where(is_linked, index.flags_from[entry], -1)
    return Rows(0, slices)


def cut_tracks(pieces: np.ndarray, tracks: np.ndarray, index: RowIndex) -> list[Rows]:
    """Likewise, in partitions of whole tracks and windows of long ones. None holds two windows of one track."""
    rows = locate_rows(pieces, tracks, index)
    edges, bounds = np.append(_window_starts(pieces, tracks), rows.size), [0]
    while bounds[-1] < rows.size:
        following, last = edges.searchsorted([bounds[-1] + 1, bounds[-1] + WINDOW_FRAMES])
        bounds.append(int(edges[max(following, last - 1)]))

    firsts = np.cumsum(rows.slices["count"]) - rows.slices["count"]
    cuts = np.union1d(firsts, np.array(bounds[:-1], np.int64))
    whole = np.searchsorted(firsts, cuts, "right") - 1
    slices, skipped = rows.slices[whole], cuts - firsts[whole]
    slices["start"] += skipped
    slices["linked_row"] += skipped * (slices["linked_row"] >= 0)
    slices["count"] = np.diff(cuts, append=rows.size)
    places = itertools.pairwise(cuts.searchsorted(bounds))
    return [Rows(first, slices[start:stop]) for first, (start, stop) in zip(bounds, places, strict=False)]


def with_flags(index: RowIndex, filtered: list[Rows]) -> RowIndex:
    """The index of linked tracks whose flags are stored for these partitions."""
    bounds = np.array([rows.first_row for rows in filtered], np.int64)
    firsts = np.union1d(index.first_rows, bounds)
    entry = index.first_rows.searchsorted(firsts, "right") - 1
    starts = index.starts[entry] + firsts - index.first_rows[entry]
    return RowIndex(firsts, index.records[entry], starts, bounds[bounds.searchsorted(firsts, "right") - 1])


def _window_starts(pieces: np.ndarray, tracks: np.ndarray) -> np.ndarray:
    """The rows at which tracks and their windows start. An end of under half a window joins its neighbour."""
    _, heads = np.unique(tracks, return_index=True)
    first_frames, counts = pieces["first_frame"][heads], np.add.reduceat(pieces["frame_count"], heads)
    first_rows = np.cumsum(counts) - counts
    lowest = -(-(first_frames + WINDOW_FRAMES // 2) // WINDOW_FRAMES)
    cut_counts = np.maximum(0, (first_frames + counts - WINDOW_FRAMES // 2) // WINDOW_FRAMES - lowest + 1)
    cuts = joined_ranges(lowest, cut_counts) * WINDOW_FRAMES + np.repeat(first_rows - first_frames, cut_counts)
    return np.union1d(first_rows, cuts)
