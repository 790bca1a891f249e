"""One recording, from its input to its finished files."""

import contextlib
import dataclasses
import errno
import time
from collections.abc import Iterator
from pathlib import Path

from chunkworm.core.errors import ChunkwormError, ClusterError
from chunkworm.core.params import Params
from chunkworm.core.steps import RIG_STEPS
from chunkworm.engine.lock import holding
from chunkworm.engine.runner import Runner
from chunkworm.engine.store import WorkStore
from chunkworm.engine.worker import meanwhile
from chunkworm.features.files.eigenworms import load_basis
from chunkworm.features.files.skeleton_rows import open_skeleton_rows
from chunkworm.features.tierpsy.stages.stage import check_feature_inputs, check_frame_rate, write_features
from chunkworm.formats.folders import make_writable_folder
from chunkworm.report.stages import write_report
from chunkworm.rigs.wells.stages import check_wells
from chunkworm.tracking.counts import COUNTS_ATTRIBUTE, Counts
from chunkworm.tracking.stages.stage import track_video
from chunkworm.video.base import Video
from chunkworm.video.reader import open_reader
from chunkworm.video.timestamps import resolve_timing
from chunkworm.workflow.derived import FEATURES, MANUAL, OPENWORM, WCON, Derived, origin_of
from chunkworm.workflow.diagnosis import diagnose
from chunkworm.workflow.edits import apply_edits
from chunkworm.workflow.paths import Outputs
from chunkworm.workflow.plan import Plan, Target, derived_target, plan_run, starting_point
from chunkworm.workflow.request import Request, announce_missing_food
from chunkworm.workflow.result import RunResult
from chunkworm.workflow.sources import Source, SourceKind
from chunkworm.workflow.stamps import alignment_failure, root_attribute
from chunkworm.workflow.tuning import tuned

UP_TO_DATE = "finished already"


def check_request(request: Request) -> None:
    """Raise `UsageError` now for what would otherwise stop every recording after hours of tracking."""
    if FEATURES in request.derived:
        check_feature_inputs(request.params)
    elif {OPENWORM, MANUAL}.intersection(request.derived):
        load_basis(request.params.eigenworms_file)
    if "FOOD_CNT" in request.steps:
        from chunkworm.tracking.stages.rig_inputs import food_polygon

        food_polygon(request.params)


def analyse(source: Source, outputs: Outputs, request: Request, runner: Runner) -> RunResult:
    """Write whatever is due for this recording. After any interruption, the same call carries on."""
    started = time.perf_counter()
    check_request(request)
    try:
        apply_edits(source.path if source.kind is SourceKind.SKELETONS else outputs.skeletons, runner)
        if source.kind is SourceKind.VIDEO and "COMPRESS" in request.steps and not outputs.masked.exists():
            _check_rig(source.path, False, request.tracking_params)  # even before the estimate
        request, opened = tuned(source, outputs, request, runner.reporter, runner.pool.map if runner.pool else map)
        plan, counts, params = plan_run(source, outputs, request), Counts(), request.params
        # A run that was killed just before its end leaves a store. One that stops early must spare a longer run's.
        if not plan.is_finished or (request.end is None and outputs.work.exists()):
            video = _open_input(plan, request, opened)  # before any folder is made, so a bad input leaves nothing
            _prepare_folders(plan, outputs, runner)
            with holding(outputs.lock):
                if (current := plan_run(source, outputs, request)) != plan:  # another run got on meanwhile
                    plan, video = current, _open_input(current, request, opened)
                first = starting_point(source, outputs, request)
                params = first.completed(request.params)
                with _work_store(outputs, request) as store:
                    completed = dataclasses.replace(request, params=params)
                    counts = _write_due(first, video, plan, outputs, completed, store, runner)
        else:
            _check_stage(plan, request)
    except OSError as error:
        raise _explained(error, outputs) from error
    return RunResult(
        source=source.path,
        status="skipped" if plan.is_finished else "done",
        files=plan.files,
        written=plan.due_files,
        counts=counts,
        seconds=time.perf_counter() - started,
        advice=diagnose(counts, params),
        reason=UP_TO_DATE if plan.is_finished else "",
    )


def _open_input(plan: Plan, request: Request, opened: Video | None) -> Video | None:
    video = None
    if plan.frames_from:
        video = opened if opened and opened.path == plan.frames_from else open_reader(plan.frames_from)
        rig_fps = _check_rig(video.path, video.is_masked, request.tracking_params)
        if FEATURES in plan.derived:  # the feature stage would find this out only after the tracking
            check_frame_rate(request.params, resolve_timing(video, request.params, rig_fps).fps, video.path.name)
    elif not plan.imported and plan.derived.keys() - {WCON}:
        with open_skeleton_rows(plan.skeletons_file):
            pass
    return video


