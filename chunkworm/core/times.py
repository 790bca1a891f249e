"""Times as people write them: seconds, m:ss or h:mm:ss."""

import math
import re
from collections.abc import Callable

TIME_RULE = "should be seconds, m:ss or h:mm:ss, such as 90 or 1:30"
_PLAIN_NUMBER = re.compile(r"-?[0-9]+(?:[.,][0-9]+)?")


def _plain_number(text: str) -> float:
    return float(text.replace(",", ".")) if _PLAIN_NUMBER.fullmatch(text) else math.nan


def parse_time(text: str, read_number: Callable[[str], float] = _plain_number) -> float:
    """In seconds, or NaN if it is no time. `read_number` reads each part, and gives NaN for what is no number.

    >>> parse_time("1:30"), parse_time("1:75")
    (90.0, nan)
    """
    parts = [read_number(part) for part in text.strip().split(":")]
    if len(parts) > 1 and not _is_clock(parts):
        return math.nan
    return sum(part * 60**power for power, part in enumerate(reversed(parts)))


def _is_clock(parts: list[float]) -> bool:
    is_signed = any(math.copysign(1, part) < 0 for part in parts)  # also -0:30
    is_whole = all(part.is_integer() for part in parts[:-1])
    return len(parts) <= 3 and is_whole and not is_signed and all(part < 60 for part in parts[1:])
