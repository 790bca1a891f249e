"""A small U-Net that marks the centre lines and tips of dark worms. `scripts/detector` trains it on rendered scenes."""

import math
import threading
from importlib import resources
from typing import NamedTuple

import cv2
import numpy as np

WEIGHTS = "network.onnx"
WIDTHS = (3.2, 8.5)
"""Pixels. It has learnt worms of these widths, and to pass over those that are far thinner or thicker."""
ORIENTATIONS = 8
"""Centre lines have a map for each, from the x axis towards the y axis, so that crossing worms stay apart."""
TIP, BODY, WIDTH = range(ORIENTATIONS, ORIENTATIONS + 3)
INPUTS, CHANNELS = 4, WIDTH + 1
WIDTH_UNIT = 5.0
STRIDE = 8
_FOG = np.float32(4)  # grey levels, so that black has a finite density
_BANKS, _FLOOR = np.ones((21, 21), np.uint8), np.ones((13, 13), np.uint8)

_thread = threading.local()  # OpenCV's networks keep their buffers, and cannot be shared


class Maps(NamedTuple):
    """float32 images. The first two are probabilities."""

    lines: np.ndarray
    """(`ORIENTATIONS`, height, width)."""
    tips: np.ndarray
    widths: np.ndarray
    """On a centre line, the logistic function of the log of the body's width over `WIDTH_UNIT`."""


def relief_of(image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far each pixel of a uint8 image lies above its background, and that background."""
    height, width = image.shape
    small = cv2.resize(image, (max(1, width // 4), max(1, height // 4)), interpolation=cv2.INTER_AREA)
    light = cv2.resize(cv2.GaussianBlur(cv2.medianBlur(small, 9).astype(np.float32), (5, 5), 0), (width, height))
    return image - light, light


def _banks(image: np.ndarray) -> np.ndarray:
    """The level of what lies on both sides of each pixel."""
    return cv2.morphologyEx(cv2.blur(image, (3, 3)), cv2.MORPH_CLOSE, _BANKS).astype(np.float32)


def _floor_light(image: np.ndarray) -> np.ndarray:
    """The background, which at a dark wall is that of the bright side."""
    return cv2.dilate(relief_of(image)[1], _FLOOR)


def density_of(image: np.ndarray) -> np.ndarray:
    """The optical density of each pixel. In a crowd, the background is that of the banks."""
    light = np.maximum(_floor_light(image), 0.9 * _banks(image))
    return -cv2.log((cv2.GaussianBlur(image.astype(np.float32), (3, 3), 0.6) + _FOG) / (light + _FOG))


def contrasts_along(image: np.ndarray, lines: np.ndarray, quantile: float = 0.5) -> tuple[np.ndarray, np.ndarray]:
    """For lines (n, points, 2): the light that is missing in the middle of the body, as a share and in grey levels."""
    light = _floor_light(image)
    x, y = np.moveaxis(lines.round().astype(int).clip(0, np.subtract(image.shape[::-1], 1)), 2, 0)
    depths = cv2.dilate(cv2.blur(light - image, (2, 2)), np.ones((3, 3)))[y, x]
    return np.quantile(depths / (light[y, x] + 1), quantile, axis=1), np.quantile(depths, quantile, axis=1)


def network_input(image: np.ndarray, faintest: float) -> np.ndarray:
    """(`INPUTS`, height, width), none of which follows the lamp.

    Three show the relief: against that nearby, against the light, and against the `faintest` worm's contrast, or 0 if
    that is 0. The last shows what is darker than both its sides, which holds beside a wall and in a crowd.
    """
    relief, light = relief_of(image)
    power = cv2.resize(relief * relief, None, fx=0.25, fy=0.25, interpolation=cv2.INTER_AREA)
    nearby = cv2.resize(np.sqrt(cv2.GaussianBlur(power, (7, 7), 0)), image.shape[::-1])
    weber = relief / (0.04 * light + 1)
    known = np.zeros_like(relief)
    if faintest > 0:  # by optical density, which tells a black worm from a dark trail
        known = (cv2.log((image + _FOG) / (light + _FOG)) / -math.log1p(-min(faintest, 0.9))).clip(-3, 2) * 1.5 + 0.5
    banks = _banks(image)
    valleys = (image - banks) / (0.04 * banks + 1)
    squeezed = (each / np.sqrt(2 + 2 * np.abs(each)) for each in (weber, valleys))
    return np.stack([relief / (nearby + 0.005 * light + 0.5), next(squeezed), known, next(squeezed)])


def predict(image: np.ndarray, faintest: float) -> Maps:
    """The maps of a uint8 image of any size."""
    if not hasattr(_thread, "network"):
        weights = (resources.files(__package__) / WEIGHTS).read_bytes()
        _thread.network = cv2.dnn.readNetFromONNX(np.frombuffer(weights, np.uint8))
    height, width = image.shape
    rows, columns = (math.ceil(max(side, 2 * STRIDE) / STRIDE) * STRIDE for side in image.shape)
    padded = cv2.copyMakeBorder(image, 0, rows - height, 0, columns - width, cv2.BORDER_REPLICATE)
    _thread.network.setInput(network_input(padded, faintest)[None])
    quarters = _thread.network.forward().reshape(CHANNELS, 2, 2, rows // 2, columns // 2)
    maps = np.empty((CHANNELS, rows, columns), np.float32)
    for y, x in np.ndindex(2, 2):
        maps[:, y::2, x::2] = quarters[:, y, x]
    maps = maps[:, :height, :width]
    return Maps(maps[:ORIENTATIONS], maps[TIP], maps[WIDTH])
