"""HTML and SVG in which text stays text, and the page's colours."""

import html

# Okabe and Ito's colours, which colour-blind readers can tell apart. The lighter ones are for drawing on images.
BLUE, SKY, ORANGE, PURPLE, GREEN, YELLOW = "#0072B2", "#56B4E9", "#E69F00", "#CC79A7", "#009E73", "#F0E442"
GREY, INK = "#C4CAD1", "#1B2430"


class Markup(str):
    """Made by `tag`. Any other string is escaped on its way into the page."""


def join(*children: str) -> Markup:
    return Markup("".join(child if isinstance(child, Markup) else html.escape(child, False) for child in children))


def tag(element: str, /, *children: str, **attributes: object) -> Markup:
    """`class_` gives `class`, and `stroke_width` gives `stroke-width`."""
    pairs = "".join(
        f' {name.rstrip("_").replace("_", "-")}="{html.escape(_text(value))}"' for name, value in attributes.items()
    )
    return Markup(f"<{element}{pairs}>" + ("" if element == "meta" else f"{join(*children)}</{element}>"))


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
