"""A comparison's figures, as SVG in which text can still be edited."""

import io
import math
import textwrap
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.sparse.linalg import svds

from chunkworm.report.markup import BLUE, GREEN, INK, ORANGE, PURPLE, SKY
from chunkworm.results.comparing.comparison import Study
from chunkworm.results.comparing.design import labels_of
from chunkworm.results.metadata import FILE, WELL
from chunkworm.results.summaries.tidy import WINDOW

_STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "",
    "text.parse_math": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
}
_COLOURS, _MARKERS, _FLAG = ("#566170", BLUE, ORANGE, GREEN, PURPLE, SKY, "#B8A600", "#8C510A"), "os^Dv<>p", "#D55E00"
_FAMILIAR = ("speed_50th", "length_50th")
_PANELS, _COLUMNS, _COURSES = 9, 3, 6
_HEAT_FEATURES, _HEAT_ROWS, _CANDIDATES = 30, 60, 400
_ALIKE = 0.98  # a feature that correlates so well with one that is shown adds nothing
_MOST_VECTOR_POINTS = 2000
_QUALITY = {
    "worms": "worms",
    "share_skeletonised": "share skeletonised",
    "contrast": "contrast (grey levels)",
    "focus": "focus (1/pixel)",
    "length": "length",
    "lost_frames": "share of frames lost",
}


class Drawing(NamedTuple):
    name: str
    caption: str
    svg: bytes


def draw_figures(study: Study) -> Iterator[Drawing]:
    painter = _Painter(study)
    drawers: list[tuple[str, Callable[[], tuple[Figure, str] | None]]] = [
        ("quality", painter.quality),
        ("features", painter.features),
        ("heatmap", painter.heatmap),
        ("components", painter.components),
        ("dose", lambda: painter.course(study.design.dose)),
        ("time", lambda: painter.course(study.design.time)),
        ("windows", lambda: painter.course(WINDOW if study.rows[WINDOW].nunique() > 1 else None)),
    ]
    for name, draw in drawers:
        with (
            matplotlib.rc_context(_STYLE),
            warnings.catch_warnings(action="ignore"),
        ):  # of glyphs that only its own font lacks
            if drawn := draw():
                drawn[0].savefig(content := io.BytesIO(), format="svg", dpi=150, metadata={"Date": None})
        if drawn:
            yield Drawing(name, drawn[1], content.getvalue())


def _short(text: object, width: int = 24) -> str:
    """XML has no place for control characters, and a legend none for a leading underscore."""
    text = "".join(sign if sign.isprintable() else " " for sign in str(text))
    return text if len(text) <= width else f"…{text[1 - width :]}"


