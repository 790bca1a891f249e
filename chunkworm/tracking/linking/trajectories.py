"""SKE_INIT: a smoothed row for every frame of every track."""

import numpy as np
from scipy import ndimage

from chunkworm.core.params import Params
from chunkworm.core.smoothing import raise_to_odd, savgol_weights
from chunkworm.core.tables import row_key
from chunkworm.tracking.linking.tracks import KNOT, knots_of
from chunkworm.tracking.tables import TRAJECTORY, BlobRejection

_THRESHOLD_WINDOW_S = 20
_THRESHOLD_JITTER = 0.05  # of the contrast
_MAX_POSITION_WINDOW = 1001  # a cubic's weights grow with its square; reached only above 1000 frames/s


def smoothing_reach(fps: float) -> int:
    """How many frames on either side a smoothed row can depend on."""
    return max(_position_window(fps), _threshold_window(fps) // 2)


def smooth_trajectories(
    blobs: np.ndarray, first_blob_id: int, spans: np.ndarray, gaps: np.ndarray, frames: range, fps: float
) -> np.ndarray:
    """The `TRAJECTORY` rows of `frames`, by track and then frame, for the tracks in `spans`.

    `blobs` are the rows of `/plate_worms` from `first_blob_id`, and with `gaps` must cover `smoothing_reach` more
    frames on both sides. The result is then the same as if the whole recording had been smoothed at once.
    """
    spans = spans[(spans["first_frame"] < frames.stop) & (spans["first_frame"] + spans["frame_count"] > frames.start)]
    kept = np.flatnonzero(blobs["rejection"] == BlobRejection.KEPT)
    tracks = np.concatenate([blobs["worm_index_joined"][kept], np.tile(gaps["worm_index_joined"], 2)])
    knots = np.concatenate([knots_of(blobs[kept]), gaps["before"], gaps["after"]], dtype=KNOT)
    blob_ids = np.concatenate([first_blob_id + kept, np.full(2 * len(gaps), -1)])
    # A gap's end may also be among the blobs, whose copy comes first and wins.
    _, order = np.unique(row_key(tracks, knots["frame_number"]), return_index=True)
    starts, stops = (np.searchsorted(tracks[order], spans["worm_index_joined"], side) for side in ("left", "right"))
    pieces = [
        _smooth_track(span, knots[order[start:stop]], blob_ids[order[start:stop]], frames, fps)
        for span, start, stop in zip(spans, starts, stops, strict=True)
    ]
    return np.concatenate([np.empty(0, TRAJECTORY), *pieces], dtype=TRAJECTORY)


def _smooth_track(span: np.void, knots: np.ndarray, blob_ids: np.ndarray, frames: range, fps: float) -> np.ndarray:
    first, length, reach = int(span["first_frame"]), int(span["frame_count"]), smoothing_reach(fps)
    around = np.arange(max(first, frames.start - reach), min(first + length, frames.stop + reach))
    wanted = slice(*np.searchsorted(around, [frames.start, frames.stop]))
    rows = np.zeros(len(around[wanted]), TRAJECTORY)
    rows["frame_number"], rows["worm_index_joined"] = around[wanted], span["worm_index_joined"]
    rows["skeleton_id"] = span["first_row"] + around[wanted] - first
    rows["roi_size"], rows["int_map_id"] = span["roi_size"], -1
    nearest = np.searchsorted(knots["frame_number"], around[wanted])
    rows["plate_worm_id"] = np.where(knots["frame_number"][nearest] == around[wanted], blob_ids[nearest], -1)

    for name, smooth, window in (
        ("coord_x", _savgol, _position_window(fps)),
        ("coord_y", _savgol, _position_window(fps)),
        ("area", _running_median, _position_window(fps)),
        ("threshold", _running_median, _threshold_window(fps)),
    ):
        values = np.interp(around, knots["frame_number"], knots[name])
        rows[name] = (smooth(values, window) if 3 < window < length else values)[wanted]
    return rows


def _position_window(fps: float) -> int:
    return min(raise_to_odd(round(fps + 1)), _MAX_POSITION_WINDOW)


def _threshold_window(fps: float) -> int:
    return raise_to_odd(round(_THRESHOLD_WINDOW_S * fps + 1))


def _savgol(values: np.ndarray, window: int) -> np.ndarray:
    weights, half = savgol_weights(window), window // 2
    smoothed = ndimage.correlate1d(values, weights[half])
    smoothed[:half] = (weights[:half] * values[:window]).sum(axis=1)
    smoothed[-half:] = (weights[-half:] * values[-window:]).sum(axis=1)
    return smoothed


def _running_median(values: np.ndarray, window: int) -> np.ndarray:
    half = window // 2
    return ndimage.median_filter(np.pad(values, half, "symmetric"), window)[half:-half]


def blob_boxes(blobs: np.ndarray, first_blob_id: int, rows: np.ndarray) -> np.ndarray:
    """The bounding box of each row's blob. In a filled gap, the worm may be anywhere."""
    boxes, seen = np.tile([-np.inf, -np.inf, np.inf, np.inf], (len(rows), 1)), rows["plate_worm_id"] >= 0
    for column, side in enumerate(("xmin", "ymin", "xmax", "ymax")):
        boxes[seen, column] = blobs[f"bounding_box_{side}"][rows["plate_worm_id"][seen] - first_blob_id]
    return boxes


def follow_light(rows: np.ndarray, blobs: np.ndarray, first_blob_id: int, params: Params) -> None:
    """Give a row its blob's own threshold where the light has moved that away from the running median."""
    if params.light_level <= 0:
        return
    seen = np.flatnonzero(rows["plate_worm_id"] >= 0)
    own = blobs["threshold"][rows["plate_worm_id"][seen] - first_blob_id]
    has_moved = np.abs(own - rows["threshold"][seen]) > max(_THRESHOLD_JITTER * params.worm_contrast, 1)
    rows["threshold"][seen[has_moved]] = own[has_moved]
