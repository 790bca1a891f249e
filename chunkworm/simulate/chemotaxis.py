"""Worms that seek a peak by weathervaning, by pirouettes, by both or by neither. Units are mm, seconds and degrees.

>>> crawl = simulate_crawl(Assay(worm_count=3, seconds=10, weathervane=10))
>>> crawl.position.shape
(10, 3, 2)
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from chunkworm.simulate.body import POINTS, line_from_angles

_SPEED = 0.2
_WANDER = 4.0  # degrees of heading for each √mm
_REVERSAL_SECONDS, _ABSENT_SECONDS, _SWERVE_SECONDS = 2.0, 2.0, 0.5
_ARRIVAL_RADIUS = 0.7
_WAVES, _WAVE_RADIANS, _WAVE_HERTZ = 1.5, 0.6, 0.4


@dataclass(frozen=True, kw_only=True)
class Assay:
    """A round arena with the peak at (0, 0). A worm that reaches the peak or the rim gives way to a new one."""

    worm_count: int = 20
    seconds: float = 600
    fps: float = 1
    radius: float = 30
    seed: int = 0
    weathervane: float = 0
    """A worm curves by this many degrees a mm, times the sine of its bearing: its true WVIndex."""
    pirouette: float = 0
    """The rate of pirouettes falls by this many a second, times the cosine of the bearing: its true PirIndex."""
    basal_rate: float = 0.025
    """Its true BasalPir."""


class Crawl(NamedTuple):
    position: np.ndarray
    """(frames, worms, 2), and NaN between one worm and the next."""
    heading: np.ndarray
    """(frames, worms): where the head points, in radians that are not wrapped."""
    fps: float

    def tracks(self) -> Iterator[np.ndarray]:
        """T, X and Y, (3, points), of each worm from its arrival to its removal."""
        times = np.arange(len(self.position)) / self.fps
        for x, y in self.position.transpose(1, 2, 0):
            ends = np.flatnonzero(np.diff(np.isfinite(x), prepend=False, append=False))
            yield from (np.stack([times, x, y])[:, start:stop] for start, stop in ends.reshape(-1, 2))

    def centre_lines(self, length: float) -> Iterator[np.ndarray]:
        """Each frame's undulating bodies (worms, points, 2), for `render`, centred on their positions."""
        heading = gaussian_filter1d(self.heading, _SWERVE_SECONDS * self.fps, axis=0, mode="nearest")
        along, worms = (np.arange(POINTS - 1) + 0.5) / (POINTS - 1), np.arange(heading.shape[1])
        for frame, position in enumerate(self.position):
            phases = 2 * np.pi * (_WAVES * along - _WAVE_HERTZ * frame / self.fps) + worms[:, None]
            lines = line_from_angles(heading[frame, :, None] + np.pi + _WAVE_RADIANS * np.sin(phases), length, position)
            yield lines + (position - lines.mean(axis=1))[:, None]


def simulate_crawl(assay: Assay) -> Crawl:
    """A pirouette is a short reversal, after which the worm sets off in a random direction."""
    random, count, step = np.random.default_rng(assay.seed), assay.worm_count, _SPEED / assay.fps
    frames = round(assay.seconds * assay.fps)
    places, headings = np.empty((frames, count), complex), np.empty((frames, count))
    place, heading = _scatter(random, count, assay.radius), random.uniform(-np.pi, np.pi, count)
    reversing, absent = np.zeros(count, int), np.zeros(count, int)  # the frames that are left of each
    for frame in range(frames):
        places[frame], headings[frame] = np.where(absent > 0, complex(np.nan, np.nan), place), heading
        bearing = np.angle(-place) - heading
        rate = assay.basal_rate - assay.pirouette * np.cos(bearing)
        is_starting = (reversing == 0) & (random.random(count) < rate / assay.fps)
        reversing[is_starting] = np.ceil(_REVERSAL_SECONDS * assay.fps)
        curving = assay.weathervane * np.sin(bearing) * step + _WANDER * np.sqrt(step) * random.standard_normal(count)
        heading += np.radians(curving) * (reversing == 0)
        place += np.exp(1j * heading) * np.where(reversing > 0, -step, step) * (absent == 0)
        heading += random.uniform(-np.pi, np.pi, count) * (reversing == 1)
        reversing, absent = np.maximum(reversing - 1, 0), np.maximum(absent - 1, 0)

        is_done = (np.abs(place) < _ARRIVAL_RADIUS) | (np.abs(place) > assay.radius)
        place[is_done] = _scatter(random, int(is_done.sum()), assay.radius)
        absent[is_done], reversing[is_done] = np.ceil(_ABSENT_SECONDS * assay.fps), 0
    return Crawl(np.stack([places.real, places.imag], axis=-1), headings, assay.fps)


def _scatter(random: np.random.Generator, count: int, radius: float) -> np.ndarray:
    """Places as x + iy, clear of the peak and of the rim."""
    return radius * random.uniform(0.4, 0.8, count) * np.exp(2j * np.pi * random.random(count))
