"""Numbered files: which names make one series, in what order, and which of its numbers are missing."""

import datetime
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import PurePath
from typing import NamedTuple

import numpy as np

from chunkworm.video.clock import fit_clock

_WHOLE = re.compile(r"([0-9]+)")
_DECIMAL = re.compile(r"((?<![0-9])(?<![0-9][.,])[0-9]+[.,][0-9]+(?![0-9]|[.,][0-9])|[0-9]+)")
_LABEL = re.compile(r"([a-z]{2,}|[ctz]|[a-z](?=$))[\s_.-]*$")
_SEPARATE_LABELS = frozenset({"cam", "camera", "ch", "channel", "c", "z", "slice", "pos", "position", "xy", "well"})
_TIME_LABELS = frozenset({"t", "tp", "time", "frame", "h", "m", "min", "sec", "day", "part", "block", "chunk", "seg"})
_PART_LABELS = frozenset({"part", "pt", "seg", "segment", "chunk", "split", "file"})
_SAMPLE_LABELS = frozenset({"plate", "worm", "dish", "strain", "rep", "trial", "sample", "animal"}) | _SEPARATE_LABELS
_MOST_CAMERAS = 4
_LONGEST_COUNT = 5  # digits
_CLOCK_FORMATS = {6: "%H%M%S", 14: "%Y%m%d%H%M%S"}


class FileSeries(NamedTuple):
    names: tuple[str, ...]
    """In order."""
    fields: tuple[tuple[str, ...], ...] = ()
    """The numbers that count, as they are written: a tuple for each place in the names at which they change."""
    counter_label: str = ""
    """The word before the last of those."""

    @property
    def label(self) -> str:
        """What its names start with, and the numbers further on that they share."""
        first, last = (_DECIMAL.split(PurePath(name).stem) for name in (self.names[0], self.names[-1]))
        shared = [one if one == other else "" for one, other in zip(first, last, strict=False)]
        return re.sub(r"([\s_.-])[\s_.-]+", r"\1", "".join(shared)).strip(" _.-")

    def steps(self) -> np.ndarray | None:
        """Each name's place, counted from the first, if the numbers rise evenly but for some that are missing."""
        for texts in self.fields:
            values = _as_numbers(texts)
            if len(values) > 2 and (rises := np.diff(values)).min() > 0:
                multiples = rises / rises.min()
                if np.allclose(multiples, multiples.round(), rtol=0, atol=1e-3) and np.median(multiples) < 1.5:
                    return np.append(0, multiples.round().cumsum())
                clock = fit_clock(values)
                return None if clock.is_resampled else clock.raw
        return None

    def before_gap(self) -> str:
        """The name after which a number is missing, or "". Times and dates are no count."""
        counts = self.fields[-1] if self.fields else ("",)
        if not all(text.isdigit() and len(text.lstrip("0")) <= _LONGEST_COUNT for text in counts):
            return ""
        numbers = np.array(counts, int)
        if len(counts) < len(self.names):  # the first has no number, and is number 0 or 1
            numbers = np.append(min(1, numbers[0] - 1), numbers)
        is_count = len(self.fields) == 1 or (np.diff(numbers).min() == 1 and len(counts[0]) != 2)
        gaps = np.flatnonzero((np.diff(numbers) > 1) & is_count)
        return self.names[gaps[0]] if len(gaps) else ""

    @property
    def looks_like_parts(self) -> bool:
        """Whether these videos are named as a recorder names the pieces of one recording."""
        if len(self.fields) != 1 or self.counter_label in _SAMPLE_LABELS:
            return False
        first, values = self.fields[0][0], _as_numbers(self.fields[0])
        return bool(np.median(np.diff(values)) == 1) and (self.counter_label in _PART_LABELS or first.startswith("0"))


def find_series(names: Iterable[str]) -> list[FileSeries]:
    """Names that are alike but for their numbers, the longest series first. Two cameras or channels make two."""
    alike = defaultdict(list)
    for name in sorted(names, key=natural_key):
        alike[tuple(_DECIMAL.split(name.casefold())[::2])].append(name)
    return sorted((each for group in alike.values() for each in _split(group)), key=lambda each: -len(each.names))


