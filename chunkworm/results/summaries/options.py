"""What a summary is asked for, under Tierpsy's option names. Light to import, for `--help`."""

import json
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, fields
from enum import StrEnum
from pathlib import Path
from typing import Any

from chunkworm.core.errors import UsageError

Interval = tuple[int, int | None]  # start, and stop or None for the end
Window = tuple[Interval, ...]

WHOLE_RECORDING: Window = ((0, None),)
_MOST_WINDOWS = 10_000
_INTERVAL = re.compile(r"([0-9]{1,12}):([0-9]{1,12}|end)(?::([0-9]{1,12}))?")


class FeatureType(StrEnum):
    TIERPSY = "tierpsy"
    OPENWORM = "openworm"
    EVENTS = "events"
    STIMULI = "stimuli"
    RESPONSES = "responses"
    REGIONS = "regions"
    STATES = "states"
    SOCIAL = "social"
    SWIMMING = "swimming"


class SummaryType(StrEnum):
    PLATE = "plate"
    TRAJECTORY = "trajectory"
    PLATE_AUGMENTED = "plate_augmented"


class TimeUnits(StrEnum):
    FRAME_NUMBERS = "frame_numbers"
    SECONDS = "seconds"


class DistanceUnits(StrEnum):
    PIXELS = "pixels"
    MICRONS = "microns"


@dataclass(frozen=True)
class SummaryOptions:
    """The options of `chunkworm summarize`. A filter of None is off. Wrong values raise `UsageError`."""

    summary_type: SummaryType = SummaryType.PLATE
    is_manual_index: bool = False
    time_windows: str = "0:end"
    time_units: TimeUnits = TimeUnits.FRAME_NUMBERS
    select_feat: str = "all"
    keywords_include: str = ""
    keywords_exclude: str = ""
    abbreviate_features: bool = False
    dorsal_side_known: bool = False
    filter_time_min: float | None = None
    filter_travel_min: float | None = None
    filter_length_min: float | None = None
    filter_length_max: float | None = None
    filter_width_min: float | None = None
    filter_width_max: float | None = None
    filter_time_units: TimeUnits = TimeUnits.FRAME_NUMBERS
    filter_distance_units: DistanceUnits = DistanceUnits.PIXELS
    n_folds: int = 5
    frac_worms_to_keep: float = 0.8
    time_sample_seconds: float = 600
    seed: int = 0
    feature_type: FeatureType = FeatureType.TIERPSY
    drop_bad_wells: bool = False
    size_class: int | None = None
    thresholds: tuple[str, ...] = ()
    """Those of an assay, as KEY=VALUE."""
    regions: tuple[str, ...] = ()
    stimuli: Path | None = None

    @property
    def is_assay(self) -> bool:
        return self.feature_type not in (FeatureType.TIERPSY, FeatureType.OPENWORM)

    def __post_init__(self) -> None:
        choices = {"feature_type": FeatureType, "summary_type": SummaryType, "filter_distance_units": DistanceUnits}
        for name, choice in (choices | dict.fromkeys(("time_units", "filter_time_units"), TimeUnits)).items():
            self._require(name, getattr(self, name) in list(choice), f"one of {', '.join(choice)}")
        for name in ("time_min", "travel_min", "length_min", "length_max", "width_min", "width_max"):
            limit = getattr(self, f"filter_{name}")
            self._require(f"filter_{name}", limit is None or 0 <= limit < math.inf, "0 or more")
        for name in ("length", "width"):
            low, high = getattr(self, f"filter_{name}_min"), getattr(self, f"filter_{name}_max")
            self._require(f"filter_{name}_max", low is None or high is None or low < high, f"above the minimum, {low}")
        self._require("size_class", self.size_class is None or self.size_class >= 1, "1 or more")
        self._require("n_folds", self.n_folds >= 1, "1 or more")
        self._require("frac_worms_to_keep", 0 < self.frac_worms_to_keep <= 1, "above 0 and at most 1")
        self._require("time_sample_seconds", 0 < self.time_sample_seconds <= 1e9, "above 0 and at most 1e9")
        self._require("seed", self.seed >= 0, "0 or more")
        both = set(keywords(self.keywords_include)) & set(keywords(self.keywords_exclude))
        if both:
            raise UsageError(f"{min(both)!r} is in both --keywords-include and --keywords-exclude. Keep it in one.")
        parse_windows(self.time_windows)
        kind = self.feature_type
        self._require("regions", not self.regions or kind == FeatureType.REGIONS, f"left out for {kind}")
        takes_stimuli = kind in (FeatureType.STIMULI, FeatureType.RESPONSES)
        self._require("stimuli", not self.stimuli or takes_stimuli, f"left out for {kind}")
        if self.thresholds and not self.is_assay:
            raise UsageError(f"--set gives an assay's thresholds, and {kind} has none. Leave it out.")
        if self.is_assay:
            types = [SummaryType.PLATE, SummaryType.TRAJECTORY][: 1 + (kind != FeatureType.STIMULI)]
            self._require("summary_type", self.summary_type in types, f"{' or '.join(types)} for {kind}")
            for name in ("filter_travel_min", "filter_width_min", "filter_width_max"):
                self._require(name, getattr(self, name) is None, f"left out for {kind}, which has no such measure")

    def _require(self, name: str, is_met: bool, rule: str) -> None:
        if not is_met:
            raise UsageError(f"--{name.replace('_', '-')} is {getattr(self, name)} but should be {rule}.")


