"""`chunkworm params`."""

import json
import textwrap
from pathlib import Path
from typing import Annotated

import typer

from chunkworm.cli.run import Overrides
from chunkworm.core.errors import ChunkwormError, UsageError


def params(
    videos: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="VIDEO", readable=False, help="A recording; or several, for one estimate that suits all."
        ),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="Where to write it; - prints it. Default: NAME_params.json."
        ),
    ] = None,
    overrides: Overrides = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
    wells_picture: Annotated[
        Path | None,
        typer.Option(metavar="FILE.png", help="Draw the wells that the MWP_ parameters give, and do nothing else."),
    ] = None,
    params_file: Annotated[
        Path | None,
        typer.Option(
            "--params", "-p", metavar="PARAMS.json", readable=False, help="The parameters for --wells-picture."
        ),
    ] = None,
    explain: Annotated[bool, typer.Option("--list", help="Explain every parameter, and do nothing else.")] = False,
) -> None:
    """Estimate a recording's parameters, and write them as a file to edit and give to run -p."""
    if explain:
        print(_explanations())
    elif not videos:
        raise UsageError("No VIDEO is given. Name one, or see every parameter with: chunkworm params --list")
    elif wells_picture:
        _draw_wells(videos, wells_picture, params_file, overrides or [], force)
    elif params_file:
        raise UsageError("-p goes only with --wells-picture. To fix a value in an estimate, use --set KEY=VALUE.")
    else:
        _write_estimate(videos, output, overrides or [], force)


def _draw_wells(videos: list[Path], picture: Path, params_file: Path | None, overrides: list[str], force: bool) -> None:
    from chunkworm.cli.reporter import terminal_reporter
    from chunkworm.formats.folders import absolute
    from chunkworm.formats.settings import load_params
    from chunkworm.rigs.wells.files import save_wells_picture
    from chunkworm.rigs.wells.stages import locate_wells, plate_image
    from chunkworm.workflow.sources import identify

    if len(videos) > 1 or picture.suffix.lower() != ".png":
        raise UsageError(
            "--wells-picture draws one recording into one file. Give one VIDEO, and a name ending in .png."
        )
    source = identify(absolute(videos[0]))
    if picture.exists() and (not force or picture.samefile(source.path) or picture.parent.samefile(source.body)):
        raise ChunkwormError(f"{picture} exists. Name another file, or replace it with --force.")
    with terminal_reporter() as reporter:
        given = source.completed(load_params(params_file, overrides, warn=reporter.warn))
        video = source.open(given)
        if (image := plate_image(video)) is None:
            raise ChunkwormError(f"{source.path} has no unmasked frame to draw on. Give the video.")
        wells = locate_wells(video, given, image)
        (reporter.warn if wells.doubt else reporter.note)(wells.described(source.path.name))
    save_wells_picture(picture, image, wells.layout, wells.floors)
    print(f"Wrote {picture}. What is red would be masked.")


def _write_estimate(videos: list[Path], output: Path | None, overrides: list[str], force: bool) -> None:
    from chunkworm.cli.reporter import terminal_reporter
    from chunkworm.formats.folders import absolute
    from chunkworm.formats.regions import with_regions_read
    from chunkworm.formats.settings import load_params, params_text, save_params
    from chunkworm.tracking.stages.estimate import common_estimate
    from chunkworm.workflow.request import Request
    from chunkworm.workflow.sources import identify
    from chunkworm.workflow.tuning import announce, estimate_source

    with terminal_reporter() as reporter:
        request = Request(with_regions_read(load_params(None, overrides, warn=reporter.warn)))
        sources = [identify(absolute(video), request.params.join_parts) for video in videos]
        output = output or Path(f"{sources[0].name}_params.json")
        is_printed = str(output) == "-"
        if not is_printed and output.exists() and (not force or any(output.samefile(each.path) for each in sources)):
            raise ChunkwormError(f"{output} exists. Name another file with -o, or replace it with --force.")
        estimate = common_estimate([estimate_source(each, request)[0] for each in sources])
        announce(estimate, reporter)
    chosen = estimate.under(request.params)
    if is_printed:
        print(params_text(chosen), end="")
    else:
        save_params(output, chosen)
        scale = "" if chosen.microns_per_pixel > 0 else " Set microns_per_pixel in it if you know the scale."
        print(f"Wrote {output}.{scale} Give it to chunkworm run -p.")


def _explanations() -> str:
    from chunkworm.core.param_names import OLD_NAMES
    from chunkworm.core.params import Params, first_step, unit_of

    lines, heading = [], None
    for name, field in sorted(Params.model_fields.items(), key=lambda item: bool(first_step(item[0]))):
        if (step := first_step(name) or "General") != heading:
            lines.append(f"\n{step}")
            heading = step
        old_names = [old for old, new in OLD_NAMES.items() if new == name]
        meaning = f"{field.description} Old names: {', '.join(old_names)}." if old_names else str(field.description)
        lines.append(f"  {name} = {json.dumps(field.default)} {unit_of(name)}".rstrip())
        lines += textwrap.wrap(meaning, 100, initial_indent=" " * 6, subsequent_indent=" " * 6)
    return "\n".join(["Each parameter, with its default in a parameter file, under the first step it changes.", *lines])
