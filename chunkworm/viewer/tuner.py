"""Trying parameters on a raw video, with the functions that a run uses."""

import functools
import math
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import cv2
import numpy as np

from chunkworm.core.errors import UsageError
from chunkworm.core.params import Params, has_wells, params_of, uses_detector, with_automatic_values
from chunkworm.engine.progress import Silence
from chunkworm.formats.nodes import PIXEL_CURVES
from chunkworm.formats.regions import with_regions_read
from chunkworm.rigs.wells.stages import floors_for, scale_from_dish, searched_area
from chunkworm.tracking.blobs.finding import find_blobs
from chunkworm.tracking.detection.frames import detect_blobs
from chunkworm.tracking.detection.views import BEST_WIDTH
from chunkworm.tracking.estimation.values import rows_of_blobs
from chunkworm.tracking.linking.trajectories import blob_boxes
from chunkworm.tracking.masking.background import (
    combine_samples,
    contrast_patches,
    sample_frames,
    stored_interval,
    subtracts_for_mask,
)
from chunkworm.tracking.masking.mask import Masker
from chunkworm.tracking.masking.patches import Patches, cut_patches
from chunkworm.tracking.skeletons.filters import region_flags
from chunkworm.tracking.skeletons.measure import measure_detected, measure_worms
from chunkworm.tracking.stages.estimate import Estimate, estimate_params, hints_in
from chunkworm.video.base import Video
from chunkworm.video.dask_arrays import read_frames
from chunkworm.video.reader import open_reader
from chunkworm.video.reading import as_read, check_area, reading_of
from chunkworm.video.timestamps import resolve_timing
from chunkworm.viewer.overlay import MOST_DETAILED, describe_worms
from chunkworm.viewer.pictures import FrameReader
from chunkworm.viewer.tuning_verdicts import foresee
from chunkworm.workflow.sources import identify

MOST_BACKGROUND_SAMPLES = 32
_GROUP_BYTES = 320 << 20
_DETECTOR_PIXELS = 1_000_000  # of its views in one preview, which must not take many seconds
_OPENING_PARAMS = ("join_parts", "video_channel", "video_slice", "video_position")
_WELL_PARAMS = ("microns_per_pixel", *(name for name in Params.model_fields if name.startswith("MWP_")))
_SCAN_PARAMS = {*params_of("COMPRESS"), *params_of("TRAJ_CREATE")} - {"microns_per_pixel", "dish_diameter_mm"}
_WHOLE = {"start_time": 0, "stop_time": -1}

_Value = TypeVar("_Value")


class Preview(NamedTuple):
    facts: dict[str, Any]
    frame: np.ndarray
    mask: np.ndarray


class _Found(NamedTuple):
    """What a run finds in one group of frames."""

    mask: np.ndarray
    patches: Patches
    contrast: Patches | None
    blobs: np.ndarray
    detections: np.ndarray | None


