"""A worm's model, from the clear frames next to an overlap."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from chunkworm.core.geometry import distance
from chunkworm.core.kernels import kernel, lean_kernel
from chunkworm.tracking.masking.patches import Patches
from chunkworm.tracking.overlaps.body import ACROSS, BODY, CENTRE, FIRST, LAST, NODES, PITCH, STATIONS, lay_out
from chunkworm.tracking.overlaps.compare import contrast_of, crop_around, lightness_at, update_levels

_TEMPLATE_SAMPLES = 5
_MOTION_FRAMES, _SLIDE_FRAMES = 20, 5
_PEAK_SHARE = (STATIONS + -NODES // 3 + 0.5) / (STATIONS - 1)  # a third of the nodes are as dark as the peak
_MIN_AGILITY = 0.12  # widths per frame
_LENGTH_SPREADS = 0.008, 0.02  # the least and the most, in lengths
_CROP_LENGTHS, _CROP_WIDTHS, _CROP_STEPS = 1.1, 3, 4  # a crop's side is their sum
_FIRST_SHADING = 0.6  # between adding contrasts, at 0, and one worm hiding the other, at 1


class Scene(NamedTuple):
    """The frames in which bodies are fitted."""

    patches_at: Callable[[int, range], tuple[Patches, int]]
    """Patches that hold these rows of a frame, and its index in them."""
    frame_shape: tuple[int, int]
    is_light_background: bool
    fps: float


class Seed(NamedTuple):
    """A worm in the last clear frame before an overlap, or the first after it."""

    track: int
    frame: int
    body: np.ndarray
    """One `BODY`."""
    widths: np.ndarray
    """At each point of a skeleton."""

    @property
    def nodes(self) -> np.ndarray:
        return self.body["line"][0, FIRST : LAST + 1]


@lean_kernel
def crop_side(bodies: np.ndarray) -> int:
    """Room for any posture of these bodies, and for a frame's travel."""
    side = 0.0
    for body in bodies:
        posture = _CROP_LENGTHS * body["usual_length"] + _CROP_WIDTHS * body["width"]
        side = max(side, posture + _CROP_STEPS * body["agility"])
    return int(side)


