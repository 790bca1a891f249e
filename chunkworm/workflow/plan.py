"""Which of a recording's files a run must write, decided without decoding anything."""

import dataclasses
import enum
import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from chunkworm.core.errors import RefusedError
from chunkworm.core.params import Params
from chunkworm.core.steps import WCON_IMPORT
from chunkworm.engine import fingerprints
from chunkworm.engine.fingerprints import output_fingerprints
from chunkworm.engine.stage import Stage
from chunkworm.formats.names import WCON_SUFFIX
from chunkworm.formats.provenance import recorded_params
from chunkworm.results.wcon.stages.importing import IMPORTED
from chunkworm.rigs.lawn.stages import LAWN
from chunkworm.rigs.moving_stage.files import find_side_files
from chunkworm.rigs.moving_stage.stages.records import MOVING_STAGE
from chunkworm.tracking.stages.estimate import ATTRIBUTE as ESTIMATE_ATTRIBUTE
from chunkworm.tracking.stages.estimate import Estimate
from chunkworm.tracking.stages.outputs import MASKED, SKELETONS, SUBSAMPLE
from chunkworm.video.reader import identity
from chunkworm.video.stages import VIDEO
from chunkworm.workflow.catalogue import FEATURE_FILES, MANUAL, OUTPUT_STAGES, calibration_of, is_derived, origin_of
from chunkworm.workflow.paths import Outputs
from chunkworm.workflow.request import Request
from chunkworm.workflow.sources import ARRAY_SUFFIX, Source, SourceKind, identify
from chunkworm.workflow.stamps import features_origin, has_manual_edits, made_from, stored_fingerprints, video_of


def check_replaceable(
    path: Path, source: Source, outputs: Outputs, position: int = 0, *, writes_masked: bool = True
) -> None:
    """Refuse to replace an outdated file of ours if that would lose what a new run does not make again."""
    # The first of a video's files says which recording they are all of.
    is_first = path == outputs.masked or (
        path == outputs.skeletons and source.kind is SourceKind.VIDEO and not writes_masked
    )
    other = (made_from(path) if path == outputs.masked else video_of(path)) if is_first else None
    if other and _is_another_recording(other, source, path):
        raise RefusedError(
            f"{path} was made from another recording of the same name, {other}. "
            "Choose another folder with -o, or replace its results with --force."
        )
    if is_first and (stored := max(1, recorded_params(path).get("video_position", 0))) != max(1, position):
        raise RefusedError(
            f"{path} is of another stage position, number {stored}. "
            "Choose another folder with -o, or replace its results with --force."
        )
    if path in map(outputs.of, FEATURE_FILES) and source.kind is SourceKind.SKELETONS:
        _check_same_skeletons(path, source.path, outputs)
    if path == outputs.skeletons and source.kind is SourceKind.MASKED:
        _check_same_recording(path, source.path)
    if path == outputs.skeletons and has_manual_edits(path):
        raise RefusedError(
            f"{path} is out of date but holds manual edits, which a new run would lose. "
            "Choose another folder with -o, keep it with --start FEAT_INIT, or replace it with --force."
        )
    if path == outputs.features and has_manual_edits(path):
        skeletons_file = source.path if source.kind is SourceKind.SKELETONS else outputs.skeletons
        if not has_manual_edits(skeletons_file):  # else they are copies, and are copied again
            raise RefusedError(
                f"{path} is out of date but holds manual edits, which a new run would lose. "
                "Choose another folder with -o, or replace it with --force."
            )


def _check_same_recording(skeletons_file: Path, masked_file: Path) -> None:
    def origin(path: Path) -> Path:
        return video if (video := made_from(path)) and video.exists() else path

    if not (tracked_from := recorded_params(skeletons_file).get("input_file")):
        return
    other, own = origin(Path(tracked_from)), origin(masked_file)
    if other.exists() and not other.samefile(own) and other != made_from(masked_file):
        is_copy = other.is_file() and own.is_file() and fingerprints.sample(other) == fingerprints.sample(own)
        if not is_copy:
            raise RefusedError(
                f"{skeletons_file} was made from another recording of the same name, {other}. "
                "Choose another folder with -o, or replace its results with --force."
            )


