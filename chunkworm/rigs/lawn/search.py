"""Proposes edges of a lawn, in one small picture of the agar without worms.

Points are complex numbers, x + iy.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import cv2
import numpy as np
from scipy.ndimage import binary_fill_holes

from chunkworm.core.kernels import kernel

SIDE = 512
"""The picture has the area of a square of this side, and the lawn finder's lengths are in its pixels."""
_OBJECT_WINDOW, _OBJECT_CONTRAST, _OBJECT_EXTENT, _OBJECT_MARGIN = 25, 25, 120, 4
_WALL_WINDOW, _WALL_CONTRAST, _WALL_SHARE, _WALL_MARGIN = 11, 50, 0.1, 10
LEAST_RADIUS = 0.07 * SIDE
_SHRINK = 2
_BLUR = 1.3
_GRID_STEP, _GRID_MARGIN = 16, 16
_ANGLES = 96
_LOCAL_WINDOW, _LEAST_NOISE = 51, 0.05
_MOST_EVIDENCE, _EXPECTED_EVIDENCE = 3.0, 1.0  # about what the best way through mere texture gathers
_STEP_COST, _LONGEST_STEP = 0.25, 3
_FULL_RADIUS = 60  # on smaller circles, neighbouring angles see the same pixels
_PROPOSALS, _SAME_CURVE = 12, 6.0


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


class Proposal(NamedTuple):
    centre: complex
    points: np.ndarray
    is_rim: bool
    sign: int
    """1 if a rim is dark, or the lawn is darker than the agar."""


def propose_edges(view: View) -> list[Proposal]:
    """The best first, and no two alike."""
    grey = cv2.resize(view.grey, None, fx=1 / _SHRINK, fy=1 / _SHRINK, interpolation=cv2.INTER_AREA)
    is_agar = cv2.resize(view.is_agar.view(np.uint8), grey.shape[::-1], interpolation=cv2.INTER_NEAREST) > 0
    maps = _edge_maps(grey, is_agar)
    directions = np.exp(2j * np.pi * np.arange(_ANGLES) / _ANGLES)
    radii = np.arange(LEAST_RADIUS / _SHRINK, 0.7 * max(grey.shape))
    weights = np.sqrt(np.minimum(1, radii / _FULL_RADIUS))
    evidence = np.empty((4, _ANGLES, len(radii)), np.float32)
    found = []
    for y in range(-_GRID_MARGIN, grey.shape[0] + _GRID_MARGIN + 1, _GRID_STEP):
        for x in range(-_GRID_MARGIN, grey.shape[1] + _GRID_MARGIN + 1, _GRID_STEP):
            _unroll(maps, x, y, directions, radii, evidence)
            for kind, each in enumerate(evidence):
                path, score = best_way_round(each, _STEP_COST, _LONGEST_STEP)
                found.append((score * weights[path].mean(), complex(x, y), radii[path], kind))

    proposals: list[Proposal] = []
    for score, centre, path_radii, kind in sorted(found, key=lambda each: -each[0]):
        if score <= 0 or len(proposals) == _PROPOSALS:
            break
        centre = _SHRINK * centre + (_SHRINK - 1) / 2 * (1 + 1j)
        points = centre + _SHRINK * path_radii * directions
        if all(
            np.quantile(np.abs(points[:, None] - other.points).min(axis=1), 0.8) > _SAME_CURVE for other in proposals
        ):
            proposals.append(Proposal(centre, points, kind >= 2, -1 if kind % 2 else 1))
    return proposals


def _edge_maps(grey: np.ndarray, is_agar: np.ndarray) -> np.ndarray:
    """(height, width, 6): the slopes x, y and curvatures xx, xy, yy over their local noise, and 1 on agar."""
    fine = cv2.GaussianBlur(grey, (0, 0), _BLUR)
    detail = fine - cv2.GaussianBlur(grey, (0, 0), 4 * _BLUR)  # uneven light is no edge
    slopes = [cv2.Sobel(detail, -1, *order, scale=1 / 8) for order in ((1, 0), (0, 1))]
    curvatures = [cv2.Sobel(fine, -1, *order, scale=1 / 4) for order in ((2, 0), (1, 1), (0, 2))]
    maps, window, share = [], (_LOCAL_WINDOW,) * 2, is_agar.astype(np.float32)
    for group in (slopes, curvatures):
        size = (np.abs(group[0]) + np.abs(group[-1])) / 2
        size = np.minimum(size, 4 * np.median(size[is_agar])) * share if is_agar.any() else share
        noise = 1.25 * cv2.blur(size, window) / np.maximum(cv2.blur(share, window), 1e-3)
        maps += [each * share / np.maximum(noise, _LEAST_NOISE) for each in group]
    return np.stack([*maps, share], axis=-1)


@kernel
def _unroll(maps: np.ndarray, x: int, y: int, directions: np.ndarray, radii: np.ndarray, evidence: np.ndarray) -> None:
    """Fill `evidence` (4, angles, radii) for rising and falling edges, and dark and bright ridges, round x, y."""
    evidence[:] = 0
    for angle in range(len(directions)):
        dx, dy = directions[angle].real, directions[angle].imag
        for i in range(len(radii)):
            column, row = int(np.floor(x + radii[i] * dx + 0.5)), int(np.floor(y + radii[i] * dy + 0.5))
            if 0 <= row < maps.shape[0] and 0 <= column < maps.shape[1] and maps[row, column, 5]:
                here = maps[row, column]
                slope = here[0] * dx + here[1] * dy
                curvature = here[2] * dx * dx + 2 * here[3] * dx * dy + here[4] * dy * dy
                for kind, value in enumerate((slope, -slope, curvature, -curvature)):
                    evidence[kind, angle, i] = max(-1.0, min(value, _MOST_EVIDENCE)) - _EXPECTED_EVIDENCE


@kernel
def best_way_round(evidence: np.ndarray, step_cost: float, longest_step: int) -> tuple[np.ndarray, float]:
    """For evidence (angles, radii), the radius at each angle that gathers most, less the squared steps' cost.

    It starts a quarter turn early and ends one late, which nearly always closes the way. If not, the gap is paid for.
    """
    angles, radii = evidence.shape
    lead = angles // 4
    totals = np.zeros((angles + 2 * lead + 1, radii + 2 * longest_step), np.float32)
    totals[:, :longest_step] = totals[:, -longest_step:] = -np.inf
    for turn in range(angles + 2 * lead):
        before, here, after = totals[turn], evidence[(turn - lead) % angles], totals[turn + 1][longest_step:]
        for i in range(radii):
            after[i] = -np.inf
        for step in range(2 * longest_step + 1):
            cost, shifted = np.float32(step_cost * (step - longest_step) ** 2), before[step:]
            for i in range(radii):
                after[i] = max(after[i], shifted[i] - cost + here[i])
    path, place = np.empty(angles, np.int64), totals[-1].argmax()
    for turn in range(angles + 2 * lead - 1, lead - 1, -1):
        path[(turn - lead) % angles] = place - longest_step
        best, most = place, -np.inf
        for other in range(place - longest_step, place + longest_step + 1):
            if totals[turn, other] - step_cost * (other - place) ** 2 > most:
                best, most = other, totals[turn, other] - step_cost * (other - place) ** 2
        place = best
    score = 0.0
    for angle in range(angles):
        step = abs(path[angle] - path[angle - 1])
        score += evidence[angle, path[angle]] - step_cost * step * min(step, longest_step)
    return path, score
