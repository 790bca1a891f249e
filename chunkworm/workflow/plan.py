"""Which of a recording's files a run must write, decided without decoding anything."""

import dataclasses
import enum
import json
from dataclasses import dataclass
from pathlib import Path

from chunkworm.core.errors import RefusedError
from chunkworm.core.params import Params
from chunkworm.core.steps import WCON_IMPORT
from chunkworm.engine import fingerprints
from chunkworm.tracking.stages.estimate import ATTRIBUTE as ESTIMATE_ATTRIBUTE
from chunkworm.tracking.stages.estimate import Estimate
from chunkworm.workflow.derived import MANUAL, Derived, origin_of
from chunkworm.workflow.paths import Outputs
from chunkworm.workflow.request import Request
from chunkworm.workflow.safeguards import check_is_no_export, check_replaceable
from chunkworm.workflow.sources import Source, SourceKind, identify
from chunkworm.workflow.stamps import stored_fingerprints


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

    @property
    def last_fingerprint(self) -> str:
        return list(self.fingerprints.values())[-1]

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
    """The files to write; None stands for one that is finished or not asked for."""

    frames_from: Path | None
    """The video or masked file to read, if tracking is due."""
    masked: Target | None
    subsample: Target | None
    skeletons: Target | None
    intensities: Target | None
    report: Target | None
    imported: Target | None
    """The skeletons file, if it is to be made from WCON."""
    skeletons_file: Path
    derived: dict[Derived, Path]
    """The files to make once the skeletons file is there, in order."""
    scan_fingerprint: str
    files: tuple[Path, ...]
    """All files asked for, finished or not."""

    @property
    def is_finished(self) -> bool:
        return self.frames_from is None and self.report is None and self.imported is None and not self.derived

    @property
    def due_files(self) -> tuple[Path, ...]:
        targets = (self.masked, self.subsample, self.skeletons, self.intensities, self.report, self.imported)
        return (*(target.path for target in targets if target), *self.derived.values())


def plan_run(source: Source, outputs: Outputs, request: Request) -> Plan:
    """Compare what is asked for with what exists. Refuses to replace manual edits or foreign files unless forced."""
    source = starting_point(source, outputs, request)
    params = source.completed(request.params)
    targets: dict[str, Target] = {}
    scan_fingerprint = ""
    if source.has_frames and request.reads_frames:
        origin = _mask_fingerprint(source, request, params)
        targets = _tracking_targets(source, origin, outputs, request, params)
        scan_fingerprint = fingerprints.chain(origin, ["TRAJ_CREATE"], params)["TRAJ_CREATE"]
    elif source.kind is SourceKind.WCON and _imports(outputs, request):
        chain = fingerprints.chain(source.identity(), [WCON_IMPORT], params)
        targets = {"imported": Target(outputs.skeletons, chain)}
        if not request.force:
            check_is_no_export(source, outputs)
    if not targets and not request.derived:
        raise RefusedError(f"{source.path} is past the steps asked for. Give the video, or ask for later steps.")

    due = {name: target for name, target in targets.items() if _is_due(target, source, outputs, request.force)}
    if "skeletons" in due:  # the others refer to its rows
        due |= {name: targets[name] for name in ("intensities", "report") if name in targets}
    report = due.pop("report", None)  # it needs no tracking, only the files
    imported = due.pop("imported", None)
    has_masked_file = "masked" in targets and "masked" not in due  # far quicker to read than the video

    skeletons_file = source.path if source.kind is SourceKind.SKELETONS else outputs.skeletons
    return Plan(
        frames_from=(outputs.masked if has_masked_file else source.path) if due else None,
        masked=due.get("masked"),
        subsample=due.get("subsample"),
        skeletons=due.get("skeletons"),
        intensities=due.get("intensities"),
        report=report,
        imported=imported,
        skeletons_file=skeletons_file,
        derived=_due_derived(source, skeletons_file, "skeletons" in due or imported is not None, outputs, request),
        scan_fingerprint=scan_fingerprint,
        files=(*(target.path for target in targets.values()), *(kind.path(outputs) for kind in request.derived)),
    )


