"""Which rows a summary describes: filters on whole tracks, and random samples."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from chunkworm.features.body import PATH_PARTS
from chunkworm.features.selection import SelectedRows
from chunkworm.features.sizes import size_classes
from chunkworm.features.tierpsy.statistics import worm_count

Limits = tuple[float | None, float | None]
BODY_PATHS = tuple((f"coord_x_{part}", f"coord_y_{part}") for part in PATH_PARTS)


class TrackFilters(NamedTuple):
    """Strict limits in frames, and in the table's unit of length. None is no limit."""

    frames_min: float | None = None
    travel_min: float | None = None
    length: Limits = (None, None)
    width: Limits = (None, None)
    paths: tuple[tuple[str, str], ...] = BODY_PATHS  # x and y columns, any of which may pass `travel_min`
    width_column: str = "width_midbody"
    size_class: int | None = None

    @property
    def columns(self) -> list[str]:
        """What the filters read besides `length`."""
        centres = [] if self.travel_min is None else [column for path in self.paths for column in path]
        return centres + ([] if self.width == (None, None) else [self.width_column])


def filter_tracks(rows: SelectedRows, filters: TrackFilters) -> SelectedRows:
    if filters == TrackFilters(paths=filters.paths, width_column=filters.width_column):
        return rows
    if filters.size_class is not None:
        lengths, counts = np.reshape([_mean_and_count(track, "length") for track in rows.tracks()], (-1, 2)).T
        rows = rows.of_tracks(rows.track_ids[size_classes(lengths, counts) == filters.size_class])
    return rows.of_tracks(rows.track_ids[np.array([_passes(track, filters) for track in rows.tracks()], bool)])


def _passes(track: SelectedRows, filters: TrackFilters) -> bool:
    if filters.frames_min is not None and not track.rows_per_timestamp().total > filters.frames_min:
        return False
    for column, (low, high) in (("length", filters.length), (filters.width_column, filters.width)):
        if (low, high) != (None, None):
            mean, _ = _mean_and_count(track, column)
            if not ((low is None or mean > low) and (high is None or mean < high)):
                return False
    return filters.travel_min is None or any(_travel(track, path) > filters.travel_min for path in filters.paths)


def _mean_and_count(rows: SelectedRows, column: str) -> tuple[float, int]:
    total, count = 0.0, 0
    for block in rows.column(column):
        known = block[np.isfinite(block)]
        total, count = total + float(known.sum(dtype=np.float64)), count + len(known)
    return total / count if count else math.nan, count


def _travel(track: SelectedRows, path: tuple[str, str]) -> float:
    """The sum of the steps between adjacent rows that both have a position."""
    total = 0.0
    for start, stop in track.blocks():
        x, y = (track.read(column, max(0, start - 1), stop).astype(np.float64) for column in path)
        total += float(np.nansum(np.hypot(np.diff(x), np.diff(y))))
    return total


def random_folds(
    rows: SelectedRows, folds: int, track_share: float, frames: float, random: np.random.Generator
) -> Iterator[SelectedRows]:
    """Each fold is a random stretch of `frames` frames, and a random share of the tracks seen in it."""
    first, last = rows.time_span
    share = min(track_share, 1 - 1 / worm_count(rows))  # so that at least one worm is left out
    for _ in range(folds):
        start = int(random.integers(first, max(first, math.floor(last - frames)), endpoint=True))
        stretch = rows.during([(start, math.floor(start + frames) + 1)])
        count = math.ceil(round((share if share > 0 else 1) * len(stretch.track_ids), 9))
        yield stretch.of_tracks(random.permutation(stretch.track_ids)[:count])
