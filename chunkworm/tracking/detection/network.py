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
CHANNELS = WIDTH + 1
WIDTH_UNIT = 5.0
STRIDE = 8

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


def contrasts_along(image: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """For lines (n, points, 2): the median share of the light that is missing, in and beside the middle of the body."""
    relief, light = relief_of(image)
    shares = cv2.dilate(cv2.blur(-relief / (light + 1), (2, 2)), np.ones((3, 3)))
    x, y = np.moveaxis(lines.round().astype(int).clip(0, np.subtract(image.shape[::-1], 1)), 2, 0)
    return np.median(shares[y, x], axis=1)


def network_input(image: np.ndarray, faintest: float) -> np.ndarray:
    """(3, height, width): the relief against that nearby, the light, and the `faintest` worm's contrast.

    None of them follows the lamp. The last is 0 if `faintest` is, which means unknown.
    """
    relief, light = relief_of(image)
    power = cv2.resize(relief * relief, None, fx=0.25, fy=0.25, interpolation=cv2.INTER_AREA)
    nearby = cv2.resize(np.sqrt(cv2.GaussianBlur(power, (7, 7), 0)), image.shape[::-1])
    weber = relief / (0.04 * light + 1)
    known = (relief / (faintest * (light + 1))).clip(-2, 2) * 1.5 + 0.5 if faintest > 0 else np.zeros_like(relief)
    return np.stack([relief / (nearby + 0.005 * light + 0.5), weber / np.sqrt(2 + 2 * np.abs(weber)), known])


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