def _check_rig(path: Path, is_masked: bool, params: Params) -> float:
    """Raise now for whatever the rig's steps would miss after the tracking. Returns the rig's frame rate, or 0."""
    fps = 0.0
    if set(RIG_STEPS).intersection(params.steps):
        from chunkworm.tracking.stages.rig_inputs import read_rig_inputs

        fps = read_rig_inputs(path, is_masked, params).fps
    check_wells(path, params)
    return fps


def _check_stage(plan: Plan, request: Request) -> None:
    """Without the stage's positions the skeletons are kept, but every speed and path would be wrong."""
    if (plan.derived or "STAGE_ALIGMENT" in request.steps) and (failure := alignment_failure(plan.skeletons_file)):
        raise ChunkwormError(failure)


def _prepare_folders(plan: Plan, outputs: Outputs, runner: Runner) -> None:
    make_writable_folder(outputs.results_folder)
    if plan.masked or plan.subsample:
        make_writable_folder(outputs.mask_folder)
    if not plan.is_finished:
        runner.check_paths([] if plan.imported else [plan.frames_from or plan.skeletons_file], [outputs.results_folder])


@contextlib.contextmanager
def _work_store(outputs: Outputs, request: Request) -> Iterator[WorkStore]:
    """The store, which outlives the block only if another try could use it."""
    store = WorkStore(outputs.work)
    (store if request.force else store.discarded).remove()
    is_new = not outputs.work.exists()
    outputs.work.mkdir(exist_ok=True)
    try:
        yield store
    except ChunkwormError as error:
        # The input is at fault, unless the cluster is, or an earlier run got on with the same input.
        if is_new and not isinstance(error, ClusterError):
            store.remove()
        raise
    store.remove()


def _write_due(
    source: Source,
    video: Video | None,
    plan: Plan,
    outputs: Outputs,
    request: Request,
    store: WorkStore,
    runner: Runner,
) -> Counts:
    counts, params = Counts(), request.params
    if video:
        for warning in video.warnings:
            runner.reporter.warn(warning)
        counts = track_video(video, plan, request.tracking_params, request.chunk_frames, store, runner)
        store.discard_sections()
    if plan.imported:
        counts = _import_wcon(source, plan.imported, params, store, runner)
    masked_file = source.path if source.kind is SourceKind.MASKED else outputs.masked
    with (
        meanwhile(store.discarded.remove),
        meanwhile(lambda: _report(plan.report, plan.skeletons_file, masked_file, params, request)),
    ):
        _check_stage(plan, request)
        if not source.has_frames:
            announce_missing_food(plan.skeletons_file, request, runner.reporter)
        for kind in plan.derived:
            _derive(kind, plan.skeletons_file, outputs, params, store, runner)
    return counts


def _import_wcon(source: Source, target: Target, params: Params, store: WorkStore, runner: Runner) -> Counts:
    from chunkworm.results.wcon.stages.importing import import_wcon

    store.open([])
    return import_wcon(source.path, target.path, params, store.path, runner.reporter, target.stamp)


def _report(target: Target | None, skeletons_file: Path, masked_file: Path, params: Params, request: Request) -> None:
    if target is None:
        return
    write_report(
        target.path,
        skeletons_file=skeletons_file,
        masked_file=masked_file,
        counts=Counts.from_json(root_attribute(skeletons_file, COUNTS_ATTRIBUTE)),
        params=params,
        estimate_lines=[request.estimate.seen()] if request.estimate else [],
        stamp=target.stamp,
    )


def _derive(
    kind: Derived, skeletons_file: Path, outputs: Outputs, params: Params, store: WorkStore, runner: Runner
) -> None:
    origin = origin_of(kind, skeletons_file, outputs, params, Path.is_file)
    target = derived_target(kind, origin, outputs, params)
    if kind is FEATURES:
        write_features(origin, target.path, params, runner, store, target.stamp)
    elif kind is WCON:
        from chunkworm.results.wcon.stages.exporting import write_wcon

        store.open([])  # frees the room of the earlier stages
        write_wcon(origin, target.path, params.ventral_side, runner.reporter, target.stamp)
    else:
        from chunkworm.features.openworm.stages.stage import write_openworm_features

        write_openworm_features(origin, target.path, params, runner, store, target.stamp, manual=kind is MANUAL)


def _explained(error: OSError, outputs: Outputs) -> ChunkwormError:
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return ChunkwormError(
            f"There is no room left for the results in {outputs.results_folder}. "
            "Free some space and run the same command again; it carries on from here."
        )
    return ChunkwormError(
        f"A file could not be read or written: {error}. Mend that and run the same command again; it carries on."
    )
