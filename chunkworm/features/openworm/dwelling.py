"""How long the worm, and each of its parts, spends in each cell of the plate."""

import math
from collections.abc import Iterable

import numpy as np

from chunkworm.core.kernels import kernel
from chunkworm.core.percentiles import Tally
from chunkworm.features.body import POINTS
from chunkworm.features.openworm.catalogue import DWELLING_PARTS, DWELLINGS

# A visit is one number: the cell's row counted downwards, its column, and a bit for each part that is in it.
_PART_BITS, _CELL_BITS = len(DWELLING_PARTS), 29
_FARTHEST_CELL = (1 << (_CELL_BITS - 1)) - 1
_PARTS_OF_POINT = np.array(
    [
        sum(1 << bit for bit, (first, last) in enumerate(DWELLING_PARTS.values()) if first <= point <= last)
        for point in range(POINTS)
    ]
)


def dwelling_times(skeletons: Iterable[np.ndarray], width: float, fps: float) -> dict[str, np.ndarray]:
    """The vectors `DWELLINGS`, by falling y and then rising x. A cell's diagonal is the worm's `width`."""
    tally, waiting = Tally(), []
    for block in skeletons if width > 0 else ():
        waiting.append(np.unique(_visits(block, math.sqrt(2) / width), return_counts=True))
        if sum(len(visits) for visits, _ in waiting) >= len(tally.values):  # each merge sorts all that came before
            tally.add(*map(np.concatenate, zip(*waiting, strict=True)))
            waiting = []
    if waiting:
        tally.add(*map(np.concatenate, zip(*waiting, strict=True)))
    cells = np.unique(tally.values >> _PART_BITS, return_inverse=True)[1]
    frames = (np.bincount(cells, tally.counts * (tally.values >> bit & 1)) for bit in range(_PART_BITS))
    return {quantity.name: counts[counts > 0] / fps for quantity, counts in zip(DWELLINGS, frames, strict=True)}


@kernel
def _visits(skeletons: np.ndarray, cells_per_unit: float) -> np.ndarray:
    """One visit for each frame and each cell that it touches."""
    visits, count = np.empty(len(skeletons) * POINTS, np.int64), 0
    for row in range(len(skeletons)):
        first = count
        for point in range(POINTS):
            x, y = skeletons[row, point, 0] * cells_per_unit, skeletons[row, point, 1] * cells_per_unit
            if not (abs(x) < _FARTHEST_CELL and abs(y) < _FARTHEST_CELL):
                continue
            cell = (_FARTHEST_CELL - int(np.rint(y))) << _CELL_BITS | (_FARTHEST_CELL + int(np.rint(x)))
            slot = count - 1
            while slot >= first and visits[slot] >> _PART_BITS != cell:
                slot -= 1
            if slot < first:
                slot, visits[count] = count, cell << _PART_BITS
                count += 1
            visits[slot] |= _PARTS_OF_POINT[point]
    return visits[:count]
