"""Candidate worms in the network's maps: the few best paths from each tip, by a beam search along the centre lines."""

import math
from typing import NamedTuple

import numpy as np

from chunkworm.core.kernels import inline_kernel, kernel, lean_kernel
from chunkworm.tracking.detection.network import ORIENTATIONS, Maps

STEP = 2.0
"""Pixels from one point of a path to the next."""
MOST_STEPS = 160
FEWEST_STEPS, _USUAL_STEPS = 7, 15
_BEAM, _HEADINGS, _ENDINGS = 10, 24, 10
_TURNS = (0.0, -0.14, 0.14, -0.32, 0.32, -0.6, 0.6)  # radians in a step
_BENDING, _KINKING = 2.0, 1.5
_FAINTEST_TIP = 0.04
_PATIENCE = 7.0  # how far a path's score may fall below its best, while it crosses something that hides the worm
_NEAR_TIP = 2.5  # pixels
_X, _Y, _HEADING, _TURN, _SCORE, _BEST, _PARENT, _REWARD = range(8)


class Paths(NamedTuple):
    points: np.ndarray
    """(paths, `MOST_STEPS` + 1, 4): x, y, heading, and the reward for the line that the step covers."""
    counts: np.ndarray
    """How many points each has."""
    scores: np.ndarray
    """Its rewards, less the cost of its bends."""
    tips: np.ndarray
    """(paths, 2): the tip at each end, or -1."""


def trace_paths(maps: Maps) -> tuple[Paths, np.ndarray]:
    """The paths, and the tips as (tips, 3): x, y and probability."""
    tips = _find_tips(maps.tips)
    points = np.zeros((_ENDINGS * len(tips), MOST_STEPS + 1, 4), np.float32)
    paths = Paths(points, np.zeros(len(points), np.int64), np.zeros(len(points)), np.zeros((len(points), 2), np.int64))
    count = _trace_all(maps.lines, tips, *paths)
    return Paths._make(field[:count] for field in paths), tips


@inline_kernel
def value_at(image: np.ndarray, x: float, y: float) -> float:
    x, y = min(max(x, 0.0), image.shape[1] - 1.001), min(max(y, 0.0), image.shape[0] - 1.001)
    column, row = int(x), int(y)
    u, v = x - column, y - row
    above = image[row, column] * (1 - u) + image[row, column + 1] * u
    return above * (1 - v) + (image[row + 1, column] * (1 - u) + image[row + 1, column + 1] * u) * v


@inline_kernel
def line_probability(lines: np.ndarray, x: float, y: float, heading: float) -> float:
    place = heading / math.pi * ORIENTATIONS
    low = math.floor(place)
    one, other = value_at(lines[low % ORIENTATIONS], x, y), value_at(lines[(low + 1) % ORIENTATIONS], x, y)
    return one + (place - low) * (other - one)