def natural_key(name: str) -> tuple[list[str | int], str]:
    parts = _WHOLE.split(name.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], name


def _split(names: list[str]) -> list[FileSeries]:
    labels, fields = _changing_fields(names)
    place = next((each for each in range(len(fields)) if _tells_series_apart(each, labels, fields)), None)
    if place is not None:
        groups = defaultdict(list)
        for name, value in zip(names, fields[place], strict=True):
            groups[value].append(name)
        return [series for group in groups.values() for series in _split(group)]
    values = [[float(text.replace(",", ".")) if not text.isdigit() else int(text) for text in each] for each in fields]
    order = sorted(range(len(names)), key=lambda index: [each[index] for each in values])
    in_order = (tuple(each[index] for index in order) for each in fields)
    return [FileSeries(tuple(names[index] for index in order), tuple(in_order), labels[-1] if labels else "")]


def _changing_fields(names: list[str]) -> tuple[list[str], list[tuple[str, ...]]]:
    """The numbers that differ among alike names, each with the word before it."""
    pieces = list(zip(*(_DECIMAL.split(name.casefold()) for name in names), strict=True))
    labels, fields = [], list[tuple[str, ...]]()
    for before, texts in zip(pieces[::2], pieces[1::2], strict=False):
        wholes, fractions = zip(*(text.replace(",", ".").partition(".")[::2] for text in texts), strict=True)
        # No decimal is written 1.9 and then 1.10, so those are two counts.
        are_counts = len(set(map(len, fractions))) > 1 and any(each[1:].endswith("0") for each in fractions)
        for index, field in enumerate([wholes, tuple(each or "0" for each in fractions)] if are_counts else [texts]):
            if len(set(field)) > 1:
                labels.append("" if index or not (match := _LABEL.search(before[0])) else match[1])
                fields.append(field)
    return labels, fields


def _tells_series_apart(place: int, labels: list[str], fields: list[tuple[str, ...]]) -> bool:
    label, others = labels[place], [each for each in range(len(fields)) if each != place]
    if label in _TIME_LABELS or not others or _is_time_of_day(place, fields):
        return False
    if label in _SAMPLE_LABELS:
        return not all(labels[each] in _SAMPLE_LABELS for each in others) or place < others[-1]
    count, rest = len(set(fields[place])), len(set(zip(*(fields[each] for each in others), strict=True)))
    if rest == len(fields[place]):  # no other number starts again
        return False
    if place > others[-1]:  # a channel, unless it counts the frames of a second
        is_within_second = not label and all(len(text) == 2 and int(text) < 60 for text in fields[others[-1]])
        return count <= min(_MOST_CAMERAS, rest - 1) and not is_within_second
    inner = np.unique([float(text.replace(",", ".")) for text in fields[-1]])
    is_named = len(label) == 1 or (bool(label) and labels[-1] in _TIME_LABELS)  # as in A1_0000 and w2_t1
    return is_named or (count <= min(_MOST_CAMERAS, rest - 1) and np.diff(inner).min() == 1)


def _is_time_of_day(place: int, fields: list[tuple[str, ...]]) -> bool:
    """Hours or minutes, which are followed by two digits that stay under 60."""
    pair = fields[place : place + 2]
    return len(pair) == 2 and all(len(text) == 2 and int(text) < 60 for field in pair for text in field)


def _as_numbers(texts: Sequence[str]) -> np.ndarray:
    """From the first. A time such as 125959 is in seconds, or each minute would seem to lack forty."""
    if not all(map(str.isdigit, texts)):
        return np.array([text.replace(",", ".") for text in texts], float)
    values = np.array([int(text) - int(texts[0]) for text in texts], float)
    if (clock_format := _CLOCK_FORMATS.get(len(texts[0]))) and int(texts[0]) > 1:
        try:
            times = [datetime.datetime.strptime(text, clock_format) for text in texts]
        except ValueError:
            return values
        seconds = np.array([(time - times[0]).total_seconds() for time in times])
        return seconds if np.ptp(np.diff(seconds)) < np.ptp(np.diff(values)) else values
    return values
