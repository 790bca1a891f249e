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
VIDEO: Stage[Video] = Stage("video", steps=("COMPRESS",))
