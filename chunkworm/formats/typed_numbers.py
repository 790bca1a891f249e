"""Numbers as people and spreadsheets write them."""

import math
import re

_GROUPED = re.compile(r"[+-]?\d{1,3}(?:([.,'’ ])\d{3})(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")
_SPACES = str.maketrans("\u00a0\u202f−", "  -")


def parse_number(text: str) -> float:
    """NaN unless it is a finite number. A lone comma or point is the decimal mark; with both, the first groups."""
    text = text.translate(_SPACES).strip()
    if (grouped := _GROUPED.fullmatch(text)) and (grouped[1] not in ".," or text.count(".") + text.count(",") > 1):
        text = text.replace(grouped[1], "")
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        return math.nan
    return value if math.isfinite(value) else math.nan
