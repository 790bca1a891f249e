"""Exact percentiles of more values than memory holds."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from chunkworm.core.kernels import lean_kernel

_HALF = 16  # a float32 is found by the first half of its bits, then by the second
_DIGITS = 1 << _HALF
_SIGN, _ALL_BITS = 1 << 31, (1 << 32) - 1

Blocks = Callable[[], Iterable[Sequence[np.ndarray]]]


def percentiles(blocks: Blocks, levels: Sequence[float]) -> list[list[float]]:
    """NumPy's linear percentiles of several float32 series at once, skipping NaN.

    Each call of `blocks` gives at least one block, with a piece of every series. One block is sorted; more are
    counted in two passes, in constant memory.
    """
    stream = iter(blocks())
    first, second = next(stream), next(stream, None)
    if second is None:
        return [_of_sorted(np.sort(values), levels) for values in first]
    searches = [Search(levels) for _ in first]
    for block in itertools.chain([first, second], stream):
        for search, values in zip(searches, block, strict=True):
            search.count(values)
    for search in searches:
        search.narrow()
    for block in blocks():
        for search, values in zip(searches, block, strict=True):
            search.count(values)
    return [search.percentiles() for search in searches]


def median(blocks: Callable[[], Iterable[np.ndarray]]) -> float:
    """The median of one float32 series."""
    return percentiles(lambda: ([block] for block in blocks()), [50])[0][0]


def _of_sorted(ordered: np.ndarray, levels: Sequence[float]) -> list[float]:
    count = int(ordered.searchsorted(np.float32(np.nan)))
    return [_interpolate(ordered.item, count, level) for level in levels]


def _ranks(count: int, level: float) -> tuple[int, int, float]:
    position = (count - 1) * level / 100
    return math.floor(position), math.ceil(position), position % 1


def _interpolate(ranked: Callable[[int], float], count: int, level: float) -> float:
    if not count:
        return math.nan
    below, above, share = _ranks(count, level)
    low, high = ranked(below), ranked(above)
    return (low if low == high else low + share * (high - low)) + 0.0  # sorting leaves the order of ±0 open


class Search:
    """Counts values by the first half of their bits, then those near a wanted rank by the second half.

    Several searches can share out the values: each pass's `tallies` add up.
    """

    def __init__(self, levels: Sequence[float]) -> None:
        self.levels = levels
        self.total = 0
        self._counts = np.zeros((1, _DIGITS), np.uint32)
        self._row_of_prefix = np.empty(0, np.int8)
        self._places: dict[int, tuple[int, int]] = {}

    def count(self, values: np.ndarray) -> None:
        _count_digits(np.ascontiguousarray(values, np.float32).view(np.uint32), self._row_of_prefix, self._counts)

    def tallies(self) -> np.ndarray:
        """(n, 2): the places and counts of this pass, where there are any."""
        places = np.flatnonzero(self._counts)
        return np.stack([places, self._counts.reshape(-1)[places]], axis=1).astype(np.uint32)

    def add(self, tallies: np.ndarray) -> None:
        self._counts.reshape(-1)[tallies[:, 0]] += tallies[:, 1]

    def percentiles(self) -> list[float]:
        return [_interpolate(self.ranked, self.total, level) for level in self.levels]

    def narrow(self) -> None:
        reached = self._counts[0].cumsum(dtype=np.int64)
        self.total = int(reached[-1])
        for level in self.levels if self.total else ():
            for rank in _ranks(self.total, level)[:2]:
                prefix = int(reached.searchsorted(rank, "right"))
                self._places[rank] = prefix, rank - int(reached[prefix] - self._counts[0, prefix])
        prefixes = sorted({prefix for prefix, _ in self._places.values()})
        self._row_of_prefix = np.full(_DIGITS, -1, np.int8)
        self._row_of_prefix[prefixes] = np.arange(len(prefixes))
        self._counts = np.zeros((len(prefixes), _DIGITS), np.uint32)

    def ranked(self, rank: int) -> float:
        prefix, rank_in_prefix = self._places[rank]
        key = prefix << _HALF | _digit_at(self._counts[self._row_of_prefix[prefix]], rank_in_prefix)
        return float(np.uint32(key ^ (_SIGN if key & _SIGN else _ALL_BITS)).view(np.float32))


@lean_kernel
def _count_digits(floats: np.ndarray, row_of_prefix: np.ndarray, counts: np.ndarray) -> None:
    """Count the first halves of keys that sort like the floats; given `row_of_prefix`, some second halves."""
    infinity = 0x7F800000
    for i in range(len(floats)):
        bits = np.int64(floats[i])
        if bits & (_SIGN - 1) > infinity:
            continue
        key = bits ^ (_ALL_BITS if bits & _SIGN else _SIGN)
        if not len(row_of_prefix):
            counts[0, key >> _HALF] += 1
        elif row_of_prefix[key >> _HALF] >= 0:
            counts[row_of_prefix[key >> _HALF], key & (_DIGITS - 1)] += 1


@lean_kernel
def _digit_at(counts: np.ndarray, rank: int) -> int:
    digit, passed = 0, np.int64(counts[0])
    while passed <= rank:
        digit += 1
        passed += counts[digit]
    return digit


class Tally:
    """How often each value occurs, for series with few distinct values."""

    def __init__(self) -> None:
        self.values = np.empty(0, np.int64)
        self.counts = np.empty(0, np.int64)

    def add(self, values: np.ndarray, counts: np.ndarray | None = None) -> None:
        weights = np.concatenate([self.counts, np.ones(len(values), np.int64) if counts is None else counts])
        self.values, index = np.unique(np.concatenate([self.values, values]), return_inverse=True)
        self.counts = np.bincount(index, weights, len(self.values)).astype(np.int64)

    @property
    def total(self) -> int:
        return int(self.counts.sum())

    def ranked(self, rank: int) -> float:
        return float(self.values[self.counts.cumsum().searchsorted(rank, "right")])

    def percentile(self, level: float) -> float:
        return _interpolate(self.ranked, self.total, level)

    def median(self) -> float:
        """Rounded as NumPy's is, to the last bit."""
        total = self.total
        return (self.ranked((total - 1) // 2) + self.ranked(total // 2)) / 2 if total else math.nan
