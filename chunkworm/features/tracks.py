"""FEAT_INIT's rows: each track on an unbroken run of timestamps, with its blobs and wells."""

import numpy as np

from chunkworm.features.quantities import BLOBS, positions
from chunkworm.features.selection import NO_WELL

MANUAL_COLUMNS = ("worm_index_manual", "worm_label")
WORM_LABELS = (1, 2)  # one worm, or several
BAD_LABEL = 3
_INTERPOLATED = ("timestamp_time", "coord_x", "coord_y", "threshold", "area")
_FEWEST_SKELETONS = 2

# A row of a skeletons file. `is_good`: it has a good skeleton; `is_placed`: the stage's position is known as well.
SOURCE_ROW = np.dtype(
    [(name, "i8") for name in ("key", "track", "timestamp", "frame_number", "source_row", "skeleton_id")]
    + [(name, "f8") for name in (*_INTERPOLATED, "roi_size")]
    + [(name, "i4") for name in MANUAL_COLUMNS]
    + [(name, "?") for name in ("was_skeletonized", "is_good", "is_placed")]
)

# What must be known of a whole track before any part of it is handled, and how its parts' values combine.
_NEVER = 1 << 40
_TOTALS = {
    "first": np.minimum,
    "last": np.maximum,
    "first_good": np.minimum,
    "last_good": np.maximum,
    "source_rows": np.add,
    "skeletonized": np.add,
    "placed": np.add,
    "off_frame": np.add,  # rows whose timestamp is not their frame number
}
TRACK = np.dtype(
    [(name, "i8") for name in ("track", *_TOTALS, "rows", "entries", "first_entry")] + [("roi_size", "f8")]
)


def describe_tracks(source: np.ndarray) -> np.ndarray:
    """A `TRACK` for each track in sorted source rows. `join_tracks` completes them."""
    each = np.zeros(len(source), TRACK)
    each["track"], each["roi_size"] = source["track"], source["roi_size"]
    each["first"] = each["last"] = source["timestamp"]
    each["first_good"] = np.where(source["is_good"], source["timestamp"], _NEVER)
    each["last_good"] = np.where(source["is_good"], source["timestamp"], -_NEVER)
    each["source_rows"], each["skeletonized"], each["placed"] = 1, source["was_skeletonized"], source["is_placed"]
    each["off_frame"] = source["timestamp"] != source["frame_number"]
    return _combine(each)


def join_tracks(pieces: list[np.ndarray]) -> np.ndarray:
    """Join consecutive descriptions, and count each track's rows and its entries in `/coordinates`."""
    tracks = _combine(np.concatenate([np.empty(0, TRACK), *pieces]))
    tracks["rows"] = np.where(tracks["off_frame"] > 0, tracks["last"] - tracks["first"] + 1, tracks["source_rows"])
    spans = np.maximum(tracks["last_good"] - tracks["first_good"] + 1, 0)
    tracks["entries"] = np.where(tracks["skeletonized"] >= _FEWEST_SKELETONS, spans, 0)
    tracks["first_entry"] = tracks["entries"].cumsum() - tracks["entries"]
    return tracks


def _combine(pieces: np.ndarray) -> np.ndarray:
    starts = np.flatnonzero(np.diff(pieces["track"], prepend=pieces["track"][:1] - 1))
    tracks = pieces[starts]
    for name, combine in _TOTALS.items():
        tracks[name] = combine.reduceat(pieces[name], starts)
    return tracks


def entries_before(track: np.void, timestamp: int) -> int:
    """How many of a track's entries lie before a timestamp."""
    return min(max(timestamp - int(track["first_good"]), 0), int(track["entries"]))


