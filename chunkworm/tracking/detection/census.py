"""The worms that the detector sees in a few frames, when it is told nothing of their size, contrast or polarity."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from chunkworm.core.geometry import vector_lengths
from chunkworm.tracking.detection.network import contrasts_along
from chunkworm.tracking.detection.views import (
    BEST_WIDTH,
    CELL,
    MIDDLE_WIDTH,
    DetectorView,
    by_cell,
    cells_to_see,
    darkness,
    filled,
    view_of,
)
from chunkworm.tracking.detection.worms import DETECTION, is_likely, is_sure, merged, merit_of, share_within, worms_in
from chunkworm.tracking.estimation.camera import does_ground_change, does_image_shift
from chunkworm.tracking.estimation.sightings import Samples, Spread, without_walls
from chunkworm.tracking.estimation.survey import typical_frame

SIGHTED = np.dtype([*DETECTION.descr, ("frame", "i8"), ("has_moved", "?")])
"""A detection in a sampled frame."""

_SEARCHED_WIDTHS = (4.2, 8.5, 17.0, 34.0, 68.0)
_SEARCHED_FRAMES = 4
_SEARCH_CELLS, _CENSUS_CELLS = 1500, 24_000
_WINDOW_CELLS, _PARTLY_SEARCHED = 9, 4
_ENOUGH_WORMS = 60
_BLACK_LEVEL, _BLACK_SHARE = 6, 0.5
_STILL_WEIGHT, _MASKED_WEIGHT = 0.2, 3.0
_LANKIEST = 18  # widths: further length is no further evidence
_ON_A_TRAIL = 0.85  # this much of a path may be the trail on which its worm lies
_PERFECT_TIP = 0.6
_FAINTER = 0.75  # than those that are beyond doubt, which are the darker ones
_WIDTH_SPAN = 2.1  # from the thinnest to the thickest worm that one view serves well
_FEW_OTHERS, _MIXED_SHARE = 4, 0.2  # so many of other sizes are no scratches
_THINNEST = 2.5  # times thinner than a view's own width
_SCUFF = 0.25  # less merit than the clear worms have, in something that stays put while they move
_OTHER_SIZE, _ELDER = 1.35, 1.5  # times the usual length; and times both that and the usual width
_LARGE_PART = 0.6  # of the usual length
_SAME_LINE = 0.8  # the share of each of two lines that lies on the other
_WORST_MISFIT = 1.7  # times too thin or thick for the view, in a worm that the search keeps
_DIM = 0.4  # of the usual contrast


class Census(NamedTuple):
    is_light_background: bool
    black_level: int
    widths: tuple[float, ...]
    faintest: float
    usual_length: float
    """0 if the worms are of several sizes."""
    worms: np.ndarray
    """`SIGHTED` records: those that are sure, and those that are a large part of a worm or more than one."""
    frames: tuple[int, ...]
    """Those that were counted."""
    does_image_move: bool = False

    @property
    def sure(self) -> np.ndarray:
        return self.worms[is_sure(self.worms)]

    def view(self, frame: np.ndarray, width: float, is_masked: bool) -> DetectorView:
        return view_of(frame, width, self.is_light_background, self.black_level, is_masked)


def take_census(
    frames: np.ndarray, numbers: Sequence[int], is_masked: bool, spread: Spread = map, area: np.ndarray | None = None
) -> Census | None:
    """From frames across a recording, which have these numbers, within any `area`. None if no worm is beyond doubt."""
    has_shifted = does_image_shift(Samples(list(numbers), frames, frames[:1], is_masked).filled().frames)
    if area is not None:
        frames = frames * area if is_masked else without_walls(area, typical_frame(frames), frames)[0]
    typical = typical_frame(frames)
    # A frame that is mostly black or white may be a masked video that was saved with loss.
    is_blank = [
        not is_masked and bool(np.mean(each <= _BLACK_LEVEL // 3) > _BLACK_SHARE)
        for each in (typical[::4, ::4], ~typical[::4, ::4])
    ]
    nobody, order = np.empty(0, SIGHTED), _spread_out(frames)
    guesses = [Census(side == 0, _BLACK_LEVEL if is_blank[side] else -1, (), 0, 0, nobody, ()) for side in range(2)]
    tries = [(guess, width) for guess in guesses for width in _SEARCHED_WIDTHS if 6 * width < max(typical.shape)]
    if not tries:
        return None
    # Where the ground itself moves, so do its trails and scratches, and only their faintness tells them from worms.
    seeks_boldest = not is_masked and not any(is_blank) and does_ground_change(frames[order[0]], typical)
    found, count = [[nobody], [nobody]], 0
    for index in order[:_SEARCHED_FRAMES]:
        seen = list(
            spread(
                functools.partial(_search, frames[index], typical, is_masked, seeks_boldest), *zip(*tries, strict=True)
            )
        )
        for side, half in zip(found, (seen[: len(seen) // 2], seen[len(seen) // 2 :]), strict=True):
            side.append(merged([nobody, *half]))
            side[-1]["frame"] = numbers[index]
            count += len(side[-1])
        if count >= 3:
            break
    if not count:
        return None
    sides = [np.concatenate(side) for side in found]
    # The margin that a mask leaves round a dark worm looks like a bright one.
    best = int(np.argmax([_evidence(side).sum() for side in sides] * np.where(is_blank, _MASKED_WEIGHT, 1)))
    if seeks_boldest:
        sides[best] = _bolder(sides[best], sides[best])
    census = _fitted_to(guesses[best], _credible(sides[best], sides[best]))
    if typical.size * (BEST_WIDTH / max(census.widths) / CELL) ** 2 > _PARTLY_SEARCHED * _SEARCH_CELLS:
        census = census._replace(usual_length=0, faintest=_FAINTER * census.faintest)  # it saw only the boldest
    counted, cells = list[np.ndarray](), 0
    for index in order:
        worms, used = count_worms(frames[index], typical, census, is_masked)
        worms["frame"], cells = numbers[index], cells + used
        counted.append(_credible(_bolder(worms, sides[best]) if seeks_boldest else worms, sides[best]))
        is_crowded = is_sure(counted[-1], is_strict=True).sum() >= _ENOUGH_WORMS / 2
        if cells > _CENSUS_CELLS or sum(map(len, counted)) >= _ENOUGH_WORMS or is_crowded:
            break
    worms = np.concatenate(counted)
    if not (is_clear := is_sure(worms, is_strict=True)).any():
        return None
    clear_length = np.median(worms["length"][is_clear])
    is_visible = is_sure(worms) | (~worms["is_cut"] & (worms["length"] > _LARGE_PART * clear_length))
    counted_frames = tuple(int(numbers[index]) for index in order[: len(counted)])
    census = _fitted_to(census, worms[is_clear])
    is_visible &= is_clear | (worms["width"] > min(census.widths) / _THINNEST)  # a view that is now dropped saw those
    if worms["has_moved"].any():
        merits = merit_of(worms, float(np.median(worms["depth"][is_clear] / worms["contrast"][is_clear].clip(1e-3))))
        is_visible &= is_clear | worms["has_moved"] | (merits > np.median(merits[is_clear]) - _SCUFF)
    return census._replace(worms=worms[is_visible], frames=counted_frames, does_image_move=has_shifted or seeks_boldest)


def count_worms(frame: np.ndarray, typical: np.ndarray, census: Census, is_masked: bool) -> tuple[np.ndarray, int]:
    """The `SIGHTED` worms of the census's kind in a frame, and how many cells that took."""
    found, used = [], 0
    for width in census.widths:
        view = census.view(frame, width, is_masked)
        cells = cells_to_see(view, census.faintest)
        worms = worms_in(view, cells, census.usual_length, census.faintest)
        found.append(_sighted(worms[is_likely(worms, census.faintest)], view, census.view(typical, width, is_masked)))
        used += int(cells.sum())
    return merged(found), used


