"""`chunkworm chemotaxis`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from chunkworm.cli.run import Overrides

if TYPE_CHECKING:
    from chunkworm.assays.chemotaxis.stages.analysis import Outcome

_INDICES = {"WVIndex": "deg/mm", "PirIndex": "/s", "BasalPir": "/s"}


def chemotaxis(
    inputs: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="INPUT",
            help="A file for each plate: _skeletons.hdf5, _featuresN.hdf5, WCON, track_analyzer's text, or a table "
            'with T, X and Y. Default: the parameter "files".',
        ),
    ] = None,
    params_file: Annotated[
        Path | None, typer.Option("--params", "-p", metavar="PARAMS.json", help="The assay's parameter file.")
    ] = None,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="Folder for the tables and plots.")
    ] = Path("chemotaxis"),
    overrides: Overrides = None,
    no_plots: Annotated[bool, typer.Option("--no-plots", help="Write only the tables.")] = False,
    workers: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Plates handled at once. Default: all cores.")
    ] = None,
) -> None:
    """Measure pirouettes, weathervaning and chemotaxis indices from tracks, as track_analyzer does.

    The parameters are listed in docs/chemotaxis.md. The least, for one peak at (30, 25) mm:

    \b
    --set plate_format=1point --set peakX=30 --set peakY=25 --set gradient=geometrical
    """
    from chunkworm.assays.chemotaxis.files.params_file import load_settings
    from chunkworm.cli.reporter import terminal_reporter

    with terminal_reporter() as reporter:
        settings = load_settings(params_file, overrides or (), warn=reporter.warn)

        from chunkworm.assays.chemotaxis.stages.analysis import analyse

        outcome = analyse(inputs or (), output, settings, reporter, plots=not no_plots, workers=workers)
    typer.echo(_describe(outcome, output))


def _describe(outcome: "Outcome", folder: Path) -> str:
    totals = {name: sum(plate[name] for plate in outcome.plates) for name in ("tracks", "points", "pirouettes")}
    lines = {name.capitalize(): f"{count:,}" for name, count in {"plates": len(outcome.plates), **totals}.items()}
    for name, unit in _INDICES.items():
        lines[name] = _figure(outcome.tables["indices"][name][-1], unit)
    if (index := outcome.tables.get("chemotaxis_index_mean")) and len(index["time"]):
        lines["CI"] = _figure(index["mean"][-1], f"at {index['time'][-1] / 60:g} min")
    lines["Written"] = f"{len(outcome.files)} files in {folder}"
    return "\n".join(f"{heading:<12}{text}" for heading, text in lines.items())


def _figure(value: float, unit: str) -> str:
    return "NA" if math.isnan(value) else f"{value + 0:.3g} {unit}"
