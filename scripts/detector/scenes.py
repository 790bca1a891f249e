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
    contrast, width = log_uniform(random, random.choice([0.08, 0.3]), 0.92), log_uniform(random, 3.3, 8.2)
    shadow, wall = np.zeros((SIDE * FINE,) * 2, np.float32), clutter.random_wall(random)
    has_rim, is_rim_above = random.random() < 0.36, random.random() < (0.75 if wall.is_well else 0.3)
    if has_rim and wall.is_well:  # a fainter worm would not show beside so dark a wall
        contrast = max(contrast, random.uniform(0.2, 0.7))
    for add, chance in clutter.CHANCES.items():
        if random.random() < chance:
            add(random, shadow, contrast, width)
    groove = clutter.trail_look(random, contrast) if random.random() < 0.4 else None
    if groove and random.random() < 0.75:
        clutter.trails(random, shadow, groove, width)
    if has_rim and not is_rim_above:
        clutter.rim(random, shadow, contrast, wall)
    kind = random.choice(["worms", "none", "light", "thick", "thin"], p=[0.87, 0.03, 0.045, 0.04, 0.015])
    width = {"thick": log_uniform(random, 14, 36), "thin": random.uniform(1, 1.7)}.get(kind, width)
    worms = [] if kind == "none" else _worms(random, width)
    for index in range(min(len(worms), random.integers(1, 3)) * (has_rim and random.random() < 0.75)):
        edge = wall.as_tube(width * random.uniform(-0.2, 0.5))
        worms[index] = beside(random, worms[index], edge, (1,), random.choice([0.2, 0.9, 1]))
    if has_rim and wall.is_well:
        worms = [each for each in worms if np.hypot(*(each.line - wall.centre).T).max() < wall.radius + width]
    is_lit = cv2.resize(shadow, (SIDE, SIDE), interpolation=cv2.INTER_AREA) < 0.9
    for line, radii in worms[:3] if groove else ():
        heading = math.atan2(*(line[-5] - line[-8])[::-1])
        clutter.trail(random, shadow, groove, 1.8 * radii.max(), line[-7], heading)
    if worms and random.random() < 0.25:
        clutter.smears(random, shadow, contrast, worms)
    own_contrast = -contrast / (1 - 0.7 * contrast) if kind == "light" else contrast
    _draw(random, shadow, worms, bool(groove), own_contrast, wall if has_rim and random.random() < 0.6 else None)
    if has_rim and is_rim_above:
        before = shadow.copy()
        clutter.rim(random, shadow, contrast / 2, wall)
        shadow += random.uniform(0, 0.7) * wall.is_well * _bodies(worms) * (before - shadow)  # they scatter light
        is_lit &= cv2.resize((1 - shadow) / (1 - before).clip(1e-3), (SIDE, SIDE), interpolation=cv2.INTER_AREA) > 0.15
    maps, counts = _maps([] if kind == "light" else worms)
    counts *= is_lit | (maps[:WIDTH].max(axis=0) < 0.02)
    image = _photographed(random, shadow, contrast, worms, width)
    lines = [each.line[((each.line > 0) & (each.line < SIDE)).all(axis=1)] for each in worms if maps[BODY].any()]
    lines = [line for line in lines if len(line) > 3 * width]
    if has_rim:  # a census seldom sees the worms at a wall
        lines = [line for line in lines if np.median(np.hypot(*(line - wall.centre).T)) < wall.radius - 2 * width]
    seen = [float(contrasts_along(image, line[None])[0][0]) for line in lines]
    return image, maps, counts, max(min(seen, default=0.7 * contrast), 0.25 * contrast)


