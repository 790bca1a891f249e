"""Lines, dots and shapes as SVG paths, in a frame's coordinates."""

from collections.abc import Iterable

import numpy as np

from chunkworm.formats.report.markup import INK, Markup, join, tag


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
