"""How well a body, together with those that it overlaps, explains the pixels."""

from typing import Any

import numpy as np

from chunkworm.core.kernels import inline_kernel, kernel, lean_kernel
from chunkworm.tracking.masking.patches import paste
from chunkworm.tracking.overlaps.body import (
    ACROSS,
    CENTRE,
    FIRST,
    LANE,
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
_CLEAR = 0.03  # of the peak. A sample with less of other strands' contrast is free of them
_OTHERS_REACH = 0.8  # of another body's grid, beyond which its contrast is nil
_LEVEL_STATIONS, _FEWEST_LEVELS = 9, 3  # in the background's running median
_GROUP = 7  # stations that are passed over together if the middle one is far away
_GROUP_SLACK = 1.3  # on half a group's length
# Where the lanes start. The first five sums are the normal terms.
_SAMPLE_LANES, _SUM_LANES = 4, 12
_SEEN, _OTHERS, _EARLIER, _IN_VIEW = (LANE * lane for lane in range(_SAMPLE_LANES))
_MISSING, _SURPLUS, _GAIN, _SHADING, _EXPOSURE = (LANE * lane for lane in (5, 6, 7, 8, 10))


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
    left, top = int(x), int(y)  # signed, which converts in one instruction
    column, row, one = np.uint64(left), np.uint64(top), np.uint64(1)
    a, b, c, d = crop[row, column], crop[row, column + one], crop[row + one, column], crop[row + one, column + one]
    if min(a, b, c, d) == 0:
        return -1.0
    u, v = x - left, y - top
    grey = (a * (1 - u) + b * u) * (1 - v) + (c * (1 - u) + d * u) * v
    return grey if body["is_light"] else 256 - grey


@inline_kernel
def contrast_of(lightness: float, per_level: float) -> float:
    return max(1 - lightness * per_level, 0.0) if lightness >= 0 else 0.0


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
        radius = CENTRE * PITCH * (bodies[own]["width"] + _OTHERS_REACH * bodies[index]["width"])
        reach = radius**2
        start, end = (max(first, FIRST), min(stop, LAST + 1)) if index == own else (FIRST, LAST + 1)
        far = (radius + _GROUP_SLACK * (_GROUP // 2) * bodies[index]["length"] / (NODES - 1)) ** 2
        previous, is_nearing = np.inf, True
        for group in range(start, end + 1, _GROUP):
            middle = np.uint64(min(group + _GROUP // 2, end))
            if previous >= reach and (line[middle, 0] - x) ** 2 + (line[middle, 1] - y) ** 2 > far:
                previous, is_nearing = np.inf, True
                continue
            for j in range(group, min(group + _GROUP, end + 1)):
                at = np.uint64(j)
                squared = (line[at, 0] - x) ** 2 + (line[at, 1] - y) ** 2 if j < end else np.inf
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
    per_pixel, at = body["along_per_pixel"], np.uint64(near)
    along = near + ((x - line[at, 0]) * tangent[at, 0] + (y - line[at, 1]) * tangent[at, 1]) * per_pixel
    near = min(max(int(along + 0.5), 0), STATIONS - 1)
    at = np.uint64(near)
    dx, dy = x - line[at, 0], y - line[at, 1]
    along = near + (dx * tangent[at, 0] + dy * tangent[at, 1]) * per_pixel
    across = CENTRE + (dy * tangent[at, 0] - dx * tangent[at, 1]) * body["across_per_pixel"]
    if not (0 <= along < STATIONS - 1 and 0 <= across < ACROSS - 1):
        return 0.0
    i, k, one = np.uint64(int(along)), np.uint64(int(across)), np.uint64(1)
    u, v = along - int(along), across - int(across)
    behind, ahead = look[i, k] * (1 - v) + look[i, k + one] * v, look[i + one, k] * (1 - v) + look[i + one, k + one] * v
    return behind * (1 - u) + ahead * u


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
    """Fill in a body's terms for the current frame, and return the squared error that it removes, in peaks².

    The samples are first read into lanes along the body, so that the sums across it can be taken in vectors.
    """
    body, strands = bodies[own], np.empty((MAX_STRANDS, 2), np.int64)
    samples, sums = np.zeros((ACROSS, _SAMPLE_LANES * LANE), np.float32), np.zeros(_SUM_LANES * LANE, np.float32)
    body["touches"] = 0
    for i in range(STATIONS):
        count = find_strands(bodies, own, i, body["line"][i, 0], body["line"][i, 1], 0, STATIONS, strands)
        _read_station(bodies, own, i, crop, strands, count, samples)
    looks = body["lanes"].reshape(ACROSS, 3 * LANE)
    for k in range(ACROSS):
        _add_errors(samples[k], looks[k], np.float32(body["shading"]), np.float32(body["peak"]), sums)
    return _keep_sums(body, sums) * min(1.0, body["length"] / body["usual_length"]) / body["peak"] ** 2


@inline_kernel
def _read_station(
    bodies: np.ndarray, own: int, i: int, crop: np.ndarray, strands: np.ndarray, count: int, samples: np.ndarray
) -> None:
    body = bodies[own]
    peak, shading, exposure, pitch = body["peak"], body["shading"], body["exposure"], PITCH * body["width"]
    step_x, step_y = -body["tangent"][i, 1] * pitch, body["tangent"][i, 0] * pitch
    middle_x, middle_y, per_level = body["line"][i, 0], body["line"][i, 1], 1 / body["level"][i]
    is_inside = is_in_view(body, middle_x, middle_y, (CENTRE + 1) * pitch)
    level, hidden, touches = -1.0, 0.0, 0
    for k in range(ACROSS):
        x, y = middle_x + (k - CENTRE) * step_x, middle_y + (k - CENTRE) * step_y
        if not (is_inside or is_in_view(body, x, y, 0.0)):
            continue
        # Where the body crosses itself, only the later strand is credited with what it adds to the earlier.
        earlier = others = 0.0
        for strand in range(count):
            index, near = strands[strand, 0], strands[strand, 1]
            contrast = strand_contrast(bodies[index], near, x, y)
            others = overlay(others, contrast, shading)
            earlier = overlay(earlier, contrast, shading) if index != own or near < i else earlier
            if contrast > _TOUCHING * peak and FIRST <= i <= LAST and abs(k - CENTRE) < CENTRE:
                touches |= TOUCHES_ITSELF if index == own else TOUCHES_ANOTHER
        lightness = lightness_at(body, crop, x, y)
        samples[k, _SEEN + i] = exposure * contrast_of(lightness, per_level)
        samples[k, _OTHERS + i], samples[k, _EARLIER + i], samples[k, _IN_VIEW + i] = others, earlier, 1
        hidden = others if k == CENTRE else hidden
        if abs(k - CENTRE) == CENTRE and others < _CLEAR * peak:
            level = max(level, lightness)
    body["hidden"][i], body["seen_level"][i] = hidden / peak, level
    body["touches"] |= touches


@lean_kernel
def _add_errors(samples: np.ndarray, looks: np.ndarray, shading: Any, peak: Any, sums: np.ndarray) -> None:
    """One place across, at every station. All is float32, or numba would widen the vectors."""
    zero, one, scale = np.float32(0), np.float32(1), np.float32(_SURPLUS_SCALE)
    per_peak, per_scale, clear = one / peak, one / scale, np.float32(_CLEAR) * peak
    for i in range(LANE):
        seen, others, earlier, counts = (
            samples[_SEEN + i],
            samples[_OTHERS + i],
            samples[_EARLIER + i],
            samples[_IN_VIEW + i],
        )
        look = looks[i]
        together = overlay(look, earlier, shading)
        capped = min(seen, together + scale * peak)
        sums[_GAIN + i] += counts * (together - earlier) * (capped + capped - earlier - together)
        error = counts * (seen - overlay(look, others, shading)) * per_peak
        over, under = max(error, zero), min(error, zero)
        weight = counts / (one + (over * per_scale) * (over * per_scale))
        showing = max(one - shading * others, zero) * per_peak
        normal, along = showing * looks[LANE + i], showing * looks[2 * LANE + i]
        sums[i] += weight * normal * normal
        sums[LANE + i] += weight * normal * along
        sums[2 * LANE + i] += weight * along * along
        sums[3 * LANE + i] -= weight * error * normal
        sums[4 * LANE + i] -= weight * error * along
        sums[_MISSING + i] += under * under
        sums[_SURPLUS + i] += min(over, one) * min(over, one)
        both, lit = look * others, weight * look if others < clear else zero
        sums[_SHADING + i] += both * (look + others - seen)
        sums[_SHADING + LANE + i] += both * both
        sums[_EXPOSURE + i] += lit * look
        sums[_EXPOSURE + LANE + i] += lit * seen


@lean_kernel
def _keep_sums(body: np.void, sums: np.ndarray) -> float:
    """Returns the gain."""
    gain = shaded = shading = looked = seen = 0.0
    for i in range(STATIONS):
        for term in range(5):
            body["normal_terms"][i, term] = sums[term * LANE + i]
        body["missing"][i], body["surplus"][i], gain = sums[_MISSING + i], sums[_SURPLUS + i], gain + sums[_GAIN + i]
        shaded, shading = shaded + sums[_SHADING + i], shading + sums[_SHADING + LANE + i]
        looked, seen = looked + sums[_EXPOSURE + i], seen + sums[_EXPOSURE + LANE + i]
    body["shading_sums"][0], body["shading_sums"][1] = shaded, shading
    body["exposure_sums"][0], body["exposure_sums"][1] = looked, seen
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
    window = np.empty(_LEVEL_STATIONS)
    for i in range(STATIONS):
        count = 0
        for j in range(max(0, i - len(window) // 2), min(STATIONS, i + len(window) // 2 + 1)):
            value, slot = body["seen_level"][j], count
            if value > 0:
                while slot > 0 and window[slot - 1] > value:
                    window[slot], slot = window[slot - 1], slot - 1
                window[slot], count = value, count + 1
        if count >= _FEWEST_LEVELS:
            body["level"][i] += rate * (window[count // 2] - body["level"][i])
