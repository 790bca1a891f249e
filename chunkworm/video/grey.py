"""From any pixel type to 8-bit grey."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import cv2
import numpy as np

from chunkworm.core.kernels import lean_kernel

SCALE_SAMPLE_FRAMES = 16


@dataclass(frozen=True)
class Scale:
    """The pixel values that become 0 and 255, throughout a recording."""

    black: float = 0.0
    white: float = 255.0


def spread_sample(count: int) -> list[int]:
    """Which of `count` frames decide the scale."""
    return np.unique(np.linspace(0, count - 1, SCALE_SAMPLE_FRAMES).round().astype(int)).tolist()


def fit_scale(images: Iterable[np.ndarray]) -> Scale:
    """Map the fewest bits that hold the sample onto 0 to 255, so that 12-bit data in 16-bit files keeps its contrast.

    Whole bits give recordings from one camera the same scale. Floats up to 1 are taken as shares of white.
    """
    low, high, is_float = 0.0, 0.0, False
    for image in images:
        is_float = image.dtype.kind == "f"
        levels = cv2.medianBlur(_float_levels(image), 3)  # a hot pixel must not set the scale
        low, high = min(low, float(levels.min())), max(high, float(levels.max()))
    span = high - low
    if is_float and span < 2:
        return Scale(low, low + max(span, 1.0))
    return Scale(low, low + 2 ** max(8, math.ceil(math.log2(span + 1))) - 1)


def image_to_grey(image: np.ndarray, scale: Scale, out: np.ndarray) -> None:
    """Write `image`, (height, width) or with a last axis of grey or RGB and perhaps alpha, into uint8 `out`."""
    if image.dtype == bool:
        image = image * np.uint8(255)
    if image.dtype == np.uint8 and scale == Scale():
        out[:] = _one_channel(image)
    elif image.dtype == np.uint16 and scale.black == 0:
        cv2.convertScaleAbs(_one_channel(image), out, 255 / scale.white)
    else:
        levels = (_float_levels(image) - scale.black) * (255 / (scale.white - scale.black))
        out[:] = np.clip(levels, 0, 255).round()


def is_deep(dtype: np.dtype) -> bool:
    """Whether pixels of this type need a fitted scale."""
    return dtype not in (np.uint8, bool)


def is_picture(shape: tuple[int, ...], dtype: np.dtype | None) -> bool:
    """Whether `image_to_grey` takes arrays of this shape and type."""
    return dtype is not None and dtype.kind in "buif" and (len(shape) == 2 or (len(shape) == 3 and shape[2] <= 4))


def _float_levels(image: np.ndarray) -> np.ndarray:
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
