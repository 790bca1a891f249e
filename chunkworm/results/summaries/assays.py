"""The lines of one recording's summary, for any assay."""

from pathlib import Path

import numpy as np

from chunkworm.assays.files.catalogue import ASSAYS, checked_assay_request, read_thresholds
from chunkworm.assays.files.data import AssayData, AssayRequest, open_data
from chunkworm.assays.totals import Intervals
from chunkworm.engine.progress import Collector
from chunkworm.features.sizes import size_classes
from chunkworm.features.tierpsy.files.reader import FeaturesInfo, well_marks
from chunkworm.formats.recording import current_wells
from chunkworm.results.files.worm_rows import open_worm_rows
from chunkworm.results.summaries.lines import (
    ListedFile,
    Summarised,
    SummarySettings,
    left_out_wells,
    track_filters,
    well_labels,
    windows_in_frames,
)
from chunkworm.results.summaries.options import SummaryOptions, SummaryType


def assay_request(options: SummaryOptions) -> AssayRequest:
    thresholds = read_thresholds(options.thresholds)
    return checked_assay_request([options.feature_type], thresholds, regions=options.regions, stimuli=options.stimuli)


def inspect_tracks(path: Path) -> FeaturesInfo:
    with open_worm_rows(path) as rows:
        return FeaturesInfo(rows.recording, "", well_marks(current_wells(path)))


def summarise_assay(settings: SummarySettings, source: ListedFile, info: FeaturesInfo) -> Summarised:
    options, assay, reporter = settings.options, ASSAYS[settings.options.feature_type], Collector()
    by_track, windows = (
        options.summary_type == SummaryType.TRAJECTORY,
        windows_in_frames(options, info.recording, source.path),
    )
    bad = [well.decode(errors="replace") for well in left_out_wells(options, info)]
    with open_data(source.path, settings.assay or AssayRequest(), reporter, **assay.opening) as data:
        rows = int(data.tracks["worm_rows"].sum())
        _filter_tracks(data, options, info, bad)
        intervals, starts, stops = Intervals.of(windows), data.tracks["start"], data.tracks["stop"]
        has_data = np.isin(np.arange(len(windows)), intervals.overlaps(starts, stops)[1]).tolist()
        table = assay.summarise(data, intervals, by_track)
        if by_track:
            table = table.assign(worm_index=table["track"], well=data.of_tracks("well", table["track"].to_numpy(int)))
        wells = data.wells
    lines: list[list[dict[str, object]]] = [[] for _ in windows]
    for line in table.to_dict("records"):
        if wells is None or (well := wells[line["well"]]) not in bad:
            lines[line["window"]].append(line | (well_labels(well.encode(), info) if wells else {}))
    for number, own in enumerate(lines):
        settings.write_lines(source.file_id, number, own or [{}])  # type: ignore[arg-type]
    return Summarised(has_data, rows, rows, tuple(reporter.warnings))


def _filter_tracks(data: AssayData, options: SummaryOptions, info: FeaturesInfo, bad_wells: list[str]) -> None:
    filters, tracks = track_filters(options, info.recording, data.source), data.tracks
    is_kept = ~np.isin(data.wells or [""], bad_wells)[tracks["well"]]
    lengths = np.where((tracks["skeletons"] > 0) | (not data.has_skeletons), tracks["length"], np.nan)
    shortest, longest = filters.length
    if filters.size_class is not None:
        is_kept &= size_classes(lengths, tracks["skeletons"] * tracks["is_worm"]) == filters.size_class
    if filters.frames_min is not None:
        is_kept &= tracks["stop"] - tracks["start"] > filters.frames_min
    if shortest is not None:
        is_kept &= lengths > shortest
    if longest is not None:
        is_kept &= lengths < longest
    if not is_kept.all():
        data.keep_tracks(is_kept)
