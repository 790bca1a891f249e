"""What the task that summarises one file is told, and what it gives back."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from chunkworm.engine.worker import stop_if_cancelled
from chunkworm.features.tierpsy.feature_sets import CENTROID_SET
from chunkworm.formats.text import Cell, csv_line, open_csv
from chunkworm.results.summaries.options import SummaryOptions

BLOCK_ROWS = 1 << 14


@dataclass(frozen=True)
class SummarySettings:
    """`labels` are the columns before the features. Tasks leave their lines in `scratch`."""

    options: SummaryOptions
    features: tuple[str, ...]
    labels: tuple[str, ...]
    scratch: Path

    @property
    def has_centroids(self) -> bool:
        return any(name in self.features for name in CENTROID_SET)

    @property
    def needs_skeletons(self) -> bool:
        return any(name not in CENTROID_SET for name in self.features)

    def lines_file(self, file_id: int, window: int) -> Path:
        return self.scratch / f"{file_id}-{window}.csv"

    def write_lines(self, file_id: int, window: int, lines: Iterable[Mapping[str, Cell]]) -> None:
        """Each line has its cells by column name. Those that it lacks are empty."""
        with open_csv(self.lines_file(file_id, window)) as file:
            for line in lines:
                stop_if_cancelled()
                file.write(csv_line(map({"file_id": file_id, **line}.get, (*self.labels, *self.features))))


class ListedFile(NamedTuple):
    """`name` is the path below the summary's folder."""

    file_id: int
    path: Path
    name: str


class Summarised(NamedTuple):
    """Whether each window had data, and how many rows and skeletons the whole file has."""

    has_data: list[bool]
    rows: int
    skeletons: int
