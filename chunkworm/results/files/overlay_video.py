"""Paints worms and captions on frames, and writes them as H.264 in MP4, which any player shows."""

import itertools
import json
import math
from collections.abc import Iterable
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import av
import cv2
import numpy as np
from scipy.ndimage import uniform_filter1d

from chunkworm.formats.atomic import replacing
from chunkworm.formats.versions import version_stamp
from chunkworm.results.export_options import Lines

# Bright on both light and dark plates. Red is kept for heads.
TRACK_COLOURS = ((0, 200, 255), (255, 190, 0), (60, 230, 60), (230, 110, 255), (70, 130, 255), (0, 240, 190))
HEAD_COLOUR = (255, 30, 30)
UNKNOWN_COLOUR = (200, 200, 200)
_STIMULUS_COLOUR, _INK, _SHADOW = (60, 140, 255), (255, 255, 255), (0, 0, 0)
_FRACTION_BITS = 4
_PIXELS_PER_STROKE = 700  # of the picture's short side, so that marks stay visible when a player shrinks it
_STROKES_PER_LENGTH = 60  # at least, so that a line is far thinner than a worm
_OPACITY = 0.7
_OUTLINE_GAP = 0.09  # lengths from the centre line
_FARTHEST_PIXEL = 1e6
_FONT = cv2.FONT_HERSHEY_SIMPLEX
_SPEED_COLOURS = (
    cv2.applyColorMap(np.linspace(40, 235, 256).astype(np.uint8), cv2.COLORMAP_TURBO).reshape(-1, 3)[:, ::-1].tolist()
)
Colour = tuple[int, ...]


class Mark(NamedTuple):
    """A worm in one frame, in pixels of the recording."""

    track: int
    centre: np.ndarray
    skeleton: np.ndarray
    trail: np.ndarray
    colour: Colour


def speed_colour(share: float) -> Colour:
    return tuple(_SPEED_COLOURS[round(255 * min(share, 1))])