def add_missing_rows(source: np.ndarray, track: np.void, start: int, stop: int) -> np.ndarray:
    """A track's rows from timestamp `start` to `stop`, with one added for each dropped frame.

    `source` holds the track's rows in that time, and the nearest on each side.
    """
    known = source["timestamp"]
    if track["rows"] == track["source_rows"]:
        return source[slice(*known.searchsorted([start, stop]))]
    timestamps = np.arange(start, stop)
    rows = source[known.searchsorted(timestamps, "right") - 1]  # so an added row keeps the manual labels before it
    added = np.flatnonzero(rows["timestamp"] != timestamps)
    rows["timestamp"], rows["roi_size"] = timestamps, track["roi_size"]
    for name in _INTERPOLATED:
        rows[name][added] = np.interp(timestamps[added], known, source[name])
    rows["frame_number"][added] = rows["source_row"][added] = -1
    rows["was_skeletonized"][added] = False
    return rows


def entry_numbers(timestamps: np.ndarray, track: np.void) -> np.ndarray:
    """Where in `/coordinates` a track's rows point, or −1."""
    offsets = timestamps - track["first_good"]
    return np.where((offsets >= 0) & (offsets < track["entries"]), offsets + track["first_entry"], -1)


def place_blobs(blobs: np.ndarray, microns_per_pixel: float, shifts: np.ndarray | None) -> np.ndarray:
    """Scale the float32 columns `BLOBS` from pixels, and add the stage's `shifts`. A row without a shift is NaN."""
    placed = blobs * np.array([microns_per_pixel**blob.dimension.length for blob in BLOBS], np.float32)
    if shifts is not None:
        column = positions(BLOBS)
        placed[:, [column["coord_x"], column["coord_y"]]] += shifts
        placed[np.isnan(shifts).any(axis=1)] = np.nan
    return placed


def known_ends(table: np.ndarray) -> np.ndarray:
    """The (row, value) of each column's first and last known value, as (2, columns, 2). NaN if there is none."""
    ends = np.full((2, table.shape[1], 2), np.nan)
    for index, column in enumerate(table.T):
        rows = np.flatnonzero(~np.isnan(column))
        if len(rows):
            ends[:, index, 0], ends[:, index, 1] = rows[[0, -1]], column[rows[[0, -1]]]
    return ends


def neighbouring_values(ends: np.ndarray, first_rows: np.ndarray) -> np.ndarray:
    """From consecutive pieces' `known_ends`, the nearest known (row, value) before and after each piece."""
    ends, neighbours = ends.copy(), np.full(ends.shape, np.nan)
    ends[..., 0] += first_rows[:, None, None]
    for side, order, step in ((0, range(1, len(ends)), -1), (1, range(len(ends) - 2, -1, -1), 1)):
        for piece in order:
            facing = ends[piece + step, 1 - side]
            neighbours[piece, side] = np.where(np.isnan(facing), neighbours[piece + step, side], facing)
    return neighbours


def fill_down(table: np.ndarray, first_row: int, neighbours: np.ndarray) -> np.ndarray:
    """Fill a piece of a table linearly down each column, whatever the tracks. The table's leading NaN stay."""
    filled = np.full(table.shape, np.nan, table.dtype)
    rows = np.arange(first_row, first_row + len(table), dtype=np.float64)
    for index, column in enumerate(table.T):
        before, after = neighbours[:, index]
        known_rows, values = np.r_[before[0], rows, after[0]], np.r_[before[1], column, after[1]]
        is_known = ~np.isnan(values)
        if is_known.any():
            filled[:, index] = np.interp(rows, known_rows[is_known], values[is_known], left=np.nan)
    return filled


def well_names(x: np.ndarray, y: np.ndarray, wells: np.ndarray | None, dtype: np.dtype) -> np.ndarray:
    """The well whose box holds each point in pixels. On a shared edge the first well wins."""
    names = np.full(len(x), NO_WELL, dtype)
    for well in () if wells is None else wells[::-1]:
        is_inside = (x >= well["x_min"]) & (x <= well["x_max"]) & (y >= well["y_min"]) & (y <= well["y_max"])
        names[is_inside] = well["well_name"]
    return names
