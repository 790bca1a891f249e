"""A recording's times, size and units, and the parameters that follow from them."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from chunkworm.core.params import Params, with_automatic_values
from chunkworm.engine.execution import Execution, Given
from chunkworm.engine.progress import Reporter
from chunkworm.engine.stage import Driver, Stage
from chunkworm.rigs.moving_stage.stages.records import MOVING_STAGE, doubts_about
from chunkworm.rigs.wells.stages import scale_from_dish
from chunkworm.tracking.counts import counted
from chunkworm.tracking.files.layout import unit_attributes
from chunkworm.video.base import Video
from chunkworm.video.stages import VIDEO, VIDEO_FILE, VideoFile
from chunkworm.video.timestamps import Timing, resolve_timing

_LIKE_EXPECTED = (0.95, 1.05)  # the frame rate over expected_fps, within which there is no warning


class VideoInfo(NamedTuple):
    """What tasks know of the video."""

    path: Path
    is_masked: bool
    frame_count: int
    frame_shape: tuple[int, int]
    fps: float
    is_segmented: bool = False
    pauses: tuple[int, ...] = ()
    """The frames that follow one."""
    has_late_times: bool = False
    """Whether timestamps outgrow 32-bit floats."""


def given_video(video: Video, identity: str = "") -> dict[Stage[Any], Given]:
    return {VIDEO_FILE: Given(VideoFile(video.path, video.is_masked)), VIDEO: Given(video, identity)}


def complete_params(video: Video, params: Params, reporter: Reporter) -> Params:
    """Fill in the rig's scale and the values that follow from the frame rate, and tell the user of the units."""
    execution = Execution(params, params.steps, given_video(video))
    if record := execution[MOVING_STAGE]:
        for doubt in doubts_about(record, video, params):
            reporter.warn(doubt)
        params = params.model_copy(update={"microns_per_pixel": record.rig.microns_per_pixel})
    elif params.dish_diameter_mm > 0 and params.microns_per_pixel <= 0:
        scale = scale_from_dish(video, params.dish_diameter_mm, reporter)
        params = params.model_copy(update={"microns_per_pixel": scale})
    timing, own_scale = execution[TIMING], video.microns_per_pixel
    if own_scale and not math.isclose(own_scale, params.microns_per_pixel, rel_tol=0.01):
        used = f"{params.microns_per_pixel:g} is used" if params.microns_per_pixel > 0 else "results are in pixels"
        reporter.warn(
            f"{video.path.name} states {own_scale:g} µm per pixel, but {used}. If the file is right, add "
            f"--set microns_per_pixel={own_scale:g}."
        )
    elif params.microns_per_pixel <= 0:
        reporter.note("No scale is given, so results are in pixels. For microns, add --set microns_per_pixel=SIZE.")
    if params.expected_fps > 0 and not _LIKE_EXPECTED[0] < timing.fps / params.expected_fps < _LIKE_EXPECTED[1]:
        reporter.warn(
            f"The video's own times give {timing.fps:.4g} frames/s, and overrule expected_fps = "
            f"{params.expected_fps:g}. If they are only a playback rate, add --set is_playback_rate=true."
        )
    elif timing.has_rate and video.clock.fps and not math.isclose(video.clock.fps, timing.fps, rel_tol=0.01):
        reporter.note(f"The given {timing.fps:g} frames/s overrule the {video.clock.fps:.4g} of {video.path.name}.")
    if timing.is_resampled:
        reporter.note(
            f"The frame rate varies, so features are resampled by the frames' times to {timing.fps:g} frames/s."
        )
    if pauses := timing.pauses:
        reporter.note(f"Tracks end at the recording's {counted(len(pauses), 'pause')}, from frame {pauses[0]:,} on.")
    if not timing.has_rate:
        reporter.note("No frame rate is known, so time is in frames. For seconds, add --set expected_fps=RATE.")
    return with_automatic_values(params, timing.fps)


def _timing(driver: Driver) -> Timing:
    record = driver[MOVING_STAGE]
    return resolve_timing(driver[VIDEO], driver.params, record.rig.fps if record else 0)


def _video_info(driver: Driver) -> VideoInfo:
    video = driver[VIDEO]
    return VideoInfo(
        video.path.absolute(),
        video.is_masked,
        video.frame_count,
        video.frame_shape,
        driver[TIMING].fps,
        bool(video.segmentation),
        driver[TIMING].pauses,
        bool(driver[TIMING].raw[-1] >= 2**24),
    )


TIMING = Stage(
    "timing", (VIDEO, MOVING_STAGE), ("is_extract_timestamp", "expected_fps", "is_playback_rate"), result=_timing
)
VIDEO_INFO = Stage("video info", (TIMING,), result=_video_info, is_shared=True)
TIMESTAMPS: Stage[None] = Stage(
    "timestamps", (TIMING,), task=lambda driver, _: {"timestamps": np.stack(driver[TIMING][:2], axis=1)}
)
UNIT_ATTRIBUTES = Stage(
    "unit attributes",
    inputs=(TIMING,),
    params=("microns_per_pixel", "dish_diameter_mm", "expected_fps", "is_light_background"),
    result=lambda driver: unit_attributes(driver.params, driver[TIMING]),
)
