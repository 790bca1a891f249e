"""Which of a recording's files a run must write, decided without decoding anything."""

import enum
import json
from dataclasses import dataclass
from pathlib import Path

from chunkworm.errors import ChunkwormError, UsageError
from chunkworm.formats.hdf5_reader import open_hdf5, read_attributes
from chunkworm.formats.subsample import read_subsample_stamp
from chunkworm.params import Params, nearest_name_hint
from chunkworm.pipeline import fingerprints
from chunkworm.pipeline.paths import Outputs
from chunkworm.pipeline.sources import Source, SourceKind
from chunkworm.steps import ANALYSIS_TYPES, MEASURING, REFINING, STEPS, TIERPSY_FEATURES

AVAILABLE_STEPS = ("COMPRESS", "VID_SUBSAMPLE", *MEASURING, *REFINING, *TIERPSY_FEATURES)
_MANUAL_COLUMNS = {"worm_index_manual", "worm_index_N", "worm_label"}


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


@dataclass(frozen=True)
class Target:
    """An output file, and the fingerprints that it has when it is up to date."""

    path: Path
    fingerprints: dict[str, str]

    @property
    def stamp(self) -> dict[str, str]:
        return {fingerprints.ATTRIBUTE: json.dumps(self.fingerprints)}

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
    skeletons_file: Path
    needs_features: bool
    scan_fingerprint: str
    files: tuple[Path, ...]
    """All files asked for, finished or not."""

    @property
    def is_finished(self) -> bool:
        return self.frames_from is None and not self.needs_features


def plan_run(source: Source, outputs: Outputs, request: Request) -> Plan:
    """Compare what is asked for with what exists. Refuses to replace manual edits or foreign files unless forced."""
    params, steps = source.completed(request.params), request.steps
    frames_from, targets, scan_fingerprint = None, {}, ""
    if source.kind is not SourceKind.SKELETONS and (
        "VID_SUBSAMPLE" in steps or "COMPRESS" in steps or request.skeleton_steps
    ):
        frames_from, origin = source.path, source.identity()
        if source.kind is SourceKind.VIDEO and "COMPRESS" in steps:
            targets["masked"] = Target(outputs.masked, fingerprints.chain(origin, ["COMPRESS"], params))
            origin = targets["masked"].last_fingerprint
        elif source.kind is SourceKind.VIDEO:
            frames_from = _require(outputs.masked, steps[0])
            origin = (stored_fingerprints(frames_from) or {}).get("COMPRESS") or fingerprints.identity(frames_from)
        else:
            origin = fingerprints.chain(origin, ["COMPRESS"], params)["COMPRESS"]  # groups and units come from there
        scan_fingerprint = fingerprints.chain(origin, ["TRAJ_CREATE"], params)["TRAJ_CREATE"]
        if "VID_SUBSAMPLE" in steps or "masked" in targets:
            targets["subsample"] = Target(outputs.subsample, fingerprints.chain(origin, ["VID_SUBSAMPLE"], params))
        if request.skeleton_steps:
            targets["skeletons"] = Target(outputs.skeletons, fingerprints.chain(origin, request.skeleton_steps, params))
        if "INT_PROFILE" in request.skeleton_steps:
            targets["intensities"] = Target(outputs.intensities, targets["skeletons"].fingerprints)

    due = {name: target for name, target in targets.items() if _is_due(target, source, request.force)}
    if "masked" in targets and "masked" not in due:
        frames_from = outputs.masked  # far quicker to read than the video
    if "skeletons" in due and "intensities" in targets:
        due["intensities"] = targets["intensities"]  # their rows refer to each other

    files = [target.path for target in targets.values()]
    skeletons_file = source.path if source.kind is SourceKind.SKELETONS else outputs.skeletons
    needs_features = False
    if set(steps) & set(TIERPSY_FEATURES):
        files.append(outputs.features)
        if "skeletons" in due:
            features = Target(outputs.features, {"FEAT_INIT": "the new skeletons"})
        else:
            features = features_target(_require(skeletons_file, steps[0]), outputs, params)
        needs_features = _is_due(features, source, request.force)
    if not files:
        raise ChunkwormError(f"{source.path} is past the steps asked for. Give the video, or ask for later steps.")
    return Plan(
        frames_from if due else None,
        *(due.get(name) for name in ("masked", "subsample", "skeletons", "intensities")),  # type: ignore[arg-type]
        skeletons_file=skeletons_file,
        needs_features=needs_features,
        scan_fingerprint=scan_fingerprint,
        files=tuple(files),
    )


def features_target(skeletons_file: Path, outputs: Outputs, params: Params) -> Target:
    """Features follow the skeletons file itself, so that edits to it reach them."""
    return Target(outputs.features, fingerprints.chain(fingerprints.identity(skeletons_file), TIERPSY_FEATURES, params))


def stored_fingerprints(path: Path) -> dict[str, str] | None:
    """The fingerprints in an output file, or None if chunkworm did not write it or it cannot be read."""
    try:
        if path.suffix == ".avi":
            stamp = read_subsample_stamp(path)
        else:
            with open_hdf5(path) as file:
                stamp = read_attributes(file)
        return dict(json.loads(str(stamp[fingerprints.ATTRIBUTE])))
    except (ChunkwormError, OSError, KeyError, ValueError, TypeError):
        return None


def has_manual_edits(path: Path) -> bool:
    if path.suffix != ".hdf5":
        return False
    with open_hdf5(path) as file:
        return "trajectories_data" in file and bool(_MANUAL_COLUMNS & set(file["trajectories_data"].dtype.names or ()))


def _is_due(target: Target, source: Source, force: bool) -> bool:
    state = target.state()
    if state is State.MISSING:
        return True
    if target.path.samefile(source.path):
        raise ChunkwormError(f"The output {target.path} would replace the input. Choose another folder with -o.")
    if force or state is State.CURRENT:
        return force
    if state is State.FOREIGN:
        raise ChunkwormError(
            f"{target.path} exists, and chunkworm did not write it or cannot read it. "
            "Choose another folder with -o, use --start to build on it, or replace it with --force."
        )
    if "SKE_CREATE" in target.fingerprints and has_manual_edits(target.path):
        raise ChunkwormError(
            f"{target.path} is out of date but holds manual edits, which a new run would lose. "
            "Choose another folder with -o, keep it with --start FEAT_INIT, or replace it with --force."
        )
    return True


def _require(path: Path, first_step: str) -> Path:
    if not path.is_file():
        raise ChunkwormError(f"Starting at {first_step} needs {path}, which does not exist. Start at an earlier step.")
    return path
