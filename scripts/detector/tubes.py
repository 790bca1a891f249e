"""Random worms, and the shading of any tube along a line: a worm, a trail or a fibre."""

import math
from typing import NamedTuple

import numba
import numpy as np

SIDE = 128
FINE = 2
"""Scenes are drawn this many times larger, and then shrunk."""
Random = np.random.Generator


class Tube(NamedTuple):
    line: np.ndarray
    """(points, 2) in pixels, about a pixel apart."""
    radii: np.ndarray


def log_uniform(random: Random, low: float, high: float) -> float:
    return math.exp(random.uniform(math.log(low), math.log(high)))


def wobble(random: Random, count: int, knots: int) -> np.ndarray:
    """Smooth noise of about unit size."""
    waves = np.arange(1, knots + 1)[:, None] * np.linspace(0, np.pi, count) + random.uniform(0, 7, (knots, 1))
    return random.normal(size=knots) @ np.cos(waves) * math.sqrt(2 / knots)


def line_of(angles: np.ndarray, length: float) -> np.ndarray:
    return np.cumsum(np.stack([np.cos(angles), np.sin(angles)], axis=1), axis=0) * length / len(angles)


def posture(random: Random, count: int) -> np.ndarray:
    """The angles along a worm that crawls, swims, lies dead, turns or coils."""
    s, kind = np.linspace(0, 1, count), random.random()
    phase = random.uniform(0, 7)
    if kind < 0.45:
        angles = random.uniform(0.3, 1.15) * np.sin(2 * np.pi * random.uniform(1.1, 2.2) * s + phase)
    elif kind < 0.6:
        angles = random.uniform(0.4, 1.6) * np.sin(2 * np.pi * random.uniform(0.4, 1) * s + phase)
    elif kind < 0.77:
        return random.normal(0, 0.7) * s + 0.08 * wobble(random, count, 4) + random.uniform(0, 7)
    elif kind < 0.84:  # one end is wound up
        bend = 1 / (1 + np.exp((s - random.uniform(0.3, 0.7)) / 0.04))
        angles = np.cumsum(bend) / bend.sum() * random.uniform(4.5, 9) * random.choice([-1, 1])
        angles = (angles + random.uniform(0, 0.8) * (1 - bend) * np.sin(14 * s + phase))[:: random.choice([-1, 1])]
    else:
        bend = np.exp(-(((s - random.random()) / random.uniform(0.15, 0.7)) ** 2))
        angles = np.cumsum(bend) / bend.sum() * random.uniform(2.5, 8) * random.choice([-1, 1])
        angles += random.uniform(0, 0.5) * np.sin(2 * np.pi * random.uniform(1, 2) * s + phase)
    return angles + random.uniform(0.05, 0.35) * wobble(random, count, 5) + random.uniform(0, 7)


def random_worm(random: Random, width: float, slenderness: float, is_blunt: bool) -> Tube:
    length = width * slenderness
    count = max(12, round(length))
    s = np.linspace(0, 1, count)
    head = np.minimum(s / random.uniform(0.1, 0.35), 1)
    tail = np.minimum((1 - s) / random.uniform(0.12, 0.45), 1)
    nose, point = random.uniform(0.15, 0.55), random.uniform(0.15, 0.55) if is_blunt else random.uniform(0.03, 0.2)
    girth = (nose + (1 - nose) * np.sin(head * np.pi / 2) ** 0.8) * (point + (1 - point) * np.sin(tail * np.pi / 2))
    angles = posture(random, count)
    sharpest = 1.1 / width * length / count
    angles = angles[0] + np.cumsum(np.diff(angles, prepend=angles[0]).clip(-sharpest, sharpest))
    return Tube(line_of(angles, length), width / 2 * girth * (1 + 0.04 * wobble(random, count, 8)))


def beside(random: Random, worm: Tube, other: Tube, sides: tuple[int, ...] = (-1, 1), least: float = 0.2) -> Tube:
    """The worm laid along another for at `least` a share of its length, as in a raft, in mating, or against a wall."""
    count, steps = len(worm.line), np.gradient(other.line, axis=0)
    normals = steps[:, ::-1] * (-1, 1) / np.hypot(*steps.T).clip(1e-6)[:, None]
    gap = (worm.radii.max() + other.radii.max()) * random.uniform(0.65, 1.1) * random.choice(sides)
    path = (other.line + gap * normals)[:: random.choice([-1, 1])]
    shared = min(len(path), max(4, int(count * random.uniform(least, 1))))
    path = path[random.integers(len(path) - shared + 1) :][:shared]
    ends, before = [], random.integers(count - shared + 1)
    for extra, (last, inner) in ((before, path[:2]), (count - shared - before, path[:-3:-1])):
        turning = posture(random, count)[: extra + 1]
        angles = (
            math.atan2(*(last - inner)[::-1]) + (turning - turning[0])[1:] + random.normal(0, 0.02) * np.arange(extra)
        )
        ends.append(last + line_of(angles, extra) if extra else np.empty((0, 2)))
    return Tube(np.concatenate([ends[0][::-1], path, ends[1]]), worm.radii)


