"""How far each recording in a folder has come, from file names, headers, locks and logs."""

import contextlib
import dataclasses
import enum
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from chunkworm.core.errors import ChunkwormError
from chunkworm.core.steps import STEPS
from chunkworm.engine.lock import living_holder
from chunkworm.engine.progress import Reporter
from chunkworm.formats.folders import mask_folders_of_results
from chunkworm.tracking.stages.outputs import MASKED, SKELETONS
from chunkworm.workflow.batch.collecting import HOLDS_NOTHING, Batch, BatchInputs, BatchItem, collect_batch
from chunkworm.workflow.batch.logs import LogEvent, last_event
from chunkworm.workflow.batch.search import RESULT_SUFFIXES
from chunkworm.workflow.batch.tierpsy import after_tierpsy
from chunkworm.workflow.catalogue import DERIVED, FEATURE_FILES
from chunkworm.workflow.paths import Outputs
from chunkworm.workflow.plan import plan_run
from chunkworm.workflow.request import Request
from chunkworm.workflow.sources import Source, SourceKind, identify
from chunkworm.workflow.stamps import alignment_failure, made_from, recorded_steps, stored_fingerprints, video_of
from chunkworm.workflow.tuning import tuned_from_files

_LAST_STEPS = tuple(stage.steps[-1] for stage in FEATURE_FILES)


class Progress(enum.Enum):
    DONE = "done"
    RUNNING = "running"
    INTERRUPTED = "interrupted"
    FAILED = "failed"
    OUTDATED = "out of date"
    BLOCKED = "blocked"
    PARTLY_DONE = "partly done"
    NOT_STARTED = "not started"
    LEFT_OUT = "left out"


@dataclass(frozen=True)
class Status:
    path: Path
    progress: Progress
    detail: str = ""


def survey(folder: Path, output: Path | None, request: Request | None) -> list[Status]:
    """The state of every recording of which `folder` holds any trace."""
    batch = collect_batch(
        BatchInputs(inputs=[folder], output=output, joins=bool(request and request.params.join_parts)), Reporter()
    )
    statuses = [
        status
        for status in settled_statuses(batch)
        if status.progress is not Progress.LEFT_OUT and not status.detail.endswith(HOLDS_NOTHING)
    ]
    for item in batch.items if output else _with_found_results(batch):
        status = status_of(_traced_back(item) if request else item, request)
        path = item.source.path
        shown = path.with_name(item.source.name or path.name) if item.source.kind is SourceKind.SKELETONS else path
        statuses.append(dataclasses.replace(status, path=shown))
    return sorted(statuses, key=lambda status: status.path.parts)


def settled_statuses(batch: Batch) -> list[Status]:
    return [
        Status(result.source, Progress.FAILED if result.status == "failed" else Progress.LEFT_OUT, result.reason)
        for result in batch.settled
    ]


def _with_found_results(batch: Batch) -> list[BatchItem]:
    """The batch's items, pointed at where their results really are, and one more for results without a recording."""
    items = [where_results_are(item) for item in batch.items]
    known = {(item.outputs.results_folder, item.outputs.name) for item in items}
    for path in batch.results:
        name = next(path.name.removesuffix(suffix) for suffix in RESULT_SUFFIXES if path.name.endswith(suffix))
        if (path.parent, name) not in known:
            known.add((path.parent, name))
            outputs = Outputs(name, path.parent, path.parent)
            items.append(BatchItem(Source(outputs.skeletons, SourceKind.SKELETONS, name, outputs.skeletons), outputs))
    return items


def status_of(item: BatchItem, request: Request | None = None, *, keeps_tierpsy_files: bool = True) -> Status:
    """With a `request`, also whether running it would find the files finished, out of date or in the way."""
    try:
        if holder := living_holder(item.outputs.lock):
            return Status(item.source.path, Progress.RUNNING, holder)
        if item.fault:
            return Status(item.source.path, Progress.FAILED, item.fault)
        status = _from_files(item)
        return status if request is None else _against_request(item, status, request, keeps_tierpsy_files)
    except OSError as error:
        return Status(item.source.path, Progress.BLOCKED, f"{error.filename} cannot be read ({error.strerror}).")


def where_results_are(item: BatchItem) -> BatchItem:
    """A run may have started at any folder above the recording, or have put its files beside it with -o."""
    source = item.source
    mirrors = map(source.mirrored_outputs, (source.home, *source.home.parents))
    for outputs in (item.outputs, source.outputs(source.home), *mirrors):
        files = [outputs.skeletons, *_feature_files(outputs), outputs.work, outputs.log, outputs.lock]
        if any(map(os.path.lexists, [*files, outputs.masked] if source.kind is SourceKind.VIDEO else files)):
            return dataclasses.replace(item, outputs=outputs)
    return item


