"""TRAJ_CREATE: the blobs in a group of masked frames."""

import numpy as np

from chunkworm.core.errors import ChunkwormError
from chunkworm.core.geometry import min_area_rectangle, signed_area
from chunkworm.core.kernels import kernel, lean_kernel
from chunkworm.core.params import Params
from chunkworm.tracking.blobs.binary import blank_canvas, close, ellipse_offsets, equal_to, median_within, worm_levels
from chunkworm.tracking.blobs.outlines import border_pixels, bounds, next_object, pixel_hull, trace_object
from chunkworm.tracking.masking.components import find_components
from chunkworm.tracking.masking.light import levelled
from chunkworm.tracking.masking.patches import LEFT, OFFSET, RIGHT, Patches, first_run_from, paste
from chunkworm.tracking.tables import BLOB

_BODY_QUANTILE = 0.2  # of the darker class, whose other pixels are mostly edge
_FAINTEST, _STRONGEST = 0.5, 1.2  # of worm_contrast: light falls off, but a dark bubble must not set the level
_ROOM_PER_COMPONENT = 4  # blobs in each frame. If there are more, the search is repeated
MAX_BLOBS_PER_FRAME = 50_000
"""Ten times a very dense plate. More are noise, and linking them would take for ever."""


def subtracted_threshold(histogram: np.ndarray, params: Params) -> float | None:
    """Tierpsy's one threshold for all of a frame less its background, or None if each component is to have its own."""
    if params.worm_contrast > 0:
        return None
    differing = histogram * (np.arange(256) > 1)  # 1 stands for a kept pixel that does not stand out
    return max(2.0, component_threshold(differing, True, float(params.worm_bw_thresh_factor)))


@kernel
def _threshold(histogram: np.ndarray, is_light_background: bool, rule: tuple[float, float, float]) -> float:
    """Given the worms' contrast, a fixed share of the way from background to worm, which holds whatever the light."""
    contrast, share, factor = rule
    if not contrast > 0:
        return component_threshold(histogram, is_light_background, factor)
    body, background = _body_and_background(histogram, is_light_background)
    level = background - share * min(max(background - body, _FAINTEST * contrast), _STRONGEST * contrast)
    return level if is_light_background else 255 - level


@kernel
def _body_and_background(histogram: np.ndarray, is_light_background: bool) -> tuple[int, int]:
    """Their levels, counted from the worms' end of the scale."""
    counts, below, total = np.zeros(256), np.empty(256), 0.0
    for level in range(1, 256):
        counts[level if is_light_background else 255 - level] = histogram[level]
    for level in range(256):
        total = below[level] = total + counts[level]
    darker, body, background = below[_otsu_level(counts)], 0, 0
    for level in range(256):
        body += below[level] < _BODY_QUANTILE * darker
        background += below[level] < (darker + total) / 2
    return body, background


@kernel
def component_threshold(histogram: np.ndarray, is_light_background: bool, factor: float) -> float:
    """Tierpsy's rule.

    Otsu's level cuts off a worm's pale tips, so it is raised to the foot of the background's peak, and multiplied by
    `factor`. On a very even background that can pass the peak itself and make the whole component one blob; the
    threshold then falls back to halfway from Otsu's level.
    """
    counts = np.zeros(256 + 2)
    for level in range(1, 256):
        counts[level if is_light_background else 255 - level] = histogram[level]
    otsu = _otsu_level(counts)
    foot, mode = _foot_of_peak(counts, otsu)
    threshold = (foot if is_light_background else 255 - foot) * factor
    if otsu < mode <= (threshold if is_light_background else 255 - threshold):
        return (otsu + mode) / 2 if is_light_background else 255 - (otsu + mode) / 2
    return threshold


@lean_kernel
def _otsu_level(counts: np.ndarray) -> int:
    total, moment = 0.0, 0.0
    for level in range(256):
        total, moment = total + counts[level], moment + level * counts[level]
    best, best_level, below, below_moment = -1.0, 0, 0.0, 0.0
    for level in range(256):
        below, below_moment = below + counts[level], below_moment + level * counts[level]
        if below == total:
            return level if best < 0 else best_level
        if below > 0:
            separation = (moment * below - below_moment * total) ** 2 / (below * (total - below))
            if separation > best:
                best, best_level = separation, level
    return best_level


