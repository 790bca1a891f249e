"""What every reader of tracks gives, and how the rows of a text file become that despite gaps, disorder and repeats."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from chunkworm.assays.chemotaxis.files.lines import NumberReader, fault
from chunkworm.assays.chemotaxis.tracks import FARTHEST_MM, LATEST_SECOND, Tracks, bounds_of
from chunkworm.core.errors import ChunkwormError

_ROWS_AT_ONCE = 1 << 14


@dataclass(frozen=True)
class PlateTracks:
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


class RowCollector:
    """Takes cells a row at a time, and keeps only their numbers."""

    def __init__(self, path: Path, names: Sequence[str]) -> None:
        self._path, self._names, self._reader = path, names, NumberReader(path)
        self._waiting: list[tuple[int, int, Sequence[str]]] = []
        self._blocks = [np.empty((2 + len(names), 0))]

    def add(self, line: int, track: int, cells: Sequence[str]) -> None:
        self._waiting.append((line, track, cells))
        if len(self._waiting) == _ROWS_AT_ONCE:
            self._convert()

    def finish(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each row's line and track, and the values (names, rows)."""
        self._convert()
        table, self._blocks = np.concatenate(self._blocks, axis=1), []
        return table[0].astype(np.int64), table[1].astype(np.int64), table[2:]

    def _convert(self) -> None:
        if self._waiting:
            lines, tracks, cells = zip(*self._waiting, strict=True)
            columns = zip(zip(*cells, strict=True), self._names, strict=True)
            values = [self._reader.numbers(column, lines, name) for column, name in columns]
            self._blocks.append(np.array([lines, tracks, *values]))
            self._waiting = []


def into_tracks(
    path: Path, lines: np.ndarray, labels: np.ndarray, values: np.ndarray, repeat_remedy: str = ""
) -> tuple[Tracks, np.ndarray, list[str]]:
    """Tracks in the order of their labels, those labels, and a warning for each kind of row that was mended."""
    warnings = []

    def warn_of(faulty_lines: np.ndarray, what: str) -> None:
        if count := len(faulty_lines):
            more = f" and {count - 1:,} more" if count > 1 else ""
            warnings.append(f"{path}, line {faulty_lines.min()}{more}: {what}")

    _check_ranges(path, lines, values)
    is_whole = ~np.isnan(values[:3]).any(axis=0)
    warn_of(lines[~is_whole], "left out, for want of a time or a position.")
    if not is_whole.any():
        raise ChunkwormError(f"{path} has no row with a time and a position. Check that it is a file of tracks.")
    order = np.flatnonzero(is_whole)
    order = order[np.lexsort((values[0, order], labels[order]))]
    lines, labels, values = lines[order], labels[order], values[:, order]

    is_continued = labels[1:] == labels[:-1]
    is_repeat = is_continued & (np.diff(values[0]) == 0)
    clashes = np.flatnonzero(is_repeat & (np.diff(values[1:3]) != 0).any(axis=0))
    if len(clashes):
        row = clashes[lines[clashes + 1].argmin()]
        raise fault(
            path,
            lines[row + 1],
            f"the time {values[0, row]:.10g} is repeated from line {lines[row]}, with another position in the same "
            f"track. Remove one of the two rows{repeat_remedy}.",
        )
    warn_of(lines[1:][is_repeat], "left out, as a repeated time and position.")
    is_kept = np.append(True, ~is_repeat)
    lines, labels, values = lines[is_kept], labels[is_kept], values[:, is_kept]
    warn_of(
        lines[1:][is_continued[is_kept[1:]] & (np.diff(lines) < 0)], "out of order, so the track is sorted by time."
    )
    bounds = bounds_of(labels)
    return Tracks(values, bounds), labels[bounds[:-1]], warnings


def _check_ranges(path: Path, lines: np.ndarray, values: np.ndarray) -> None:
    position = (FARTHEST_MM, "Give positions in mm.")
    limits = {"T": (LATEST_SECOND, "Give seconds since the assay's start."), "X": position, "Y": position}
    for (name, (limit, remedy)), column in zip(limits.items(), values, strict=False):
        if len(beyond := np.flatnonzero(np.abs(column) > limit)):
            raise fault(path, lines[beyond[0]], f"{name} is {column[beyond[0]]:.10g}, beyond ±{limit:,}. {remedy}")
