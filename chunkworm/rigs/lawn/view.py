"""Turns unmasked frames into one small picture of the agar, without worms, debris or the dish's wall."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import cv2
import numpy as np
from scipy.ndimage import binary_fill_holes

SIDE = 512
"""The picture has the area of a square of this side, and the lawn finder's lengths are in its pixels."""
_OBJECT_WINDOW, _OBJECT_CONTRAST, _OBJECT_EXTENT, _OBJECT_MARGIN = 25, 25, 120, 4
_WALL_WINDOW, _WALL_CONTRAST, _WALL_SHARE, _WALL_MARGIN = 11, 50, 0.1, 10


class View(NamedTuple):
    grey: np.ndarray
    is_agar: np.ndarray
    zoom: np.ndarray
    """The frame's pixels to one of these, along x and y."""


def view_agar(frames: Iterable[np.ndarray]) -> View:
    pictures = []
    for frame in frames:
        zoom = math.sqrt(frame.size) / SIDE
        size = max(1, round(frame.shape[1] / zoom)), max(1, round(frame.shape[0] / zoom))
        method = cv2.INTER_AREA if zoom > 1 else cv2.INTER_LINEAR
        pictures.append(_without_objects(cv2.resize(frame.astype(np.float32), size, interpolation=method)))
    odd_count = len(pictures) - 1 + len(pictures) % 2  # the mean of two would keep what is left of both frames' worms
    grey = np.median(pictures[:odd_count], axis=0)
    return View(grey, _within_walls(grey), np.array(frame.shape[::-1]) / size)


def inside_of(view: View, wall: np.ndarray) -> View:
    """The view with only the agar well within a closed curve of points x + iy."""
    is_outside = np.ones(view.grey.shape, np.uint8)
    cv2.fillPoly(is_outside, [np.stack([wall.real, wall.imag], axis=1).round().astype(np.int32)], (0,))
    return view._replace(is_agar=view.is_agar & ~_grown(is_outside, 2 * _WALL_MARGIN))


def _without_objects(grey: np.ndarray) -> np.ndarray:
    around = cv2.medianBlur(np.rint(grey).astype(np.uint8), _OBJECT_WINDOW).astype(np.float32)
    stands_out = np.abs(grey - around) > _OBJECT_CONTRAST
    is_object = _grown(stands_out & ~_long_parts(stands_out), _OBJECT_MARGIN)
    share = (~is_object).astype(np.float32) + np.float32(1e-4)
    beside = cv2.GaussianBlur(grey * share, (0, 0), _OBJECT_MARGIN) / cv2.GaussianBlur(share, (0, 0), _OBJECT_MARGIN)
    return np.where(is_object, beside, grey)


def _within_walls(grey: np.ndarray) -> np.ndarray:
    """The largest area that no long, strong edge parts. No lawn has so much contrast."""
    contrast = cv2.morphologyEx(cv2.blur(grey, (3, 3)), cv2.MORPH_GRADIENT, np.ones((_WALL_WINDOW,) * 2, np.uint8))
    is_steep = _long_parts(contrast > _WALL_CONTRAST / 2)
    _, parts = cv2.connectedComponents(is_steep.view(np.uint8))
    strong_shares = np.bincount(parts.ravel(), (contrast > _WALL_CONTRAST).ravel()) / np.bincount(parts.ravel()).clip(1)
    is_wall = _grown(is_steep & (strong_shares > _WALL_SHARE)[parts], _WALL_MARGIN)
    count, labels = cv2.connectedComponents((~is_wall).view(np.uint8), connectivity=4)
    if count < 2:
        return ~is_wall
    # What lies round a dish may be larger than the dish, so an area that encloses another counts by less.
    areas = np.bincount(labels.ravel())
    areas[0] = 0
    largest, second = np.argsort(-areas, kind="stable")[:2]
    is_around = areas[second] > 0.2 * areas[largest] and binary_fill_holes(labels == largest)[labels == second].all()
    return labels == (second if is_around else largest)


def _long_parts(is_set: np.ndarray) -> np.ndarray:
    _, labels, boxes, _ = cv2.connectedComponentsWithStats(is_set.view(np.uint8))
    return is_set & (boxes[:, [cv2.CC_STAT_WIDTH, cv2.CC_STAT_HEIGHT]].max(axis=1) > _OBJECT_EXTENT)[labels]


def _grown(is_set: np.ndarray, pixels: int) -> np.ndarray:
    return cv2.dilate(is_set.view(np.uint8), cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * pixels + 1,) * 2)) > 0
