"""Moves the bodies of an overlap on by one frame.

An end that fits badly is grown anew from a part that is kept, along the few best paths at once (a beam search).
"""

import math

import numpy as np

from chunkworm.core.kernels import inline_kernel, kernel, lean_kernel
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
    compare,
    contrast_of,
    crop_around,
    find_strands,
    is_in_view,
    lightness_at,
    misfit,
    overlay,
    sample_gain,
    strand_contrast,
    update_levels,
)
from chunkworm.tracking.overlaps.refine import BENDING, KINKING, settle, straying_cost

_BEAM = 6
_TURNS = 5
_TURN_STEP = 0.3  # radians
_SAME_PLACE = 0.25  # widths. Paths that end nearer than this, heading alike, compete for one place in the beam
_SAME_HEADING = 1.5 * _TURN_STEP
_TURN_KEPT = 0.25  # of one node's turn, at the next
_FAINTEST_SAMPLE = 0.05  # of the peak. Fainter parts of the look do not score a path
_X, _Y, _HEADING, _TURN, _SCORE, _PARENT = range(6)
FIT = np.dtype(
    [
        ("nodes", "f4", (NODES, 2)),
        ("error", "f4"),
        ("absent", "f4"),
        ("hidden", "f4"),
        ("crowded", "f4"),
        ("stretch", "f4"),
        ("touches", "u1"),
        ("is_in_view", "?"),
    ]
)
"""A body in one frame. `error` is the share of its image left unexplained, and `absent` the worst share of a short
stretch that the image lacks. Of its length, `hidden` is the share that lies on other strands, `crowded` the share
beside something unknown, and `stretch` the share by which it is longer than usual."""

