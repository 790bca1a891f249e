"""`chunkworm status`."""

from pathlib import Path
from typing import Annotated

import typer

from chunkworm.cli.run import Overrides
from chunkworm.core.errors import UsageError


def status(
    folder: Annotated[
        Path, typer.Argument(metavar="FOLDER", help="A folder of recordings or of results; or one recording.")
    ] = Path(),
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="DIR", help="The folder that was given to run -o.")
    ] = None,
    params_file: Annotated[
        Path | None, typer.Option("--params", "-p", metavar="PARAMS.json", help="The file that was given to run -p.")
    ] = None,
    overrides: Overrides = None,
    outputs: Annotated[
        list[str] | None, typer.Option("--outputs", metavar="NAMES", help="What was given to run --outputs.")
    ] = None,
    join: Annotated[bool, typer.Option("--join", help="If that was given to run.")] = False,
) -> None:
    """Show which recordings are done, running, interrupted, failed or not started.

    With parameters, also show which are out of date.
    """
    from chunkworm.cli.outcome import status_table
    from chunkworm.cli.reporter import LineReporter
    from chunkworm.formats.folders import absolute
    from chunkworm.formats.regions import with_regions_read
    from chunkworm.formats.settings import load_params
    from chunkworm.workflow.analysis import check_request
    from chunkworm.workflow.batch.status import survey
    from chunkworm.workflow.catalogue import stages_named
    from chunkworm.workflow.request import Request

    for path in filter(None, (folder, output)):
        if not absolute(path).exists():
            raise UsageError(f"{path} does not exist. Check its name and folder.")
    request, overrides = None, [*(overrides or []), *["join_parts=true"] * join]
    if params_file or overrides or outputs:
        params = with_regions_read(load_params(params_file, overrides, warn=LineReporter().warn))
        request = Request(params, estimates=not params_file, stages=stages_named(outputs or None))
        check_request(request)
    statuses = survey(absolute(folder), output and absolute(output), request)
    print(status_table(statuses) if statuses else "There are no recordings or results in that folder.")
