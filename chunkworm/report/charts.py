"""Bar charts as inline SVG."""

import math
from collections.abc import Sequence

import numpy as np

from chunkworm.report.markup import BLUE, INK, Markup, format_number, join, svg, tag

_WIDTH, _HEIGHT = 350, 230
_LEFT, _RIGHT, _TOP, _BOTTOM = 44, 334, 24, 184
_BINS = 30
_TAIL_PERCENT = 0.5


def histogram(values: np.ndarray, label: str, *, from_zero: bool = False) -> Markup:
    """Shares of the values, with the median marked. The outermost bars include what lies beyond them."""
    low, median, high = np.percentile(values, (_TAIL_PERCENT, 50, 100 - _TAIL_PERCENT)).tolist()
    margin = 0.1 * max(high - low, 0.5 * median) or 1
    low, high = 0 if from_zero else max(0, low - margin), high + margin
    shares = 100 * np.histogram(np.clip(values, low, high), _BINS, (low, high))[0] / len(values)
    top = 1.05 * float(shares.max())
    x = _x(median, low, high)
    marker = join(
        tag("path", d=f"M{x:.1f} {_TOP - 4}V{_BOTTOM}", stroke=INK, stroke_dasharray="4 3"),
        tag("text", f"median {format_number(median)}", x=min(x, _RIGHT - 30), y=_TOP - 10, class_="median"),
    )
    return svg(_WIDTH, _HEIGHT, label, _axes(low, high, top, label), _bars(0 * shares, shares, top, BLUE), marker)


def stacked_shares(counts: np.ndarray, colours: Sequence[str], end: float, label: str) -> Markup:
    """One bar of 100% for each column of `counts` that is not empty, along an axis from 0 to `end`."""
    tops = 100 * np.cumsum(counts, axis=0) / np.maximum(counts.sum(axis=0), 1)
    bottoms = np.concatenate([np.zeros_like(tops[:1]), tops[:-1]])
    bars = [_bars(bottom, top, 100, colour) for bottom, top, colour in zip(bottoms, tops, colours, strict=True)]
    return svg(_WIDTH, _HEIGHT, label, _axes(0, end, 100, label), *bars)


def round_ticks(low: float, high: float, most: int) -> list[float]:
    """Multiples of 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10((high - low) / most))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor * most >= high - low)
    return [index * step for index in range(math.ceil(low / step), math.floor(high / step + 1e-9) + 1)]


def _x(value: float, low: float, high: float) -> float:
    return _LEFT + (_RIGHT - _LEFT) * (value - low) / (high - low)


def _y(percent: float, top: float) -> float:
    return _BOTTOM - (_BOTTOM - _TOP) * percent / top


def _axes(low: float, high: float, top: float, label: str) -> Markup:
    parts = [tag("text", label, x=(_LEFT + _RIGHT) // 2, y=_HEIGHT - 6, class_="axis")]
    for percent in round_ticks(0, top, 5):
        y = _y(percent, top)
        parts.append(tag("path", d=f"M{_LEFT} {y:.1f}H{_RIGHT}", class_="grid"))
        parts.append(tag("text", f"{percent:g}%", x=_LEFT - 7, y=y + 4, class_="y"))
    for value in round_ticks(low, high, 5):
        x = _x(value, low, high)
        parts.append(tag("path", d=f"M{x:.1f} {_BOTTOM}v5", class_="tick"))
        parts.append(tag("text", format_number(value), x=x, y=_BOTTOM + 19))
    return join(*parts)


def _bars(bottoms: np.ndarray, tops: np.ndarray, top: float, colour: str) -> Markup:
    pitch = (_RIGHT - _LEFT) / len(tops)
    outlines = (
        f"M{_LEFT + index * pitch + 0.5:.1f} {_y(low, top):.1f}V{_y(high, top):.1f}h{pitch - 1:.1f}V{_y(low, top):.1f}z"
        for index, (low, high) in enumerate(zip(bottoms.tolist(), tops.tolist(), strict=True))
        if high > low
    )
    return tag("path", d="".join(outlines), fill=colour)
