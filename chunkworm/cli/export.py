"""`chunkworm export`."""

import enum
import math
from pathlib import Path
from typing import Annotated

import typer

from chunkworm.cli.summary_flags import Regions, Stimuli, Thresholds
from chunkworm.core.errors import ChunkwormError, UsageError
from chunkworm.core.times import TIME_RULE, parse_time
from chunkworm.results.export_options import Colouring, ExportOptions, Format, Lines, format_of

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
            "on the recording. events to swimming: the assays. Default: by the name given to -o, or else csv.",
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
    start_time: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="Only from this time: seconds, m:ss or h:mm:ss.")
    ] = None,
    stop_time: Annotated[str | None, typer.Option("--to", metavar="TIME", help="Only before this time.")] = None,
    start: Annotated[
        float | None, typer.Option(metavar="NUMBER", help="As --from, in seconds; in frames if there is no frame rate.")
    ] = None,
    stop: Annotated[float | None, typer.Option(metavar="NUMBER", help="As --to, in the unit of --start.")] = None,
    units: Annotated[
        UnitChoice | None,
        typer.Option(case_sensitive=False, help="Of x, y and skeleton. Default: microns, if there is a scale."),
    ] = None,
    video: Annotated[
        Path | None, typer.Option(metavar="PATH", help="The recording. Default: the original or the masked video.")
    ] = None,
    overrides: Thresholds = None,
    regions: Regions = None,
    stimuli: Stimuli = None,
    parquet: Annotated[bool, typer.Option("--parquet", help="Write an assay's tables as Parquet.")] = False,
    trail: Annotated[
        float | None, typer.Option(min=0, max=3600, metavar="SECONDS", help="Video: draw each path this far back.")
    ] = None,
    colour_by: Annotated[
        Colouring | None,
        typer.Option(
            "--colour-by", "--color-by", case_sensitive=False, help="Video: what colours show. Default: track."
        ),
    ] = None,
    lines: Annotated[
        Lines | None,
        typer.Option(case_sensitive=False, help="Video: an outline lies clear of the body. Default: skeleton."),
    ] = None,
    crop: Annotated[str | None, typer.Option(metavar="X,Y,W,H", help="Video: show only these pixels.")] = None,
    follow: Annotated[int | None, typer.Option(metavar="TRACK", help="Video: keep this worm in the middle.")] = None,
    speed_up: Annotated[int | None, typer.Option(min=1, metavar="N", help="Video: show every Nth frame.")] = None,
    mark_stimuli: Annotated[
        bool,
        typer.Option("--mark-stimuli", help="Video: mark the stimuli that are found. --stimuli marks those given."),
    ] = False,
    bare: Annotated[bool, typer.Option("--bare", help="Video: no clock, scale bar, legend or numbers.")] = False,
    force: Annotated[bool, typer.Option("--force", help="Replace files that exist.")] = False,
) -> None:
    """Write results as CSV, Parquet, SLEAP, WCON, a video or an assay's tables, and print the files' paths."""
    is_timed = start_time is not None or stop_time is not None
    if is_timed and (start is not None or stop is not None):
        raise UsageError("--from and --to choose the time, and so do --start and --stop. Keep one pair.")
    options = ExportOptions(
        format=format or format_of(output) or Format.CSV,
        columns=None if columns is None else _words(",".join(columns)),
        worms=None if worms is None else _numbers(worms, "--worms", "numbers of tracks, such as 1,4,7"),
        start=start if start_time is None else _seconds(start_time, "--from"),
        stop=stop if stop_time is None else _seconds(stop_time, "--to"),
        needs_frame_rate=is_timed,
        units=None if units is None else units.value,
        video=video,
        force=force,
        set=tuple(overrides) if overrides else None,
        parquet=parquet or None,
        regions=tuple(regions) if regions else None,
        stimuli=stimuli,
        mark_stimuli=mark_stimuli or None,
        trail=trail,
        colour_by=colour_by,
        lines=lines,
        crop=None if crop is None else _numbers(crop.removeprefix("rectangle:"), "--crop", "X,Y,W,H in whole pixels"),
        follow=follow,
        speed_up=speed_up,
        bare=bare or None,
    )

    from chunkworm.cli.interruption import stopping_on_signals
    from chunkworm.cli.reporter import terminal_reporter
    from chunkworm.results.export import assay_request, files_written, plan_exports, write_export

    exports, has_failed = plan_exports(inputs, output, options), False
    with stopping_on_signals("Stopped. Finished files are kept.", _PATIENCE_S), terminal_reporter() as reporter:
        request = assay_request(exports, options, reporter)
        for each in exports:
            try:
                write_export(each, options, request, reporter)
            except ChunkwormError as error:
                if len(exports) == 1:
                    raise
                reporter.note(f"Error: {error}")
                has_failed = True
            else:
                typer.echo("\n".join(map(str, files_written(each.target, options))))
    if has_failed:
        raise typer.Exit(1)


def _seconds(text: str, flag: str) -> float:
    if math.isnan(seconds := parse_time(text)):
        raise UsageError(f"{flag} is {text!r:.80} but {TIME_RULE}.")
    return seconds


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.replace(",", " ").replace(";", " ").split())


def _numbers(text: str, flag: str, rule: str) -> tuple[int, ...]:
    try:
        return tuple(map(int, _words(text) or [""]))
    except ValueError:
        raise UsageError(f"{flag} is {text!r:.80} but should be {rule}.") from None
