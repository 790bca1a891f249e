"""A wide search for where one end of a body lies, for when small steps cannot reach it.

The end is grown node by node from a part that is kept, along the few best paths at once (a beam search).
"""

import math

import numpy as np

from chunkworm.core.kernels import kernel, lean_kernel
from chunkworm.tracking.overlaps.body import (
    ACROSS,
    CENTRE,
    FIRST,
    LAST,
    NODES,
    PITCH,
    STATIONS,
    copy_points,
    lay_out,
    turn_at,
)
from chunkworm.tracking.overlaps.compare import (
    MAX_STRANDS,
    contrast_of,
    find_strands,
    is_in_view,
    lightness_at,
    overlay,
    sample_gain,
    strand_contrast,
)
from chunkworm.tracking.overlaps.refine import BENDING, KINKING, straying_cost

_BEAM = 6
_TURNS = 5
_TURN_STEP = 0.3  # radians
_SAME_PLACE = 0.25  # widths. Paths that end nearer than this, heading alike, compete for one place in the beam
_X, _Y, _HEADING, _TURN, _SCORE, _PARENT = range(6)


@kernel
def regrow(bodies: np.ndarray, own: int, crop: np.ndarray, root: int, direction: int) -> None:
    """Replace the nodes beyond station `root`, towards the last (1) or the first (-1)."""
    body = bodies[own]
    line, steps = body["line"], LAST - root if direction > 0 else root - FIRST
    paths, sizes = np.empty((steps + 1, _BEAM, 6)), np.ones(steps + 1, np.int64)
    start = paths[0, 0]
    start[_X], start[_Y], start[_SCORE] = line[root, 0], line[root, 1], 0.0
    start[_HEADING] = math.atan2(line[root, 1] - line[root - direction, 1], line[root, 0] - line[root - direction, 0])
    start[_TURN] = direction * turn_at(line, root - direction)
    options = np.empty((_BEAM * _TURNS, 6))
    for step in range(1, steps + 1):
        count = _extend(bodies, own, crop, root, root + direction * step, paths[step - 1, : sizes[step - 1]], options)
        sizes[step] = _keep_best(options[:count], paths[step], _SAME_PLACE * body["width"])
    points, path = np.empty((NODES, 2)), 0
    copy_points(line[FIRST : LAST + 1], points)
    for step in range(steps, 0, -1):
        node = root + direction * step - FIRST
        points[node, 0], points[node, 1] = paths[step, path, _X], paths[step, path, _Y]
        path = int(paths[step, path, _PARENT])
    lay_out(body, points, 0.0, 0.0)


@kernel
def _extend(
    bodies: np.ndarray, own: int, crop: np.ndarray, root: int, i: int, paths: np.ndarray, options: np.ndarray
) -> int:
    """Score every way in which the paths can reach station `i`."""
    body, strands = bodies[own], np.empty((MAX_STRANDS, 2), np.int64)
    spacing = body["length"] / (NODES - 1)
    first, stop = (0, root + 1) if i > root else (root, STATIONS)
    for parent in range(len(paths)):
        path = paths[parent]
        ahead_x, ahead_y = path[_X] + spacing * math.cos(path[_HEADING]), path[_Y] + spacing * math.sin(path[_HEADING])
        count = find_strands(bodies, own, root, ahead_x, ahead_y, first, stop, strands)
        for choice in range(_TURNS):
            turn = path[_TURN] / 4 + (choice - _TURNS // 2) * _TURN_STEP
            heading = path[_HEADING] + turn
            cosine, sine = math.cos(heading), math.sin(heading)
            x, y = path[_X] + spacing * cosine, path[_Y] + spacing * sine
            cost = BENDING * turn**2 + KINKING * (turn - path[_TURN]) ** 2 / 2  # halved, since turns are coarse
            cost += straying_cost(body, (x - body["expected"][i, 0]) ** 2 + (y - body["expected"][i, 1]) ** 2)
            option = options[parent * _TURNS + choice]
            option[_X], option[_Y], option[_HEADING], option[_TURN], option[_PARENT] = x, y, heading, turn, parent
            option[_SCORE] = path[_SCORE] - cost + _gain(bodies, own, crop, i, x, y, -sine, cosine, strands, count)
    return len(paths) * _TURNS


@lean_kernel
def _gain(
    bodies: np.ndarray,
    own: int,
    crop: np.ndarray,
    i: int,
    x: float,
    y: float,
    normal_x: float,
    normal_y: float,
    strands: np.ndarray,
    count: int,
) -> float:
    """What station `i` would explain at this place, from every other sample."""
    body, gain = bodies[own], 0.0
    for k in range(1, ACROSS, 2):
        offset = (k - CENTRE) * PITCH * body["width"]
        px, py = x + offset * normal_x, y + offset * normal_y
        if body["look"][i, k] > 0.05 * body["peak"] and is_in_view(body, px, py, 0.0):
            others = 0.0
            for strand in range(count):
                contrast = strand_contrast(bodies[strands[strand, 0]], strands[strand, 1], px, py)
                others = overlay(others, contrast, body["shading"])
            seen = body["exposure"] * contrast_of(lightness_at(body, crop, px, py), body["level"][i])
            gain += sample_gain(seen, body["look"][i, k], others, body["shading"], body["peak"])
    return 2 * gain / body["peak"] ** 2


@lean_kernel
def _keep_best(options: np.ndarray, kept: np.ndarray, apart: float) -> int:
    """Copy the best options that differ from each other, in order, and return how many."""
    for count in range(len(kept)):
        best = 0
        for i in range(len(options)):
            best = i if options[i, _SCORE] > options[best, _SCORE] else best
        if count and not options[best, _SCORE] > -np.inf:
            return count
        for field in range(options.shape[1]):
            kept[count, field] = options[best, field]
        for i in range(len(options)):
            squared = (options[i, _X] - kept[count, _X]) ** 2 + (options[i, _Y] - kept[count, _Y]) ** 2
            if squared < apart**2 and abs(options[i, _HEADING] - kept[count, _HEADING]) < 1.5 * _TURN_STEP:
                options[i, _SCORE] = -np.inf
    return len(kept)
