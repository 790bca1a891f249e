"""What the user asks of every recording, and the steps that this comes to."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from chunkworm.core.errors import UsageError
from chunkworm.core.param_names import nearest_name_hint
from chunkworm.core.params import Params, keeps_all_tracks
from chunkworm.core.steps import ANALYSIS_TYPES, MEASURING, SKELETON_STEPS, STEPS
from chunkworm.engine.progress import Reporter
from chunkworm.engine.stage import Stage
from chunkworm.formats.hdf5_reader import open_hdf5
from chunkworm.formats.recording import read_food_contour
from chunkworm.tracking.stages.estimate import Estimate
from chunkworm.workflow.catalogue import OUTPUT_STAGES, is_derived

AVAILABLE_STEPS = tuple(step for step in STEPS if step != "SKE_PHARYNX")
_NETWORK_KEYS = {"nn_filter_to_use", "path_to_custom_pytorch_model", "use_nn_food_cnt"}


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
    stages: tuple[Stage[Any], ...] = OUTPUT_STAGES
    """Those whose files it may write."""
    insists_on_rate: bool = False
    """Whether `expected_fps` was given for this run, and not merely in a parameter file."""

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
    def mask_steps(self) -> tuple[str, ...]:
        """The steps that make the masked file, which is written whole."""
        return ("COMPRESS", *(step for step in self.params.steps if step == "COMPRESS_ADD_DATA"))

    @property
    def skeleton_steps(self) -> tuple[str, ...]:
        """The steps that make the skeletons file, which is written whole: also those before the first asked for."""
        asked = [step for step in self.steps if step in SKELETON_STEPS]
        if not asked:
            return ()
        earlier = self.params.steps if "TRAJ_CREATE" in self.params.steps else ANALYSIS_TYPES["BASE"]
        implied = {step for step in earlier if STEPS.index(step) < STEPS.index(asked[0])}
        return tuple(step for step in SKELETON_STEPS if step in {*MEASURING, *implied, *asked})

    @property
    def reads_frames(self) -> bool:
        return bool({"COMPRESS", "VID_SUBSAMPLE", *self.skeleton_steps} & set(self.steps))

    @property
    def derived(self) -> tuple[Stage[Any], ...]:
        """The files asked for that follow the skeletons file."""
        return tuple(stage for stage in self.stages if is_derived(stage) and stage.is_on(self.steps))

    @property
    def tracking_params(self) -> Params:
        """`params`, with the steps narrowed to those that write the masked and skeletons files."""
        return self.params.model_copy(update={"analysis_checkpoints": (*self.mask_steps, *self.skeleton_steps)})


def announce_differences(request: Request, reporter: Reporter) -> None:
    params = request.params
    if _NETWORK_KEYS & params.model_fields_set:
        instead = "all tracks are kept" if keeps_all_tracks(params) else "worms are told by shape and motion"
        reporter.note(f"No neural network of Tierpsy's is run: {instead}.")
    if missing := [step for step in request.steps if step not in AVAILABLE_STEPS]:
        reporter.warn(f"This version cannot run {', '.join(missing)}; the other steps go ahead.")


def announce_missing_food(skeletons_file: Path, request: Request, reporter: Reporter) -> None:
    """For an input that is past FOOD_CNT, since a skeletons file is never added to."""
    if "FOOD_CNT" in request.steps:
        with open_hdf5(skeletons_file) as file:
            has_food = read_food_contour(file) is not None
        outcome = "the one that it holds is used" if has_food else "it holds none, so the food features are NaN"
        reporter.warn(f"No lawn is added to {skeletons_file.name}: {outcome}. For that, give the video or masked file.")
