"""`chunkworm run`."""

import argparse
import dataclasses
import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from chunkworm.cli import cluster_options as cluster
from chunkworm.cli.interruption import stopping_on_signals
from chunkworm.cli.tierpsy_flags import check_json_file, either, flags_without_effect, tierpsy_flags
from chunkworm.core.errors import UsageError

if TYPE_CHECKING:
    from chunkworm.engine.cluster.options import SlurmOptions
    from chunkworm.workflow.batch.collecting import Batch, BatchInputs
    from chunkworm.workflow.request import Request

_CARRY_ON = "Interrupted. Run the same command again to carry on."
_CARRY_ON_UNFORCED = "Interrupted. Run the same command without --force to carry on; with it, the run starts again."
_PATIENCE_SECONDS = 4
_CLUSTER_PATIENCE_SECONDS = 60  # its jobs must be cancelled

Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Set one parameter. May be repeated.")
]
OutputNames = Annotated[
    list[str] | None,
    typer.Option(
        "--outputs",
        metavar="NAMES",
        help="Write only these, parted by commas: masked, subsample, skeletons, intensities, features. Default: all.",
    ),
]


def run(
    context: typer.Context,
    inputs: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="INPUT",
            readable=False,
            help="Videos, image folders, masked .hdf5, _skeletons.hdf5 or WCON files; folders to search; "
            ".txt lists of them.",
        ),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="DIR", help="Folder for all files. Default: MaskedVideos and Results."),
    ] = None,
    params_file: Annotated[
        Path | None,
        typer.Option(
            "--params",
            "-p",
            metavar="PARAMS.json",
            help="A parameter file, from chunkworm params or Tierpsy. Default: estimated from the video.",
        ),
    ] = None,
    overrides: Overrides = None,
    masks: Annotated[
        Path | None,
        typer.Option(metavar="PATH", help="Your own masks or labels, one for each frame, in place of thresholds."),
    ] = None,
    share_estimate: Annotated[
        bool, typer.Option("--share-estimate", help="Estimate once for all recordings, so that they stay comparable.")
    ] = False,
    start: Annotated[str | None, typer.Option(metavar="STEP", help="First step, such as TRAJ_CREATE.")] = None,
    end: Annotated[str | None, typer.Option(metavar="STEP", help="Last step, such as INT_SKE_ORIENT.")] = None,
    outputs: OutputNames = None,
    force: Annotated[bool, typer.Option("--force", help="Redo the steps, and replace any file in the way.")] = False,
    start_time: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="Analyse from this time: seconds, m:ss or h:mm:ss.")
    ] = None,
    stop_time: Annotated[str | None, typer.Option("--to", metavar="TIME", help="Analyse up to this time.")] = None,
    region: Annotated[
        list[str] | None,
        typer.Option(metavar="SHAPE", help="Analyse only this: circle:X,Y,R, rectangle:X,Y,W,H or a regions file."),
    ] = None,
    ignore: Annotated[
        list[str] | None, typer.Option(metavar="SHAPE", help="Leave this out. Both may be repeated.")
    ] = None,
    join: Annotated[bool, typer.Option("--join", help="Read a folder's numbered files as one recording.")] = False,
    include: Annotated[
        list[str] | None, typer.Option(metavar="PATTERN", help="In folders, take only names such as '*.avi'.")
    ] = None,
    exclude: Annotated[
        list[str] | None, typer.Option(metavar="PATTERN", help="In folders, leave these out. Both may be repeated.")
    ] = None,
    workers: Annotated[int | None, typer.Option(metavar="N", help="Cores to use. Default: all.")] = None,
    chunk_frames: Annotated[
        int | None, typer.Option(metavar="N", help="Frames per task. It changes speed and memory, never results.")
    ] = None,
    scheduler: cluster.Scheduler = None,
    slurm: cluster.Slurm = False,
    jobs: cluster.SlurmJobs = None,
    cores: cluster.SlurmCores = None,
    memory: cluster.SlurmMemory = None,
    time: cluster.SlurmTime = None,
    partition: cluster.SlurmPartition = None,
    account: cluster.SlurmAccount = None,
    interface: cluster.SlurmInterface = None,
    option: cluster.SlurmOption = None,
) -> None:
    """Turn recordings into masked videos, skeletons and features.

    What is finished is skipped, and an interrupted run carries on where it stopped.
    """
    patience = _CLUSTER_PATIENCE_SECONDS if slurm else _PATIENCE_SECONDS
    with stopping_on_signals(_CARRY_ON_UNFORCED if force else _CARRY_ON, patience):
        flags = tierpsy_flags(context)
        slurm_options = cluster.slurm_options(slurm, jobs, cores, memory, time, partition, account, interface, option)
        workers = either(flags, "max_num_process", "--workers", workers)
        _check_inputs(inputs, output, flags)
        part = {"start_time": start_time, "stop_time": stop_time, "regions": region, "ignored_regions": ignore}
        stated = [f"{name}={json.dumps(value)}" for name, value in (part | {"join_parts": join}).items() if value]
        request = _request(params_file, [*(overrides or []), *stated], start, end, outputs, force, chunk_frames, flags)
        if share_estimate and not request.estimates:
            raise UsageError("--share-estimate and a parameter file both give the parameters. Leave one out.")
        selection = _selection(inputs or [], output, include or [], exclude or [], flags)
        batch = _batch(dataclasses.replace(selection, joins=request.params.join_parts), masks)
        if share_estimate:
            request = _sharing_estimate(batch, request)
        if flags.only_summary or flags.unmet_requirements:
            _preview(batch, request, flags)
        elif not _run_batch(batch, request, workers, scheduler, slurm_options, flags):
            raise typer.Exit(1)


