"""Which of a recording's files a run must write, decided without decoding anything."""

import dataclasses
import enum
import json
import os
from dataclasses import dataclass
from pathlib import Path

from chunkworm.errors import UsageError
from chunkworm.params import Params, nearest_name_hint
from chunkworm.pipeline import fingerprints
from chunkworm.pipeline.estimation import ATTRIBUTE as ESTIMATE_ATTRIBUTE
from chunkworm.pipeline.estimation import Estimate
from chunkworm.pipeline.paths import Outputs, RefusedError
from chunkworm.pipeline.sources import Source, SourceKind, identify
from chunkworm.pipeline.stamps import has_manual_edits, made_from, stored_fingerprints
from chunkworm.steps import ANALYSIS_TYPES, MEASURING, REFINING, STEPS, TIERPSY_FEATURES

AVAILABLE_STEPS = ("COMPRESS", "VID_SUBSAMPLE", *MEASURING, *REFINING, *TIERPSY_FEATURES)


class State(enum.Enum):
    MISSING = "missing"
    CURRENT = "current"
    OUTDATED = "outdated"
    FOREIGN = "foreign"


@dataclass(frozen=True)
class Request:
    """What the user asks of every recording."""

    params: Params
    start: str | None = None
    end: str | None = None
    force: bool = False
    chunk_frames: int | None = None
    estimates: bool = False
    """Whether `params` are only the user's overrides, and the rest is still to be estimated."""
    estimate: Estimate | None = None

    def __post_init__(self) -> None:
        for flag in ("start", "end"):
            if (step := getattr(self, flag)) is not None:
                if step.upper() not in STEPS:
                    raise UsageError(f"--{flag} {step} names no step. {nearest_name_hint(step, STEPS)}")
                object.__setattr__(self, flag, step.upper())
        if self.chunk_frames is not None and self.chunk_frames < 1:
            raise UsageError(f"--chunk-frames is {self.chunk_frames} but should be at least 1.")
        if not self.steps:
            raise UsageError(
                f"No step lies from --start to --end. This analysis has the steps {', '.join(self.params.steps)}."
            )
        if not set(self.steps) & set(AVAILABLE_STEPS):
            raise UsageError(f"This version cannot run {', '.join(self.steps)}. Set analysis_type to TIERPSY.")

    @property
    def steps(self) -> tuple[str, ...]:
        """The steps asked for. The subsampled video always comes with the masked one."""
        asked = {*self.params.steps}
        if "COMPRESS" in asked:
            asked.add("VID_SUBSAMPLE")
        first, last = STEPS.index(self.start or STEPS[0]), STEPS.index(self.end or STEPS[-1])
        return tuple(step for step in STEPS[first : last + 1] if step in asked)

    @property
    def skeleton_steps(self) -> tuple[str, ...]:
        """The steps that make the skeletons file, which is written whole: also those before the first asked for."""
        asked = [step for step in self.steps if step in (*MEASURING, *REFINING)]
        if not asked:
            return ()
        earlier = self.params.steps if "TRAJ_CREATE" in self.params.steps else ANALYSIS_TYPES["BASE"]
        implied = {step for step in earlier if STEPS.index(step) < STEPS.index(asked[0])}
        return (*MEASURING, *(step for step in REFINING if step in {*implied, *asked}))

    @property
    def reads_frames(self) -> bool:
        return bool({"COMPRESS", "VID_SUBSAMPLE", *self.skeleton_steps} & set(self.steps))

    @property
    def has_features(self) -> bool:
        return bool(set(TIERPSY_FEATURES) & set(self.steps))


@dataclass(frozen=True)
class Target:
    """An output file, and the fingerprints that it has when it is up to date."""

    path: Path
    fingerprints: dict[str, str]
    estimate: Estimate | None = None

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
        return State.CURRENT if self.fingerprints.items() <= found.items() else State.OUTDATED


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
    skeletons_file: Path
    needs_features: bool
    scan_fingerprint: str
    files: tuple[Path, ...]
    """All files asked for, finished or not."""

    @property
    def is_finished(self) -> bool:
        return self.frames_from is None and self.report is None and not self.needs_features

    @property
    def due_files(self) -> tuple[Path, ...]:
        targets = (self.masked, self.subsample, self.skeletons, self.intensities, self.report)
        return (*(target.path for target in targets if target), *(self.files[-1:] if self.needs_features else ()))


