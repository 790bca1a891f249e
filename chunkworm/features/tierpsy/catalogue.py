"""Every statistic, once: its name, unit and meaning, and the columns that it comes from."""

import functools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from chunkworm.core.tables import Units
from chunkworm.features.body import PATH_PARTS
from chunkworm.features.quantities import (
    AREA,
    BASE,
    BLOBS,
    CENTRES,
    DERIVATIVES,
    DURATION,
    EVENT_STATES,
    FREQUENCY,
    HEAD_TAIL_DISTANCE,
    NUMBER,
    VELOCITIES,
    Dimension,
    Quantity,
)

LEVELS = (10, 50, 90, 25, 75)
SUFFIXES = {
    "10th": "10th percentile",
    "50th": "Median",
    "90th": "90th percentile",
    "IQR": "75th minus 25th percentile",
}
PATH_LEVELS = (50, 95)
BLOB_PREFIX = "blob_"
PATHS, EVENTS = "paths", "events"  # the subjects that are not one column
CONTEXT = ("length", "motion_mode", "food_region")  # what any column's statistics may need besides that column

_BLOBS_WITHOUT_STATISTICS = ("coord_x", "coord_y", "box_orientation", "intensity_mean", "intensity_std")
_SPEED_DERIVATIVES = {quantity.derivative().name for quantity in VELOCITIES}  # Tierpsy gives these no `_norm`


class Distribution(NamedTuple):
    """The values of a quantity whose percentiles are reported under one stem."""

    stem: str
    quantity: Quantity
    is_derivative: bool = False  # of the subject's column, taken over the selected rows
    state: tuple[str, int] | None = None  # only the rows where this event column has this value
    is_normalised: bool = False
    is_absolute: bool = False


class Statistic(NamedTuple):
    """`is_signed`: its sign means something only if the ventral side is known."""

    name: str
    subject: str
    dimension: Dimension
    is_normalised: bool = False
    is_signed: bool = False

    def unit(self, units: Units) -> str:
        return self.dimension.unit(units._replace(length="L") if self.is_normalised else units)


def named_percentiles(stem: str, at_levels: Sequence[float]) -> dict[str, float]:
    """A distribution's statistics, from its percentiles at `LEVELS`."""
    *plain, lower_quartile, upper_quartile = at_levels
    values = (*plain, upper_quartile - lower_quartile)
    return {f"{stem}_{suffix}": value for suffix, value in zip(SUFFIXES, values, strict=True)}


def _distributions(quantity: Quantity, can_normalise: bool, is_derivative: bool = False) -> Iterator[Distribution]:
    plain = Distribution(quantity.name, quantity, is_derivative)

    def by_state(word: str, column: str) -> list[Distribution]:
        states = EVENT_STATES[column].items()
        return [plain._replace(stem=f"{plain.stem}_{word}_{state}", state=(column, code)) for state, code in states]

    found = by_state("in", "food_region") if quantity.name == "orientation_food_edge" else [plain]
    found = [] if quantity is HEAD_TAIL_DISTANCE else found + by_state("w", "motion_mode")
    if can_normalise and quantity.dimension.length:
        found.append(plain._replace(stem=f"{plain.stem}_norm", is_normalised=True))
    for distribution in found:
        yield distribution
        if quantity.is_signed:
            yield distribution._replace(stem=f"{distribution.stem}_abs", is_absolute=True)


@functools.cache
def distributions() -> dict[str, tuple[Distribution, ...]]:
    """For each column that has percentiles, its distributions. Blob columns carry `BLOB_PREFIX`."""
    found = {
        quantity.name: tuple(_distributions(quantity, quantity.name not in _SPEED_DERIVATIVES))
        for quantity in (*BASE, *DERIVATIVES, HEAD_TAIL_DISTANCE)
    }
    for blob in BLOBS:
        if blob.name not in _BLOBS_WITHOUT_STATISTICS:
            named = blob._replace(name=BLOB_PREFIX + blob.name)
            found[named.name] = (*_distributions(named, False), *_distributions(named.derivative(), False, True))
    return found


def path_quantities(part: str) -> list[Quantity]:
    """Coverage, densities and transit times on one grid. `part` ends in `_norm` for the grid that scales."""
    coverage = (NUMBER, "Number of cells visited.") if part.endswith("_norm") else (AREA, "Area of the cells visited.")
    return [
        Quantity(f"path_coverage_{part}", *coverage),
        *(
            Quantity(f"path_{measure}_{part}_{level}th", dimension, f"{level}th percentile of {meaning}.")
            for measure, dimension, meaning in (
                ("density", NUMBER, "the share of all rows that a visited cell holds"),
                ("transit_time", DURATION, "the time from entering a cell to leaving it"),
            )
            for level in PATH_LEVELS
        ),
    ]


def event_quantities(column: str, state: str) -> list[Quantity]:
    return [
        Quantity(f"{column}_{state}_duration_50th", DURATION, "Median duration of a bout of the state."),
        Quantity(f"{column}_{state}_fraction", NUMBER, "The state's share of the time with any known state."),
        Quantity(f"{column}_{state}_frequency", FREQUENCY, "Bouts begun per worm and unit of time."),
    ]


@functools.cache
def statistics() -> dict[str, Statistic]:
    """All 4,548 statistics by name, in the order in which they are written."""
    found = [
        Statistic(
            f"{each.stem}_{suffix}",
            subject,
            each.quantity.dimension,
            each.is_normalised,
            each.quantity.is_signed and not each.is_absolute,
        )
        for subject, group in distributions().items()
        for each in group
        for suffix in SUFFIXES
    ]
    for part in (*PATH_PARTS, *(f"{part}_norm" for part in PATH_PARTS)):
        found += [Statistic(each.name, PATHS, each.dimension) for each in path_quantities(part)]
    for column, states in EVENT_STATES.items():
        for state in states:
            found += [Statistic(each.name, EVENTS, each.dimension) for each in event_quantities(column, state)]
    return {statistic.name: statistic for statistic in found}


def columns_needed(subjects: Iterable[str]) -> list[str]:
    """The columns that the statistics of these subjects read."""
    special = {PATHS: [centre.name for centre in CENTRES], EVENTS: list(EVENT_STATES)}
    return list(dict.fromkeys([*CONTEXT, *(name for subject in subjects for name in special.get(subject, [subject]))]))
