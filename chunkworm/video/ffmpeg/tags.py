"""What a video file says beside its frames: how to show them, and how fast they were really taken."""

import math
import struct
from pathlib import Path

import av
import numpy as np

from chunkworm.formats.text import parse_number
from chunkworm.video.base import Display

_CAPTURE_RATE = "com.android.capture.fps"
_PLAYBACK_INTENT = "com.apple.quicktime.full-frame-rate-playback-intent"
_SER_HEADER_BYTES, _SER_TICK_SECONDS, _SER_FIRST_RGB = 178, 1e-7, 100


def display_of(frame: av.VideoFrame, pixel_aspect: float) -> Display:
    """To the nearest quarter turn."""
    matrix = frame.side_data.get("DISPLAYMATRIX")
    a, b, _, c, d = (1, 0, 0, 0, 1) if matrix is None else struct.unpack_from("=5i", bytes(matrix))
    is_mirrored = a * d < b * c
    angle = math.atan2(b, -a) if is_mirrored else math.atan2(-b, a)
    return Display(pixel_aspect, is_mirrored, round(angle / (math.pi / 2)) % 4)


def slow_motion(tags: dict[str, str]) -> tuple[bool, float]:
    """Whether a phone marked the video as one that may play slowly, and the rate at which it filmed, or 0."""
    rate = parse_number(tags.get(_CAPTURE_RATE, ""))
    return (True, rate) if rate > 0 else (tags.get(_PLAYBACK_INTENT) == "0", 0)


def ser_stamps(path: Path, frame_count: int) -> np.ndarray | None:
    """The seconds that may follow the frames of a SER file. FFmpeg does not read them, and makes up a rate."""
    with path.open("rb") as file:
        colour, _, width, height, bits, count = struct.unpack_from("<6i", file.read(_SER_HEADER_BYTES), 18)
        frame_bytes = width * height * (2 if bits > 8 else 1) * (3 if colour >= _SER_FIRST_RGB else 1)
        file.seek(_SER_HEADER_BYTES + max(0, count) * frame_bytes)
        trailer = file.read(8 * frame_count)
    if len(trailer) < 8 * frame_count:
        return None
    ticks = np.frombuffer(trailer, "<i8")
    return (ticks - ticks[0]) * _SER_TICK_SECONDS if ticks[-1] > ticks[0] else None
