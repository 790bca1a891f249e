"""What each frame tells by itself: the shape features, and the few numbers that the features along time start from."""

import math
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from chunkworm.core.blocks import Series
from chunkworm.core.geometry import curve_length, signed_area
from chunkworm.core.kernels import kernel
from chunkworm.features.body import PARTS, POINTS, SEGMENTS
from chunkworm.features.coordinates import DORSAL, SKELETON, VENTRAL, WIDTH, Coordinates, copy_outlines, place_on_plate
from chunkworm.features.openworm.catalogue import (
    CRAWLING_PARTS,
    EIGENWORMS,
    MOVING_PARTS,
    REGIONS,
    SHAPES,
    WIDTH_REGIONS,
)
from chunkworm.features.openworm.shape import (
    along_and_across,
    area_moments,
    bends_along,
    centre_of,
    count_bends,
    eccentricity,
    limits,
    mean_and_spread,
    point_moments,
    wavelengths,
)
from chunkworm.features.openworm.signals import direction
from chunkworm.features.posture import bend_angles
from chunkworm.features.quantities import positions
from chunkworm.features.series import savgol

SHAPE = positions(SHAPES)
_BODY_WINDOW = 5
_THIRDS = ((0, 15), (16, 32), (33, 48))

# Columns of `Frames.bends`, and places in `Frames.parts`.
CRAWLING_BENDS, TURNING_BENDS = slice(0, len(CRAWLING_PARTS)), slice(len(CRAWLING_PARTS), None)
PATH_PART, BODY_PART = len(MOVING_PARTS), len(MOVING_PARTS) + 1

_BEND_POINTS = np.array([*CRAWLING_PARTS.values(), *_THIRDS])
_PART_POINTS = np.array([*MOVING_PARTS.values(), (4, 44), PARTS["body"]])
_REGION_COLUMNS = np.array([(SHAPE[f"{name}_bend_mean"], SHAPE[f"{name}_bend_sd"], *REGIONS[name]) for name in REGIONS])
_ORIENTATION_COLUMNS = np.array(
    [
        (SHAPE["tail_to_head_orientation"], *PARTS["tail"], *PARTS["head"]),
        (SHAPE["head_orientation"], *PARTS["head_base"], *PARTS["head_tip"]),
        (SHAPE["tail_orientation"], *PARTS["tail_base"], *PARTS["tail_tip"]),
    ]
)
_LENGTH, _AREA, _BEND_COUNT, _FIRST_PROJECTION = (
    SHAPE[name] for name in ("length", "area", "bend_count", "eigen_projection_1")
)
_AMPLITUDE, _RATIO, _PRIMARY, _SECONDARY, _EXTENT, _ECCENTRICITY = range(SHAPE["max_amplitude"], _BEND_COUNT)

AnySeries = TypeVar("AnySeries", bound=Series)


class FrameMeasures(NamedTuple, Generic[AnySeries]):
    """Consecutive frames. All but `is_coiled` are float64, and NaN in a frame without a skeleton."""

    skeletons: AnySeries
    shapes: AnySeries
    """The columns `SHAPES`."""
    bends: AnySeries
    """Mean bend angles of the crawling parts, then of the body's thirds."""
    parts: AnySeries
    """For the moving parts, the path's part and the body: x and y of the centre, and the direction to the head."""
    noses: AnySeries
    """x and y of the vector along the head's tip, and of that along its base."""
    centres: AnySeries
    is_coiled: AnySeries


def place_curves(outlines: np.ndarray, microns_per_pixel: float, shifts: np.ndarray | None) -> Coordinates:
    """float64 curves of 49 points on the plate, from outlines in pixels. Skeletons and widths are smoothed."""
    placed = place_on_plate(outlines, microns_per_pixel, None)
    curves = Coordinates._make(
        [*(placed[:, :, at : at + 2] for at in (SKELETON, VENTRAL, DORSAL)), placed[:, :, WIDTH]]
    )
    if outlines.shape[1] != POINTS:
        curves = Coordinates.blank(len(outlines))
        copy_outlines(np.arange(len(outlines)), placed, 0, curves)
    offsets = np.zeros((len(outlines), 1, 2)) if shifts is None else shifts[:, None]
    return Coordinates(
        savgol(curves.skeletons, _BODY_WINDOW, axis=1) + offsets,
        curves.ventral_contours + offsets,
        curves.dorsal_contours + offsets,
        savgol(curves.widths, _BODY_WINDOW, axis=1),
    )


