"""Curvature of the path that a part of the worm follows."""

import math
from collections.abc import Iterator

import numpy as np

from chunkworm.core.blocks import Series, Workspace
from chunkworm.features.series import curvature

SAMPLE_SPACING = 11  # meant as microns, but Tierpsy applies it to pixels too
_REACH = 10
_MOST_SAMPLES_PER_ROW = 10_000  # 11 cm in each frame: only damaged coordinates go further


def path_curvature(parts: Series, part: int, workspace: Workspace) -> Series:
    """Curvature of one part's path at each row of a track, whose `parts` have no gaps. NaN if the path is short."""
    rows = len(parts)
    path = workspace.collect(rows, _measured_path(parts, part, workspace))
    spacings = path[rows - 1 : rows][0, 0] / SAMPLE_SPACING
    if not 2 * _REACH < spacings < _MOST_SAMPLES_PER_ROW * rows:
        return workspace.map(lambda block: np.full(len(block), np.nan), path)
    count = math.ceil(spacings)
    samples = workspace.collect(count, _on_grid(path, SAMPLE_SPACING, count, workspace))
    curvatures = workspace.map(_curvature_by_row, samples, reach=2 * _REACH)
    return workspace.collect(rows, (block[:, 0] for block in _on_grid(curvatures, 1, rows, workspace)))


def _measured_path(parts: Series, part: int, workspace: Workspace) -> Iterator[np.ndarray]:
    """Blocks of distance travelled, x, y and row. The sum runs on from block to block, so it rounds alike."""
    travelled = 0.0
    for start, stop in workspace.blocks(len(parts)):
        low = max(start - 1, 0)
        path = np.empty((stop - low, 4))
        path[:, 1:3], path[:, 3] = parts[low:stop][:, part, :2], np.arange(low, stop)
        steps = path[1:, 1:3] - path[:-1, 1:3]
        path[0, 0], path[1:, 0] = travelled, np.sqrt(steps[:, 0] * steps[:, 0] + steps[:, 1] * steps[:, 1])
        path[:, 0] = path[:, 0].cumsum()
        travelled = path[-1, 0]
        yield path[start - low :]


def _curvature_by_row(samples: np.ndarray) -> np.ndarray:
    return np.column_stack([samples[:, 2], curvature(np.ascontiguousarray(samples[:, :2]), _REACH)])


def _on_grid(table: Series, spacing: int, count: int, workspace: Workspace) -> Iterator[np.ndarray]:
    """Blocks of the other columns where the rising first column is 0, `spacing`, …, with the ends held."""
    done = 0
    for start, stop in workspace.blocks(len(table)):
        keys, *columns = np.ascontiguousarray(table[start : min(stop + 1, len(table))].T)
        reached = count if stop == len(table) else min(count, -int(-keys[-1] // spacing))
        for first, last in workspace.blocks(reached - done):
            grid = np.arange(done + first, done + last, dtype=np.float64) * spacing
            yield np.column_stack([np.interp(grid, keys, column) for column in columns])
        done = max(done, reached)
