"""A plate's tracks, drawn over the concentration field with the pirouettes marked."""

import warnings
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from chunkworm.assays.chemotaxis.diffusion import plate_centre
from chunkworm.assays.chemotaxis.fields import Field
from chunkworm.assays.chemotaxis.files.graphs import GREY, INK, VERMILION, dress, save
from chunkworm.assays.chemotaxis.plates import peaks
from chunkworm.assays.chemotaxis.points import Points
from chunkworm.assays.chemotaxis.settings import Settings

Extent = tuple[float, float, float, float]
"""Left, right, bottom and top."""

_FIELD_PIXELS = 240
_FIELD_COLOURS = ListedColormap(colormaps["GnBu"](np.linspace(0, 0.75, 256)))  # pale enough for black tracks
_LONGEST_TITLE = 50


def sketch(points: Points, bounds: np.ndarray, stride: int) -> np.ndarray:
    """Rows of x, y and whether a pirouette starts there, for about every `stride`th point, with NaN between tracks."""
    is_shown = (np.arange(bounds[-1]) % stride == 0) | points["PirStart"]
    is_shown[bounds[:-1]] = is_shown[bounds[1:] - 1] = True
    rows = np.column_stack([points[name][is_shown] for name in ("X", "Y", "PirStart")]).astype(np.float32)
    return np.insert(rows, np.cumsum(is_shown)[bounds[1:] - 1], np.nan, axis=0)


def save_track_map(
    path: Path, title: str, rows: np.ndarray, settings: Settings, field: Field | None, time: float
) -> None:
    """`rows` are sketches, and the field is shown as it is at `time`."""
    figure = Figure(figsize=(7.6 if field else 6.6, 7), layout="compressed")
    axes = figure.subplots()
    title = title if len(title) <= _LONGEST_TITLE else f"{title[:15]}…{title[16 - _LONGEST_TITLE :]}"
    dress(axes, title.encode(errors="replace").decode(), "X (mm)", "Y (mm)")
    axes.spines[["top", "right"]].set_visible(True)
    targets = np.array(peaks(settings)).reshape(-1, 2)
    extent = _extent(np.concatenate([rows[:, :2], targets]), settings)
    if field is not None:
        _draw_field(figure, axes, field, time, extent, settings)

    fineness = float(np.clip((3000 / len(rows)) ** 0.3, 0.3, 1))
    axes.plot(*rows[:, :2].T, color=INK, linewidth=0.8 * fineness, alpha=0.8, label="Track")
    starts = rows[np.append(True, np.isnan(rows[:-1, 0]))]
    axes.plot(*starts[:, :2].T, "o", mfc="white", mec=INK, mew=0.8 * fineness, ms=4 * fineness, label="Its start")
    axes.plot(*rows[rows[:, 2] == 1, :2].T, "o", color=VERMILION, mew=0, ms=5 * fineness, label="Pirouette")
    if len(targets):
        label = "Plug" if settings.plate_format == "kunitomo" else "Peak"
        axes.plot(*targets.T, "*", mfc="#F0E442", mec=INK, mew=0.8, ms=13, label=label)
    axes.set(xlim=extent[:2], ylim=extent[2:], aspect="equal")
    legend = figure.legend(loc="outside lower center", ncols=4, frameon=False)
    for handle in legend.get_lines()[:3]:
        handle.set(markersize=5, linewidth=1)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")  # a name in another script
        save(figure, path)


def _extent(places: np.ndarray, settings: Settings) -> Extent:
    """A square round the places, or round the solver's whole plate if they span much of it."""
    low, high = np.nanmin(places, axis=0), np.nanmax(places, axis=0)
    if settings.is_solved and max(high - low) > settings.plate_diameter / 2:
        centre, radius = np.array(plate_centre(settings)), settings.plate_diameter / 2
        low, high = np.minimum(low, centre - radius), np.maximum(high, centre + radius)
    (x, y), reach = (low + high) / 2, 0.53 * max(*(high - low), 1)
    return x - reach, x + reach, y - reach, y + reach


def _draw_field(figure: Figure, axes: Axes, field: Field, time: float, extent: Extent, settings: Settings) -> None:
    x, y = np.meshgrid(np.linspace(*extent[:2], _FIELD_PIXELS), np.linspace(*extent[2:], _FIELD_PIXELS))
    values = field.sample(np.full(x.size, time), x.ravel(), y.ravel())[0].reshape(x.shape)
    if not np.isfinite(values).all():
        return
    bands = axes.contourf(x, y, values, levels=14, cmap=_FIELD_COLOURS)
    figure.colorbar(bands, ax=axes, label=f"Concentration at {time / 60:.1f} min (mM)", aspect=30, pad=0.03)
    if settings.is_solved:
        rim = Circle(plate_centre(settings), settings.plate_diameter / 2, fill=False, color=GREY, linewidth=1.5)
        bands.set_clip_path(axes.add_patch(rim))
