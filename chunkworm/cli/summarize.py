"""`chunkworm summarize`. The flags carry Tierpsy's option names."""

from pathlib import Path
from typing import Annotated, Any

import typer

from chunkworm.cli import summary_flags as flags
from chunkworm.results.summaries.options import (
    DistanceUnits,
    SummaryOptions,
    SummaryType,
    TimeUnits,
    keywords,
)

_DEFAULT = SummaryOptions()


def _limit(meaning: str) -> Any:
    return flags.option(f"Keep tracks {meaning} this.", metavar="NUMBER")


def summarize(
    folder: Annotated[
        Path, typer.Argument(metavar="FOLDER", help="Searched, with its subfolders, for the features files.")
    ],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="DIR", help="Where the CSV files go. Default: FOLDER.")
    ] = None,
    feature_type: flags.Features = _DEFAULT.feature_type,
    summary_type: Annotated[
        SummaryType, flags.option("A row for each file or well, for each track, or for each random sample.")
    ] = _DEFAULT.summary_type,
    time_windows: flags.Windows = _DEFAULT.time_windows,
    time_units: flags.WindowUnits = _DEFAULT.time_units,
    is_manual_index: flags.IsManual = _DEFAULT.is_manual_index,
    drop_bad_wells: flags.DropsBadWells = _DEFAULT.drop_bad_wells,
    select_feat: flags.FeatureSet = _DEFAULT.select_feat,
    keywords_include: flags.Included = _DEFAULT.keywords_include,
    keywords_exclude: flags.Excluded = _DEFAULT.keywords_exclude,
    dorsal_side_known: Annotated[
        bool, flags.option("Keep the features whose sign needs the ventral side.", "--dorsal-side-known")
    ] = _DEFAULT.dorsal_side_known,
    abbreviate_features: Annotated[
        bool, flags.option("Shorten names with vel, ang and rel.", "--abbreviate-features")
    ] = _DEFAULT.abbreviate_features,
    filter_time_min: Annotated[
        float | None,
        flags.option(
            "Keep tracks that last longer than this: frames, unless --filter-time-units says seconds.", metavar="NUMBER"
        ),
    ] = _DEFAULT.filter_time_min,
    filter_time_units: Annotated[TimeUnits, flags.option("Unit of --filter-time-min.")] = _DEFAULT.filter_time_units,
    filter_travel_min: Annotated[float | None, _limit("that travel further than")] = _DEFAULT.filter_travel_min,
    filter_length_min: Annotated[float | None, _limit("whose mean length is above")] = _DEFAULT.filter_length_min,
    filter_length_max: Annotated[float | None, _limit("whose mean length is below")] = _DEFAULT.filter_length_max,
    filter_width_min: Annotated[float | None, _limit("whose mean width is above")] = _DEFAULT.filter_width_min,
    filter_width_max: Annotated[float | None, _limit("whose mean width is below")] = _DEFAULT.filter_width_max,
    filter_distance_units: Annotated[
        DistanceUnits, flags.option("Unit of the travel, length and width filters.")
    ] = _DEFAULT.filter_distance_units,
    size_class: flags.SizeClass = _DEFAULT.size_class,
    n_folds: Annotated[int, flags.option("For plate_augmented: samples of each file.")] = _DEFAULT.n_folds,
    frac_worms_to_keep: Annotated[float, flags.option("Share of tracks in a sample.")] = _DEFAULT.frac_worms_to_keep,
    time_sample_seconds: Annotated[
        float, flags.option("Duration of a sample, in seconds.")
    ] = _DEFAULT.time_sample_seconds,
    seed: Annotated[int, flags.option("The same seed gives the same samples.")] = _DEFAULT.seed,
    thresholds: flags.Thresholds = None,
    regions: flags.Regions = None,
    stimuli: flags.Stimuli = None,
    tidy: Annotated[
        bool,
        flags.option(
            "Write one table, with file, well and window as columns. -o may then name a .csv, .parquet or .xlsx file.",
            "--tidy",
        ),
    ] = False,
    metadata: flags.Sheet = None,
    folder_columns: flags.FolderColumns = "",
    workers: flags.Workers = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use this Dask scheduler; its workers must see the files.")
    ] = None,
) -> None:
    """Gather the statistics of many recordings into Tierpsy's pair of CSV files or one table, and print their paths."""
    options = flags.summary_options(locals())

    from chunkworm.cli.reporter import terminal_reporter
    from chunkworm.engine.cluster import open_runner
    from chunkworm.results.metadata import Metadata
    from chunkworm.results.summaries.folder import write_summary, write_tidy_summary
    from chunkworm.results.summaries.request import prepare_summary

    is_tidy = tidy or metadata is not None or bool(folder_columns)
    sheet = Metadata(metadata, keywords(folder_columns))
    with terminal_reporter() as reporter:
        request = prepare_summary(folder, options, output, reporter)
        with open_runner(workers, scheduler, reporter) as runner:
            summary = write_tidy_summary(request, sheet, runner) if is_tidy else write_summary(request, runner)
    for files in summary.files:
        typer.echo("\n".join(map(str, files)))
    if summary.failures:
        raise typer.Exit(1)
