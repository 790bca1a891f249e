"""One recording, from its input to its finished files."""

import contextlib
import dataclasses
import errno
import functools
import json
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from chunkworm.core.errors import ChunkwormError, ClusterError, RefusedError
from chunkworm.core.open_files import remove
from chunkworm.core.params import Params
from chunkworm.engine.execution import Execution, Given
from chunkworm.engine.lock import holding
from chunkworm.engine.progress import Reporter
from chunkworm.engine.runner import Runner
from chunkworm.engine.stage import Stage
from chunkworm.engine.store import WorkStore
from chunkworm.engine.worker import meanwhile
from chunkworm.features.files.skeleton_rows import open_skeleton_rows
from chunkworm.features.stages import SKELETONS_FILE
from chunkworm.features.tierpsy.stages.header import check_frame_rate
from chunkworm.formats.calibration import calibration_path
from chunkworm.formats.folders import file_state, make_writable_folder
from chunkworm.formats.placing import chosen_writer
from chunkworm.formats.provenance import recorded_params
from chunkworm.formats.regions import REGION_PARAMS
from chunkworm.report.stages import REPORT, REPORT_SUBJECT, WARNINGS_ATTRIBUTE, ReportSubject, report_warnings
from chunkworm.results.wcon.stages.importing import IMPORTED, WCON_FILE
from chunkworm.rigs.moving_stage.files import MovingStageRecord
from chunkworm.rigs.moving_stage.stages.alignment import STAGE_ALIGNMENT
from chunkworm.rigs.moving_stage.stages.records import MOVING_STAGE
from chunkworm.tracking.counts import COUNTS_ATTRIBUTE, Counts
from chunkworm.tracking.diagnosis import diagnose
from chunkworm.tracking.stages.blocks import CHUNK_FRAMES
from chunkworm.tracking.stages.checking import ESTIMATES_CENSUS
from chunkworm.tracking.stages.compressing import COUNTS
from chunkworm.tracking.stages.masking import MASKING
from chunkworm.tracking.stages.outputs import INTENSITIES, MASKED, SKELETONS
from chunkworm.tracking.stages.timing import complete_params, given_video
from chunkworm.video.base import Video
from chunkworm.video.reader import identity
from chunkworm.video.reading import check_area
from chunkworm.video.stages import VIDEO, VIDEO_FILE, VideoFile, indexing_on
from chunkworm.video.timestamps import resolve_timing
from chunkworm.workflow.catalogue import DERIVED, FEATURE_FILES, FEATURES, origin_of, write_derived
from chunkworm.workflow.edits import apply_edits
from chunkworm.workflow.edits.applying import OwnFeatures
from chunkworm.workflow.edits.files.locating import revision_of
from chunkworm.workflow.migration import adopt_masking
from chunkworm.workflow.paths import Outputs
from chunkworm.workflow.plan import Plan, Target, derived_target, has_masked_video, plan_run, starting_point
from chunkworm.workflow.recalibrating import recalibrate
from chunkworm.workflow.request import Request, announce_missing_food
from chunkworm.workflow.result import RunResult
from chunkworm.workflow.room import announce_room
from chunkworm.workflow.sources import Source, SourceKind, identify
from chunkworm.workflow.stamps import alignment_failure, root_attribute, stored_fingerprints, video_of
from chunkworm.workflow.tuning import tuned

UP_TO_DATE = "finished already"


class _Heard(Reporter):
    """Passes everything on, and keeps the warnings for the report."""

    def __init__(self, reporter: Reporter) -> None:
        self._reporter = reporter
        self.warnings: list[str] = []

    def note(self, message: str) -> None:
        self._reporter.note(message)

    def warn(self, message: str) -> None:
        self.warnings.append(message)
        self._reporter.warn(message)

    def progress(self, label: str, total: int, unit: str) -> Any:
        return self._reporter.progress(label, total, unit)


def check_request(request: Request) -> None:
    """Raise `UsageError` now for what would otherwise stop every recording after hours of tracking."""
    chosen_writer()
    Execution(request.params, request.steps, {}).check(stage for stage in request.stages if stage.is_on(request.steps))


