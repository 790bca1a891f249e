"""`chunkworm summarize`. The flags carry Tierpsy's option names."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

import typer

from chunkworm.cli.export import Regions, Stimuli
from chunkworm.results.summaries.options import DistanceUnits, FeatureType, SummaryOptions, SummaryType, TimeUnits

_DEFAULT = SummaryOptions()


def _option(meaning: str, *names: str, **settings: Any) -> Any:
    return typer.Option(*names, help=meaning, **settings)


def _limit(meaning: str) -> Any:
    return _option(f"Keep tracks {meaning} this.", metavar="NUMBER")


def summarize(
    folder: Annotated[
        Path, typer.Argument(metavar="FOLDER", help="Searched, with its subfolders, for the features files.")
    ],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="DIR", help="Where the CSV files go. Default: FOLDER.")
    ] = None,
    feature_type: Annotated[
        FeatureType,
        typer.Option(help="Statistics of *_featuresN.hdf5, means of *_features.hdf5, or one of the assays."),
    ] = _DEFAULT.feature_type,
    summary_type: Annotated[
        SummaryType, _option("A row for each file or well, for each track, or for each random sample.")
    ] = _DEFAULT.summary_type,
    time_windows: Annotated[
        str,
        _option("Comma-separated: a:b, a:b+c:d for a union, a:b:s for a series of length s.", metavar="WINDOWS"),
    ] = _DEFAULT.time_windows,
    time_units: Annotated[TimeUnits, _option("Unit of --time-windows.")] = _DEFAULT.time_units,
    is_manual_index: Annotated[
        bool, _option("Use the manually joined tracks that are labelled as worms.", "--is-manual-index")
    ] = _DEFAULT.is_manual_index,
    drop_bad_wells: Annotated[
        bool, _option("Leave out the wells that are marked bad, and their tracks.", "--drop-bad-wells")
    ] = _DEFAULT.drop_bad_wells,
    select_feat: Annotated[
        str,
        _option(
            "all, tierpsy_16, tierpsy_8, centroid (speeds that need no skeleton), or a file with one name a line.",
            metavar="SET",
        ),
    ] = _DEFAULT.select_feat,
    keywords_include: Annotated[
        str, _option("Keep only names that hold one of these comma-separated words.", metavar="WORDS")
    ] = _DEFAULT.keywords_include,
    keywords_exclude: Annotated[
        str, _option("Drop names that hold one of these comma-separated words.", metavar="WORDS")
    ] = _DEFAULT.keywords_exclude,
    dorsal_side_known: Annotated[
        bool, _option("Keep the features whose sign needs the ventral side.", "--dorsal-side-known")
    ] = _DEFAULT.dorsal_side_known,
    abbreviate_features: Annotated[
        bool, _option("Shorten names with vel, ang and rel.", "--abbreviate-features")
    ] = _DEFAULT.abbreviate_features,
    filter_time_min: Annotated[float | None, _limit("that last longer than")] = _DEFAULT.filter_time_min,
    filter_time_units: Annotated[TimeUnits, _option("Unit of --filter-time-min.")] = _DEFAULT.filter_time_units,
    filter_travel_min: Annotated[float | None, _limit("that travel further than")] = _DEFAULT.filter_travel_min,
    filter_length_min: Annotated[float | None, _limit("whose mean length is above")] = _DEFAULT.filter_length_min,
    filter_length_max: Annotated[float | None, _limit("whose mean length is below")] = _DEFAULT.filter_length_max,
    filter_width_min: Annotated[float | None, _limit("whose mean width is above")] = _DEFAULT.filter_width_min,
    filter_width_max: Annotated[float | None, _limit("whose mean width is below")] = _DEFAULT.filter_width_max,
    filter_distance_units: Annotated[
        DistanceUnits, _option("Unit of the travel, length and width filters.")
    ] = _DEFAULT.filter_distance_units,
    size_class: Annotated[
        int | None, _option("Keep the tracks of one size class: 1 is each recording's longest worms.", metavar="N")
    ] = _DEFAULT.size_class,
    n_folds: Annotated[int, _option("For plate_augmented: samples of each file.")] = _DEFAULT.n_folds,
    frac_worms_to_keep: Annotated[float, _option("Share of tracks in a sample.")] = _DEFAULT.frac_worms_to_keep,
    time_sample_seconds: Annotated[float, _option("Duration of a sample.")] = _DEFAULT.time_sample_seconds,
    seed: Annotated[int, _option("The same seed gives the same samples.")] = _DEFAULT.seed,
    thresholds: Annotated[
        list[str] | None, _option("Set an assay's threshold. May be repeated.", "--set", metavar="KEY=VALUE")
    ] = None,
    regions: Regions = None,
    stimuli: Stimuli = None,
    workers: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Files handled at once. Default: all cores.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use this Dask scheduler; its workers must see the files.")
    ] = None,
) -> None:
    """Gather the statistics of many recordings into Tierpsy's pair of CSV files, and print their paths."""
    given: dict[str, Any] = locals() | {"thresholds": tuple(thresholds or ()), "regions": tuple(regions or ())}
    options = SummaryOptions(**{field.name: given[field.name] for field in dataclasses.fields(SummaryOptions)})

    from chunkworm.cli.reporter import terminal_reporter
    from chunkworm.engine.cluster import open_runner
    from chunkworm.results.summaries.folder import write_summary
    from chunkworm.results.summaries.request import prepare_summary

    with terminal_reporter() as reporter:
        request = prepare_summary(folder, options, output, reporter)
        with open_runner(workers, scheduler, reporter) as runner:
            summary = write_summary(request, runner)
    for pair in summary.files:
        typer.echo("\n".join(map(str, pair)))
    if summary.failures:
        raise typer.Exit(1)
