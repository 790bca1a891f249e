"""The statistics of a selection of rows, exact and in bounded memory."""

import functools
from collections.abc import Iterable, Iterator

import numpy as np

from chunkworm.core.blocks import stream_runs
from chunkworm.core.percentiles import Tally, median, percentiles
from chunkworm.features.body import PATH_PARTS
from chunkworm.features.quantities import EVENT_STATES
from chunkworm.features.selection import SelectedRows
from chunkworm.features.series import derivative, narrowed
from chunkworm.features.settings import Windows
from chunkworm.features.tierpsy.catalogue import (
    EVENTS,
    LEVELS,
    PATH_LEVELS,
    PATHS,
    distributions,
    event_quantities,
    named_percentiles,
    path_quantities,
)

CELL_SIZE = 250  # meant as microns, but Tierpsy applies it to pixels too
CELLS_PER_LENGTH = 4
_CROWD_LEVEL = 99
_FARTHEST_CELL = 1 << 30
_NO_STATE = 9


def worm_count(rows: SelectedRows) -> float:
    """Tierpsy's estimate of the number of worms: nearly the most rows that share a timestamp."""
    return rows.rows_per_timestamp().percentile(_CROWD_LEVEL)


def path_statistics(rows: SelectedRows, fps: float, parts: Iterable[str] = PATH_PARTS) -> dict[str, float]:
    """Coverage, density and transit times of each part's path, on a fixed grid and on one that scales with worms."""
    scaled_size = median(lambda: rows.column("length")) / CELLS_PER_LENGTH
    found: dict[str, float] = {}
    for part in parts:
        landmarks = _first_and_mean(rows, part)
        for name, size, cell_area in ((part, CELL_SIZE, CELL_SIZE**2), (f"{part}_norm", scaled_size, 1)):
            if landmarks is None or not size > 0:
                continue
            visits, transits = Tally(), Tally()
            for starts, stops, (cells, _) in stream_runs(_cells(rows, part, *landmarks, np.float32(size))):
                visits.add(cells, stops - starts)
                transits.add(stops - starts)
            values = [
                len(visits.values) * cell_area,
                *np.percentile(visits.counts, PATH_LEVELS) / rows.rows,
                *(transits.percentile(level) / fps for level in PATH_LEVELS),
            ]
            found |= {each.name: float(value) for each, value in zip(path_quantities(name), values, strict=True)}
    return found


def _centres(rows: SelectedRows, part: str, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
    """The (2, known) positions in a block, and which rows have one."""
    x, y = (rows.read(f"coord_{axis}_{part}", start, stop) for axis in "xy")
    is_known = np.isfinite(x) & np.isfinite(y)
    return np.stack([x[is_known], y[is_known]]), is_known


def _first_and_mean(rows: SelectedRows, part: str) -> tuple[np.ndarray, np.ndarray] | None:
    """The first known position, and the mean from a running float32 sum, whose rounding moves Tierpsy's grid."""
    first, total, count = None, np.zeros((2, 1), np.float32), 0
    for start, stop in rows.blocks():
        centres, _ = _centres(rows, part, start, stop)
        if first is None and centres.size:
            first = centres[:, :1].copy()
        total = np.hstack([total, centres]).cumsum(axis=1)[:, -1:].copy()
        count += centres.shape[1]
    return None if first is None else (first, total / np.float32(count))


def _cells(
    rows: SelectedRows, part: str, held: np.ndarray, origin: np.ndarray, size: np.float32
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Blocks of each row's cell and track. A row without a position keeps the one before, even another track's."""
    for start, stop in rows.blocks():
        centres, is_known = _centres(rows, part, start, stop)
        centres = np.hstack([held, centres])
        held = centres[:, -1:].copy()
        x, y = np.rint((centres - origin) / size).clip(-_FARTHEST_CELL, _FARTHEST_CELL).astype(np.int64)
        yield (x * (4 * _FARTHEST_CELL) + y)[is_known.cumsum()], rows.by_row(rows.track_ids, start, stop)


def event_statistics(rows: SelectedRows, fps: float) -> dict[str, float]:
    """Duration, share of time and frequency of each state of each event column that has any."""
    first, last = rows.time_span
    worm_time = worm_count(rows) * (last - first) / fps
    found: dict[str, float] = {}
    for column, states in EVENT_STATES.items():
        sizes, begun = _bouts(rows, column)
        totals = {state: int(tally.values @ tally.counts) for state, tally in sizes.items()}
        for state in states if any(totals.values()) else ():
            values = [
                sizes[state].median() / fps if totals[state] else 0.0,
                totals[state] / sum(totals.values()),
                begun[state] / worm_time if worm_time else np.nan,
            ]
            found |= {each.name: value for each, value in zip(event_quantities(column, state), values, strict=True)}
    return found


def _bouts(rows: SelectedRows, column: str) -> tuple[dict[str, Tally], dict[str, int]]:
    """For each state, the sizes of its bouts and how many were seen to begin or fill a whole track."""
    states, track_numbers = EVENT_STATES[column], np.arange(len(rows.track_ids))
    sizes, begun = {state: Tally() for state in states}, dict.fromkeys(states, 0)
    blocks = (
        (np.nan_to_num(rows.read(column, *block), nan=_NO_STATE), rows.by_row(track_numbers, *block))
        for block in rows.blocks()
    )
    for starts, stops, (codes, tracks) in stream_runs(blocks):
        track_starts, track_stops = rows.track_bounds[tracks], rows.track_bounds[tracks + 1]
        firsts = np.maximum(starts - 1, track_starts)  # as in Tierpsy, a bout starts a row early
        spans = stops - 1 - firsts
        is_counted = (firsts > track_starts) | (stops == track_stops)
        for state, code in states.items():
            is_bout = (codes == code) & (spans > 0)
            sizes[state].add(spans[is_bout])
            begun[state] += int(np.count_nonzero(is_bout & is_counted))
    return sizes, begun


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


def _column_statistics(rows: SelectedRows, column: str, windows: Windows) -> dict[str, float]:
    results = percentiles(lambda: (column_values(rows, column, windows, *block) for block in rows.blocks()), LEVELS)
    return named_statistics(column, results)


def named_statistics(column: str, results: Iterable[list[float]]) -> dict[str, float]:
    """From the percentiles at `LEVELS` of each of a column's distributions."""
    pairs = zip(distributions()[column], results, strict=True)
    return {name: value for each, found in pairs for name, value in named_percentiles(each.stem, found).items()}


def column_values(rows: SelectedRows, column: str, windows: Windows, start: int, stop: int) -> list[np.ndarray]:
    """One block of each distribution of a column."""
    group, read = distributions()[column], functools.cache(lambda name: rows.read(name, start, stop))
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
