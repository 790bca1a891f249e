"""Carrying on in a tree that Tierpsy has worked on, as `tierpsy_process` would: at the first unfinished step."""

import dataclasses
from pathlib import Path

from chunkworm.pipeline.batch.jobs import Job
from chunkworm.pipeline.plan import AVAILABLE_STEPS, Request
from chunkworm.pipeline.sources import SourceKind
from chunkworm.pipeline.stamps import recorded_steps, stored_fingerprints
from chunkworm.steps import STEPS

FINISHED_BY_TIERPSY = "finished by Tierpsy"


def after_tierpsy(job: Job, request: Request) -> Request | None:
    """`request` without the steps whose files Tierpsy has finished, or None if that leaves none."""
    outputs = job.outputs
    skeletons_file = job.source.path if job.source.kind is SourceKind.SKELETONS else outputs.skeletons
    last_asked = [step for step in request.skeleton_steps if step != "INT_PROFILE"][-1:] or ["INT_SKE_ORIENT"]
    if request.force:
        return request
    if _has_finished(outputs.features, "FEAT_TIERPSY") and stored_fingerprints(skeletons_file) is None:
        last = "FEAT_TIERPSY"
    elif _has_finished(skeletons_file, last_asked[0]):
        last = "INT_SKE_ORIENT"
    elif job.source.kind is SourceKind.VIDEO and _has_finished(outputs.masked, "COMPRESS"):
        last = "VID_SUBSAMPLE"
    else:
        return request
    left = [step for step in request.steps if step in AVAILABLE_STEPS and STEPS.index(step) > STEPS.index(last)]
    return dataclasses.replace(request, start=left[0]) if left else None


def _has_finished(path: Path, step: str) -> bool:
    return step in recorded_steps(path) and stored_fingerprints(path) is None
