"""What a run reports about each recording."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from chunkworm.tracking.counts import Counts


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