@kernel
def _foot_of_peak(counts: np.ndarray, otsu: int) -> tuple[int, int]:
    """The first level from Otsu's at which the histogram starts to outgrow its own running total, and the mode."""
    mode, top = 0, 0
    smoothed, growth = np.zeros(256), np.zeros(256)
    total = 0.0
    for level in range(256):
        mode = level if counts[level] > counts[mode] else mode
        top = level if counts[level] else top
        smoothed[level] = counts[level - 1] + counts[level] + counts[level + 1]
        total += smoothed[level]
        growth[level] = smoothed[level] / total
    if otsu >= mode or otsu + 2 >= top:
        return otsu, mode
    for level in range(otsu, top - 2):
        if growth[level + 3] > growth[level]:
            return level, mode
    valley = otsu
    for level in range(otsu, mode):
        valley = level if smoothed[level] < smoothed[valley] else valley
    return valley, mode


def find_blobs(
    group: Patches, first_frame: int, params: Params, contrast: Patches | None = None, is_segmented: bool = False
) -> tuple[np.ndarray, int]:
    """The blobs of frames that share one mask, sorted by frame and y, and the number dropped as too small.

    With `contrast`, the group less its background, blobs are sought in that. If `is_segmented`, it holds
    silhouettes, which are taken as they are, and the blobs have no threshold.
    """
    shared_threshold = None
    if contrast is not None:
        group, params = contrast, params.model_copy(update={"is_light_background": False})
        if not is_segmented:
            shared_threshold = subtracted_threshold(np.bincount(group.pixels, minlength=256), params)
    gains, offsets = np.ones(len(group.frames)), np.zeros(len(group.frames))
    if params.light_level > 0 and contrast is None:
        group, gains, offsets = levelled(group, params.is_light_background)

    pixels = group.pixels.reshape(len(group.frames), -1)
    runs, components = find_components(group.runs)
    is_thin = (
        np.minimum(components["right"] - components["left"], components["bottom"] - components["top"])
        <= params.traj_min_box_width
    )
    components = components[~is_thin]
    if is_segmented:
        components, levels = _shades(runs, pixels, components)
    elif shared_threshold:
        levels = np.full(len(components), shared_threshold)
    else:
        rule = float(params.worm_contrast), float(params.worm_edge_level), float(params.worm_bw_thresh_factor)
        levels = _thresholds(group.runs, pixels, components, params.is_light_background, rule)

    closing, margin = ellipse_offsets(params.strel_size), params.strel_size // 2 + 2
    settings = params.is_light_background, is_segmented, closing, margin, float(params.traj_min_area)
    count, blobs = _ROOM_PER_COMPONENT * len(components) * len(pixels), None
    while blobs is None or count > len(blobs):
        blobs, sources = np.zeros(count, BLOB), np.empty(count, np.int64)
        count, too_small = _detect_all(runs, pixels, components, levels, *settings, blobs, sources)
        if count > MAX_BLOBS_PER_FRAME * len(pixels):
            raise ChunkwormError(
                f"Frame {first_frame} has over {MAX_BLOBS_PER_FRAME:,} blobs, which is the limit; they are probably "
                "noise. Raise thresh_C, mask_min_area or traj_min_area."
            )
    blobs, frames = blobs[:count], blobs["frame_number"][:count]
    blobs["threshold"] = np.nan if is_segmented else levels[sources[:count]] * gains[frames] + offsets[frames]
    blobs["frame_number"] += first_frame
    order = np.lexsort((blobs["coord_x"], blobs["coord_y"], blobs["frame_number"]))
    return blobs[order], too_small + int(is_thin.sum()) * len(pixels)