def _worms(random: Random, width: float) -> list[Tube]:
    slenderness, is_blunt = log_uniform(random, 8.5, random.choice([17, 17, 30])), random.random() < 0.3
    spread, clinging = random.choice([0.06, 0.15, 0.3]), random.choice([0.15, 0.4, 0.65])
    worms: list[Tube] = []
    for _ in range(max(1, round(log_uniform(random, 0.07, 0.3) * SIDE**2 / (width**2 * slenderness + 150)))):
        own_width = width * math.exp(random.normal(0, spread) * (WIDTHS[0] < width < WIDTHS[1]))
        own_slenderness = slenderness * math.exp(random.normal(0, 0.1)) * (width / own_width) ** random.random()
        worm = random_worm(random, own_width, own_slenderness, is_blunt)  # a male is thin for its length
        place, anchor = random.uniform(10, SIDE - 10, 2), worm.line.mean(axis=0)
        if worms and random.random() < clinging:
            other = worms[random.integers(len(worms))]
            if random.random() < 0.55:
                worms.append(beside(random, worm, other))
                continue
            place, anchor = (each.line[int(random.beta(0.5, 0.5) * (len(each.line) - 1))] for each in (other, worm))
            place = place + random.normal(0, width / 2, 2)
        worms.append(worm._replace(line=worm.line + place - anchor))
    return worms[:14]


def _draw(
    random: Random, shadow: np.ndarray, worms: list[Tube], has_trails: bool, contrast: float, wall: clutter.Wall | None
) -> None:
    """Near a `wall`, the meniscus turns the light, so that worms there are paler and have a bright side."""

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
    noise, spread = clutter.texture(random, log_uniform(random, 0.8, 3)), random.choice([0.08, 0.15, 0.35])
    if has_trails:  # or nothing would tell a worm from a trail
        look, spread = look._replace(core=max(look.core, -0.15), pale_ends=0.7 * look.pale_ends), min(spread, 0.12)
    for worm in worms:
        own = look._replace(contrast=min(0.95, contrast * math.exp(np.clip(random.normal(0, spread), -0.8, 0.8))))
        if wall is not None:
            offset = complex(*(worm.line.mean(axis=0) - wall.centre))
            nearness = random.random() * math.exp(min(abs(offset) - wall.radius, 0) / 20)
            slant = 1.1 * nearness * offset / abs(offset) * random.choice([-1, 1])
            own = own._replace(contrast=own.contrast * (1 - 0.45 * nearness), slant=own.slant + slant)
            own = own._replace(grain=own.grain + 0.2 * nearness)
        shade(random, shadow, worm, own, noise, np.ones(len(worm.line)))


def _bodies(worms: list[Tube]) -> np.ndarray:
    cover = np.zeros((SIDE * FINE) ** 2, np.float32)
    for line, radii in worms:
        cover[strands(line, radii, 0.0, FINE)[:, 0].astype(int)] = 1
    return cover.reshape(SIDE * FINE, -1)


def _photographed(random: Random, shadow: np.ndarray, contrast: float, worms: list[Tube], width: float) -> np.ndarray:
    """Light, blur, noise, saturation, compression, and perhaps a mask whose outside is filled in."""
    x, y = random.uniform(-SIDE, 2 * SIDE, 2)
    falloff = np.exp(-(random.uniform(0, 1) ** 3) * ((_X - x) ** 2 + (_Y - y) ** 2) / SIDE**2)
    level = (
        random.uniform(200, 256)
        if random.random() < 0.3
        else log_uniform(random, min(250, max(40, 20 / contrast)), 290)
    )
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
    step = max(1, round(level * contrast * random.uniform(0.02, 0.15))) if random.random() < 0.15 else 1
    image = ((image / step).round() * step).clip(0, 255).astype(np.uint8)  # a dim image has few grey levels
    if random.random() < 0.25:
        quality = (cv2.IMWRITE_JPEG_QUALITY, int(random.uniform(25 if level * contrast > 40 else 70, 95)))
        image = cv2.imdecode(cv2.imencode(".jpg", image, quality)[1], cv2.IMREAD_GRAYSCALE)
    if worms and random.random() < 0.25:
        kept, thickness = np.zeros_like(image), round(width * random.uniform(2, 9))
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
