"""The set of paths that explains the most. A stretch of centre line rewards only one of those that share it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from chunkworm.core.kernels import inline_kernel, kernel, lean_kernel
from chunkworm.tracking.detection.tracing import Paths

_SAME_LINE, _SAME_HEADING = 2.6, 0.5  # pixels, and the sine of the angle
_TRESPASS = 0.9  # on top, for each shared step: worms lie along each other far more often than upon each other
_DISPLACING = 8.0  # rivals that cost more than this give way to a path that is tried
_ROUNDS = 4


class Rivalry(NamedTuple):
    """A sparse matrix, by rows, of what it costs to take both of two paths."""

    starts: np.ndarray
    rivals: np.ndarray
    costs: np.ndarray


class Choice(NamedTuple):
    is_chosen: np.ndarray
    regrets: np.ndarray
    """For each path, how much worse the best set that holds it is. 0 for the chosen."""


def rivalry_of(paths: Paths, tip_values: np.ndarray) -> Rivalry:
    pairs, costs = _overlaps(paths.points, paths.counts, paths.tips, tip_values)
    ones, others = np.concatenate([pairs, pairs[:, ::-1]]).T
    order = np.argsort(ones, kind="stable")
    starts = np.searchsorted(ones[order], np.arange(len(paths.counts) + 1))
    return Rivalry(starts, others[order], np.tile(costs, 2)[order])


def joined(parts: Sequence[Rivalry]) -> Rivalry:
    """For the paths of all parts, of which none has a rival in another."""
    paths = np.cumsum([0, *(len(part.starts) - 1 for part in parts)])
    entries = np.cumsum([0, *(len(part.costs) for part in parts)])
    return Rivalry(
        np.concatenate([[0], *(part.starts[1:] + first for part, first in zip(parts, entries, strict=False))]),
        np.concatenate([np.empty(0, int), *(part.rivals + first for part, first in zip(parts, paths, strict=False))]),
        np.concatenate([np.empty(0), *(part.costs for part in parts)]),
    )


def choose_paths(rivalry: Rivalry, values: np.ndarray) -> Choice:
    """`values` are what each path is worth alone."""
    is_chosen, regrets = _search(values.copy(), np.argsort(-values, kind="stable"), *rivalry)
    return Choice(is_chosen > 0, regrets.clip(0) * (is_chosen == 0))


@kernel
def _overlaps(
    points: np.ndarray, counts: np.ndarray, tips: np.ndarray, tip_values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of paths that share something, and what taking both costs."""
    columns, rows = int(points[:, :, 0].max() / _SAME_LINE) + 5, int(points[:, :, 1].max() / _SAME_LINE) + 5
    latest, chains = np.full(rows * columns, -1), np.empty((counts.sum(), 3), np.int64)  # the points in each square
    shared, seen_at, found, count = np.zeros(len(counts)), np.full(len(counts), -1), [(0, 0, 0.0)][:0], 0
    for i in range(len(counts)):
        for k in range(counts[i]):
            square = _square(points[i, k], columns)
            for near in (square - columns, square, square + columns):
                for head in latest[near - 1 : near + 2]:
                    _add_shared(points, i, k, head, chains, seen_at, shared)
        for j in range(i):
            for end in range(2):
                if tips[i, end] >= 0 and (tips[i, end] == tips[j, 0] or tips[i, end] == tips[j, 1]):
                    shared[j] += max(tip_values[tips[i, end]], 0.0) / 2  # two tips that meet show as one
            if shared[j] > 0:
                found.append((i, j, shared[j]))
            shared[j] = 0
        for k in range(counts[i]):
            square = _square(points[i, k], columns)
            chains[count, 0], chains[count, 1], chains[count, 2] = i, k, latest[square]
            latest[square], count = count, count + 1
    pairs, costs = np.empty((len(found), 2), np.int64), np.empty(len(found))
    for k in range(len(found)):
        pairs[k, 0], pairs[k, 1], costs[k] = found[k]
    return pairs, costs


@inline_kernel
def _square(point: np.ndarray, columns: int) -> int:
    return int(point[1] / _SAME_LINE + 2) * columns + int(point[0] / _SAME_LINE + 2)


@inline_kernel
def _add_shared(
    points: np.ndarray, path: int, step: int, link: int, chains: np.ndarray, seen_at: np.ndarray, shared: np.ndarray
) -> None:
    """Charge one step of a path, once, to each earlier path that has it too."""
    own, stamp = points[path, step], path * points.shape[1] + step
    while link >= 0:
        rival, other = chains[link, 0], points[chains[link, 0], chains[link, 1]]
        is_near = seen_at[rival] != stamp and (own[0] - other[0]) ** 2 + (own[1] - other[1]) ** 2 < _SAME_LINE**2
        if is_near and abs(math.sin(own[2] - other[2])) < _SAME_HEADING:
            shared[rival] += max(own[3], other[3], 0.0) + _TRESPASS
            seen_at[rival] = stamp
        link = chains[link, 2]


@kernel
def _search(
    margins: np.ndarray, ranking: np.ndarray, starts: np.ndarray, rivals: np.ndarray, costs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Force each path in, drop what it displaces, refill the gaps, and keep the change if it pays.

    `margins` say what each path adds to the chosen others.
    """
    is_chosen, changes = np.zeros(len(margins), np.uint8), np.empty(64, np.int64)
    regrets = np.zeros(len(margins))
    for _ in range(_ROUNDS):
        has_improved = False
        for path in ranking:
            if is_chosen[path] and margins[path] >= 0:
                continue
            gain, changes[0], count = _toggle(path, is_chosen, margins, starts, rivals, costs), path, 1
            for k in range(starts[path], starts[path + 1]):
                if is_chosen[path] and is_chosen[rivals[k]] and costs[k] > _DISPLACING and count < len(changes) // 2:
                    gain += _toggle(rivals[k], is_chosen, margins, starts, rivals, costs)
                    changes[count], count = rivals[k], count + 1
            forced = count
            while count < len(changes):
                best = _best_change(changes[:count], forced, is_chosen, margins, starts, rivals)
                if best < 0:
                    break
                gain += _toggle(best, is_chosen, margins, starts, rivals, costs)
                changes[count], count = best, count + 1
            if gain > 1e-6:
                has_improved = True
                continue
            regrets[path] = -gain
            for changed in changes[:count]:
                _toggle(changed, is_chosen, margins, starts, rivals, costs)
        if not has_improved:
            break
    return is_chosen, regrets


@lean_kernel
def _best_change(
    changed: np.ndarray, forced: int, is_chosen: np.ndarray, margins: np.ndarray, starts: np.ndarray, rivals: np.ndarray
) -> int:
    best, most = -1, 1e-6
    for path in changed:
        for rival in rivals[starts[path] : starts[path + 1]]:
            gain = -margins[rival] if is_chosen[rival] else margins[rival]
            if gain > most and not _is_in(changed[:forced], rival):
                best, most = rival, gain
    return best


@lean_kernel
def _is_in(paths: np.ndarray, path: int) -> bool:
    count = 0
    for each in paths:
        count += each == path
    return count > 0


@lean_kernel
def _toggle(
    path: int, is_chosen: np.ndarray, margins: np.ndarray, starts: np.ndarray, rivals: np.ndarray, costs: np.ndarray
) -> float:
    sign = -1.0 if is_chosen[path] else 1.0
    is_chosen[path] = not is_chosen[path]
    for k in range(starts[path], starts[path + 1]):
        margins[rivals[k]] -= sign * costs[k]
    return sign * margins[path]