def are_among(worms: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """Whether each worm is one of these centre lines (n, points, 2): each lies mostly within a width of the other."""
    is_among, lines = np.zeros(len(worms), bool), lines.astype(np.float32)
    offsets = vector_lengths(worms["line"].mean(axis=1)[:, None] - lines.mean(axis=1))
    for worm, line in np.argwhere(offsets < worms["length"][:, None] / 4):
        pair, reach = (worms["line"][worm].copy(), lines[line]), max(worms["width"][worm], 2.5)
        is_among[worm] |= min(share_within(*pair, reach), share_within(*pair[::-1], reach)) >= _SAME_LINE
    return is_among


def _spread_out(frames: np.ndarray) -> list[int]:
    """The frames that differ, in an order of which any start covers the recording."""
    new = [index for index in range(len(frames)) if not index or not np.array_equal(frames[index], frames[index - 1])]
    return sorted(new, key=lambda index: (index - len(frames) // 2) * 0.618034 % 1)


def _search(
    frame: np.ndarray, typical: np.ndarray, is_masked: bool, seeks_boldest: bool, guess: Census, width: float
) -> np.ndarray:
    """The worms that are beyond doubt. In a large view, only round the darkest things, with those that move first."""
    view, usual = (guess.view(each, width, is_masked) for each in (frame, typical))
    now = darkness(view)
    interest = by_cell(cv2.addWeighted(cv2.subtract(now, darkness(usual)), 1 - _STILL_WEIGHT, now, _STILL_WEIGHT, 0))
    interest = cv2.dilate(interest, np.ones((_WINDOW_CELLS,) * 2)) * cells_to_see(view)
    least = np.sort(interest, axis=None)[-_SEARCH_CELLS - 1] if interest.size > _SEARCH_CELLS else 0
    cells = (interest > least).view(np.uint8)
    worms = worms_in(view, cells)
    if len(worms) > 1 and (seeks_boldest or not is_sure(worms, is_strict=True).any()):
        # Among trails, a worm stands out only once the network is told to expect the darkest thing in view.
        darkest = contrasts_along(filled(view), (worms["line"] + 0.5) * view.zoom - 0.5, _ON_A_TRAIL)[0].max()
        worms = worms_in(view, cells, 0, float(darkest))
    return _sighted(worms[is_sure(worms, is_strict=True) & (worms["misfit"] < math.log(_WORST_MISFIT))], view, usual)


def _sighted(worms: np.ndarray, view: DetectorView, usual: DetectorView) -> np.ndarray:
    sighted = np.zeros(len(worms), SIGHTED)
    sighted[list(DETECTION.names or ())] = worms
    for worm in sighted:
        line = (worm["line"] + 0.5) * view.zoom - 0.5
        left, top = (line.min(axis=0) - 3 * CELL).clip(0).astype(int)
        right, bottom = (line.max(axis=0) + 3 * CELL).astype(int)
        box = slice(top, bottom), slice(left, right)
        usual_contrast = contrasts_along(filled(usual.part(box)), line[None] - (left, top))[0][0]
        worm["has_moved"] = usual_contrast < worm["contrast"] / 2
    return sighted


def _evidence(worms: np.ndarray) -> np.ndarray:
    matter = np.minimum(worms["length"], _LANKIEST * worms["width"]) * worms["depth"]
    return matter * worms["belief"] * worms["tip"] * np.where(worms["has_moved"], 1, _STILL_WEIGHT)


def _bolder(worms: np.ndarray, clear: np.ndarray) -> np.ndarray:
    return worms[worms["contrast"] >= _FAINTER * clear["contrast"][_evidence(clear).argmax()]]


def _credible(worms: np.ndarray, clear: np.ndarray) -> np.ndarray:
    """Where the clear worms move, a lone still thing must be like them to count. Dim ones must move or be perfect."""
    weights = _evidence(clear) + 1e-9
    usual = {
        name: np.quantile(clear[name], 0.5, weights=weights, method="inverted_cdf") for name in ("contrast", "length")
    }
    is_of_size = np.abs(np.log(worms["length"] / usual["length"])) < math.log(_OTHER_SIZE)
    is_alike = (worms["contrast"] > _DIM * usual["contrast"]) | (is_of_size & (worms["tip"] > _PERFECT_TIP))
    is_clear = is_sure(worms, is_strict=True)
    is_mixed = np.sum(is_clear & is_alike & ~is_of_size) > max(_FEW_OTHERS, _MIXED_SHARE * is_clear.sum())
    if not is_mixed and np.average(clear["has_moved"], weights=weights) > 0.5:
        is_alike &= is_of_size
    return worms[is_alike | worms["has_moved"]]


def _fitted_to(census: Census, worms: np.ndarray) -> Census:
    """With the views, contrast and length that suit these worms."""
    thinnest, thickest = np.quantile(worms["width"], [0.05, 0.97], method="nearest").tolist()
    count = min(3, math.ceil(math.log(thickest / thinnest + 1e-6) / math.log(_WIDTH_SPAN)))
    usual, girth = (float(np.median(worms[name])) for name in ("length", "width"))
    is_other = np.abs(np.log(worms["length"] / usual)) > math.log(_OTHER_SIZE)
    has_elders = np.any((worms["length"] > _ELDER * usual) & (worms["width"] > _ELDER * girth))
    is_one_size = not (is_other.mean() > _MIXED_SHARE or has_elders) or len(np.unique(worms["frame"])) == len(worms)
    widths = np.geomspace(thinnest, thickest, 2 * count + 1)[1::2] * BEST_WIDTH / MIDDLE_WIDTH
    return census._replace(
        widths=tuple(round(float(each), 1) for each in ([girth] if is_one_size else widths)),
        faintest=round(max(0.01, _FAINTER * float(np.quantile(worms["contrast"], 0.1, method="lower"))), 3),
        usual_length=round(usual) * is_one_size,
    )
