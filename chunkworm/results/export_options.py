"""What `chunkworm export` can write. This module imports nothing heavy, as `--help` needs it."""

import enum
from dataclasses import dataclass, fields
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
    EVENTS = "events"
    STIMULI = "stimuli"
    RESPONSES = "responses"
    REGIONS = "regions"
    STATES = "states"
    SOCIAL = "social"
    SWIMMING = "swimming"


class Colouring(enum.StrEnum):
    TRACK = "track"
    STATE = "state"
    EVENT = "event"
    SPEED = "speed"


class Lines(enum.StrEnum):
    SKELETON = "skeleton"
    OUTLINE = "outline"
    NONE = "none"


class _Offer(NamedTuple):
    """How a default name ends, the suffixes that `-o` may have, and the options that apply."""

    ending: str
    suffixes: tuple[str, ...]
    options: tuple[str, ...]


_ROWS = ("worms", "start", "stop")
_TIME_FLAGS = {"start": "from", "stop": "to"}
_MOVIE = (
    "video",
    "trail",
    "colour_by",
    "lines",
    "crop",
    "follow",
    "speed_up",
    "stimuli",
    "mark_stimuli",
    "bare",
    "set",
)
_ASSAY_OPTIONS = {
    Format.EVENTS: (),
    Format.STIMULI: ("stimuli",),
    Format.RESPONSES: ("stimuli", "columns"),
    Format.REGIONS: ("regions",),
    Format.STATES: (),
    Format.SOCIAL: (),
    Format.SWIMMING: (),
}
OFFERS = {
    Format.CSV: _Offer("_timeseries.csv", (".csv",), (*_ROWS, "columns", "units")),
    Format.PARQUET: _Offer("_timeseries.parquet", (".parquet",), (*_ROWS, "columns", "units")),
    Format.SLEAP: _Offer(".analysis.h5", (".h5",), (*_ROWS, "video")),
    Format.VIDEO: _Offer("_overlay.mp4", (".mp4",), (*_ROWS, *_MOVIE)),
    Format.WCON: _Offer(WCON_SUFFIX, (".wcon", WCON_SUFFIX), ()),
    **{
        assay: _Offer(f"_{assay}.csv", (".csv", ".parquet"), (*_ROWS, "set", "parquet", *more))
        for assay, more in _ASSAY_OPTIONS.items()
    },
}


@dataclass(frozen=True, kw_only=True)
class ExportOptions:
    format: Format
    columns: tuple[str, ...] | None = None
    worms: tuple[int, ...] | None = None
    start: float | None = None
    stop: float | None = None
    needs_frame_rate: bool = False
    """Whether `start` and `stop` were given as --from and --to, which never count frames."""
    units: Literal["pixels", "microns"] | None = None
    video: Path | None = None
    force: bool = False
    set: tuple[str, ...] | None = None
    parquet: bool | None = None
    regions: tuple[str, ...] | None = None
    stimuli: Path | None = None
    mark_stimuli: bool | None = None
    trail: float | None = None
    colour_by: Colouring | None = None
    lines: Lines | None = None
    crop: tuple[int, ...] | None = None
    follow: int | None = None
    speed_up: int | None = None
    bare: bool | None = None

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self) if field.default is None):
            if getattr(self, name) is not None and name not in OFFERS[self.format].options:
                flag = (_TIME_FLAGS if self.needs_frame_rate else {}).get(name, name.replace("_", "-"))
                raise UsageError(f"--{flag} does not apply to the format {self.format}. Leave it out.")
        if self.crop is not None and self.follow is not None:
            raise UsageError("--crop and --follow each choose what is shown. Keep one of them.")

    @property
    def ending(self) -> str:
        """Of a default name."""
        ending = OFFERS[self.format].ending
        return ending.replace(".csv", ".parquet") if self.parquet else ending


def format_of(output: Path | None) -> Format | None:
    """The format that a file's name implies, or None for a folder."""
    if output is None or output.is_dir():
        return None
    return next((format for format, offer in OFFERS.items() if output.name.lower().endswith(offer.suffixes)), None)
