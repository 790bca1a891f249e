"""A frame as the network wants it: rescaled, with dark worms, and run in tiles only where there is something to see."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import cv2
import numpy as np

from chunkworm.tracking.detection.network import ORIENTATIONS, Maps, predict

BEST_WIDTH = 6.7
"""Worms are rescaled to about this many pixels."""
MIDDLE_WIDTH = 5.5
"""Pixels: the middle of the widths that the network knows."""
CELL = 8
_MOST_ZOOM = 1.6  # enlarging adds no detail
_SEAM_CELLS, _SMALL_CELLS, _LARGEST_CELLS = 4, 24, 80
_BACKGROUND_WINDOW, _FILLING_WINDOW = 15, 41
_LEAST_SHARE = 0.5  # of the faintest worm's contrast
_BLACK_SIDE = 15  # a black area is somewhere thicker than this, and so is no worm
Box = tuple[slice, slice]


class DetectorView(NamedTuple):
    image: np.ndarray
    """uint8."""
    void: np.ndarray | None
    """1 where the frame is masked."""
    zoom: np.ndarray
    """In x and y."""

    def part(self, box: Box) -> "DetectorView":
        return DetectorView(self.image[box], None if self.void is None else self.void[box], self.zoom)


def view_of(
    frame: np.ndarray, width: float, is_light_background: bool, black_level: int, is_masked: bool
) -> DetectorView:
    """For worms `width` pixels wide. Void are the zeros of a masked frame, and wide areas up to `black_level`."""
    zoom = min(BEST_WIDTH / width, _MOST_ZOOM)
    size = tuple(max(2, round(side * zoom)) for side in frame.shape[::-1])
    image = _resized(frame, size) if is_light_background else cv2.bitwise_not(_resized(frame, size))
    void: Any = None
    if is_masked:
        void = (_resized(cv2.threshold(frame, 0, 255, cv2.THRESH_BINARY_INV)[1], size) > 0).view(np.uint8)
    if black_level >= 0:
        black = (image <= black_level).view(np.uint8)
        labels = np.asarray(cv2.connectedComponents(black)[1], np.intp)
        is_wide = np.bincount(labels[cv2.erode(black, np.ones((_BLACK_SIDE,) * 2)) > 0], minlength=labels.max() + 1) > 0
        black = is_wide[labels].view(np.uint8)
        wider = cv2.dilate(black, np.ones((3, 3)), iterations=math.ceil(2 * zoom))  # compression blurs its edge
        void = wider if void is None else wider | void
    return DetectorView(image, void, np.divide(size, frame.shape[::-1]))


def _resized(image: np.ndarray, size: tuple[int, ...]) -> np.ndarray:
    return cv2.resize(image, size, interpolation=cv2.INTER_AREA if size[1] < len(image) else cv2.INTER_LINEAR)


def darkness(view: DetectorView) -> np.ndarray:
    """uint8: by how much each pixel is darker than what lies on both sides of it."""
    return cv2.morphologyEx(cv2.blur(filled(view), (3, 3)), cv2.MORPH_BLACKHAT, np.ones((_BACKGROUND_WINDOW,) * 2))


def by_cell(image: np.ndarray) -> np.ndarray:
    """The greatest value in each square of `CELL` pixels."""
    return cv2.dilate(image, np.ones((CELL, CELL)), anchor=(0, 0))[::CELL, ::CELL]


def cells_to_see(view: DetectorView, faintest: float = 0) -> np.ndarray:
    """Those that are not masked. Given the `faintest` worm's contrast, only those near something that might be one."""
    cells = by_cell(np.ones_like(view.image) if view.void is None else 1 - view.void)
    if faintest > 0:
        least = by_cell(view.image) * (_LEAST_SHARE * faintest)
        cells = cells & cv2.dilate((by_cell(darkness(view)) > least).view(np.uint8), np.ones((5, 5)))
    return np.ascontiguousarray(cells)


