"""From the thresholded projection of a group of frames to its mask: objects are judged, filled and dilated."""

import numpy as np

from chunkworm.core.geometry import signed_area
from chunkworm.core.kernels import kernel, lean_kernel
from chunkworm.tracking.blobs.binary import blank_canvas
from chunkworm.tracking.blobs.outlines import border_pixels, fill_outline, trace_object
from chunkworm.tracking.masking.components import find_components
from chunkworm.tracking.masking.patches import LEFT, RIGHT, Y, copy_bytes, list_runs

VERDICTS = ("too_small", "too_large", "at_edge", "kept")
_TOO_SMALL, _TOO_LARGE, _AT_EDGE, _KEPT = range(len(VERDICTS))


@kernel
def paint_objects(
    foreground: np.ndarray,
    areas: tuple[float, float],
    keeps_edge: bool,
    is_clear: np.ndarray,
    spans: np.ndarray,
    mask: np.ndarray,
) -> np.ndarray:
    """Make `mask` from the runs `foreground`, and count the objects by their `VERDICTS`.

    An object inside another is judged by itself: a rim that is dropped must not take its worms along. `is_clear` is
    0 at a well's wall, or empty. `spans` has the dy, and the least and greatest dx, of a dilated pixel.
    """
    runs, components = find_components(foreground)
    counts, ones = np.zeros(len(VERDICTS), np.int64), np.ones(mask.shape[1], np.uint8)
    mask.reshape(mask.size)[:] = 0
    for each in components:
        height, width = each["bottom"] - each["top"], each["right"] - each["left"]
        if (height - 1) * (width - 1) < areas[0]:  # most are specks, which need no outline
            counts[_TOO_SMALL] += 1
            continue
        left, top, canvas = each["left"] - 1, each["top"] - 1, blank_canvas(height + 2, width + 2)
        for run in runs[each["start"] : each["stop"]]:
            copy_bytes(ones, 0, canvas, (run[Y] - top) * canvas.shape[1] + run[LEFT] - left, run[RIGHT] - run[LEFT])
        cracks = trace_object(canvas, 0)
        polygon = border_pixels(cracks, canvas.shape[1])
        area = signed_area(polygon)
        verdict = _TOO_SMALL if area < areas[0] else _TOO_LARGE if area > areas[1] else _KEPT
        if verdict == _KEPT and not keeps_edge and _is_at_edge(polygon, left, top, mask.shape, is_clear):
            verdict = _AT_EDGE
        counts[verdict] += 1
        if verdict == _KEPT:
            fill_outline(canvas, cracks, True)
            filled = np.empty((each["stop"] - each["start"], 4), np.int32)  # filling only ever joins runs
            _dilate_runs(filled[: list_runs(canvas, filled)], left, top, spans, ones, mask)
    return counts


@lean_kernel
def _is_at_edge(polygon: np.ndarray, left: int, top: int, shape: tuple[int, ...], is_clear: np.ndarray) -> bool:
    for i in range(len(polygon)):
        x, y = left + int(polygon[i, 0]), top + int(polygon[i, 1])
        if min(x, y, shape[1] - 1 - x, shape[0] - 1 - y) <= 1 or (is_clear.size and not is_clear[y, x]):
            return True
    return False


@lean_kernel
def _dilate_runs(runs: np.ndarray, left: int, top: int, spans: np.ndarray, ones: np.ndarray, mask: np.ndarray) -> None:
    """Run by run, which spares passes over the frame. As in Tierpsy, the frame's outermost pixels start nothing."""
    height, width = mask.shape
    for run in range(len(runs)):
        row, first, end = top + runs[run, Y], max(1, left + runs[run, LEFT]), min(width - 1, left + runs[run, RIGHT])
        for span in range(len(spans) if 0 < row < height - 1 and first < end else 0):
            y, start, stop = row + spans[span, 0], max(0, first + spans[span, 1]), min(width, end + spans[span, 2])
            if 0 <= y < height and start < stop:
                copy_bytes(ones, 0, mask, y * width + start, stop - start)