@kernel
def _find_tips(chances: np.ndarray) -> np.ndarray:
    height, width = chances.shape
    tips, count = np.empty((chances.size // 9 + height + width, 3)), 0
    for y in range(height):
        for x in range(width):
            if chances[y, x] > _FAINTEST_TIP and _is_summit(chances, x, y):
                tips[count, 0] = x + (
                    _offset(chances[y, x - 1], chances[y, x], chances[y, x + 1]) if 0 < x < width - 1 else 0
                )
                tips[count, 1] = y + (
                    _offset(chances[y - 1, x], chances[y, x], chances[y + 1, x]) if 0 < y < height - 1 else 0
                )
                tips[count, 2] = chances[y, x]
                count += 1
    return tips[:count]


@lean_kernel
def _is_summit(chances: np.ndarray, x: int, y: int) -> bool:
    for row in range(max(0, y - 2), min(chances.shape[0], y + 3)):
        for column in range(max(0, x - 2), min(chances.shape[1], x + 3)):
            is_earlier = row < y or (row == y and column < x)
            if chances[row, column] > chances[y, x] or (is_earlier and chances[row, column] == chances[y, x]):
                return False
    return True


@inline_kernel
def _offset(before: float, here: float, after: float) -> float:
    return (after - before) / (2 * (2 * here - before - after) + 1e-9)


@kernel
def _trace_all(
    lines: np.ndarray, tips: np.ndarray, points: np.ndarray, counts: np.ndarray, scores: np.ndarray, ends: np.ndarray
) -> int:
    tree, sizes = np.empty((MOST_STEPS + 1, _HEADINGS, 8)), np.zeros(MOST_STEPS + 1, np.int64)
    options, found = np.empty((_HEADINGS * len(_TURNS), 8)), 0
    for tip in range(len(tips)):
        for k in range(_HEADINGS):
            for field in range(8):
                tree[0, k, field] = 0
            tree[0, k, _X], tree[0, k, _Y], tree[0, k, _HEADING] = (
                tips[tip, 0],
                tips[tip, 1],
                2 * k * math.pi / _HEADINGS,
            )
        sizes[0], depth = _HEADINGS, 0
        while depth < MOST_STEPS and sizes[depth]:
            count = _extend(lines, tree, depth, sizes[depth], options)
            depth += 1
            sizes[depth] = _keep_best(options[:count], tree[depth, :_BEAM])
        endings = _endings(tree, sizes[: depth + 1], tips)
        for k in range(len(endings)):
            step, node = endings[k, 0], endings[k, 1]
            counts[found], scores[found] = step + 1, tree[step, node, _SCORE]
            ends[found, 0], ends[found, 1] = tip, endings[k, 2]
            for back in range(step, -1, -1):
                for place, field in enumerate((_X, _Y, _HEADING, _REWARD)):
                    points[found, back, place] = tree[back, node, field]
                node = int(tree[back, node, _PARENT])
            found += 1
    return found


@lean_kernel
def _extend(lines: np.ndarray, tree: np.ndarray, depth: int, size: int, options: np.ndarray) -> int:
    count = 0
    for parent in range(size):
        node = tree[depth, parent]
        if _retraces(tree, depth, parent):
            continue
        for choice in range(len(_TURNS) if depth else 1):
            turn = _TURNS[choice]
            heading = node[_HEADING] + turn
            x, y = node[_X] + STEP * math.cos(heading), node[_Y] + STEP * math.sin(heading)
            if not (-1 < x < lines.shape[2] and -1 < y < lines.shape[1]):
                continue
            reward = math.log((line_probability(lines, x, y, heading) + 0.015) / 0.21)
            score = node[_SCORE] + reward - _BENDING * turn**2 - _KINKING * (turn - node[_TURN]) ** 2
            if score > node[_BEST] - _PATIENCE:
                option = options[count]
                option[_X], option[_Y], option[_HEADING], option[_TURN] = x, y, heading, turn
                option[_SCORE], option[_BEST] = score, max(score, node[_BEST])
                option[_PARENT], option[_REWARD] = parent, reward
                count += 1
    return count


@lean_kernel
def _retraces(tree: np.ndarray, depth: int, index: int) -> bool:
    """Whether a path has come round to run along itself."""
    last = tree[depth, index]
    for back in range(depth - 1, 0, -1):
        index = int(tree[back + 1, index, _PARENT])
        node = tree[back, index]
        is_near = depth - back > 5 and (node[_X] - last[_X]) ** 2 + (node[_Y] - last[_Y]) ** 2 < 0.6 * STEP**2
        if is_near and abs(math.sin(node[_HEADING] - last[_HEADING])) < 0.3:
            return True
    return False


@lean_kernel
def _keep_best(options: np.ndarray, kept: np.ndarray) -> int:
    """Copy the best options that differ from each other, and return how many."""
    for count in range(len(kept)):
        best = -1
        for i in range(len(options)):
            if options[i, _SCORE] > (options[best, _SCORE] if best >= 0 else -np.inf):
                best = i
        if best < 0:
            return count
        for field in range(options.shape[1]):
            kept[count, field] = options[best, field]
        for i in range(len(options)):
            squared = (options[i, _X] - kept[count, _X]) ** 2 + (options[i, _Y] - kept[count, _Y]) ** 2
            if squared < 1.5 and abs(options[i, _HEADING] - kept[count, _HEADING]) < 0.3:
                options[i, _SCORE] = -np.inf
    return len(kept)


@kernel
def _endings(tree: np.ndarray, sizes: np.ndarray, tips: np.ndarray) -> np.ndarray:
    """(endings, 3): the step, node and tip at which the best paths reach a tip, or else run out of line."""
    later_best = np.full((len(sizes), _HEADINGS), -np.inf)
    options, values, count = np.empty((len(sizes) * _BEAM, 3), np.int64), np.empty(len(sizes) * _BEAM), 0
    for step in range(len(sizes) - 1, FEWEST_STEPS - 1, -1):
        for index in range(sizes[step]):
            node = tree[step, index]
            parent = int(node[_PARENT])
            later_best[step - 1, parent] = max(later_best[step - 1, parent], later_best[step, index], node[_SCORE])
            tip, distance = _tip_near(tips, node[_X], node[_Y])
            is_last = node[_SCORE] >= max(node[_BEST], later_best[step, index])
            if node[_SCORE] > 0.2 * step and (tip >= 0 or is_last):
                options[count, 0], options[count, 1], options[count, 2] = step, index, tip
                # Not by the whole score, or paths that run on into a second worm would crowd out the right one.
                values[count] = _USUAL_STEPS * node[_SCORE] / step
                values[count] += tip_reward(tips[tip, 2]) - distance if tip >= 0 else tip_reward(0.0)
                count += 1
    endings, found = np.empty((_ENDINGS, 3), np.int64), 0
    while found < _ENDINGS and count and values[:count].max() > -np.inf:
        best = values[:count].argmax()
        end = tree[options[best, 0], options[best, 1]]
        for i in range(count):
            other = tree[options[i, 0], options[i, 1]]
            is_same = options[i, 2] == options[best, 2] or options[i, 2] < 0
            is_near = math.hypot(other[_X] - end[_X], other[_Y] - end[_Y]) < 3 * _NEAR_TIP
            if is_same and is_near and abs(options[i, 0] - options[best, 0]) <= 4:
                values[i] = -np.inf
        for field in range(3):
            endings[found, field] = options[best, field]
        found += 1
    return endings[:found]


@lean_kernel
def _tip_near(tips: np.ndarray, x: float, y: float) -> tuple[int, float]:
    """Tips are in raster order."""
    low, high = 0, len(tips)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if tips[middle, 1] < y - _NEAR_TIP - 1 else (low, middle)
    nearest, shortest = -1, _NEAR_TIP
    while low < len(tips) and tips[low, 1] < y + _NEAR_TIP + 1:
        distance = math.hypot(tips[low, 0] - x, tips[low, 1] - y)
        nearest, shortest = (low, distance) if distance < shortest else (nearest, shortest)
        low += 1
    return nearest, shortest


@inline_kernel
def tip_reward(probability: float) -> float:
    """For a path that ends where a tip is this likely."""
    return 3 * math.log((probability + 0.02) / 0.3)
