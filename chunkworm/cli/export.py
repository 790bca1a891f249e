"""`chunkworm export`."""

import enum
from pathlib import Path
from typing import Annotated

import typer

from chunkworm.core.errors import ChunkwormError, UsageError
from chunkworm.results.export_options import ExportOptions, Format, format_of

_PATIENCE_S = 5


class UnitChoice(enum.StrEnum):
    PIXELS = "pixels"
    MICRONS = "microns"


def export(
    inputs: Annotated[
        list[Path],
        typer.Argument(
            metavar="INPUT...", help="A _featuresN, _features or _skeletons.hdf5 file, or a folder to search for them."
        ),
    ],
    format: Annotated[
        Format | None,
        typer.Option(
            "--format",
            "-f",
            case_sensitive=False,
            help="csv and parquet: a row for each worm and frame. sleap: SLEAP analysis HDF5. video: skeletons drawn "
            "on the recording. swimming: bends per minute. Default: by the name given to -o, or else csv.",
        ),
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="PATH", help="A file or a folder. Default: beside INPUT.")
    ] = None,
    columns: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAMES",
            help="Comma-separated features or patterns, such as speed,curvature_*. skeleton gives its points. "
            "Default: all time series.",
        ),
    ] = None,
    worms: Annotated[str | None, typer.Option(metavar="NUMBERS", help="Only these comma-separated tracks.")] = None,
    start: Annotated[float | None, typer.Option(metavar="SECONDS", help="Only from this time.")] = None,
    stop: Annotated[float | None, typer.Option(metavar="SECONDS", help="Only before this time.")] = None,
    units: Annotated[
        UnitChoice | None,
        typer.Option(case_sensitive=False, help="Of x, y and skeleton. Default: microns, if there is a scale."),
    ] = None,
    video: Annotated[
        Path | None, typer.Option(metavar="PATH", help="The recording. Default: the original or the masked video.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace files that exist.")] = False,
) -> None:
    """Write results as CSV, Parquet, SLEAP, WCON, a video or a swimming table, and print the files' paths."""
    options = ExportOptions(
        format=format or format_of(output) or Format.CSV,
        columns=None if columns is None else _words(",".join(columns)),
        worms=None if worms is None else _numbers(worms),
        start=start,
        stop=stop,
        units=None if units is None else units.value,
        video=video,
        force=force,
    )

    from chunkworm.cli.interruption import stopping_on_signals
    from chunkworm.cli.reporter import terminal_reporter
    from chunkworm.results.export import files_written, plan_exports, write_export

    exports, has_failed = plan_exports(inputs, output, options), False
    with stopping_on_signals("Stopped. Finished files are kept.", _PATIENCE_S), terminal_reporter() as reporter:
        for each in exports:
            try:
                write_export(each, options, reporter)
            except ChunkwormError as error:
                if len(exports) == 1:
                    raise
                reporter.note(f"Error: {error}")
                has_failed = True
            else:
                typer.echo("\n".join(map(str, files_written(each.target, options))))
    if has_failed:
        raise typer.Exit(1)


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.replace(",", " ").replace(";", " ").split())


def _numbers(text: str) -> tuple[int, ...]:
    try:
        return tuple(map(int, _words(text) or [""]))
    except ValueError:
        raise UsageError(f"--worms is {text!r:.80} but should be numbers of tracks, such as 1,4,7.") from None
