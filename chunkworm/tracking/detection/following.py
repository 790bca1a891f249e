"""Lets time decide what one frame leaves open, such as which end belongs to which of two crossed worms.

Each candidate path gets a message from the frames before it and one from those after: the score of the best chain of
candidates that leads to it, as in Viterbi's algorithm. A message is relative to those of the paths that claim one of
the same ends, so it is 0 for the likeliest of them, and for a worm that has just appeared.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from chunkworm.core.kernels import inline_kernel, kernel
from chunkworm.tracking.detection.worms import POINTS, Candidates

_HOPELESS = 15.0  # a regret beyond which a path is not followed, or a trail would win by its steadiness
_REGRET_WEIGHT = 0.6  # successive frames repeat each other's mistakes
_MOVING_COST, _GROWING_COST, _BIRTH_COST = 8.0, 40.0, 60.0
_WORST_MESSAGE = 30.0
_USUAL_MOVE, _SAME_END = 0.5, 1.0  # widths
_COMPARED = 3  # every third point


def messages_for(frames: Sequence[Candidates]) -> list[np.ndarray]:
    """What to add to the values of the candidates of successive frames."""
    backwards = list(_passed_on(frames[::-1]))[::-1]
    return [one + other for one, other in zip(_passed_on(frames), backwards, strict=True)]


def _passed_on(frames: Sequence[Candidates]) -> Iterator[np.ndarray]:
    before, beliefs = frames[0].worms[:0], np.empty(0)
    for frame in frames:
        followed = np.flatnonzero(frame.choice.regrets < _HOPELESS)
        followed = followed[np.argsort(frame.worms["line"][followed, POINTS // 2, 1], kind="stable")]
        worms = frame.worms[followed]
        scores = _best_chains(before, beliefs, worms)
        messages = np.full(len(frame.worms), -_WORST_MESSAGE)
        messages[followed] = _against_rivals(worms, scores).clip(-_WORST_MESSAGE)
        yield messages
        before, beliefs = worms, _against_rivals(worms, scores - _REGRET_WEIGHT * frame.choice.regrets[followed])


@kernel
def _best_chains(before: np.ndarray, beliefs: np.ndarray, worms: np.ndarray) -> np.ndarray:
    """Both are sorted by the y of their middles."""
    scores, heights = np.full(len(worms), -_BIRTH_COST), _heights(before)
    for i in range(len(worms)):
        x, y, reach = worms[i]["line"][POINTS // 2, 0], worms[i]["line"][POINTS // 2, 1], worms[i]["length"]
        for j in range(np.searchsorted(heights, y - reach), np.searchsorted(heights, y + reach)):
            if beliefs[j] > scores[i] and abs(before[j]["line"][POINTS // 2, 0] - x) < reach:
                scores[i] = max(scores[i], beliefs[j] - _change(before[j], worms[i]))
    return scores


@inline_kernel
def _change(one: np.void, other: np.void) -> float:
    """The cost of one worm's becoming the other. It grows slowly, and so suits any frame rate."""
    line, later, same, turned = one["line"], other["line"], 0.0, 0.0
    for k in range(0, POINTS, _COMPARED):
        same += (line[k, 0] - later[k, 0]) ** 2 + (line[k, 1] - later[k, 1]) ** 2
        turned += (line[k, 0] - later[POINTS - 1 - k, 0]) ** 2 + (line[k, 1] - later[POINTS - 1 - k, 1]) ** 2
    squared_move = min(same, turned) / (POINTS / _COMPARED * (_USUAL_MOVE * one["width"]) ** 2)
    return _MOVING_COST * math.log1p(squared_move) + _GROWING_COST * abs(math.log(other["length"] / one["length"]))


@kernel
def _against_rivals(worms: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Each score less the best among the paths that share an end with it."""
    best, heights = scores.copy(), _heights(worms)
    for i in range(len(worms)):
        line, near = worms[i]["line"], (_SAME_END * worms[i]["width"]) ** 2
        reach = 2 * worms[i]["length"]
        for j in range(np.searchsorted(heights, heights[i] - reach), np.searchsorted(heights, heights[i] + reach)):
            if scores[j] > best[i] and _nearest_ends(line, worms[j]["line"]) < near:
                best[i] = scores[j]
    return scores - best


@inline_kernel
def _nearest_ends(line: np.ndarray, other: np.ndarray) -> float:
    squared = np.inf
    for own in (0, POINTS - 1):
        for theirs in (0, POINTS - 1):
            squared = min(squared, (line[own, 0] - other[theirs, 0]) ** 2 + (line[own, 1] - other[theirs, 1]) ** 2)
    return squared


@kernel
def _heights(worms: np.ndarray) -> np.ndarray:
    heights = np.empty(len(worms))
    for i in range(len(worms)):
        heights[i] = worms[i]["line"][POINTS // 2, 1]
    return heights
