"""INT_PROFILE: the worm's image, straightened along its skeleton."""

import math

import numpy as np

from chunkworm.core.geometry import resample_curve
from chunkworm.core.kernels import inline_kernel, kernel, lean_kernel
from chunkworm.core.params import Params
from chunkworm.core.smoothing import raise_to_odd, savgol_weights
from chunkworm.tracking.blobs.binary import blank_canvas
from chunkworm.tracking.blobs.outlines import bounds
from chunkworm.tracking.masking.patches import END_RUN, FIRST_PIXEL, FIRST_RUN, Patches, paste

PROFILE_PARAMS = ("int_length_resampling", "int_width_resampling", "int_avg_width_frac", "int_save_maps")
_SMOOTHING_POINTS = 11


def map_shape(params: Params) -> tuple[int, int]:
    """Samples along and across the body."""
    return raise_to_odd(params.int_length_resampling), raise_to_odd(params.int_width_resampling)


def profile_band(params: Params) -> tuple[int, int]:
    """The map's central columns whose median is the profile, as a half-open range."""
    across = map_shape(params)[1]
    half = int(across * params.int_avg_width_frac) // 2
    return across // 2 - half, across // 2 + half + 1


def straighten(
    patches: Patches, frames: np.ndarray, skeletons: np.ndarray, widths: np.ndarray, params: Params
) -> tuple[np.ndarray, np.ndarray]:
    """The float16 profiles (n, along) and maps (n, along, across) of skeletons with these midbody widths.

    `frames` index the patches. Unless `int_save_maps` is set the maps have no columns. NaN skeletons give NaN.
    """
    along, across = map_shape(params)
    first, stop = profile_band(params)
    offsets = (np.arange(across) - across // 2) / max(1, across - 1)
    if not params.int_save_maps:
        offsets, first, stop = offsets[first:stop], 0, stop - first
    profiles = np.full((len(frames), along), np.nan, np.float32)
    maps = np.full((len(frames), along, across * params.int_save_maps), np.nan, np.float32)
    weights = savgol_weights(min(_SMOOTHING_POINTS, (skeletons.shape[1] - 1) | 1))
    _straighten_rows(*patches, frames, skeletons, widths, weights, offsets, first, stop, profiles, maps)
    return profiles.astype(np.float16), maps.astype(np.float16)


def straightened_rows(skeletons: np.ndarray, widths: np.ndarray) -> range:
    """The rows of the image that `straighten` may read. Smoothing can carry a line a little past its points."""
    y = skeletons[widths >= 0, :, 1]
    if not y.size:
        return range(0)
    margin = np.nanmax(widths) + np.ptp(y, axis=1).max() / 4 + 8
    return range(math.floor(y.min() - margin), math.ceil(y.max() + margin))


@kernel
def _straighten_rows(
    runs: np.ndarray,
    index: np.ndarray,
    pixels: np.ndarray,
    frames: np.ndarray,
    skeletons: np.ndarray,
    widths: np.ndarray,
    weights: np.ndarray,
    offsets: np.ndarray,
    first: int,
    stop: int,
    profiles: np.ndarray,
    maps: np.ndarray,
) -> None:
    samples = np.empty((len(offsets), profiles.shape[1]), np.float32)
    for row in range(len(frames)):
        if not widths[row] >= 0:
            continue
        line = resample_curve(_smooth(skeletons[row], weights), profiles.shape[1])
        x_min, y_min, x_max, y_max = bounds(line)
        margin = int(widths[row] * offsets[-1]) + 4
        left, top = math.floor(x_min) - margin, math.floor(y_min) - margin
        grey = blank_canvas(int(y_max - top) + margin + 1, int(x_max - left) + margin + 1)
        frame = index[frames[row]]
        paste(runs[frame[FIRST_RUN] : frame[END_RUN]], pixels[frame[FIRST_PIXEL] :], left, top, grey, 0)
        _sample_normals(grey, line, left, top, widths[row], offsets, samples)
        for k in range(maps.shape[1]):
            for column in range(maps.shape[2]):
                maps[row, k, column] = samples[column, k]
        _median_across(samples[first:stop], profiles[row])


@kernel
def _smooth(skeleton: np.ndarray, weights: np.ndarray) -> np.ndarray:
    count, window = len(skeleton), len(weights)
    smoothed = np.empty((count, 2))
    for i in range(count):
        start = min(max(0, i - window // 2), count - window)
        x = y = 0.0
        for k in range(window):
            x, y = (
                x + weights[i - start, k] * skeleton[start + k, 0],
                y + weights[i - start, k] * skeleton[start + k, 1],
            )
        smoothed[i, 0], smoothed[i, 1] = x, y
    return smoothed


@kernel
def _sample_normals(
    grey: np.ndarray, line: np.ndarray, left: int, top: int, width: float, offsets: np.ndarray, samples: np.ndarray
) -> None:
    count = len(line)
    rows = np.empty((6, count), np.float32)  # unpacking it would hide from numba that rows are contiguous
    x, y, normal_x, normal_y, across, down = rows[0], rows[1], rows[2], rows[3], rows[4], rows[5]
    for k in range(count):
        before, after = max(k - 1, 0), min(k + 1, count - 1)
        dx, dy = line[after, 0] - line[before, 0], line[after, 1] - line[before, 1]
        scale = width / math.sqrt(dx * dx + dy * dy + 1e-12)
        x[k], y[k], normal_x[k], normal_y[k] = line[k, 0] - left, line[k, 1] - top, dy * scale, -dx * scale
    quads = np.empty((4, count), np.uint32)
    for column in range(len(offsets)):
        step = np.float32(offsets[column])
        for k in range(count):
            across[k], down[k] = x[k] + step * normal_x[k], y[k] + step * normal_y[k]
        _gather_quads(grey, across, down, quads)
        _bicubic(quads, across, down, samples[column])


@lean_kernel
def _gather_quads(grey: np.ndarray, x: np.ndarray, y: np.ndarray, quads: np.ndarray) -> None:
    """The 4 × 4 pixels round each point, a row to a word. Points lie at least two pixels inside the crop."""
    flat, width = grey.reshape(grey.size), np.uint64(grey.shape[1])
    for k in range(len(x)):
        corner = np.uint64(np.int32(y[k]) - 1) * width + np.uint64(np.int32(x[k]) - 1)
        for row in range(4):
            word = np.uint32(0)
            for column in range(4):
                pixel = flat[corner + np.uint64(row) * width + np.uint64(column)]
                word = np.uint32(word | np.uint32(pixel) << np.uint32(8 * column))
            quads[row, k] = word


@lean_kernel
def _bicubic(quads: np.ndarray, x: np.ndarray, y: np.ndarray, values: np.ndarray) -> None:
    """Keys' cubic convolution. With the pixels gathered beforehand, the loop vectorises."""
    first, second, third, fourth = quads[0], quads[1], quads[2], quads[3]
    for k in range(len(x)):
        across, down = _cubic_weights(x[k] - np.floor(x[k])), _cubic_weights(y[k] - np.floor(y[k]))
        values[k] = (
            down[0] * _weigh(first[k], across)
            + down[1] * _weigh(second[k], across)
            + down[2] * _weigh(third[k], across)
            + down[3] * _weigh(fourth[k], across)
        )


@inline_kernel
def _weigh(word: np.uint32, weights: tuple[np.float32, ...]) -> np.float32:
    return (
        weights[0] * np.float32(np.uint8(word))
        + weights[1] * np.float32(np.uint8(word >> 8))
        + weights[2] * np.float32(np.uint8(word >> 16))
        + weights[3] * np.float32(np.uint8(word >> 24))
    )


@inline_kernel
def _cubic_weights(t: np.float32) -> tuple[np.float32, ...]:
    half, one, slope, bend = np.float32(0.5), np.float32(1), np.float32(1.5), np.float32(2.5)
    u = one - t
    return -half * t * u * u, one + t * t * (slope * t - bend), one + u * u * (slope * u - bend), -half * t * t * u


@lean_kernel
def _median_across(samples: np.ndarray, median: np.ndarray) -> None:
    """Bubble the larger half of an odd number of rows to the end, all columns at once. Reorders `samples`."""
    count = len(samples)
    for done in range(count // 2 + 1):
        for i in range(count - 1 - done):
            low, high = samples[i], samples[i + 1]
            for k in range(len(median)):
                low[k], high[k] = min(low[k], high[k]), max(low[k], high[k])
    for k in range(len(median)):
        median[k] = samples[count // 2, k]
