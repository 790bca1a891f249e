"""How an assay declares its tables, and the columns that several have."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from chunkworm.assays.files.data import AssayData, AssayRequest
from chunkworm.assays.runs import Table
from chunkworm.assays.totals import Intervals, Totals
from chunkworm.core.tables import Column
from chunkworm.results.tables import WELL

LENGTH, SPEED = "{length}", "{length}/s"
"""Units that follow the recording's."""
WORM = Column("worm_index", "i8", "", "The track.")
START = Column("start_s", "f8", "s", "When it starts.")
DURATION = Column("duration_s", "f8", "s", "How long it lasts.")
BIN = (START._replace(meaning="When the time bin starts."), DURATION)
OBSERVED = Column("observed_s", "f4", "s", "The time for which this is known, summed over the worms.")
Pieces = Iterator[tuple[str, Mapping[str, Any] | pd.DataFrame]]
"""Each table's name with some of its rows, table after table. `well` stands for `well_name`, as a number."""


class AssayDefinition(NamedTuple):
    tables: Mapping[str, tuple[Column, ...]]
    """By what is added to their files' names. The first is the main one, and adds nothing."""
    thresholds: tuple[str, ...]
    measure: Callable[[AssayData], Pieces]
    summarise: Callable[[AssayData, Intervals, bool], pd.DataFrame]
    """A row for each `window`, and for each `well` or, given True, each `track` that has data in it."""
    features: Callable[[AssayRequest, bool], Sequence[str]]
    """The columns of that."""
    opening: Mapping[str, bool] = {}
    """The options of `open_data`."""
    more_columns: Callable[[AssayData, str], Sequence[Column]] = lambda *_: ()

    def columns(self, data: AssayData, table: str) -> list[Column]:
        declared = (*self.tables[table], *self.more_columns(data, table))
        present = (column for column in declared if column != WELL or data.wells is not None)
        return [column._replace(unit=column.unit.replace(LENGTH, data.unit)) for column in present]

    def used(self, request: AssayRequest) -> dict[str, object]:
        return {name: getattr(request.limits, name) for name in self.thresholds}


def shaped(data: AssayData, columns: Sequence[Column], values: Mapping[str, Any] | pd.DataFrame | None) -> pd.DataFrame:
    """The declared columns with their types; without `values`, no rows."""
    found = (
        {column.name: np.empty(0, int) for column in columns} | {"well": np.empty(0, int)} if values is None else values
    )
    table = {}
    for name, dtype, *_ in columns:
        if name == WELL.name:
            table[name] = pd.Categorical.from_codes(np.asarray(found["well"]), pd.Index(data.wells or ()))
        else:
            table[name] = np.asarray(found[name]).astype(object if dtype == "str" else dtype)
    return pd.DataFrame(table)


def names_of(columns: Sequence[Column]) -> tuple[str, ...]:
    """The measures among them."""
    return tuple(column.name for column in columns if column not in (WELL, WORM, *BIN))


def timed(data: AssayData, runs: Table) -> dict[str, np.ndarray]:
    """The leading columns of a table of runs."""
    times = {START.name: data.seconds(runs["start"]), DURATION.name: data.seconds(runs["stop"] - runs["start"])}
    return {WORM.name: runs["track"], "well": runs["well"], **times}


def binned(data: AssayData, sums: pd.DataFrame) -> pd.DataFrame:
    """With the times of the bins that its windows are."""
    starts, stops = (edges[sums["window"].to_numpy()] for edges in (data.bins.starts, data.bins.stops))
    return sums.assign(**{START.name: data.seconds(starts), DURATION.name: data.seconds(stops - starts)})


class GroupTotals(Totals):
    """By well, where every well has its rows, or by track."""

    def __init__(self, data: AssayData, windows: Intervals, by_track: bool, amounts: Sequence[str]) -> None:
        super().__init__(windows, ("track",) if by_track else ("well",), amounts)
        self._groups = () if by_track else (range(len(data.wells or [""])),)

    def table(self) -> pd.DataFrame:
        return self.sums(*self._groups)


def whole_time(data: AssayData) -> Intervals:
    return Intervals.of([[(data.span.start, None)]])
