"""What the report says, section by section."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from chunkworm import __version__
from chunkworm.report.charts import histogram, stacked_shares
from chunkworm.report.markup import (
    BLUE,
    GREY,
    ORANGE,
    PURPLE,
    Markup,
    format_number,
    join,
    note,
    section,
    svg,
    table,
    tag,
)
from chunkworm.report.pictures import CloseUp, Picture, Pictures, frame_legend
from chunkworm.report.sample import Sample, SetUp, ShownUnits
from chunkworm.tracking.counts import Check

_OUTCOMES = {"good": BLUE, "rejected": ORANGE, "no skeleton": GREY}


class DropRow(NamedTuple):
    things: str
    number: int
    meaning: str
    settings: Sequence[str]


class ChangedParam(NamedTuple):
    name: str
    value: str
    default: str
    meaning: str


@dataclass(frozen=True, kw_only=True)
class RunFacts:
    """What the run itself knows. Unlike the sample, it covers the whole recording."""

    name: str
    source: str
    is_light_background: bool
    warnings: Sequence[str]
    frames: int
    blobs: int
    tracks: int
    worm_frames: int
    good_skeletons: int
    check: Check | None = None
    advice: str
    drops: Sequence[DropRow]
    estimate_lines: Sequence[str]
    settings: Sequence[ChangedParam]


def lay_out(findings: RunFacts, sample: Sample, pictures: Pictures | None) -> Markup:
    """The page's body. There are no `pictures` without a masked video."""
    return tag(
        "main",
        _header(findings, sample.units, sample.set_up, pictures),
        _headline_figures(findings, sample),
        _verdict(f"{findings.advice} {sample.set_up.stage_failure}".strip(), findings.warnings),
        _frames(pictures.frames, sample.units, sample.set_up) if pictures else "",
        _close_ups(pictures.close_ups, sample.units) if pictures and pictures.close_ups else "",
        _measurements(findings, sample, pictures) if sample.total_rows else "",
        _sources(sample) if any(sample.sources.values()) else "",
        _drops(findings),
        _parameters(findings),
        tag("footer", f"Made by chunkworm {__version__}"),
    )


def _header(findings: RunFacts, units: ShownUnits, set_up: SetUp, pictures: Pictures | None) -> Markup:
    facts = ["{} × {} pixels".format(*pictures.frame_size)] if pictures else []
    facts.append(f"{format_number(units.fps)} frames/s" if units.has_rate else "no frame rate, so times are in frames")
    facts.append(f"{units.scale:g} µm per pixel" if units.has_scale else "no scale given, so lengths are in pixels")
    facts.append(
        "dark worms on a light background" if findings.is_light_background else "bright worms on a dark background"
    )
    facts += ["moving stage"] * set_up.is_on_stage + ["no lawn found"] * set_up.lacks_lawn
    brand = tag("div", "chunkworm report", class_="brand")
    return tag(
        "header",
        brand,
        tag("h1", findings.name),
        note(" · ".join(facts)),
        note(findings.source) if findings.source else "",
    )


def _headline_figures(findings: RunFacts, sample: Sample) -> Markup:
    units, frames, rows, good = sample.units, findings.frames, findings.worm_frames, findings.good_skeletons
    sampled = ", from a sample" if sample.sampled_rows < sample.total_rows else ""
    figures = [
        ("Frames", f"{frames:,}", _time(frames, units) if units.has_rate else ""),
        ("Tracks", f"{findings.tracks:,}", f"worms per frame: {format_number(round(rows / frames, 1))}"),
        ("Skeletonised", f"{good / rows:.1%}" if rows else "–", f"{good:,} of {rows:,} worm-frames"),
    ]
    if check := findings.check:
        seen = f"{check.found:,} of {check.seen:,} that the detector sees in sampled frames"
        figures.append(("Worms found", f"{check.found / check.seen:.0%}", seen))
    if len(sample.sizes):
        name, unit = ("Median length", units.length) if sample.has_skeletons else ("Median area", f"{units.length}²")
        figures.append((name, format_number(float(np.median(sample.sizes))), unit + sampled))
    if len(sample.speeds):
        figures.append(("Median speed", format_number(float(np.median(sample.speeds))), units.speed + sampled))
    cards = (
        tag("div", tag("dt", name), tag("dd", value, class_="value"), tag("dd", note, class_="note"), class_="figure")
        for name, value, note in figures
    )
    return tag("dl", *cards, class_="figures")


def _verdict(advice: str, warnings: Sequence[str]) -> Markup:
    if doubts := [text for text in (advice, *warnings) if text]:
        return tag(
            "section", tag("h2", "Check this run"), *(tag("p", text) for text in doubts), class_="verdict advice"
        )
    hint = "Counts cannot show a worm that was never seen, so check below that every worm is marked."
    return tag("section", tag("h2", "The counts show no problem"), tag("p", hint), class_="verdict")


def _frames(pictures: Sequence[Picture], units: ShownUnits, set_up: SetUp) -> Markup:
    figures = []
    for picture in pictures:
        caption = f"{'Part of frame' if picture.is_detail else 'Frame'} {picture.frame:,}"
        caption += f" at {_time(picture.frame, units)}" if units.has_rate else ""
        caption += ", unmasked" if picture.is_unmasked else ", with all outside the mask left blank"
        if picture.unread_blobs:
            caption += f". White dots: {picture.unread_blobs:,} more tracked blobs, left undrawn to keep this quick"
        figures.append(tag("figure", picture.drawing, tag("figcaption", caption)))
    return section("Frames", _legend(frame_legend(set_up)), tag("div", *figures, class_="frames"))


