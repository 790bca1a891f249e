"""What lies on plates besides worms. Each function darkens or lightens `shadow`, the share of light that is missing."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from scripts.detector.tubes import FINE, SIDE, Look, Random, Tube, line_of, log_uniform, shade, wobble

_SIZE = SIDE * FINE
_Y, _X = np.mgrid[:_SIZE, :_SIZE].astype(np.float32) / FINE


def texture(random: Random, grain: float, stretch: float = 1) -> np.ndarray:
    """Noise of about unit size, in blotches of `grain` pixels."""
    coarse = random.standard_normal((int(SIDE / grain) + 2, int(SIDE / grain / stretch) + 2), np.float32)
    return cv2.resize(coarse, (_SIZE, _SIZE), interpolation=cv2.INTER_CUBIC)


def _add(random: Random, shadow: np.ndarray, marks: np.ndarray, blur: float) -> None:
    shadow += cv2.GaussianBlur(marks, (0, 0), log_uniform(random, 0.5, blur)) * (1 - shadow)


def _place(random: Random) -> tuple[int, int]:
    return int(random.integers(_SIZE)), int(random.integers(_SIZE))


def agar(random: Random, shadow: np.ndarray, contrast: float, width: float) -> None:
    """Blotches, wrinkles, and the embossed look of oblique light."""
    relief = texture(random, log_uniform(random, 1.5, 20), log_uniform(random, 1, 4))
    if random.random() < 0.4:
        relief = np.exp(-((relief / random.uniform(0.2, 0.6)) ** 2)) * random.choice([-1, 1, 1])
    if random.random() < 0.5:
        relief *= (texture(random, 40) + 0.3).clip(0, 1.6)
    shadow += relief * contrast * log_uniform(random, 0.02, 0.25)


def specks(random: Random, shadow: np.ndarray, contrast: float, width: float) -> None:
    """Eggs, dust, bubbles and blots, alone and in heaps."""
    marks, size = np.zeros_like(shadow), width * log_uniform(random, 0.2, 2.2)
    strength, place = contrast * log_uniform(random, 0.3, 1.6), _place(random)
    for _ in range(int(log_uniform(random, 1, min(700, 1500 / size**2)))):
        near = np.add(place, random.normal(0, size * FINE, 2)).astype(int).tolist()
        place, radius = near if random.random() < 0.3 else _place(random), size * log_uniform(random, 0.5, 1.4)
        axes = (round(radius * random.uniform(1, 2.2)), round(radius))
        level = min(0.95, strength * random.uniform(0.6, 1.2)) * (1 if random.random() < 0.9 else -1)
        cv2.ellipse(marks, place, axes, random.uniform(0, 180), 0, 360, level, -1 if random.random() < 0.85 else 2)
    _add(random, shadow, marks * (1 + random.uniform(0, 0.3) * texture(random, 2)).clip(0, 1.05), 3)


def flakes(random: Random, shadow: np.ndarray, contrast: float, width: float) -> None:
    """Ragged scraps, some as long as a worm."""
    marks = np.zeros_like(shadow)
    for _ in range(random.integers(1, 4)):
        count, size = int(width * log_uniform(random, 2, 12)) + 3, width * log_uniform(random, 0.25, 1.2)
        line = line_of(random.uniform(0, 7) + 0.5 * wobble(random, count, 9), count) + random.uniform(0, SIDE - 20, 2)
        radii, level = size * np.exp(0.55 * wobble(random, count, 14)), min(0.97, contrast * random.uniform(0.6, 2))
        for place, radius in zip(line + random.normal(0, size / 4, line.shape), radii, strict=True):
            cv2.circle(marks, (place * FINE).astype(int).tolist(), round(radius * FINE / 2), level, -1)
    _add(random, shadow, marks * (1 + random.uniform(0, 0.4) * texture(random, 2)).clip(0, 1.03), 2)


def pillars(random: Random, shadow: np.ndarray, contrast: float, width: float) -> None:
    radius = width * random.uniform(0.7, 2.5)
    pitch, turn = 2 * radius + width * random.uniform(0.8, 3), np.exp(1j * random.uniform(0, 7))
    marks, level = np.zeros_like(shadow), min(0.9, contrast * random.uniform(0.3, 1.3))
    second, inside = random.choice([1j, np.exp(1j * np.pi / 3)]), random.choice([0, 0, random.uniform(-0.3, 1)])
    steps, thickness = np.arange(-14, 15), max(1, round(FINE * width * random.uniform(0.1, 0.45)))
    for place in ((steps + second * steps[:, None]).ravel() * pitch * turn + complex(*_place(random)) / FINE) * FINE:
        cv2.circle(marks, (int(place.real), int(place.imag)), int(radius * FINE), float(inside * level), -1)
        cv2.circle(marks, (int(place.real), int(place.imag)), int(radius * FINE), level, thickness)
    _add(random, shadow, marks, 1.5)


def lettering(random: Random, shadow: np.ndarray, contrast: float, width: float) -> None:
    marks = np.zeros(shadow.shape, np.uint8)
    text = "".join(random.choice(list("0123456789012:.-/ SsCcJLmtu"), random.integers(3, 12)))
    left, bottom = _place(random)
    cv2.putText(
        marks, text, (left - 60, bottom), int(random.integers(4)), random.uniform(0.7, 3), 1, random.integers(2, 8)
    )
    _add(random, shadow, marks * np.float32(random.choice([0.9, contrast, -0.5])), 1.2)


class Wall(NamedTuple):
    radius: float
    angle: float
    """From its centre to the scene."""
    centre: np.ndarray
    is_well: bool
    """Whether all is dark beyond it."""

    def as_tube(self, radius: float) -> Tube:
        angles = self.angle + np.arange(-70, 70) / self.radius
        return Tube(self.centre + self.radius * np.stack([np.cos(angles), np.sin(angles)], 1), np.full(140, radius))


def random_wall(random: Random) -> Wall:
    radius, angle = log_uniform(random, 50, 4000), random.uniform(0, 7)
    centre = SIDE / 2 - (radius - random.uniform(-25, 45)) * np.array([np.cos(angle), np.sin(angle)])
    return Wall(radius, angle, centre, random.random() < 0.65)


def rim(random: Random, shadow: np.ndarray, contrast: float, wall: Wall) -> None:
    """The wall of a dish or well, or the edge of a drop: bands and scuffs along an arc, and perhaps darkness beyond."""
    radius, angle, (x, y) = wall.radius, wall.angle, wall.centre.tolist()
    beyond = np.hypot(_X - x, _Y - y) - radius
    along = (np.arctan2(_Y - y, _X - x) - angle + np.pi) % (2 * np.pi) * radius - np.pi * radius + SIDE
    grain = log_uniform(random, 1, 6)
    bands = random.standard_normal((160, 1), np.float32) * random.uniform(0, 1.2)
    bands = bands + random.uniform(0, 0.9) * random.standard_normal((160, 160), np.float32)
    streak = grain * log_uniform(random, 1.5, 25)
    maps = (np.float32(along / streak), np.float32(beyond / grain + 5))
    scuffs = cv2.remap(bands, *maps, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT)
    inside, is_well = (beyond / log_uniform(random, 0.5, 8)).clip(0, 1), wall.is_well
    depth = random.uniform(0.85, 0.98) if is_well else random.choice([random.uniform(-0.4, 0.8), 0])
    if is_well and random.random() < 0.7:
        inside = np.tanh(beyond / log_uniform(random, 0.7, 3)) / 2 + 0.5
    inside *= is_well or beyond < log_uniform(random, 8, 150)
    shadow += inside * (depth + (1 - depth) * contrast * scuffs).clip(-1, 0.98) * (1 - shadow)
    dimming = random.uniform(0, 0.7) * (depth > 0) * np.exp(np.minimum(beyond, 0) / random.uniform(3, 40))
    shadow += dimming * (1 - shadow)


def trail_look(random: Random, contrast: float) -> Look:
    """A groove has dark or light banks, or one of each. Where it is plainly dark, it is fainter than its maker."""
    kind = random.choice(7, p=[0.22, 0.23, 0.1, 0.15, 0.07, 0.07, 0.16])
    strength, dense = contrast * random.uniform(0.15, 0.9), 1 - (1 - contrast) ** random.uniform(0.25, 0.55)
    return (
        Look(dense, dome=0.15, core=-random.uniform(0, 0.6), halo=random.uniform(0, 0.25), opacity=1),
        Look(contrast * random.uniform(0.4, 0.85), dome=0.3, core=-random.uniform(0.2, 0.9), opacity=0.95),
        Look(
            strength, wall=random.uniform(1, 2), core=-random.uniform(0.6, 1.4), halo=random.uniform(0, 0.4), opacity=0
        ),
        Look(0.8 * strength, dome=0.2, core=-random.uniform(0.4, 1.1), halo=random.uniform(-0.3, 0.3), opacity=0.8),
        Look(-strength, halo=random.uniform(0, 1.3), opacity=0.7),
        Look(strength / 3, slant=complex(*random.normal(0, 2, 2)), opacity=0),
        Look(0.65 * strength, halo=random.uniform(0, 0.5), opacity=0.5),
    )[kind]


def trail(
    random: Random, shadow: np.ndarray, look: Look, width: float, start: np.ndarray, heading: float | None
) -> None:
    """From a worm's end if there is a heading, and else through `start`."""
    count = int(random.uniform(90, 330))
    waves = np.arange(count) / (width * random.uniform(5, 10)) + 0.2 * wobble(random, count, 6)
    angles = random.uniform(0.2, 1) * np.sin(2 * np.pi * waves) + random.uniform(0.3, 1.3) * wobble(random, count, 6)
    line = line_of(angles - angles[0] + (random.uniform(0, 7) if heading is None else heading), count)
    line += start - line[count // 2 if heading is None else 0]
    fade = (1 + 0.3 * wobble(random, count, 8)).clip(0, 1.3) * np.linspace(6, 0, count).clip(0, 1)
    fade *= np.linspace(0 if heading is None else 1, 6, count).clip(0, 1)
    radii = width / 2 * random.uniform(0.5, 1.4) * (1 + 0.12 * wobble(random, count, 12))
    shade(random, shadow, Tube(line, radii), look, shadow, fade)


def trails(random: Random, shadow: np.ndarray, look: Look, width: float) -> None:
    """Older ones are fainter and narrower."""
    for _ in range(int(log_uniform(random, 1.5, 16))):
        age = random.random()
        own = look._replace(contrast=look.contrast * (1.05 - 0.6 * age))
        trail(random, shadow, own, width * (1 - 0.4 * age * random.random()), random.uniform(0, SIDE, 2), None)


def smears(random: Random, shadow: np.ndarray, contrast: float, worms: list[Tube]) -> None:
    """The food that worms have pushed aside: soft, uneven streaks that go on from their ends and lie along them."""
    marks = np.zeros_like(shadow)
    for line, radii in worms[:4]:
        width = 2 * radii.max()
        for streak in range(random.integers(1, 6)):
            at = -3 if streak == 0 else random.choice([2, -3, random.integers(2, len(line) - 2)])
            heading = math.atan2(*(line[at + 1] - line[at - 1])[::-1]) + np.pi * (at == 2)
            count = int(width * log_uniform(random, 2, 12))
            path = line_of(heading + np.linspace(0, 1, count) ** 0.5 * 0.7 * wobble(random, count, 4), count)
            path += line[at] + random.normal(0, width * (0.9 if streak else 0.15), 2)
            level = random.uniform(0.15, 0.6) * (1 if random.random() < 0.8 else -0.6)
            thickness = max(1, round(FINE * width * random.uniform(0.3, 1.4)))
            cv2.polylines(marks, [(path * FINE).astype(np.int32)], False, level, thickness)
    marks *= contrast * (1 + random.uniform(0.1, 0.5) * texture(random, log_uniform(random, 3, 12))).clip(0, 1.4)
    shadow += cv2.GaussianBlur(marks, (0, 0), FINE * width * random.uniform(0.1, 0.35)) * (1 - shadow)


def fibres(random: Random, shadow: np.ndarray, contrast: float, width: float) -> None:
    """Thin for their length, of even width, and kinked."""
    for _ in range(random.integers(1, 4)):
        count = int(log_uniform(random, 15, 250))
        kinks = np.cumsum(random.normal(0, 0.9, count) * (random.random(count) < 0.03))
        line = line_of(random.uniform(0, 7) + random.uniform(0, 0.8) * wobble(random, count, 4) + kinks, count)
        radius = random.uniform(0.35, max(0.8, count / 90))
        tube = Tube(
            line - line.mean(axis=0) + random.uniform(0, SIDE, 2), radius * np.exp(0.15 * wobble(random, count, 20))
        )
        look = Look(min(0.9, contrast * random.uniform(0.4, 1.5)), dome=0.2, mottle=0.3, opacity=0)
        shade(random, shadow, tube, look, shadow, np.ones(count))


CHANCES = {agar: 0.5, specks: 0.55, flakes: 0.15, fibres: 0.15, pillars: 0.1, lettering: 0.05}
