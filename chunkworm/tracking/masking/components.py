"""The 8-connected components of an image that is given as runs."""

import numpy as np

from chunkworm.core.kernels import kernel, lean_kernel
from chunkworm.tracking.masking.patches import LEFT, RIGHT, Y

COMPONENT = np.dtype([(name, "i8") for name in ("start", "stop", "left", "top", "right", "bottom")])
"""The range of its runs, and its box. `stop`, `right` and `bottom` are exclusive."""


@kernel
def find_components(runs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The runs in the order of their components, and those in the order of their first pixels."""
    labels, count = label_runs(runs), 0
    for run in range(len(runs)):  # from a component's first run to its number
        labels[run], count = (count, count + 1) if labels[run] == run else (labels[labels[run]], count)
    components, ordered = np.zeros(count, COMPONENT), np.empty_like(runs)
    for run in range(len(runs)):
        _include(components[labels[run]], runs[run])
    start = 0
    for component in components:
        component["start"], component["stop"], start = start, start, start + component["stop"]
    for run in range(len(runs)):
        component = components[labels[run]]
        for column in range(runs.shape[1]):
            ordered[component["stop"], column] = runs[run, column]
        component["stop"] += 1
    return ordered, components


@lean_kernel
def _include(component: np.void, run: np.ndarray) -> None:
    """Widen the box, and count the run in `stop`."""
    if component["stop"] == 0:
        component["left"], component["top"] = run[LEFT], run[Y]
    component["left"], component["right"] = min(component["left"], run[LEFT]), max(component["right"], run[RIGHT])
    component["bottom"] = run[Y] + 1
    component["stop"] += 1


@kernel
def label_runs(runs: np.ndarray) -> np.ndarray:
    """For each run, the first run of its component."""
    parent = np.empty(len(runs), np.int64)
    above = 0
    for run in range(len(runs)):
        parent[run] = run
        y = runs[run, Y]
        while runs[above, Y] < y - 1 or (runs[above, Y] < y and runs[above, RIGHT] < runs[run, LEFT]):
            above += 1
        other = above
        while runs[other, Y] < y and runs[other, LEFT] <= runs[run, RIGHT]:
            mine, theirs = _root(parent, run), _root(parent, other)
            parent[max(mine, theirs)] = min(mine, theirs)
            other += 1
    for run in range(len(runs)):
        parent[run] = parent[parent[run]]
    return parent


@lean_kernel
def _root(parent: np.ndarray, run: int) -> int:
    while parent[run] != run:
        parent[run] = parent[parent[run]]
        run = parent[run]
    return run
