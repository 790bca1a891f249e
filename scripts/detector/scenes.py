"""Rendered scenes of worms among clutter, and the maps that the network should give for them."""

import math

import cv2
import numpy as np

from chunkworm.tracking.detection.network import (
    BODY,
    CHANNELS,
    ORIENTATIONS,
    TIP,
    WIDTH,
    WIDTH_UNIT,
    WIDTHS,
    contrasts_along,
)
from scripts.detector import clutter
from scripts.detector.tubes import FINE, SIDE, Look, Random, Tube, beside, log_uniform, random_worm, shade, strands

_TOO_THIN, _TOO_THICK = 1.9, 13.0
_LINE_SPREAD, _TIP_SPREAD = 1.0, 1.7  # pixels
_Y, _X = np.mgrid[:SIDE, :SIDE].astype(np.float32)


def render_scene(seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """A uint8 image, its maps, where they count, and the contrast of its faintest worm.

    Worms do not count where their width is neither among `WIDTHS` nor far from them.
    """
    random = np.random.default_rng(seed)
    contrast, width = log_uniform(random, 0.14, 0.9), log_uniform(random, 3.3, 8.2)
    shadow = np.zeros((SIDE * FINE,) * 2, np.float32)
    for add, chance in clutter.CHANCES.items():
        if random.random() < chance:
            add(random, shadow, contrast, width)
    has_rim, is_rim_above = random.random() < 0.27, random.random() < 0.3
    wall = clutter.random_wall(random)
    if has_rim and not is_rim_above:
        clutter.rim(random, shadow, contrast, wall)
    kind = random.choice(["worms", "none", "light", "thick", "thin"], p=[0.82, 0.06, 0.05, 0.05, 0.02])
    width = {"thick": log_uniform(random, 14, 36), "thin": random.uniform(1, 1.7)}.get(kind, width)
    worms = [] if kind == "none" else _worms(random, width)
    for index in range(min(len(worms), 2) * (has_rim and random.random() < 0.6)):
        worms[index] = beside(random, worms[index], wall.as_tube(width / 3), (1,))
    is_lit = cv2.resize(shadow, (SIDE, SIDE), interpolation=cv2.INTER_AREA) < 0.9
    _draw(random, shadow, worms, -contrast / (1 - 0.7 * contrast) if kind == "light" else contrast)
    if has_rim and is_rim_above:
        before = shadow.copy()
        clutter.rim(random, shadow, contrast / 2, wall)
        is_lit &= cv2.resize((1 - shadow) / (1 - before).clip(1e-3), (SIDE, SIDE), interpolation=cv2.INTER_AREA) > 0.15
    maps, counts = _maps([] if kind == "light" else worms)
    counts *= is_lit | (maps[BODY] == 0)
    image = _photographed(random, shadow, contrast, worms, width)
    lines = [each.line[((each.line > 0) & (each.line < SIDE)).all(axis=1)] for each in worms if maps[BODY].any()]
    seen = [float(contrasts_along(image, line[None])[0]) for line in lines if len(line) > 3 * width]
    return image, maps, counts, max(min(seen, default=0.7 * contrast), 0.25 * contrast)


def _worms(random: Random, width: float) -> list[Tube]:
    slenderness, is_blunt = log_uniform(random, 8.5, 21), random.random() < 0.3
    spread, clinging = random.choice([0.06, 0.12, 0.35]), random.choice([0.15, 0.5, 0.85])
    worms: list[Tube] = []
    for _ in range(max(1, round(log_uniform(random, 0.05, 0.3) * SIDE**2 / (width**2 * slenderness + 150)))):
        own_width = width * math.exp(random.normal(0, spread) * (WIDTHS[0] < width < WIDTHS[1]))
        worm = random_worm(random, own_width, slenderness * math.exp(random.normal(0, 0.1)), is_blunt)
        place, anchor = random.uniform(10, SIDE - 10, 2), worm.line.mean(axis=0)
        if worms and random.random() < clinging:
            other = worms[random.integers(len(worms))]
            if random.random() < 0.45:
                worms.append(beside(random, worm, other))
                continue
            place, anchor = (each.line[int(random.beta(0.5, 0.5) * (len(each.line) - 1))] for each in (other, worm))
            place = place + random.normal(0, width / 2, 2)
        worms.append(worm._replace(line=worm.line + place - anchor))
    return worms[:14]


def _draw(random: Random, shadow: np.ndarray, worms: list[Tube], contrast: float) -> None:
    def sometimes(chance: float, low: float, high: float) -> float:
        return random.uniform(low, high) * (random.random() < chance)

    look = Look(
        contrast,
        dome=log_uniform(random, 0.08, 0.9),
        wall=sometimes(0.45, 0.2, 1.6),
        core=sometimes(0.5, -0.55, 0.8),
        halo=sometimes(0.3, 0.05, 0.4) or sometimes(0.15, -0.3, 0),
        slant=complex(*random.normal(0, 0.4, 2)) * (random.random() < 0.3),
        grain=sometimes(0.7, 0.03, 0.3),
        pale_ends=sometimes(0.75, 0.1, 0.65),
        mottle=sometimes(0.7, 0.03, 0.3),
        opacity=random.random(),
    )
    if random.random() < 0.25:
        groove = clutter.trail_look(random, abs(contrast))
        for worm in worms[:3]:
            heading = math.atan2(*(worm.line[-3] - worm.line[-5])[::-1])
            clutter.trail(random, shadow, groove, 2 * worm.radii.max(), worm.line[-3], heading)
    noise, spread = clutter.texture(random, log_uniform(random, 0.8, 3)), random.choice([0.08, 0.15, 0.35])
    for worm in worms:
        own = look._replace(contrast=min(0.95, contrast * math.exp(np.clip(random.normal(0, spread), -0.8, 0.8))))
        shade(random, shadow, worm, own, noise, np.ones(len(worm.line)))


def _photographed(random: Random, shadow: np.ndarray, contrast: float, worms: list[Tube], width: float) -> np.ndarray:
    """Light, blur, noise, saturation, compression, and perhaps a mask whose outside is filled in."""
    x, y = random.uniform(-SIDE, 2 * SIDE, 2)
    falloff = np.exp(-(random.uniform(0, 1) ** 3) * ((_X - x) ** 2 + (_Y - y) ** 2) / SIDE**2)
    level = random.uniform(200, 256) if random.random() < 0.3 else log_uniform(random, max(35, 12 / contrast), 290)
    blurred = cv2.GaussianBlur(1 - shadow, (0, 0), log_uniform(random, 0.4, max(0.9, min(width, 8) * 0.25) * FINE))
    if random.random() < 0.08:  # a fluorescent worm that saturates, once inverted
        blurred = (1 - (1 - blurred) * random.uniform(1, 2.5) / max(contrast, 0.4)).clip(0)
    image = (
        cv2.resize(blurred, (SIDE, SIDE), interpolation=cv2.INTER_AREA) * (falloff / falloff.max()).clip(0.2) * level
    )
    noise = cv2.GaussianBlur(random.standard_normal(image.shape, np.float32), (0, 0), random.uniform(0.2, 0.9))
    image += noise / noise.std() * level * contrast * log_uniform(random, 0.005, 0.1)
    if random.random() < 0.15:
        image += random.uniform(0.3, 1.5) * (image - cv2.GaussianBlur(image, (0, 0), 1.2))
    image = image.clip(0, 255).round().astype(np.uint8)
    if random.random() < 0.25:
        quality = (cv2.IMWRITE_JPEG_QUALITY, int(random.uniform(25 if level * contrast > 40 else 70, 95)))
        image = cv2.imdecode(cv2.imencode(".jpg", image, quality)[1], cv2.IMREAD_GRAYSCALE)
    if worms and random.random() < 0.15:
        kept, thickness = np.zeros_like(image), round(width * random.uniform(2, 7))
        cv2.polylines(kept, [worm.line.round().astype(np.int32) for worm in worms], False, 1, thickness)
        border = (kept > cv2.erode(kept, None)).astype(np.float32)
        filling = (cv2.blur(image * border, (41, 41)) + 1e-3 * np.median(image)) / (cv2.blur(border, (41, 41)) + 1e-3)
        image = np.where(kept, image, filling.clip(0, 255).astype(np.uint8))
    return image


def _maps(worms: list[Tube]) -> tuple[np.ndarray, np.ndarray]:
    maps, counts = np.zeros((CHANNELS, SIDE * SIDE), np.float32), np.ones(SIDE * SIDE, np.float32)
    for line, radii in worms:
        width = 2 * radii.max()
        if not _TOO_THIN < width < _TOO_THICK:
            continue
        listed = strands(line, radii, 2.5, 1)
        is_seen = ((line > 0) & (line < SIDE - 1)).all(axis=1).sum() > 2.5 * width
        if not (is_seen and 0.85 * WIDTHS[0] < width < 1.15 * WIDTHS[1]):
            counts[listed[:, 0].astype(int)] = 0
            continue
        steps = np.gradient(line, axis=0)
        bins = np.arctan2(steps[:, 1], steps[:, 0]) / np.pi * ORIENTATIONS
        turns = (bins - np.arange(ORIENTATIONS)[:, None] + ORIENTATIONS / 2) % ORIENTATIONS - ORIENTATIONS / 2
        shares = (1.5 - np.abs(turns)).clip(0, 1)
        for strand in (0, 1):
            pixels, point, _, distance, _ = listed[listed[:, 4] == strand].T
            pixels, point = pixels.astype(int), (point + 0.5).astype(int)
            nearness = np.exp(-((distance / _LINE_SPREAD) ** 2) / 2)
            is_nearest = nearness > maps[:ORIENTATIONS, pixels].max(axis=0)
            maps[WIDTH, pixels[is_nearest]] = np.log(np.maximum(2 * radii[point[is_nearest]], 0.7) / WIDTH_UNIT)
            maps[:ORIENTATIONS, pixels] = np.maximum(maps[:ORIENTATIONS, pixels], shares[:, point] * nearness)
            maps[BODY, pixels] = np.maximum(maps[BODY, pixels], (radii[point] - distance + 0.5).clip(0, 1))
        for x, y in line[[0, -1]]:
            maps[TIP] = np.maximum(maps[TIP], np.exp(-((_X - x) ** 2 + (_Y - y) ** 2) / (2 * _TIP_SPREAD**2)).ravel())
    maps[TIP, maps[TIP] < 1e-4] = 0
    return maps.reshape(CHANNELS, SIDE, SIDE), counts.reshape(SIDE, SIDE)