def starting_point(source: Source, outputs: Outputs, request: Request) -> Source:
    """The input of the first step asked for: the masked file stands in for a video that is not to be masked."""
    if source.kind is SourceKind.VIDEO and request.reads_frames and "COMPRESS" not in request.steps:
        masked = identify(_require(outputs.masked, request))
        return dataclasses.replace(masked, kind=SourceKind.MASKED)
    return source


def derived_target(kind: Derived, origin: Path, outputs: Outputs, params: Params) -> Target:
    """It follows the file that it is made from itself, so that edits to that reach it."""
    return Target(kind.path(outputs), fingerprints.chain(fingerprints.identity(origin), kind.steps, params))


def _imports(outputs: Outputs, request: Request) -> bool:
    """Whether WCON is to make the skeletons file. One that is there is trusted by a run that starts after it."""
    if request.skeleton_steps or not request.derived:
        return bool(request.skeleton_steps)
    return not (outputs.skeletons.is_file() and (request.start or MANUAL in request.derived))


def _due_derived(
    source: Source, skeletons_file: Path, is_tracking_due: bool, outputs: Outputs, request: Request
) -> dict[Derived, Path]:
    due: dict[Derived, Path] = {}
    coming = {skeletons_file} if is_tracking_due else set()
    for kind in request.derived:
        origin = origin_of(kind, skeletons_file, outputs, request.params, lambda path: path in coming or path.is_file())
        if origin in coming:
            target = Target(kind.path(outputs), {kind.steps[0]: "a file that is yet to be written"})
        else:
            target = derived_target(kind, _require(origin, request), outputs, request.params)
        if _is_due(target, source, outputs, request.force):
            due[kind] = target.path
            coming.add(target.path)
    return due


def _mask_fingerprint(source: Source, request: Request, params: Params) -> str:
    """Stands for the masked frames. A video and the masked file made from it have the same, and share results."""
    if source.kind is SourceKind.VIDEO:
        origin = source.identity()
        if "COMPRESS_ADD_DATA" in request.mask_steps:
            from chunkworm.tracking.stages.rig_inputs import side_files

            contents = map(fingerprints.content, side_files(source.path, request.tracking_params))
            origin = fingerprints.digest(origin, list(contents))
        return fingerprints.chain(origin, ["COMPRESS"], params)["COMPRESS"]
    origin = (stored_fingerprints(source.path) or {}).get("COMPRESS") or source.identity()
    overridden = source.overridden_by(params)
    return fingerprints.digest(origin, overridden) if overridden else origin


def _tracking_targets(
    source: Source, origin: str, outputs: Outputs, request: Request, params: Params
) -> dict[str, Target]:
    """The files that are asked for and made from frames, by their names in `Plan`."""
    targets = {}
    subsample = Target(outputs.subsample, fingerprints.chain(origin, ["VID_SUBSAMPLE"], params))
    if source.kind is SourceKind.VIDEO:
        targets = {"masked": Target(outputs.masked, {"COMPRESS": origin}, request.estimate), "subsample": subsample}
    elif "VID_SUBSAMPLE" in request.steps:
        came_with_input = subsample.path.parent == source.path.parent and subsample.state() is State.FOREIGN
        if not came_with_input:
            targets["subsample"] = subsample
    if request.skeleton_steps:
        chain = fingerprints.chain(origin, request.skeleton_steps, params)
        unwanted = frozenset({"FOOD_CNT"}).difference(params.steps)  # or a lawn could never be taken back
        targets["skeletons"] = Target(outputs.skeletons, chain, request.estimate, unwanted)
        if "INT_PROFILE" in chain:
            targets["intensities"] = Target(outputs.intensities, chain)
        targets["report"] = Target(outputs.report, chain)
    return targets


def _is_due(target: Target, source: Source, outputs: Outputs, force: bool) -> bool:
    state = target.state()
    if state is State.MISSING:
        return True
    if target.path.samefile(source.path):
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
    check_replaceable(target.path, source, outputs)
    return True


def _require(path: Path, request: Request) -> Path:
    if not path.is_file():
        raise RefusedError(
            f"Starting at {request.steps[0]} needs {path}, which does not exist. Start at an earlier step."
        )
    return path
