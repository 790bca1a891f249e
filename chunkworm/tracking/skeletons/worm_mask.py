"""From a trajectory row to its worm's blob features and sub-pixel edge."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from chunkworm.core.geometry import signed_area
from chunkworm.core.kernels import kernel, lean_kernel
from chunkworm.core.params import Params
from chunkworm.core.smoothing import raise_to_odd
from chunkworm.tracking.blobs.binary import blank_canvas, close, ellipse_offsets, equal_to, median_within, worm_levels
from chunkworm.tracking.blobs.features import record_intensity, record_shape
from chunkworm.tracking.blobs.outlines import (
    DOWN,
    LEFT,
    RIGHT,
    UP,
    border_pixels,
    bounds,
    fill_outline,
    is_alone,
    next_object,
    pixel_hull,
    place_of,
    trace_object,
)
from chunkworm.tracking.masking.patches import END_RUN, FIRST_PIXEL, FIRST_RUN, Patches, paste
from chunkworm.tracking.tables import BLOB_FEATURES

_MENDING_ITERATIONS = 3
_SLACK = 4  # pixels round a blob, whose outline differs a little under the smoothed threshold


class Edges(NamedTuple):
    """Closed curves of different lengths, clockwise on screen. Curve i is `points[starts[i]:starts[i + 1]]`."""

    points: np.ndarray
    starts: np.ndarray


def outline_worms(
    patches: Patches, first_frame: int, rows: np.ndarray, params: Params, boxes: np.ndarray | None = None
) -> tuple[np.ndarray, Edges]:
    """The blob features and edge of each `TRAJECTORY` row; NaN and no points where there is no object.

    Blob features describe the object after further closings, as in Tierpsy. Those mend a ragged edge but also glue a
    tight bend shut, so the edge comes from before them. `boxes` (rows, 4) are the left, top, right and bottom within
    which objects are expected; they only spare work.
    """
    features = np.full(len(rows), np.nan, BLOB_FEATURES)
    settings = (_crops(rows, boxes), _crops(rows), params.is_light_background, False, features)
    return features, _outlined(_outline_rows, patches, first_frame, rows, params, settings)


def edges_alone(
    patches: Patches, first_frame: int, rows: np.ndarray, params: Params, boxes: np.ndarray | None, is_mended: bool
) -> Edges:
    """Likewise without the features, and if `is_mended` from after the closings."""
    settings = (_crops(rows, boxes), _crops(rows), params.is_light_background, is_mended, np.empty(0, BLOB_FEATURES))
    return _outlined(_outline_rows, patches, first_frame, rows, params, settings)


def outline_silhouettes(
    patches: Patches, silhouettes: Patches, first_frame: int, rows: np.ndarray, params: Params, boxes: np.ndarray
) -> tuple[np.ndarray, Edges]:
    """Likewise for the worms that a user has labelled. A row's own is the one that fills its box."""
    features = np.full(len(rows), np.nan, BLOB_FEATURES)
    settings = (_crops(rows, boxes), boxes, silhouettes.pixels, features)
    return features, _outlined(_outline_silhouettes, patches, first_frame, rows, params, settings)


def _outlined(
    outline: Callable[..., None],
    patches: Patches,
    first_frame: int,
    rows: np.ndarray,
    params: Params,
    settings: tuple[Any, ...],
) -> Edges:
    size = max(3, raise_to_odd(round(params.strel_size / 2)))
    closing, margin = ellipse_offsets(size), size // 2 * _MENDING_ITERATIONS + 2
    points, starts = np.empty((int(4 * rows["roi_size"].sum()), 2)), np.zeros(len(rows) + 1, np.int64)
    while True:
        outline(*patches, first_frame, rows, *settings, closing, margin, points, starts)
        if starts[-1] <= len(points):
            return Edges(points[: starts[-1]], starts)
        points = np.empty((starts[-1], 2))


def _crops(rows: np.ndarray, boxes: np.ndarray | None = None) -> np.ndarray:
    """(rows, 4): the square of `roi_size` round each row, or its part near the box."""
    centres = np.rint(np.stack([rows["coord_x"], rows["coord_y"]], axis=1)).astype(np.int64)
    half = rows["roi_size"].astype(np.int64)[:, None] // 2
    low, high = centres - half, centres + half
    if boxes is not None:
        low, high = (
            np.clip(corner, low, high).astype(np.int64) for corner in (boxes[:, :2] - _SLACK, boxes[:, 2:] + _SLACK)
        )
    return np.concatenate([low, high], axis=1)


