"""Gaps, sums and spans along a track of any length. No result depends on the size of the blocks."""

import functools
import math
from collections.abc import Iterable, Iterator

import numpy as np

from chunkworm.core.blocks import Runs, Series, Workspace
from chunkworm.features.series import fill_linearly


def fill_gaps(series: Series, workspace: Workspace, longest: float = math.inf) -> Series:
    """Linear over each gap of at most `longest` rows that has a known row on both sides."""
    return workspace.bridge(functools.partial(_filled, longest=longest), series)


def _filled(rows: np.ndarray, values: np.ndarray, start: int, stop: int, longest: float) -> np.ndarray:
    filled = fill_linearly(rows, values, start, stop)
    if len(rows):
        asked = np.arange(start, stop)
        before, after = rows.searchsorted(asked, "right") - 1, rows.searchsorted(asked)
        is_outside = (before < 0) | (after == len(rows))
        filled[is_outside | (rows.take(after, mode="clip") - rows[before] - 1 > longest)] = np.nan
    return filled


def running_sums(blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    """For each row, the sums of each column's known values so far and their counts, as (rows, 2, columns)."""
    so_far = 0.0
    for block in blocks:
        is_known = ~np.isnan(block)
        terms = np.stack([np.where(is_known, block, 0.0), is_known], axis=1)
        terms[0] += so_far
        so_far = terms.cumsum(axis=0, out=terms)[-1]
        yield terms


def column_means(blocks: Iterable[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The mean of each column's known values, and how many there are."""
    for terms in running_sums(blocks):
        sums, counts = terms[-1]
    return ratio(sums, counts), counts


def sums_within(running: Series, spans: np.ndarray, workspace: Workspace) -> np.ndarray:
    """From collected `running_sums`, the sums and counts within each span, as (spans, 2, columns)."""
    last_rows = spans - 1
    before = np.zeros((*spans.shape, *running[0:0].shape[1:]))
    for start, stop in workspace.blocks(len(running)):
        is_here = (last_rows >= start) & (last_rows < stop)
        if is_here.any():
            before[is_here] = running[start:stop][last_rows[is_here] - start]
    return before[:, 1] - before[:, 0]


def ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """NaN for 0 over 0, without a warning."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return above / below


def spans_of(runs: Runs, is_chosen: np.ndarray, shortest_gap: float = 1) -> np.ndarray:
    """Start and exclusive stop, (spans, 2), of the chosen runs. Those fewer than `shortest_gap` rows apart are one."""
    starts, stops = runs.starts[is_chosen], runs.stops[is_chosen]
    is_edge = np.ones(len(starts) + 1, bool)
    is_edge[1:-1] = starts[1:] - stops[:-1] >= max(1, shortest_gap)
    return np.column_stack([starts[is_edge[:-1]], stops[is_edge[1:]]])


def lasting(spans: np.ndarray, rows: float) -> np.ndarray:
    """The spans of at least this many rows."""
    return spans[spans[:, 1] - spans[:, 0] >= rows]


def is_within(spans: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Whether any span holds each row. Spans may overlap, if their starts and their stops both rise."""
    return spans[:, 0].searchsorted(rows, "right") > spans[:, 1].searchsorted(rows, "right")
