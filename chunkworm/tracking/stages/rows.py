"""Where the rows of tracks lie in the work store.

Skeletons are measured by frame, and all that follows is cut by row of `/trajectories_data`, that is, by track. So a
partition of rows is a list of slices of the slabs, and of the rows fitted in overlaps.
"""

import itertools
from typing import NamedTuple

import numpy as np

from chunkworm.core.tables import joined_ranges
from chunkworm.engine.store import WorkStore
from chunkworm.tracking.overlaps.splicing import LINKED

PARTITION_ROWS = 8192
"""Fixed, so that sums over a partition do not depend on how the video was chunked."""

_SLICE = np.dtype([(name, "i8") for name in ("record", "start", "count", "track", "linked_row")])


class Shelves(NamedTuple):
    """The linked tracks' rows from each of `first_rows` up to the next lie in that slab, from that start."""

    first_rows: np.ndarray
    slabs: np.ndarray
    starts: np.ndarray


def slab_key(start: int) -> str:
    return f"slab-{start}"


def fitted_key(number: int) -> str:
    return f"fitted-{number}"


def flags_key(linked_partition: int) -> str:
    return f"filtered-{linked_partition}"


class Partition(NamedTuple):
    index: int  # type: ignore[assignment]
    slices: np.ndarray
    """A slice's record is a slab, unless it has no `linked_row`."""

    @property
    def row_count(self) -> int:
        return int(self.slices["count"].sum())

    @property
    def tracks(self) -> np.ndarray:
        """Of each row."""
        return np.repeat(self.slices["track"], self.slices["count"])

    def read(self, store: WorkStore, name: str) -> np.ndarray:
        """The rows' `worms` or `cues`, as they were stored."""
        keys = [
            slab_key(record) if row >= 0 else fitted_key(record)
            for record, row in self.slices[["record", "linked_row"]].tolist()
        ]
        return store.read_slices(name, keys, self.slices["start"], self.slices["count"])

    def read_flags(self, store: WorkStore, stored: np.ndarray) -> np.ndarray:
        """The rows' flags after the filters. Fitted rows keep those that were `stored` with them."""
        counts = self.slices["count"]
        rows = joined_ranges(self.slices["linked_row"], counts)
        partitions = np.where(np.repeat(self.slices["linked_row"] >= 0, counts), rows // PARTITION_ROWS, -1)
        flags = stored.copy()
        for index in np.unique(partitions[partitions >= 0]).tolist():
            is_here = partitions == index
            flags[is_here] = store.read_rows(flags_key(index), "flags")[rows[is_here] % PARTITION_ROWS]
        return flags


def locate_rows(pieces: np.ndarray, tracks: np.ndarray, shelves: Shelves) -> Partition:
    """All rows of `PIECE` records, which belong to `tracks`, as one partition."""
    is_linked, stops = pieces["source"] == LINKED, pieces["start"] + pieces["frame_count"]
    firsts = np.searchsorted(shelves.first_rows, pieces["start"], "right") - 1
    counts = np.where(is_linked, np.searchsorted(shelves.first_rows, stops) - firsts, 1)
    piece = np.repeat(np.arange(len(pieces)), counts)
    shelf = joined_ranges(firsts, counts) * is_linked[piece]
    is_linked, pieces, stops = is_linked[piece], pieces[piece], stops[piece]
    is_last = shelf + 1 == len(shelves.slabs)
    next_rows = np.where(is_last, stops, shelves.first_rows[shelf + ~is_last])
    starts = np.where(is_linked, np.maximum(pieces["start"], shelves.first_rows[shelf]), pieces["start"])
    slices = np.empty(len(piece), _SLICE)
    slices["record"] = np.where(is_linked, shelves.slabs[shelf], pieces["source"])
    slices["start"] = starts + is_linked * (shelves.starts[shelf] - shelves.first_rows[shelf])
    slices["count"] = np.where(is_linked, np.minimum(stops, next_rows), stops) - starts
    slices["track"], slices["linked_row"] = tracks[piece], np.where(is_linked, starts, -1)
    return Partition(0, slices)


def cut_partitions(rows: Partition) -> list[Partition]:
    """Into partitions of `PARTITION_ROWS`."""
    firsts = np.cumsum(rows.slices["count"]) - rows.slices["count"]
    cuts = np.union1d(firsts, np.arange(0, rows.row_count, PARTITION_ROWS))
    whole = np.searchsorted(firsts, cuts, "right") - 1
    slices, skipped = rows.slices[whole], cuts - firsts[whole]
    slices["start"] += skipped
    slices["linked_row"] += skipped * (slices["linked_row"] >= 0)
    slices["count"] = np.diff(cuts, append=rows.row_count)
    edges = np.append(np.flatnonzero(cuts % PARTITION_ROWS == 0), len(cuts))
    return [Partition(index, slices[start:stop]) for index, (start, stop) in enumerate(itertools.pairwise(edges))]
