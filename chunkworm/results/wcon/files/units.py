"""WCON's unit expressions, such as `mm`, `0.04*s` and `in/72`, as multiples of a micron or a second."""

import math
import re
from typing import NamedTuple

NO_UNIT = "1"
"""WCON has no name for pixels or frames, so they are written as plain numbers."""


class Unit(NamedTuple):
    """`size` microns to the power `length`, times seconds to the power `time`."""

    size: float
    length: int = 0
    time: int = 0


_PREFIXES = (
    ("n", "nano", 1e-9),
    ("u", "micro", 1e-6),
    ("\N{MICRO SIGN}", "micro", 1e-6),
    ("\N{GREEK SMALL LETTER MU}", "micro", 1e-6),
    ("m", "milli", 1e-3),
    ("c", "centi", 1e-2),
    ("k", "kilo", 1e3),
    ("M", "mega", 1e6),
    ("G", "giga", 1e9),
    ("", "", 1.0),  # last, so that a plain name wins over a prefixed one
)
_BASES = (
    ("m", "meter meters metre metres", Unit(1e6, length=1)),
    ("", "micron microns", Unit(1, length=1)),
    ("in", "inch inches", Unit(25_400, length=1)),
    ("ft", "foot feet", Unit(304_800, length=1)),
    ("s sec", "second seconds", Unit(1, time=1)),
    ("min", "minute minutes", Unit(60, time=1)),
    ("h hr", "hour hours", Unit(3600, time=1)),
    ("d", "day days", Unit(86_400, time=1)),
    ("px", "pixel pixels frame frames", Unit(1)),  # not WCON's, but Tierpsy writes them
)
_NAMES = {
    prefix + name: unit._replace(size=unit.size * factor)
    for short_prefix, long_prefix, factor in _PREFIXES
    for short_names, long_names, unit in _BASES
    for prefix, names in ((short_prefix, short_names), (long_prefix, long_names))
    for name in names.split()
}
_FACTOR = re.compile(
    r"\s*([*/])\s*(?:((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)|([^\W\d]+))\s*(?:\^\s*([-+]?\d))?\s*", re.UNICODE
)


def parse_unit(text: str) -> Unit | None:
    """None for what is no product of numbers, lengths and times. Letter case matters: Mm is not mm.

    >>> parse_unit("in/100")
    Unit(size=254.0, length=1, time=0)
    """
    size, length, time = 1.0, 0, 0
    text, position = f"*{text.strip() or NO_UNIT}", 0
    while position < len(text):
        match = _FACTOR.match(text, position)
        if not match:
            return None
        operator, number, name, power = match.groups()
        unit = Unit(float(number)) if number else _NAMES.get(name)
        if unit is None or not 1e-30 < unit.size < 1e30:
            return None
        exponent = int(power or 1)
        if operator == "*":
            size *= unit.size**exponent
        else:
            size, exponent = size / unit.size**exponent, -exponent
        length, time, position = length + unit.length * exponent, time + unit.time * exponent, match.end()
    return Unit(size, length, time) if 0 < size < math.inf else None
