"""`chunkworm params`."""

import json
import textwrap
from pathlib import Path
from typing import Annotated

import typer

from chunkworm.cli.run import Overrides
from chunkworm.errors import ChunkwormError, UsageError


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
    explain: Annotated[bool, typer.Option("--list", help="Explain every parameter, and do nothing else.")] = False,
) -> None:
    """Estimate a recording's parameters, and write them as a file to edit and give to run -p."""
    if explain:
        print(_explanations())
    elif not videos:
        raise UsageError("No VIDEO is given. Name one, or see every parameter with: chunkworm params --list")
    else:
        _write_estimate(videos, output, overrides or [], force)


def _write_estimate(videos: list[Path], output: Path | None, overrides: list[str], force: bool) -> None:
    from chunkworm.cli.reporter import terminal_reporter
    from chunkworm.formats.params_file import load_params, params_text, save_params
    from chunkworm.pipeline.estimation import common_estimate
    from chunkworm.pipeline.paths import absolute
    from chunkworm.pipeline.plan import Request
    from chunkworm.pipeline.sources import identify
    from chunkworm.pipeline.tuning import announce, estimate_source
    from chunkworm.video.reader import open_reader

    with terminal_reporter() as reporter:
        request = Request(load_params(None, overrides, warn=reporter.warn))
        sources = [identify(absolute(video)) for video in videos]
        output = output or Path(f"{sources[0].name}_params.json")
        is_printed = str(output) == "-"
        if not is_printed and output.exists() and (not force or any(output.samefile(each.path) for each in sources)):
            raise ChunkwormError(f"{output} exists. Name another file with -o, or replace it with --force.")
        estimate = common_estimate([estimate_source(each, open_reader(each.path), request) for each in sources])
        announce(estimate, reporter)
    chosen = estimate.under(request.params)
    if is_printed:
        print(params_text(chosen), end="")
    else:
        save_params(output, chosen)
        print(f"Wrote {output}. Set microns_per_pixel in it if you know the scale, then give it to chunkworm run -p.")


def _explanations() -> str:
    from chunkworm.params import OLD_NAMES, Params, first_step, unit_of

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
