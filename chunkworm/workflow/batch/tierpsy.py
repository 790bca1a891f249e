"""Carrying on in a tree that Tierpsy has worked on, as `tierpsy_process` would: at the first unfinished step."""

import dataclasses
from pathlib import Path
from typing import Any

from chunkworm.core.steps import SKELETON_STEPS, STEPS
from chunkworm.engine.stage import Stage
from chunkworm.workflow.batch.collecting import BatchItem
from chunkworm.workflow.catalogue import DERIVED, WCON
from chunkworm.workflow.paths import Outputs
from chunkworm.workflow.request import AVAILABLE_STEPS, Request
from chunkworm.workflow.sources import SourceKind
from chunkworm.workflow.stamps import recorded_steps, stored_fingerprints

FINISHED_BY_TIERPSY = "finished by Tierpsy"
_UNRECORDED_STEPS = ("CONTOUR_ORIENT", "INT_PROFILE")  # Tierpsy does not note them in the skeletons file


def after_tierpsy(item: BatchItem, request: Request) -> Request | None:
    """`request` without the steps whose files Tierpsy has finished, or None if that leaves none."""
    outputs = item.outputs
    skeletons_file = item.source.path if item.source.kind is SourceKind.SKELETONS else outputs.skeletons
    recorded = [step for step in request.skeleton_steps if step not in _UNRECORDED_STEPS]
    if request.force:
        return request
    finished = [stage for stage in DERIVED if _is_tierpsys(stage, outputs)]
    if finished and stored_fingerprints(skeletons_file) is None:
        last = SKELETON_STEPS[-1]
    elif _has_finished(skeletons_file, recorded[-1] if recorded else "INT_SKE_ORIENT"):
        last, finished = SKELETON_STEPS[-1], []
    elif item.source.kind is SourceKind.VIDEO and _has_finished(outputs.masked, "COMPRESS"):
        last, finished = "VID_SUBSAMPLE", []
    else:
        return request
    done = {*STEPS[: STEPS.index(last) + 1], *(step for stage in finished for step in stage.steps)}
    left = [step for step in request.steps if step in AVAILABLE_STEPS and step not in done]
    return (
        dataclasses.replace(
            request, start=left[0], stages=tuple(stage for stage in request.stages if stage not in finished)
        )
        if left
        else None
    )


def _is_tierpsys(stage: Stage[Any], outputs: Outputs) -> bool:
    path = outputs.of(stage)
    if stage is WCON:  # it records no steps
        return path.is_file() and stored_fingerprints(path) is None
    return _has_finished(path, stage.steps[-1])


def _has_finished(path: Path, step: str) -> bool:
    return step in recorded_steps(path) and stored_fingerprints(path) is None
