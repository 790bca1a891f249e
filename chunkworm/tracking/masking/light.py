"""Frames whose light differs from their neighbours', as in pulses and flicker, and frames that show nothing."""

import cv2
import numpy as np

from chunkworm.core.params import Params
from chunkworm.tracking.masking.patches import Patches

STEADY = 1.5
"""Grey levels. Light that changes by less is left alone."""
_BLACK_SHARE, _DARKEST_LIGHT = 0.15, 20  # on a darker ground, a frame with no light is like any other
_WHITE = 252
_BODY_SHARE = 0.08  # of the kept pixels: fewer than the worms cover
_LEVELS = np.arange(256)


def are_unusable(means: np.ndarray, params: Params) -> np.ndarray:
    """Whether frames with these means are black or saturated."""
    is_black = (means < _BLACK_SHARE * params.light_level) & (params.light_level >= _DARKEST_LIGHT)
    is_white = 255 - means < min(255 - _WHITE, _BLACK_SHARE * (255 - params.light_level))
    return is_black | (is_white & (params.light_level > 0))


def under_one_light(frames: np.ndarray, means: np.ndarray) -> np.ndarray:
    """A copy of the frames, each scaled to the mean of the brightest. The dimmest would else rule their minimum."""
    return np.stack(
        [
            cv2.convertScaleAbs(frame, alpha=means.max() / max(mean, 1))
            for frame, mean in zip(frames, means, strict=True)
        ]
    )


def levelled(group: Patches, is_light_background: bool) -> tuple[Patches, np.ndarray, np.ndarray]:
    """The group with each frame's background and worms at the levels of its median frame.

    Also gives each frame's gain and offset, which lead back from those levels to its own.
    """
    pixels = group.pixels.reshape(len(group.frames), -1)
    gains, offsets = np.ones(len(pixels)), np.zeros(len(pixels))
    lit = np.flatnonzero(pixels[:, ::64].any(axis=1))
    if len(lit) < 2 or np.ptp(pixels[:, ::16].mean(axis=1)[lit]) < STEADY:
        return group, gains, offsets
    backgrounds, bodies = np.array([_levels(pixels[frame], is_light_background) for frame in lit]).T
    usual = np.argsort(backgrounds, kind="stable")[len(lit) // 2]
    is_changed = np.abs(backgrounds - backgrounds[usual]) >= STEADY
    depths = np.maximum(np.abs(backgrounds - bodies), 1)
    gains[lit] = np.where(is_changed, depths / depths[usual], 1)
    offsets[lit] = is_changed * (backgrounds - gains[lit] * backgrounds[usual])
    pixels = pixels.copy()
    for frame in lit[is_changed]:
        table = ((_LEVELS - offsets[frame]) / gains[frame]).round().clip(1, 255) * (_LEVELS > 0)
        pixels[frame] = table.astype(np.uint8)[pixels[frame]]
    return group._replace(pixels=pixels.reshape(-1)), gains, offsets


def _levels(pixels: np.ndarray, is_light_background: bool) -> tuple[float, float]:
    """Of the background and of the worms, between whole grey levels."""
    below = np.cumsum(np.bincount(pixels, minlength=256)[1:])
    shares = np.array([0.6, _BODY_SHARE / 2] if is_light_background else [0.4, 1 - _BODY_SHARE / 2])
    background, body = np.interp(shares * below[-1], below, _LEVELS[1:] + 0.5).tolist()
    return background, body
