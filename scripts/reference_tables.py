"""Rewrite the tables in docs/parameters.md and docs/output-files.md from the declarations in the code.

A table lies between `<!-- generated: NAME -->` and `<!-- end -->`. The prose around it is edited in the page.
"""

import json
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import numpy as np

from chunkworm.core.param_names import IGNORED_NAMES, OLD_NAMES
from chunkworm.core.params import Params, first_step, unit_of
from chunkworm.core.steps import ANALYSIS_TYPES, OLD_ANALYSIS_TYPES, STEPS
from chunkworm.core.tables import Column
from chunkworm.formats.datasets import Dataset
from chunkworm.formats.nodes import (
    FOOD_CONTOUR,
    STAGE_VEC,
    TIMESTAMP_RAW,
    TIMESTAMP_TIME,
)
from chunkworm.rigs.moving_stage.files import FRAME_DIFFS, IS_STAGE_MOVE, STAGE_PIXELS, stage_log_dataset
from chunkworm.tracking.files import layout as files
from chunkworm.tracking.review.files import REVIEW_PLACES, TRACK_INDEX
from chunkworm.tracking.skeletons import flags, worm_or_not
from chunkworm.workflow.request import AVAILABLE_STEPS

DOCS = Path(__file__).resolve().parents[1] / "docs"
PAGES = (DOCS / "parameters.md", DOCS / "output-files.md")

_REGION = re.compile(r"(<!-- generated: ([\w ]+) -->\n).*?(<!-- end -->)", re.DOTALL)
_LIMITS = {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}
_ANY_FRAME: Any = ("height", "width")
_DEFAULTS = Params(int_save_maps=True)


def refreshed(page: Path) -> str:
    """The page's text with current tables."""
    return _REGION.sub(lambda found: f"{found[1]}{TABLES[found[2]]()}\n{found[3]}", page.read_text(encoding="utf-8"))


def _table(heading: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in (heading, ["---"] * len(heading), *rows))


def _code(names: Iterable[object]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def _number(value: float) -> str:
    return f"{value:g}".replace("e+0", "e")


def _allowed(name: str) -> str:
    field = Params.model_fields[name]
    if get_origin(field.annotation) is Literal:
        return _code(map(json.dumps, get_args(field.annotation)))
    limits = [
        f"{sign} {_number(getattr(limit, kind))}"
        for kind, sign in _LIMITS.items()
        for limit in field.metadata
        if hasattr(limit, kind)
    ]
    return ", ".join(["whole"] * (field.annotation is int) + limits)


def _parameter_row(name: str) -> tuple[str, ...]:
    field = Params.model_fields[name]
    default = _number(field.default) if isinstance(field.default, float) else json.dumps(field.default)
    return f"`{name}`", f"`{default}`", unit_of(name), _allowed(name), str(field.description)


def _parameters() -> str:
    sections = []
    for step in ("", *STEPS):
        if names := [name for name in Params.model_fields if first_step(name) == step]:
            title = step or "General"
            remark = "" if step in ("", *AVAILABLE_STEPS) else "This step is not available.\n\n"
            table = _table(("Name", "Default", "Unit", "Allowed", "Meaning"), map(_parameter_row, names))
            sections.append(f"### {title}\n\n{remark}{table}")
    return "\n\n".join(sections)


def _analysis_types() -> str:
    def row(name: str) -> tuple[str, ...]:
        steps = [step for step in STEPS if step in ANALYSIS_TYPES[name]]
        base = ANALYSIS_TYPES["BASE"]
        shown = ["as `BASE`", *(step for step in steps if step not in base)]
        shown = shown if name != "BASE" and set(base) <= set(steps) else steps
        missing = [step for step in steps if step not in AVAILABLE_STEPS]
        old_names = _code(old for old, new in OLD_ANALYSIS_TYPES.items() if new == name)
        return f"`{name}`", old_names, ", ".join(shown), ", ".join(missing)

    return _table(("Type", "Old names", "Steps", "Not available"), map(row, ANALYSIS_TYPES))


def _old_names() -> str:
    rows = [(f"`{old}`", f"`{new}`") for old, new in OLD_NAMES.items()]
    return _table(("Old name", "Read as"), [*rows, (_code(IGNORED_NAMES), "nothing")])


def _datasets(*datasets: Dataset) -> str:
    def row(dataset: Dataset) -> tuple[str, ...]:
        shape = ", ".join(map(str, ("n", *dataset.row_shape)))
        kind = "table" if dataset.columns else dataset.dtype.name
        return f"`/{dataset.path}`", kind, shape, dataset.unit, dataset.meaning

    return _table(("Node", "Type", "Shape", "Unit", "Meaning"), map(row, datasets))


def _columns(columns: Iterable[Column]) -> str:
    rows = ((f"`{column.name}`", np.dtype(column.dtype).name, column.unit, column.meaning) for column in columns)
    return _table(("Column", "Type", "Unit", "Meaning"), rows)


def _codes(meanings: dict[Any, str]) -> str:
    return _table(("Value", "Reason"), ((int(code), meaning.capitalize()) for code, meaning in meanings.items()))


_TIMESTAMPS = (TIMESTAMP_RAW, TIMESTAMP_TIME)
TABLES: dict[str, Callable[[], str]] = {
    "parameters": _parameters,
    "analysis types": _analysis_types,
    "old names": _old_names,
    "masked video": lambda: _datasets(
        *(files.image_dataset(node, _ANY_FRAME) for node in files.IMAGE_NODES),
        files.MEAN_INTENSITY,
        stage_log_dataset(),
        STAGE_PIXELS,
        FOOD_CONTOUR,
        *_TIMESTAMPS,
    ),
    "skeletons": lambda: _datasets(
        files.PLATE_WORMS,
        files.TRAJECTORIES,
        files.BLOB_FEATURES,
        *files.skeleton_datasets(_DEFAULTS),
        files.SWITCHED,
        TRACK_INDEX,
        REVIEW_PLACES,
        FRAME_DIFFS,
        IS_STAGE_MOVE,
        STAGE_VEC,
        FOOD_CONTOUR,
        *_TIMESTAMPS,
    ),
    "intensities": lambda: _datasets(files.VALID_TRAJECTORIES, *files.intensity_datasets(_DEFAULTS).values()),
    "plate_worms": lambda: _columns(files.PLATE_WORMS.columns),
    "trajectories_data": lambda: _columns(files.TRAJECTORIES.columns),
    "blob_features": lambda: _columns(files.BLOB_FEATURES.columns),
    "switched_head_tail": lambda: _columns(files.SWITCHED.columns),
    "track_index": lambda: _columns(TRACK_INDEX.columns),
    "review_places": lambda: _columns(REVIEW_PLACES.columns),
    "skel_outliers_flag": lambda: _codes(flags.MEANINGS),
    "track_rejection": lambda: _codes(worm_or_not.MEANINGS),
}


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(refreshed(page), encoding="utf-8")
