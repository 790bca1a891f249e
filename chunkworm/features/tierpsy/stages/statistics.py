"""Computes `/features_stats`. A task takes some columns of one well, and of a long table only some rows."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from chunkworm.core.blocks import block_bounds
from chunkworm.core.percentiles import Search
from chunkworm.engine.execution import WHOLE
from chunkworm.engine.stage import Context, Driver, Partition, Stage
from chunkworm.engine.store import Arrays
from chunkworm.engine.stored_rows import StoredRows
from chunkworm.features.body import PATH_PARTS
from chunkworm.features.quantities import BLOBS, positions
from chunkworm.features.selection import NO_WELL, SEGMENT, SelectedRows
from chunkworm.features.series import narrowed
from chunkworm.features.stages import PARTITION_ROWS
from chunkworm.features.tierpsy.catalogue import BLOB_PREFIX, EVENTS, LEVELS, PATHS, distributions, statistics
from chunkworm.features.tierpsy.stages.plan import INPUT
from chunkworm.features.tierpsy.stages.smoothing import SMOOTHING
from chunkworm.features.tierpsy.stages.tables import TABLES
from chunkworm.features.tierpsy.statistics import column_values, compute_statistics, named_statistics, path_statistics
from chunkworm.features.tierpsy.timeseries import COLUMN

_HOMES = {"series": COLUMN, "blobs": {BLOB_PREFIX + name: index for name, index in positions(BLOBS).items()}}
_TASK_VALUES = 1 << 21
_PIECE_PARTITIONS = 128
_TRACK_COST_ROWS = 4096  # of its median length
_FOUND = np.dtype([("place", "i4"), ("value", "f8")])


class _Well(NamedTuple):
    """Its places in the tables of all wells' segments and tracks."""

    name: bytes
    segments: range
    tracks: range
    rows: int


class _Tile(NamedTuple):
    well: _Well
    subjects: tuple[str, ...]
    """Columns, or `EVENTS`, or `PATHS` and then parts of the body."""
    pieces: int = 0
    """In how many pieces the columns' values are counted, if the well has too many rows for one task."""
    piece: int = 0

    def key(self, piece: int = 0) -> str:
        return f"{self.well.segments.start}-{'-'.join(self.subjects[:2])}-{piece}"


def _list_segments(driver: Driver, _: None) -> Arrays:
    """In order of well, track and time."""
    segments = np.concatenate([np.empty(0, SEGMENT), *(record["segments"] for record in driver[TABLES])], dtype=SEGMENT)
    wells = driver[INPUT].wells
    segments = segments[np.isin(segments["well"], [NO_WELL] if wells is None else wells["well_name"])]
    bounds = np.cumsum([0, *(rows.size for rows in driver[SMOOTHING])])
    return {"segments": segments[segments["well"].argsort(kind="stable")], "bounds": bounds}


def _wells(driver: Driver) -> list[_Well]:
    segments, wells, tracks = driver.records[0]["segments"], [], 0
    names, starts = np.unique(segments["well"], return_index=True)
    for name, span in zip(names.tolist(), itertools.pairwise([*starts.tolist(), len(segments)]), strict=True):
        own = segments[slice(*span)]
        count = len(np.unique(own["track"]))
        wells.append(_Well(name, range(*span), range(tracks, tracks + count), int(own["size"].sum())))
        tracks += count
    return wells


def _rows_of(context: Context, segments: range) -> SelectedRows:
    record = context.store_of(_WELLS).record(WHOLE)
    stored = StoredRows(context.store_of(TABLES), 0, record["bounds"].tolist())
    table = {name: stored.column(home, index) for home, columns in _HOMES.items() for name, index in columns.items()}
    return SelectedRows(table, record.read(["segments"], slice(segments.start, segments.stop))["segments"])