def analyse(source: Source, outputs: Outputs, request: Request, runner: Runner) -> RunResult:
    """Write whatever is due for this recording. After any interruption, the same call carries on."""
    started = time.perf_counter()
    check_request(request)
    heard = _Heard(runner.reporter)
    try:
        _check_is_of_part(source, request.params)
        apply_edits(source.path if source.kind is SourceKind.SKELETONS else outputs.skeletons, runner)
        runner = dataclasses.replace(runner, reporter=heard)
        if source.kind is SourceKind.VIDEO and "COMPRESS" in request.steps and not outputs.masked.exists():
            _check_rig(VideoFile(source.path, is_masked=False), request.tracking_params)  # even before the estimate
        asked, as_it_was = request, source.identity() if source.kind is SourceKind.VIDEO else ""
        with indexing_on(runner):
            request, opened = tuned(source, outputs, request, runner.reporter, runner.spread)
        plan, counts, params = plan_run(source, outputs, request), Counts(), request.params
        is_tracked = plan.skeletons_file.is_file() and not {SKELETONS, IMPORTED} & plan.due.keys()
        if is_tracked and recalibrate(plan.skeletons_file, outputs, asked, runner.reporter):
            plan = plan_run(source, outputs, request)
            _renew_report(source, plan, outputs, request)
            _renew_others(plan, outputs, runner)
        # A run that was killed just before its end leaves a store. One that stops early must spare a longer run's.
        if not plan.is_finished or (request.end is None and outputs.work.exists()):
            first = starting_point(source, outputs, request)
            with indexing_on(runner):  # before any folder is made: a bad input leaves nothing
                video = _open_input(first, plan, request, opened)
            _prepare_folders(first, plan, outputs, runner)
            with holding(outputs.lock):
                if (current := plan_run(source, outputs, request)) != plan:  # another run got on meanwhile
                    plan, first = current, starting_point(source, outputs, request)
                    video = _open_input(first, plan, request, opened)
                params = first.completed(request.params)
                with _work_store(outputs, request) as store, _unchanged(source, as_it_was, plan, store):
                    completed = dataclasses.replace(request, params=params)
                    counts = _write_due(first, video, plan, outputs, completed, store, runner, heard.warnings)
                    if not plan.is_finished:  # else nothing has shown that the workers see this very folder
                        runner.delete(store)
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


def _check_is_of_part(source: Source, params: Params) -> None:
    """Frames that are masked or tracked already cannot be read in another way."""
    planes = ("video_channel", "video_slice", "video_position")
    names = planes if source.has_frames else (*planes, "start_time", "stop_time", *REGION_PARAMS)
    stated = json.loads(params.model_dump_json(include={*names}, exclude_defaults=True))
    if source.kind is not SourceKind.VIDEO and stated:
        recorded = recorded_params(source.path)
        if name := next((name for name, value in stated.items() if value != recorded.get(name)), ""):
            remedy = "Give the video" + (
                "." if name in planes else " or its masked file, or choose times and worms in export."
            )
            raise RefusedError(
                f"{name} cannot be applied to a {source.kind.value} such as {source.path.name}. {remedy}"
            )


def _open_input(source: Source, plan: Plan, request: Request, opened: Video | None) -> Video | None:
    video = None
    if plan.frames_from:
        holder = source if plan.frames_from == source.path else identify(plan.frames_from)
        video = opened if opened and opened.path == holder.path else holder.open(request.params)
        check_area(request.params, video)
        record = _check_rig(VideoFile(video.path, video.is_masked), request.tracking_params)
        if FEATURES in plan.derived:  # the feature stage would find this out only after the tracking
            fps = resolve_timing(video, request.params, record.rig.fps if record else 0).fps
            check_frame_rate(request.params, fps, video.path.name)
    elif IMPORTED not in plan.due and any(SKELETONS_FILE in stage.lineage for stage in plan.derived):
        with open_skeleton_rows(plan.skeletons_file):
            pass
    return video


