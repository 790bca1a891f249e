"""The mask that a group of frames shares."""

from collections import Counter

import cv2
import numpy as np

from chunkworm.core.kernels import kernel, lean_kernel
from chunkworm.core.params import Params, uses_detector
from chunkworm.core.smoothing import raise_to_odd
from chunkworm.tracking.detection.masking import DetectorMasker
from chunkworm.tracking.masking.light import STEADY, are_unusable, under_one_light
from chunkworm.tracking.masking.objects import VERDICTS, paint_objects
from chunkworm.tracking.masking.patches import LEFT, RIGHT, Patches, Y, runs_of

_DILATIONS = 3
_STRIPE_PIXELS = 1 << 17  # a stripe of the projection stays in the cache while all frames pass over it


class Masker:
    """Finds masks for frames of one size. It keeps its buffers, since fresh ones cost page faults."""

    def __init__(self, frame_shape: tuple[int, int], params: Params, floors: np.ndarray | None = None) -> None:
        """`floors` is 1 inside the wells of a plate that has them. Nothing outside counts, or is kept."""
        self.params, self._floors = params, floors
        self.objects: Counter[str] = Counter()
        """How many objects were kept, and how many dropped for each reason."""
        self.unusable_frames = 0
        self._detector = DetectorMasker(params)
        self._projection, self._median, self._foreground, self._mask = np.empty((4, *frame_shape), np.uint8)
        self._margin = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (params.dilation_size,) * 2)
        self._reach = _spans_of(self._margin)
        self._window = raise_to_odd(params.thresh_block_size)
        self._is_clear: np.ndarray = np.empty((0, 0), np.uint8)
        if floors is not None:
            self._floor_shares = _local_mean(floors, self._window)
            self._is_clear = cv2.erode(floors, np.ones((3, 3), np.uint8))

    def mask_frames(self, frames: np.ndarray, background: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The mask of raw frames (n, height, width), valid until the next call, and each frame's mean."""
        means = self._project(frames, self.params.is_light_background, 1)
        if self.params.light_level > 0:
            is_usable = ~are_unusable(means, self.params)
            if not is_usable.any():
                return np.zeros_like(self._mask), means
            if np.ptp(means) >= STEADY:
                frames = under_one_light(frames[is_usable], means[is_usable])
                self._project(frames, self.params.is_light_background, 1)
        if uses_detector(self.params) and self.params.mask_detector_interval > 0:
            return self._within_floors(self._detector.mask_frames(frames, background)), means
        if background is not None and self.params.is_light_background:
            cv2.bitwise_not(cv2.subtract(background, self._projection, self._projection), self._projection)
        elif background is not None:
            cv2.subtract(self._projection, background, self._projection)
        self._paint(self._thresholded())
        return self._within_floors(self._mask), means

    def without_unusable(self, group: Patches, means: np.ndarray) -> Patches:
        """Mask the whole of each black or saturated frame, in place, and count them."""
        if (is_unusable := are_unusable(means, self.params)).any():
            group.pixels.reshape(len(means), -1)[is_unusable] = 0
            self.unusable_frames += int(is_unusable.sum())
        return group

    def kept_anywhere(self, frames: np.ndarray) -> np.ndarray:
        """The mask of frames that are masked already."""
        self._project(frames, False, 0)
        return self._within_floors(self._projection)

    def mask_labelled(self, frames: np.ndarray, layers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `mask_frames`, round the worms that a user has labelled."""
        means = self._project(frames, False, 1)
        np.max(layers, axis=0, out=self._foreground)
        return self._within_floors(cv2.dilate(self._foreground, self._margin, self._mask, iterations=_DILATIONS)), means

    def _within_floors(self, image: np.ndarray) -> np.ndarray:
        return image if self._floors is None else np.multiply(image, self._floors, out=image)

    def _project(self, frames: np.ndarray, is_minimum: bool, floor: int) -> np.ndarray:
        flat = frames.reshape(len(frames), -1)
        return _project(flat, is_minimum, floor, self._projection.reshape(-1)) / flat.shape[1]

    def _thresholded(self) -> np.ndarray:
        params = self.params
        cv2.medianBlur(self._projection, raise_to_odd(params.mask_median_size), self._median)
        kind, contrast = (cv2.THRESH_BINARY_INV, 1) if params.is_light_background else (cv2.THRESH_BINARY, -1)
        window, offset = self._window, contrast * params.thresh_C
        cv2.adaptiveThreshold(self._median, 1, cv2.ADAPTIVE_THRESH_MEAN_C, kind, window, offset, self._foreground)
        if self._floors is not None:  # beside a light wall, bare agar is darker than the local mean
            means = _local_mean(self._within_floors(self._median), window) / self._floor_shares.clip(1e-9)
            self._foreground &= (contrast * (means - self._median) >= params.thresh_C) * self._floors
        return self._foreground

    def _paint(self, foreground: np.ndarray) -> None:
        params = self.params
        areas = float(params.mask_min_area), float(params.mask_max_area)
        settings = areas, params.keep_border_data, self._is_clear, self._reach
        counts = paint_objects(runs_of(foreground), *settings, self._mask).tolist()
        self.objects.update({verdict: count for verdict, count in zip(VERDICTS, counts, strict=True) if count})


def _spans_of(element: np.ndarray) -> np.ndarray:
    """(rows, 3): the dy, and the least and greatest dx, of what all dilations by a convex element make of a pixel."""
    reach = _DILATIONS * len(element)
    point = np.pad(np.ones((1, 1), np.uint8), reach)
    runs = runs_of(cv2.dilate(point, element, iterations=_DILATIONS))
    return np.ascontiguousarray(runs[:, [Y, LEFT, RIGHT]] - (reach, reach, reach + 1))


def _local_mean(image: np.ndarray, window: int) -> np.ndarray:
    return cv2.boxFilter(image, cv2.CV_32F, (window, window), borderType=cv2.BORDER_REPLICATE)


@kernel
def _project(frames: np.ndarray, is_minimum: bool, floor: int, projection: np.ndarray) -> np.ndarray:
    """The pixelwise extreme of flat frames, and each frame's sum, with pixels raised to `floor`."""
    sums = np.zeros(len(frames), np.int64)
    for start in range(0, len(projection), _STRIPE_PIXELS):
        stripe = projection[start : start + _STRIPE_PIXELS]
        for i in range(len(stripe)):
            stripe[i] = 255 if is_minimum else 0
        for frame in range(0, len(frames), 2):  # two streams from memory at once come quicker than one
            other = min(frame + 1, len(frames) - 1)
            totals = _fold_stripes(frames[frame][start:], frames[other][start:], is_minimum, np.uint8(floor), stripe)
            sums[frame] += totals[0]
            sums[other] += totals[1] * (other > frame)
    return sums


@lean_kernel
def _fold_stripes(
    pixels: np.ndarray, others: np.ndarray, is_minimum: bool, floor: np.uint8, stripe: np.ndarray
) -> tuple[np.uint32, np.uint32]:
    total = other_total = np.uint32(0)
    for i in range(len(stripe)):
        value, other = max(pixels[i], floor), max(others[i], floor)
        total, other_total = np.uint32(total + value), np.uint32(other_total + other)
        stripe[i] = min(stripe[i], value, other) if is_minimum else max(stripe[i], value, other)
    return total, other_total
