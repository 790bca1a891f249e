"""Whether the camera stood still, from a few frames."""

import cv2
import numpy as np

_LARGEST_SIDE, _SMALLEST_SIDE = 800, 48
_PAIRS = 4
_TILES = 8
_REACH = 8  # a shift is sought up to the frame's size over this
_LEAST_SHIFT = 0.4
_NEAR = 6  # pixels, within which a likeness is hardly by chance
_ROUGH = 0.04  # of the boldest thing's contrast
# Shares of the change between two frames that the best shift may leave.
_RIGID_LEFT, _RIGID_LEFT_IN_TILE = 0.3, 0.4
_GROUND_LEFT_NEAR, _GROUND_LEFT_FAR, _GROUND_LEFT_IN_TILE = 0.9, 0.5, 0.8
_FEWEST_RIGID_TILES, _GROUND_TILE_SHARE = 3, 0.4
_CLIPPING_QUANTILE = 0.6


def does_image_shift(frames: np.ndarray) -> bool:
    """Whether the whole image moves between frames that lie far apart."""
    zoom, half = min(1, _LARGEST_SIDE / max(frames.shape[1:])), len(frames) // 2
    if zoom * min(frames.shape[1:]) < _SMALLEST_SIDE or not half:
        return False

    def detail(index: int) -> np.ndarray:
        return _detail(
            cv2.resize(frames[index].astype(np.float32), None, fx=zoom, fy=zoom, interpolation=cv2.INTER_AREA)
        )

    firsts = np.unique(np.linspace(0, len(frames) - half - 1, _PAIRS).round().astype(int))
    pairs = (np.stack([detail(first), detail(first + half)]) for first in firsts)
    return 2 * sum(_moves_rigidly(pair) or _does_ground_shift(pair) for pair in pairs) >= len(firsts)


def does_ground_change(frame: np.ndarray, typical: np.ndarray) -> bool:
    """Whether most of the frame differs from the usual one by a fair share of a worm's contrast, as on a stage."""
    now, usual = (_detail(each.astype(np.float32))[::3, ::3] for each in (frame, typical))
    change = np.median(np.abs(now - usual))
    return bool(change > max(2 * np.median(np.abs(usual)), _ROUGH * np.quantile(np.abs(now), 0.999)))


def _detail(image: np.ndarray) -> np.ndarray:
    """Without noise and uneven light, neither of which moves with the plate."""
    return cv2.blur(image, (5, 5)) - cv2.blur(image, (25, 25))


def _moves_rigidly(details: np.ndarray) -> bool:
    """One shift explains nearly all change, in several places. None explains worms that crawl."""
    _, left, left_by_tile = _best_shift(*details)
    return bool(left < _RIGID_LEFT and np.count_nonzero(left_by_tile < _RIGID_LEFT_IN_TILE) >= _FEWEST_RIGID_TILES)


def _does_ground_shift(details: np.ndarray) -> bool:
    """Where worms crawl too: with all contrast clipped, the agar's faint marks outweigh them."""
    limit = np.quantile(np.abs(details[:, ::4, ::4]), _CLIPPING_QUANTILE)
    size, left, left_by_tile = _best_shift(*details.clip(-limit, limit))
    most_left = _GROUND_LEFT_NEAR if size < _NEAR else _GROUND_LEFT_FAR
    return bool(left < most_left and np.mean(left_by_tile < _GROUND_LEFT_IN_TILE) > _GROUND_TILE_SHARE)


def _best_shift(one: np.ndarray, other: np.ndarray) -> tuple[float, float, np.ndarray]:
    """Its size, and the share of the change that it leaves: in all, and in each tile."""
    reach = min(one.shape) // _REACH
    inner = slice(reach, -reach), slice(reach, -reach)
    likeness = cv2.matchTemplate(other, one[inner], cv2.TM_CCORR_NORMED)
    x, y = np.add(cv2.minMaxLoc(likeness[1:-1, 1:-1])[3], 1)
    shift = np.array([x + _summit(*likeness[y, x - 1 : x + 2]), y + _summit(*likeness[y - 1 : y + 2, x])]) - reach
    if (size := float(np.hypot(*shift))) < _LEAST_SHIFT:
        return size, 1, np.ones(1)
    moved_back = cv2.warpAffine(other, np.c_[np.eye(2), -shift], one.shape[::-1])
    before, after = (
        cv2.resize(np.square(each - one)[inner], (_TILES, _TILES), interpolation=cv2.INTER_AREA) + 1e-6
        for each in (other, moved_back)
    )
    return size, after.sum() / before.sum(), after / before


def _summit(left: float, middle: float, right: float) -> float:
    bend = left - 2 * middle + right
    return float(np.clip((left - right) / (2 * bend), -1, 1)) if bend < 0 else 0.0
