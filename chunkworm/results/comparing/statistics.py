"""Each group against the control, for all features at once.

The test is that of the group's term in a linear model of the feature on group and block, fitted to that group and the
control in the blocks that have both. With one block it is Student's t-test. It is worked out from each block's means
and sums of squares, so that every feature can lack other replicates.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import stats

FEWEST_REPLICATES = 3
CONFIDENCE = 0.95
TESTED, TOO_FEW, CONFOUNDED, NO_VARIATION = range(4)
_ROUNDING = 1e-6  # of the mean: float32 values that differ by less are the same


class _Cells(NamedTuple):
    """One group's replicates, summed up for each block and feature."""

    blocks: np.ndarray
    counts: np.ndarray
    means: np.ndarray
    squares: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, rows: np.ndarray, blocks: np.ndarray) -> "_Cells":
        names = np.unique(blocks[rows])
        counts, means, squares = np.zeros((3, len(names), values.shape[1]))
        for index, name in enumerate(names):
            own = values[rows[blocks[rows] == name]].astype(float)
            counts[index] = np.isfinite(own).sum(axis=0)
            means[index] = np.nansum(own, axis=0) / np.maximum(counts[index], 1)
            squares[index] = np.nansum(np.square(own - means[index], out=own), axis=0)
        return cls(names, counts, means, squares)

    def within(self, blocks: np.ndarray) -> "_Cells":
        return _Cells(*(each[self.blocks.searchsorted(blocks)] for each in self))


def against_control(
    values: np.ndarray, groups: np.ndarray, blocks: np.ndarray, count: int
) -> Iterator[dict[str, np.ndarray]]:
    """The columns of the tests of groups 1 to `count` - 1 against group 0. `values` are (replicates, features).

    Replicates of a negative group are left out.
    """
    order = np.argsort(groups, kind="stable")
    control, *others = np.split(order, groups[order].searchsorted(np.arange(count)))[1:]
    reference = _Cells.of(values, control, blocks)
    for rows in others:
        yield _test(_Cells.of(values, rows, blocks), reference)


def _test(group: _Cells, control: _Cells) -> dict[str, np.ndarray]:
    exist = (group.counts.sum(axis=0) > 0) & (control.counts.sum(axis=0) > 0)
    shared = np.intersect1d(group.blocks, control.blocks)
    group, control = group.within(shared), control.within(shared)
    has_both = (group.counts > 0) & (control.counts > 0)
    n_group, n_control = ((each.counts * has_both).sum(axis=0) for each in (group, control))
    weights, differences = (
        group.counts * control.counts / np.maximum(group.counts + control.counts, 1),
        group.means - control.means,
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        effect, baseline = ((weights * each).sum(axis=0) / weights.sum(axis=0) for each in (differences, control.means))
        squares = ((group.squares + control.squares) * has_both + weights * (differences - effect) ** 2).sum(axis=0)
        freedom = n_group + n_control - has_both.sum(axis=0) - 1
        spread = np.sqrt(squares / freedom)
        faults = (
            exist & ~has_both.any(axis=0),
            np.minimum(n_group, n_control) < FEWEST_REPLICATES,
            spread <= _ROUNDING * (np.abs(baseline) + np.abs(effect)),
        )
        verdicts = np.select(faults, (CONFOUNDED, TOO_FEW, NO_VARIATION), TESTED)
        spread, freedom = np.where(verdicts == TESTED, spread, np.nan), np.maximum(freedom, 1)
        error = spread / np.sqrt(weights.sum(axis=0))
    distinct, places = np.unique(freedom, return_inverse=True)
    margin = error * stats.t.ppf((1 + CONFIDENCE) / 2, distinct)[places]
    return {
        "n_group": n_group.astype(np.int32),
        "n_control": n_control.astype(np.int32),
        "control_mean": baseline.astype(np.float32),
        "effect": effect.astype(np.float32),
        "effect_low": (effect - margin).astype(np.float32),
        "effect_high": (effect + margin).astype(np.float32),
        "standardised_effect": (effect / spread * (1 - 3 / (4 * freedom - 1))).astype(np.float32),  # Hedges' g
        "p": 2 * stats.t.sf(np.abs(effect / error), freedom),
        "verdict": verdicts.astype(np.int8),
    }


def corrected(p: np.ndarray) -> np.ndarray:
    """Benjamini and Hochberg's q, over the tests that have a p."""
    q, is_known = np.full(len(p), np.nan), np.isfinite(p)
    if is_known.any():
        q[is_known] = stats.false_discovery_control(p[is_known])
    return q
