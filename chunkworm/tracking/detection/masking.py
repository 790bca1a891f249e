"""The detector's mask of a group of frames: the surroundings of whatever might be a worm."""

import cv2
import numpy as np

from chunkworm.core.params import Params
from chunkworm.tracking.detection.frames import is_new, view_for
from chunkworm.tracking.detection.views import (
    CELL,
    DetectorView,
    by_cell,
    cells_to_see,
    changed_cells,
    in_pixels,
    maps_of,
    pieces,
)
from chunkworm.tracking.detection.worms import is_likely, is_worthy, worms_in

MASK_MARGIN = 18
"""Pixels of a view, round each centre line. The network needs some surroundings, and worms move between looks."""
_FAINTEST_LINE, _FEWEST_PIXELS = 0.25, 24
_PIECE_CELLS, _SEAM_CELLS = 160, 4
_REACH = np.ones((15, 15))  # cells round a change, since a resting worm may move only its head
_DISC = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (MASK_MARGIN // 3 * 2 + 1,) * 2)


class DetectorMasker:
    """Given a background, it looks only where a frame differs from that, and where that itself shows a worm."""

    def __init__(self, params: Params) -> None:
        self._params = params
        self._background: np.ndarray | None = None
        self._still: dict[float, tuple[DetectorView, np.ndarray]] = {}

    def mask_frames(self, frames: np.ndarray, background: np.ndarray | None) -> np.ndarray:
        """From the first, the last, and every `mask_detector_interval` of these frames."""
        params = self._params
        if background is not self._background:
            self._background, self._still = background, {} if background is None else self._still_worms(background)
        looks = 1 + -(-(len(frames) - 1) // params.mask_detector_interval)
        numbers = np.unique(np.linspace(0, len(frames) - 1, looks).round().astype(int)).tolist()
        shown = [now for now, before in zip(numbers, [None, *numbers], strict=False) if is_new(frames, now, before)]
        mask = np.zeros_like(frames[0])
        for width in params.detector_widths:
            lines = np.max([self._on_lines(frames[index], width) for index in shown], axis=0)
            near = cv2.dilate(lines, _DISC, iterations=3)
            mask |= cv2.resize(near, mask.shape[::-1], interpolation=cv2.INTER_NEAREST_EXACT)
        return mask

    def _still_worms(self, background: np.ndarray) -> dict[float, tuple[DetectorView, np.ndarray]]:
        """For each width: the background's view, and the cells in which it has a worm."""
        still, length, faintest = {}, max(0, self._params.detector_length), self._params.detector_contrast
        for width in self._params.detector_widths:
            view = view_for(background, width, self._params, False)
            worms, marks = worms_in(view, cells_to_see(view, faintest), length, faintest), np.zeros_like(view.image)
            lines = worms["line"][is_likely(worms, faintest) & is_worthy(worms)] * view.zoom
            still[width] = view, by_cell(cv2.polylines(marks, list(lines.round().astype(np.int32)), False, (1,)))
        return still

    def _on_lines(self, frame: np.ndarray, width: float) -> np.ndarray:
        view, faintest = view_for(frame, width, self._params, False), self._params.detector_contrast
        cells = wanted = cells_to_see(view, faintest)
        if self._still:
            background, still = self._still[width]
            changed = changed_cells(view, background, faintest)
            near = cv2.bitwise_or(cv2.dilate(changed, _REACH), cv2.dilate(still, np.ones((5, 5))))
            cells, wanted = cells & near, changed | still
        marks = np.zeros_like(view.image)
        for _, wider in pieces(cells, _PIECE_CELLS, _SEAM_CELLS):
            lines = maps_of(view.part(in_pixels(wider)), cells[wider], faintest).lines
            marks[in_pixels(wider)] |= lines.max(axis=0) > _FAINTEST_LINE
        count, labels, sizes, _ = cv2.connectedComponentsWithStats(marks)
        y, x = np.nonzero(marks)
        owners = np.asarray(labels)[y, x].astype(np.intp)
        is_kept = np.bincount(owners, wanted[y // CELL, x // CELL], count) > 0
        marks[y, x] = (is_kept & (sizes[:, cv2.CC_STAT_AREA] >= _FEWEST_PIXELS))[owners]
        return marks
