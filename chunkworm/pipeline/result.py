"""What a run reports about each recording."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Literal

COUNTS_ATTRIBUTE = "chunkworm_counts"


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

    @classmethod
    def from_json(cls, text: str) -> "Counts":
        return cls(**json.loads(text or "{}"))

    @property
    def stamp(self) -> dict[str, str]:
        """As an attribute of the skeletons file, from which the report can be made again."""
        return {COUNTS_ATTRIBUTE: json.dumps(asdict(self))}


@dataclass(frozen=True, kw_only=True)
class RunResult:
    """The outcome for one recording."""

    source: Path
    status: Literal["done", "skipped", "failed"]
    """`skipped` means that there was nothing to do, and `reason` says why."""
    files: tuple[Path, ...] = ()
    """The output files, whether this run wrote them or found them finished."""
    written: tuple[Path, ...] = ()
    counts: Counts = field(default_factory=Counts)
    seconds: float = 0.0
    reason: str = ""
    """Why it was skipped, or why it failed and what to do about it."""
    advice: str = ""
    """If little was found: the step that lost it, and the parameter to change."""
    log: Path | None = None
    """Its log file, if this run wrote to one."""
