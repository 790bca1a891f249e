"""Why a run drops things, in the words that the terminal and the report share."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from chunkworm.tracking.linking.tracks import MIN_TRACK_FRAMES
from chunkworm.tracking.skeletons import flags, worm_or_not
from chunkworm.tracking.skeletons.flags import Flag

# A reason's name starts with one of these. They are in the order of the steps.
_THINGS = {"frame": "frame", "mask": "mask object", "blob": "blob", "track": "track", "skeleton": "skeleton"}
_FLAG_PARAMETERS = {
    Flag.UNUSUAL_SIZE: ("filt_critical_alpha",),
    Flag.BULGE: ("filt_max_width_ratio",),
    Flag.UNEVEN_END_WIDTHS: ("filt_max_width_ratio",),
    Flag.UNEVEN_END_AREAS: ("filt_max_width_ratio",),
    Flag.HEAVY_MIDDLE: ("filt_max_area_ratio",),
    Flag.NO_OBJECT: ("roi_size",),
    Flag.TOO_FEW_TIPS: ("w_head_angle_thresh",),
    Flag.TOO_MANY_TIPS: ("w_head_angle_thresh",),
    Flag.CUT_BY_EDGE: ("filt_cut_by_edge",),
    Flag.ODD_LENGTH: ("filt_max_length_change",),
}
COUNTS_ATTRIBUTE = "chunkworm_counts"
_MOST = 0.8


def flag_reason(flag: Flag) -> str:
    """Its key in `Counts.dropped`."""
    return f"skeleton_{flag.name.lower()}"


_REASONS: dict[str, tuple[str, tuple[str, ...]]] = {
    "frame_unusable": ("unusable, being black or saturated", ("light_level",)),
    "mask_too_small": ("too small", ("mask_min_area",)),
    "mask_too_large": ("too large", ("mask_max_area",)),
    "mask_at_edge": ("at the frame's edge", ("keep_border_data",)),
    "blob_too_small": ("too small", ("traj_min_area", "traj_min_box_width")),
    "blob_track_too_short": (f"in tracks of under {MIN_TRACK_FRAMES} frames", ("traj_max_allowed_dist",)),
    "blob_not_the_single_worm": ("not the one worm", ("analysis_type",)),
    **{
        f"track_{why.name.lower()}": (meaning, ("nn_filter_to_use", "worm_length"))
        for why, meaning in worm_or_not.MEANINGS.items()
    },
    **{flag_reason(flag): (meaning, _FLAG_PARAMETERS.get(flag, ())) for flag, meaning in flags.MEANINGS.items()},
}


class Drop(NamedTuple):
    reason: str
    """The key in `Counts.dropped`."""
    thing: str
    """What is counted, in the singular."""
    number: int
    meaning: str
    parameters: tuple[str, ...]
    """Those that decide it."""

    def __str__(self) -> str:
        return f"{counted(self.number, self.thing)}: {self.meaning}"


def list_drops(dropped: Mapping[str, int]) -> list[Drop]:
    """In the order of the steps, and within a step the commonest first."""
    drops = []
    for reason, number in dropped.items():
        prefix, _, rest = reason.partition("_")
        words = _REASONS.get(reason, (rest.replace("_", " "), ()))
        drops.append(Drop(reason, _THINGS.get(prefix, prefix), number, *words))
    order = {thing: index for index, thing in enumerate(_THINGS.values())}
    return sorted(drops, key=lambda drop: (order.get(drop.thing, len(order)), -drop.number, drop.reason))


def counted(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'' if number == 1 else 's'}"


class Remedy(NamedTuple):
    """A change of parameters that was tried on the sampled frames, and the share of their worms that it finds."""

    values: dict[str, Any]
    """Empty: all are left to the estimate."""
    share: float


class Check(NamedTuple):
    """The worms that the detector sees in sampled frames, with no parameters, and how many of them the run has."""

    seen: int
    found: int
    frames: int
    is_light_background: bool
    length: float
    contrast: float
    """In grey levels."""
    remedy: Remedy | None = None
    does_image_move: bool = False

    @property
    def is_short(self) -> bool:
        return self.found < _MOST * self.seen

    def __str__(self) -> str:
        frames = counted(self.frames, "sampled frame")
        return f"{self.found / self.seen:.0%} ({self.found:,} of {self.seen:,} seen in {frames})"


@dataclass(frozen=True, kw_only=True)
class Counts:
    """What tracking found. A count is None if this run did not reach its step."""

    frames: int | None = None
    blobs: int | None = None
    tracks: int | None = None
    worm_frames: int | None = None
    """Rows of `/trajectories_data`: one per track and frame."""
    good_skeletons: int | None = None
    fitted_skeletons: int | None = None
    """Those of the good ones that were fitted through a coil, a collision or debris."""
    dropped: dict[str, int] = field(default_factory=dict)
    """How many mask objects, blobs and skeletons were dropped, by reason."""
    is_segmented: bool = False
    """Whether the blobs came from the user's segmenter or masks, and not from thresholds."""
    check: Check | None = None
    """None also if the detector sees no worm."""
    is_unconfirmed: bool = False
    """Whether that is why."""

    @classmethod
    def from_json(cls, text: str) -> "Counts":
        stored = json.loads(text or "{}")
        check = Check(*stored["check"]) if stored.get("check") else None
        return cls(**stored | {"check": check and check._replace(remedy=check.remedy and Remedy(*check.remedy))})

    @property
    def stamp(self) -> dict[str, str]:
        """As an attribute of the skeletons file, from which the report can be made again."""
        return {COUNTS_ATTRIBUTE: json.dumps(asdict(self))}
