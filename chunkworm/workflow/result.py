"""What a run reports about each recording."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from chunkworm.tracking.counts import Counts


@dataclass(frozen=True, kw_only=True)
class RunResult:
    """What happened to one recording in `run` or `run_batch`. Give it to `open_results` to read the results.

    Attributes
    ----------
    source : pathlib.Path
        The input.
    status : {"done", "skipped", "failed"}
        "skipped" means that there was nothing to do. Only `run_batch` gives "failed"; `run` raises an error instead.
    files : tuple of pathlib.Path
        All output files, whether this run wrote them or found them finished.
    written : tuple of pathlib.Path
        The files that this run wrote.
    counts : Counts
        The numbers of `frames`, `blobs`, `tracks`, `worm_frames`, `good_skeletons` and `fitted_skeletons`. Each is
        None unless this run counted it. `dropped` is a dict of what was dropped, by reason.
    seconds : float
        The time that the run took.
    reason : str
        Why the recording was skipped, or why it failed and what to do about it.
    advice : str
        If few worms were found: the step that lost them, and the parameter to change.
    log : pathlib.Path or None
        The log file, if this run wrote to one.

    Examples
    --------
    >>> import chunkworm
    >>> result = chunkworm.run("plate.mp4", "results", chunkworm.Params(microns_per_pixel=10), estimate=True)
    >>> result.status, result.written  # these results were finished already
    ('skipped', ())
    >>> result.files[-1].name
    'plate_featuresN.hdf5'
    """

    source: Path
    status: Literal["done", "skipped", "failed"]
    files: tuple[Path, ...] = ()
    written: tuple[Path, ...] = ()
    counts: Counts = field(default_factory=Counts)
    seconds: float = 0.0
    reason: str = ""
    advice: str = ""
    log: Path | None = None
