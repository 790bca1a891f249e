"""One recording, from its input to its finished files."""

import errno
import time

from chunkworm.errors import ChunkwormError
from chunkworm.pipeline.lock import holding
from chunkworm.pipeline.paths import Outputs, make_writable_folder
from chunkworm.pipeline.plan import Plan, Request, features_target, plan_run
from chunkworm.pipeline.result import Counts, RunResult
from chunkworm.pipeline.runner import Runner
from chunkworm.pipeline.sources import Source
from chunkworm.pipeline.store import WorkStore
from chunkworm.pipeline.tracking.stage import section_name, track_video
from chunkworm.video.base import Video
from chunkworm.video.reader import open_reader


def analyse(source: Source, outputs: Outputs, request: Request, runner: Runner) -> RunResult:
    """Write whatever is due for this recording. After any interruption, the same call carries on."""
    started = time.perf_counter()
    try:
        plan = plan_run(source, outputs, request)
        if plan.is_finished and not outputs.work.exists():
            return RunResult(source=source.path, status="skipped", files=plan.files)
        # Before any folder is made, so that a bad input leaves nothing behind.
        video = open_reader(plan.frames_from) if plan.frames_from else None
        make_writable_folder(outputs.results_folder)
        if plan.masked or plan.subsample:
            make_writable_folder(outputs.mask_folder)
        with holding(outputs.lock):
            if (current := plan_run(source, outputs, request)) != plan:  # another run got on while we opened the video
                plan, video = current, open_reader(current.frames_from) if current.frames_from else None
            counts = _write_files(source, video, plan, outputs, request, runner)
    except OSError as error:
        raise _explained(error, outputs) from error
    written = [target.path for target in (plan.masked, plan.subsample, plan.skeletons, plan.intensities) if target]
    return RunResult(
        source=source.path,
        status="skipped" if plan.is_finished else "done",
        files=plan.files,
        written=(*written, *([outputs.features] if plan.needs_features else [])),
        counts=counts,
        seconds=time.perf_counter() - started,
    )


def _write_files(
    source: Source, video: Video | None, plan: Plan, outputs: Outputs, request: Request, runner: Runner
) -> Counts:
    store, params, counts = WorkStore(outputs.work), source.completed(request.params), Counts()
    if request.force:
        store.remove()
    try:
        if video is not None:
            for warning in video.warnings:
                runner.reporter.warn(warning)
            tracking = params.model_copy(update={"analysis_checkpoints": request.skeleton_steps or ("COMPRESS",)})
            counts = track_video(video, plan, tracking, request.chunk_frames, store, runner)
        if plan.needs_features:
            from chunkworm.pipeline.features.stage import write_features

            target = features_target(plan.skeletons_file, outputs, params)
            section = section_name("features", target.last_fingerprint)
            store.open([section])
            write_features(plan.skeletons_file, target.path, params, runner, store.section(section), target.stamp)
    except ChunkwormError:  # the input is at fault, so running again could not use what was stored
        store.remove()
        raise
    store.remove()
    return counts


def _explained(error: OSError, outputs: Outputs) -> ChunkwormError:
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return ChunkwormError(
            f"There is no room left for the results in {outputs.results_folder}. "
            "Free some space and run the same command again; it carries on from here."
        )
    return ChunkwormError(
        f"A file could not be read or written: {error}. Mend that and run the same command again; it carries on."
    )