@kernel
def _outline_rows(
    runs: np.ndarray,
    frames: np.ndarray,
    pixels: np.ndarray,
    first_frame: int,
    rows: np.ndarray,
    near: np.ndarray,
    crops: np.ndarray,
    is_light_background: bool,
    is_edge_mended: bool,
    features: np.ndarray,
    closing: np.ndarray,
    margin: int,
    points: np.ndarray,
    starts: np.ndarray,
) -> None:
    """Fill `starts`, and `points` as far as it goes. `features` is for all rows or none."""
    for i in range(len(rows)):
        row = rows[i]
        frame = frames[row["frame_number"] - first_frame]
        frame_runs, frame_pixels = runs[frame[FIRST_RUN] : frame[END_RUN]], pixels[frame[FIRST_PIXEL] :]
        low, high = worm_levels(np.float64(row["threshold"]), is_light_background, False)
        for crop in (near[i], crops[i]):
            left, top = crop[0] - margin, crop[1] - margin
            grey = blank_canvas(crop[3] - top + margin, crop[2] - left + margin)
            paste(frame_runs, frame_pixels, left, top, grey, margin)
            binary = close(median_within(grey, low, high), closing, 1)
            centre = round(row["coord_x"]) - left, round(row["coord_y"]) - top
            cracks, is_whole = _central_object(binary, centre, row["area"] / 2, margin)
            if is_whole:
                break
        if len(cracks) and len(features):
            _record_features(grey, binary, cracks, closing, margin, left, top, features[i])
        if len(cracks) and is_edge_mended:
            _, mended, first_row = _mend(binary, cracks, closing, margin)
            cracks = _shifted(mended, first_row * grey.shape[1])
        starts[i + 1] = starts[i] + len(cracks)
        if starts[i + 1] <= len(points):
            level = high + 0.5 if is_light_background else low - 0.5
            _locate_edge(grey, cracks, level, is_light_background, left, top, points[starts[i] :])


@kernel
def _outline_silhouettes(
    runs: np.ndarray,
    frames: np.ndarray,
    pixels: np.ndarray,
    first_frame: int,
    rows: np.ndarray,
    crops: np.ndarray,
    boxes: np.ndarray,
    silhouettes: np.ndarray,
    features: np.ndarray,
    closing: np.ndarray,
    margin: int,
    points: np.ndarray,
    starts: np.ndarray,
) -> None:
    for i in range(len(rows)):
        frame, crop = frames[rows[i]["frame_number"] - first_frame], crops[i]
        frame_runs, left, top = runs[frame[FIRST_RUN] : frame[END_RUN]], crop[0] - margin, crop[1] - margin
        shades = blank_canvas(crop[3] - top + margin, crop[2] - left + margin)
        paste(frame_runs, silhouettes[frame[FIRST_PIXEL] :], left, top, shades, margin)
        cracks = _own_silhouette(shades, rows[i], boxes[i], left, top)
        starts[i + 1] = starts[i] + len(cracks)
        if len(cracks) and starts[i + 1] <= len(points):
            grey, filled = np.zeros_like(shades), np.zeros_like(shades)
            fill_outline(filled, cracks, True)
            paste(frame_runs, pixels[frame[FIRST_PIXEL] :], left, top, grey, margin)
            _record_features(grey, filled, cracks, closing, margin, left, top, features[i])
            _locate_edge(_softened(filled), cracks, 127.5, False, left, top, points[starts[i] :])


@kernel
def _own_silhouette(shades: np.ndarray, row: np.void, box: np.ndarray, left: int, top: int) -> np.ndarray:
    """The cracks of the object whose bounds are nearest to `box`, or in a filled gap to the row's centre."""
    best, nearest = np.empty(0, np.int64), np.inf
    lowest = 256
    for shade in shades.reshape(shades.size):
        lowest = shade if 1 < shade < lowest else lowest
    for shade in range(lowest, 256):
        binary = equal_to(shades, shade)
        cracks = trace_object(binary, 0)
        while len(cracks):
            polygon = border_pixels(cracks, shades.shape[1])
            x0, y0, x1, y1 = bounds(polygon)
            if np.isfinite(box[0]):
                offset = abs(left + x0 - box[0]) + abs(top + y0 - box[1])
                offset += abs(left + x1 + 1 - box[2]) + abs(top + y1 + 1 - box[3])
            elif signed_area(polygon) >= row["area"] / 2:
                offset = np.hypot(left + (x0 + x1) / 2 - row["coord_x"], top + (y0 + y1) / 2 - row["coord_y"])
            else:
                offset = np.inf
            if offset < nearest:
                best, nearest = cracks, offset
            cracks = next_object(binary, cracks)
    return best


