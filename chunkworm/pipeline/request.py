"""What the user asks of every recording, and the steps that this comes to."""

from dataclasses import dataclass

from chunkworm.errors import UsageError
from chunkworm.params import Params, nearest_name_hint
from chunkworm.pipeline.derived import Derived, made_by
from chunkworm.pipeline.estimation import Estimate
from chunkworm.steps import ANALYSIS_TYPES, MEASURING, SKELETON_STEPS, STEPS

AVAILABLE_STEPS = tuple(step for step in STEPS if step != "SKE_PHARYNX")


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
    kept: tuple[Derived, ...] = ()
    """Files that Tierpsy has finished, and that stay as they are."""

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
    def derived(self) -> tuple[Derived, ...]:
        """The files asked for that follow the skeletons file."""
        return tuple(kind for kind in made_by(self.steps) if kind not in self.kept)

    @property
    def tracking_params(self) -> Params:
        """`params`, with the steps narrowed to those that write the masked and skeletons files."""
        return self.params.model_copy(update={"analysis_checkpoints": (*self.mask_steps, *self.skeleton_steps)})
