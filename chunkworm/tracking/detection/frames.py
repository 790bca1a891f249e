"""The detector's part in a run: the mask of a group of frames, and the worms in the masked frames as blobs."""

import cv2
import numpy as np

from chunkworm.core.params import Params
from chunkworm.tracking.detection.measuring import blobs_of
from chunkworm.tracking.detection.views import DetectorView, cells_to_see, in_pixels, maps_of, pieces, view_of
from chunkworm.tracking.detection.worms import (
    DETECTION,
    Candidates,
    candidates_in,
    chosen_from,
    is_likely,
    is_sure,
    merged,
)
from chunkworm.tracking.masking.patches import Patches, paste

MASK_MARGIN = 18
"""Pixels of a view, round each centre line. The network needs some surroundings, and worms move between looks."""
_FAINTEST_LINE, _FEWEST_PIXELS = 0.25, 24
_PIECE_CELLS, _SEAM_CELLS = 160, 4


def detected_mask(frames: np.ndarray, params: Params) -> np.ndarray:
    """1 near whatever might be a worm in the first, the last, and every `mask_detector_interval` of these frames."""
    looks = 1 + -(-(len(frames) - 1) // params.mask_detector_interval)
    numbers = np.unique(np.linspace(0, len(frames) - 1, looks).round().astype(int))
    shown = [
        frames[now] for now, before in zip(numbers, [None, *numbers], strict=False) if _is_new(frames, now, before)
    ]
    mask, disc = np.zeros_like(frames[0]), cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (MASK_MARGIN // 3 * 2 + 1,) * 2)
    for width in params.detector_widths:
        lines = np.max([_on_lines(_view(frame, width, params, False), params) for frame in shown], axis=0)
        mask |= cv2.resize(
            cv2.dilate(lines, disc, iterations=3), mask.shape[::-1], interpolation=cv2.INTER_NEAREST_EXACT
        )
    return mask


def detect_blobs(group: Patches, first_frame: int, canvas: np.ndarray, params: Params) -> tuple[np.ndarray, np.ndarray]:
    """A `BLOB` and a `DETECTION` for each worm in a group, by frame and y. `canvas` is a frame to draw on."""
    pixels, candidates = group.pixels.reshape(len(group.frames), -1), list[list[list[Candidates]]]()
    sizes = max(0, params.detector_length), params.detector_contrast
    canvas.fill(0)
    for index in range(len(pixels)):
        if _is_new(pixels, index, index - 1 if index else None):
            paste(*group.of_frame(index), 0, 0, canvas, 0)
            views = (_view(canvas, width, params, True) for width in params.detector_widths)
            of_frame = [candidates_in(view, cells_to_see(view), *sizes) for view in views]
        candidates.append(of_frame)
    found = _followed(candidates, params.detector_contrast)
    worms = np.concatenate(found)
    blobs = blobs_of(worms)
    blobs["frame_number"] = first_frame + np.repeat(np.arange(len(found)), list(map(len, found)))
    order = np.lexsort((blobs["coord_x"], blobs["coord_y"], blobs["frame_number"]))
    return blobs[order], worms[order]


def _followed(candidates: list[list[list[Candidates]]], faintest: float) -> list[np.ndarray]:
    """Each frame's worms. From the clearest frame outwards, each decides what its neighbour leaves open."""

    def choose(index: int, neighbours: np.ndarray) -> np.ndarray:
        worms = merged([chosen_from(view, neighbours[is_sure(neighbours)]) for view in candidates[index]])
        return worms[is_likely(worms, faintest)]

    found = [choose(index, np.empty(0, DETECTION)) for index in range(len(candidates))]
    clearest = int(
        np.argmax([np.sum(each["weakest"][is_sure(each)] + each["belief"][is_sure(each)]) for each in found])
    )
    for step, stop in ((1, len(found)), (-1, -1)):
        for index in range(clearest + step, stop, step):
            is_copy = candidates[index] is candidates[index - step]
            found[index] = found[index - step] if is_copy else choose(index, found[index - step])
    return found


def _is_new(frames: np.ndarray, index: int, before: int | None) -> bool:
    """Stills come as stacks of copies, and some cameras repeat frames."""
    return before is None or not np.array_equal(frames[index], frames[before])


def _view(frame: np.ndarray, width: float, params: Params, is_masked: bool) -> DetectorView:
    return view_of(frame, width, params.is_light_background, params.detector_black_level, is_masked)


def _on_lines(view: DetectorView, params: Params) -> np.ndarray:
    cells, marks = cells_to_see(view, params.detector_contrast), np.zeros_like(view.image)
    for _, wider in pieces(cells, _PIECE_CELLS, _SEAM_CELLS):
        lines = maps_of(view.part(in_pixels(wider)), cells[wider], params.detector_contrast).lines
        marks[in_pixels(wider)] |= lines.max(axis=0) > _FAINTEST_LINE
    _, labels, sizes, _ = cv2.connectedComponentsWithStats(marks)
    return marks * (sizes[:, cv2.CC_STAT_AREA] >= _FEWEST_PIXELS)[np.asarray(labels, np.intp)]
