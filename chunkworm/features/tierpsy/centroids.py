"""Positions and speeds of whole blobs, which need no skeleton. They are chunkworm's own; Tierpsy has none."""

import numpy as np

from chunkworm.core.percentiles import percentiles
from chunkworm.features.quantities import LENGTH, NUMBER, SPEED, Quantity
from chunkworm.features.selection import SelectedRows
from chunkworm.features.series import narrowed
from chunkworm.features.settings import Windows
from chunkworm.features.tierpsy.catalogue import LEVELS, SUFFIXES, named_percentiles

CENTROID_PREFIX = "centroid_"  # sets these apart from the columns and statistics of skeletons
CENTROIDS = (
    Quantity("x", LENGTH, "x of the track's smoothed centre on the plate. NaN while a stage moves."),
    Quantity("y", LENGTH, "y of that centre."),
    Quantity("speed", SPEED, "Speed of that centre, never negative. NaN in a track of one row."),
)
X_COLUMN, Y_COLUMN, SPEED_COLUMN = CENTROID_COLUMNS = tuple(CENTROID_PREFIX + each.name for each in CENTROIDS)

_TRACKS = Quantity(f"{CENTROID_PREFIX}tracks", NUMBER, "Number of tracks. One worm may give several.")
_ROWS = Quantity(f"{CENTROID_PREFIX}rows", NUMBER, "Number of rows: one for each track and timestamp.")
CENTROID_STATISTICS = (
    *(Quantity(f"{SPEED_COLUMN}_{suffix}", SPEED, f"{meaning} of `speed`.") for suffix, meaning in SUFFIXES.items()),
    _TRACKS,
    _ROWS,
)

# Rows in order of track and timestamp, with x and y on the plate.
WAYPOINT = np.dtype([("track", "i4"), ("timestamp", "i4"), ("x", "f8"), ("y", "f8")])


def place_centroids(rows: np.ndarray, microns_per_pixel: float, shifts: np.ndarray | None) -> np.ndarray:
    """The `WAYPOINT` of each `SOURCE_ROW`, given the stage's (rows, 2) `shifts`."""
    waypoints = np.empty(len(rows), WAYPOINT)
    waypoints["track"], waypoints["timestamp"] = rows["track"], rows["timestamp"]
    for index, axis in enumerate("xy"):
        placed = rows[f"coord_{axis}"] * microns_per_pixel + (0 if shifts is None else shifts[:, index])
        waypoints[axis] = np.where(np.isfinite(placed), placed, np.nan)
    return waypoints


def centroid_speeds(waypoints: np.ndarray, windows: Windows) -> np.ndarray:
    """The float32 speed over the `timing.delta` rows round each waypoint.

    Near a track's ends those rows slide inwards, and a shorter track is taken whole, so that brief tracks have speeds.
    """
    tracks = np.ascontiguousarray(waypoints["track"])
    first, last = tracks.searchsorted(tracks), tracks.searchsorted(tracks, "right") - 1
    before = np.maximum(np.minimum(np.arange(len(tracks)) - windows.delta // 2, last - windows.delta), first)
    after = np.minimum(before + windows.delta, last)
    dx, dy, frames = (waypoints[name][after] - waypoints[name][before] for name in ("x", "y", "timestamp"))
    speeds = np.hypot(dx, dy) * windows.fps / np.maximum(frames, 1)
    return narrowed(np.where((frames > 0) & ~np.isnan(speeds), speeds, np.nan))


def centroid_statistics(rows: SelectedRows) -> dict[str, float]:
    """The `CENTROID_STATISTICS` of rows that have `SPEED_COLUMN`. Without rows there are only the counts."""
    found: dict[str, float] = {_TRACKS.name: len(rows.track_ids), _ROWS.name: rows.rows}
    if rows.rows:
        (speeds,) = percentiles(lambda: ([block] for block in rows.column(SPEED_COLUMN)), LEVELS)
        found |= named_percentiles(SPEED_COLUMN, speeds)
    return found
