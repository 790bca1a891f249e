"""What each skeleton tells by itself: size, shape, curvature and where its parts are."""

import math

import numpy as np

from chunkworm.core.geometry import convex_hull, curve_length, min_area_rectangle
from chunkworm.core.kernels import kernel, lean_kernel
from chunkworm.features.body import (
    CURVATURE_PARTS,
    CURVATURE_POINTS,
    EIGENWORMS,
    PART_INDEX,
    PARTS,
    POINTS,
    SEGMENTS,
    WIDTH_PARTS,
)
from chunkworm.features.coordinates import Coordinates
from chunkworm.features.food import food_features
from chunkworm.features.quantities import POSTURES, positions
from chunkworm.features.series import curvature, turn_between

COLUMN = positions(POSTURES)
_CURVATURE_REACH = 2
_CURVED = (2 * _CURVATURE_REACH, POINTS - 1 - 2 * _CURVATURE_REACH)  # points whose differences are all centred

_LENGTH, _AREA, _QUIRKINESS, _MAJOR, _MINOR, _ENDS = (
    COLUMN[name] for name in ("length", "area", "quirkiness", "major_axis", "minor_axis", "head_tail_distance")
)
_FIRST_PROJECTION = COLUMN["eigen_projection_1"]
_PART_POINTS = np.array(list(PARTS.values()))
_POINT_COLUMNS = np.array([(COLUMN[f"curvature_{part}"], point) for part, point in CURVATURE_POINTS.items()])
_STRETCH_COLUMNS = np.array(
    [
        (COLUMN[f"curvature_mean_{part}"], COLUMN[f"curvature_std_{part}"], *np.clip(PARTS[part], *_CURVED))
        for part in CURVATURE_PARTS
    ]
)


def measure_postures(
    coordinates: Coordinates, eigenworms: np.ndarray, food: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The columns `POSTURES`, and the parts, of each row. Both are NaN without a skeleton.

    Parts are (rows, len(PARTS), 4): x and y of the centre, then of the vector from the last point to the first.
    `eigenworms` is (up to 7, 48); projections on those that it lacks are NaN.
    """
    skeletons, ventral, dorsal, widths = map(np.ascontiguousarray, coordinates)
    postures = np.full((len(skeletons), len(POSTURES)), np.nan)
    parts = np.full((len(skeletons), len(PARTS), 4), np.nan)
    rows = np.flatnonzero(np.isfinite(skeletons).all(axis=(1, 2)))
    _measure(
        rows, skeletons, ventral, dorsal, np.array(eigenworms[:EIGENWORMS], np.float64, order="C"), postures, parts
    )
    for part in WIDTH_PARTS:
        first, last = PARTS[part]
        ordered = np.sort(widths[rows, first : last + 1], axis=1)  # an odd count, with any NaN last
        postures[rows, COLUMN[f"width_{part}"]] = np.where(
            np.isnan(ordered[:, -1]), np.nan, ordered[:, (last - first) // 2]
        )
    if food is not None:
        angles, distances = food_features(parts[rows, PART_INDEX["body"]], food)
        postures[rows, COLUMN["orientation_food_edge"]] = angles
        postures[rows, COLUMN["dist_from_food_edge"]] = distances
    return postures, parts


@kernel
def _measure(
    rows: np.ndarray,
    skeletons: np.ndarray,
    ventral: np.ndarray,
    dorsal: np.ndarray,
    eigenworms: np.ndarray,
    postures: np.ndarray,
    parts: np.ndarray,
) -> None:
    skeleton = np.empty((POINTS, 2))
    for row in rows:
        for i in range(POINTS):
            skeleton[i, 0], skeleton[i, 1] = skeletons[row, i, 0], skeletons[row, i, 1]
        posture = postures[row]
        posture[_LENGTH] = curve_length(skeleton)
        posture[_ENDS] = math.hypot(skeleton[0, 0] - skeleton[-1, 0], skeleton[0, 1] - skeleton[-1, 1])
        posture[_AREA] = _open_area(ventral[row], dorsal[row])
        _, _, major, minor, _ = min_area_rectangle(convex_hull(skeleton))
        posture[_MAJOR], posture[_MINOR] = major, minor
        posture[_QUIRKINESS] = math.sqrt(1 - minor * minor / (major * major))
        _project(bend_angles(skeleton), eigenworms, posture)
        _summarise_curvature(curvature(skeleton, _CURVATURE_REACH), posture)
        _locate_parts(skeleton, parts[row])


@lean_kernel
def _open_area(ventral: np.ndarray, dorsal: np.ndarray) -> float:
    """The shoelace sum down one side and up the other, without the term that closes it at the head."""
    x, y = np.float64(ventral[0, 0]), np.float64(ventral[0, 1])
    twice = 0.0
    for step in range(1, 2 * POINTS):
        side, i = (ventral, step) if step < POINTS else (dorsal, 2 * POINTS - 1 - step)
        next_x, next_y = np.float64(side[i, 0]), np.float64(side[i, 1])
        twice += x * next_y - next_x * y
        x, y = next_x, next_y
    return abs(twice) / 2


@kernel
def bend_angles(skeleton: np.ndarray) -> np.ndarray:
    """The segments' directions, atan2(dx, dy), unwrapped along the body and with their mean removed."""
    angles = np.empty(len(skeleton) - 1)
    turns, previous, total = 0, np.nan, 0.0
    for i in range(len(angles)):
        angle = math.atan2(skeleton[i + 1, 0] - skeleton[i, 0], skeleton[i + 1, 1] - skeleton[i, 1])
        turns += turn_between(previous, angle)
        previous = angle
        angles[i] = angle + 2 * math.pi * turns
        total += angles[i]
    for i in range(len(angles)):
        angles[i] -= total / len(angles)
    return angles


@kernel
def _project(angles: np.ndarray, eigenworms: np.ndarray, posture: np.ndarray) -> None:
    for rank in range(len(eigenworms)):
        weight = 0.0
        for i in range(SEGMENTS):
            weight += eigenworms[rank, i] * angles[i]
        posture[_FIRST_PROJECTION + rank] = weight


@lean_kernel
def _summarise_curvature(curvatures: np.ndarray, posture: np.ndarray) -> None:
    for k in range(len(_POINT_COLUMNS)):
        posture[_POINT_COLUMNS[k, 0]] = curvatures[_POINT_COLUMNS[k, 1]]
    for k in range(len(_STRETCH_COLUMNS)):
        first, stop = _STRETCH_COLUMNS[k, 2], _STRETCH_COLUMNS[k, 3] + 1
        mean, squares = 0.0, 0.0
        for i in range(first, stop):
            mean += curvatures[i]
        mean /= stop - first
        for i in range(first, stop):
            squares += (curvatures[i] - mean) * (curvatures[i] - mean)
        posture[_STRETCH_COLUMNS[k, 0]] = mean
        posture[_STRETCH_COLUMNS[k, 1]] = math.sqrt(squares / (stop - first))


@lean_kernel
def _locate_parts(skeleton: np.ndarray, parts: np.ndarray) -> None:
    for part in range(len(_PART_POINTS)):
        first, last = _PART_POINTS[part, 0], _PART_POINTS[part, 1]
        for axis in range(2):
            total = 0.0
            for i in range(first, last + 1):
                total += skeleton[i, axis]
            parts[part, axis] = total / (last + 1 - first)
            parts[part, 2 + axis] = skeleton[first, axis] - skeleton[last, axis]
