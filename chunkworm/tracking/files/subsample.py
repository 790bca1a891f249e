"""`_subsample.avi`: a small, fast copy of the masked video for a first look."""

import json
from collections.abc import Iterable
from fractions import Fraction
from pathlib import Path

import av
import cv2
import numpy as np

from chunkworm.core.kernels import lean_kernel
from chunkworm.formats.atomic import replacing
from chunkworm.formats.versions import version_stamp
from chunkworm.tracking.masking.patches import LEFT, OFFSET, RIGHT, Y, first_run_from

FRAME_STEP = 16
_SHRINK = 5
_JPEG_QUALITY = 90


def small_shape(frame_shape: tuple[int, ...]) -> tuple[int, int]:
    return max(1, frame_shape[0] // _SHRINK), max(1, frame_shape[1] // _SHRINK)


def encode_small_frame(runs: np.ndarray, pixels: np.ndarray, frame_shape: tuple[int, int]) -> bytes:
    """A masked frame, shrunk and compressed by itself, so that any worker can make it and the writer only copies."""
    sums = np.zeros(small_shape(frame_shape), np.uint16)
    _add_up_squares(runs, pixels, sums)
    small = cv2.convertScaleAbs(sums, alpha=1 / (min(_SHRINK, frame_shape[0]) * min(_SHRINK, frame_shape[1])))
    colour = cv2.cvtColor(small, cv2.COLOR_GRAY2BGR)  # several players show no grey JPEG
    return cv2.imencode(".jpg", colour, (cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY))[1].tobytes()


@lean_kernel
def _add_up_squares(runs: np.ndarray, pixels: np.ndarray, sums: np.ndarray) -> None:
    for run in range(first_run_from(runs, len(sums) * _SHRINK)):
        row, first = sums[runs[run, Y] // _SHRINK], runs[run, OFFSET] - runs[run, LEFT]
        for x in range(runs[run, LEFT], min(runs[run, RIGHT], len(row) * _SHRINK)):
            row[np.uint32(x) // np.uint32(_SHRINK)] += pixels[np.uint64(first + x)]


def write_subsample(
    path: Path, pictures: Iterable[np.ndarray], frame_shape: tuple[int, int], fps: float, stamp: dict[str, str]
) -> None:
    """Write the results of `encode_small_frame` as Motion JPEG, with the versions and `stamp` in its comment."""
    rate = Fraction(fps / 2).limit_denominator(1000) or Fraction(1)
    # By name, since PyAV prints tracebacks when a Python file object meets a full disk.
    with replacing(path) as partial, av.open(f"file:{partial}", "w", format="avi") as container:
        container.metadata["comment"] = json.dumps(version_stamp() | stamp)
        stream = container.add_stream("mjpeg", rate)
        encoder = stream.codec_context
        (encoder.height, encoder.width), encoder.pix_fmt = small_shape(frame_shape), "yuvj420p"
        for index, picture in enumerate(pictures):
            packet = av.Packet(picture.tobytes())
            packet.stream, packet.time_base, packet.is_keyframe = stream, 1 / rate, True
            packet.pts = packet.dts = index
            container.mux(packet)


def read_subsample_stamp(path: Path) -> dict[str, object]:
    """What `write_subsample` put in the comment, or nothing if the file is not ours."""
    try:
        with path.open("rb") as file, av.open(file, format="avi") as container:
            stamp = json.loads(container.metadata.get("comment", ""))
    except (av.FFmpegError, ValueError):
        return {}
    return stamp if isinstance(stamp, dict) else {}
