"""What is known of a plate's wells before any frame is seen: their names, shape and size."""

from dataclasses import dataclass, field
from string import ascii_uppercase

WellNames = tuple[tuple[str, ...], ...]
"""Rows of names, as seen in the image."""

_HYDRA_SERIALS = {
    "Hydra01": "22956818 22956816 22956813 22956805 22956807 22956832",
    "Hydra02": "22956839 22956837 22956836 22956829 22956822 22956806",
    "Hydra03": "22956814 22956833 22956819 22956827 22956823 22956840",
    "Hydra04": "22956812 22956834 22956817 22956811 22956831 22956809",
    "Hydra05": "22594559 22594547 22594546 22436248 22594549 22594548",
}
HYDRA_PLATES = {
    "HYDRA_96WP_UPRIGHT.json": (96, "square", 9),
    "HYDRA_96WP_ROUND_UPRIGHT.json": (96, "circle", 8),
    "HYDRA_24WP_UPRIGHT.json": (24, "circle", 16),
}
"""Tierpsy's names for its mappings, with each plate's number of wells, their shape and their size in mm."""


@dataclass(frozen=True)
class WellMapping:
    """The wells that each camera of a rig sees. The defaults are those of a mapping file."""

    channels: dict[str, WellNames]
    cameras: dict[str, str] = field(default_factory=dict)
    """The channel of each identifier that may occur in a recording's path."""
    shape: str = "square"
    size_mm: float = 8
    masked_edge: float = 0.1


@dataclass(frozen=True)
class WellLayout:
    """The wells of one recording."""

    names: WellNames
    shape: str
    size_mm: float
    """The spacing of square wells, or the diameter of round ones. ≤ 0 if unknown."""
    masked_edge: float
    camera: str = ""
    channel: str = ""

    @property
    def counts(self) -> tuple[int, int]:
        """Rows and columns."""
        return len(self.names), len(self.names[0])


def grid_names(rows: range, columns: range) -> WellNames:
    """A1, A2 and so on, counted from 0. After row Z comes AA."""
    letters = [*ascii_uppercase, *(first + second for first in ascii_uppercase for second in ascii_uppercase)]
    return tuple(tuple(f"{letters[row]}{column + 1}" for column in columns) for row in rows)


def hydra_mapping(well_count: int, shape: str, size_mm: float) -> WellMapping:
    """Six cameras share a plate, in three pairs. The first of each pair is mounted the other way round."""
    side = round((well_count / 6) ** 0.5)
    channels = {}
    for pair in range(3):
        columns = range(pair * side, (pair + 1) * side)
        channels[f"Ch{2 * pair + 1}"] = grid_names(range(side)[::-1], columns[::-1])
        channels[f"Ch{2 * pair + 2}"] = grid_names(range(side, 2 * side), columns)
    cameras = {
        serial: channel
        for serials in _HYDRA_SERIALS.values()
        for serial, channel in zip(serials.split(), channels, strict=True)
    }
    return WellMapping(channels, cameras, shape, size_mm)
