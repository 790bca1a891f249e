"""Writes `NAME_report.html` from a run's files and counts."""

import functools
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from chunkworm.core.params import Params, unit_of
from chunkworm.engine.runner import Runner
from chunkworm.engine.stage import Driver, Output, Stage
from chunkworm.formats.hdf5_reader import open_hdf5
from chunkworm.formats.names import REPORT_SUFFIX
from chunkworm.formats.nodes import TIMESTAMP_RAW
from chunkworm.formats.text import printable
from chunkworm.report.images import FramePictures
from chunkworm.report.markup import Markup, read_stamp, write_document
from chunkworm.report.page import ChangedParam, DropRow, RunFacts, lay_out
from chunkworm.report.pictures import draw_pictures
from chunkworm.report.sample import read_sample
from chunkworm.tracking.counts import Counts, list_drops
from chunkworm.tracking.diagnosis import diagnose, show_value
from chunkworm.tracking.stages.outputs import SKELETONS
from chunkworm.video.base import Video

WARNINGS_ATTRIBUTE = "chunkworm_warnings"
_LISTED_CORNERS = 8
_STAMPED_WARNINGS, _STAMPED_LETTERS = 16, 500  # the stamp must stay within the start of the file


class ReportSubject(NamedTuple):
    skeletons_file: Path
    masked_file: Path
    counts: Counts
    estimate_lines: Sequence[str]
    video: Video | None = None
    """Stands in for the masked video."""
    source: str = ""
    """The recording's path."""
    warnings: Sequence[str] = ()


def write_report(path: Path, subject: ReportSubject, params: Params, stamp: Mapping[str, str], runner: Runner) -> None:
    """Write the page, at a cost that does not grow with the recording. Equal inputs give equal bytes.

    `params` are those that the run used.
    """
    name, warnings = printable(path.name.removesuffix(REPORT_SUFFIX)), subject.warnings
    if runner.client is None or subject.video:  # an open video holds its whole index, which is too large to send
        page = _page(name, params, subject)
    else:  # a cluster's driver may be a login node
        sent = subject._replace(
            skeletons_file=subject.skeletons_file.absolute(), masked_file=subject.masked_file.absolute()
        )
        (page,) = runner.map("Report", functools.partial(_page, name, params), [sent], [1], "pages")
    listed = {WARNINGS_ATTRIBUTE: json.dumps([each[:_STAMPED_LETTERS] for each in warnings[:_STAMPED_WARNINGS]])}
    write_document(path, f"{name} · chunkworm report", page, {**stamp, **(listed if warnings else {})})


def _page(name: str, params: Params, subject: ReportSubject) -> Markup:
    skeletons_file, masked_file, counts, estimate_lines, video, source, warnings = subject
    with open_hdf5(skeletons_file) as results:
        frames = max(1, len(results[TIMESTAMP_RAW.path]))
        sample, pictures = read_sample(results, frames), None
        if video:
            pictures = draw_pictures(results, FramePictures(video), sample)
        elif masked_file.exists():
            with open_hdf5(masked_file) as masked:
                pictures = draw_pictures(results, FramePictures(masked), sample)
    findings = RunFacts(
        name=name,
        source=printable(source),
        is_light_background=params.is_light_background,
        warnings=[printable(warning) for warning in warnings],
        frames=frames,
        blobs=counts.blobs or 0,
        tracks=counts.tracks or 0,
        worm_frames=counts.worm_frames or 0,
        good_skeletons=counts.good_skeletons or 0,
        check=counts.check,
        advice=diagnose(counts, params),
        drops=_drop_rows(counts, params),
        estimate_lines=[printable(line) for line in estimate_lines],
        settings=_changed_settings(params),
    )
    return lay_out(findings, sample, pictures)


def report_warnings(path: Path) -> list[str]:
    """The warnings that a report shows."""
    return list(json.loads(read_stamp(path).get(WARNINGS_ATTRIBUTE, "[]")))


def _drop_rows(counts: Counts, params: Params) -> list[DropRow]:
    return [
        DropRow(
            f"{drop.thing}s",
            drop.number,
            drop.meaning,
            [f"{name} = {show_value(getattr(params, name))}" for name in drop.parameters],
        )
        for drop in list_drops(counts.dropped)
    ]


def _changed_settings(params: Params) -> list[ChangedParam]:
    settings = []
    for name, field in Params.model_fields.items():
        if (value := getattr(params, name)) != field.default:
            shown = printable(f"{show_value(value)} {unit_of(name)}".strip())
            if name == "food_polygon" and len(value) > _LISTED_CORNERS:
                shown = f"{len(value):,} corners"
            settings.append(ChangedParam(name, shown, show_value(field.default), field.description or ""))
    return settings


def _write(driver: Driver, path: Path, stamp: dict[str, str]) -> None:
    write_report(path, driver[REPORT_SUBJECT], driver.all_params, stamp, driver.runner)


REPORT_SUBJECT: Stage[ReportSubject] = Stage("subject of the report")
REPORT: Stage[None] = Stage(
    "report", (REPORT_SUBJECT,), steps=SKELETONS.steps, output=Output(REPORT_SUFFIX, _write, accompanies=SKELETONS)
)