def plan_run(source: Source, outputs: Outputs, request: Request) -> Plan:
    """Compare what is asked for with what exists. Refuses to replace manual edits or foreign files unless forced."""
    source = starting_point(source, outputs, request)
    params = source.completed(request.params)
    targets: dict[str, Target] = {}
    scan_fingerprint = ""
    if source.kind is not SourceKind.SKELETONS and request.reads_frames:
        origin = _mask_fingerprint(source, params)
        targets = _tracking_targets(source, origin, outputs, request, params)
        scan_fingerprint = fingerprints.chain(origin, ["TRAJ_CREATE"], params)["TRAJ_CREATE"]
    if not targets and not request.has_features:
        raise RefusedError(f"{source.path} is past the steps asked for. Give the video, or ask for later steps.")

    due = {name: target for name, target in targets.items() if _is_due(target, source, outputs, request.force)}
    if "skeletons" in due:  # the others refer to its rows
        due |= {name: targets[name] for name in ("intensities", "report") if name in targets}
    report = due.pop("report", None)  # it needs no tracking, only the files
    has_masked_file = "masked" in targets and "masked" not in due  # far quicker to read than the video

    skeletons_file = source.path if source.kind is SourceKind.SKELETONS else outputs.skeletons
    files = [target.path for target in targets.values()]
    needs_features = False
    if request.has_features:
        files.append(outputs.features)
        if "skeletons" in due:
            features = Target(outputs.features, {"FEAT_INIT": "the new skeletons"})
        else:
            features = features_target(_require(skeletons_file, request), outputs, params)
        needs_features = _is_due(features, source, outputs, request.force)
    return Plan(
        frames_from=(outputs.masked if has_masked_file else source.path) if due else None,
        masked=due.get("masked"),
        subsample=due.get("subsample"),
        skeletons=due.get("skeletons"),
        intensities=due.get("intensities"),
        report=report,
        skeletons_file=skeletons_file,
        needs_features=needs_features,
        scan_fingerprint=scan_fingerprint,
        files=tuple(files),
    )


def starting_point(source: Source, outputs: Outputs, request: Request) -> Source:
    """The input of the first step asked for: the masked file stands in for a video that is not to be masked."""
    if source.kind is SourceKind.VIDEO and request.reads_frames and "COMPRESS" not in request.steps:
        masked = identify(_require(outputs.masked, request))
        return dataclasses.replace(masked, kind=SourceKind.MASKED)
    return source


def features_target(skeletons_file: Path, outputs: Outputs, params: Params) -> Target:
    """Features follow the skeletons file itself, so that edits to it reach them."""
    return Target(outputs.features, fingerprints.chain(fingerprints.identity(skeletons_file), TIERPSY_FEATURES, params))


def _mask_fingerprint(source: Source, params: Params) -> str:
    """Stands for the masked frames. A video and the masked file made from it have the same, and share results."""
    if source.kind is SourceKind.VIDEO:
        return fingerprints.chain(source.identity(), ["COMPRESS"], params)["COMPRESS"]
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
        targets["skeletons"] = Target(outputs.skeletons, chain, request.estimate)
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
    _check_replaceable(target.path, source, outputs)
    return True


def _check_replaceable(path: Path, source: Source, outputs: Outputs) -> None:
    """Refuse to replace an outdated file of ours if that would lose what a new run does not make again."""
    if path == outputs.masked and (other := made_from(path)) and _is_another_recording(other, source, path):
        raise RefusedError(
            f"{path} was made from another recording of the same name, {other}. "
            "Choose another folder with -o, or replace its results with --force."
        )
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


def _is_another_recording(other: Path, source: Source, masked_file: Path) -> bool:
    """A recording that was changed, moved or copied, with or without its results, is still the same one."""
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


def _require(path: Path, request: Request) -> Path:
    if not path.is_file():
        raise RefusedError(
            f"Starting at {request.steps[0]} needs {path}, which does not exist. Start at an earlier step."
        )
    return path