_END_NODES = 7
_MORE_END_NODES = 4  # are grown anew in every other search
_END_MISFIT = 0.012
_LOST_MISFIT = 0.08
_END_USUAL_ERRORS, _LOST_USUAL_ERRORS = 0.5, 2  # are allowed on top of those two
_EDGE_MARGIN = 0.25  # widths. A line nearer the frame's edge may really lie beyond it
_HIDDEN_TIP, _HIDDEN_NODE = 0.3, 0.6  # other strands' contrast there, in peaks
_CROWDING = 0.5  # peaks² at a station
_SEARCH_EVERY = 4  # frames, while a tip is hidden and may come out anywhere
# An egg beside the body spoils the fit in frame after frame. A search that mends less than this share of the misfit is
# repeated only now and then, or once the misfit has grown by this factor.
_MENDED, _WORSE = 0.1, 1.3
_LENGTH_MEMORY = 0.75  # real worms stretch and shrink by a few percent, but not at once
_EXPOSURE_RANGE = 1.35
_SHADING_PRIOR = 30.0  # samples' worth
_LEAST_SHADING, _MOST_SHADING = 0.3, 0.9  # per peak
_SLIDE_RATE, _LEVEL_RATE = 0.25, 0.5  # the weight of the latest frame
_ENERGY_FLOOR = 0.01  # of the body's, so that a faint tip does not count as absent
# Gauss-Newton steps: before others are fitted, in earnest, after a shift, and to judge what a search found.
_FIRST_STEPS, _FULL_STEPS, _SHIFTED_STEPS, _TRIAL_STEPS = 1, 6, 2, 4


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
            turn = path[_TURN] * _TURN_KEPT + (choice - _TURNS // 2) * _TURN_STEP
            heading = path[_HEADING] + turn
            cosine, sine = math.cos(heading), math.sin(heading)
            x, y = path[_X] + spacing * cosine, path[_Y] + spacing * sine
            cost = BENDING * turn**2 + KINKING * (turn - path[_TURN]) ** 2 / 2  # halved, since turns are coarse
            cost += straying_cost(body, (x - body["expected"][i, 0]) ** 2 + (y - body["expected"][i, 1]) ** 2)
            option = options[parent * _TURNS + choice]
            option[_X], option[_Y], option[_HEADING], option[_TURN], option[_PARENT] = x, y, heading, turn, parent
            option[_SCORE] = path[_SCORE] - cost + _gain(bodies, own, crop, i, x, y, -sine, cosine, strands, count)
    return len(paths) * _TURNS


@inline_kernel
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
    body, gain, per_level = bodies[own], 0.0, 1 / bodies[own]["level"][i]
    for k in range(1, ACROSS, 2):
        offset = (k - CENTRE) * PITCH * body["width"]
        px, py = x + offset * normal_x, y + offset * normal_y
        if body["look"][i, k] > _FAINTEST_SAMPLE * body["peak"] and is_in_view(body, px, py, 0.0):
            others = 0.0
            for strand in range(count):
                contrast = strand_contrast(bodies[strands[strand, 0]], strands[strand, 1], px, py)
                others = overlay(others, contrast, body["shading"])
            seen = body["exposure"] * contrast_of(lightness_at(body, crop, px, py), per_level)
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
            if squared < apart**2 and abs(options[i, _HEADING] - kept[count, _HEADING]) < _SAME_HEADING:
                options[i, _SCORE] = -np.inf
    return len(kept)


@kernel
def advance(
    bodies: np.ndarray, moving: int, runs: np.ndarray, pixels: np.ndarray, crops: np.ndarray, fits: np.ndarray
) -> None:
    """Fit the first `moving` bodies to a frame, in turn, each given the others. The rest only hide things."""
    before = np.empty((moving, STATIONS, 2))
    for own in range(moving):
        body = bodies[own]
        copy_points(body["line"], before[own])
        lay_out(body, before[own, FIRST : LAST + 1], -body["slide"], body["slide"])
        copy_points(body["line"], body["expected"])
        crop_around(body, runs, pixels, crops[own])
    for own in range(moving if len(bodies) > 1 else 0):
        settle(bodies, own, crops[own], _FIRST_STEPS)
    for own in range(moving):
        _search(bodies, own, crops[own], settle(bodies, own, crops[own], _FULL_STEPS))
    for own in range(moving):
        _learn(bodies[own], before[own])
        _record(bodies[own], fits[own])


@kernel
def _search(bodies: np.ndarray, own: int, crop: np.ndarray, score: float) -> None:
    """Look further afield for the parts that fit badly or are hidden."""
    body = bodies[own]
    futile, is_due = body["futile_misfits"], body["age"] % _SEARCH_EVERY == 0
    for part in range(len(futile) if body["touches"] else 0):  # what spoils the fit may then move
        futile[part] = 0
    error = misfit(body, 0, STATIONS)
    if error <= _LOST_MISFIT + _LOST_USUAL_ERRORS * body["usual_error"]:
        futile[0] = 0
    elif is_due or error > _WORSE * futile[0]:
        before, score = score, _search_whole(bodies, own, crop, score)
        futile[0] = error * (score - before < _MENDED * error * body["energy"])
    for end in range(1, 3):
        direction = 2 * end - 3
        tip = LAST if direction > 0 else FIRST
        first = STATIONS - _END_NODES - FIRST if direction > 0 else 0
        error = misfit(body, first, first + _END_NODES + FIRST)
        is_poor = error > _END_MISFIT + _END_USUAL_ERRORS * body["usual_error"]
        is_hidden = max(body["hidden"][tip], body["hidden"][tip - 2 * direction]) > _HIDDEN_TIP
        futile[end] *= is_poor
        if (is_poor and error > _WORSE * futile[end]) or (is_due and (is_poor or is_hidden)):
            kept = np.empty((STATIONS, 2))
            copy_points(body["line"], kept)
            nodes = _END_NODES + body["age"] // _SEARCH_EVERY % 2 * _MORE_END_NODES
            regrow(bodies, own, crop, tip - direction * nodes, direction)
            before, score = score, _keep_better(bodies, own, crop, kept, score)
            futile[end] = error * (score - before < _MENDED * error * body["energy"])


@kernel
def _search_whole(bodies: np.ndarray, own: int, crop: np.ndarray, score: float) -> float:
    """Slide or shift the body as far as it might have gone, and grow both ends anew from its middle."""
    body, kept = bodies[own], np.empty((STATIONS, 2))
    middle, points = STATIONS // 2, np.empty((NODES, 2))
    reach = max(2 * body["agility"], body["width"] / 2)
    for attempt in range(5):
        copy_points(body["line"], kept)
        slide = reach * ((attempt == 1) - (attempt == 2))
        shift = reach * ((attempt == 3) - (attempt == 4))
        for node in range(NODES):
            points[node, 0] = kept[FIRST + node, 0] - shift * body["tangent"][middle, 1]
            points[node, 1] = kept[FIRST + node, 1] + shift * body["tangent"][middle, 0]
        lay_out(body, points, -slide, slide)
        if slide == 0:
            settle(bodies, own, crop, _SHIFTED_STEPS * (attempt > 0))
            regrow(bodies, own, crop, middle + 1, 1)
            regrow(bodies, own, crop, middle - 1, -1)
        score = _keep_better(bodies, own, crop, kept, score)
        if misfit(body, 0, STATIONS) < _LOST_MISFIT + _LOST_USUAL_ERRORS * body["usual_error"]:
            break
    return score


@lean_kernel
def _keep_better(bodies: np.ndarray, own: int, crop: np.ndarray, old_line: np.ndarray, old_score: float) -> float:
    """Settle the body where it now lies, and put it back unless that is better."""
    score = settle(bodies, own, crop, _TRIAL_STEPS)
    if score > old_score:
        return score
    lay_out(bodies[own], old_line[FIRST : LAST + 1], 0.0, 0.0)
    compare(bodies, own, crop)
    return old_score


@lean_kernel
def _learn(body: np.void, before: np.ndarray) -> None:
    """Update what the next frame starts from."""
    line, tangent, slide = body["line"], body["tangent"], 0.0
    for i in range(FIRST, LAST + 1):
        slide += (line[i, 0] - before[i, 0]) * tangent[i, 0] + (line[i, 1] - before[i, 1]) * tangent[i, 1]
    body["slide"] += (slide / NODES - body["slide"]) * _SLIDE_RATE
    body["due_length"] = body["usual_length"] + _LENGTH_MEMORY * (body["length"] - body["usual_length"])
    prior = _SHADING_PRIOR * body["peak"] ** 4
    shading = (body["shading_sums"][0] + prior * body["shading"]) / (body["shading_sums"][1] + prior)
    body["shading"] = min(max(shading, _LEAST_SHADING / body["peak"]), _MOST_SHADING / body["peak"])
    prior = body["energy"] * body["peak"] ** 2
    exposure = body["exposure"] * (body["exposure_sums"][0] + prior) / (body["exposure_sums"][1] + prior)
    body["exposure"] = min(max(exposure, 1 / _EXPOSURE_RANGE), _EXPOSURE_RANGE)
    body["age"] += 1
    update_levels(body, _LEVEL_RATE)


@lean_kernel
def _record(body: np.void, fit: np.void) -> None:
    line, look = body["line"], body["look"]
    absent, hidden, crowded, is_whole = 0.0, 0, 0, True
    for i in range(FIRST, LAST + 1):
        fit["nodes"][i - FIRST, 0], fit["nodes"][i - FIRST, 1] = line[i, 0], line[i, 1]
        hidden += body["hidden"][i] > _HIDDEN_NODE
        crowded += body["surplus"][i] > _CROWDING
        is_whole &= is_in_view(body, line[i, 0], line[i, 1], _EDGE_MARGIN * body["width"])
        missing, energy = 0.0, _ENERGY_FLOOR * body["energy"]
        for j in range(i - 1, i + 2):
            missing += body["missing"][j]
            for k in range(look.shape[1]):
                energy += (look[j, k] / body["peak"]) ** 2
        absent = max(absent, missing / energy)
    fit["error"], fit["absent"], fit["hidden"] = misfit(body, 0, STATIONS), absent, hidden / NODES
    fit["crowded"], fit["stretch"] = crowded / NODES, body["length"] / body["usual_length"] - 1
    fit["touches"], fit["is_in_view"] = body["touches"], is_whole
