"""What a few frames say about a recording's worms."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import cv2
import numpy as np
from scipy import ndimage

from chunkworm.tracking.estimation.sightings import (
    Spread,
    find_sightings,
    pixel_noise,
    relief,
    tube_size,
    without_walls,
)

_STILL_WEIGHT = 0.01  # a still object may be a paralysed worm, but is far more often a fibre or a scratch
_BINS_PER_DOUBLING = 8
_KIN_LENGTH, _KIN_CONTRAST = 1.5, 2.0  # factors within which objects count as the same kind
_STILL_KIN_WIDTH = 1.4  # likewise, for a still object among moving ones
_MIN_CONTRAST, _MIN_STILL_CONTRAST = 8, 15
_STILL_SHARE = 0.2
_MOTION_SAMPLE = 60
_SURROUNDINGS = 3  # pixels


@dataclass(frozen=True)
class Survey:
    """Lengths are in pixels and contrasts in grey levels."""

    is_light_background: bool
    length: float
    width: float
    contrast: float
    noise: float
    sightings: int
    worms_per_frame: float
    most_worms: int
    still_share: float
    """Of the worms: those that lie where they lie in most frames."""
    step: float
    """How far the faster worms' centres go from one frame to the next."""
    sweep: float
    """The share of such a worm's body that covers new ground in that time."""


