"""Ends each path where its worm fades. The network's line may run on into a trail, a smear or a fibre."""

import math

import numpy as np

from chunkworm.core.kernels import kernel, lean_kernel
from chunkworm.tracking.detection.tracing import FEWEST_STEPS, MOST_STEPS, STEP, Paths, value_at

_BODY_QUANTILE = 0.6
_EDGE_AT_TIP, _EDGE_ELSEWHERE = 0.3, 0.6  # of the body's optical density, at a plain tip and where there is none
_PLAIN_TIP, _FADED_TIP = 0.75, 0.15
_SHORTEST = 0.9  # of the usual length: in oblique light, half of a worm may be as bright as the ground
_LONGEST = 1.3  # the tip of a longer path is that of something else


def end_paths(paths: Paths, tips: np.ndarray, density: np.ndarray, usual_length: float) -> np.ndarray:
    """Shorten the paths in place, and return (paths, 2): how likely each end is to be a worm's."""
    chances, steps = np.append(tips[:, 2], 0)[paths.tips], usual_length / STEP
    for end, places in enumerate((0 * paths.counts, paths.counts - 1)):
        tipped = np.flatnonzero(paths.tips[:, end] >= 0)
        paths.points[tipped, places[tipped], :2] = tips[paths.tips[tipped, end], :2]
    limits = max(FEWEST_STEPS, int(_SHORTEST * steps)) + 1, _LONGEST * steps or np.inf
    _end_all(density, paths.points, paths.counts, paths.scores, chances, *limits)
    return chances


@kernel
def _end_all(
    density: np.ndarray,
    points: np.ndarray,
    counts: np.ndarray,
    scores: np.ndarray,
    chances: np.ndarray,
    fewest: int,
    most: float,
) -> None:
    along = np.empty(MOST_STEPS + 1)
    for i in range(len(counts)):
        path, levels = points[i, : counts[i]], along[: counts[i]]
        for k in range(len(path)):
            levels[k] = _darkest_across(density, path[k, 0], path[k, 1], path[k, 2])
        body, first, stop = np.sort(levels)[int(_BODY_QUANTILE * len(levels))], 0, len(path)
        for end, inwards in ((0, 1), (1, -1)):
            trust = min(chances[i, end] / _PLAIN_TIP, 1) * (stop - first < most)
            edge = body * (trust * _EDGE_AT_TIP + (1 - trust) * _EDGE_ELSEWHERE)
            cut = _cut_end(path[first:stop][::inwards], levels[first:stop][::inwards], edge, stop - first - fewest)
            first, stop = (first, stop - cut) if end else (cut, stop)
            if cut > 1:
                chances[i, end] = max(chances[i, end], _FADED_TIP)
        scores[i] -= path[:first, 3].sum() + path[stop:, 3].sum()
        counts[i] = stop - first
        for k in range(counts[i]):
            for field in range(4):
                path[k, field] = path[first + k, field]


@lean_kernel
def _darkest_across(density: np.ndarray, x: float, y: float, heading: float) -> float:
    dx, dy = -math.sin(heading), math.cos(heading)
    return max(value_at(density, x - dx, y - dy), value_at(density, x, y), value_at(density, x + dx, y + dy))


@lean_kernel
def _cut_end(path: np.ndarray, levels: np.ndarray, edge: float, most: int) -> int:
    """How many of the first points go, being on the whole fainter than `edge`. The next is moved out to the edge."""
    total, best, cut = 0.0, 0.0, 0
    for k in range(most):
        total += max(edge - levels[k], -edge)
        if total > best:
            best, cut = total, k + 1
    if cut and levels[cut] > edge:
        share = (edge - levels[cut - 1]) / (levels[cut] - levels[cut - 1])
        for axis in range(2):
            path[cut - 1, axis] += min(share, 0.8) * (path[cut, axis] - path[cut - 1, axis])
        return cut - 1
    return cut