@kernel
def _softened(filled: np.ndarray) -> np.ndarray:
    """The object blurred over 3 × 3 pixels, from 0 to 255, so that its edge runs smoothly and not in steps."""
    soft = np.zeros_like(filled)
    for y in range(1, filled.shape[0] - 1):
        for x in range(1, filled.shape[1] - 1):
            total = 0
            for dy in range(-1, 2):
                total += (2 - abs(dy)) * (filled[y + dy, x - 1] + 2 * filled[y + dy, x] + filled[y + dy, x + 1])
            soft[y, x] = min(16 * total, 255)
    return soft


@kernel
def _record_features(
    grey: np.ndarray,
    filled: np.ndarray,
    cracks: np.ndarray,
    closing: np.ndarray,
    margin: int,
    left: int,
    top: int,
    features: np.void,
) -> None:
    canvas, mended, first_row = _mend(filled, cracks, closing, margin)
    if not is_alone(canvas, mended):
        fill_outline(canvas, mended, True)
    polygon = border_pixels(mended, grey.shape[1])
    record_shape(polygon, pixel_hull(polygon), left, top + first_row, features)
    record_intensity(grey[first_row : first_row + len(canvas)], canvas, features)


@kernel
def _mend(
    filled: np.ndarray, cracks: np.ndarray, closing: np.ndarray, margin: int
) -> tuple[np.ndarray, np.ndarray, int]:
    """Close an object. Returns a canvas with the result, its cracks there, and the canvas's first row."""
    height, width = filled.shape
    last_crack = 0
    for i in range(len(cracks)):
        last_crack = max(last_crack, cracks[i])
    # Only the rows that the object reaches, which for a worm lying flat are few.
    first_row, end_row = (
        max(0, (cracks[0] >> 2) // width - margin),
        min(height, (last_crack >> 2) // width + margin + 1),
    )
    closed = close(filled[first_row:end_row], closing, _MENDING_ITERATIONS)
    return closed, trace_object(closed, 0), first_row


@kernel
def _shifted(cracks: np.ndarray, pixels: int) -> np.ndarray:
    moved = np.empty(len(cracks), np.int64)
    for i in range(len(cracks)):
        moved[i] = cracks[i] + 4 * pixels
    return moved


@kernel
def _central_object(
    binary: np.ndarray, centre: tuple[int, int], min_area: float, margin: int
) -> tuple[np.ndarray, bool]:
    """The cracks of the nearest object that is large enough, or none, and whether it keeps clear of the margin.

    It is left alone in `binary`, with its holes filled.
    """
    best, nearest, is_whole = np.empty(0, np.int64), np.inf, False
    height, width = binary.shape
    cracks = trace_object(binary, 0)
    is_plain = len(cracks) > 0 and is_alone(binary, cracks)
    while len(cracks):
        polygon = border_pixels(cracks, binary.shape[1])
        if signed_area(polygon) >= min_area:
            left, top, right, bottom = bounds(polygon)
            offset = ((left + right) / 2 - centre[0]) ** 2 + ((top + bottom) / 2 - centre[1]) ** 2
            if offset < nearest:
                best, nearest = cracks, offset
                is_whole = min(left, top, width - 1 - right, height - 1 - bottom) > margin + 1
        if is_plain:
            return best, is_whole
        fill_outline(binary, cracks, False)
        cracks = trace_object(binary, cracks[0] >> 2)
    if len(best):
        fill_outline(binary, best, True)
    return best, is_whole


@lean_kernel
def _locate_edge(
    grey: np.ndarray, cracks: np.ndarray, level: float, is_light_background: bool, left: int, top: int, edge: np.ndarray
) -> None:
    """For each crack, the point between its two pixels at which the image crosses `level`."""
    flat, width, per_width = grey.reshape(grey.size), grey.shape[1], 1 / grey.shape[1]
    sign = 1.0 if is_light_background else -1.0
    for i in range(len(cracks)):
        pixel, side = cracks[i] >> 2, cracks[i] & 3
        dx, dy = (side == RIGHT) - (side == LEFT), (side == DOWN) - (side == UP)
        own, other = flat[np.uint64(pixel)], flat[np.uint64(pixel + dy * width + dx)]
        inside, outside = sign * (own - level), sign * (other - level)
        share = inside / (inside - outside)
        if inside * outside > 0:  # the median or a closing overruled one of the two pixels
            share = 1.0 * (inside < 0)
        if (own == 0) | (other == 0) | ((inside > 0) & (outside < 0)):
            share = 0.5
        x, y = place_of(pixel, width, per_width)
        edge[i, 0], edge[i, 1] = left + x + share * dx, top + y + share * dy
