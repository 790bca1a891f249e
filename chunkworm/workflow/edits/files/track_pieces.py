"""A table of tracks as a few pieces, in which edits are made and rows are found without reading the table again.

A piece is a run of rows with consecutive frames, the same tracks and the same label. Pieces are in the rows' order.
"""

from collections.abc import Iterable

import h5py
import numpy as np

from chunkworm.core.blocks import block_bounds
from chunkworm.core.tables import row_key
from chunkworm.features.tracks import WORM_LABELS
from chunkworm.formats.hdf5_reader import read_range, require_columns
from chunkworm.tracking.skeletons.flags import Flag
from chunkworm.workflow.edits.files.journal import Entry, Stretch

PIECE = np.dtype(
    [
        *((name, "i8") for name in ("row", "joined", "first", "last", "track", "label", "rejection", "good")),
        ("is_flipped", "?"),
    ]
)
"""`joined` and `track` are the automatic and the manual index; `good` counts sound skeletons, or is `UNCOUNTED`."""
UNCOUNTED = -1
BLOCK_ROWS = 1 << 16
_SHARED = ("joined", "track", "label", "rejection")


def column(rows: np.ndarray, *names: str, default: np.ndarray | int = 0) -> np.ndarray:
    """The first of these columns that the rows have, as integers. Tierpsy stores some as floats, with NaN for none."""
    name = next((name for name in names if name in (rows.dtype.names or ())), None)
    values = np.broadcast_to(default, len(rows)) if name is None else rows[name]
    return (np.nan_to_num(values, nan=-1) if values.dtype.kind == "f" else values).astype(np.int64)


def has_good_skeleton(rows: np.ndarray) -> np.ndarray:
    is_good = column(rows, "is_good_skel", "was_skeletonized", "has_skeleton", default=1) == 1
    return is_good & (column(rows, "skeleton_id") >= 0)


def has_sound_skeleton(rows: np.ndarray) -> np.ndarray:
    """Whether it is good, or would be if its track were taken for a worm."""
    return has_good_skeleton(rows) | (column(rows, "skel_outliers_flag") == Flag.NOT_A_WORM)


def is_overruled(pieces: np.ndarray) -> np.ndarray:
    """Whether each is of a rejected track, and labelled as a worm."""
    return (pieces["rejection"] > 0) & np.isin(pieces["label"], WORM_LABELS)


def as_labelled(rows: np.ndarray, pieces: np.ndarray) -> np.ndarray:
    """Rows of `/trajectories_data` and the piece of each. A rejected track that is labelled worm gets its skeletons."""
    is_lifted = is_overruled(pieces) & (column(rows, "skel_outliers_flag") > 0)
    if is_lifted.any():
        rows = rows.copy()
        rows["is_good_skel"] |= is_lifted & has_sound_skeleton(rows)
        rows["skel_outliers_flag"][is_lifted] &= ~Flag.NOT_A_WORM.value
    return rows


def pieces_of_index(tracks: np.ndarray) -> np.ndarray:
    """From `/track_index`."""
    pieces = np.zeros(len(tracks), PIECE)
    pieces[["joined", "row", "first", "last", "good", "rejection"]] = tracks
    pieces["track"] = pieces["joined"]
    return pieces


