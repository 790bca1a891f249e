"""The worms that the detector sees in a few frames, when it is told nothing of their size, contrast or polarity."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from chunkworm.core.geometry import vector_lengths
from chunkworm.tracking.detection.network import contrasts_along
from chunkworm.tracking.detection.views import CELL, DetectorView, by_cell, cells_to_see, darkness, filled, view_of
from chunkworm.tracking.detection.worms import DETECTION, is_likely, is_sure, merged, share_within, worms_in
from chunkworm.tracking.estimation.sightings import Spread
from chunkworm.tracking.estimation.survey import typical_frame

SIGHTED = np.dtype([*DETECTION.descr, ("frame", "i8"), ("has_moved", "?"), ("depth", "f4")])
"""A detection in a sampled frame. `depth` is its contrast in grey levels."""

_SEARCHED_WIDTHS = (3.5, 7.0, 14.0, 28.0, 56.0)
_SEARCHED_FRAMES = 4
_SEARCH_CELLS, _CENSUS_CELLS = 1500, 24_000
_WINDOW_CELLS = 9
_ENOUGH_WORMS = 60
_BLACK_LEVEL, _BLACK_SHARE = 6, 0.5
_STILL_WEIGHT = 0.2
_PERFECT_TIP = 0.6
_FAINTER = 0.75  # than those that are beyond doubt, which are the darker ones
_WIDTH_SPAN = 2.1  # from the thinnest to the thickest worm that one view serves well
_ONE_SIZE = 1.45  # from the shortest to the longest worms of one age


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

    @property
    def sure(self) -> np.ndarray:
        return self.worms[is_sure(self.worms)]

    def view(self, frame: np.ndarray, width: float, is_masked: bool) -> DetectorView:
        return view_of(frame, width, self.is_light_background, self.black_level, is_masked)


def take_census(frames: np.ndarray, numbers: Sequence[int], is_masked: bool, spread: Spread = map) -> Census | None:
    """From frames across a recording, which have these numbers. None if no worm is beyond doubt."""
    typical = typical_frame(frames)
    is_blacked_out = not is_masked and np.mean(typical[::4, ::4] <= _BLACK_LEVEL // 3) > _BLACK_SHARE
    blank = Census(True, _BLACK_LEVEL if is_blacked_out else -1, (), 0, 0, np.empty(0, SIGHTED), ())
    guesses, order = (blank, blank._replace(is_light_background=False, black_level=-1)), _spread_out(frames)
    tries = [(guess, width) for guess in guesses for width in _SEARCHED_WIDTHS if 8 * width < max(typical.shape)]
    if not tries:
        return None
    found, count = [[blank.worms], [blank.worms]], 0
    for index in order[:_SEARCHED_FRAMES]:
        seen = list(spread(functools.partial(_search, frames[index], typical, is_masked), *zip(*tries, strict=True)))
        for side, half in zip(found, (seen[: len(seen) // 2], seen[len(seen) // 2 :]), strict=True):
            side.append(merged([blank.worms, *half]))
            side[-1]["frame"] = numbers[index]
            count += len(side[-1])
        if count >= 3:
            break
    if not count:
        return None
    sides = [np.concatenate(side) for side in found]
    best = int(np.argmax([_evidence(side).sum() for side in sides]))
    census = _fitted_to(guesses[best], _credible(sides[best], sides[best]))
    counted, cells = list[np.ndarray](), 0
    for index in order:
        worms, used = count_worms(frames[index], typical, census, is_masked)
        worms["frame"], cells = numbers[index], cells + used
        counted.append(_credible(worms, sides[best]))
        if cells > _CENSUS_CELLS or sum(map(len, counted)) >= _ENOUGH_WORMS:
            break
    worms = np.concatenate(counted)
    if not (is_clear := is_sure(worms, is_strict=True)).any():
        return None
    is_visible = is_sure(worms) | (~worms["is_cut"] & (worms["length"] > 0.6 * np.median(worms["length"][is_clear])))
    counted_frames = tuple(int(numbers[index]) for index in order[: len(counted)])
    census = _fitted_to(census, worms[is_clear])
    is_visible &= is_clear | (worms["width"] > min(census.widths) / _WIDTH_SPAN)  # a view that is now dropped saw those
    return census._replace(worms=worms[is_visible], frames=counted_frames)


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
        is_among[worm] |= min(share_within(*pair, reach), share_within(*pair[::-1], reach)) >= 0.8
    return is_among


def _spread_out(frames: np.ndarray) -> list[int]:
    """The frames that differ, in an order of which any start covers the recording."""
    new = [index for index in range(len(frames)) if not index or not np.array_equal(frames[index], frames[index - 1])]
    return sorted(new, key=lambda index: (index - len(frames) // 2) * 0.618034 % 1)


def _search(frame: np.ndarray, typical: np.ndarray, is_masked: bool, guess: Census, width: float) -> np.ndarray:
    """The worms that are beyond doubt. In a large view, only round the darkest things, with those that move first."""
    view, usual = (guess.view(each, width, is_masked) for each in (frame, typical))
    now = darkness(view)
    interest = by_cell(cv2.addWeighted(cv2.subtract(now, darkness(usual)), 1 - _STILL_WEIGHT, now, _STILL_WEIGHT, 0))
    interest = cv2.dilate(interest, np.ones((_WINDOW_CELLS,) * 2)) * cells_to_see(view)
    least = np.sort(interest, axis=None)[-_SEARCH_CELLS - 1] if interest.size > _SEARCH_CELLS else 0
    cells = (interest > least).view(np.uint8)
    worms = worms_in(view, cells)
    if len(worms) > 1 and not is_sure(worms, is_strict=True).any():
        # Among trails, a worm stands out only once the network is told to expect the darkest thing in view.
        worms = worms_in(view, cells, 0, float(worms["contrast"].max()))
    return _sighted(worms[is_sure(worms, is_strict=True) & (worms["misfit"] < math.log(1.7))], view, usual)


def _sighted(worms: np.ndarray, view: DetectorView, usual: DetectorView) -> np.ndarray:
    sighted = np.zeros(len(worms), SIGHTED)
    sighted[list(DETECTION.names or ())] = worms
    for worm in sighted:
        line = (worm["line"] + 0.5) * view.zoom - 0.5
        left, top = (line.min(axis=0) - 3 * CELL).clip(0).astype(int)
        right, bottom = (line.max(axis=0) + 3 * CELL).astype(int)
        box = slice(top, bottom), slice(left, right)
        usual_contrast = contrasts_along(filled(usual.part(box)), line[None] - (left, top))[0]
        worm["has_moved"] = usual_contrast < worm["contrast"] / 2
        worm["depth"] = worm["contrast"] * np.median(filled(view.part(box)))
    return sighted


def _evidence(worms: np.ndarray) -> np.ndarray:
    return (
        worms["length"]
        * worms["depth"]
        * worms["belief"]
        * worms["tip"]
        * np.where(worms["has_moved"], 1, _STILL_WEIGHT)
    )


def _credible(worms: np.ndarray, clear: np.ndarray) -> np.ndarray:
    """Where the clear worms move, something still must be like them to count. Dim ones must move or be perfect."""
    weights = _evidence(clear) + 1e-9
    usual = {
        name: np.quantile(clear[name], 0.5, weights=weights, method="inverted_cdf") for name in ("contrast", "length")
    }
    is_of_size = np.abs(np.log(worms["length"] / usual["length"])) < math.log(_ONE_SIZE)
    is_alike = (worms["contrast"] > 0.4 * usual["contrast"]) | (is_of_size & (worms["tip"] > _PERFECT_TIP))
    if np.average(clear["has_moved"], weights=weights) > 0.5:
        is_alike &= is_of_size
    return worms[is_alike | worms["has_moved"]]


def _fitted_to(census: Census, worms: np.ndarray) -> Census:
    """With the views, contrast and length that suit these worms."""
    thinnest, thickest = np.quantile(worms["width"], [0.05, 0.97], method="nearest").tolist()
    count = min(3, math.ceil(math.log(thickest / thinnest + 1e-6) / math.log(_WIDTH_SPAN)))
    shortest, usual, longest = np.quantile(worms["length"], [0.12, 0.5, 0.88], method="nearest").tolist()
    is_one_size = longest < _ONE_SIZE * shortest or len(np.unique(worms["frame"])) == len(worms)
    widths = np.geomspace(thinnest, thickest, 2 * count + 1)[1::2]
    return census._replace(
        widths=tuple(round(float(each), 1) for each in ([np.median(worms["width"])] if is_one_size else widths)),
        faintest=round(max(0.01, _FAINTER * float(np.quantile(worms["contrast"], 0.1, method="lower"))), 3),
        usual_length=round(usual) * is_one_size,
    )
