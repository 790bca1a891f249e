"""Drawing worms on agar."""

import math
from collections.abc import Iterable, Iterator

import cv2
import numpy as np

from chunkworm.core.kernels import kernel
from chunkworm.simulate.body import arc_line, body_opacity
from chunkworm.simulate.plate import Chance, Plate

LIGHT_AGAR, DARK_AGAR = 190, 40
_EDGE_PIXELS = 2.0
"""An edge fades over this distance, centred on the true outline: the pixel's own size and a little blur."""
_RIM_OPACITY = 0.8
_NOISE_OFFSETS = 2**18


def render(plate: Plate, lines: Iterable[np.ndarray], widths: np.ndarray) -> Iterator[np.ndarray]:
    """Yield a new uint8 frame for each item of `lines`, with the plate's light, agar, debris and noise.

    An item is (worms, points, 2) or one worm's (points, 2): x, y from head to tail, simulated or of any other
    making. A worm with NaN is absent from that frame. `widths` is (worms, points), or (points) for all alike.
    """
    light = _illumination(plate)
    signed_contrast = light * np.float32(-plate.contrast if plate.is_light_background else plate.contrast)
    agar, debris = light * _agar(plate), _debris(plate)
    # Each frame takes another stretch of one long sample: drawing fresh numbers would cost more than all the rest.
    noise = plate.random(Chance.NOISE).standard_normal(light.size + _NOISE_OFFSETS, np.float32)
    noise *= plate.noise
    offsets = plate.random(Chance.NOISE, 1).permutation(_NOISE_OFFSETS)
    radii, shades = np.asarray(widths, float) / 2, body_opacity(np.shape(widths)[-1])
    opacity = np.empty_like(debris)
    for number, frame_lines in enumerate(lines):
        worms = np.array(frame_lines, float, order="C", ndmin=3)
        opacity[:] = debris
        for line, radius in zip(worms, np.broadcast_to(radii, worms.shape[:2]), strict=True):
            if np.isfinite(line).all():
                _draw_body(line, radius.copy(), shades, opacity)
        frame = np.empty(plate.frame_shape, np.uint8)
        frame_noise = noise[offsets[number % _NOISE_OFFSETS] :]
        _expose(agar.ravel(), signed_contrast.ravel(), opacity.ravel(), frame_noise, frame.ravel())
        yield frame


def _illumination(plate: Plate) -> np.ndarray:
    down, across = (np.linspace(0, 0.5, size) for size in plate.frame_shape)
    return (1 - plate.gradient * (down[:, None] + across)).astype(np.float32)


def _agar(plate: Plate) -> np.ndarray:
    """Grey levels, mottled at two scales."""
    random, (height, width) = plate.random(Chance.AGAR), plate.frame_shape
    agar = np.full(plate.frame_shape, LIGHT_AGAR if plate.is_light_background else DARK_AGAR, np.float32)
    for size, share in ((0.5 * plate.worm_length, 0.95), (max(2, 0.06 * plate.worm_length), 0.3)):
        coarse = random.standard_normal((int(height / size) + 2, int(width / size) + 2), np.float32)
        agar += plate.texture * share * cv2.resize(coarse, (width, height), interpolation=cv2.INTER_CUBIC)
    return agar


def _debris(plate: Plate) -> np.ndarray:
    """The opacity of oval eggs, a twentieth of a worm long, and of smaller dust."""
    random, opacity = plate.random(Chance.DEBRIS), np.zeros(plate.frame_shape, np.float32)
    oval = np.sqrt(1 - np.linspace(-1, 1, 9) ** 2)
    for piece in range(plate.debris_count):
        y, x = random.uniform(0, plate.frame_shape, 2)
        length = plate.worm_length * (random.uniform(0.015, 0.04) if piece % 2 else random.uniform(0.05, 0.065))
        line = arc_line((x, y), length, heading=random.uniform(0, np.pi), points=len(oval))
        _draw_body(line, 0.3 * length * oval, np.full(len(oval), random.uniform(0.6, 1)), opacity)
    return opacity


@kernel
def _draw_body(line: np.ndarray, radii: np.ndarray, shades: np.ndarray, opacity: np.ndarray) -> None:
    """Raise `opacity` to that of a round, tapered body, segment by segment."""
    height, width = opacity.shape
    for i in range(len(line) - 1):
        x0, y0, x1, y1 = line[i, 0], line[i, 1], line[i + 1, 0], line[i + 1, 1]
        dx, dy = x1 - x0, y1 - y0
        reach = max(radii[i], radii[i + 1]) + _EDGE_PIXELS / 2
        for y in range(max(0, math.ceil(min(y0, y1) - reach)), min(height, math.ceil(max(y0, y1) + reach))):
            for x in range(max(0, math.ceil(min(x0, x1) - reach)), min(width, math.ceil(max(x0, x1) + reach))):
                along = min(1.0, max(0.0, ((x - x0) * dx + (y - y0) * dy) / (dx * dx + dy * dy + 1e-12)))
                distance = math.sqrt((x - x0 - along * dx) ** 2 + (y - y0 - along * dy) ** 2)
                cover = _cover(distance, radii[i] + along * (radii[i + 1] - radii[i]))
                opacity[y, x] = max(opacity[y, x], cover * (shades[i] + along * (shades[i + 1] - shades[i])))


@kernel
def _cover(distance: float, radius: float) -> float:
    """The share of a pixel that the body covers, times its thickness there."""
    share = min(1.0, 0.5 + (radius - distance) / _EDGE_PIXELS)
    if share <= 0:
        return 0.0
    thickness = 1 - (distance / radius) ** 2 if distance < radius else 0.0
    return share**2 * (3 - 2 * share) * (_RIM_OPACITY + (1 - _RIM_OPACITY) * thickness)


@kernel
def _expose(agar: np.ndarray, contrast: np.ndarray, opacity: np.ndarray, noise: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(out)):
        level = agar[i] + contrast[i] * opacity[i] + noise[i] + np.float32(0.5)
        out[i] = np.int32(min(max(level, np.float32(0)), np.float32(255)))