class Painter:
    """Paints a view of `size` (width, height), enlarged `zoom` times. `scale` is a pixel's size and unit.

    Without a scale there is no text at all.
    """

    def __init__(
        self,
        size: tuple[int, int],
        zoom: int,
        length: float,
        lines: Lines,
        scale: tuple[float, str] | None,
        legend: dict[str, Colour],
    ) -> None:
        self.shape = size[1] * zoom, size[0] * zoom
        self._zoom, self._length, self._lines, self._scale, self._legend = zoom, length * zoom, lines, scale, legend
        self._weight = max(1, round(min(self.shape) / _PIXELS_PER_STROKE))
        self._stroke = max(1, min(2 if zoom > 1 else self._weight, int(self._length / _STROKES_PER_LENGTH)))
        self._text_size = max(0.4, min(self.shape) / 1000)

    def paint(self, grey: np.ndarray, corner: np.ndarray, marks: list[Mark], clock: str, stimulus: str) -> np.ndarray:
        """An RGB picture of the view whose top left pixel is at `corner`."""
        shift = (0.5 - corner) * self._zoom - 0.5
        if self._zoom > 1 or corner.any() or grey.shape != self.shape:
            matrix, agar = np.c_[self._zoom * np.eye(2), shift], float(np.median(grey[::16, ::16]))
            grey = cv2.warpAffine(grey, matrix, self.shape[::-1], flags=cv2.INTER_CUBIC, borderValue=(agar,))
        plain = cv2.cvtColor(grey, cv2.COLOR_GRAY2RGB)
        moved = [Mark(each.track, *(part * self._zoom + shift for part in each[1:4]), each.colour) for each in marks]  # type: ignore[call-arg]
        picture = plain.copy()
        for mark in moved:
            self._draw_lines(picture, mark)
        cv2.addWeighted(picture, _OPACITY, plain, 1 - _OPACITY, 0, picture)
        for mark in moved:
            self._draw_labels(picture, mark)
        if stimulus:
            cv2.rectangle(picture, (0, 0), (self.shape[1] - 1, self.shape[0] - 1), _STIMULUS_COLOUR, 8 * self._weight)
        if self._scale:
            self._draw_captions(picture, clock, stimulus, *self._scale)
        return picture

    def _draw_lines(self, picture: np.ndarray, mark: Mark) -> None:
        style: tuple[Any, ...] = mark.colour, self._stroke, cv2.LINE_AA, _FRACTION_BITS
        trail = mark.trail[_is_near(mark.trail, axis=1)]
        if len(trail) > 1:
            cv2.polylines(picture, [_fixed_point(trail)], False, *style)
        if self._lines is Lines.NONE:
            return
        if not _is_near(mark.skeleton):
            if _is_near(mark.centre):
                radius = max(6, round(0.6 * self._length)) << _FRACTION_BITS
                cv2.circle(picture, _fixed_point(mark.centre).tolist(), radius, *style)
        elif self._lines is Lines.SKELETON:
            cv2.polylines(picture, [_fixed_point(mark.skeleton)], False, *style)
        else:
            cv2.polylines(picture, _outlines(mark.skeleton, _OUTLINE_GAP * self._length + 2), True, *style)

    def _draw_labels(self, picture: np.ndarray, mark: Mark) -> None:
        anchor = mark.skeleton[0] if _is_near(mark.skeleton) else mark.centre
        if self._lines is Lines.NONE or not _is_near(anchor):
            return
        if _is_near(mark.skeleton):
            ahead = anchor - mark.skeleton[1]
            gap = (_OUTLINE_GAP * self._length + 2) / (np.hypot(*ahead) + 1e-9) * (self._lines is Lines.OUTLINE)
            dot, radius = _fixed_point(anchor + gap * ahead).tolist(), (self._stroke + 1) << _FRACTION_BITS
            cv2.circle(picture, dot, radius, HEAD_COLOUR, cv2.FILLED, cv2.LINE_AA, _FRACTION_BITS)
        if self._scale:
            away = max(7, round(0.12 * self._length))
            self._write(picture, str(mark.track), int(anchor[0]) + away, int(anchor[1]) - away, mark.colour, 0.7)

    def _draw_captions(self, picture: np.ndarray, clock: str, stimulus: str, pixel: float, unit: str) -> None:
        """The clock and the legend at the top left, and the scale bar at the top right."""
        pitch = round(36 * self._text_size)
        lines = [(clock, _INK), *self._legend.items(), *([(stimulus, _STIMULUS_COLOUR)] if stimulus else [])]
        for number, (text, colour) in enumerate(lines, 1):
            self._write(picture, text, pitch // 2, number * pitch, colour)
        longest = self.shape[1] / 4 * pixel / self._zoom
        size = max(each for step in (1, 2, 5) if (each := step * 10.0 ** math.floor(math.log10(longest))) <= longest)
        label = f"{size:g} px" if unit == "px" else f"{size / 1000:g} mm" if size >= 1000 else f"{size:g} um"
        right, top = self.shape[1] - pitch // 2, pitch // 2
        left = right - round(size / pixel * self._zoom)
        for colour, rim in ((_SHADOW, 1), (_INK, 0)):
            cv2.rectangle(
                picture, (left - rim, top - rim), (right - 1 + rim, top + pitch // 6 + rim), colour, cv2.FILLED
            )
        width = cv2.getTextSize(label, _FONT, self._text_size, self._weight)[0][0]
        self._write(picture, label, right - width, top + round(1.1 * pitch), _INK)

    def _write(self, picture: np.ndarray, text: str, x: int, y: int, colour: Colour, share: float = 1) -> None:
        size, weight = max(0.4, share * self._text_size), self._weight
        for dx, dy in itertools.product((-weight, 0, weight), repeat=2):  # a thicker stroke would also be a wider text
            cv2.putText(picture, text, (x + dx, y + dy), _FONT, size, _SHADOW, weight, cv2.LINE_AA)
        cv2.putText(picture, text, (x, y), _FONT, size, colour, weight, cv2.LINE_AA)


def _is_near(points: np.ndarray, axis: int | None = None) -> Any:
    return (np.abs(points) < _FARTHEST_PIXEL).all(axis=axis)


def _outlines(skeleton: np.ndarray, gap: float) -> list[np.ndarray]:
    """The curves at this distance from a centre line, also where it is coiled."""
    corner = np.floor(skeleton.min(axis=0) - gap - 2)
    canvas = np.zeros((np.ceil(skeleton.max(axis=0) + gap + 3) - corner).astype(int).clip(1, 8192)[::-1], np.uint8)
    cv2.polylines(canvas, [_fixed_point(skeleton - corner)], False, (1,), round(2 * gap), cv2.LINE_8, _FRACTION_BITS)
    found = cv2.findContours(canvas, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0]
    return [_fixed_point(uniform_filter1d(each[:, 0].astype(float), 5, axis=0, mode="wrap") + corner) for each in found]


def write_overlay(path: Path, pictures: Iterable[np.ndarray], frame_shape: tuple[int, int], fps: float) -> None:
    """Encode RGB pictures. A side of odd length gains a pixel, as players need even ones."""
    height, width = frame_shape
    # By name, since PyAV prints tracebacks when a Python file object meets a full disk.
    with replacing(path) as partial, av.open(f"file:{partial}", "w", format="mp4") as container:
        container.metadata["comment"] = json.dumps(version_stamp())
        rate = Fraction(fps).limit_denominator(1001) or Fraction(1)
        stream = container.add_stream("libx264", rate, {"crf": "20", "preset": "veryfast"})
        assert isinstance(stream, av.VideoStream)
        encoder = stream.codec_context
        encoder.height, encoder.width, encoder.pix_fmt = height + height % 2, width + width % 2, "yuv420p"
        for index, picture in enumerate(pictures):
            even = cv2.copyMakeBorder(picture, 0, height % 2, 0, width % 2, cv2.BORDER_REPLICATE)
            frame = av.VideoFrame.from_ndarray(np.asarray(even, np.uint8), "rgb24")
            frame.pts = index
            container.mux(stream.encode(frame))
        container.mux(stream.encode(None))


def _fixed_point(points: np.ndarray) -> np.ndarray:
    return np.rint(points * (1 << _FRACTION_BITS)).astype(np.int32)
