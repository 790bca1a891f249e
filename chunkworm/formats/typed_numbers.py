"""Numbers as people and spreadsheets write them."""

import math
import re
from collections.abc import Iterable

_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,'’ ])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")
_PLAIN_DECIMAL = re.compile(r"(?::\d+([.,])\d+|\d([.,])(?:\d{1,2}|\d{4,}))$")
_SPACES = str.maketrans("\u00a0\u202f−", "  -")


def decimal_mark(cells: Iterable[str]) -> str:
    """That of the first number or time that leaves no doubt, or ""."""
    return next((match[1] or match[2] for cell in cells if (match := _PLAIN_DECIMAL.search(cell))), "")


def parse_number(text: str, mark: str = "") -> float:
    """NaN unless it is a finite number. 1,200 is a decimal, unless the table's decimal `mark` is the other."""
    text = text.translate(_SPACES).strip()
    if grouped := _GROUPED.fullmatch(text):
        is_alone = grouped[1] in ".," and text.count(".") + text.count(",") == 1
        text = text if is_alone and mark in ("", grouped[1]) else text.replace(grouped[1], "")
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        return math.nan
    return value if math.isfinite(value) else math.nan
