"""Sums over windows of time, by well or by track, of what runs hold."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from chunkworm.assays.runs import Table
from chunkworm.core.tables import joined_ranges

_PIECES_HELD = 64


class Intervals(NamedTuple):
    """Timestamps, with the stops excluded. Several intervals may make one window."""

    windows: np.ndarray
    starts: np.ndarray
    stops: np.ndarray

    @classmethod
    def of(cls, windows: Sequence[Iterable[tuple[float, float | None]]]) -> "Intervals":
        """Intervals of one window that overlap count once. A stop of None is the end."""
        rows: list[list[float]] = []
        for number, window in enumerate(windows):
            for start, stop in sorted((start, math.inf if stop is None else stop) for start, stop in window):
                if rows and rows[-1][0] == number and start <= rows[-1][2]:
                    rows[-1][2] = max(rows[-1][2], stop)
                else:
                    rows.append([number, start, stop])
        numbers, starts, stops = np.array(rows, float).reshape(-1, 3).T
        return cls(numbers.astype(int), starts, stops)

    @classmethod
    def between(cls, starts: np.ndarray, stops: np.ndarray) -> "Intervals":
        """A window for each."""
        return cls(np.arange(len(starts)), np.asarray(starts, float), np.asarray(stops, float))

    @property
    def window_count(self) -> int:
        return int(self.windows.max(initial=-1)) + 1

    def overlaps(self, starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each pair of a run and an interval that share time: the run, the window, and the run's share in it."""
        order = np.argsort(self.starts, kind="stable")
        firsts = np.maximum.accumulate(self.stops[order]).searchsorted(starts, "right")
        counts = np.maximum(self.starts[order].searchsorted(stops) - firsts, 0)
        runs, intervals = np.repeat(np.arange(len(starts)), counts), order[joined_ranges(firsts, counts)]
        shared = np.minimum(stops[runs], self.stops[intervals]) - np.maximum(starts[runs], self.starts[intervals])
        runs, intervals, shared = (each[shared > 0] for each in (runs, intervals, shared))
        return runs, self.windows[intervals], shared / (stops - starts)[runs]


class Totals:
    """Each run's amounts are spread evenly over its time. Memory follows the windows and groups, not the runs."""

    def __init__(self, intervals: Intervals, keys: Sequence[str], amounts: Sequence[str]) -> None:
        self._intervals, self._keys, self._amounts = intervals, ["window", *keys], list(amounts)
        empty = dict.fromkeys(self._keys, np.empty(0, int)) | dict.fromkeys(amounts, np.empty(0))
        self._pieces = [pd.DataFrame(empty)]

    def add(self, runs: Table, amounts: Mapping[str, np.ndarray], *, at_start: bool = False) -> None:
        """With `at_start`, each run counts wholly in the window in which it starts. NaN counts as 0."""
        stops = runs["start"] + 0.5 if at_start else runs["stop"]
        chosen, windows, shares = self._intervals.overlaps(runs["start"], stops)
        if not len(chosen):
            return
        keys = np.stack([windows, *(runs[key][chosen] for key in self._keys[1:])])
        lows = keys.min(axis=1, keepdims=True)
        flat = np.ravel_multi_index(tuple(keys - lows), tuple(np.ptp(keys, axis=1) + 1))
        _, firsts, groups = np.unique(flat, return_index=True, return_inverse=True)
        sums = {name: np.bincount(groups, np.nan_to_num(each[chosen]) * shares) for name, each in amounts.items()}
        self._pieces.append(pd.DataFrame(dict(zip(self._keys, keys[:, firsts], strict=True)) | sums))
        if len(self._pieces) > _PIECES_HELD and sum(map(len, self._pieces[1:])) > len(self._pieces[0]):
            self._pieces = [self.sums()]

    def sums(self, *groups: Sequence[int]) -> pd.DataFrame:
        """The keys and amounts. Given the values of each key, there is a row for every window and combination."""
        sums = pd.concat(self._pieces).groupby(self._keys)[self._amounts].sum()
        if groups:
            wanted = pd.MultiIndex.from_product([range(self._intervals.window_count), *groups], names=self._keys)
            sums = sums.reindex(wanted, fill_value=0.0)
        return sums.reset_index()


def ratio(amounts: pd.Series, totals: pd.Series | np.ndarray) -> pd.Series:
    """NaN where the total is 0."""
    return amounts / np.where(totals > 0, totals, np.nan)
