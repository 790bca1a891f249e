"""Rewrite the glossary at the end of docs/openworm.md from the declarations that also describe the files' columns."""

from collections.abc import Iterable
from pathlib import Path

from chunkworm.core.tables import Units
from chunkworm.features.openworm.catalogue import (
    DWELLINGS,
    EVENT_KINDS,
    MODES,
    MOTION_MODES,
    TIME_SERIES,
    event_quantities,
)
from chunkworm.features.quantities import Quantity

PAGE = Path(__file__).resolve().parents[1] / "docs" / "openworm.md"
_START = (
    "<!-- The rest is written by scripts/openworm_glossary.py, from chunkworm/features/openworm/catalogue.py. -->\n"
)


def _rows(quantities: Iterable[Quantity]) -> str:
    lines = ["| Name | Unit | Meaning |", "| --- | --- | --- |"]
    for each in quantities:
        lines.append(f"| `{each.name}`{' ±' * each.is_signed} | {each.dimension.unit(Units())} | {each.meaning} |")
    return "\n".join(lines)


def refreshed() -> str:
    return f"""\
{PAGE.read_text(encoding="utf-8").partition(_START)[0]}{_START}
### Time series

{_rows((MOTION_MODES, *TIME_SERIES))}

### Vectors

`KIND` is one of {", ".join(f"`{kind}`" for kind in EVENT_KINDS)}. Only {", ".join(MODES)} have
`KIND_distance` and `KIND_distance_ratio`. The times and distances of turns count as signed.

{_rows((*DWELLINGS, *event_quantities("KIND")))}
"""


if __name__ == "__main__":
    PAGE.write_text(refreshed(), encoding="utf-8")
