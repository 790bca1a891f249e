"""The statistics of a selection of rows, exact and in bounded memory."""

import functools
from collections.abc import Iterable, Iterator

import numpy as np

from chunkworm.core.percentiles import percentiles
from chunkworm.features.selection import SelectedRows
from chunkworm.features.series import derivative, narrowed
from chunkworm.features.settings import Windows
from chunkworm.features.tierpsy.catalogue import EVENTS, LEVELS, PATHS, Distribution, distributions, named_percentiles
from chunkworm.features.tierpsy.occupancy import event_statistics, path_statistics


def compute_statistics(rows: SelectedRows, subjects: Iterable[str], windows: Windows) -> dict[str, float]:
    """All statistics of the subjects in the `catalogue`. Those of paths and events that have no data are absent."""
    found: dict[str, float] = {}
    for subject in subjects if rows.rows else ():
        if subject == PATHS:
            found |= path_statistics(rows, windows.fps)
        elif subject == EVENTS:
            found |= event_statistics(rows, windows.fps)
        else:
            found |= _column_statistics(rows, subject, windows)
    return found


def _column_statistics(rows: SelectedRows, column: str, windows: Windows) -> Iterator[tuple[str, float]]:
    group = distributions()[column]
    results = percentiles(lambda: (_values(rows, column, group, windows, *block) for block in rows.blocks()), LEVELS)
    for distribution, at_levels in zip(group, results, strict=True):
        yield from named_percentiles(distribution.stem, at_levels).items()


def _values(
    rows: SelectedRows, column: str, group: tuple[Distribution, ...], windows: Windows, start: int, stop: int
) -> list[np.ndarray]:
    """One block of each distribution of a column."""
    read = functools.cache(lambda name: rows.read(name, start, stop))
    rates = _rates(rows, column, windows, start, stop) if group[-1].is_derivative else None
    pieces: list[np.ndarray] = []
    for distribution in group:
        values = rates if rates is not None and distribution.is_derivative else read(column)
        if distribution.is_absolute:
            values = np.abs(pieces[-1])  # it follows its signed twin
        elif distribution.state:
            values = values[read(distribution.state[0]) == distribution.state[1]]
        elif distribution.is_normalised:
            values = _normalised(values, rows, distribution.quantity.dimension.length, start, stop)
        pieces.append(values)
    return pieces


def _normalised(values: np.ndarray, rows: SelectedRows, power: int, start: int, stop: int) -> np.ndarray:
    lengths = rows.by_row(rows.median_lengths, start, stop)
    with np.errstate(all="ignore"):
        return values * lengths if power < 0 else values / (lengths * lengths if power == 2 else lengths)


def _rates(rows: SelectedRows, column: str, windows: Windows, start: int, stop: int) -> np.ndarray:
    """The derivative of a column within each track."""
    low, high = max(0, start - windows.delta), min(rows.rows, stop + windows.delta)
    rates = narrowed(derivative(rows.read(column, low, high), windows.delta, windows.fps))
    tracks = rows.by_row(rows.track_ids, low, high)
    crosses_tracks = np.flatnonzero(tracks[windows.delta :] != tracks[: -windows.delta])
    rates[crosses_tracks + windows.delta // 2] = np.nan
    return rates[start - low : stop - low]
