"""The worms that the detector finds in a group of masked frames, as blobs."""

import numpy as np

from chunkworm.core.params import Params
from chunkworm.tracking.detection.following import messages_for
from chunkworm.tracking.detection.measuring import blobs_of
from chunkworm.tracking.detection.views import DetectorView, cells_to_see, view_of
from chunkworm.tracking.detection.worms import (
    Candidates,
    candidates_in,
    is_likely,
    merged,
)
from chunkworm.tracking.masking.patches import Patches, paste


def detect_blobs(group: Patches, first_frame: int, canvas: np.ndarray, params: Params) -> tuple[np.ndarray, np.ndarray]:
    """A `BLOB` and a `DETECTION` for each worm in a group, by frame and y. `canvas` is a frame to draw on."""
    pixels = group.pixels.reshape(len(group.frames), -1)
    are_new = [is_new(pixels, index, index - 1 if index else None) for index in range(len(pixels))]
    sizes, candidates = (max(0, params.detector_length), params.detector_contrast), []
    canvas.fill(0)
    for index in np.flatnonzero(are_new).tolist():
        paste(*group.of_frame(index), 0, 0, canvas, 0)
        views = (view_for(canvas, width, params, True) for width in params.detector_widths)
        candidates.append([candidates_in(view, cells_to_see(view), *sizes) for view in views])
    by_view = [list(map(Candidates.chosen, each, messages_for(each))) for each in zip(*candidates, strict=True)]
    likely = [merged([each[is_likely(each, sizes[1])] for each in views]) for views in zip(*by_view, strict=True)]
    found = [likely[index] for index in np.cumsum(are_new) - 1]
    worms = np.concatenate(found)
    blobs = blobs_of(worms)
    blobs["frame_number"] = first_frame + np.repeat(np.arange(len(found)), list(map(len, found)))
    order = np.lexsort((blobs["coord_x"], blobs["coord_y"], blobs["frame_number"]))
    return blobs[order], worms[order]


def is_new(frames: np.ndarray, index: int, before: int | None) -> bool:
    """Stills come as stacks of copies, and some cameras repeat frames."""
    return before is None or not np.array_equal(frames[index], frames[before])


def view_for(frame: np.ndarray, width: float, params: Params, is_masked: bool) -> DetectorView:
    return view_of(frame, width, params.is_light_background, params.detector_black_level, is_masked)