def _feature_files(outputs: Outputs) -> list[Path]:
    return [outputs.of(stage) for stage in FEATURE_FILES]


def _from_files(item: BatchItem) -> Status:
    outputs, path = item.outputs, item.source.path
    masked = path if item.source.kind is SourceKind.MASKED else outputs.masked
    files = [file for file in (masked, outputs.skeletons, *_feature_files(outputs)) if file.is_file()]
    recorded = {file: recorded_steps(file) for file in files}
    reached = {step: file for file in files for step in recorded[file] if step in STEPS}
    step = max(reached, key=STEPS.index, default=None)
    detail = "" if step is None or step in _LAST_STEPS else f"up to {step}"
    if step and stored_fingerprints(reached[step]) is None:
        detail = f"{detail}, by Tierpsy".lstrip(", ")

    last = last_event(outputs.log)
    if last and last.event is not LogEvent.DONE and step in _LAST_STEPS and reached[step].stat().st_mtime > last.time:
        last = None  # a run that keeps no log has finished it since
    if last and last.event is LogEvent.FAILED:
        return Status(path, Progress.FAILED, last.text)
    if failure := alignment_failure(outputs.skeletons):
        return Status(path, Progress.FAILED, failure)
    if outputs.work.exists() or (last and last.event is not LogEvent.DONE):
        return Status(path, Progress.INTERRUPTED, "the same command carries on")
    unknown = [file for file in files if not recorded[file] and (file != path or file != masked)]
    if unknown and step not in _LAST_STEPS:
        return Status(path, Progress.PARTLY_DONE, f"{unknown[0].name} does not say how far it has come")
    if step is None:
        return Status(path, Progress.NOT_STARTED)
    return Status(path, Progress.DONE if step in _LAST_STEPS or last else Progress.PARTLY_DONE, detail)


def _against_request(item: BatchItem, status: Status, request: Request, keeps_tierpsy_files: bool) -> Status:
    remaining = after_tierpsy(item, request) if keeps_tierpsy_files else request
    if remaining is None:
        return Status(status.path, Progress.DONE, "by Tierpsy; its parameters are not compared")
    is_stopped = status.progress in (Progress.FAILED, Progress.INTERRUPTED)
    try:
        # With no stored estimate the files were made otherwise, which the overrides alone show as well.
        plan = plan_run(item.source, item.outputs, tuned_from_files(item.source, item.outputs, remaining) or remaining)
    except ChunkwormError as error:
        return status if is_stopped else Status(status.path, Progress.BLOCKED, str(error))
    if plan.is_finished and not alignment_failure(plan.skeletons_file):
        return Status(status.path, Progress.DONE)
    if is_stopped:
        return status
    if outdated := [path for path in plan.due_files if path.exists()]:
        return Status(status.path, Progress.OUTDATED, _in_words(outdated, item.outputs))
    if status.progress is Progress.DONE:
        return Status(status.path, Progress.PARTLY_DONE, f"lacks {_in_words(plan.due_files, item.outputs)}")
    return status


def _in_words(files: Sequence[Path], outputs: Outputs) -> str:
    words = {outputs.of(stage): stage.name for stage in (MASKED, SKELETONS, *DERIVED)}
    return ", ".join([words[file] for file in files if file in words] or [file.name for file in files])


def _traced_back(item: BatchItem) -> BatchItem:
    """The item of the earliest file that is still there, since only the video shows a mask to be out of date."""
    source, outputs = item.source, item.outputs
    if source.kind in (SourceKind.VIDEO, SourceKind.WCON):
        return item
    masked = [source.path]
    if source.kind is SourceKind.SKELETONS:
        masked = [folder / outputs.masked.name for folder in mask_folders_of_results(outputs.results_folder)]
    for path in masked:
        for origin in filter(None, (made_from(path), path)):
            try:
                earlier = identify(origin)
            except ChunkwormError:
                continue
            if earlier.name == outputs.name and earlier != source:
                is_video = earlier.kind is SourceKind.VIDEO
                moved = Outputs(outputs.name, path.parent, outputs.results_folder)
                return BatchItem(earlier, moved if is_video or moved.subsample.is_file() else outputs)
    with contextlib.suppress(ChunkwormError):  # a run that wrote no masked video
        if source.kind is SourceKind.SKELETONS and (video := video_of(source.path)):
            return BatchItem(earlier, outputs) if (earlier := identify(video)).name == outputs.name else item
    return item
