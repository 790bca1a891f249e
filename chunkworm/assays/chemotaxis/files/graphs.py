"""A plot of each summary, and what all plots share: colours, the look of axes, and saving."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from chunkworm.assays.chemotaxis.settings import Settings
from chunkworm.assays.chemotaxis.summaries import Table
from chunkworm.formats.versions import png_stamp

FORMAT_VERSION = 1
# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, VERMILION, INK, GREY = "#0072B2", "#D55E00", "#222222", "#B0B0B0"
_DOTS_PER_INCH = 150
_LATERAL, _TEMPORAL = "Gradient across the heading, dCdLat (mM/mm)", "Change of concentration, dCdT (mM/s)"
_CURVING = "Curving rate (°/mm)"
_INDICES = {
    "WVIndex": ("Weathervane index", "°/mm"),
    "PirIndex": ("Pirouette index", "1/s"),
    "BasalPir": ("Basal pirouette rate", "1/s"),
}


def dress(axes: Axes, title: str, x_label: str, y_label: str) -> None:
    axes.set_title(title, loc="left", fontweight="bold", fontsize=11, parse_math=False)
    axes.set(xlabel=x_label, ylabel=y_label, axisbelow=True)
    axes.spines[["top", "right"]].set_visible(False)


def save(figure: Figure, path: Path) -> None:
    figure.savefig(path, dpi=_DOTS_PER_INCH, metadata=png_stamp(FORMAT_VERSION), bbox_inches="tight", pad_inches=0.12)


class _Graph(NamedTuple):
    title: str
    column: str
    x_label: str
    y_label: str
    colour: str = BLUE


_GRAPHS = {
    "weathervane_graph": _Graph("Weathervane graph", "mean", _LATERAL, _CURVING),
    "pirouette_graph": _Graph("Pirouette graph", "mean", _TEMPORAL, "Pirouette rate (1/s)", VERMILION),
    "pirouette_vs_dCdT": _Graph("Pirouette probability", "probability", _TEMPORAL, "Probability per frame", VERMILION),
    "curving_vs_dCdLat": _Graph("Curving rate against the gradient", "TurnRate", _LATERAL, _CURVING),
    "curving_vs_bearing": _Graph("Curving rate against bearing", "TurnRate", "Bearing (°)", _CURVING),
    "curving_vs_bearing_mean": _Graph("Curving rate against bearing", "mean", "Bearing (°)", _CURVING),
}


def draw_summaries(
    tables: Mapping[str, Table], settings: Settings, last_time: float, plates: int
) -> Iterator[tuple[str, Figure]]:
    """Figures, each with the stem of its file."""
    for name, graph in _GRAPHS.items():
        if name in tables:
            yield name, _draw_graph(tables[name], graph, plates)
    yield "indices", _draw_indices(tables["indices"], settings, last_time)
    if "chemotaxis_index" in tables:
        yield "chemotaxis_index", _draw_index(tables["chemotaxis_index"], tables["chemotaxis_index_mean"], plates)


def _single_axes() -> tuple[Figure, Axes]:
    figure = Figure(figsize=(6.4, 4.2), layout="constrained")
    return figure, figure.subplots()


def _draw_graph(table: Table, graph: _Graph, plates: int) -> Figure:
    figure, axes = _single_axes()
    x_name, x = next(iter(table.items()))
    dress(axes, graph.title, graph.x_label, graph.y_label)
    _draw_series(axes, x, table[graph.column], table.get("sem"), graph.colour)
    _caption(axes, plates, is_mean="sem" in table)
    half = (x[1] - x[0]) / 2 if len(x) > 1 else 1
    if x_name == "Bearing":
        axes.set_xticks(range(-180, 181, 60))
    axes.set_xlim(x[0] - half, x[-1] + half)
    axes.axvline(0, color=GREY, linewidth=0.8, zorder=1)
    _finish(axes, table[graph.column])
    return figure


def _draw_index(each: Table, mean: Table, plates: int) -> Figure:
    figure, axes = _single_axes()
    dress(axes, "Chemotaxis index", "Time (min)", "(high − low) / (all − origin)")
    minutes = mean["time"] / 60
    if plates > 1:
        axes.plot(minutes, each["CI"].reshape(-1, plates), color=GREY, linewidth=0.9)[0].set_label("Single plates")
        axes.legend(frameon=False, fontsize=9, loc="lower right")
    _draw_series(axes, minutes, mean["mean"], mean["sem"], BLUE)
    _caption(axes, plates, is_mean=True)
    _finish(axes, mean["mean"])
    axes.set_ylim(-1.05, 1.05)
    return figure


def _draw_indices(table: Table, settings: Settings, last_time: float) -> Figure:
    figure = Figure(figsize=(12, 4.2), layout="constrained")
    minutes = max(last_time, 1) / 60
    times = (np.arange(settings.time_bins) + 0.5) / settings.time_bins * minutes
    limits = np.linspace(0, settings.maxdist, settings.dist_bins + 1)
    colours = colormaps["viridis"](np.linspace(0.05, 0.85, settings.dist_bins))
    for axes, (name, (title, unit)) in zip(figure.subplots(1, 3), _INDICES.items(), strict=True):
        dress(axes, title, "Time (min)", f"{name} ({unit})")
        cells, whole = table[name][:-1].reshape(settings.dist_bins, -1), table[name][-1]
        for values, colour, low, high in zip(cells, colours, limits, limits[1:], strict=False):
            axes.plot(times, values, "o-", color=colour, markersize=4, linewidth=1.2, label=f"{low:.3g}–{high:.3g} mm")
        axes.axhline(whole, color=INK, linestyle="--", linewidth=1.2, label="All times and distances")
        if not np.isnan(whole):
            axes.set_title(f"overall {whole:.3g}", loc="right", fontsize=9, color=INK)
        axes.set_xlim(0, minutes)
        _finish(axes, table[name])
    figure.legend(
        *axes.get_legend_handles_labels(),
        title="Distance from the peak",
        loc="outside lower center",
        ncols=min(settings.dist_bins + 1, 7),
        frameon=False,
    )
    return figure


def _draw_series(axes: Axes, x: np.ndarray, y: np.ndarray, errors: np.ndarray | None, colour: str) -> None:
    axes.plot(x, y, "o-", color=colour, markersize=5, linewidth=1.6, zorder=3)
    if errors is not None and (has_error := ~np.isnan(errors)).any():
        axes.errorbar(x[has_error], y[has_error], errors[has_error], fmt="none", color=colour, capsize=3, elinewidth=1)


def _caption(axes: Axes, plates: int, is_mean: bool) -> None:
    several = f"mean ± SEM of {plates} plates" if is_mean else f"{plates} plates pooled"
    axes.set_title(several if plates > 1 else "1 plate", loc="right", fontsize=9, color=INK)


def _finish(axes: Axes, values: np.ndarray) -> None:
    if np.isnan(values).all():
        axes.text(0.5, 0.6, "Too few points in these bins", ha="center", transform=axes.transAxes, color=INK)
    axes.axhline(0, color=GREY, linewidth=0.8, zorder=1)
    axes.grid(axis="y", color="#EEEEEE")
