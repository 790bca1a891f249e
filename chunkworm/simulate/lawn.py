"""A lawn of bacteria, the worms' tracks and the dish's wall, as shading on a rendered plate."""

import os
from collections.abc import Iterator
from dataclasses import dataclass

import cv2
import numpy as np

from chunkworm.simulate.encode import write_video
from chunkworm.simulate.plate import Chance, Plate, Truth
from chunkworm.simulate.render import render
from chunkworm.simulate.worms import simulate

_TRACK_LENGTHS = 4
_WALL_WIDTH = 0.03


@dataclass(frozen=True, kw_only=True)
class Lawn:
    """Sizes are shares of the frame's shorter side, and shades are grey levels added to the agar's.

    With no `shade` and no `rim_shade`, the plate is bare.
    """

    centre: tuple[float, float] = (0, 0)
    """x, y from the middle of the frame."""
    radius: float = 0.3
    lobes: tuple[tuple[int, float, float], ...] = ((2, 0.04, 1.0), (3, 0.03, 0.0), (5, 0.01, 2.0))
    """Each (k, a, phase) adds a·sin(kθ + phase) of the radius."""
    shade: float = -4
    rim_shade: float = -5
    """Of the thicker growth along the edge."""
    edge_width: float = 0.005
    track_count: int = 0
    track_shade: float = -4
    vignette: float = 0
    """The share of the light that is lost in the corners."""
    wall_radius: float = 0
    """Of the dish, round the middle of the frame. 0: out of view."""
    wall_shade: float = -90

    def radii(self, angles: np.ndarray) -> np.ndarray:
        return self.radius * (1 + sum(size * np.sin(k * angles + phase) for k, size, phase in self.lobes) + 0 * angles)

    def contour(self, frame_shape: tuple[int, int], points: int = 720) -> np.ndarray:
        """The true edge, (points, 2) as x, y in pixels."""
        angles = np.linspace(-np.pi, np.pi, points)
        edge = (complex(*self.centre) + self.radii(angles) * np.exp(1j * angles)) * min(frame_shape)
        return np.stack([edge.real, edge.imag], axis=1) + (np.array(frame_shape[::-1]) - 1) / 2

    def error_of(self, found: np.ndarray, frame_shape: tuple[int, int]) -> float:
        """The mean distance from a found edge's points in view to the true edge, in frame widths."""
        in_view = found[((found >= 0) & (found < frame_shape[::-1])).all(axis=1)]
        distances = np.linalg.norm(in_view[:, None] - self.contour(frame_shape, 3000), axis=2)
        return float(distances.min(axis=1).mean() / frame_shape[1])


def render_lawn(plate: Plate, lawn: Lawn, truth: Truth) -> Iterator[np.ndarray]:
    """The plate's frames, with the lawn."""
    height, width = plate.frame_shape
    places = (np.arange(width) - (width - 1) / 2 + 1j * (np.arange(height)[:, None] - (height - 1) / 2)) / min(
        height, width
    )
    around = places - complex(*lawn.centre)
    outside = (np.abs(around) - lawn.radii(np.angle(around))) / lawn.edge_width
    shading = lawn.shade * (1 - np.tanh(outside)) / 2 + lawn.rim_shade * np.exp(-(outside**2) / 2)
    shading += lawn.track_shade * _tracks(plate, lawn.track_count)
    if lawn.wall_radius:
        beyond = (np.abs(places) - lawn.wall_radius) / _WALL_WIDTH
        shading += lawn.wall_shade * np.interp(beyond, (-1, 0, 0.1, 1, 1.1, 1.5, 1.6), (0, 0.1, 1, 1, 0.3, 0.3, 0.5))
    light = 1 - lawn.vignette * (np.abs(places) / np.abs(places[0, 0])) ** 2
    for frame in render(plate, truth.skeleton, truth.width):
        yield np.rint((frame + shading) * light).clip(0, 255).astype(np.uint8)


def write_lawn_plate(path: str | os.PathLike[str], plate: Plate, lawn: Lawn) -> Truth:
    truth = simulate(plate)
    write_video(path, render_lawn(plate, lawn, truth), fps=plate.fps)
    return truth


def _tracks(plate: Plate, count: int) -> np.ndarray:
    """Wavy grooves as wide as a worm, from 0 to 1."""
    random, grooves = plate.random(Chance.AGAR, 1), np.zeros(plate.frame_shape, np.uint8)
    along = np.arange(0, _TRACK_LENGTHS, 0.02)
    for _ in range(count):
        headings = (
            random.uniform(0, 2 * np.pi) + np.cumsum(random.normal(0, 0.1, len(along))) + 0.7 * np.sin(11 * along)
        )
        path = (
            complex(*random.uniform(0, plate.frame_shape[::-1]))
            + np.cumsum(np.exp(1j * headings)) * 0.02 * plate.worm_length
        )
        points = np.stack([path.real, path.imag], axis=1).round().astype(np.int32)
        cv2.polylines(grooves, [points], False, (255,), max(1, round(0.05 * plate.worm_length)), cv2.LINE_AA)
    return cv2.GaussianBlur(grooves / 255, (0, 0), 1)