def single_pieces(rows: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """A piece for each of these rows of `/trajectories_data`."""
    pieces = np.zeros(len(rows), PIECE)
    pieces["row"], pieces["joined"] = numbers, column(rows, "worm_index_joined")
    pieces["first"] = pieces["last"] = column(rows, "frame_number")
    pieces["track"] = column(rows, "worm_index_manual", "worm_index_N", default=pieces["joined"])
    pieces["label"], pieces["rejection"] = column(rows, "worm_label"), column(rows, "track_rejection")
    pieces["good"] = has_sound_skeleton(rows)
    return pieces


def scan_pieces(table: h5py.Dataset) -> np.ndarray:
    """Read a table once, in blocks. Rows that stand for dropped frames belong to no piece."""
    require_columns(table, ("frame_number", "worm_index_joined"))
    found = [np.empty(0, PIECE)]
    for start, stop in block_bounds(len(table), BLOCK_ROWS):
        pieces = single_pieces(read_range(table, start, stop), np.arange(start, stop))
        found.append(merged(pieces if (pieces["first"] >= 0).all() else pieces[pieces["first"] >= 0]))
    return merged(np.concatenate(found))


def merged(pieces: np.ndarray) -> np.ndarray:
    """Freshly read pieces, with each joined to the one that it continues."""
    if not len(pieces):
        return pieces
    before, after = pieces[:-1], pieces[1:]
    continues = (after["first"] == before["last"] + 1) & (after["row"] == before["row"] + sizes(before))
    for name in _SHARED:
        continues &= after[name] == before[name]
    starts = np.flatnonzero(np.append(True, ~continues))
    result = pieces[starts]
    result["last"] = pieces["last"][np.append(starts[1:], len(pieces)) - 1]
    result["good"] = np.add.reduceat(pieces["good"], starts)
    return result


def sizes(pieces: np.ndarray) -> np.ndarray:
    return pieces["last"] - pieces["first"] + 1


def clipped(pieces: np.ndarray, first: int, last: int) -> np.ndarray:
    """What lies from frame `first` to `last`, inclusive."""
    part = pieces[(pieces["first"] <= last) & (pieces["last"] >= first)]
    part["good"][(part["first"] < first) | (part["last"] > last)] = UNCOUNTED
    part["row"] += np.maximum(0, first - part["first"])
    part["first"], part["last"] = np.maximum(part["first"], first), np.minimum(part["last"], last)
    return part


def owners_of(pieces: np.ndarray, joined: np.ndarray, frames: np.ndarray) -> np.ndarray:
    """The piece that holds each of these frames of an automatic track, or else the one before it."""
    keys = row_key(pieces["joined"], pieces["first"])
    order = keys.argsort()
    return pieces[order[np.maximum(0, keys[order].searchsorted(row_key(joined, frames), "right") - 1)]]


def edited(pieces: np.ndarray, entries: Iterable[Entry]) -> np.ndarray:
    """The pieces as these entries leave them."""
    pieces = pieces.copy()
    for entry in entries:
        for assignment in entry.changes.assignments:
            pieces, is_within = _isolate(pieces, assignment)
            pieces["track"][is_within], pieces["label"][is_within] = assignment.track, assignment.label
        for stretch in entry.changes.flips:
            pieces, is_within = _isolate(pieces, stretch)
            pieces["is_flipped"] ^= is_within
    return pieces


def flipped_by(pieces: np.ndarray, entries: Iterable[Entry]) -> np.ndarray:
    """Those parts of the pieces that these entries leave turned round."""
    pieces = pieces.copy()
    pieces["is_flipped"] = False
    for stretch in (flip for entry in entries for flip in entry.changes.flips):
        pieces, is_within = _isolate(pieces, stretch)
        pieces["is_flipped"] ^= is_within
    return pieces[pieces["is_flipped"]]


def _isolate(pieces: np.ndarray, stretch: Stretch) -> tuple[np.ndarray, np.ndarray]:
    """Cut the pieces at both ends of a stretch, and mark those within it."""
    for frame in (stretch.first, stretch.last + 1):
        is_cut = (pieces["joined"] == stretch.joined) & (pieces["first"] < frame) & (pieces["last"] >= frame)
        if is_cut.any():
            later = clipped(pieces[is_cut], frame, int(pieces["last"].max()))
            pieces["last"][is_cut], pieces["good"][is_cut] = frame - 1, UNCOUNTED
            pieces = np.insert(pieces, np.flatnonzero(is_cut) + 1, later)
    is_within = (pieces["first"] >= stretch.first) & (pieces["last"] <= stretch.last)
    return pieces, is_within & (pieces["joined"] == stretch.joined)
