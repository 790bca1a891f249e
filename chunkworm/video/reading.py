"""A recording as the parameters say to read it: which frames, which way up, and with which grey levels."""

import copy
import dataclasses
import json
from pathlib import Path
from typing import Any

import numpy as np

from chunkworm.core.errors import ChunkwormError
from chunkworm.core.params import Params
from chunkworm.formats.provenance import recorded_params
from chunkworm.formats.regions import analysed_area
from chunkworm.video.base import Display, Video
from chunkworm.video.reader import open_reader
from chunkworm.video.stages import READING_PARAMS
from chunkworm.video.timestamps import resolve_timing
from chunkworm.video.views import BlankedVideo, PartVideo, ShownVideo

_SLACK = 1e-4  # of a frame's step


def open_recording(path: Path, params: Params) -> Video:
    return as_read(open_reader(path, params), params)


def reopen_recording(path: Path, result: Path | None) -> Video:
    """As it was read for this masked or skeletons file. A masked video is that already."""
    names = (*READING_PARAMS, "expected_fps", "is_extract_timestamp", "is_playback_rate")
    recorded = recorded_params(result) if result else {}
    params = Params(**{name: recorded[name] for name in names if name in recorded})
    video = open_reader(path, params)
    return video if video.is_masked else as_read(video, params)


def reading_of(params: Params) -> dict[str, Any]:
    """Those of the parameters that change which frames are read."""
    values = json.loads(params.model_dump_json(include={*READING_PARAMS}, exclude_defaults=True))
    return values | ({"expected_fps": params.expected_fps} if max(params.start_time, params.stop_time) > 0 else {})


def as_read(video: Video, params: Params) -> Video:
    video = copy.copy(video)
    if params.video_levels == "range":
        video.scale = video.range_scale
    elif video.range_scale != video.scale:
        video.warnings += (
            f"The worms in {video.path.name} use few of its grey levels, which leaves them faint. "
            "To stretch them, add --set video_levels=range, and estimate the parameters again.",
        )
    if video.display != Display():
        if params.video_as_shown:
            video.notes += (f"{video.path.name} is read as players show it: {_described(video.display)}.",)
            video = ShownVideo(video)
        else:
            harm = (
                "lengths and speeds depend on their direction" if video.display.pixel_aspect != 1 else "x and y differ"
            )
            video.warnings += (
                f"Players show {video.path.name} {_described(video.display)}. It is read as stored, so {harm}. "
                "To read it as shown, add --set video_as_shown=true.",
            )
    part = _frames_between(video, params)
    if len(part) == video.frame_count:
        return video
    video.notes += (f"Analysing frames {part.start:,} to {part.stop - 1:,} of the {video.frame_count:,}.",)
    if video.is_masked:
        return BlankedVideo(video, part)
    if video.segmentation and isinstance(stack := video.segmentation.source, Video):
        video.segmentation = dataclasses.replace(video.segmentation, source=PartVideo(stack, part))
    return PartVideo(video, part)


def check_area(params: Params, video: Video) -> np.ndarray | None:
    """The `analysed_area`, which must not be empty."""
    if (area := analysed_area(params, video.frame_shape)) is not None and not area.any():
        height, width = video.frame_shape
        raise ChunkwormError(
            f"--region and --ignore leave nothing of the {width}×{height} pixels of {video.path}. "
            "Give x and y in pixels, from the top left corner."
        )
    return area


def _described(display: Display) -> str:
    aspect, is_mirrored, turns = display
    changes = [f"{aspect:.3g} times as wide"] * (aspect != 1) + ["mirrored"] * is_mirrored
    return " and ".join(changes + [f"turned by {90 * turns}° anticlockwise"] * (turns > 0))


def _frames_between(video: Video, params: Params) -> range:
    """From `start_time` up to, but not including, `stop_time`."""
    if params.start_time <= 0 and params.stop_time <= 0:
        return range(video.frame_count)
    timing = resolve_timing(video, params)
    if not timing.has_rate:
        raise ChunkwormError(
            f"{video.path} has no frame rate, which --from and --to need. Add --set expected_fps=RATE."
        )
    steps = np.arange(video.frame_count) if np.isnan(timing.raw).any() else timing.raw
    limits = np.array([params.start_time, params.stop_time if params.stop_time > 0 else np.inf])
    part = range(*steps.searchsorted(limits * timing.fps - _SLACK).tolist())
    if not part:
        first, last = steps[[0, -1]] / timing.fps
        raise ChunkwormError(
            f"{video.path} has no frame in that time: it runs from {first:.6g} to {last:.6g} s. Change --from or --to."
        )
    return part
