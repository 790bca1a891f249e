"""Write docs/feature-glossary.md from the declarations that also give the files their units and descriptions."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from chunkworm.core.tables import Column, Units
from chunkworm.features.body import PATH_PARTS
from chunkworm.features.quantities import BLOBS, DERIVATIVES, EVENT_STATES, TIME_SERIES, Quantity
from chunkworm.features.tierpsy.catalogue import (
    BLOB_PREFIX,
    SUFFIXES,
    distributions,
    event_quantities,
    path_quantities,
    statistics,
)
from chunkworm.features.tierpsy.centroids import CENTROID_STATISTICS
from chunkworm.features.tierpsy.files.layout import FeaturesLayout
from chunkworm.features.tierpsy.statistics import CELL_SIZE, CELLS_PER_LENGTH
from chunkworm.features.tracks import MANUAL_COLUMNS

GLOSSARY = Path(__file__).resolve().parents[1] / "docs" / "feature-glossary.md"
UNITS = Units()
_YES = "yes"
_NAME_PARTS = (
    *((f"_{suffix}", f"{meaning}.") for suffix, meaning in SUFFIXES.items()),
    ("_w_MODE", "Only rows whose `motion_mode` is backward, paused or forward."),
    ("_norm", "With L, the track's median `length`, as the unit of length. Derivatives of speeds have none."),
    ("_abs", "Of the absolute value. Only signed features have it."),
    ("_in_REGION", "Only rows in one `food_region`. For `orientation_food_edge`, in place of the plain statistics."),
    ("blob_NAME", "A blob feature. `d_blob_NAME` is its rate of change."),
)


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *((f"`{name}`", *cells) for name, *cells in rows)]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def _columns(columns: Iterable[Column]) -> str:
    return _table(("Name", "Unit", "Meaning"), ((each.name, each.unit, each.meaning) for each in columns))


def _described(quantities: Iterable[Quantity]) -> str:
    return _columns(each.column(UNITS) for each in quantities)


def _time_series() -> str:
    derivatives = {each.name: each.dimension.unit(UNITS) for each in DERIVATIVES}
    rows = (
        (
            each.name,
            each.dimension.unit(UNITS),
            derivatives.get(f"d_{each.name}", "none"),
            _YES * each.is_signed,
            _YES * any(group.is_normalised for group in distributions().get(each.name, ())),
            each.meaning,
        )
        for each in TIME_SERIES
        if each.name not in derivatives
    )
    return _table(("Name", "Unit", "Unit of `d_`", "Signed", "`_norm`", "Meaning"), rows)


def glossary() -> str:
    layout = FeaturesLayout(manual_columns=MANUAL_COLUMNS)
    labels = layout.timeseries.columns[: -len(TIME_SERIES)]
    blobs = (
        (blob.name, blob.dimension.unit(UNITS), _YES * (BLOB_PREFIX + blob.name in distributions()), blob.meaning)
        for blob in BLOBS
    )
    states = "; ".join(f"`{column}`: {', '.join(names)}" for column, names in EVENT_STATES.items())
    return f"""\
# Feature glossary

<!-- Written by scripts/feature_glossary.py. Edit the declarations in chunkworm/features/, then run it. -->

This page gives the meaning and unit of each of [Tierpsy's features](features.md). Skeletons have the points 0 (head) to
48 (tail).

The units are those of a recording with a scale and a frame rate. Without a scale, µm become pixels. Without a frame
rate, seconds become frames. Each file [states its own units](features.md#units).

## Time series

`/timeseries_data` has {len(layout.timeseries.columns)} columns. The first three identify the row:

{_columns(labels)}

The other columns are features. In this table:

- *Unit of `d_`* is the unit of the column `d_NAME`, which is the rate of change of the feature `NAME`.
- *Signed* marks the features whose sign means something only if the ventral side is known.
- *`_norm`* marks those that also have [statistics](#statistics) in body lengths.

{_time_series()}

## Blob features

`/blob_features` describes the shape of the blob, so it has values even where there is no skeleton.

{_table(("Name", "Unit", "Has statistics", "Meaning"), blobs)}

## Statistics

`/features_stats` and the summaries have up to {len(statistics()):,} statistics. Most are percentiles of a feature over
all worm-frames. Their names have the form `FEATURE[_norm | _w_MODE][_abs]_STATISTIC`, in which the parts in brackets
are optional. For example, `speed_w_forward_90th` is the 90th percentile of the speed while worms move forward.

{_table(("Part", "Meaning"), _NAME_PARTS)}

`head_tail_distance` has only `_norm` statistics. The events and `coord_` columns have the ones below.

### Paths

The plate is divided into cells of {CELL_SIZE} µm. `PART` is one of {", ".join(PATH_PARTS)}.

{_described(path_quantities("PART"))}

With `PART_norm`, a cell's side is the median `length` of all rows divided by {CELLS_PER_LENGTH}.

{_described(path_quantities("PART_norm"))}

### Events

A bout is an unbroken period in one state. The states are {states}.

{_described(event_quantities("EVENT", "STATE"))}

## Centroids

`/centroid_data` [needs no skeletons](features.md#worms-without-skeletons).

{_columns(layout.centroids.columns)}

`chunkworm summarize --select-feat centroid` reports these. They are not in `/features_stats`.

{_described(CENTROID_STATISTICS)}

## Trajectories

`/trajectories_data` stays in pixels. It has the manual columns only if the skeletons file does.

{_columns(layout.trajectories.columns)}
"""


if __name__ == "__main__":
    GLOSSARY.write_text(glossary(), encoding="utf-8")
