"""A video with skeletons drawn on, as H.264 in MP4, which any player shows."""

import json
from collections.abc import Iterable
from fractions import Fraction
from pathlib import Path

import av
import cv2
import numpy as np

from chunkworm.formats.atomic import replacing
from chunkworm.formats.versions import version_stamp

# Bright on both light and dark plates. Red is kept for heads.
TRACK_COLOURS = ((0, 200, 255), (255, 190, 0), (60, 230, 60), (230, 110, 255), (70, 130, 255), (0, 240, 190))
HEAD_COLOUR = (255, 30, 30)
_FRACTION_BITS = 4
_PIXELS_PER_STROKE = 700  # of the frame's short side, so that marks stay visible when a player shrinks it
_FARTHEST_PIXEL = 1e6


def draw_worms(grey: np.ndarray, tracks: np.ndarray, centres: np.ndarray, skeletons: np.ndarray) -> np.ndarray:
    """An RGB copy of a frame with each worm's number and skeleton, or a ring where it has none."""
    picture = cv2.cvtColor(grey, cv2.COLOR_GRAY2RGB)
    stroke = max(1, round(min(grey.shape) / _PIXELS_PER_STROKE))
    dot = (stroke + 1) << _FRACTION_BITS
    for track, centre, skeleton in zip(tracks.tolist(), centres, skeletons, strict=True):
        colour = TRACK_COLOURS[track % len(TRACK_COLOURS)]
        if (np.abs(skeleton) < _FARTHEST_PIXEL).all():
            line, anchor = _fixed_point(skeleton), skeleton[0]
            cv2.polylines(picture, [line], False, colour, stroke, cv2.LINE_AA, _FRACTION_BITS)
            cv2.circle(picture, line[0].tolist(), dot, HEAD_COLOUR, cv2.FILLED, cv2.LINE_AA, _FRACTION_BITS)
        elif (np.abs(centre) < _FARTHEST_PIXEL).all():
            anchor = centre
            cv2.circle(picture, _fixed_point(centre).tolist(), 3 * dot, colour, stroke, cv2.LINE_AA, _FRACTION_BITS)
        else:
            continue
        corner = int(anchor[0]) + 7 * stroke, int(anchor[1]) - 7 * stroke
        for ink, width in (((0, 0, 0), stroke + 2), (colour, stroke)):
            cv2.putText(picture, str(track), corner, cv2.FONT_HERSHEY_SIMPLEX, 0.45 * stroke, ink, width, cv2.LINE_AA)
    return picture


def write_overlay(path: Path, pictures: Iterable[np.ndarray], frame_shape: tuple[int, int], fps: float) -> None:
    """Encode RGB pictures. A side of odd length gains a pixel, as players need even ones."""
    height, width = frame_shape
    # By name, since PyAV prints tracebacks when a Python file object meets a full disk.
    with replacing(path) as partial, av.open(f"file:{partial}", "w", format="mp4") as container:
        container.metadata["comment"] = json.dumps(version_stamp())
        rate = Fraction(fps).limit_denominator(1001) or Fraction(1)
        stream = container.add_stream("libx264", rate, {"crf": "20", "preset": "veryfast"})
        assert isinstance(stream, av.VideoStream)
        stream.height, stream.width, stream.pix_fmt = height + height % 2, width + width % 2, "yuv420p"
        for index, picture in enumerate(pictures):
            even = cv2.copyMakeBorder(picture, 0, height % 2, 0, width % 2, cv2.BORDER_REPLICATE)
            frame = av.VideoFrame.from_ndarray(np.asarray(even, np.uint8), "rgb24")
            frame.pts = index
            container.mux(stream.encode(frame))
        container.mux(stream.encode(None))


def _fixed_point(points: np.ndarray) -> np.ndarray:
    return np.rint(points * (1 << _FRACTION_BITS)).astype(np.int32)