def _check_inputs(inputs: list[Path] | None, output: Path | None, flags: argparse.Namespace) -> None:
    if not (inputs or flags.video_dir_root or flags.mask_dir_root or flags.videos_list):
        raise UsageError("No INPUT is given. Name a video, a folder or a list: chunkworm run plate.mp4 -o results")
    if output and (flags.mask_dir_root or flags.results_dir_root):
        raise UsageError("-o and --mask_dir_root or --results_dir_root both say where files go. Leave one out.")


def _request(
    params_file: Path | None,
    overrides: list[str],
    start: str | None,
    end: str | None,
    outputs: list[str] | None,
    force: bool,
    chunk_frames: int | None,
    flags: argparse.Namespace,
) -> "Request":
    from chunkworm.cli.reporter import LineReporter
    from chunkworm.formats.settings import load_params
    from chunkworm.workflow.api import checked_request

    reporter = LineReporter()
    check_json_file(flags)
    params_file = either(flags, "json_file", "--params", params_file)
    if flags.analysis_checkpoints:
        overrides = [*overrides, f"analysis_checkpoints={json.dumps(flags.analysis_checkpoints)}"]
    params = load_params(params_file and Path(params_file), overrides, warn=reporter.warn)
    start, end = either(flags, "force_start_point", "--start", start), either(flags, "end_point", "--end", end)
    insists_on_rate = any(each.partition("=")[0].strip() in ("expected_fps", "fps") for each in overrides)
    request = checked_request(
        params, not params_file, start, end, force, chunk_frames, reporter, insists_on_rate, outputs or None
    )
    for line in flags_without_effect(flags):
        reporter.note(line)
    return request


def _selection(
    inputs: list[Path], output: Path | None, include: list[str], exclude: list[str], flags: argparse.Namespace
) -> "BatchInputs":
    from chunkworm.formats.folders import absolute
    from chunkworm.workflow.batch.collecting import BatchInputs
    from chunkworm.workflow.batch.search import Patterns

    def path(text: str | Path | None) -> Path | None:
        return absolute(text) if text else None

    return BatchInputs(
        inputs=[absolute(each) for each in inputs],
        patterns=Patterns(
            [pattern for pattern in (*include, *flags.pattern_include) if pattern],
            [pattern for pattern in (*exclude, *flags.pattern_exclude) if pattern],
        ),
        output=path(output),
        mask_root=path(flags.mask_dir_root),
        results_root=path(flags.results_dir_root),
        tierpsy_root=path(flags.video_dir_root or (None if inputs else flags.mask_dir_root)),
        tierpsy_list=path(flags.videos_list),
    )


def _batch(selection: "BatchInputs", masks: Path | None) -> "Batch":
    from chunkworm.cli.reporter import LineReporter
    from chunkworm.formats.folders import absolute
    from chunkworm.workflow.batch.collecting import check_outputs_differ, collect_batch

    batch = collect_batch(selection, LineReporter())
    check_outputs_differ(batch.items)
    if masks and len(batch.items) > 1:
        raise UsageError(f"--masks belongs to one recording, and {len(batch.items)} were found. Run them one by one.")
    if masks and batch.items and not (item := batch.items[0]).fault:
        batch.items[0] = dataclasses.replace(item, source=item.source.segmented(None, absolute(masks)))
    return batch


def _sharing_estimate(batch: "Batch", request: "Request") -> "Request":
    from chunkworm.cli.reporter import terminal_reporter
    from chunkworm.workflow.tuning import with_shared_estimate

    with terminal_reporter() as reporter:
        return with_shared_estimate([(item.source, item.outputs) for item in batch.items], request, reporter)


def _is_tierpsy_script(flags: argparse.Namespace) -> bool:
    return bool(flags.video_dir_root or flags.mask_dir_root or flags.videos_list)


def _preview(batch: "Batch", request: "Request", flags: argparse.Namespace) -> None:
    from chunkworm.cli.outcome import status_table
    from chunkworm.workflow.batch.status import Progress, settled_statuses, status_of

    statuses = [status_of(item, request, keeps_tierpsy_files=_is_tierpsy_script(flags)) for item in batch.items]
    statuses += settled_statuses(batch)
    if not flags.only_summary:
        statuses = [status for status in statuses if status.progress in (Progress.BLOCKED, Progress.FAILED)]
    print(status_table(statuses) if statuses else "Every recording has what it needs.")


def _run_batch(
    batch: "Batch",
    request: "Request",
    workers: int | None,
    scheduler: str | None,
    slurm: "SlurmOptions | None",
    flags: argparse.Namespace,
) -> bool:
    """Whether nothing failed."""
    from chunkworm.cli.outcome import Announcer, closing_table, describe
    from chunkworm.cli.reporter import terminal_reporter
    from chunkworm.engine.cluster import open_runner
    from chunkworm.workflow.batch.running import run_items

    results = []
    is_brief = len(batch.items) > 1 and not flags.is_debug
    with terminal_reporter(is_brief=is_brief, seconds_between_lines=flags.refresh_time) as reporter:
        announce = Announcer([item.source.path for item in batch.items], reporter)
        for result in batch.settled:
            announce(result)
        if batch.items:
            with open_runner(workers, scheduler, reporter, slurm) as runner:
                results = run_items(
                    batch.items,
                    request,
                    runner,
                    on_result=announce,
                    keeps_tierpsy_files=_is_tierpsy_script(flags),
                    shows_tracebacks=flags.is_debug,
                    may_start_processes=True,
                )
    results += batch.settled
    if len(results) > 1:
        print(closing_table(results))
    elif results and results[0].status != "failed":
        print(describe(results[0]))
    sys.stdout.flush()  # here a closed pipe ends the command quietly
    return all(result.status != "failed" for result in results)