def options_from(given: Mapping[str, Any]) -> SummaryOptions:
    """From Python's keywords, where thresholds are a dict and regions may be one path."""
    if unknown := given.keys() - (names := [field.name for field in fields(SummaryOptions)]):
        raise UsageError(f"A summary has no option {min(unknown)!r}. It has {', '.join(names)}.")
    regions = given.get("regions") or ()
    spelt = {
        "thresholds": tuple(f"{name}={json.dumps(value)}" for name, value in given.get("thresholds", {}).items()),
        "regions": tuple(map(str, [regions] if isinstance(regions, str | Path) else regions)),
    }
    return SummaryOptions(**{**given, **spelt})


def keywords(text: str) -> list[str]:
    return [word.strip() for word in text.split(",") if word.strip()]


def parse_windows(text: str) -> list[Window]:
    """`a:b` is a window, `a:b+c:d` one of two intervals, and `a:b:s` a series of windows. Commas separate them."""
    windows: list[Window] = []
    for term in keywords(re.sub(r"\s*([:+])\s*", r"\1", text.lower())):
        intervals = [_parse_interval(piece, term) for piece in term.split("+")]
        start, stop, step = intervals[0]
        if all(each_step is None for *_, each_step in intervals):
            windows.append(tuple(interval[:2] for interval in intervals))
        elif len(intervals) > 1 or stop is None or not step or step > stop - start:
            raise _bad_window(term, "A series a:b:s takes no + and no end, and needs 0 < s ≤ b − a.")
        else:
            firsts = range(start, stop, step)[: _MOST_WINDOWS + 1]
            windows += [((first, min(first + step, stop)),) for first in firsts]
        if len(windows) > _MOST_WINDOWS:
            raise _bad_window(term, f"Each window makes two files, so ask for at most {_MOST_WINDOWS:,}.")
    return windows or [WHOLE_RECORDING]


def _parse_interval(text: str, term: str) -> tuple[int, int | None, int | None]:
    match = _INTERVAL.fullmatch(text)
    if not match:
        raise _bad_window(term, "Use whole numbers, as in 0:end, 0:300+600:900 or 0:900:300.")
    start, stop = int(match[1]), None if match[2] == "end" else int(match[2])
    if stop is not None and stop <= start:
        raise _bad_window(term, "An interval must end after it starts.")
    return start, stop, None if match[3] is None else int(match[3])


def _bad_window(term: str, remedy: str) -> UsageError:
    return UsageError(f"--time-windows cannot take {term!r:.60}. {remedy}")
