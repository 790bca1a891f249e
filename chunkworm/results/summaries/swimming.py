"""The task that gives one recording's lines of the swimming table."""

from pathlib import Path
from typing import Any

from chunkworm.assays.swimming.files import SUMMARY_COLUMNS, TRACK_COLUMNS, WELL, swimming_summary, swimming_table
from chunkworm.features.tierpsy.files.reader import FeaturesInfo, well_marks
from chunkworm.formats.recording import current_wells
from chunkworm.results.files.worm_rows import open_worm_rows
from chunkworm.results.summaries.groups import left_out_wells, track_filters, well_labels
from chunkworm.results.summaries.lines import ListedFile, Summarised, SummarySettings
from chunkworm.results.summaries.options import SummaryType


def swimming_features(is_by_track: bool) -> tuple[str, ...]:
    columns = TRACK_COLUMNS if is_by_track else SUMMARY_COLUMNS
    return tuple(column.name for column in columns if column.name not in (WELL.name, "worm_index"))


def inspect_swimmers(path: Path) -> FeaturesInfo:
    with open_worm_rows(path) as rows:
        return FeaturesInfo(rows.recording, "", well_marks(current_wells(path)))


def summarise_swimming(settings: SummarySettings, source: ListedFile, info: FeaturesInfo) -> Summarised:
    filters = track_filters(settings.options, info.recording, source.path)
    everything = table = swimming_table(source.path)
    shortest, longest = filters.length
    if filters.frames_min is not None:
        table = table[(table["duration_s"] * info.recording.fps).round() > filters.frames_min]
    if shortest is not None:
        table = table[table["length"] > shortest]
    if longest is not None:
        table = table[table["length"] < longest]
    if WELL.name in table:
        bad = [well.decode(errors="replace") for well in left_out_wells(settings.options, info)]
        table = table[~table[WELL.name].isin(bad)]
        table = table.assign(**{WELL.name: table[WELL.name].cat.remove_categories(bad)})

    is_by_track = settings.options.summary_type == SummaryType.TRAJECTORY
    lines: list[Any] = (table if is_by_track else swimming_summary(table)).to_dict("records")
    for line in lines if WELL.name in table else ():
        line |= well_labels(line[WELL.name].encode(), info)
    settings.write_lines(source.file_id, 0, lines or [{}])
    return Summarised([len(table) > 0], len(everything), len(everything))
