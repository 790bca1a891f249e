"""Writing frames as a video file."""

import itertools
import os
from collections.abc import Iterable, Mapping
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
from av.video.reformatter import VideoReformatter

from chunkworm.formats.atomic import replacing
from chunkworm.simulate.plate import Plate, Truth
from chunkworm.simulate.render import render
from chunkworm.simulate.worms import simulate

_FORMATS = {".mkv": "matroska", ".ts": "mpegts", ".wmv": "asf", ".mjpg": "mjpeg", ".mpg": "mpeg", ".h265": "hevc"}
_PIXEL_FORMATS = {"ffv1": "gray", "rawvideo": "gray", "png": "gray", "mjpeg": "yuvj420p"}
_OPTIONS = {"libx264": {"crf": "18", "preset": "veryfast"}, "libx265": {"crf": "18", "x265-params": "log-level=none"}}
_OPTIONS |= {codec: {"qmin": "2", "qmax": "2"} for codec in ("mjpeg", "mpeg2video", "mpeg4", "wmv2")}


def write_plate(path: str | os.PathLike[str], plate: Plate, *, lossless: bool = False) -> Truth:
    """Simulate a plate, render it to a video file, and return where its worms are."""
    truth = simulate(plate)
    write_video(path, render(plate, truth.skeleton, truth.width), fps=plate.fps, lossless=lossless)
    return truth


def write_video(
    path: str | os.PathLike[str],
    frames: Iterable[np.ndarray],
    *,
    fps: float = 25,
    lossless: bool = False,
    keyframe_interval: int = 50,
    frame_steps: Iterable[int] | None = None,
    codec: str | None = None,
    pixel_format: str | None = None,
    options: Mapping[str, str] | None = None,
    container_options: Mapping[str, str] | None = None,
) -> Path:
    """Encode frames, one at a time, into the container that the suffix names. The same frames give the same pixels.

    Frames are uint8 or uint16 (height, width), or uint8 RGB. The codec is H.264; with `lossless` every grey level
    reads back unchanged, in any container that takes H.264. `frame_steps` are the frames' times in steps of 1/fps,
    so that a missing number is a dropped frame. `codec`, `pixel_format` and the options are FFmpeg's.
    """
    path, frames, codec = Path(path), iter(frames), codec or "libx264"
    first = next(frames, None)
    if first is None:
        raise ValueError("a video needs at least one frame")
    settings = {**_OPTIONS.get(codec, {}), "g": str(keyframe_interval)}
    if lossless and codec == "libx264":
        settings |= {"crf": "0", "preset": "ultrafast"}
    elif lossless and _PIXEL_FORMATS.get(codec) != "gray":
        raise ValueError(f"{codec} is not lossless")
    if codec == "libx264" and (lossless or first.shape[0] % 2 or first.shape[1] % 2):
        pixel_format = pixel_format or "gray"  # full range, and any size
    suffix = path.suffix.lower()
    with (
        replacing(path) as partial,
        partial.open("wb+") as file,
        av.open(file, "w", _FORMATS.get(suffix, suffix[1:]), container_options=dict(container_options or {})) as output,
    ):
        stream = output.add_stream(codec, Fraction(fps).limit_denominator(1001), {**settings, **(options or {})})
        assert isinstance(stream, av.VideoStream)
        encoder = stream.codec_context
        encoder.height, encoder.width = first.shape[:2]
        encoder.pix_fmt = pixel_format = pixel_format or _PIXEL_FORMATS.get(codec, "yuv420p")
        is_full_range = pixel_format.startswith(("gray", "yuvj")) or av.VideoFormat(pixel_format).is_rgb
        encoder.color_range = color_range = 2 if is_full_range else 1
        encoder.thread_count = 1  # the result would depend on the number of cores
        reformatter = VideoReformatter()
        steps = itertools.count() if frame_steps is None else frame_steps
        for step, image in zip(steps, itertools.chain([first], frames), strict=False):
            frame = reformatter.reformat(_to_frame(image), format=pixel_format, dst_color_range=color_range)
            frame.pts = int(step)
            output.mux(stream.encode(frame))
        output.mux(stream.encode(None))
    return path


def _to_frame(image: np.ndarray) -> av.VideoFrame:
    layout = "rgb24" if image.ndim == 3 else "gray16le" if image.dtype == np.uint16 else "gray"
    frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(image), layout)
    frame.color_range = 2
    return frame