def measure_frames(curves: Coordinates, eigenworms: np.ndarray, ventral_sign: float = 1.0) -> FrameMeasures[np.ndarray]:
    """`eigenworms` is (up to 6, 48); projections on those that it lacks are NaN."""
    skeletons, ventral, dorsal, widths = (np.ascontiguousarray(each, np.float64) for each in curves)
    count = len(skeletons)
    shapes, bends, parts, centres = (
        np.full((count, *shape), np.nan)
        for shape in ((len(SHAPES),), (len(_BEND_POINTS),), (len(_PART_POINTS), 3), (2,))
    )
    rows = np.flatnonzero(np.isfinite(skeletons).all(axis=(1, 2)))
    basis = np.array(eigenworms[:EIGENWORMS], np.float64, order="C")
    _measure(rows, skeletons, ventral, dorsal, basis, float(ventral_sign), shapes, bends, parts, centres)
    for name, (first, last) in WIDTH_REGIONS.items():
        shapes[rows, SHAPE[f"{name}_width"]] = sum(widths[rows, first : last + 1].T) / (last + 1 - first)
    with np.errstate(divide="ignore", invalid="ignore"):
        for ratio, name in (("area_length_ratio", "area"), ("width_length_ratio", "midbody_width")):
            shapes[:, SHAPE[ratio]] = shapes[:, SHAPE[name]] / shapes[:, _LENGTH]
    noses = np.hstack(
        [skeletons[:, first] - skeletons[:, last] for first, last in (PARTS["head_tip"], PARTS["head_base"])]
    )
    return FrameMeasures(skeletons, shapes, bends, parts, noses, centres, np.zeros(count, bool))


@kernel
def _measure(
    rows: np.ndarray,
    skeletons: np.ndarray,
    ventral: np.ndarray,
    dorsal: np.ndarray,
    eigenworms: np.ndarray,
    ventral_sign: float,
    shapes: np.ndarray,
    bends: np.ndarray,
    parts: np.ndarray,
    centres: np.ndarray,
) -> None:
    outline = np.empty((2 * POINTS, 2))
    for row in rows:
        skeleton, shape = skeletons[row], shapes[row]
        for i in range(POINTS):
            for axis in range(2):
                outline[i, axis], outline[-1 - i, axis] = ventral[row, i, axis], dorsal[row, i, axis]
        shape[_LENGTH], shape[_AREA] = curve_length(skeleton), abs(signed_area(outline))
        around = skeleton if math.isnan(shape[_AREA]) else outline
        centres[row, 0], centres[row, 1] = centre_of(around, 0, len(around) - 1)
        _measure_bends(bends_along(skeleton, ventral_sign), shape, bends[row])
        _measure_wave(skeleton, ventral[row], dorsal[row], shape)
        _measure_directions(skeleton, shape, parts[row])
        angles = bend_angles(skeleton)  # measured from the y axis, and so the other way round
        for rank in range(len(eigenworms)):
            weight = 0.0
            for i in range(SEGMENTS):
                weight -= eigenworms[rank, i] * angles[i]
            shape[_FIRST_PROJECTION + rank] = ventral_sign * weight


@kernel
def _measure_bends(angles: np.ndarray, shape: np.ndarray, bends: np.ndarray) -> None:
    for k in range(len(_REGION_COLUMNS)):
        mean, spread = mean_and_spread(angles, _REGION_COLUMNS[k, 2], _REGION_COLUMNS[k, 3])
        shape[_REGION_COLUMNS[k, 0]], shape[_REGION_COLUMNS[k, 1]] = mean, -spread if mean < 0 else spread
    for k in range(len(_BEND_POINTS)):
        bends[k] = mean_and_spread(angles, _BEND_POINTS[k, 0], _BEND_POINTS[k, 1])[0]
    shape[_BEND_COUNT] = count_bends(angles)


@kernel
def _measure_wave(skeleton: np.ndarray, ventral: np.ndarray, dorsal: np.ndarray, shape: np.ndarray) -> None:
    xx, xy, yy = area_moments(ventral, dorsal)
    shape[_ECCENTRICITY] = eccentricity(xx, xy, yy)
    if not math.isfinite(xx):
        xx, xy, yy = point_moments(skeleton)
    along, across = along_and_across(skeleton, xx, xy, yy)
    (back, front), (low, high) = limits(along), limits(across)
    shape[_AMPLITUDE], shape[_RATIO], shape[_EXTENT] = high - low, min(high, -low) / max(high, -low), front - back
    shape[_PRIMARY], shape[_SECONDARY] = wavelengths(along, across, shape[_LENGTH])


@kernel
def _measure_directions(skeleton: np.ndarray, shape: np.ndarray, parts: np.ndarray) -> None:
    for k in range(len(_ORIENTATION_COLUMNS)):
        from_x, from_y = centre_of(skeleton, _ORIENTATION_COLUMNS[k, 1], _ORIENTATION_COLUMNS[k, 2])
        to_x, to_y = centre_of(skeleton, _ORIENTATION_COLUMNS[k, 3], _ORIENTATION_COLUMNS[k, 4])
        shape[_ORIENTATION_COLUMNS[k, 0]] = direction(to_x - from_x, to_y - from_y)
    for k in range(len(_PART_POINTS)):
        first, last = _PART_POINTS[k, 0], _PART_POINTS[k, 1]
        parts[k, 0], parts[k, 1] = centre_of(skeleton, first, last)
        parts[k, 2] = direction(skeleton[first, 0] - skeleton[last, 0], skeleton[first, 1] - skeleton[last, 1])