@numba.njit(nogil=True, cache=True)
def strands(line: np.ndarray, radii: np.ndarray, reach: float, zoom: int) -> np.ndarray:
    """(pixels, 5) for the pixels within `reach` of the skin: flat index, point, signed offset, distance, and strand.

    Where the line meets itself, a pixel is listed once more as strand 1.
    """
    side = SIDE * zoom
    nearest, slots = np.full((2, side * side), 1e9, np.float32), np.full((2, side * side), -1, np.int32)
    found, count = np.empty((2 * side * side, 5), np.float32), 0
    apart = 5 * radii.max() + 2 * reach
    for i in range(len(line) - 1):
        x0, y0, r = line[i, 0], line[i, 1], radii[i] + reach + 1
        dx, dy = line[i + 1, 0] - x0, line[i + 1, 1] - y0
        squared = dx * dx + dy * dy + 1e-9
        for row in range(max(0, int((y0 - r) * zoom)), min(side, int((y0 + r + 1) * zoom) + 1)):
            for column in range(max(0, int((x0 - r) * zoom)), min(side, int((x0 + r + 1) * zoom) + 1)):
                x, y = (column + 0.5) / zoom - 0.5 - x0, (row + 0.5) / zoom - 0.5 - y0
                t = min(max((x * dx + y * dy) / squared, 0.0), 1.0)
                distance, pixel = math.sqrt((x - t * dx) ** 2 + (y - t * dy) ** 2), row * side + column
                strand = int(slots[0, pixel] >= 0 and i - found[slots[0, pixel], 1] > apart)
                if distance < min(nearest[strand, pixel], radii[i] + reach):
                    if slots[strand, pixel] < 0:
                        slots[strand, pixel], count = count, count + 1
                    nearest[strand, pixel], entry = distance, found[slots[strand, pixel]]
                    entry[0], entry[1], entry[3], entry[4] = pixel, i + t, distance, strand
                    entry[2] = distance if y * dx > x * dy else -distance
    return found[:count]


class Look(NamedTuple):
    """How a tube is shaded. All but the first are shares of its contrast."""

    contrast: float
    """The share of the light that it takes."""
    dome: float = 0.5
    wall: float = 0.0
    core: float = 0.0
    halo: float = 0.0
    slant: complex = 0
    """Oblique light, which brightens one side."""
    grain: float = 0.0
    pale_ends: float = 0.0
    mottle: float = 0.0
    opacity: float = 0.5
    """From 0, where crossing tubes darken each other, to 1, where the upper one hides the lower."""


def shade(random: Random, shadow: np.ndarray, tube: Tube, look: Look, noise: np.ndarray, fade: np.ndarray) -> None:
    """Add a tube to `shadow`, the share of the light that is missing. `fade` is a factor at each point."""
    count, widest = len(tube.line), tube.radii.max()
    listed = strands(tube.line, tube.radii, 0.5 + 0.9 * widest * (look.halo != 0), FINE)
    s, steps = np.linspace(0, 1, count), np.gradient(tube.line, axis=0)
    ends = np.exp(-((s / random.uniform(0.12, 0.25)) ** 4)) + random.random() * np.exp(-(((1 - s) / 0.12) ** 2))
    inner = (1 - look.pale_ends * ends) * np.exp(look.mottle * wobble(random, count, 14))
    gut = random.uniform(0, 0.35) * wobble(random, count, 4)
    lit = (look.slant.imag * steps[:, 0] - look.slant.real * steps[:, 1]) / np.hypot(*steps.T).clip(1e-6)
    flat = shadow.reshape(-1)
    for strand in (0, 1):
        pixels, point, offset, distance, _ = listed[listed[:, 4] == strand].T
        pixels, point = pixels.astype(int), (point + 0.5).astype(int)
        radius = tube.radii[point]
        u, cover = (offset / radius).clip(-1, 1), (FINE * (radius - distance) + 0.5).clip(0, 1)
        body = (1.02 - u * u) ** look.dome * (radius / widest) ** (look.dome * 0.7)
        body = (body + look.core * np.exp(-(((u - gut[point]) / 0.4) ** 2))) * inner[point]
        body = body * (1 + look.grain * noise.reshape(-1)[pixels]) + look.wall * u * u + lit[point] * u
        strength = look.contrast * fade[point] / (1 + max(look.core, look.wall - 0.6, 0))
        own, under = (body * strength).clip(-1, 0.97), flat[pixels]
        over = look.opacity * np.where(own * under > 0, np.maximum(own, 0.8 * under), own)
        both = over + (1 - look.opacity) * (own + under - own * under)
        glow = look.halo * strength * radius / widest * np.exp(-(((distance - radius) / (0.5 * widest)) ** 2))
        flat[pixels] = cover * both + (1 - cover) * (
            under - glow * (1 - under) * (np.abs(under) < np.abs(strength) / 2)
        )
