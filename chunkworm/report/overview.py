"""One picture of a short result: a frame with its skeletons and paths, a close-up, and the worm's bends in time."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from chunkworm.formats.atomic import replacing
from chunkworm.formats.hdf5_reader import open_hdf5, read_attributes
from chunkworm.formats.nodes import PIXEL_CURVES
from chunkworm.formats.versions import png_stamp
from chunkworm.tracking.files.layout import TRAJECTORIES

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_SKELETON, _SIDE1, _SIDE2, _PATH, _HEAD = "#F0E442", "#56B4E9", "#009E73", "#0072B2", "#D55E00"


def save_overview(path: Path, frame: np.ndarray, frame_number: int, skeletons_file: Path, title: str) -> None:
    """Draw the good skeletons of one frame. It reads the whole file, so it is for short recordings."""
    with open_hdf5(skeletons_file) as file:
        rows, fps = file[TRAJECTORIES.path][:], read_attributes(file[TRAJECTORIES.path])["fps"]
        curves = [file[name][:] for name in PIXEL_CURVES]
    shown = rows[(rows["frame_number"] == frame_number) & (rows["is_good_skel"] > 0)]
    figure = Figure(figsize=(12, 6), layout="constrained")
    axes = figure.subplot_mosaic("PC\nPK", width_ratios=(2, 1))
    axes["P"].set_title(f"{title}, frame {frame_number}")
    for name in "PC":
        axes[name].imshow(frame, cmap="gray", vmin=0, vmax=255)
        axes[name].set_axis_off()
    for row in shown:
        track = rows[rows["worm_index_joined"] == row["worm_index_joined"]]
        axes["P"].plot(track["coord_x"], track["coord_y"], color=_PATH, linewidth=1)
        _draw_skeleton(axes["P"], curves[0][row["skeleton_id"]], 1.2)
    _draw_legend(axes["P"])
    if len(shown):
        _draw_close_up(axes["C"], shown[0], curves)
        _mark_close_up(axes["P"], axes["C"])
        track = rows[rows["worm_index_joined"] == shown[0]["worm_index_joined"]]
        _draw_bends(axes["K"], curves[0][track["skeleton_id"]], track["frame_number"] / fps)
    with replacing(path) as partial:
        figure.savefig(partial, format="png", dpi=100, metadata=png_stamp())


def _draw_skeleton(axes: Any, skeleton: np.ndarray, width: float) -> None:
    axes.plot(*skeleton.T, color=_SKELETON, linewidth=width)
    axes.plot(*skeleton[0], "o", color=_HEAD, markersize=3.5 * width)


def _draw_legend(axes: Any) -> None:
    handles = [
        Line2D([], [], color=_SKELETON, label="skeleton"),
        Line2D([], [], color=_HEAD, label="head", marker="o", linestyle=""),
        Line2D([], [], color=_PATH, label="path"),
    ]
    axes.legend(handles=handles, loc="lower left", facecolor="0.6", edgecolor="none")


def _mark_close_up(axes: Any, close_up: Any) -> None:
    (left, right), (bottom, top) = close_up.get_xlim(), close_up.get_ylim()
    axes.add_artist(Rectangle((left, top), right - left, bottom - top, fill=False, edgecolor="white"))


def _draw_close_up(axes: Any, row: np.void, curves: list[np.ndarray]) -> None:
    skeleton, side1, side2 = (curve[row["skeleton_id"]] for curve in curves)
    axes.plot(*side1.T, color=_SIDE1)
    axes.plot(*side2.T, color=_SIDE2)
    _draw_skeleton(axes, skeleton, 1.8)
    (x, y), reach = skeleton.mean(axis=0), 0.6 * np.ptp(skeleton, axis=0).max()
    axes.set(xlim=(x - 1.4 * reach, x + 1.4 * reach), ylim=(y + reach, y - reach))
    axes.set_title("The boxed worm's skeleton and sides")


def _draw_bends(axes: Any, skeletons: np.ndarray, seconds: np.ndarray) -> None:
    segments = np.diff(skeletons[:, ::2] @ np.array([1, 1j]), axis=1)
    bends = np.angle(segments[:, 1:] * segments[:, :-1].conj(), deg=True)
    limit = np.nanpercentile(np.abs(bends), 99)
    extent = (seconds[0], seconds[-1], 1, 0)
    image = axes.imshow(bends.T, cmap="RdBu", vmin=-limit, vmax=limit, aspect="auto", extent=extent)
    axes.set(title="Its bends travel along the body", xlabel="Time (s)", yticks=(0, 1), yticklabels=("head", "tail"))
    axes.figure.colorbar(image, ax=axes, label="Bend (degrees)")
