"""How well a body, together with those that it overlaps, explains the pixels."""

import numpy as np

from chunkworm.core.kernels import inline_kernel, kernel, lean_kernel
from chunkworm.tracking.masking.patches import paste
from chunkworm.tracking.overlaps.body import (
    ACROSS,
    CENTRE,
    FIRST,
    LAST,
    NODES,
    PITCH,
    STATIONS,
    TOUCHES_ANOTHER,
    TOUCHES_ITSELF,
)

MAX_STRANDS = 4
_OWN_NEIGHBOURS = 3  # stations this near along the body are the same strand
_SURPLUS_SCALE = 0.35  # of the peak. More than this is probably something else, such as an egg, and pulls less
_TOUCHING = 0.3  # of the peak, on a sample that the body covers or borders
_CLEAR = 0.03


@lean_kernel
def crop_around(body: np.void, runs: np.ndarray, pixels: np.ndarray, crop: np.ndarray) -> None:
    """Fill a square crop with the frame's pixels round the body."""
    line, corner = body["line"], body["corner"]
    for axis in range(2):
        low, high = np.inf, -np.inf
        for i in range(FIRST, LAST + 1):
            low, high = min(low, line[i, axis]), max(high, line[i, axis])
        corner[axis] = int((low + high) / 2) - len(crop) // 2
    flat = crop.reshape(crop.size)
    for i in range(len(flat)):
        flat[i] = 0
    paste(runs, pixels, corner[0], corner[1], crop, 0)


@inline_kernel
def lightness_at(body: np.void, crop: np.ndarray, x: float, y: float) -> float:
    """The image, inverted if worms are bright. Negative where it is masked."""
    x, y = x - body["corner"][0], y - body["corner"][1]
    if not (0 <= x < len(crop) - 1 and 0 <= y < len(crop) - 1):
        return -1.0
    column, row, one = np.uint64(x), np.uint64(y), np.uint64(1)
    a, b, c, d = crop[row, column], crop[row, column + one], crop[row + one, column], crop[row + one, column + one]
    if min(a, b, c, d) == 0:
        return -1.0
    u, v = x - column, y - row
    grey = (a * (1 - u) + b * u) * (1 - v) + (c * (1 - u) + d * u) * v
    return grey if body["is_light"] else 256 - grey


@inline_kernel
def contrast_of(lightness: float, level: float) -> float:
    return max(1 - lightness / level, 0.0) if lightness >= 0 else 0.0


@inline_kernel
def is_in_view(body: np.void, x: float, y: float, margin: float) -> bool:
    return margin <= x <= body["limits"][0] - margin and margin <= y <= body["limits"][1] - margin


