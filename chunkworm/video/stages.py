"""The recording, as the stages that read frames are given it."""

from pathlib import Path
from typing import NamedTuple

from chunkworm.engine.stage import Stage
from chunkworm.video.base import Video


class VideoFile(NamedTuple):
    path: Path
    is_masked: bool


VIDEO_FILE: Stage[VideoFile] = Stage("video file")
"""What is known before the video is opened. Stages that need no more can refuse a run at once."""
READING_PARAMS = (
    *("video_as_shown", "video_levels", "video_channel", "video_slice", "video_position"),
    *("join_parts", "start_time", "stop_time"),
)
VIDEO: Stage[Video] = Stage("video", params=READING_PARAMS, steps=("COMPRESS",))
"""It is given as these parameters say to read it."""
