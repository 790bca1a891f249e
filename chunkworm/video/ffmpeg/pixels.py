"""From FFmpeg's frames to grey levels."""

import functools

import av
import numpy as np
from av.video.reformatter import ColorRange

from chunkworm.video.grey import Scale, expand_luma, image_to_grey


def frame_to_grey(frame: av.VideoFrame, scale: Scale, out: np.ndarray) -> None:
    """Write a frame into uint8 `out`. The usual 8-bit kinds are read straight from the decoder's memory."""
    name, plane = frame.format.name, frame.planes[0]
    if not _has_luma_plane(name) or plane.line_size < 0:
        image_to_grey(frame_to_image(frame), scale, out)
        return
    luma = np.frombuffer(memoryview(plane).toreadonly(), np.uint8)
    if name.startswith(("yuvj", "gray")) or frame.color_range == ColorRange.JPEG:
        out[:] = np.lib.stride_tricks.as_strided(luma, out.shape, (plane.line_size, 1))
    else:
        expand_luma(luma, plane.line_size, out)


def frame_to_image(frame: av.VideoFrame) -> np.ndarray:
    """A frame as full-range grey or RGB, in 16 bits if it has more than 8."""
    pixel_format = frame.format
    if has_deep_pixels(frame):
        return frame.to_ndarray(format="rgb48le" if pixel_format.is_rgb else "gray16le", threads=1)
    return frame.to_ndarray(format="rgb24" if pixel_format.is_rgb or pixel_format.has_palette else "gray", threads=1)


def has_deep_pixels(frame: av.VideoFrame) -> bool:
    """Whether a frame has more than 8 bits to a channel."""
    return max(component.bits for component in frame.format.components) > 8


@functools.cache
def _has_luma_plane(name: str) -> bool:
    return name.startswith(("yuv", "gray", "nv")) and av.VideoFormat(name).components[0].bits == 8