def _check_rig(file: VideoFile, params: Params) -> MovingStageRecord | None:
    """Raise now for whatever the rig's steps would miss after the tracking."""
    execution = Execution(params, params.steps, {VIDEO_FILE: Given(file)})
    execution.check([SKELETONS])
    return execution[MOVING_STAGE]


def _check_stage(plan: Plan, request: Request) -> None:
    """Without the stage's positions the skeletons are kept, but every speed and path would be wrong."""
    if (plan.derived or STAGE_ALIGNMENT.is_on(request.steps)) and (failure := alignment_failure(plan.skeletons_file)):
        raise ChunkwormError(failure)


def _prepare_folders(source: Source, plan: Plan, outputs: Outputs, runner: Runner) -> None:
    make_writable_folder(outputs.results_folder)
    for folder in {path.parent for path in plan.due_files}:
        make_writable_folder(folder)
    if not plan.is_finished:
        read = (
            []
            if IMPORTED in plan.due or (source.array and plan.frames_from == source.path)
            else [plan.frames_from or plan.skeletons_file]
        )
        stack = source.segmentation and source.segmentation.source
        read += [stack.path] if isinstance(stack, Video) and stack.path.is_absolute() else []
        runner.check_paths(read, [outputs.results_folder], identity)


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


@contextlib.contextmanager
def _unchanged(source: Source, as_it_was: str, plan: Plan, store: WorkStore) -> Iterator[None]:
    """Frames of two recordings must not pass for one, so all that was made from a video that changed is removed."""

    def check() -> None:
        with contextlib.suppress(OSError):  # one that is gone was either read whole, or its reader has said so
            if as_it_was and plan.frames_from == source.path and source.identity() != as_it_was:
                for path, state in before.items():
                    if file_state(path) != state:
                        remove(path)
                store.remove()
                raise ChunkwormError(
                    f"{source.path} was changed or replaced during the run, so its results were discarded. "
                    "When it is complete, run the same command again."
                )

    before = {path: file_state(path) for path in plan.due_files}
    try:
        yield
    except ChunkwormError:
        check()
        raise
    check()


def _renew_others(plan: Plan, outputs: Outputs, runner: Runner) -> None:
    """Files that this run was not asked for must not keep the old scale or rate."""
    for stage in (each for each in DERIVED if (path := outputs.of(each)).is_file() and path not in plan.files):
        own = stage in FEATURE_FILES and plan.skeletons_file == outputs.skeletons and OwnFeatures.find(stage, outputs)
        if own:
            with holding(outputs.lock):
                own.make_again(revision_of(outputs.skeletons), runner, runner.reporter)
        else:
            runner.reporter.warn(f"{outputs.of(stage).name} still has the old scale and rate. Make it again.")


def _renew_report(source: Source, plan: Plan, outputs: Outputs, request: Request) -> None:
    """It shows lengths and times, but its stamp is that of the tracking."""
    stamp = stored_fingerprints(outputs.report)
    if (
        stamp
        and stamp == stored_fingerprints(plan.skeletons_file)
        and outputs.report.parent == plan.skeletons_file.parent
    ):
        recorded = recorded_params(plan.skeletons_file)
        params = Params(**{name: recorded[name] for name in recorded.keys() & Params.model_fields.keys()})
        target = {REPORT: (outputs.report, Target(outputs.report, stamp).stamp)}
        subject = _report_subject(source, plan, outputs, request, report_warnings(outputs.report))
        Execution(params, (), {REPORT_SUBJECT: Given(subject)}).write(target)


def _report_subject(
    source: Source, plan: Plan, outputs: Outputs, request: Request, warnings: list[str]
) -> ReportSubject:
    counts = Counts.from_json(root_attribute(plan.skeletons_file, COUNTS_ATTRIBUTE))
    masked_file = source.path if source.kind is SourceKind.MASKED else outputs.masked
    video = None if has_masked_video(source, outputs, plan) else source.open(request.params)
    seen = [request.estimate.seen()] if request.estimate else []
    origin = "" if source.array else str(video_of(plan.skeletons_file) or source.path)
    return ReportSubject(plan.skeletons_file, masked_file, counts, seen, video, origin, list(dict.fromkeys(warnings)))


