"""From any pixel type to 8-bit grey."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import cv2
import numpy as np

from chunkworm.core.kernels import lean_kernel

SCALE_SAMPLE_FRAMES = 16
_WORTHWHILE_GAIN = 3
_HEADROOM = 1.5
_SPECK_HALVINGS, _LARGEST_SPECKS = 16, 50
_SPECK_DISCS, _SPECK_SHARE = 3.5, 0.02  # a speck's area is under both: of its inner circle's, and of the frame's


@dataclass(frozen=True)
class Scale:
    """The pixel values that become 0 and 255, throughout a recording."""

    black: float = 0.0
    white: float = 255.0

    @property
    def span(self) -> float:
        return self.white - self.black


def spread_sample(count: int) -> list[int]:
    """Which of `count` frames decide the scale."""
    return np.unique(np.linspace(0, count - 1, SCALE_SAMPLE_FRAMES).round().astype(int)).tolist()


def fit_scales(images: Iterable[np.ndarray]) -> tuple[Scale, Scale]:
    """Two ways to map a sample onto 0 to 255: by the fewest bits that hold it, and by the range that its worms need.

    Whole bits give recordings from one camera the same scale, so the second differs only where it gains much.
    Floats up to 1 are taken as shares of white.
    """
    low, high, is_float = 0.0, 0.0, False
    darkest, brightest = math.inf, -math.inf
    for image in images:
        is_float = image.dtype.kind == "f"
        levels = cv2.medianBlur(float_levels(image), 3)  # a hot pixel must not set the scale
        low, high = min(low, float(levels.min())), max(high, float(levels.max()))
        darkest, brightest = -_peak_without_specks(-levels, -darkest), _peak_without_specks(levels, brightest)
    if is_float and high - low < 2:
        by_bits = Scale(low, low + max(high - low, 1.0))
    else:
        by_bits = Scale(low, low + 2 ** max(8, math.ceil(math.log2(high - low + 1))) - 1)
    if not brightest > darkest:
        return by_bits, by_bits
    by_range = _scale_for(darkest, brightest, is_float)
    return by_bits, by_range if _WORTHWHILE_GAIN * by_range.span <= by_bits.span else by_bits


def _scale_for(darkest: float, brightest: float, is_float: bool) -> Scale:
    """In round steps, so that other samples of the recording give the same. No count becomes more than one level."""
    span = 2.0 ** math.ceil(math.log2(max(_HEADROOM * (brightest - darkest), 0 if is_float else 256)))
    black = round(8 * (darkest + brightest - span) / 2 / span) * span / 8
    black = max(black, 0) if darkest >= 0 else black
    return Scale(black, black + span * 255 / 256)


def _peak_without_specks(levels: np.ndarray, known: float) -> float:
    """The highest level of anything long or wide, or `known` if that is higher. Dust and glints are round."""
    ground = float(np.median(levels[::4, ::4]))
    rise, known = float(levels.max()) - ground, max(known, ground)
    for _ in range(_SPECK_HALVINGS):
        if ground + rise <= known:
            break
        is_high = (levels > ground + rise / 2).view(np.uint8)
        _, labels, stats, _ = cv2.connectedComponentsWithStats(is_high)
        for label in np.argsort(-stats[1:, cv2.CC_STAT_AREA])[:_LARGEST_SPECKS] + 1:
            x, y, width, height, area = stats[label]
            box = slice(y, y + height), slice(x, x + width)
            inside = labels[box] == label
            radius = cv2.distanceTransform(np.pad(inside, 1).view(np.uint8), cv2.DIST_L2, 3).max()
            if area > min(_SPECK_DISCS * math.pi * radius**2, _SPECK_SHARE * levels.size):
                return max(known, float(np.minimum(np.quantile(levels[box][inside], 0.98), ground + rise)))
        rise /= 2
    return known


def image_to_grey(image: np.ndarray, scale: Scale, out: np.ndarray) -> None:
    """Write `image`, (height, width) or with a last axis of grey or RGB and perhaps alpha, into uint8 `out`."""
    if image.dtype == bool:
        image = image * np.uint8(255)
    if image.dtype == np.uint8 and scale == Scale():
        out[:] = _one_channel(image)
    elif image.dtype == np.uint16 and scale.black == 0:
        cv2.convertScaleAbs(_one_channel(image), out, 255 / scale.white)
    else:
        levels = (float_levels(image) - scale.black) * (255 / scale.span)
        out[:] = np.clip(levels, 0, 255).round()


def is_deep(dtype: np.dtype) -> bool:
    """Whether pixels of this type need a fitted scale."""
    return dtype not in (np.uint8, bool)


def is_picture(shape: tuple[int, ...], dtype: np.dtype | None) -> bool:
    """Whether `image_to_grey` takes arrays of this shape and type."""
    return dtype is not None and dtype.kind in "buif" and (len(shape) == 2 or (len(shape) == 3 and shape[2] <= 4))


def float_levels(image: np.ndarray) -> np.ndarray:
    return _one_channel(np.nan_to_num(image.astype(np.float32), posinf=0, neginf=0))


def _one_channel(image: np.ndarray) -> np.ndarray:
    if image.ndim == 2:
        return image
    if image.shape[2] < 3:
        return image[..., 0]
    return cv2.cvtColor(image, cv2.COLOR_RGB2GRAY if image.shape[2] == 3 else cv2.COLOR_RGBA2GRAY)


@lean_kernel
def expand_luma(plane: np.ndarray, line_size: int, out: np.ndarray) -> None:
    """Stretch video levels, 16 to 235, to 0 to 255. `plane` is flat, with `line_size` bytes to a row.

    It rounds down, as the OpenCV reader behind Tierpsy does. Stretching leaves some levels unused, the blob threshold
    tends to settle beside one of them, and so rounding to the nearest would make worms 4% larger than Tierpsy's.
    """
    height, width = out.shape
    for y in range(height):
        source, target = plane[y * line_size : y * line_size + width], out[y]
        for x in range(width):
            level = np.uint8(min(max(source[x], np.uint8(16)), np.uint8(235)) - np.uint8(16))
            # Exactly level × 255 // 219, as the high half of a 16-bit product: one vector instruction.
            target[x] = level + np.uint16(np.uint32(np.uint32(level) * np.uint32(10776)) >> np.uint32(16))
