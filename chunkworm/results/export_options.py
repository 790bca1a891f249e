"""What `chunkworm export` can write. This module imports nothing heavy, as `--help` needs it."""

import enum
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

from chunkworm.core.errors import UsageError
from chunkworm.formats.names import WCON_SUFFIX


class Format(enum.StrEnum):
    CSV = "csv"
    PARQUET = "parquet"
    SLEAP = "sleap"
    VIDEO = "video"
    WCON = "wcon"
    SWIMMING = "swimming"


class _Offer(NamedTuple):
    """How a default name ends, the suffixes that `-o` may have, and the options that apply."""

    ending: str
    suffixes: tuple[str, ...]
    options: tuple[str, ...]


_ROWS = ("worms", "start", "stop")
OFFERS = {
    Format.CSV: _Offer("_timeseries.csv", (".csv",), (*_ROWS, "columns", "units")),
    Format.PARQUET: _Offer("_timeseries.parquet", (".parquet",), (*_ROWS, "columns", "units")),
    Format.SLEAP: _Offer(".analysis.h5", (".h5",), (*_ROWS, "video")),
    Format.VIDEO: _Offer("_overlay.mp4", (".mp4",), (*_ROWS, "video")),
    Format.WCON: _Offer(WCON_SUFFIX, (".wcon", WCON_SUFFIX), ()),
    Format.SWIMMING: _Offer("_swimming.csv", (".csv", ".parquet"), ()),
}


@dataclass(frozen=True, kw_only=True)
class ExportOptions:
    format: Format
    columns: tuple[str, ...] | None = None
    worms: tuple[int, ...] | None = None
    start: float | None = None
    stop: float | None = None
    units: Literal["pixels", "microns"] | None = None
    video: Path | None = None
    force: bool = False

    def __post_init__(self) -> None:
        for name in ("columns", "units", "video", *_ROWS):
            if getattr(self, name) is not None and name not in OFFERS[self.format].options:
                raise UsageError(f"--{name} does not apply to the format {self.format}. Leave it out.")


def format_of(output: Path | None) -> Format | None:
    """The format that a file's name implies, or None for a folder."""
    if output is None or output.is_dir():
        return None
    return next((format for format, offer in OFFERS.items() if output.name.lower().endswith(offer.suffixes)), None)