def _write_due(
    source: Source,
    video: Video | None,
    plan: Plan,
    outputs: Outputs,
    request: Request,
    store: WorkStore,
    runner: Runner,
    warnings: list[str],
) -> Counts:
    def write(given: Stage[Any], result: Any) -> Execution:
        execution = Execution(params, (), {given: Given(result)}, store, runner)
        execution.write(plan.due_from(given))
        return execution

    def report() -> None:
        reported[:] = warnings
        write(REPORT_SUBJECT, _report_subject(source, plan, outputs, request, [*earlier, *reported]))

    reported: list[str] = []
    earlier = [] if plan.due.keys() & {SKELETONS, IMPORTED} else _recorded_warnings(plan.skeletons_file)

    if {SKELETONS, IMPORTED} & plan.due.keys():
        remove(calibration_path(plan.skeletons_file))
    counts, params = _track(video, plan, request, store, runner) if video else Counts(), request.params
    if IMPORTED in plan.due:
        counts = write(WCON_FILE, source.path)[IMPORTED]
    if SKELETONS in plan.due:
        _warn_of_leftovers(plan, outputs, request, runner)
    with meanwhile(report if REPORT in plan.due else lambda: None):
        _check_stage(plan, request)
        if not source.has_frames:
            announce_missing_food(plan.skeletons_file, request, runner.reporter)
        for stage in plan.derived:
            origin = origin_of(stage, plan.skeletons_file, outputs, params, Path.is_file)
            target = derived_target(stage, origin, outputs, params)
            write_derived(stage, origin, target.path, target.stamp, params, store, runner)
    if REPORT in plan.due and reported != warnings:  # the features have added some
        report()
    return counts


def _recorded_warnings(path: Path) -> list[str]:
    """What was wrong with the recording when this file was made from it."""
    return list(json.loads(root_attribute(path, WARNINGS_ATTRIBUTE) or "[]"))


def _warn_of_leftovers(plan: Plan, outputs: Outputs, request: Request, runner: Runner) -> None:
    """Files that `--outputs` leaves out are not deleted, but must not pass for companions of the new skeletons."""
    new = {"COMPRESS": plan.origin} | plan.due[SKELETONS].fingerprints
    for stage in (MASKED, INTENSITIES, *FEATURE_FILES):
        found = stage not in request.stages and stored_fingerprints(outputs.of(stage))
        if found and not found.items() <= new.items():
            runner.reporter.warn(
                f"{outputs.of(stage).name} is from an earlier run, and may not match the new skeletons. "
                "Delete it, or add it to --outputs."
            )


def _track(video: Video, plan: Plan, request: Request, store: WorkStore, runner: Runner) -> Counts:
    for note in video.notes:
        runner.reporter.note(note)
    warnings = [*video.warnings, *(_recorded_warnings(video.path) if video.is_masked else ())]
    for warning in warnings:
        runner.reporter.warn(warning)
    params, files = complete_params(video, request.tracking_params, runner.reporter), plan.due_from(VIDEO)
    for stage in files.keys() & {MASKED, SKELETONS} if warnings else ():
        files[stage][1][WARNINGS_ATTRIBUTE] = json.dumps(warnings)
    given = given_video(video, plan.origin) | {CHUNK_FRAMES: Given(request.chunk_frames)}
    given[ESTIMATES_CENSUS] = Given(request.estimate.census if request.estimate else ())
    execution = Execution(params, params.steps, given, store, runner)
    adopt_masking(store, execution, plan.origin, request.params)
    execution.write(files, {MASKING: functools.partial(announce_room, plan, video, params, runner.reporter)})
    return execution[COUNTS] if any(COUNTS in stage.lineage for stage in files) else Counts(frames=video.frame_count)


def _explained(error: OSError, outputs: Outputs) -> ChunkwormError:
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return ChunkwormError(
            f"There is no room left for the results in {outputs.results_folder}. "
            "Free some space and run the same command again; it carries on from here."
        )
    return ChunkwormError(
        f"A file could not be read or written: {error}. Mend that and run the same command again; it carries on."
    )
