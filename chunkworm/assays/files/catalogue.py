"""The assays by name, and what is the same for all: checking a request, and giving the tables."""

import dataclasses
import itertools
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from chunkworm.assays.events.files import EVENTS
from chunkworm.assays.files.data import AssayData, AssayRequest, open_data
from chunkworm.assays.files.tables import AssayDefinition, shaped
from chunkworm.assays.regions.files import REGIONS, named_regions
from chunkworm.assays.settings import checked_thresholds
from chunkworm.assays.social.files import SOCIAL
from chunkworm.assays.states.files import STATES, shared_slope
from chunkworm.assays.stimuli.files.responses import RESPONSES
from chunkworm.assays.stimuli.files.stimuli import STIMULI, given_stimuli
from chunkworm.assays.swimming.files import SWIMMING
from chunkworm.core.errors import UsageError
from chunkworm.core.tables import Column
from chunkworm.engine.progress import Reporter
from chunkworm.formats.settings import parse_override

ASSAYS: dict[str, AssayDefinition] = {
    "events": EVENTS,
    "stimuli": STIMULI,
    "responses": RESPONSES,
    "regions": REGIONS,
    "states": STATES,
    "social": SOCIAL,
    "swimming": SWIMMING,
}


def read_thresholds(overrides: Iterable[str]) -> dict[str, Any]:
    """From the values of `--set`."""
    return {name: value for each in overrides for name, value in parse_override(each, "bin_s=30").items()}


def checked_assay_request(
    names: Sequence[str],
    thresholds: Mapping[str, Any],
    *,
    regions: Iterable[str | os.PathLike[str]] = (),
    stimuli: Any = None,
    **rest: Any,
) -> AssayRequest:
    """Read the user's files, and refuse what these assays lack or have no use for."""
    limits, known = checked_thresholds(thresholds), [each for name in names for each in ASSAYS[name].thresholds]
    if idle := sorted(limits.model_fields_set - set(known)):
        raise UsageError(
            f"{idle[0]} has no bearing on this. The thresholds that have are: {', '.join(known) or 'none'}."
        )
    found = named_regions([str(each) for each in regions], limits.choice) if "regions" in names else ()
    return AssayRequest(limits, found, None if stimuli is None else given_stimuli(stimuli), **rest)


def with_fitted(request: AssayRequest, paths: Sequence[Path], reporter: Reporter) -> AssayRequest:
    """With one slope for all these recordings, if it is to be fitted."""
    if request.limits.roaming_slope != "fit":
        return request
    slope = shared_slope(paths, request)
    reporter.note(f"Fitted to {len(paths):,} recording{'s' * (len(paths) > 1)}: roaming_slope={slope:g}")
    return dataclasses.replace(request, limits=request.limits.model_copy(update={"roaming_slope": slope}))


def assay_tables(assay: AssayDefinition, data: AssayData) -> Iterator[tuple[str, list[Column], Iterator[pd.DataFrame]]]:
    """Each table's name, columns and pieces, of which there is at least one. One pass makes them all, in order."""
    groups = itertools.groupby(assay.measure(data), lambda piece: piece[0])
    name, pieces = next(groups, (None, iter(())))
    for table in assay.tables:
        columns = assay.columns(data, table)
        own: Iterable[Any] = (values for _, values in pieces) if name == table else [None]
        yield table, columns, (shaped(data, columns, values) for values in own)
        if name == table:
            name, pieces = next(groups, (None, iter(())))


def read_table(name: str, table: str | None, path: Path, request: AssayRequest, reporter: Reporter) -> pd.DataFrame:
    """One whole table, with its units and thresholds in `attrs`."""
    assay = ASSAYS[name]
    if (table or "") not in assay.tables:
        raise UsageError(f"table is {table!r:.40} but should be None or one of {', '.join(list(assay.tables)[1:])}.")
    request = with_fitted(request, [path], reporter)
    with open_data(path, request, reporter, **assay.opening) as data:
        columns, pieces = next(rest for each, *rest in assay_tables(assay, data) if each == (table or ""))
        found = pd.concat(pieces, ignore_index=True)
    found.attrs = {"units": {column.name: column.unit for column in columns}, "thresholds": assay.used(request)}
    return found
