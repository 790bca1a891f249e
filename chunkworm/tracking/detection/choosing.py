"""The set of paths that explains the most. A stretch of centre line rewards only one of those that share it."""

import math

import numpy as np

from chunkworm.core.kernels import kernel, lean_kernel
from chunkworm.tracking.detection.tracing import Paths

_SAME_LINE, _SAME_HEADING = 1.9, 0.5  # pixels, and the sine of the angle
_TRESPASS = 0.5  # on top, for each shared step: worms lie along each other far more often than upon each other
_DISPLACING = 8.0  # rivals that cost more than this give way to a path that is tried
_ROUNDS = 4


def choose_paths(paths: Paths, values: np.ndarray, tip_values: np.ndarray) -> np.ndarray:
    """The indexes of the chosen paths. `values` are what each is worth alone."""
    pairs, costs = _overlaps(paths.points, paths.counts, paths.tips, tip_values)
    ones, others = np.concatenate([pairs, pairs[:, ::-1]]).T
    order = np.argsort(ones, kind="stable")
    starts = np.searchsorted(ones[order], np.arange(len(values) + 1))
    ranking = np.argsort(-values, kind="stable")
    return np.flatnonzero(_search(values.copy(), ranking, starts, others[order], np.tile(costs, 2)[order]))


@kernel
def _overlaps(
    points: np.ndarray, counts: np.ndarray, tips: np.ndarray, tip_values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of paths that share something, and what taking both costs."""
    boxes = np.empty((len(counts), 4))
    for i in range(len(counts)):
        for axis in range(2):
            places = points[i, : counts[i], axis]
            boxes[i, axis], boxes[i, axis + 2] = places.min() - 1, places.max() + 1
    found = [(0, 0, 0.0)][:0]
    for i in range(len(counts)):
        for j in range(i):
            if max(boxes[i, 0], boxes[j, 0]) > min(boxes[i, 2], boxes[j, 2]):
                continue
            if max(boxes[i, 1], boxes[j, 1]) > min(boxes[i, 3], boxes[j, 3]):
                continue
            cost = _shared_reward(points[i, : counts[i]], points[j, : counts[j]])
            for end in range(2):
                if tips[i, end] >= 0 and (tips[i, end] == tips[j, 0] or tips[i, end] == tips[j, 1]):
                    cost += max(tip_values[tips[i, end]], 0.0) / 2  # two tips that meet show as one
            if cost > 0:
                found.append((i, j, cost))
    pairs, costs = np.empty((len(found), 2), np.int64), np.empty(len(found))
    for k in range(len(found)):
        pairs[k, 0], pairs[k, 1], costs[k] = found[k]
    return pairs, costs


@lean_kernel
def _shared_reward(one: np.ndarray, other: np.ndarray) -> float:
    total = 0.0
    for i in range(len(one)):
        for j in range(len(other)):
            is_near = (one[i, 0] - other[j, 0]) ** 2 + (one[i, 1] - other[j, 1]) ** 2 < _SAME_LINE**2
            if is_near and abs(math.sin(one[i, 2] - other[j, 2])) < _SAME_HEADING:
                total += max(one[i, 3], other[j, 3], 0.0) + _TRESPASS
                break
    return total


@kernel
def _search(
    margins: np.ndarray, ranking: np.ndarray, starts: np.ndarray, rivals: np.ndarray, costs: np.ndarray
) -> np.ndarray:
    """Force each path in, drop what it displaces, refill the gaps, and keep the change if it pays.

    `margins` say what each path adds to the chosen others.
    """
    is_chosen, changes = np.zeros(len(margins), np.uint8), np.empty(64, np.int64)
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
            has_improved |= gain > 1e-6
            for k in range(0 if gain > 1e-6 else count):
                _toggle(changes[k], is_chosen, margins, starts, rivals, costs)
        if not has_improved:
            break
    return is_chosen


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