def _shades(runs: np.ndarray, pixels: np.ndarray, components: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each component once for every silhouette's shade in it, and those shades."""
    counts = [_box_histogram(runs[each["start"] : each["stop"]], pixels, each) for each in components]
    owners, shades = np.nonzero(np.reshape(counts, (-1, 256))[:, 2:])
    return components[owners], shades + 2.0


@kernel
def _thresholds(
    runs: np.ndarray, pixels: np.ndarray, components: np.ndarray, is_light: bool, rule: tuple[float, float, float]
) -> np.ndarray:
    thresholds = np.empty(len(components))
    for i in range(len(components)):
        thresholds[i] = _threshold(_box_histogram(runs, pixels, components[i]), is_light, rule)
    return thresholds


@kernel
def _detect_all(
    runs: np.ndarray,
    pixels: np.ndarray,
    components: np.ndarray,
    levels: np.ndarray,
    is_light: bool,
    is_exact: bool,
    closing: np.ndarray,
    margin: int,
    min_area: float,
    blobs: np.ndarray,
    sources: np.ndarray,
) -> tuple[int, int]:
    """`_detect` at each component's threshold or exact shade, in one call so that threads seldom meet at the GIL.

    `sources` gets each blob's component.
    """
    count, too_small = 0, 0
    for i in range(len(components)):
        component, own = components[i], runs[components[i]["start"] : components[i]["stop"]]
        shades = (int(levels[i]), int(levels[i])) if is_exact else worm_levels(levels[i], is_light, True)
        found, dropped = _detect(own, pixels, component, shades, is_exact, closing, margin, min_area, blobs[count:])
        sources[count : count + found] = i
        count, too_small = count + found, too_small + dropped
    return count, too_small


@kernel
def _box_histogram(runs: np.ndarray, pixels: np.ndarray, box: np.void) -> np.ndarray:
    """Of all kept pixels in a box, over all frames."""
    left, top, right, bottom = box["left"], box["top"], box["right"], box["bottom"]
    counts = np.zeros((4, 256), np.int64)  # four tallies, since neighbours often hit the same bin and would queue
    for run in range(first_run_from(runs, top), first_run_from(runs, bottom)):
        start, stop = max(runs[run, LEFT], left), min(runs[run, RIGHT], right)
        for frame in range(len(pixels) if start < stop else 0):
            stretch = pixels[frame][runs[run, OFFSET] + start - runs[run, LEFT] :]
            for i in range(stop - start):
                counts[i & 3, stretch[i]] += 1
    for level in range(256):
        counts[0, level] += counts[1, level] + counts[2, level] + counts[3, level]
    return counts[0]


@kernel
def _detect(
    runs: np.ndarray,
    pixels: np.ndarray,
    box: np.void,
    levels: tuple[int, int],
    is_exact: bool,
    closing: np.ndarray,
    margin: int,
    min_area: float,
    blobs: np.ndarray,
) -> tuple[int, int]:
    """Fill `blobs` as far as it goes with one component's. Returns how many there are, and how many were too small."""
    left, top = box["left"] - margin, box["top"] - margin
    grey = blank_canvas(box["bottom"] + margin - top, box["right"] + margin - left)
    count, too_small = 0, 0
    for frame in range(len(pixels)):
        paste(runs, pixels[frame], left, top, grey, margin)
        binary = equal_to(grey, levels[0]) if is_exact else close(median_within(grey, levels[0], levels[1]), closing, 1)
        cracks = trace_object(binary, 0)
        while len(cracks):
            polygon = border_pixels(cracks, grey.shape[1])
            area = signed_area(polygon)
            if area < min_area:
                too_small += 1
            else:
                if count < len(blobs):
                    blobs[count]["frame_number"], blobs[count]["area"] = frame, area
                    _record_boxes(polygon, left, top, blobs[count])
                count += 1
            cracks = next_object(binary, cracks)
    return count, too_small


@kernel
def _record_boxes(polygon: np.ndarray, left: int, top: int, blob: np.void) -> None:
    x, y, blob["box_length"], blob["box_width"], blob["angle"] = min_area_rectangle(pixel_hull(polygon))
    blob["coord_x"], blob["coord_y"] = left + x, top + y
    x_min, y_min, x_max, y_max = bounds(polygon)
    blob["bounding_box_xmin"], blob["bounding_box_xmax"] = left + x_min, left + x_max + 1
    blob["bounding_box_ymin"], blob["bounding_box_ymax"] = top + y_min, top + y_max + 1