def _close_ups(close_ups: Sequence[CloseUp], units: ShownUnits) -> Markup:
    groups: dict[str, list[Markup]] = {"Good skeletons": [], "Fitted skeletons": [], "Rejected, and why": []}
    for drawing, (row, reason, fit), length in close_ups:
        finding = (reason or fit).capitalize() or f"{format_number(length * units.scale)} {units.length} long"
        place = f"Track {row['worm_index_joined']}, frame {row['frame_number']:,}"
        caption = tag("figcaption", tag("b", f"No worm: {reason}" if row["track_rejection"] else finding), place)
        title = "Rejected, and why" if reason else "Fitted skeletons" if fit else "Good skeletons"
        groups[title].append(tag("figure", drawing, caption))
    parts = (join(tag("h3", title), tag("div", *group, class_="close-ups")) for title, group in groups.items() if group)
    return section("Close-ups", *parts, note("Each picture has its own magnification and contrast."))


def _measurements(findings: RunFacts, sample: Sample, pictures: Pictures | None) -> Markup:
    units, charts = sample.units, []
    if sample.outcomes.any():
        end, unit = _time_axis(findings.frames, units)
        bars = stacked_shares(sample.outcomes, list(_OUTCOMES.values()), end, f"Time ({unit})")
        charts.append(_chart("Skeletonised share over time", bars, _swatches(_OUTCOMES)))
    if len(sample.sizes):
        title = "Length" if sample.has_skeletons else "Area"
        label = f"Skeleton length ({units.length})" if sample.has_skeletons else f"Blob area ({units.length}²)"
        charts.append(_chart(title, histogram(sample.sizes, label)))
    if len(sample.speeds):
        where = "on the plate" if sample.set_up.is_on_stage else "in the image"
        label = f"{'Midbody' if sample.has_skeletons else 'Centroid'} speed {where} ({units.speed})"
        charts.append(_chart("Speed", histogram(sample.speeds, label, from_zero=True)))
    paths = ""
    if pictures:
        legend = _swatches({"worm, from the dot on": BLUE, "track that is no worm": PURPLE})
        paths = _chart("Paths on the plate" if sample.set_up.is_on_stage else "Paths", legend, pictures.paths)
    remark = "Bars are shares of worm-frames. Long paths are thinned, and midbody speeds may be from a sample."
    if sample.sampled_rows < sample.total_rows:
        remark = (
            f"These charts rest on a sample: {sample.sampled_rows:,} of {sample.total_rows:,} rows, in stretches "
            "from across the recording, so paths and times have gaps. Bars are shares of worm-frames."
        )
    return section("Tracks and measurements", note(remark), paths, tag("div", *charts, class_="charts"))


def _sources(sample: Sample) -> Markup:
    total = sum(sample.sources.values())
    rows = [(meaning.capitalize(), f"{count:,}", f"{count / total:.1%}") for meaning, count in sample.sources.items()]
    is_sample = sample.sampled_rows < sample.total_rows
    listed = table(("Source", "In the sample" if is_sample else "Skeletons", "Share"), rows, "sources")
    return section("Where the good skeletons come from", listed)


def _drops(findings: RunFacts) -> Markup:
    left = (
        f"Blobs found: {findings.blobs:,}. Worm-frames in tracks: {findings.worm_frames:,}. "
        f"Good skeletons: {findings.good_skeletons:,}."
    )
    if not findings.drops:
        return section("What each step dropped", tag("p", f"{left} Nothing was dropped."))
    rows, previous = [], ""
    for drop in findings.drops:
        settings = tag("code", ", ".join(drop.settings))
        things = tag("b", drop.things.capitalize()) if drop.things != previous else ""
        rows.append((things, f"{drop.number:,}", drop.meaning.capitalize(), settings))
        previous = drop.things
    remark = (
        "Many small objects are normal: they are dust. Mask objects are counted once per group of frames that share "
        "a mask, and blobs and skeletons once per frame. A skeleton may fail for several reasons."
    )
    listed = table(("What", "Dropped", "Why", "Decided by"), rows, "drops")
    return section("What each step dropped", tag("p", left), listed, note(remark))


def _parameters(findings: RunFacts) -> Markup:
    parts = []
    if findings.estimate_lines:
        parts += [tag("h3", "Estimated"), tag("ul", *(tag("li", line) for line in findings.estimate_lines))]
    if findings.settings:
        rows = [(tag("code", name), *rest) for name, *rest in findings.settings]
        parts += [
            tag("h3", "Changed from the defaults"),
            table(("Name", "Value", "Default", "Meaning"), rows, "settings"),
        ]
    else:
        parts.append(tag("p", "Every parameter has its default."))
    return section("Parameters", *parts)


def _time_axis(frames: int, units: ShownUnits) -> tuple[float, str]:
    if not units.has_rate:
        return frames, "frames"
    seconds = frames / units.fps
    return (seconds / 3600, "h") if seconds >= 7200 else (seconds / 60, "min") if seconds >= 180 else (seconds, "s")


def _time(frames: int, units: ShownUnits) -> str:
    value, unit = _time_axis(frames, units)
    return f"{format_number(value)} {unit}"


def _chart(title: str, *parts: str) -> Markup:
    return tag("figure", tag("h3", title), *parts)


def _legend(entries: Iterable[tuple[Markup, str]]) -> Markup:
    return tag("ul", *(tag("li", *entry) for entry in entries), class_="legend")


def _swatches(colours: dict[str, str]) -> Markup:
    squares = (tag("rect", y=2, width=12, height=12, rx=2, fill=colour) for colour in colours.values())
    return _legend((svg(12, 16, "", square), meaning) for square, meaning in zip(squares, colours, strict=True))
