"""A recording's times and frame rate, by Tierpsy's rules."""

import numpy as np

from chunkworm.formats.tracking_files import Timing, tidy_rate
from chunkworm.params import Params
from chunkworm.video.base import Video


def resolve_timing(video: Video, params: Params, rig_fps: float = 0) -> Timing:
    """The rate comes from the frames' times, else from the rig or the file's attribute, else from `expected_fps`."""
    raw, time = video.timestamp_raw, video.timestamp_time
    if not params.is_extract_timestamp and not video.is_masked:
        raw = time = np.full(video.frame_count, np.nan)
    steps = np.diff(time)
    steps = steps[np.isfinite(steps)]
    step = float(np.median(steps)) if len(steps) else 0.0
    if 0 < step <= 1:
        return Timing(raw, time, tidy_rate(1 / step), has_rate=True)
    stated = video.attributes.get("fps", 0) if video.attributes.get("time_units") != "frames" else 0
    fps = rig_fps or (stated if stated > 0 else params.expected_fps)
    return Timing(raw, time, float(fps) if fps > 0 else 1.0, has_rate=fps > 0)