def _check_same_skeletons(features_file: Path, given: Path, outputs: Outputs) -> None:
    """A copy of the file that they were made from may replace features, also with more edits."""
    others = (each for each in (outputs.skeletons, features_origin(features_file)) if each and each.is_file())
    other = next(others, None)
    if other is None or other.samefile(given):
        return
    tracking = stored_fingerprints(other)
    if tracking != stored_fingerprints(given) or (
        not tracking and fingerprints.sample(other) != fingerprints.sample(given)
    ):
        raise RefusedError(
            f"{features_file} was made from another skeletons file of the same name, {other}. "
            "Choose another folder with -o, or replace it with --force."
        )


def _is_another_recording(other: Path, source: Source, masked_file: Path) -> bool:
    """A recording that was changed, moved or copied, with or without its results, is still the same one."""
    if source.array or other.name.endswith(ARRAY_SUFFIX):  # nothing but its name says where an array came from
        return other.name != source.path.name
    try:
        twin = other.parent / os.path.relpath(masked_file, source.path.parent)
        if twin.exists() and not twin.samefile(masked_file):  # the other has its own
            return False
        is_same = other.samefile(source.path) or other.samefile(source.body) or other.parent.samefile(source.body)
        return not is_same and not (other.is_file() and fingerprints.sample(other) == fingerprints.sample(source.path))
    except FileNotFoundError:
        return False
    except (OSError, ValueError):
        return True


def check_is_no_export(source: Source, outputs: Outputs) -> None:
    """WCON holds less than the results that it was exported from, and must not take their place."""
    found = stored_fingerprints(outputs.skeletons)
    is_beside_origin = source.path == outputs.result(WCON_SUFFIX) and stored_fingerprints(source.path)
    if (found is not None and WCON_IMPORT not in found) or is_beside_origin:
        raise RefusedError(
            f"{outputs.results_folder} holds the results of a recording called {outputs.name}, which those of "
            f"{source.path.name} would replace. Choose another folder with -o, or replace them with --force."
        )


class State(enum.Enum):
    MISSING = "missing"
    CURRENT = "current"
    OUTDATED = "outdated"
    FOREIGN = "foreign"


@dataclass(frozen=True)
class Target:
    """An output file, and the fingerprints that it has when it is up to date."""

    path: Path
    fingerprints: dict[str, str]
    estimate: Estimate | None = None
    unwanted_steps: frozenset[str] = frozenset()
    """A file may have come further than was asked, but not by these steps."""

    @property
    def stamp(self) -> dict[str, str]:
        estimate = {ESTIMATE_ATTRIBUTE: self.estimate.to_json()} if self.estimate else {}
        return {fingerprints.ATTRIBUTE: json.dumps(self.fingerprints), **estimate}

    def state(self) -> State:
        if not self.path.exists():
            return State.MISSING
        found = stored_fingerprints(self.path)
        if found is None:
            return State.FOREIGN
        is_current = self.fingerprints.items() <= found.items() and self.unwanted_steps.isdisjoint(found)
        return State.CURRENT if is_current else State.OUTDATED


@dataclass(frozen=True)
class Plan:
    """The files to write."""

    due: dict[Stage[Any], Target]
    """The skeletons file, and those that are made with it."""
    derived: dict[Stage[Any], Path]
    """The files to make once the skeletons file is there, in order."""
    frames_from: Path | None
    """The video or masked file to read, if any file is due that needs frames."""
    skeletons_file: Path
    origin: str
    """Stands for the masked frames, or the WCON."""
    files: tuple[Path, ...]
    """All files asked for, finished or not."""

    @property
    def is_finished(self) -> bool:
        return not (self.due or self.derived)

    @property
    def due_files(self) -> tuple[Path, ...]:
        return (*(target.path for target in self.due.values()), *self.derived.values())

    def due_from(self, given: Stage[Any]) -> dict[Stage[Any], tuple[Path, dict[str, str]]]:
        """The paths and stamps of the due files that are made from this."""
        return {stage: (target.path, target.stamp) for stage, target in self.due.items() if given in stage.lineage}


