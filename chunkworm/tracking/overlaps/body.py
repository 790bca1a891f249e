"""The model of one worm: a centre line of known length, and how the worm looks across it.

The image is read on a grid that follows the body: `ACROSS` samples on the normal of each of `STATIONS` points. So the
cost of a fit does not depend on the magnification. Contrast is the share of the background's light that is missing.
"""

import math

import numpy as np

from chunkworm.core.kernels import kernel, lean_kernel

NODES = 25
CAP = 2
"""Stations beyond each tip, where the image should be empty."""
STATIONS = NODES + 2 * CAP
FIRST, LAST = CAP, CAP + NODES - 1
ACROSS = 11
CENTRE = ACROSS // 2
PITCH = 0.18
"""Between the samples across, in widths."""

LANE = 32
"""Room for a value at each station, in whole vectors."""

BODY = np.dtype(
    [
        # Learnt from clear frames
        ("look", "f8", (STATIONS, ACROSS)),
        ("lanes", "f4", (ACROSS, 3, LANE)),
        ("peak", "f8"),
        ("energy", "f8"),
        ("width", "f8"),
        ("usual_length", "f8"),
        ("length_spread", "f8"),
        ("agility", "f8"),
        ("usual_error", "f8"),
        # Carried from frame to frame
        ("line", "f8", (STATIONS, 2)),
        ("tangent", "f8", (STATIONS, 2)),
        ("length", "f8"),
        ("along_per_pixel", "f8"),
        ("across_per_pixel", "f8"),
        ("due_length", "f8"),
        ("slide", "f8"),
        ("level", "f8", (STATIONS,)),
        ("shading", "f8"),
        ("exposure", "f8"),
        ("age", "i8"),
        # Of the current frame
        ("expected", "f8", (STATIONS, 2)),
        ("corner", "i8", (2,)),
        ("limits", "f8", (2,)),
        ("is_light", "i8"),
        ("normal_terms", "f8", (STATIONS, 5)),
        ("missing", "f8", (STATIONS,)),
        ("surplus", "f8", (STATIONS,)),
        ("hidden", "f8", (STATIONS,)),
        ("seen_level", "f8", (STATIONS,)),
        ("shading_sums", "f8", (2,)),
        ("exposure_sums", "f8", (2,)),
        ("touches", "i8"),
        ("futile_misfits", "f8", (3,)),
    ]
)
"""`look` is the contrast on the grid, `energy` its sum of squares in units of `peak`. For each place across, `lanes`
has the look along the body, and its slopes across and along. `agility` is the usual sideways step in a frame and
`slide` the step towards the last node, in pixels. Where contrasts a and b overlap, the image has a + b - `shading` × a
× b. `level` is the background's lightness at each station, and `exposure` scales the image's contrast to the look's.
`futile_misfits` are those of the whole and of each end that the last search could not mend."""

TOUCHES_ITSELF, TOUCHES_ANOTHER = 1, 2


@kernel
def lay_out(body: np.void, points: np.ndarray, before: float, after: float) -> None:
    """Space the stations evenly on a smooth curve through `points`, lengthened by `before` and `after` at its ends."""
    last = len(points) - 1
    travelled, directions = _measure_polyline(points)
    line = body["line"]
    spacing = max(travelled[last] + before + after, body["width"]) / (NODES - 1)
    i = 0
    for node in range(NODES):
        position = node * spacing - before
        while i < last - 1 and travelled[i + 1] < position:
            i += 1
        span = travelled[i + 1] - travelled[i]
        t = min(max((position - travelled[i]) / span, 0.0), 1.0)
        under, over = min(position, 0.0), max(position - travelled[last], 0.0)
        blend, lead, trail = t * t * (3 - 2 * t), span * t * (1 - t) ** 2 + under, span * t * t * (t - 1) + over
        for axis in range(2):
            chord = points[i + 1, axis] - points[i, axis]
            line[FIRST + node, axis] = (
                points[i, axis] + blend * chord + lead * directions[i, axis] + trail * directions[i + 1, axis]
            )
    body["length"] = spacing * (NODES - 1)
    body["along_per_pixel"], body["across_per_pixel"] = 1 / spacing, 1 / (PITCH * body["width"])  # in samples
    _add_caps_and_tangents(line, body["tangent"])


@kernel
def _measure_polyline(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distance travelled to each point, and the unit direction there."""
    travelled, directions = np.zeros(len(points)), np.zeros((len(points), 2))
    for i in range(len(points) - 1):
        dx, dy = points[i + 1, 0] - points[i, 0], points[i + 1, 1] - points[i, 1]
        chord = math.sqrt(dx * dx + dy * dy) + 1e-9
        travelled[i + 1] = travelled[i] + chord
        for end in (i, i + 1):
            directions[end, 0] += dx / chord
            directions[end, 1] += dy / chord
    for i in range(len(points)):
        scale = 1 / math.sqrt(directions[i, 0] ** 2 + directions[i, 1] ** 2 + 1e-12)
        directions[i, 0], directions[i, 1] = directions[i, 0] * scale, directions[i, 1] * scale
    return travelled, directions


@lean_kernel
def _add_caps_and_tangents(line: np.ndarray, tangent: np.ndarray) -> None:
    for step in range(1, CAP + 1):
        for axis in range(2):
            line[FIRST - step, axis] = line[FIRST, axis] + step * (line[FIRST, axis] - line[FIRST + 1, axis])
            line[LAST + step, axis] = line[LAST, axis] + step * (line[LAST, axis] - line[LAST - 1, axis])
    for i in range(STATIONS):
        behind, ahead = max(i - 1, 0), min(i + 1, STATIONS - 1)
        dx, dy = line[ahead, 0] - line[behind, 0], line[ahead, 1] - line[behind, 1]
        scale = 1 / math.sqrt(dx * dx + dy * dy + 1e-12)
        tangent[i, 0], tangent[i, 1] = dx * scale, dy * scale


@lean_kernel
def turn_at(line: np.ndarray, i: int) -> float:
    """The angle by which the line turns at a station, towards its normal (-tangent y, tangent x)."""
    ax, ay = line[i, 0] - line[i - 1, 0], line[i, 1] - line[i - 1, 1]
    bx, by = line[i + 1, 0] - line[i, 0], line[i + 1, 1] - line[i, 1]
    return math.atan2(ax * by - ay * bx, ax * bx + ay * by)


@lean_kernel
def copy_points(source: np.ndarray, target: np.ndarray) -> None:
    """numba's slice assignment takes seconds to compile."""
    for i in range(len(source)):
        target[i, 0], target[i, 1] = source[i, 0], source[i, 1]
