"""The feature parameters, turned into rows at one recording's frame rate."""

from dataclasses import dataclass

from chunkworm.core.params import Params
from chunkworm.core.smoothing import raise_to_odd

_LARGEST_IDLE_WINDOW = 3  # a cubic passes through this many points, so smoothing would change nothing


@dataclass(frozen=True)
class Windows:
    """Windows in rows, and `body_window` in points. A smoothing window of 0 means no smoothing."""

    fps: float
    time_window: int
    body_window: int
    longest_gap: int
    delta: int

    @classmethod
    def of(cls, params: Params, fps: float) -> "Windows":
        """`fps` must not be tidied: 29.9999 and 30 give different windows, in Tierpsy too."""
        return cls(
            fps=fps,
            time_window=smoothing_window(round(fps * params.feat_coords_smooth_window_s)),
            body_window=smoothing_window(params.feat_skel_smooth_window),
            longest_gap=max(0, round(fps * params.feat_gap_to_interp_s)),
            delta=max(1, round(fps * params.feat_derivate_delta_time)),
        )


def smoothing_window(size: int) -> int:
    return raise_to_odd(size) if size > _LARGEST_IDLE_WINDOW else 0
