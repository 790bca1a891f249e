"""Trying parameters on a raw video, with the functions that a run uses."""

import functools
import math
import threading
from typing import Any

import cv2
import numpy as np

from chunkworm.core.params import Params, unit_of, with_automatic_values
from chunkworm.formats.nodes import PIXEL_CURVES
from chunkworm.tracking.blobs.finding import find_blobs
from chunkworm.tracking.estimation.values import rows_of_blobs
from chunkworm.tracking.masking.background import (
    combine_samples,
    contrast_patches,
    sample_frames,
    subtracts_for_mask,
    uses_background,
)
from chunkworm.tracking.masking.mask import Masker
from chunkworm.tracking.masking.patches import cut_patches
from chunkworm.tracking.skeletons.measure import measure_worms
from chunkworm.tracking.stages.estimate import Estimate, estimate_params
from chunkworm.video.base import Video
from chunkworm.video.dask_arrays import read_frames
from chunkworm.video.timestamps import resolve_timing
from chunkworm.viewer.overlay import MOST_DETAILED, describe_worms
from chunkworm.viewer.pictures import encode_picture

_GROUP_BYTES = 320 << 20
_MOST_BACKGROUND_SAMPLES = 16
# Each control's title, and the range and step of its slider. Its box takes any value that the parameter does.
_CONTROLS: dict[str, tuple[tuple[str, str, tuple[float, float, float] | None], ...]] = {
    "Recording": (
        ("is_light_background", "Dark worms on a light background", None),
        ("microns_per_pixel", "Size of a pixel", None),
        ("expected_fps", "Frame rate", None),
    ),
    "Mask": (
        ("thresh_C", "Contrast", (0, 100, 1)),
        ("thresh_block_size", "Window", (3, 301, 2)),
        ("mask_min_area", "Smallest object", (0, 1000, 5)),
        ("mask_max_area", "Largest object", None),
        ("dilation_size", "Margin", (1, 41, 1)),
        ("keep_border_data", "Keep objects at the edge", None),
    ),
    "Worms": (
        ("worm_edge_level", "Edge level", (0.05, 0.95, 0.01)),
        ("worm_contrast", "Worm contrast", (-1, 255, 1)),
        ("worm_bw_thresh_factor", "Threshold factor", (0.5, 1.5, 0.01)),
        ("strel_size", "Closing", (0, 21, 1)),
        ("traj_min_area", "Smallest blob", (0, 1000, 5)),
    ),
    "Skeletons": (
        ("w_head_angle_thresh", "Tip sharpness", (10, 120, 1)),
        ("w_num_segments", "Tip scale", (4, 60, 1)),
    ),
    "Background": (
        ("is_full_bgnd_subtraction", "Find worms against the background", None),
        ("mask_bgnd_buff_size", "Samples", None),
        ("mask_bgnd_frame_gap", "Gap between samples", None),
    ),
}


class Tuner:
    def __init__(self, video: Video) -> None:
        self.video = video
        self._lock = threading.Lock()
        self._group: tuple[range, np.ndarray] = (range(0), np.empty(0))
        self._background: tuple[object, np.ndarray] = (None, np.empty(0))

    @functools.cached_property
    def estimate(self) -> Estimate:
        return estimate_params(self.video, {})[0]

    def start(self) -> dict[str, Any]:
        """The estimate, and the controls with Tierpsy's defaults."""
        groups = {title: [_control(*each) for each in controls] for title, controls in _CONTROLS.items()}
        values = self.estimate.under(Params()).model_dump(exclude_unset=True)
        return {"seen": self.estimate.seen(), "values": values, "groups": groups}

    def preview(self, frame: int, params: Params) -> tuple[dict[str, Any], bytes]:
        """A frame's worms, and its picture with what the mask drops tinted."""
        params = with_automatic_values(params, resolve_timing(self.video, params).fps)
        frame, shape = min(frame, self.video.frame_count - 1), self.video.frame_shape
        with self._lock:
            numbers, group = self._group_of(frame, params)
            background = self._background_of(numbers.start, params) if uses_background(params) else None
            masker = Masker(shape, params)
            mask = masker.mask_frames(group, background if subtracts_for_mask(params) else None)[0]
            patches, contrast = cut_patches(group, mask), None
            if background is not None and params.is_full_bgnd_subtraction:
                contrast = contrast_patches(patches, background, params)
            blobs = find_blobs(patches, numbers.start, params, contrast)[0]
            blobs = blobs[blobs["frame_number"] == frame]
            rows = rows_of_blobs(blobs[np.argsort(-blobs["area"], kind="stable")[:MOST_DETAILED]])
            worms = measure_worms(patches, numbers.start, rows, shape, params, contrast)
        rows = worms["trajectory"]
        rows["is_good_skel"] = rows["skel_outliers_flag"] == 0
        curves = np.stack([worms[name] for name in PIXEL_CURVES])
        found = {
            "frame": frame,
            "worms": describe_worms(rows, np.stack([rows["coord_x"], rows["coord_y"]], axis=1), curves),
            "blobs": len(blobs),
            "keptShare": float(np.count_nonzero(mask) / mask.size),
        }
        return found, encode_picture(_tinted(group[frame - numbers.start], mask), is_exact=False)

    def _group_of(self, frame: int, params: Params) -> tuple[range, np.ndarray]:
        """The frames that share this one's mask, or as many of them as there is room for."""
        size = min(params.compression_buff, max(1, _GROUP_BYTES // math.prod(self.video.frame_shape)))
        numbers = range(frame // size * size, min((frame // size + 1) * size, self.video.frame_count))
        if numbers != self._group[0]:
            self._group = numbers, read_frames(self.video, numbers)
        return self._group

    def _background_of(self, frame: int, params: Params) -> np.ndarray:
        numbers = sample_frames(frame, self.video.frame_count, params)
        numbers = numbers[:: -(-len(numbers) // _MOST_BACKGROUND_SAMPLES)]
        if (key := (numbers, params.is_light_background)) != self._background[0]:
            samples = list(np.maximum(read_frames(self.video, numbers), 1))
            self._background = key, combine_samples(samples, params.is_light_background)
        return self._background[1]


def _control(name: str, title: str, slider: tuple[float, float, float] | None) -> dict[str, Any]:
    field = Params.model_fields[name]
    facts = {"unit": unit_of(name), "help": field.description, "default": field.default}
    return {"name": name, "title": title, "slider": slider, **facts}


def _tinted(frame: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Dropped pixels turn dark blue, so that they differ from kept ones on a light and on a dark plate."""
    blue_green_red = np.arange(256)[:, None] * [0.45, 0.38, 0.3] + [70, 35, 15]
    picture = cv2.applyColorMap(frame, blue_green_red.astype(np.uint8)[:, None])
    return cv2.copyTo(cv2.cvtColor(frame, cv2.COLOR_GRAY2BGR), mask, picture)
