"""Fits a grid of wells to an image, finds the inside of its walls, and says if the fit is doubtful."""

import dataclasses
from typing import NamedTuple

import numpy as np

from chunkworm.rigs.wells.grid import WellGrid, even_grid
from chunkworm.rigs.wells.search import Gradient, in_wells, rival_share, search_grids

_FITTED_RADIUS = 32  # pixels, to which the image is shrunk
_FREE_RADII = (0.12, 0.72)  # of the spacing at which the wells would just fill the frame
_STATED_RADII = (0.3, 0.62)  # of the stated size
_SIZE_TOLERANCE = 0.2
_TRIED_CANDIDATES = 4
_WALL_SHARE = 0.4  # of the steepest edge, from which another counts as a wall too
_THICKEST_WALL = 0.7  # its inner radius over its outer
_RIVAL_SHARE = 0.7  # of an outer row or column: if as much of a further one is seen, either could be meant
_LEAST_SUPPORT, _LEAST_WELL_SUPPORT = 0.65, 0.35
"""The shares of all outlines, and of any one, that must lie on an edge."""
_MORE_IN_VIEW = "more wells than these are in view"


class WellFit(NamedTuple):
    grid: WellGrid
    doubt: str
    """Why the fit may be wrong, as a clause, or ""."""
    support: float = 0
    """The share of the outlines that lies on edges."""


def fit_wells(image: np.ndarray, counts: tuple[int, int], is_round: bool, size: float = -1) -> WellFit:
    """Find rows and columns of wells in a grey image. Their `size` in pixels, if known, is tried first.

    Where nothing like them is seen, they share the frame equally.
    """
    filling = min(image.shape[0] / counts[0], image.shape[1] / counts[1])
    ranges = [(size, _STATED_RADII)] * (0 < size < 2 * filling) + [(filling, _FREE_RADII)]
    best = WellFit(even_grid(counts, is_round, image.shape), "no grid of walls is seen", 0.5)
    for length, (low, high) in ranges:
        for _, rough, sign in search_grids(image, counts, is_round, low * length, high * length)[:_TRIED_CANDIDATES]:
            fit = _fit_from(rough, sign, image)
            fit = fit._replace(doubt=fit.doubt or _size_doubt(fit.grid, size))
            if not fit.doubt:
                return fit
            if fit.support > best.support + 0.05:
                best = fit
    return best


def with_measured_walls(grid: WellGrid, image: np.ndarray) -> WellGrid:
    """Wells whose places are known, shrunk to their walls if those can be seen."""
    edges = _edges_for(grid, image)
    inner, sign = _inside_walls(grid, edges)
    on_edge, in_view = _support(inner, sign, edges)
    return inner if on_edge.sum() > _LEAST_WELL_SUPPORT * in_view.sum() else grid


def _edges_for(grid: WellGrid, image: np.ndarray) -> Gradient:
    return Gradient(image, min(grid.radii) / _FITTED_RADIUS)


def _fit_from(rough: WellGrid, sign: int, image: np.ndarray) -> WellFit:
    edges = _edges_for(rough, image)
    grid, sign = _inside_walls(_climb(rough, sign, edges), edges)
    grid = _climb(grid, sign, edges)
    if grid.counts == (1, 1):  # it has no spacing but its own width
        across = 2 * grid.radii[0] * grid.across / abs(grid.across)
        grid = dataclasses.replace(grid, across=across, down=1j * across)
    on_edge, in_view = _support(grid, sign, edges)
    doubt = _doubt(grid, sign, edges)
    if not doubt and grid.counts == (1, 1) and rival_share(grid, sign, image) > _RIVAL_SHARE:
        doubt = _MORE_IN_VIEW
    return WellFit(grid, doubt, on_edge.sum() / max(in_view.sum(), 1e-9))


def _climb(grid: WellGrid, sign: int, edges: Gradient) -> WellGrid:
    """Move, stretch and turn the grid in ever smaller steps, while that brings its outlines onto steeper edges."""

    def height(candidate: WellGrid) -> float:
        return float(np.nansum(edges.across_walls(candidate, sign)))

    for step in edges.shrink * 0.5 ** np.arange(4):
        for _ in range(8):
            better = max([grid, *_neighbours(grid, step), *_neighbours(grid, -step)], key=height)
            if better is grid:
                break
            grid = better
    return grid