class Tuner:
    """Frames are numbered in the whole recording, whichever part the parameters take."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lock = threading.RLock()
        self._kept: dict[str, tuple[object, Any]] = {}

    @functools.cached_property
    def folder(self) -> Path:
        """Where the files of this recording's settings lie."""
        return identify(self.path).home

    def estimate(self, given: Params) -> Estimate:
        with self._lock:
            stored, hints = self._stored(given), hints_in(with_regions_read(given))
            return self._latest("estimate", hints, lambda: estimate_params(stored, hints)[0])

    def whole(self, params: Params) -> Video:
        """All frames, as these parameters read them."""
        return self._reader(params).video

    def picture(self, frame: int, params: Params) -> np.ndarray:
        return self._reader(params).read(frame)

    def part(self, params: Params) -> Video:
        """The frames that a run reads. Raises where a run would, for an empty time range or area."""
        video = as_read(self._stored(params), params)
        check_area(params, video)
        return video

    def times_around(self, frame: int, params: Params) -> tuple[float, float | None]:
        """The `start_time` that makes this frame the first, and the `stop_time` that makes it the last."""
        video = self.whole(params)
        timing = resolve_timing(video, params)
        if not timing.has_rate:
            raise UsageError("This recording has no times. Give expected_fps first.")
        steps = np.arange(video.frame_count) if np.isnan(timing.raw).any() else timing.raw
        ticks = 10 ** max(0, 2 + math.ceil(math.log10(timing.fps)))  # in a second: far finer than the frames
        start, *stop = (
            math.floor(step / timing.fps * ticks + 1e-6) / ticks for step in steps[min(frame, len(steps) - 1) :][:2]
        )
        return start, stop[0] if stop else None

    def dish_scale(self, params: Params) -> float:
        """The microns per pixel that a run measures from `dish_diameter_mm`."""
        video = self.part(params)
        key = _frames_of(video, params), params.dish_diameter_mm
        return self._latest("dish", key, lambda: scale_from_dish(video, params.dish_diameter_mm, Silence()))

    def preview(self, frame: int, params: Params) -> Preview:
        """A frame's worms and its mask. A frame outside the time range has neither."""
        with self._lock:
            params = with_regions_read(params)
            video = self.part(params)
            fps = resolve_timing(video, params).fps
            params, number = with_automatic_values(params, fps), frame - video.first_frame
            facts = {"range": [video.first_frame, video.first_frame + video.frame_count - 1]}
            if not 0 <= number < video.frame_count:
                nothing = {"worms": [], "blobs": 0, "keptShare": 0.0, "wormLength": None}
                return Preview(facts | nothing, self.picture(frame, params), np.zeros(video.frame_shape, np.uint8))
            numbers = _group_of(number, video, params)
            group = self._latest("group", (_frames_of(video, params), numbers), lambda: read_frames(video, numbers))
            steering = _SCAN_PARAMS | ({*_WELL_PARAMS} if has_wells(params) else set())
            key = params.model_dump(include=steering, exclude_unset=True), numbers
            scan = self._latest("scan", key, lambda: self._scan(video, group, numbers.start, params))
        found = _measure(scan, numbers.start, number, video, fps, params)
        share = float(np.count_nonzero(scan.mask) / scan.mask.size)
        return Preview(facts | found | {"keptShare": share}, group[number - numbers.start], scan.mask)

    def _scan(self, video: Video, group: np.ndarray, first: int, params: Params) -> _Found:
        of_wells = _frames_of(video, params), params.model_dump(include={*_WELL_PARAMS}, exclude_unset=True)
        floors = self._latest("wells", of_wells, lambda: floors_for(video, params))
        masker = Masker(video.frame_shape, params, searched_area(floors, params, video.frame_shape))
        background = self._background("for the mask", video, first, params) if subtracts_for_mask(params) else None
        mask, means = masker.mask_frames(group, background)
        patches = masker.without_unusable(cut_patches(group, mask, floor=1), means)
        if uses_detector(params):
            canvas = np.zeros(video.frame_shape, np.uint8)
            return _Found(mask, patches, None, *detect_blobs(patches, first, canvas, params))
        contrast = None
        if params.is_full_bgnd_subtraction:
            stored_from = first - first % stored_interval(video.frame_count, params)
            if (
                background is None
                or len({sample_frames(n, video.frame_count, params) for n in (first, stored_from)}) > 1
            ):
                background = self._background("for the outlines", video, stored_from, params)
            contrast = contrast_patches(patches, background, params)
        return _Found(mask, patches, contrast, find_blobs(patches, first, params, contrast)[0], None)

    def _background(self, purpose: str, video: Video, frame: int, params: Params) -> np.ndarray:
        numbers = sample_frames(frame, video.frame_count, params)
        numbers = numbers[:: -(-len(numbers) // MOST_BACKGROUND_SAMPLES)]

        def combine() -> np.ndarray:
            return combine_samples(list(np.maximum(read_frames(video, numbers), 1)), params.is_light_background)

        return self._latest(purpose, (_frames_of(video, params), numbers, params.is_light_background), combine)

    def _stored(self, params: Params) -> Video:
        return self._latest(
            "stored", params.model_dump(include={*_OPENING_PARAMS}), lambda: open_reader(self.path, params)
        )

    def _reader(self, params: Params) -> FrameReader:
        params = params.model_copy(update=_WHOLE)
        return self._latest("whole", reading_of(params), lambda: FrameReader(as_read(self._stored(params), params)))

    def _latest(self, name: str, key: object, make: Callable[[], _Value]) -> _Value:
        """What was last made under this name, if that had the same key."""
        with self._lock:
            if name not in self._kept or self._kept[name][0] != key:
                self._kept.pop(name, None)  # two groups of frames may not fit in memory
                self._kept[name] = key, make()
            return self._kept[name][1]


def _frames_of(video: Video, params: Params) -> object:
    """Stands for the frames of a part."""
    return reading_of(params), video.first_frame, video.frame_count


def _group_of(number: int, video: Video, params: Params) -> range:
    """The frames that share this one's mask, or as many of them as there is room for."""
    size = params.compression_buff
    group = range(video.frame_count)[number - number % size :][:size]
    pixels = math.prod(video.frame_shape)
    room = max(1, _GROUP_BYTES // pixels)
    if uses_detector(params):
        seen = pixels * sum((BEST_WIDTH / width) ** 2 for width in params.detector_widths)
        room = min(room, max(1, int(_DETECTOR_PIXELS / seen)))
    return group[group.index(number) // room * room :][:room]


def _measure(scan: _Found, first: int, number: int, video: Video, fps: float, params: Params) -> dict[str, Any]:
    here = np.flatnonzero(scan.blobs["frame_number"] == number)
    chosen = here[np.argsort(-scan.blobs["area"][here], kind="stable")[:MOST_DETAILED]]
    rows = rows_of_blobs(scan.blobs[chosen])
    rows["plate_worm_id"] = chosen
    if params.roi_size > 0:
        rows["roi_size"] = params.roi_size
    if scan.detections is None:
        boxes = blob_boxes(scan.blobs, 0, rows)
        worms = measure_worms(scan.patches, first, rows, video.frame_shape, params, scan.contrast, boxes)
    else:
        worms = measure_detected(scan.patches, first, rows, scan.detections[chosen], params)
    rows = worms["trajectory"]
    if (area := check_area(params, video)) is not None:
        rows["skel_outliers_flag"] |= region_flags(worms["contour_side1"], worms["contour_side2"], area)
    verdicts = foresee(worms, video.frame_count, fps, params)
    rows["is_good_skel"], rows["fit_error"] = rows["skel_outliers_flag"] == 0, -1
    curves = np.stack([worms[name] for name in PIXEL_CURVES])
    described = describe_worms(rows, np.stack([rows["coord_x"], rows["coord_y"]], axis=1), curves)
    for worm, verdict in zip(described, verdicts, strict=True):
        worm.update(verdict)
    good = worms["skeleton_length"][rows["is_good_skel"] > 0]
    return {"worms": described, "blobs": len(here), "wormLength": float(good.max()) if len(good) else None}


def tinted(frame: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Dropped pixels turn dark blue, so that they differ from kept ones on a light and on a dark plate."""
    blue_green_red = np.arange(256)[:, None] * [0.45, 0.38, 0.3] + [70, 35, 15]
    picture = cv2.applyColorMap(frame, blue_green_red.astype(np.uint8)[:, None])
    return cv2.copyTo(cv2.cvtColor(frame, cv2.COLOR_GRAY2BGR), mask, picture)