def plan_run(source: Source, outputs: Outputs, request: Request) -> Plan:
    """Compare what is asked for with what exists. Refuses to replace manual edits or foreign files unless forced."""
    source = starting_point(source, outputs, request)
    params, origin = source.completed(request.params), ""
    targets: dict[Stage[Any], Target] = {}
    if source.has_frames and request.reads_frames:
        origin = _mask_fingerprint(source, request, params)
        targets = _tracking_targets(source, origin, outputs, request, params)
    elif source.kind is SourceKind.WCON and _imports(outputs, request):
        origin = source.identity()
        targets = {IMPORTED: Target(outputs.skeletons, output_fingerprints(IMPORTED, origin, IMPORTED.steps, params))}
        if not request.force:
            check_is_no_export(source, outputs)
    if not targets and not request.derived:
        if request.stages != OUTPUT_STAGES:
            raise RefusedError(f"Of {source.path}, the steps asked for make none of --outputs. Name others.")
        raise RefusedError(f"{source.path} is past the steps asked for. Give the video, or ask for later steps.")

    outdated = [stage for stage, target in targets.items() if _is_due(target, source, outputs, request)]
    due = {
        stage: target for stage, target in targets.items() if stage in outdated or stage.file.accompanies in outdated
    }
    is_masked_well = source.kind is SourceKind.VIDEO and _is_masked_from(origin, outputs)
    has_masked_file = is_masked_well and MASKED not in due and not request.force  # far quicker to read than the video
    frames_from = outputs.masked if has_masked_file else source.path
    skeletons_file = source.path if source.kind is SourceKind.SKELETONS else outputs.skeletons
    return Plan(
        due=due,
        derived=_due_derived(source, skeletons_file, SKELETONS in due or IMPORTED in due, outputs, request),
        frames_from=frames_from if any(VIDEO in stage.lineage for stage in due) else None,
        skeletons_file=skeletons_file,
        origin=origin,
        files=(*(target.path for target in targets.values()), *map(outputs.of, request.derived)),
    )


def starting_point(source: Source, outputs: Outputs, request: Request) -> Source:
    """The input of the first step asked for: the masked file stands in for a video that is not to be masked."""
    if source.kind is SourceKind.VIDEO and request.reads_frames and "COMPRESS" not in request.steps:
        masked = identify(_require(outputs.masked, request))
        return dataclasses.replace(masked, kind=SourceKind.MASKED).with_segmentation(source.segmentation)
    return source


def derived_target(stage: Stage[Any], origin: Path, outputs: Outputs, params: Params) -> Target:
    """It follows the file that it is made from itself, so that edits to that reach it."""
    made_of, calibration = identity(origin), calibration_of(origin, outputs.results_folder)
    made_of = fingerprints.digest(made_of, calibration[:2]) if any(calibration) else made_of
    return Target(outputs.of(stage), output_fingerprints(stage, made_of, stage.steps, params))


def _imports(outputs: Outputs, request: Request) -> bool:
    """Whether WCON is to make the skeletons file. One that is there is trusted by a run that starts after it."""
    if request.skeleton_steps or not request.derived:
        return bool(request.skeleton_steps)
    return not (outputs.skeletons.is_file() and (request.start or MANUAL in request.derived))


def _due_derived(
    source: Source, skeletons_file: Path, is_tracking_due: bool, outputs: Outputs, request: Request
) -> dict[Stage[Any], Path]:
    due: dict[Stage[Any], Path] = {}
    coming = {skeletons_file} if is_tracking_due else set()
    for stage in request.derived:
        origin = origin_of(
            stage, skeletons_file, outputs, request.params, lambda path: path in coming or path.is_file()
        )
        if origin in coming:
            target = Target(outputs.of(stage), {stage.name: "from a file that is yet to be written"})
        else:
            target = derived_target(stage, _require(origin, request), outputs, request.params)
        if _is_due(target, source, outputs, request):
            due[stage] = target.path
            coming.add(target.path)
    return due


