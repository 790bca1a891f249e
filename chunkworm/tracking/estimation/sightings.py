"""Worm-like objects in a frame, found without knowing their size, contrast or polarity."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import cv2
import numpy as np

from chunkworm.core.turns import brief_calls, long_call

Spread = Callable[..., Iterable[Any]]
"""`map`, or one that shares the calls among threads."""

_BACKGROUND_SHRINK = 4
_BACKGROUND_WINDOW = 41  # shrunk pixels: over three times the width of the largest worm
_LEVEL_STEP = math.sqrt(2)
_EDGE_SHARES = (0.33, 0.8)  # of an object's own contrast, within which it may be outlined
_MIN_LEVEL = 4.0
_NOISE_FACTOR = 4
_MIN_LENGTH = 12
_SLENDERNESS = (4.5, 40)  # length over mean width
_MAX_BULGE = 2.0  # greatest width over mean width

SIGHTING = np.dtype(
    [
        ("frame", "i4"),
        ("is_dark", "?"),
        *((name, "f8") for name in ("x", "y", "length", "width", "contrast", "moved")),
    ]
)
"""`moved` is the share of the object that is not there in the typical frame."""


class Samples(NamedTuple):
    """Frames from across a recording, each with the one after it."""

    numbers: list[int]
    frames: np.ndarray
    next_frames: np.ndarray
    is_masked: bool

    def frame(self, number: int) -> np.ndarray:
        return self.frames[self.numbers.index(number)]

    def filled(self) -> "Samples":
        """As thresholds need them, with no masked pixels."""
        if not self.is_masked:
            return self
        frames, next_frames = (np.stack(list(map(fill_masked, each))) for each in (self.frames, self.next_frames))
        return Samples(self.numbers, frames, next_frames, False)


def relief(frame: np.ndarray) -> np.ndarray:
    """The lightly smoothed frame less its local median: int16, negative where it is darker than its surroundings."""
    height, width = frame.shape
    small = cv2.resize(
        frame, (-(-width // _BACKGROUND_SHRINK), -(-height // _BACKGROUND_SHRINK)), None, 0, 0, cv2.INTER_AREA
    )
    reach = _BACKGROUND_WINDOW // 2
    mirrored = cv2.copyMakeBorder(small, reach, reach, reach, reach, cv2.BORDER_REFLECT)
    background = cv2.resize(cv2.medianBlur(mirrored, _BACKGROUND_WINDOW)[reach:-reach, reach:-reach], (width, height))
    return cv2.subtract(cv2.GaussianBlur(frame, (3, 3), 0), background, dtype=cv2.CV_16S)


def fill_masked(frame: np.ndarray) -> np.ndarray:
    """A masked frame with its zeros replaced by the background that surrounds the nearest kept object."""
    is_masked = (frame == 0).astype(np.uint8)
    if is_masked.all() or not is_masked.any():
        return frame
    _, nearest = cv2.distanceTransformWithLabels(is_masked, cv2.DIST_L2, 3, labelType=cv2.DIST_LABEL_CCOMP)
    rim = (cv2.dilate(is_masked, np.ones((3, 3), np.uint8)) > 0) & (frame > 0)
    levels = np.bincount(nearest[rim], frame[rim], nearest.max() + 1) / np.bincount(
        nearest[rim], None, nearest.max() + 1
    ).clip(1)
    return np.where(is_masked, cv2.blur(levels.round().astype(np.uint8)[nearest], (_BACKGROUND_WINDOW,) * 2), frame)


def without_walls(floors: np.ndarray, typical: np.ndarray, *stacks: np.ndarray) -> list[np.ndarray]:
    """Stacks of frames in which all outside the `floors` of wells has the shade of the nearest floor."""
    step = _BACKGROUND_SHRINK
    is_wall = 1 - floors[::step, ::step]
    if is_wall.all():
        return [np.zeros_like(frames) for frames in stacks]
    _, nearest = cv2.distanceTransformWithLabels(is_wall, cv2.DIST_L2, 3, labelType=cv2.DIST_LABEL_PIXEL)
    shades = typical[::step, ::step][is_wall == 0][nearest - 1]  # floor pixels are labelled in raster order, from 1
    filling = cv2.resize(cv2.blur(cv2.medianBlur(shades, 9), (5, 5)), floors.shape[::-1])
    return [np.where(floors, frames, filling) for frames in stacks]


def pixel_noise(frame: np.ndarray) -> float:
    """The standard deviation of single pixels, from the differences of pixels two apart in some of the rows."""
    rows = frame[:: max(1, len(frame) // 128)].astype(np.int16)
    steps = np.sort(np.abs(rows[:, 2:] - rows[:, :-2]), axis=None)
    # The mean of the smaller 90% passes over edges, yet unlike a median can fall between whole levels.
    return float(steps[: math.ceil(0.9 * len(steps))].mean()) / (0.657 * math.sqrt(2)) if len(steps) else 0.0


def find_sightings(reliefs: list[np.ndarray], typical: np.ndarray, noise: float, spread: Spread = map) -> np.ndarray:
    """The slender objects of either polarity in each frame's relief. `typical` is the relief of their median."""

    usuals = {sign: _contrast(typical, sign) for sign in (-1, 1)}

    def in_frame(index: int) -> list[tuple[Any, ...]]:
        found = []
        for sign, usual in usuals.items():
            contrast = _contrast(reliefs[index], sign)
            with brief_calls():
                found += [(index, sign < 0, *measures) for measures in _slender_objects(contrast, usual, noise)]
        return found

    return np.array([each for found in spread(in_frame, range(len(reliefs))) for each in found], SIGHTING)


