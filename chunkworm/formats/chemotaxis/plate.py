"""What every reader of tracks gives."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from chunkworm.chemotaxis.tracks import Tracks


@dataclass(frozen=True)
class Plate:
    """The tracks of one plate in mm and seconds, as its file has them."""

    path: Path
    tracks: Tracks
    track_names: list[str]
    """What the file calls each track."""
    part: str = ""
    """Its plate_no, in a table of several plates."""
    mark_pixels: np.ndarray | None = None
    marks_line: int = 0
    """Where the file has its marks, or should have. 0 if its layout has no place for them."""
    mm_per_pixel: float | None = None
    is_export: bool = False
    """Whether it is an export of track_analyzer's or of ours, and so aligned already."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def name(self) -> str:
        return f"{self.path.name}, plate {self.part}" if self.part else self.path.name
