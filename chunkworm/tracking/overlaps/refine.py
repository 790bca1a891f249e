"""Gauss-Newton steps that move a body to the nearest good fit.

The unknowns are a sideways step for each node and a step along the line for each tip, in widths. Costs are squared
contrasts in units of the peak, so a prior's weight is about `_NOISE` over its variance.
"""

import math

import numpy as np

from chunkworm.core.kernels import inline_kernel, kernel, lean_kernel
from chunkworm.tracking.overlaps.body import FIRST, LAST, NODES, STATIONS, lay_out, turn_at
from chunkworm.tracking.overlaps.compare import compare

_NOISE = 0.03
BENDING = 0.15  # per radian² at a node
KINKING = 1.0  # per radian² of difference between neighbouring nodes
_SLIDE_SPREAD = 2.0  # of the sideways step
_DAMPING, _TIP_DAMPING = 0.5, 0.1
_LONGEST_STEP, _SETTLED = 0.5, 0.03  # widths
_START, _END = NODES, NODES + 1
_BAND = 3  # a node is tied to this many on each side, and to the tips


@lean_kernel
def settle(bodies: np.ndarray, own: int, crop: np.ndarray, steps: int) -> float:
    """Take up to this many steps, and return the body's score: the error that it removes, less its priors."""
    body = bodies[own]
    gain = compare(bodies, own, crop)
    for _ in range(steps):
        if not _step(body):
            break
        gain = compare(bodies, own, crop)
    return gain - _prior_cost(body)


@lean_kernel
def straying_cost(body: np.void, squared_distance: float) -> float:
    """For a node away from where it was expected. It grows slowly, since the expectation may itself be wrong."""
    return 2 * _NOISE * math.log1p(squared_distance / (2 * body["agility"] ** 2))


@lean_kernel
def _prior_cost(body: np.void) -> float:
    line, expected = body["line"], body["expected"]
    cost, previous = _NOISE * ((body["length"] - body["due_length"]) / body["length_spread"]) ** 2, 0.0
    for i in range(FIRST, LAST + 1):
        cost += straying_cost(body, (line[i, 0] - expected[i, 0]) ** 2 + (line[i, 1] - expected[i, 1]) ** 2)
        if FIRST < i < LAST:
            turn = turn_at(line, i)
            cost, previous = cost + BENDING * turn**2 + KINKING * (turn - previous) ** 2 * (i > FIRST + 1), turn
    return cost


@kernel
def _step(body: np.void) -> bool:
    """Move the body, unless it has settled."""
    matrix, moves = np.zeros((NODES + 2, NODES + 2)), np.zeros(NODES + 2)
    stretch, relief = np.zeros(NODES + 2), np.empty(NODES + 2)
    _add_image(body, matrix, moves)
    _add_shape(body, matrix, moves, stretch)
    _add_expectation(body, matrix, moves)
    _factorise(matrix)
    _solve(matrix, moves, moves)
    _solve(matrix, stretch, relief)
    _keep_length(body, stretch, relief, moves)
    largest = 0.0
    for i in range(len(moves)):
        largest = max(largest, abs(moves[i]))
    if not largest > _SETTLED:
        return False
    scale, points = body["width"] * min(1.0, _LONGEST_STEP / largest), np.empty((NODES, 2))
    for node in range(NODES):
        i = FIRST + node
        points[node, 0] = body["line"][i, 0] - body["tangent"][i, 1] * moves[node] * scale
        points[node, 1] = body["line"][i, 1] + body["tangent"][i, 0] * moves[node] * scale
    lay_out(body, points, -moves[_START] * scale, moves[_END] * scale)
    return True


@lean_kernel
def _add_image(body: np.void, matrix: np.ndarray, pulls: np.ndarray) -> None:
    """Like the other terms, this fills only the lower triangle."""
    terms = body["normal_terms"]
    for i in range(STATIONS):
        node = min(max(i - FIRST, 0), NODES - 1)
        late = node / (NODES - 1)
        early = 1 - late
        matrix[node, node] += terms[i, 0]
        matrix[_START, node] += terms[i, 1] * early
        matrix[_END, node] += terms[i, 1] * late
        matrix[_START, _START] += terms[i, 2] * early * early
        matrix[_END, _START] += terms[i, 2] * early * late
        matrix[_END, _END] += terms[i, 2] * late * late
        pulls[node] += terms[i, 3]
        pulls[_START] += terms[i, 4] * early
        pulls[_END] += terms[i, 4] * late