@lean_kernel
def find_strands(
    bodies: np.ndarray, own: int, station: int, x: float, y: float, first: int, stop: int, strands: np.ndarray
) -> int:
    """List the (body, station) at which a body passes near a point. Of its own, only `first` to `stop` count."""
    count = 0
    for index in range(len(bodies)):
        line = bodies[index]["line"]
        if abs(line[STATIONS // 2, 0] - x) + abs(line[STATIONS // 2, 1] - y) > bodies[index]["length"]:
            continue
        reach = (CENTRE * PITCH * (bodies[own]["width"] + 0.8 * bodies[index]["width"])) ** 2
        start, end = (max(first, FIRST), min(stop, LAST + 1)) if index == own else (FIRST, LAST + 1)
        previous, is_nearing = np.inf, True
        for j in range(start, end + 1):
            squared = (line[j, 0] - x) ** 2 + (line[j, 1] - y) ** 2 if j < end else np.inf
            is_nearest = previous < reach and is_nearing and squared > previous
            if is_nearest and count < MAX_STRANDS and (index != own or abs(j - 1 - station) > _OWN_NEIGHBOURS):
                strands[count, 0], strands[count, 1] = index, j - 1
                count += 1
            previous, is_nearing = squared, squared <= previous
    return count


@inline_kernel
def strand_contrast(body: np.void, near: int, x: float, y: float) -> float:
    """A body's contrast at a point near one of its stations."""
    line, tangent, look = body["line"], body["tangent"], body["look"]
    per_pixel = (NODES - 1) / body["length"]
    along = near + ((x - line[near, 0]) * tangent[near, 0] + (y - line[near, 1]) * tangent[near, 1]) * per_pixel
    near = min(max(int(along + 0.5), 0), STATIONS - 1)
    dx, dy = x - line[near, 0], y - line[near, 1]
    along = near + (dx * tangent[near, 0] + dy * tangent[near, 1]) * per_pixel
    across = CENTRE + (dy * tangent[near, 0] - dx * tangent[near, 1]) / (PITCH * body["width"])
    if not (0 <= along < STATIONS - 1 and 0 <= across < ACROSS - 1):
        return 0.0
    i, k = int(along), int(across)
    u, v = along - i, across - k
    return (look[i, k] * (1 - v) + look[i, k + 1] * v) * (1 - u) + (
        look[i + 1, k] * (1 - v) + look[i + 1, k + 1] * v
    ) * u


@inline_kernel
def overlay(a: float, b: float, shading: float) -> float:
    return max(a + b - shading * a * b, a, b)


@inline_kernel
def sample_gain(seen: float, own: float, others: float, shading: float, peak: float) -> float:
    """How much a body's contrast lowers a sample's squared error. Dark debris is worth no more than a worm."""
    together = overlay(own, others, shading)
    seen = min(seen, together + _SURPLUS_SCALE * peak)
    return (seen - others) ** 2 - (seen - together) ** 2


@kernel
def compare(bodies: np.ndarray, own: int, crop: np.ndarray) -> float:
    """Fill in a body's terms for the current frame, and return the squared error that it removes, in peaks²."""
    body, strands = bodies[own], np.empty((MAX_STRANDS, 2), np.int64)
    body["shading_sums"][0] = body["shading_sums"][1] = body["exposure_sums"][0] = body["exposure_sums"][1] = 0
    body["touches"] = 0
    gain = 0.0
    for i in range(STATIONS):
        count = find_strands(bodies, own, i, body["line"][i, 0], body["line"][i, 1], 0, STATIONS, strands)
        gain += _compare_station(bodies, own, i, crop, strands, count)
    return gain * min(1.0, body["length"] / body["usual_length"]) / body["peak"] ** 2


@lean_kernel
def _compare_station(bodies: np.ndarray, own: int, i: int, crop: np.ndarray, strands: np.ndarray, count: int) -> float:
    body = bodies[own]
    look, peak, shading, pitch = body["look"], body["peak"], body["shading"], PITCH * body["width"]
    step_x, step_y = -body["tangent"][i, 1] * pitch, body["tangent"][i, 0] * pitch
    nn = nt = tt = pull_n = pull_t = missing = surplus = gain = hidden = 0.0
    level = -1.0
    for k in range(ACROSS):
        x, y = body["line"][i, 0] + (k - CENTRE) * step_x, body["line"][i, 1] + (k - CENTRE) * step_y
        if not is_in_view(body, x, y, 0.0):
            continue
        # Where the body crosses itself, only the later strand is credited with what it adds to the earlier.
        earlier = others = 0.0
        for strand in range(count):
            index, near = strands[strand, 0], strands[strand, 1]
            contrast = strand_contrast(bodies[index], near, x, y)
            others = overlay(others, contrast, shading)
            earlier = overlay(earlier, contrast, shading) if index != own or near < i else earlier
            if contrast > _TOUCHING * peak and FIRST <= i <= LAST and abs(k - CENTRE) < CENTRE:
                body["touches"] |= TOUCHES_ITSELF if index == own else TOUCHES_ANOTHER
        lightness = lightness_at(body, crop, x, y)
        seen = body["exposure"] * contrast_of(lightness, body["level"][i])
        gain += sample_gain(seen, look[i, k], earlier, shading, peak)
        error = (seen - overlay(look[i, k], others, shading)) / peak
        weight = 1 / (1 + (max(error, 0.0) / _SURPLUS_SCALE) ** 2)
        showing = max(1 - shading * others, 0.0) / peak
        normal, along = showing * body["slope_across"][i, k], showing * body["slope_along"][i, k]
        nn, nt, tt = nn + weight * normal * normal, nt + weight * normal * along, tt + weight * along * along
        pull_n, pull_t = pull_n - weight * error * normal, pull_t - weight * error * along
        missing, surplus = missing + min(error, 0.0) ** 2, surplus + min(max(error, 0.0), 1.0) ** 2
        if count:
            both = look[i, k] * others
            body["shading_sums"][0] += both * (look[i, k] + others - seen)
            body["shading_sums"][1] += both * both
            hidden = others / peak if k == CENTRE else hidden
        if others < _CLEAR * peak:
            body["exposure_sums"][0] += weight * look[i, k] * look[i, k]
            body["exposure_sums"][1] += weight * look[i, k] * seen
        if abs(k - CENTRE) == CENTRE and others < _CLEAR * peak:
            level = max(level, lightness)
    terms = body["normal_terms"]
    terms[i, 0], terms[i, 1], terms[i, 2], terms[i, 3], terms[i, 4] = nn, nt, tt, pull_n, pull_t
    body["missing"][i], body["surplus"][i], body["hidden"][i], body["seen_level"][i] = missing, surplus, hidden, level
    return gain


@lean_kernel
def misfit(body: np.void, first: int, stop: int) -> float:
    """The squared error of some stations at the last comparison, as a share of the whole body's contrast squared."""
    total = 0.0
    for i in range(first, stop):
        total += body["missing"][i] + body["surplus"][i]
    return total / body["energy"]


@kernel
def update_levels(body: np.void, rate: float) -> None:
    """Move the background towards a running median of what was seen beside the body, on its lighter side."""
    window = np.empty(9)
    for i in range(STATIONS):
        count = 0
        for j in range(max(0, i - len(window) // 2), min(STATIONS, i + len(window) // 2 + 1)):
            value, slot = body["seen_level"][j], count
            if value > 0:
                while slot > 0 and window[slot - 1] > value:
                    window[slot], slot = window[slot - 1], slot - 1
                window[slot], count = value, count + 1
        if count >= 3:
            body["level"][i] += rate * (window[count // 2] - body["level"][i])
