"""The grey level that parts worm from background in a region of the mask."""

import numpy as np

from chunkworm.core.kernels import kernel, lean_kernel
from chunkworm.core.params import Params

_BODY_QUANTILE = 0.2  # of the darker class, whose other pixels are mostly edge
_CONTRAST_RANGE = (0.5, 1.2)  # of worm_contrast: light falls off, but a dark bubble nearby must not set the level


def threshold_of(histogram: np.ndarray, params: Params) -> float:
    """The threshold for a histogram of 256 levels, whose level 0 (masked) is ignored."""
    if params.worm_contrast > 0:
        return _share_of_contrast(histogram, params)
    return region_threshold(histogram, params.is_light_background, float(params.worm_bw_thresh_factor))


def subtracted_threshold(histogram: np.ndarray, params: Params) -> float | None:
    """Tierpsy's one threshold for all of a frame less its background, or None if each region is to have its own."""
    if params.worm_contrast > 0:
        return None
    differing = histogram * (np.arange(256) > 1)  # 1 stands for a kept pixel that does not stand out
    return max(2.0, region_threshold(differing, True, float(params.worm_bw_thresh_factor)))


def _share_of_contrast(histogram: np.ndarray, params: Params) -> float:
    """A fixed share of the way from the region's background to its worm, which holds whatever the light."""
    counts = np.append(0.0, histogram[1:])[:: 1 if params.is_light_background else -1].copy()
    below = np.cumsum(counts)
    darker = below[_otsu_level(counts)]
    body, background = np.searchsorted(below, [_BODY_QUANTILE * darker, (darker + below[-1]) / 2]).tolist()
    low, high = (share * params.worm_contrast for share in _CONTRAST_RANGE)
    level = background - params.worm_edge_level * min(max(background - body, low), high)
    return level if params.is_light_background else 255 - level


@kernel
def region_threshold(histogram: np.ndarray, is_light_background: bool, factor: float) -> float:
    """Tierpsy's rule.

    Otsu's level cuts off a worm's pale tips, so it is raised to the foot of the background's peak, and multiplied by
    `factor`. On a very even background that can pass the peak itself and make the whole region one blob; the threshold
    then falls back to halfway from Otsu's level.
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
