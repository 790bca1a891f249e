"""The report's HTML and SVG, in which text stays text: colours, shapes, and the head that carries the stamp."""

import html
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from chunkworm.formats.atomic import replacing
from chunkworm.formats.versions import version_stamp

# Okabe and Ito's colours, which colour-blind readers can tell apart. The lighter ones are for drawing on images.
BLUE, SKY, ORANGE, PURPLE, GREEN, YELLOW = "#0072B2", "#56B4E9", "#E69F00", "#CC79A7", "#009E73", "#F0E442"
GREY, INK = "#C4CAD1", "#1B2430"
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; base-uri 'none'; form-action 'none'"
_START = '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8"><meta name="chunkworm" content="'
_STAMP = re.compile(re.escape(_START.encode()) + b'([^"]*)"')
_STAMP_BYTES = 1 << 16


class Markup(str):
    """Made by `tag`. Any other string is escaped on its way into the page."""


def join(*children: str) -> Markup:
    return Markup("".join(child if isinstance(child, Markup) else html.escape(child, False) for child in children))


def tag(element: str, /, *children: str, **attributes: object) -> Markup:
    """`class_` gives `class`, and `stroke_width` gives `stroke-width`."""
    pairs = "".join(
        f' {name.rstrip("_").replace("_", "-")}="{html.escape(_text(value))}"' for name, value in attributes.items()
    )
    return Markup(f"<{element}{pairs}>" + ("" if element in ("meta", "img") else f"{join(*children)}</{element}>"))


def section(title: str, *parts: str) -> Markup:
    return tag("section", tag("h2", title), *parts)


def note(text: str) -> Markup:
    return tag("p", text, class_="note")


def table(heading: Sequence[str], rows: Iterable[Sequence[str]], kind: str) -> Markup:
    head = tag("thead", tag("tr", *(tag("th", cell) for cell in heading)))
    body = tag("tbody", *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))
    return tag("div", tag("table", head, body, class_=kind), class_="scroll")


def svg(width: float, height: float, label: str, *children: str, **attributes: object) -> Markup:
    return tag("svg", *children, viewBox=f"0 0 {width:g} {height:g}", role="img", aria_label=label, **attributes)


def format_number(value: float) -> str:
    """Three significant digits or more, and never an exponent."""
    if value == 0 or abs(value) >= 99.95:
        return f"{value:,.0f}"
    decimals = 2 - int(f"{value:.2e}".split("e")[1])
    return f"{value:.{decimals}f}".rstrip("0").rstrip(".")


def _text(value: object) -> str:
    return f"{round(value, 2):g}" if isinstance(value, float) else str(value)


def polylines(lines: Iterable[np.ndarray]) -> str:
    return "".join("M" + ("%.1f " * line.size) % tuple(line.ravel().tolist()) for line in lines)


def stroked_lines(lines: Iterable[np.ndarray], colour: str, width: float) -> Markup:
    return stroke(polylines(lines), colour, width)


def dots(centres: np.ndarray, colour: str, width: float, has_halo: bool = True) -> Markup:
    return stroke("".join(f"M{x:.1f} {y:.1f}h.01" for x, y in centres.tolist()), colour, width, has_halo)


def _shapes(template: str, centres: np.ndarray, radii: np.ndarray) -> str:
    """`template` starts at a shape's centre, and uses its radius r and diameter d."""
    places = zip(centres.round().astype(int).tolist(), np.ceil(radii).astype(int).tolist(), strict=True)
    return "".join(f"M{x} {y}{template.format(r=r, d=2 * r)}" for (x, y), r in places)


def rings(centres: np.ndarray, radii: np.ndarray) -> str:
    return _shapes("m-{r} 0a{r} {r} 0 0 0 {d} 0a{r} {r} 0 0 0-{d} 0", centres, radii)


def boxes(blobs: np.ndarray, margin: float) -> str:
    corners = blobs[[f"bounding_box_{side}" for side in ("xmin", "ymin", "xmax", "ymax")]].tolist()
    return "".join(
        f"M{left - margin:.0f} {top - margin:.0f}H{right + margin:.0f}V{bottom + margin:.0f}H{left - margin:.0f}z"
        for left, top, right, bottom in corners
    )


def crosses(centres: np.ndarray, radii: np.ndarray) -> str:
    return _shapes("m-{r}-{r}l{d} {d}m-{d} 0l{d}-{d}", centres, radii)


def stroke(path: str, colour: str, width: float, has_halo: bool = True) -> Markup:
    """A dark halo makes a colour show on light and dark frames alike."""
    if not path:
        return Markup()
    line = tag("path", d=path, stroke=colour, stroke_width=width)
    if not has_halo or width < 1:
        return line
    return join(tag("path", d=path, stroke=INK, stroke_opacity=0.6, stroke_width=width + 1.4), line)


def write_document(path: Path, title: str, body: Markup, stamp: Mapping[str, str]) -> None:
    stamped = {**version_stamp(), **stamp}
    lines = (
        f'{_START}{html.escape(json.dumps(stamped, sort_keys=True))}">',
        tag("meta", http_equiv="Content-Security-Policy", content=POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", Markup(resources.files(__package__).joinpath("style.css").read_text("utf-8"))),
        f"</head>{tag('body', body)}</html>\n",
    )
    with replacing(path) as partial:
        partial.write_bytes("\n".join(lines).encode(errors="backslashreplace"))


def read_stamp(path: Path) -> dict[str, Any]:
    """The stamp and the versions, like an HDF5 file's root attributes. Empty if the file is not ours."""
    try:
        with path.open("rb") as file:
            match = _STAMP.match(file.read(_STAMP_BYTES))
        stamp = json.loads(html.unescape(match[1].decode())) if match else {}
    except (OSError, ValueError):
        return {}
    return stamp if isinstance(stamp, dict) else {}