def changed_cells(view: DetectorView, background: DetectorView, faintest: float) -> np.ndarray:
    """Those with something of a worm's width and contrast that the background lacks."""
    change = view._replace(image=cv2.bitwise_not(cv2.subtract(background.image, view.image)))
    light = by_cell(view.image)
    least = np.maximum(light, np.median(light) / 2) * (_LEAST_SHARE * faintest)  # or noise would count in the dark
    return (by_cell(darkness(change)) > least).view(np.uint8)


def maps_of(view: DetectorView, cells: np.ndarray, faintest: float) -> Maps:
    """They are 0 outside the marked cells."""
    maps = Maps(*(np.zeros((*extra, *view.image.shape), np.float32) for extra in ((ORIENTATIONS,), (), ())))
    for core in _tiles(cells, (slice(0, cells.shape[0]), slice(0, cells.shape[1]))):
        wider = _trimmed(cells, _grown(core, _SEAM_CELLS))
        assert wider is not None
        inner = tuple(
            slice((a.start - b.start) * CELL, (a.stop - b.start) * CELL) for a, b in zip(core, wider, strict=True)
        )
        for whole, part in zip(maps, predict(filled(view.part(in_pixels(wider))), faintest), strict=True):
            rows, columns = in_pixels(core)
            whole[..., rows, columns] = part[..., inner[0], inner[1]]
    return maps


def pieces(cells: np.ndarray, side: int, margin: int) -> Iterator[tuple[Box, Box]]:
    """Boxes of at most `side` cells that cover the marked ones, each also with the marked cells in a `margin`."""
    bounds = [np.linspace(0, count, 1 + math.ceil(count / side)).astype(int).tolist() for count in cells.shape]
    for rows in map(slice, bounds[0], bounds[0][1:]):
        for columns in map(slice, bounds[1], bounds[1][1:]):
            if (core := _trimmed(cells, (rows, columns))) and (wider := _trimmed(cells, _grown(core, margin))):
                yield (rows, columns), wider


def in_pixels(box: Box) -> Box:
    return slice(box[0].start * CELL, box[0].stop * CELL), slice(box[1].start * CELL, box[1].stop * CELL)


def _grown(box: Box, cells: int) -> Box:
    rows, columns = (slice(max(0, each.start - cells), each.stop + cells) for each in box)
    return rows, columns


def _trimmed(cells: np.ndarray, box: Box) -> Box | None:
    left, top, width, height = cv2.boundingRect(cells[box])
    left, top = left + box[1].start, top + box[0].start
    return (slice(top, top + height), slice(left, left + width)) if width else None


def _tiles(cells: np.ndarray, box: Box) -> Iterator[Box]:
    """Cut where no cell is marked, which costs no seam, or else halve a box that is large or mostly empty."""
    if not (trimmed := _trimmed(cells, box)):
        return
    marked = cells[trimmed]
    gaps = [np.flatnonzero(~marked.any(axis=1 - axis)) for axis in range(2)]
    axis = int(np.argmax([len(each) for each in gaps] if any(map(len, gaps)) else marked.shape))
    side = marked.shape[axis]
    if not len(gaps[axis]) and side <= (_SMALL_CELLS if marked.mean() < 0.5 else _LARGEST_CELLS):
        yield trimmed
        return
    start, stop = trimmed[axis].start, trimmed[axis].stop
    cut = start + int(gaps[axis][len(gaps[axis]) // 2] if len(gaps[axis]) else side // 2)
    for half in (slice(start, cut), slice(cut, stop)):
        yield from _tiles(cells, (trimmed[0], half) if axis else (half, trimmed[1]))


def filled(view: DetectorView) -> np.ndarray:
    """The image, with the void in the shade of its border."""
    if view.void is None or not view.void.any() or view.void.all():
        return view.image
    border, window = cv2.dilate(view.void, np.ones((3, 3))) - view.void, (_FILLING_WINDOW,) * 2
    sums, shares = (cv2.boxFilter(each, cv2.CV_32F, window) for each in (view.image * border, border))
    filling = (sums + 1e-3 * cv2.mean(view.image, border)[0]) / (shares + 1e-3)
    return np.where(view.void, (filling + 0.5).astype(np.uint8), view.image)
