"""`chunkworm run`."""

import sys
from pathlib import Path
from typing import Annotated

import typer


def run(
    inputs: Annotated[
        list[Path],
        typer.Argument(metavar="INPUT...", help="Videos, image folders, masked .hdf5 or _skeletons.hdf5 files."),
    ],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="DIR", help="Folder for all files. Default: MaskedVideos and Results."),
    ] = None,
    params_file: Annotated[
        Path | None, typer.Option("--params", "-p", metavar="PARAMS.json", help="Tierpsy's parameter file.")
    ] = None,
    overrides: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Set one parameter. May be repeated.")
    ] = None,
    start: Annotated[str | None, typer.Option(metavar="STEP", help="First step, such as TRAJ_CREATE.")] = None,
    end: Annotated[str | None, typer.Option(metavar="STEP", help="Last step, such as INT_SKE_ORIENT.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Redo the steps, and replace any file in the way.")] = False,
    workers: Annotated[int | None, typer.Option(metavar="N", help="Cores to use. Default: all.")] = None,
    chunk_frames: Annotated[
        int | None, typer.Option(metavar="N", help="Frames per task. It changes speed and memory, never results.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster, such as tcp://host:8786.")
    ] = None,
) -> None:
    """Turn recordings into masked videos, skeletons and features."""
    from chunkworm.cli.outcome import describe
    from chunkworm.cli.reporter import terminal_reporter
    from chunkworm.errors import ChunkwormError
    from chunkworm.formats.params_file import load_params
    from chunkworm.pipeline.analysis import analyse
    from chunkworm.pipeline.cluster import open_runner
    from chunkworm.pipeline.notices import announce_differences
    from chunkworm.pipeline.paths import absolute
    from chunkworm.pipeline.plan import Request
    from chunkworm.pipeline.sources import identify

    failures = 0
    with terminal_reporter() as reporter:
        request = Request(
            load_params(params_file, overrides or (), warn=reporter.warn), start, end, force, chunk_frames
        )
        announce_differences(request, reporter)
        with open_runner(workers, scheduler, reporter) as runner:
            for path in inputs:
                try:
                    source = identify(absolute(path))
                    print(describe(analyse(source, source.outputs(output and absolute(output)), request, runner)))
                except ChunkwormError as error:
                    print(f"Error: {error}", file=sys.stderr)
                    failures += 1
    raise typer.Exit(1 if failures else 0)
