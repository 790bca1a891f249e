"""Finds a stage's moves in masked frames. Pair k is frames k and k + 1."""

from collections.abc import Callable
from typing import NamedTuple

import cv2
import numpy as np
from scipy.ndimage import percentile_filter

from chunkworm.core.kernels import kernel
from chunkworm.tracking.masking.patches import LEFT, OFFSET, RIGHT, Y

_STILL_SECONDS, _STILL_PERCENTILE = 4, 20  # behind a fast worm, the stage moves for half the time
_CHANGE_RATIO = 2.5
_LEAST_STILL_VARIANCE = 0.5
_LEAST_STEP_PIXELS = 0.3
_REGISTERED_SIDE = 320
_EDGE_SCALES = (1.0, 2.5)
_AGAR_PERCENTILE = 70

SEEN_MOVE = np.dtype([("first_pair", "i8"), ("last_pair", "i8"), ("travel", "f8", 2)])
"""`travel` is how far the view went over the plate, in pixels. Things in the image go the other way."""


class Cutout(NamedTuple):
    """The edges in the part of a frame that is not masked."""

    edges: np.ndarray
    corner: np.ndarray
    shrink: int


@kernel
def difference_variance(previous: np.ndarray, runs: np.ndarray, pixels: np.ndarray) -> float:
    """Between a masked frame and the next one's patches, over the pixels that both keep. NaN if there are none."""
    count, total, squares = 0, 0, 0
    for run in range(len(runs)):
        before = previous[runs[run, Y]][runs[run, LEFT] : runs[run, RIGHT]]
        after = pixels[runs[run, OFFSET] :]
        for i in range(len(before)):
            is_kept = np.int64((before[i] > 0) & (after[i] > 0))
            step = is_kept * (np.int64(after[i]) - np.int64(before[i]))
            count, total, squares = count + is_kept, total + step, squares + step * step  # type: ignore[assignment]
    return max(0.0, squares / count - (total / count) ** 2) if count else np.nan


def find_changes(variances: np.ndarray, fps: float) -> np.ndarray:
    """The first and last pairs (n, 2) of stretches that change more than those around them, or cannot be compared.

    The threshold is low, since `measure_move` tells the stage's moves from the worm's and from flicker.
    """
    has_changed, known = np.isnan(variances), np.flatnonzero(variances > 0)  # 0 is a repeated frame
    if len(known):
        window = max(25, round(_STILL_SECONDS * fps))
        still = percentile_filter(variances[known], _STILL_PERCENTILE, min(window, len(known)), mode="reflect")
        has_changed[known] = variances[known] > _CHANGE_RATIO * np.maximum(still, _LEAST_STILL_VARIANCE)
    has_changed[1:-1] |= has_changed[:-2] & has_changed[2:]
    bounds = np.flatnonzero(np.diff(has_changed, prepend=False, append=False)).reshape(-1, 2)
    return bounds - [0, 1]


def cut_out(masked: np.ndarray, is_light_background: bool) -> Cutout | None:
    """None for a blank frame. Edges are compared, since they stay in the worm's groove while its mass moves on."""
    left, top, width, height = cv2.boundingRect(masked)
    if not width:
        return None
    crop = masked[top : top + height, left : left + width]
    is_kept = crop > 0
    agar = np.percentile(crop[is_kept], _AGAR_PERCENTILE if is_light_background else 100 - _AGAR_PERCENTILE)
    contrast = np.where(is_kept, crop - np.float32(agar), np.float32(0))
    shrink = -(-min(masked.shape) // (2 * _REGISTERED_SIDE))
    if shrink > 1:
        contrast = np.pad(contrast, ((0, -height % shrink), (0, -width % shrink)))
        contrast = cv2.resize(contrast, None, fx=1 / shrink, fy=1 / shrink, interpolation=cv2.INTER_AREA)
    fine, coarse = (cv2.GaussianBlur(contrast, (0, 0), scale) for scale in _EDGE_SCALES)
    return Cutout(fine - coarse, np.array([left, top]), shrink)


def measure_travel(before: Cutout, after: Cutout) -> np.ndarray:
    """How far the view went between two frames, as x, y: the peak of their cross-correlation."""
    shape = [cv2.getOptimalDFTSize(a + b) for a, b in zip(before.edges.shape, after.edges.shape, strict=True)]
    spectra = []
    for edges in (before.edges, after.edges):
        padded = np.zeros(shape, np.float32)
        padded[: edges.shape[0], : edges.shape[1]] = edges
        spectra.append(cv2.dft(padded, nonzeroRows=len(edges)))
    match = cv2.idft(cv2.mulSpectrums(spectra[0], spectra[1], 0, conjB=True), flags=cv2.DFT_REAL_OUTPUT)
    y, x = np.unravel_index(match.argmax(), match.shape)
    peak = [_peak(match[y], int(x), before.edges.shape[1]), _peak(match[:, x], int(y), before.edges.shape[0])]
    return np.array(peak) * before.shrink + before.corner - after.corner


def _peak(line: np.ndarray, index: int, positive_shifts: int) -> float:
    """Between samples, by a parabola. The far end of the line holds the negative shifts."""
    left, middle, right = line.take([index - 1, index, index + 1], mode="wrap").tolist()
    bend = left - 2 * middle + right
    return index - len(line) * (index >= positive_shifts) + ((left - right) / (2 * bend) if bend < 0 else 0)


def measure_move(cutout_of: Callable[[int], Cutout | None], first_pair: int, last_pair: int) -> np.ndarray:
    """The move within a change, as one row of `SEEN_MOVE` or none. `cutout_of` gives a frame by its number."""

    def travel_between(start: int, stop: int) -> np.ndarray:
        before, after = cutout_of(start), cutout_of(stop)
        return np.full(2, np.nan) if before is None or after is None else measure_travel(before, after)

    start, stop = first_pair, last_pair + 1
    travel = travel_between(start, stop)
    distance = np.hypot(*travel)
    if not distance > 2 * _LEAST_STEP_PIXELS:
        return np.empty(0, SEEN_MOVE)
    while stop - start > 1 and travel_between(start, start + 1) @ travel < _LEAST_STEP_PIXELS * distance:
        start += 1
    while stop - start > 1 and travel_between(stop - 1, stop) @ travel < _LEAST_STEP_PIXELS * distance:
        stop -= 1
    if (start, stop) != (first_pair, last_pair + 1):
        travel = travel_between(start, stop)
    return np.array([(start, stop - 1, travel)], SEEN_MOVE)