@kernel
def _add_shape(body: np.void, matrix: np.ndarray, pulls: np.ndarray, stretch: np.ndarray) -> None:
    """Worms bend smoothly. `stretch` gets the change of length for each move."""
    rate = body["width"] * (NODES - 1) / body["length"]
    bend, kink = np.empty(3), np.empty(4)
    bend[0], bend[1], bend[2] = rate, -2 * rate, rate
    kink[0], kink[1], kink[2], kink[3] = -rate, 3 * rate, -3 * rate, rate
    previous = 0.0
    for node in range(1, NODES - 1):
        turn = turn_at(body["line"], FIRST + node)
        _add_term(matrix, pulls, node - 1, bend, turn, BENDING)
        if node > 1:
            _add_term(matrix, pulls, node - 2, kink, turn - previous, KINKING)
        stretch[node], previous = -turn, turn
    stretch[_START], stretch[_END] = -1, 1


@lean_kernel
def _keep_length(body: np.void, stretch: np.ndarray, relief: np.ndarray, moves: np.ndarray) -> None:
    """This term ties every unknown to every other, so it is added to the solution (Sherman and Morrison)."""
    excess = (body["length"] - body["due_length"]) / body["width"]
    give = (body["length_spread"] / body["width"]) ** 2 / _NOISE
    for i in range(len(moves)):
        excess, give = excess + stretch[i] * moves[i], give + stretch[i] * relief[i]
    for i in range(len(moves)):
        moves[i] -= relief[i] * (excess / give)


@inline_kernel
def _add_term(
    matrix: np.ndarray, pulls: np.ndarray, first: int, slopes: np.ndarray, value: float, weight: float
) -> None:
    """Add weight × (value + slopes · moves)², for the unknowns from `first`."""
    for i in range(len(slopes)):
        pulls[first + i] -= weight * value * slopes[i]
        for j in range(i + 1):
            matrix[first + i, first + j] += weight * slopes[i] * slopes[j]


@lean_kernel
def _add_expectation(body: np.void, matrix: np.ndarray, pulls: np.ndarray) -> None:
    line, tangent, expected, width = body["line"], body["tangent"], body["expected"], body["width"]
    variance = (body["agility"] / width) ** 2
    for unknown in range(NODES + 2):
        i = FIRST + unknown if unknown < NODES else (FIRST if unknown == _START else LAST)
        dx, dy = (expected[i, 0] - line[i, 0]) / width, (expected[i, 1] - line[i, 1]) / width
        if unknown < NODES:
            offset, spread = dy * tangent[i, 0] - dx * tangent[i, 1], variance
        else:
            offset, spread = dx * tangent[i, 0] + dy * tangent[i, 1], variance * _SLIDE_SPREAD**2
        weight = _NOISE / (spread + offset * offset / 2)
        matrix[unknown, unknown] += weight + (_DAMPING if unknown < NODES else _TIP_DAMPING)
        pulls[unknown] += weight * offset


@lean_kernel
def _factorise(matrix: np.ndarray) -> None:
    """Into L D Lᵀ, in place, with 1 / D on the diagonal. LAPACK's call would cost more than the work."""
    for j in range(NODES + 2):
        pivot = matrix[j, j] = 1 / matrix[j, j]
        for step in range(_BAND + 2, 0, -1):
            i = _tied_to(j, step)
            if i > j:
                share = matrix[i, j] * pivot
                for nearer in range(step, 0, -1):
                    k = _tied_to(j, nearer)
                    if k > j:
                        matrix[i, k] -= share * matrix[k, j]
                matrix[i, j] = share


@inline_kernel
def _tied_to(j: int, step: int) -> int:
    """One of the later unknowns that are tied to `j`, or 0."""
    if step > _BAND:
        return NODES + step - _BAND - 1
    return j + step if j + step < NODES else 0


@lean_kernel
def _solve(factors: np.ndarray, given: np.ndarray, values: np.ndarray) -> None:
    for j in range(NODES + 2):
        values[j] = given[j]
    for j in range(NODES + 2):
        for step in range(1, _BAND + 3):
            i = _tied_to(j, step)
            if i > j:
                values[i] -= factors[i, j] * values[j]
    for j in range(NODES + 1, -1, -1):
        value = values[j] * factors[j, j]
        for step in range(_BAND + 2, 0, -1):
            i = _tied_to(j, step)
            if i > j:
                value -= factors[i, j] * values[i]
        values[j] = value