def _contrast(heights: np.ndarray, sign: int) -> np.ndarray:
    """uint8: a relief's valleys (−1) or hills (1)."""
    return cv2.addWeighted(heights, sign, heights, 0, 0, dtype=cv2.CV_8U)


def _slender_objects(contrast: np.ndarray, usual: np.ndarray, noise: float) -> Iterator[tuple[float, ...]]:
    """Climb a ladder of levels. Each object is measured on the lowest rung at which it stands clear of all else."""
    level, peak = max(_MIN_LEVEL, _NOISE_FACTOR * 0.4 * noise), int(contrast.max())  # smoothing leaves 0.4 of the noise
    seen = np.zeros_like(contrast)
    while level < _EDGE_SHARES[1] * peak:
        with long_call():
            above = cv2.threshold(contrast, level, 1, cv2.THRESH_BINARY)[1]
            outlines, nesting = cv2.findContours(above, cv2.RETR_CCOMP, cv2.CHAIN_APPROX_NONE)
        for outline, parent in zip(outlines, nesting[0, :, 3].tolist() if outlines else (), strict=True):
            if parent >= 0 or len(outline) < 1.5 * _MIN_LENGTH or seen[outline[0, 0, 1], outline[0, 0, 0]]:
                continue
            if found := _measure(outline, contrast, usual, level):
                cv2.drawContours(seen, [outline], 0, (1,), cv2.FILLED)
                yield found
        level *= _LEVEL_STEP


def tube_size(outline: np.ndarray) -> tuple[float, float]:
    """The length and width of a tube with this outline's perimeter and area."""
    half_perimeter = max(0.95 * cv2.arcLength(outline, True) / 2, 1)  # a chain of pixels is 5% longer than its curve
    width = cv2.contourArea(outline) / half_perimeter + 1
    return half_perimeter - 0.5 * width, width


def _measure(outline: np.ndarray, contrast: np.ndarray, usual: np.ndarray, level: float) -> tuple[float, ...] | None:
    """x, y, length, width, contrast and moved share, if the outline is a worm's shape and `level` suits it."""
    length, width = tube_size(outline)
    if length < _MIN_LENGTH or not _SLENDERNESS[0] <= length / width <= _SLENDERNESS[1]:
        return None
    left, top, columns, rows = cv2.boundingRect(outline)
    if min(left, top) == 0 or left + columns == contrast.shape[1] or top + rows == contrast.shape[0]:
        return None
    box = np.s_[top - 1 : top + rows + 1, left - 1 : left + columns + 1]
    inside = cv2.drawContours(np.zeros_like(contrast[box]), [outline], 0, (1,), cv2.FILLED, offset=(1 - left, 1 - top))
    levels = contrast[box][inside > 0]
    body = float(np.partition(levels, int(0.8 * len(levels)))[int(0.8 * len(levels))])
    if not _EDGE_SHARES[0] <= level / body <= _EDGE_SHARES[1]:
        return None
    if 2 * cv2.distanceTransform(inside, cv2.DIST_L2, 5).max() - 1 > _MAX_BULGE * width:
        return None
    x, y = outline[:, 0].mean(axis=0)
    return x, y, length, width, body, float(np.mean(usual[box][inside > 0] <= level))