def learn_seed(worms: np.ndarray, scene: Scene) -> Seed:
    """From a track's records in successive clear frames, ordered towards the overlap."""
    skeletons, widths = worms["skeleton"].astype(float), worms["contour_width"].astype(float)
    frames, body = worms["trajectory"]["frame_number"].tolist(), np.zeros(1, BODY)
    body["limits"], body["is_light"] = np.array(scene.frame_shape[::-1]) - 1, scene.is_light_background
    _align(skeletons, widths)
    _learn_motion(body, skeletons, worms["skeleton_length"].astype(float), worms["width_midbody"].astype(float))
    crop = np.empty((crop_side(body),) * 2, np.uint8)
    chosen = sorted({(len(worms) - 1) * step // (_TEMPLATE_SAMPLES - 1) for step in range(_TEMPLATE_SAMPLES)})
    heights, margin = skeletons[chosen, :, 1], len(crop) // 2 + 3
    looks = np.empty((len(chosen), STATIONS, ACROSS))
    for look, row, top, bottom in zip(looks, chosen, heights.min(axis=1), heights.max(axis=1), strict=True):
        patches, index = scene.patches_at(frames[row], range(int(top) - margin, int(bottom) + margin))
        _read_look(body, skeletons[row], *patches.of_frame(index), crop, look)
    usual_widths = np.sort(widths, axis=0)[(len(widths) - 1) // 2]
    reach = np.interp(np.arange(STATIONS), np.linspace(FIRST, LAST, len(usual_widths)), usual_widths / 2 + 1)
    _learn_look(body, looks, reach)
    track = int(worms["trajectory"]["worm_index_joined"][-1])
    return Seed(track, frames[-1], body, usual_widths.astype(np.float32))


@kernel
def _quantile(values: np.ndarray, share: float) -> float:
    """The value with this share of the others below it, rounded down. They are few, so they are sorted by insertion."""
    ordered = np.empty(len(values))
    for count in range(len(values)):
        slot = count
        while slot > 0 and ordered[slot - 1] > values[count]:
            ordered[slot], slot = ordered[slot - 1], slot - 1
        ordered[slot] = values[count]
    return ordered[int(share * (len(values) - 1))]


@lean_kernel
def _align(skeletons: np.ndarray, widths: np.ndarray) -> None:
    """Reverse each skeleton whose posture is nearer its predecessor's that way round."""
    last = skeletons.shape[1] - 1
    for row in range(1, len(skeletons)):
        now, before, x, y, same, other = skeletons[row], skeletons[row - 1], 0.0, 0.0, 0.0, 0.0
        for i in range(last + 1):
            x, y = x + (now[i, 0] - before[i, 0]) / (last + 1), y + (now[i, 1] - before[i, 1]) / (last + 1)
        for i in range(last + 1):
            same += math.sqrt((before[i, 0] + x - now[i, 0]) ** 2 + (before[i, 1] + y - now[i, 1]) ** 2)
            other += math.sqrt((before[i, 0] + x - now[last - i, 0]) ** 2 + (before[i, 1] + y - now[last - i, 1]) ** 2)
        for i in range((last + 1) // 2 if other < same else 0):
            widths[row, i], widths[row, last - i] = widths[row, last - i], widths[row, i]
            for axis in range(2):
                now[i, axis], now[last - i, axis] = now[last - i, axis], now[i, axis]


@kernel
def _learn_motion(bodies: np.ndarray, skeletons: np.ndarray, lengths: np.ndarray, widths: np.ndarray) -> None:
    body, length, errors = bodies[0], _quantile(lengths, 0.5), np.empty(len(lengths))
    for row in range(len(lengths)):
        errors[row] = abs(lengths[row] / length - 1)
    body["width"] = _quantile(widths, 0.5) + 1  # sides lie half a pixel inside the edge
    body["usual_length"] = body["due_length"] = length
    body["length_spread"] = min(max(_quantile(errors, 0.5) / 2, _LENGTH_SPREADS[0]), _LENGTH_SPREADS[1]) * length
    squares, slide, moves, slides = 0.0, 0.0, 0, 0
    for row in range(max(1, len(skeletons) - _MOTION_FRAMES + 1), len(skeletons)):
        now, before = skeletons[row], skeletons[row - 1]
        for i in range(1, len(now) - 1):
            scale = 1 / (distance(now, i + 1, now, i - 1) + 1e-9)
            x, y = (now[i + 1, 0] - now[i - 1, 0]) * scale, (now[i + 1, 1] - now[i - 1, 1]) * scale
            dx, dy = now[i, 0] - before[i, 0], now[i, 1] - before[i, 1]
            squares, moves = squares + (dy * x - dx * y) ** 2, moves + 1
            if row >= len(skeletons) - _SLIDE_FRAMES:
                slide, slides = slide + dx * x + dy * y, slides + 1
    body["agility"] = max(_MIN_AGILITY * body["width"], math.sqrt(squares / max(moves, 1)))
    body["slide"] = slide / max(slides, 1)


@kernel
def _learn_look(bodies: np.ndarray, looks: np.ndarray, reach: np.ndarray) -> None:
    """The median over frames and sides. Beyond `reach` the emptier side counts, since a neighbour is drawing near."""
    body, sums, peaks, errors = bodies[0], np.empty(len(looks)), np.zeros(STATIONS), np.zeros(len(looks))
    look, energy = body["look"], 0.0
    for i in range(STATIONS):
        for k in range(ACROSS):
            for frame in range(len(looks)):
                one, other = looks[frame, i, k], looks[frame, i, ACROSS - 1 - k]
                if abs(k - CENTRE) * PITCH * body["width"] > reach[i]:
                    one = other = looks[frame, i, k] = min(one, other)
                sums[frame] = one + other
            look[i, k] = _quantile(sums, 0.5) / 2 if 0 < i < STATIONS - 1 and 0 < k < ACROSS - 1 else 0.0
            peaks[i], energy = max(peaks[i], look[i, k]), energy + look[i, k] ** 2
            for frame in range(len(looks)):
                errors[frame] += (looks[frame, i, k] - look[i, k]) ** 2
    peak = body["peak"] = max(_quantile(peaks, _PEAK_SHARE), 1e-3)
    body["energy"] = max(energy / peak**2, 1)
    body["usual_error"] = _quantile(errors, 0.5) / peak**2 / body["energy"]
    body["shading"], body["exposure"] = _FIRST_SHADING / peak, 1
    _fill_lanes(body)


@lean_kernel
def _fill_lanes(body: np.void) -> None:
    look, lanes, per_step = body["look"], body["lanes"], (NODES - 1) * body["width"] / (2 * body["usual_length"])
    for i in range(STATIONS):
        for k in range(ACROSS):
            lanes[k, 0, i] = look[i, k]
            lanes[k, 1, i] = (look[i, k + 1] - look[i, k - 1]) / (2 * PITCH) if 0 < k < ACROSS - 1 else 0.0
            lanes[k, 2, i] = (look[i + 1, k] - look[i - 1, k]) * per_step if 0 < i < STATIONS - 1 else 0.0


@lean_kernel
def _read_look(
    bodies: np.ndarray, skeleton: np.ndarray, runs: np.ndarray, pixels: np.ndarray, crop: np.ndarray, look: np.ndarray
) -> None:
    """Lay the body on a known skeleton, and read the background and the contrast there."""
    body, lightest = bodies[0], 1.0
    lay_out(body, skeleton, 0.0, 0.0)
    crop_around(body, runs, pixels, crop)
    line, tangent = body["line"], body["tangent"]
    for i in range(STATIONS):
        for k in range(ACROSS):
            offset = (k - CENTRE) * PITCH * body["width"]
            look[i, k] = lightness_at(
                body, crop, line[i, 0] - offset * tangent[i, 1], line[i, 1] + offset * tangent[i, 0]
            )
            lightest = max(lightest, look[i, k])
        body["seen_level"][i] = max(look[i, 0], look[i, ACROSS - 1])
    for i in range(STATIONS):
        body["level"][i] = lightest  # stands where the mask leaves no background
    update_levels(body, 1.0)
    for i in range(STATIONS):
        for k in range(ACROSS):
            look[i, k] = contrast_of(look[i, k], 1 / body["level"][i])
