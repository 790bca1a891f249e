"""Which replicates are in which group and block, and what about that design deserves a word."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from chunkworm.core.errors import UsageError
from chunkworm.formats.sheets import folded_cell, plain_name
from chunkworm.formats.text import parse_number
from chunkworm.results.metadata import FILE, WELL

_BATCH = re.compile(r"(^|_)(day|date|batch|block|week|session|rig|camera|experimenter|experiment)(_|$)")
_DOSE = re.compile(r"(^|_)(dose|concentration|conc)(_|$)")
_TIME = re.compile(r"(^|_)(time|timepoint|hours?|minutes?|age)(_|$)")
_LISTED = 10


@dataclass(frozen=True)
class Design:
    """The columns are named as the table has them."""

    by: str
    control: str
    block: str | None
    replicate: Literal["plate", "well"]
    dose: str | None
    time: str | None


def labels_of(column: pd.Series) -> pd.Series:
    """As text, and "" where there is no value."""
    if column.dtype.kind in "if":
        return column.astype(float).map(lambda value: "" if np.isnan(value) else f"{value:.15g}").astype(object)
    return column.astype(object).fillna("").astype(str).astype(object)


def choose_design(
    plates: pd.DataFrame, by: str, control: object, named: dict[str, str | None], replicate: str | None
) -> Design:
    """`named` are the columns given as block, dose and time. The last two are otherwise told by their names."""
    by = _find_column(plates, by, "--by")
    block, dose, time = (
        named[key] and _find_column(plates, str(named[key]), f"--{key}") for key in ("block", "dose", "time")
    )
    if block == by:
        raise UsageError(
            f"--by and --block are both {by}. A block is something like the day, that holds several groups."
        )
    groups, is_numeric = labels_of(plates[by]), plates[by].dtype.kind in "if"
    names = [name for name in groups.unique() if name]
    wanted = f"{parse_number(str(control)):.15g}" if is_numeric else folded_cell(str(control))
    if not (found := [name for name in names if folded_cell(name) == wanted]):
        raise UsageError(
            f"No plate has {control!r:.60} as {by}. Give --control one of: {', '.join(names[:_LISTED]) or 'none'}."
        )
    if len(names) < 2:
        raise UsageError(
            f"Every plate has {found[0]!r:.60} as {by}, so there is nothing to compare. Choose another --by."
        )
    if replicate not in (None, "plate", "well"):
        raise UsageError(f"--replicate is {replicate!r:.40} but should be plate or well.")
    numeric = [name for name in plates if plates[name].dtype.kind in "if" and plates[name].nunique() > 1]
    for flag, name in (("--dose", dose), ("--time", time)):
        if name and name not in numeric:
            raise UsageError(
                f"{flag} is {name}, which does not hold several numbers. Put any unit in the column's name."
            )
    dose, time = (
        given or next((name for name in numeric if form.search(plain_name(name))), None)
        for given, form in ((dose, _DOSE), (time, _TIME))
    )
    is_mixed = groups[groups != ""].groupby(plates[FILE]).nunique().max() > 1
    by_wells = replicate == "well" or (replicate is None and is_mixed)
    return Design(by, found[0], block, "well" if by_wells and (plates[WELL] != "").any() else "plate", dose, time)


def _find_column(plates: pd.DataFrame, name: str, flag: str) -> str:
    known = {plain_name(str(each)): str(each) for each in plates if each != "has_row"}
    if name in plates:
        return name
    if plain_name(name) not in known:
        raise UsageError(
            f"{flag} is {name!r:.60}, and there is no such column. There are: {', '.join(known.values()):.300}."
        )
    return known[plain_name(name)]


def confounded_groups(plates: pd.DataFrame, design: Design) -> dict[str, str]:
    """The groups that share no block with the control, each with that column, or with one named like a block."""
    groups, found = labels_of(plates[design.by]), dict[str, str]()
    for column in [design.block] if design.block else _batch_columns(plates, design):
        blocks = labels_of(plates[column])
        is_shared = blocks.isin(blocks[(groups == design.control) & (blocks != "")]).groupby(groups).any()
        found = {name: column for name in is_shared.index[~is_shared] if name} | found
    return found


def cautions_about(plates: pd.DataFrame, design: Design) -> Iterator[str]:
    confounded, groups = confounded_groups(plates, design), labels_of(plates[design.by])
    for column in dict.fromkeys(confounded.values()):
        names = [name for name, own in confounded.items() if own == column]
        yield (
            f"{design.by} is confounded with {column}: no {column} has both {design.control} and "
            f"{' or '.join(names[:_LISTED])}{' or others' * (len(names) > _LISTED)}. "
            "A difference may be due to either, "
            f"so {'there is no p' if design.block else 'its p cannot be trusted'}. Record controls in each {column}."
        )
    if not design.block and not confounded and (batches := _batch_columns(plates, design)):
        yield f"The plates differ in {batches[0]}, which the tests ignore. To allow for it, add --block {batches[0]}."
    for pooled in (design.dose, design.time):
        if pooled and pooled != design.block and plates[pooled].groupby(groups).nunique().max() > 1:
            yield (
                f"The tests pool every {pooled} of a group, and take each row for a separate replicate. "
                "To test each, give --by a column that tells them apart."
            )
    if design.replicate == "plate" and plates[FILE].duplicated().any():
        yield (
            "Wells are averaged, and plates are the replicates, "
            "since one plate's wells are not independent of each other."
        )


def _batch_columns(plates: pd.DataFrame, design: Design) -> list[str]:
    named = (name for name in plates if name != design.by and _BATCH.search(plain_name(str(name))))
    return [name for name in named if labels_of(plates[name]).replace("", None).nunique() > 1]