def _mask_fingerprint(source: Source, request: Request, params: Params) -> str:
    """Stands for the masked frames. A video and the masked file made from it have the same, and share results."""
    if source.kind is SourceKind.VIDEO:
        origin = source.identity()
        if MOVING_STAGE.is_on(request.mask_steps):
            origin = fingerprints.digest(origin, list(map(fingerprints.content, find_side_files(source.path).values())))
        return output_fingerprints(MASKED, origin, ["COMPRESS"], params)["COMPRESS"]
    origin = (stored_fingerprints(source.path) or {}).get("COMPRESS") or source.identity()
    overridden = source.overridden_by(params) | (
        {"labels": source.segmentation.identity} if source.segmentation else {}
    )
    return fingerprints.digest(origin, overridden) if overridden else origin


def _masked_target(outputs: Outputs, origin: str, estimate: Estimate | None = None) -> Target:
    return Target(outputs.masked, {"COMPRESS": origin}, estimate)


def _is_masked_from(origin: str, outputs: Outputs) -> bool:
    return _masked_target(outputs, origin).state() is State.CURRENT


def has_masked_video(source: Source, outputs: Outputs, plan: Plan) -> bool:
    """Whether the one among the outputs is of the plan's frames."""
    return source.kind is not SourceKind.VIDEO or _is_masked_from(plan.origin, outputs)


def _tracking_targets(
    source: Source, origin: str, outputs: Outputs, request: Request, params: Params
) -> dict[Stage[Any], Target]:
    """The files that are asked for and made from frames."""
    is_video = source.kind is SourceKind.VIDEO
    steps = {*request.skeleton_steps, *(["VID_SUBSAMPLE"] if is_video else request.steps)}
    targets = {
        stage: Target(outputs.of(stage), output_fingerprints(stage, origin, steps, params))
        for stage in request.stages
        if stage.is_on(steps) and not is_derived(stage)
    }
    if is_video and MASKED in targets:
        targets[MASKED] = _masked_target(outputs, origin, request.estimate)
    elif not is_video:
        targets.pop(MASKED, None)
        subsample = targets.get(SUBSAMPLE)
        if subsample and subsample.path.parent == source.path.parent and subsample.state() is State.FOREIGN:
            del targets[SUBSAMPLE]  # it came with the input
    if SKELETONS in targets:
        unwanted = frozenset(LAWN.steps).difference(params.steps)  # or a lawn could never be taken back
        targets[SKELETONS] = dataclasses.replace(targets[SKELETONS], estimate=request.estimate, unwanted_steps=unwanted)
    return targets


def _is_due(target: Target, source: Source, outputs: Outputs, request: Request) -> bool:
    state, force = target.state(), request.force
    if state is State.MISSING:
        return True
    if not source.array and target.path.samefile(source.path):
        raise RefusedError(f"The output {target.path} would replace the input. Choose another folder with -o.")
    if target.path.is_dir():
        raise RefusedError(f"{target.path} is a folder, where a file must go. Move it, or choose another with -o.")
    if force or state is State.CURRENT:
        return force
    if state is State.FOREIGN:
        next_step = {outputs.masked: "TRAJ_CREATE", outputs.skeletons: "FEAT_INIT"}.get(target.path)
        raise RefusedError(
            f"{target.path} exists, and chunkworm did not write it or cannot read it. Choose another folder with -o, "
            f"{f'build on it with --start {next_step}, ' if next_step else ''}or replace it with --force."
        )
    check_replaceable(
        target.path, source, outputs, request.params.video_position, writes_masked=MASKED in request.stages
    )
    return True


def _require(path: Path, request: Request) -> Path:
    if not path.is_file():
        raise RefusedError(
            f"Starting at {request.steps[0]} needs {path}, which does not exist. Start at an earlier step."
        )
    return path
