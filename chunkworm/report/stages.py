"""Writes `NAME_report.html` from a run's files and counts."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from chunkworm.core.params import Params, unit_of
from chunkworm.engine.stage import Driver, Output, Stage
from chunkworm.formats.hdf5_reader import open_hdf5
from chunkworm.formats.names import REPORT_SUFFIX
from chunkworm.formats.nodes import TIMESTAMP_RAW
from chunkworm.formats.text import printable
from chunkworm.report.images import FramePictures
from chunkworm.report.markup import read_stamp, write_document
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


def write_report(
    path: Path,
    *,
    skeletons_file: Path,
    masked_file: Path,
    counts: Counts,
    params: Params,
    estimate_lines: Sequence[str],
    stamp: Mapping[str, str],
    video: Video | None = None,
    source: str = "",
    warnings: Sequence[str] = (),
) -> None:
    """Write the page, at a cost that does not grow with the recording. Equal inputs give equal bytes.

    `params` are those that the run used. The pictures are from `video` if given, or else any `masked_file`.
    """
    with open_hdf5(skeletons_file) as results:
        frames = max(1, len(results[TIMESTAMP_RAW.path]))
        sample, pictures = read_sample(results, frames), None
        if video:
            pictures = draw_pictures(results, FramePictures(video), sample)
        elif masked_file.exists():
            with open_hdf5(masked_file) as masked:
                pictures = draw_pictures(results, FramePictures(masked), sample)
    findings = RunFacts(
        name=printable(path.name.removesuffix(REPORT_SUFFIX)),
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
    listed = {WARNINGS_ATTRIBUTE: json.dumps([each[:_STAMPED_LETTERS] for each in warnings[:_STAMPED_WARNINGS]])}
    page = lay_out(findings, sample, pictures)
    write_document(path, f"{findings.name} · chunkworm report", page, {**stamp, **(listed if warnings else {})})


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
    write_report(path, **driver[REPORT_SUBJECT]._asdict(), params=driver.all_params, stamp=stamp)


REPORT_SUBJECT: Stage[ReportSubject] = Stage("subject of the report")
REPORT: Stage[None] = Stage(
    "report", (REPORT_SUBJECT,), steps=SKELETONS.steps, output=Output(REPORT_SUFFIX, _write, accompanies=SKELETONS)
)