class _Painter:
    def __init__(self, study: Study) -> None:
        self.study, self.rows, tests = study, study.rows, study.tests
        self.groups = [study.design.control, *list(dict.fromkeys(tests["group"].unique()))[: len(_COLOURS) - 1]]
        self.groups.sort(key=study.groups.index)
        self.which = f" Of the {len(study.groups):,} groups, those that differ most are shown." * (
            len(study.groups) > len(self.groups)
        )
        self.best = tests.head(1 << 17).drop_duplicates("feature").head(_CANDIDATES).set_index("feature")
        self.places = {name: index for index, name in enumerate(study.features)}
        self.scores = study.values - np.nanmean(study.values, axis=0)
        np.nan_to_num(self.scores, copy=False)
        self.scores /= np.sqrt(np.einsum("ij,ij->j", self.scores, self.scores) / len(self.scores)) + 1e-30
        self.leading: list[str] = []
        for name in self.best.index:
            likeness = (
                self.scores[:, self.places[name]]
                @ self.scores[:, [self.places[each] for each in self.leading]]
                / len(self.scores)
            )
            self.leading += [name] * bool(len(self.leading) < _HEAT_FEATURES and (np.abs(likeness) < _ALIKE).all())
        self.blocks = list(self.rows["block"].unique()) if self.rows["block"].nunique() <= len(_MARKERS) else []

    def quality(self) -> tuple[Figure, str] | None:
        study = self.study
        if not (names := [name for name in _QUALITY if name in study.quality and study.quality[name].notna().any()]):
            return None
        rows = pd.DataFrame(
            {"group": labels_of(study.plates[study.design.by]), "is_flagged": study.quality["flags"] != ""}
        )
        rows["block"] = labels_of(study.plates[study.design.block]) if study.design.block else "all"
        figure, panels = self._panels(len(names))
        for axes, name in zip(panels, names, strict=True):
            self._strips(axes, rows, study.quality[name].to_numpy(float))
            top = 1 if name in ("share_skeletonised", "lost_frames") else float(study.quality[name].max()) or 1
            axes.set(ylabel=_QUALITY[name], ylim=(-0.05 * top, 1.1 * top))
        self._legend(figure, rows, False)
        return figure, f"Every plate or well is a point.{self.which}"

    def features(self) -> tuple[Figure, str]:
        names = list(dict.fromkeys([*(name for name in _FAMILIAR if name in self.places), *self.leading]))[:_PANELS]
        figure, panels = self._panels(len(names))
        for axes, name in zip(panels, names, strict=True):
            test = self.study.tests[self.study.tests["feature"] == name].iloc[0]
            is_then = (self.rows[WINDOW] == test[WINDOW]).to_numpy()
            self._strips(axes, self.rows[is_then], self.study.values[is_then, self.places[name]])
            result = (
                "no p" if math.isnan(test["q"]) else f"{'least ' * (len(self.study.groups) > 2)}q = {test['q']:.2g}"
            )
            self._title(axes, name, result + f", in {test[WINDOW]}" * (not is_then.all()))
        self._legend(figure, self.rows, False)
        caption = (
            "Every replicate is a point, and bars are means. Any speed and length come first, "
            "and then the features that differ most, without near copies."
        )
        return figure, caption + self.which

    def heatmap(self) -> tuple[Figure, str]:
        names, order = self.leading, self.rows["group"].map(self.study.groups.index).argsort(kind="stable").to_numpy()
        scores = np.where(np.isnan(self._columns(self.study.values, names)), np.nan, self._columns(self.scores, names))
        labels = (
            self.rows["group"]
            + " · "
            + self.rows[FILE]
            + " "
            + self.rows[WELL]
            + (" " + self.rows[WINDOW]) * (self.rows[WINDOW].nunique() > 1)
        ).to_numpy()
        table, what = (
            pd.DataFrame(scores, labels + np.where(self.rows["is_flagged"], " (flagged)", "")).iloc[order],
            "replicate",
        )
        if len(table) > _HEAT_ROWS:
            shown = [self.study.design.control, *list(self.study.tests["group"].unique())[: _HEAT_ROWS - 1]]
            table, what = pd.DataFrame(scores).groupby(self.rows["group"].to_numpy()).mean().loc[shown], "group's mean"
        figure = Figure((11, 2.4 + 0.17 * len(names)), layout="constrained")
        axes, colours = figure.subplots(), matplotlib.colormaps["RdBu_r"].with_extremes(bad="0.75")
        figure.colorbar(
            axes.imshow(table.T, colours, aspect="auto", vmin=-3, vmax=3, interpolation="none"),
            label="standard deviations from the mean",
            shrink=0.6,
        )
        axes.set_yticks(range(len(names)), [_short(name, 70) for name in names], fontsize=7)
        axes.set_xticks(
            range(len(table)),
            [_short(name, 44) for name in table.index],
            fontsize=7,
            rotation=50,
            ha="right",
            rotation_mode="anchor",
        )
        return (
            figure,
            (
                f"The features that differ most, with a column for each {what}. They were chosen for differing, "
                "so some pattern shows even by chance."
            ),
        )

    def components(self) -> tuple[Figure, str] | None:
        if min(self.scores.shape) < 3:
            return None
        vectors, sizes, _ = svds(
            self.scores, 2, v0=np.random.default_rng(0).normal(size=min(self.scores.shape)).astype(np.float32), tol=1e-3
        )
        figure, (axes,) = self._panels(1, (7.5, 5))
        points, shares = (vectors * sizes)[:, ::-1], sizes[::-1] ** 2 / self.scores.size
        is_other = ~self.rows["group"].isin(self.groups).to_numpy()
        axes.scatter(
            points[is_other, 0], points[is_other, 1], 6, "0.85", rasterized=bool(is_other.sum() > _MOST_VECTOR_POINTS)
        )
        self._points(axes, self.rows, *points.T)
        axes.set(xlabel=f"first component ({shares[0]:.0%})", ylabel=f"second component ({shares[1]:.0%})")
        self._legend(figure, self.rows, True)
        return (
            figure,
            (
                f"Principal components of all {len(self.places):,} features, each standardised. "
                f"A missing value counts as the mean.{self.which}"
            ),
        )

    def course(self, column: str | None) -> tuple[Figure, str] | None:
        """If the groups are the doses themselves, one line joins them all."""
        if column is None:
            return None
        levels = self.rows[WINDOW] if column == WINDOW else self.study.metadata[column]
        ticks = list(levels.unique()) if column == WINDOW else sorted(levels.dropna().unique())
        is_even = column in (WINDOW, self.study.design.dose)
        x = (
            levels.map({tick: place for place, tick in enumerate(ticks)}).to_numpy(float)
            if is_even
            else levels.to_numpy(float)
        )
        names = list(dict.fromkeys([*(name for name in _FAMILIAR[:1] if name in self.places), *self.leading]))[
            :_COURSES
        ]
        figure, panels = self._panels(len(names))
        is_one_line = levels.groupby(self.rows["group"]).nunique().max() == 1
        for axes, name in zip(panels, names, strict=True):
            y = pd.Series(self.study.values[:, self.places[name]])
            self._points(axes, self.rows, x, y.to_numpy())
            for group, colour in [(None, INK)] if is_one_line else zip(self.groups, _COLOURS, strict=False):
                means = y.where(is_one_line | (self.rows["group"] == group)).groupby(x).mean().dropna()
                axes.plot(means.index, means, color=colour)
            if is_even:
                step = 1 + len(ticks) // 9
                axes.set_xticks(
                    range(0, len(ticks), step),
                    [tick if column == WINDOW else f"{tick:g}" for tick in ticks[::step]],
                    rotation=30 * (column == WINDOW),
                )
            axes.set_xlabel(_short(column))
            self._title(axes, name, "")
        self._legend(figure, self.rows, True)
        return (
            figure,
            f"Against {column}{', whose values are evenly spaced here' * is_even}. Lines join the means.{self.which}",
        )

    def _columns(self, values: np.ndarray, names: list[str]) -> np.ndarray:
        return values[:, [self.places[name] for name in names]]

    def _panels(self, count: int, size: tuple[float, float] | None = None) -> tuple[Figure, list[Axes]]:
        rows, columns = -(-count // _COLUMNS), min(count, _COLUMNS)
        figure = Figure(size or (3.4 * columns + 1, 2.9 * rows), layout="constrained")
        return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]

    def _title(self, axes: Axes, name: str, result: str) -> None:
        axes.set_title("\n".join([*textwrap.wrap(_short(name, 120), 42), result]).strip(), fontsize=9)
        axes.set_ylabel(self.study.units.get(name, ""))

    def _strips(self, axes: Axes, rows: pd.DataFrame, values: np.ndarray) -> None:
        places = rows["group"].map({name: place for place, name in enumerate(self.groups)}).to_numpy(float)
        self._points(axes, rows, places + (np.arange(len(rows)) * 0.618 % 1 - 0.5) * 0.45, values)
        means = pd.Series(values).groupby(places).mean()
        axes.hlines(means, means.index - 0.33, means.index + 0.33, INK, linewidth=1.5)
        slanted: Any = {"rotation": 35, "ha": "right"} if sum(map(len, self.groups)) > 28 else {}
        axes.set_xticks(range(len(self.groups)), list(map(_short, self.groups)), **slanted)
        axes.set_xlim(-0.6, len(self.groups) - 0.4)

    def _points(self, axes: Axes, rows: pd.DataFrame, x: np.ndarray, y: np.ndarray) -> None:
        is_shown, is_many = rows["group"].isin(self.groups).to_numpy(), len(rows) > _MOST_VECTOR_POINTS
        colours = rows["group"].map(dict(zip(self.groups, _COLOURS, strict=False))).to_numpy()
        markers = rows["block"].map(dict(zip(self.blocks, _MARKERS, strict=False))).fillna("o").to_numpy()
        for marker in dict.fromkeys(markers):
            own = is_shown & (markers == marker)
            axes.scatter(
                x[own],
                y[own],
                5 if is_many else 24,
                list(colours[own]),
                marker=marker,
                alpha=0.8,
                linewidths=0,
                rasterized=is_many,
            )
        own = is_shown & rows["is_flagged"].to_numpy(bool)
        axes.scatter(
            x[own],
            y[own],
            30 if is_many else 110,
            facecolors="none",
            edgecolors=_FLAG,
            linewidths=1.2,
            rasterized=is_many,
        )

    def _legend(self, figure: Figure, rows: pd.DataFrame, has_groups: bool) -> None:
        entries: list[tuple[str, dict[str, Any]]] = [
            (name, {"color": colour}) for name, colour in zip(self.groups, _COLOURS, strict=False) if has_groups
        ]
        entries += [
            (f"{self.study.design.block} {name}", {"color": "0.6", "marker": marker})
            for name, marker in zip(self.blocks, _MARKERS, strict=False)
            if self.study.design.block
        ]
        entries += [("flagged", {"mfc": "none", "mec": _FLAG, "ms": 10})] * bool(rows["is_flagged"].any())
        if entries:
            handles = [
                Line2D([], [], **dict[str, Any]({"marker": "o", "linestyle": ""} | style)) for _, style in entries
            ]
            figure.legend(
                handles, [" " + _short(name) for name, _ in entries], loc="outside right upper", frameon=False
            )
