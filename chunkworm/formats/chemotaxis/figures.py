"""What the plots share: colours, the look of axes, and saving."""

from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from chunkworm.formats.versions import png_stamp

FORMAT_VERSION = 1
# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, VERMILION, INK, GREY = "#0072B2", "#D55E00", "#222222", "#B0B0B0"
_DOTS_PER_INCH = 150


def dress(axes: Axes, title: str, x_label: str, y_label: str) -> None:
    axes.set_title(title, loc="left", fontweight="bold", fontsize=11, parse_math=False)
    axes.set(xlabel=x_label, ylabel=y_label, axisbelow=True)
    axes.spines[["top", "right"]].set_visible(False)


def save(figure: Figure, path: Path) -> None:
    figure.savefig(path, dpi=_DOTS_PER_INCH, metadata=png_stamp(FORMAT_VERSION), bbox_inches="tight", pad_inches=0.12)
