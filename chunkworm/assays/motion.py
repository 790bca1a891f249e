"""How a worm moves in each frame. Rows are in order of their `row_key`, and an unknown skeleton is NaN."""

import math

import numpy as np

from chunkworm.core.geometry import distance, vector_lengths
from chunkworm.core.kernels import inline_kernel, kernel

_BODY_PARTS = 7
_TANGENT_SHARE = 1 / 12  # of the body, on each side of a point


def window_ends(keys: np.ndarray, is_known: np.ndarray, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """The first and the last known row within `reach` frames of each row. They are equal unless there are two."""
    known = np.flatnonzero(is_known)
    if not len(known):
        return np.zeros(len(keys), int), np.zeros(len(keys), int)
    firsts, lasts = keys[known].searchsorted(keys - reach), keys[known].searchsorted(keys + reach, "right") - 1
    return known[np.where(lasts > firsts, firsts, 0)], known[np.where(lasts > firsts, lasts, 0)]


def centre_speeds(keys: np.ndarray, centres: np.ndarray, reach: int) -> np.ndarray:
    """Per frame, over a window of `reach` frames on each side."""
    firsts, lasts = window_ends(keys, np.isfinite(centres[:, 0]), reach)
    return vector_lengths(centres[lasts] - centres[firsts]) / np.where(
        lasts > firsts, keys[lasts] - keys[firsts], np.nan
    )


def axial_velocities(keys: np.ndarray, skeletons: np.ndarray, reach: int) -> np.ndarray:
    """Likewise how fast the middle half of the body slides along itself; positive towards the head."""
    return _slides(skeletons, keys, *window_ends(keys, np.isfinite(skeletons[:, 0, 0]), reach))


def bending_rates(keys: np.ndarray, skeletons: np.ndarray, reach: int) -> np.ndarray:
    """Likewise the greatest of the turns of six chords along the body, in radians.

    The chords are first averaged over half the window, so rows within twice `reach` bear on a row.
    """
    firsts, lasts = window_ends(keys, np.isfinite(skeletons[:, 0, 0]), reach)
    parts = np.array_split(skeletons[..., 0] + 1j * skeletons[..., 1], _BODY_PARTS, axis=1)
    chords = np.diff(np.stack([part.mean(axis=1) for part in parts], axis=1))  # a part's mean is steadier than a point
    sums = np.cumsum(np.nan_to_num(np.insert(chords, 0, 0, axis=0)), axis=0, dtype=complex)
    chords = sums[keys.searchsorted(keys + reach // 2, "right")] - sums[keys.searchsorted(keys - reach // 2)]
    turns = np.angle(chords[lasts] * chords[firsts].conj())
    return np.abs(turns).max(axis=1) / np.where(lasts > firsts, keys[lasts] - keys[firsts], np.nan)


@kernel
def _slides(skeletons: np.ndarray, keys: np.ndarray, firsts: np.ndarray, lasts: np.ndarray) -> np.ndarray:
    last = skeletons.shape[1] - 1
    step, slides = max(1, round(last * _TANGENT_SHARE)), np.full(len(keys), np.nan)
    for row in range(len(keys)):
        before, after = skeletons[firsts[row]], skeletons[lasts[row]]
        if firsts[row] == lasts[row] or _is_reversed(before, after):
            continue
        total, count = 0.0, 0
        for i in range(max(step, last // 4), min(last - step, last - last // 4) + 1, step):
            x = before[i - step, 0] - before[i + step, 0] + after[i - step, 0] - after[i + step, 0]
            y = before[i - step, 1] - before[i + step, 1] + after[i - step, 1] - after[i + step, 1]
            total += ((after[i, 0] - before[i, 0]) * x + (after[i, 1] - before[i, 1]) * y) / math.sqrt(x * x + y * y)
            count += 1
        slides[row] = total / (count * (keys[lasts[row]] - keys[firsts[row]]))
    return slides


@inline_kernel
def _is_reversed(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether head and tail were exchanged between two skeletons of a worm."""
    last, same, crossed = len(one) - 1, 0.0, 0.0
    for i in (0, last // 4, last - last // 4, last):
        same, crossed = same + distance(one, i, other, i), crossed + distance(one, i, other, last - i)
    return crossed < same


@kernel
def tip_reaches(skeletons: np.ndarray) -> np.ndarray:
    """(rows, 2): from the head to the nearest point of the tail half, and from the tail to the head half."""
    last, reaches = skeletons.shape[1] - 1, np.empty((len(skeletons), 2))
    for row in range(len(skeletons)):
        line, head, tail = skeletons[row], np.inf, np.inf
        for i in range(last // 2 + 1):
            head = min(head, (line[0, 0] - line[last - i, 0]) ** 2 + (line[0, 1] - line[last - i, 1]) ** 2)
            tail = min(tail, (line[last, 0] - line[i, 0]) ** 2 + (line[last, 1] - line[i, 1]) ** 2)
        is_known = not math.isnan(line[0, 0])
        reaches[row, 0], reaches[row, 1] = (math.sqrt(head), math.sqrt(tail)) if is_known else (np.nan, np.nan)
    return reaches


def worms_in(areas: np.ndarray, usual_areas: np.ndarray, is_measured: np.ndarray, clump_area: float) -> np.ndarray:
    """How many worms each row stands for: one, unless it has no skeleton and is a clump by its area."""
    shares = np.nan_to_num(areas / usual_areas)
    return np.where(~is_measured & (shares >= clump_area), np.maximum(2, shares.round()), 1).astype(int)
