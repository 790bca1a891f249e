"""A plot of each assay, from its tables. Wells are pooled, by the time or the worms that each has."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from chunkworm.assays.stimuli.files.responses import OFFSET
from chunkworm.results.plots import new_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLOURS = {
    "forward": "#56b4e9",
    "run": "#56b4e9",
    "reversal": "#d55e00",
    "pause": "#999999",
    "omega_turn": "#cc79a7",
    "coil": "#f0e442",
    "roaming": "#e69f00",
    "dwelling": "#009e73",
    "quiescent": "#0072b2",
}
"""Okabe and Ito's, which colour-blind readers can tell apart."""
_SIZE = (8, 3.6)
_MOST_POINTS = 20_000
_NAMED_TRACKS = 30


def draw_events(events: pd.DataFrame, axes: "Axes | None") -> "Axes":
    from matplotlib.collections import PolyCollection

    tracks, places = np.unique(events["worm_index"], return_inverse=True)
    axes = axes or new_axes(9, min(9, 1.4 + 0.25 * len(tracks)))
    for name in (name for name in COLOURS if (events["event"] == name).any()):
        is_own, half = (events["event"] == name).to_numpy(), 0.2 if name in ("omega_turn", "coil") else 0.4
        starts, durations = events.loc[is_own, ["start_s", "duration_s"]].to_numpy().T
        x = starts[:, None] + durations[:, None] * [0, 1, 1, 0]
        y = places[is_own, None] + half * np.array([-1, -1, 1, 1])
        axes.add_collection(
            PolyCollection(list(np.stack([x, y], 2)), facecolors=COLOURS[name], label=name.replace("_", " "))
        )
    axes.autoscale()
    step = -(-len(tracks) // _NAMED_TRACKS) or 1
    axes.set_yticks(range(0, len(tracks), step), tracks[::step])
    axes.set(xlabel="time (s)", ylabel="track", ylim=(len(tracks) - 0.4, -0.6))
    return _with_legend(axes)


def draw_stimuli(intensities: pd.DataFrame, stimuli: pd.DataFrame, axes: "Axes | None") -> "Axes":
    """A long recording shows the least and the greatest value of each stretch, so that no flash is lost."""
    axes, groups = (
        axes or new_axes(*_SIZE),
        intensities.groupby(intensities["frame"] // (1 + len(intensities) // _MOST_POINTS)),
    )
    extremes = groups["mean_intensity"].agg(["min", "max"]).to_numpy().ravel()
    axes.plot(groups["time_s"].first().repeat(2), extremes, color="0.2", linewidth=1)
    for number, (kind, own) in enumerate(stimuli.groupby("kind")):
        spans, place = own[["start_s", "duration_s"]].to_numpy().tolist(), axes.get_xaxis_transform()
        axes.broken_barh(spans, (0, 1), transform=place, linewidth=1.5, label=kind, color=f"C{number}", alpha=0.3)
    margin = 1 + 0.1 * np.ptp(extremes)
    axes.set(xlabel="time (s)", ylabel="mean grey level", ylim=(extremes.min() - margin, extremes.max() + margin))
    return _with_legend(axes)


def draw_aligned(aligned: pd.DataFrame, axes: "Axes | None") -> "Axes":
    axes, name = axes or new_axes(*_SIZE), aligned.columns[-1]
    by_time = aligned.groupby([OFFSET.name, "worm_index"])[name].mean().groupby(OFFSET.name)
    means, errors = by_time.mean(), by_time.sem()
    axes.fill_between(means.index, means - errors, means + errors, alpha=0.25, linewidth=0)
    axes.plot(means.index, means)
    axes.axvline(0, color="0.3", linewidth=1, linestyle="--")
    axes.set(xlabel="time from the onset (s)", ylabel=_label(aligned, name))
    return axes


def draw_habituation(responses: pd.DataFrame, axes: "Axes | None") -> "Axes":
    axes, keys = axes or new_axes(*_SIZE), responses["stimulus"]
    left = _pooled(responses, "reversal_probability", responses["worms"], keys)
    right = _pooled(responses, "reversal_distance", responses["responders"], keys)
    _draw_pair(axes, responses, left, right, is_share_left=True)
    axes.set_xlabel("stimulus")
    axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    return axes


def draw_regions(counts: pd.DataFrame, axes: "Axes | None") -> "Axes":
    axes = axes or new_axes(*_SIZE)
    middles = _middles(counts, axes)
    for name, own in counts.groupby("region", sort=False):
        worms = own["worms"].groupby(middles).sum(min_count=1)
        axes.plot(worms.index, worms, marker="o", markersize=3, label=" " + str(name).replace("$", r"\$"))
    axes.set(ylabel="worms", ylim=(0, None))
    return _with_legend(axes)


def draw_states(shares: pd.DataFrame, axes: "Axes | None") -> "Axes":
    axes = axes or new_axes(*_SIZE)
    middles, factor = _middles(shares, axes), _time_unit(shares)[1]
    widths, below = shares["duration_s"].groupby(middles).first() / factor, 0
    for name in ("quiescent", "dwelling", "roaming"):
        share = _pooled(shares, f"{name}_share", shares["observed_s"], middles).fillna(0)
        edges = np.append(share.index - widths / 2, (share.index + widths / 2)[-1:])
        axes.stairs(below + share, edges, baseline=below, fill=True, color=COLOURS[name], label=name)
        below = below + share
    axes.set(ylabel="share of the time", ylim=(0, 1), xmargin=0)
    return _with_legend(axes)


def draw_social(summary: pd.DataFrame, axes: "Axes | None") -> "Axes":
    axes = axes or new_axes(*_SIZE)
    middles = _middles(summary, axes)
    pair = (_pooled(summary, name, summary["worms"], middles) for name in ("nearest_distance", "share_in_clumps"))
    return _draw_pair(axes, summary, *pair, is_share_left=False)


def draw_swimming(course: pd.DataFrame, axes: "Axes | None") -> "Axes":
    axes = axes or new_axes(*_SIZE)
    middles = _middles(course, axes)
    pair = (_pooled(course, name, course["measured_s"], middles) for name in ("bends_per_minute", "share_moving"))
    return _draw_pair(axes, course, *pair, is_share_left=False)


def _draw_pair(axes: "Axes", table: pd.DataFrame, left: pd.Series, right: pd.Series, *, is_share_left: bool) -> "Axes":
    for side, (own, values) in enumerate(((axes, left), (axes.twinx(), right))):
        own.plot(values.index, values, color=f"C{side}", marker="os"[side], markersize=4, linestyle=("-", "--")[side])
        own.set_ylabel(_label(table, str(values.name)), color=f"C{side}")
        top = 1.0 if bool(side) != is_share_left else float(np.nan_to_num(values.max(), nan=1)) or 1.0
        own.set_ylim(-0.03 * top, 1.08 * top)
    return axes


def _pooled(table: pd.DataFrame, name: str, weights: pd.Series, keys: pd.Series) -> pd.Series:
    return ((table[name] * weights).groupby(keys).sum() / (weights * table[name].notna()).groupby(keys).sum()).rename(
        name
    )


def _time_unit(table: pd.DataFrame) -> tuple[str, float]:
    end = (table["start_s"] + table["duration_s"]).max()
    return ("h", 3600) if end > 3 * 3600 else ("min", 60) if end > 300 else ("s", 1)


def _middles(table: pd.DataFrame, axes: "Axes") -> pd.Series:
    """Of the bins, in a unit that suits them, with which the axis is labelled."""
    unit, factor = _time_unit(table)
    axes.set_xlabel(f"time ({unit})")
    return ((table["start_s"] + table["duration_s"] / 2) / factor).fillna(0)


def _label(table: pd.DataFrame, name: str) -> str:
    unit = table.attrs["units"][name]
    return name.replace("_", " ") + (f" ({unit})" if unit and "per_" not in name else "")


def _with_legend(axes: "Axes") -> "Axes":
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
    return axes
