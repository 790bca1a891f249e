"""The recording, as the stages that read frames are given it."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, NamedTuple

from chunkworm.engine.runner import Runner
from chunkworm.engine.stage import Stage
from chunkworm.video.base import Video, reading_spans_with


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


def indexing_on(runner: Runner) -> AbstractContextManager[None]:
    """Lets a cluster's workers read a file through. This machine's threads would only queue for the GIL."""

    def read_spans(path: Path, task: Callable[[Any], Any], spans: Sequence[Any]) -> list[Any]:
        runner.check_paths([path], [])
        return runner.map("Indexing", task, spans, [1] * len(spans), "spans")

    return reading_spans_with(None if runner.client is None else read_spans)