def _neighbours(grid: WellGrid, step: float) -> list[WellGrid]:
    """Grids whose outermost walls lie about `step` away."""
    (rows, columns), across, down, (width, height) = grid.counts, grid.across, grid.down, grid.radii
    stretch = 2 * step / max(max(grid.counts) - 1, 1) / grid.spacing
    changes: list[dict] = [{"middle": grid.middle + step}, {"middle": grid.middle + 1j * step}]
    changes.append({"radii": (width + step, height + step)})
    for factor in (1 + stretch, 1 + 1j * stretch):
        changes.append({"across": across * factor, "down": down * factor})
        if min(rows, columns) > 1:
            changes += [{"across": across * factor}, {"down": down * factor}]
    return [dataclasses.replace(grid, **change) for change in changes]


def _inside_walls(grid: WellGrid, edges: Gradient) -> tuple[WellGrid, int]:
    """A wall has two edges, and either may have been fitted. Take the inner one, with its sign.

    An edge far inside another is not the wall's, but the lawn's.
    """
    radius = min(grid.radii)
    widest = max(radius, grid.spacing / 2) if grid.is_round else radius
    insets = np.arange(0.5 * radius, radius - widest - edges.shrink, -edges.shrink / 4)
    grids = [dataclasses.replace(grid, radii=(grid.radii[0] - inset, grid.radii[1] - inset)) for inset in insets]
    slopes = np.array([np.nansum(edges.across_walls(each, 1), axis=1) for each in grids])
    steepness = np.abs(slopes).sum(axis=1)
    is_wall = (steepness >= np.append(steepness[1:], 0)) & (steepness >= _WALL_SHARE * steepness.max())
    is_wall &= radius - insets >= _THICKEST_WALL * min(radius - insets[is_wall][-1], grid.spacing / 2)
    innermost = int(np.argmax(is_wall))
    total = slopes[innermost].sum()
    return grids[innermost], int(np.sign(total)) if abs(total) > 0.9 * steepness[innermost] else 0


def _floor_slopes(grid: WellGrid, edges: Gradient) -> np.ndarray:
    """(2, wells, lines, points): the slope across upright lines, and across level ones, on the wells' floors."""
    lines, points = np.linspace(-0.6, 0.6, _FITTED_RADIUS + 1), np.linspace(-0.6, 0.6, 9)
    places = (lines[:, None] + 1j * points).ravel()
    slopes = [edges.slope_along(in_wells(grid, places * turn), turn) for turn in (1, 1j)]
    return np.reshape(slopes, (2, -1, len(lines), len(points)))


def _support(
    grid: WellGrid, sign: int, edges: Gradient, judged: WellGrid | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """For each well, the shares of its outline that lie on an edge steeper than the floors', and in the frame."""
    floor = np.abs(_floor_slopes(grid, edges))
    level = max(1e-3, 3 * np.median(floor[floor >= 0])) if (floor >= 0).any() else np.inf
    judged = judged or grid
    slopes = edges.across_walls(judged, sign).reshape(*judged.counts, -1)
    return (slopes > level).mean(axis=-1), np.isfinite(slopes).mean(axis=-1)


def _doubt(grid: WellGrid, sign: int, edges: Gradient) -> str:
    rows, columns = grid.counts
    around, in_view = _support(grid, sign, edges, dataclasses.replace(grid, counts=(rows + 2, columns + 2)))
    on_edge, in_view = around[1:-1, 1:-1], in_view[1:-1, 1:-1]
    if on_edge.sum() <= _LEAST_SUPPORT * in_view.sum():
        return f"only {on_edge.sum() / max(in_view.sum(), 1e-9):.0%} of their outlines lie on walls"
    if missing := np.count_nonzero(on_edge <= _LEAST_WELL_SUPPORT * np.maximum(in_view, 0.5)):
        return f"{missing} of them are not seen"
    # A wall runs along most of a line, and a worm does not.
    low, high = np.quantile(np.nan_to_num(_floor_slopes(grid, edges)), (0.25, 0.75), axis=3).mean(axis=2)
    if max(low.max(), -high.min()) > _WALL_SHARE * np.nanmean(edges.across_walls(grid, sign)):
        return "walls run through them"
    for lines in (around[:, 1:-1].mean(axis=1), around[1:-1].mean(axis=0)):
        if lines[0] > _RIVAL_SHARE * lines[-2] or lines[-1] > _RIVAL_SHARE * lines[1]:
            return _MORE_IN_VIEW
    return ""


def _size_doubt(grid: WellGrid, size: float) -> str:
    if size > 0 and abs(grid.size / size - 1) > _SIZE_TOLERANCE:
        return f"they measure {grid.size:.0f} pixels, where their size and microns_per_pixel give {size:.0f}"
    return ""
