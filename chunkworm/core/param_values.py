"""Reads the parameters whose values have a form of their own. Each `ValueError` says what the value should be."""

import math
import os
from typing import Any

from chunkworm.core.steps import ANALYSIS_TYPES, OLD_ANALYSIS_TYPES, STEPS
from chunkworm.core.times import TIME_RULE, parse_time


def seconds(value: Any) -> Any:
    if isinstance(value, str) and math.isnan(value := parse_time(value)):
        raise ValueError(TIME_RULE)
    return value


def texts(value: Any) -> Any:
    values = value if isinstance(value, list | tuple) else [value] * (value != "")
    return tuple(os.fspath(each) if isinstance(each, os.PathLike) else each for each in values)


def name_or_number(value: Any) -> Any:
    return str(value) if type(value) is int else value


def known_type(name: str) -> str:
    name = OLD_ANALYSIS_TYPES.get(name.upper(), name.upper())
    if name not in ANALYSIS_TYPES:
        raise ValueError(f"should be one of {', '.join(ANALYSIS_TYPES)}")
    return name


def known_steps(names: tuple[str, ...]) -> tuple[str, ...]:
    names = tuple(name.strip().upper() for name in names)
    if not set(names) <= set(STEPS):
        raise ValueError(f"should list steps from {', '.join(STEPS)}")
    return names


def ratio_pair(value: Any) -> tuple[float, float]:
    try:
        low, high = map(float, value) if isinstance(value, list | tuple) else (1 / float(value), float(value))
    except (TypeError, ValueError, ZeroDivisionError):
        low = high = math.nan
    if not 0 < low <= 1 <= high:
        raise ValueError("should be a number of at least 1, or a pair such as [0.5, 2]")
    return low, high


def few_widths(value: Any) -> tuple[float, ...]:
    try:
        widths = tuple(map(float, value if isinstance(value, list | tuple) else [value]))
    except (TypeError, ValueError, OverflowError):
        widths = (math.nan,)
    if len(widths) > 4 or not all(1 <= width <= 1000 for width in widths):
        raise ValueError("should be up to four widths of 1 to 1000 pixels, such as [6, 14], or [] for none")
    return widths


def few_points(value: Any) -> tuple[tuple[float, float], ...]:
    try:
        points = tuple((float(x), float(y)) for x, y in value)
    except (TypeError, ValueError, OverflowError):
        points = ((math.nan, math.nan),)
    if len(points) > 3 or not all(abs(x) + abs(y) < 1e6 for x, y in points):
        raise ValueError("should be up to three points in pixels, such as [[120, 115], [840, 850]]")
    return points