def survey_frames(
    frames: np.ndarray,
    next_frames: np.ndarray,
    is_light_background: bool | None = None,
    worm_length: float = -1,
    floors: np.ndarray | None = None,
    spread: Spread = map,
) -> Survey | None:
    """Survey frames (n, height, width) from across a recording, each with its successor. None if no worm is seen.

    The polarity and a positive `worm_length`, where known, narrow the search. So do the `floors` of wells.
    """
    noise = pixel_noise(frames[len(frames) // 2])
    if floors is not None:
        frames, next_frames = without_walls(floors, typical_frame(frames), frames, next_frames)
    reliefs = list(spread(relief, frames))
    sightings = find_sightings(reliefs, relief(typical_frame(frames)), noise, spread)
    if is_light_background is not None:
        sightings = sightings[sightings["is_dark"] == is_light_background]
    if worm_length > 0:
        sightings = sightings[np.abs(np.log(sightings["length"] / worm_length)) < math.log(_KIN_LENGTH)]
    worms = _commonest_kind(sightings)
    if not len(worms):
        return None
    length, width, contrast = (float(np.median(worms[name])) for name in ("length", "width", "contrast"))
    counts = np.bincount(worms["frame"], minlength=len(frames))
    sample = worms[:: 1 + len(worms) // _MOTION_SAMPLE]

    def motion_of(worm: np.void) -> tuple[float, float]:
        return _motion(worm, frames[worm["frame"]], next_frames[worm["frame"]], reliefs[worm["frame"]])

    step, sweep = np.percentile(list(spread(motion_of, sample)), 80, axis=0).tolist()
    return Survey(
        is_light_background=bool(worms["is_dark"][0]),
        length=length,
        width=width,
        contrast=contrast,
        noise=noise,
        sightings=len(worms),
        worms_per_frame=float(np.median(counts[counts > 0])),
        most_worms=int(counts.max()),
        still_share=float(np.mean(worms["moved"] < _STILL_SHARE)),
        step=step,
        sweep=sweep,
    )


def survey_labelled(frames: np.ndarray, layers: np.ndarray, next_layers: np.ndarray) -> Survey | None:
    """Likewise from the worms that a user has labelled in each frame and its successor."""
    found = []
    for index, (frame, now, following) in enumerate(zip(frames, layers, next_layers, strict=True)):
        centres = np.array([outline[:, 0].mean(axis=0) for outline in _outlines(following)]).reshape(-1, 2)
        for outline in _outlines(now):
            (length, width), (x, y, columns, rows) = tube_size(outline), cv2.boundingRect(outline)
            left, top = max(0, x - _SURROUNDINGS), max(0, y - _SURROUNDINGS)
            box = np.s_[top : y + rows + _SURROUNDINGS, left : x + columns + _SURROUNDINGS]
            inside = cv2.drawContours(np.zeros_like(now[box]), [outline], 0, (1,), cv2.FILLED, offset=(-left, -top)) > 0
            if length > width and not now[box].all():
                contrast = np.median(frame[box][now[box] == 0]) - np.median(frame[box][inside])
                step = np.linalg.norm(centres - outline[:, 0].mean(axis=0), axis=1).min(initial=3 * length)
                found.append((index, length, width, contrast, step, np.mean(following[box][inside] == 0)))
    if not found:
        return None
    objects = np.array(found)
    lengths = objects[:, 1]
    usual = np.quantile(lengths, 0.5, weights=lengths * objects[:, 2], method="inverted_cdf")  # specks weigh little
    worms = objects[np.abs(np.log(lengths / usual)) < math.log(_KIN_LENGTH)]
    length, width, contrast = np.median(worms[:, 1:4], axis=0).tolist()
    step, sweep = np.percentile(worms[:, 4:], 80, axis=0).tolist()
    counts = np.unique(worms[:, 0], return_counts=True)[1]
    return Survey(
        is_light_background=contrast >= 0,
        length=length,
        width=width,
        contrast=abs(contrast),
        noise=pixel_noise(frames[len(frames) // 2]),
        sightings=len(worms),
        worms_per_frame=float(np.median(counts)),
        most_worms=int(counts.max()),
        still_share=0,
        step=step,
        sweep=sweep,
    )


def _outlines(layers: np.ndarray) -> Iterator[np.ndarray]:
    for layer in range(1, int(layers.max()) + 1):
        yield from cv2.findContours((layers == layer).view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0]


def typical_frame(frames: np.ndarray) -> np.ndarray:
    """The pixelwise median, by exchanges of whole frames, which is many times quicker than sorting each pixel."""
    ordered = list(frames)
    for done in range(len(ordered) // 2 + 1):
        for i in range(len(ordered) - 1 - done):
            ordered[i : i + 2] = np.minimum(*ordered[i : i + 2]), np.maximum(*ordered[i : i + 2])
    return ordered[(len(ordered) - 1) // 2]


def _commonest_kind(sightings: np.ndarray) -> np.ndarray:
    """The sightings round the polarity, length and contrast that hold the most moving matter."""
    is_still = sightings["moved"] < _STILL_SHARE
    sightings = sightings[sightings["contrast"] >= np.where(is_still, _MIN_STILL_CONTRAST, _MIN_CONTRAST)]
    if not len(sightings):
        return sightings
    weights = sightings["length"] * sightings["width"] * sightings["contrast"] ** 2
    weights *= np.where(sightings["moved"] < _STILL_SHARE, _STILL_WEIGHT, sightings["moved"])
    bins = np.round(_BINS_PER_DOUBLING * np.log2([sightings["length"], sightings["contrast"]])).astype(int)
    density = np.zeros((2, *(bins.max(axis=1) + 1)))
    np.add.at(density, (sightings["is_dark"].astype(int), *bins), weights)
    density = ndimage.gaussian_filter(density, (0, 2, 3), mode="constant")
    is_dark, length_bin, contrast_bin = np.unravel_index(density.argmax(), density.shape)
    is_near = np.abs(bins - [[length_bin], [contrast_bin]]) <= _BINS_PER_DOUBLING * np.log2(
        [[_KIN_LENGTH], [_KIN_CONTRAST]]
    )
    kin = sightings[is_near.all(axis=0) & (sightings["is_dark"] == is_dark)]
    movers = kin[kin["moved"] >= _STILL_SHARE]
    # Where most move, a still object must look the part more closely.
    if 2 * len(movers) > len(kin):
        is_alike = np.abs(np.log(kin["width"] / np.median(movers["width"]))) < math.log(_STILL_KIN_WIDTH)
        return kin[(kin["moved"] >= _STILL_SHARE) | is_alike]
    return kin


def _motion(worm: np.void, frame: np.ndarray, next_frame: np.ndarray, heights: np.ndarray) -> tuple[float, float]:
    """How far the worm is from the nearest like object in the next frame, and the share of it that has moved."""
    x, y, reach = round(worm["x"]), round(worm["y"]), round(3 * worm["length"])
    box = np.s_[max(0, y - reach) : y + reach, max(0, x - reach) : x + reach]
    sign, level = -1 if worm["is_dark"] else 1, worm["contrast"] / 2
    change = cv2.GaussianBlur(next_frame[box].astype(np.int16) - frame[box], (3, 3), 0)
    place, bodies = np.array([min(x, reach), min(y, reach)], float), []
    start = place
    for image in (heights[box], heights[box] + change):
        _, labels, boxes, centres = cv2.connectedComponentsWithStats((sign * image > level).astype(np.uint8))
        large = 1 + np.flatnonzero(boxes[1:, cv2.CC_STAT_AREA] > worm["length"] * worm["width"] / 4)
        if not len(large):
            return 0.0, 0.0
        nearest = large[np.linalg.norm(centres[large] - place, axis=1).argmin()]
        start, place = place, centres[nearest]
        bodies.append(labels == nearest)
    return float(np.linalg.norm(place - start)), float(1 - bodies[1][bodies[0]].mean())
