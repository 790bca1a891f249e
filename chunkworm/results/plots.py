"""Paths, postures and the curvature kymograph. Each reads its rows in pieces and keeps only what can be seen."""

import math
from typing import TYPE_CHECKING

import numpy as np

from chunkworm.assays.swimming.bends import body_curvature
from chunkworm.core.errors import UsageError
from chunkworm.core.tables import UNCALIBRATED
from chunkworm.results.files.worm_rows import WormRows
from chunkworm.results.selection import Selection

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PATH_POINTS = 200_000
_MOST_COLUMNS = 20_000
_POSTURE_PITCH = 1.1  # body lengths between neighbours
_POSTURES_IN_A_ROW = 6
_CURVATURE_RANGE = 10  # rad per body length, which a crawler's deep bends reach


def draw_paths(file: WormRows, selection: Selection, in_image: bool, axes: "Axes | None") -> "Axes":
    step = max(1, math.ceil(selection.spans(file)["size"].sum() / _MOST_PATH_POINTS))
    pieces: dict[int, list[np.ndarray]] = {}
    for rows in selection.batches(file):
        rows = rows[rows["timestamp"] % step == 0]
        centres = file.centres(rows, in_image)
        for track in np.unique(rows["track"]).tolist():
            pieces.setdefault(track, []).append(centres[rows["track"] == track])
    axes = axes or new_axes(6, 6)
    for track, parts in pieces.items():
        path = np.concatenate(parts)
        axes.plot(
            *path[np.isfinite(path[:, 0])].T,
            linewidth=1,
            marker="o",
            markersize=3,
            markevery=slice(1),
            label=str(track),
        )
    unit = UNCALIBRATED.length if in_image else file.recording.units.length
    axes.set(xlabel=f"x ({unit})", ylabel=f"y ({unit})", aspect="equal")
    axes.yaxis.set_inverted(True)
    return axes


def draw_postures(file: WormRows, selection: Selection, count: int, axes: "Axes | None") -> "Axes":
    if count < 1:
        raise UsageError(f"count is {count} but should be at least 1.")
    sizes = [int(rows["is_measured"].sum()) for rows in selection.batches(file)]
    chosen = np.unique(np.linspace(0, max(0, sum(sizes) - 1), min(count, sum(sizes))).round().astype(int))
    shown: list[tuple[int, np.ndarray]] = []
    done = 0
    for rows, size in zip(selection.batches(file), sizes, strict=True):
        rows = rows[rows["is_measured"]][chosen[(chosen >= done) & (chosen < done + size)] - done]
        shown += zip(rows["timestamp"].tolist(), file.stored_skeletons(rows), strict=True)
        done += size
    shown = [(timestamp, skeleton) for timestamp, skeleton in shown if np.isfinite(skeleton).all()]
    if not shown:
        raise _no_skeletons(file, selection)
    length = np.median([np.linalg.norm(np.diff(skeleton, axis=0), axis=1).sum() for _, skeleton in shown])
    axes = axes or new_axes(9, 0.4 + 1.5 * math.ceil(len(shown) / _POSTURES_IN_A_ROW))
    for index, (timestamp, skeleton) in enumerate(shown):
        y, x = (_POSTURE_PITCH * place for place in divmod(index, _POSTURES_IN_A_ROW))
        line = (skeleton - skeleton.mean(axis=0)) / length + (x, y)
        axes.plot(*line.T, color="0.25", linewidth=2, marker="o", markevery=slice(1), mfc="C3", mec="C3")
        label = f"{round(timestamp / file.recording.fps, 2):g} {file.recording.units.time}"
        axes.text(x, y + 0.5, label, ha="center", va="center", fontsize="small")
    axes.set(aspect="equal", ylim=(y + 0.6, -0.55))
    axes.set_axis_off()
    return axes


def draw_kymograph(file: WormRows, selection: Selection, axes: "Axes | None") -> "Axes":
    spans = selection.spans(file)
    if not len(spans):
        raise _no_skeletons(file, selection)
    first = math.ceil(max(spans["first"].min(), selection.first))
    stop = math.ceil(min(spans["last"].max() + 1, selection.stop))
    step = max(1, math.ceil((stop - first) / _MOST_COLUMNS))
    picture = np.full((math.ceil((stop - first) / step), file.points), np.nan, np.float32)
    for rows in selection.batches(file):
        rows = rows[(rows["timestamp"] - first) % step == 0]
        picture[(rows["timestamp"] - first) // step] = body_curvature(file.stored_skeletons(rows))
    if np.isnan(picture).all():
        raise _no_skeletons(file, selection)

    from matplotlib import colormaps

    axes, fps = axes or new_axes(10, 2.8), file.recording.fps
    image = axes.imshow(
        picture.T,
        colormaps["RdBu_r"].with_extremes(bad="0.6"),
        vmin=-_CURVATURE_RANGE,
        vmax=_CURVATURE_RANGE,
        aspect="auto",
        interpolation="nearest",
        extent=((first - step / 2) / fps, (first + (len(picture) - 0.5) * step) / fps, 1, 0),
    )
    axes.set_xlabel(f"time ({file.recording.units.time})")
    axes.set_yticks([0, 0.5, 1], ["head", "middle", "tail"])
    axes.figure.colorbar(image, ax=axes, label="curvature (rad/length)", pad=0.01)
    return axes


def new_axes(width: float, height: float) -> "Axes":
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(width, height), layout="constrained")[1]


def _no_skeletons(file: WormRows, selection: Selection) -> UsageError:
    track = (selection.tracks or ("",))[0]
    return UsageError(f"Track {track} of {file.path} has no skeleton at that time. Choose another track or time.")