def _plan_lengths(driver: Driver) -> Iterator[Partition]:
    segments = driver.store_of(_WELLS).read_rows(WHOLE, "segments")
    for well in driver[_WELLS]:
        own = segments[well.segments.start : well.segments.stop]
        firsts = np.flatnonzero(np.diff(own["track"], prepend=own["track"][0] - 1))
        sizes = np.add.reduceat(own["size"], firsts)
        cuts = np.unique((sizes + _TRACK_COST_ROWS).cumsum() // (8 * _TASK_VALUES), return_index=True)[1]
        spans = itertools.pairwise([*(firsts[cuts] + well.segments.start).tolist(), well.segments.stop])
        for span, size in zip(spans, np.add.reduceat(sizes, cuts).tolist(), strict=True):
            yield Partition(span[0], size, range(*span))


def _measure_lengths(context: Context, segments: range) -> Arrays:
    return {"lengths": _rows_of(context, segments).median_lengths}


def _join_lengths(driver: Driver, _: None) -> Arrays:
    return {"lengths": [np.empty(0, np.float32), *(record["lengths"] for record in driver[_SOME_LENGTHS])]}


def _selection(context: Context, well: _Well) -> SelectedRows:
    rows = _rows_of(context, well.segments)
    rows.median_lengths = context.store_of(_LENGTHS).read_rows(WHOLE, "lengths", well.tracks.start, well.tracks.stop)
    return rows


def _column_tiles(driver: Driver) -> Iterator[_Tile]:
    columns, piece_rows = tuple(distributions()), _PIECE_PARTITIONS * driver[PARTITION_ROWS]
    for well in driver[_WELLS]:
        for start, stop in block_bounds(len(columns), max(1, _TASK_VALUES // min(well.rows, piece_rows))):
            yield _Tile(well, columns[start:stop], -(-well.rows // piece_rows) * (well.rows > 2 * piece_rows))


def _plan_counting(driver: Driver) -> Iterator[Partition]:
    for tile in _column_tiles(driver):
        for piece in range(tile.pieces):
            yield Partition(tile.key(piece), 1, tile._replace(piece=piece))


def _searches(context: Context, tile: _Tile, passes: Sequence[Stage[None]]) -> dict[str, list[Search]]:
    """For each column's distributions, with what all pieces have counted in these passes."""
    searches = {column: [Search(LEVELS) for _ in distributions()[column]] for column in tile.subjects}
    flat = [search for group in searches.values() for search in group]
    for stage in passes:
        for piece in range(tile.pieces):
            record = context.store_of(stage).read(tile.key(piece))
            for search, tallies in zip(flat, np.split(record["tallies"], record["ends"]), strict=False):
                search.add(tallies)
        for search in flat if stage is _FIRST_PASS else ():
            search.narrow()
    return searches


def _count(context: Context, tile: _Tile, is_second_pass: bool = False) -> Arrays:
    rows, tallies = _selection(context, tile.well), []
    start, stop = (rows.rows * piece // tile.pieces for piece in (tile.piece, tile.piece + 1))
    for column, searches in _searches(context, tile, [_FIRST_PASS] * is_second_pass).items():
        for low, high in block_bounds(stop - start, rows.block_rows):
            block = column_values(rows, column, context[INPUT].windows, start + low, start + high)
            for search, values in zip(searches, block, strict=True):
                search.count(values)
        tallies += [search.tallies() for search in searches]
    return {"tallies": tallies, "ends": np.cumsum(list(map(len, tallies)))}


def _plan(driver: Driver) -> list[Partition]:
    """Paths and events come first: they go through a well's rows in order, and so are the longest tasks."""
    tiles = []
    for well in driver[_WELLS]:
        parts = [(part,) for part in PATH_PARTS] if well.rows > _TASK_VALUES // 16 else [tuple(PATH_PARTS)]
        tiles += [_Tile(well, subjects) for subjects in (*((PATHS, *each) for each in parts), (EVENTS,))]
    return [Partition(tile.key(), len(tile.subjects), tile) for tile in (*tiles, *_column_tiles(driver))]


def _compute(context: Context, tile: _Tile) -> Arrays:
    windows, found = context[INPUT].windows, dict[str, float]()
    if tile.pieces:
        for column, searches in _searches(context, tile, (_FIRST_PASS, _SECOND_PASS)).items():
            found |= named_statistics(column, (search.percentiles() for search in searches))
    elif tile.subjects[0] == PATHS:
        found = path_statistics(_selection(context, tile.well), windows.fps, tile.subjects[1:])
    else:
        found = compute_statistics(_selection(context, tile.well), tile.subjects, windows)
    rows = [(_places()[name], np.nan if np.isnan(value) else value) for name, value in found.items()]
    return {"found": np.array(rows, _FOUND)}


@functools.cache
def _places() -> dict[str, int]:
    return {name: place for place, name in enumerate(statistics())}


def _gather(driver: Driver) -> np.ndarray | None:
    """The rows of `/features_stats`, in order of well and then of the catalogue. None if there are no tracks."""
    if not driver[SMOOTHING]:
        return None
    header, pieces = driver[INPUT], [record["found"] for record in driver.records]
    found = np.concatenate([np.empty(0, _FOUND), *pieces])
    wells = np.array([tile.well.name for _, _, tile in driver.partitions], "S").repeat(list(map(len, pieces)))
    order = np.lexsort((found["place"], wells))

    table = np.empty(len(found), header.layout.statistics.dtype)
    table["name"] = np.array(list(statistics()), "S")[found["place"][order]]
    table["value"] = narrowed(found["value"][order])
    if header.wells is not None:
        table["well_name"] = wells[order]
    return table


_WELLS = Stage("segments", (TABLES,), task=_list_segments, result=_wells)
_SOME_LENGTHS = Stage(
    "median lengths",
    inputs=(_WELLS,),
    partition=_plan_lengths,
    task=_measure_lengths,
    per_task=4,
    result=lambda driver: driver.records,
)
_LENGTHS: Stage[None] = Stage("all median lengths", (_SOME_LENGTHS,), task=_join_lengths)
_FIRST_PASS: Stage[None] = Stage(
    "counting values", (_LENGTHS,), partition=_plan_counting, task=_count, per_task=4, unit="pieces"
)
_SECOND_PASS: Stage[None] = Stage(
    "narrowing values",
    inputs=(_FIRST_PASS,),
    partition=_plan_counting,
    task=functools.partial(_count, is_second_pass=True),
    per_task=4,
    unit="pieces",
)
STATISTICS = Stage(
    "statistics", (_SECOND_PASS,), partition=_plan, task=_compute, per_task=4, result=_gather, unit="columns"
)
