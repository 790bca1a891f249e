"""Where a recording's files go."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from chunkworm.formats.names import (
    FEATURES_SUFFIX,
    INTENSITIES_SUFFIX,
    LOG_SUFFIX,
    MASKED_SUFFIX,
    REPORT_SUFFIX,
    SKELETONS_SUFFIX,
    SUBSAMPLE_SUFFIX,
    WORK_SUFFIX,
)

if TYPE_CHECKING:
    from chunkworm.engine.stage import Stage


@dataclass(frozen=True)
class Outputs:
    """The files of the recording called `name`."""

    name: str
    mask_folder: Path
    results_folder: Path

    @property
    def masked(self) -> Path:
        return self.mask_folder / f"{self.name}{MASKED_SUFFIX}"

    @property
    def subsample(self) -> Path:
        return self.mask_folder / f"{self.name}{SUBSAMPLE_SUFFIX}"

    @property
    def skeletons(self) -> Path:
        return self.result(SKELETONS_SUFFIX)

    @property
    def intensities(self) -> Path:
        return self.result(INTENSITIES_SUFFIX)

    @property
    def features(self) -> Path:
        return self.result(FEATURES_SUFFIX)

    @property
    def report(self) -> Path:
        return self.result(REPORT_SUFFIX)

    @property
    def work(self) -> Path:
        return self.result(WORK_SUFFIX)

    @property
    def log(self) -> Path:
        return self.result(LOG_SUFFIX)

    @property
    def lock(self) -> Path:
        return self.results_folder / f".{self.name}.lock"

    def of(self, stage: "Stage[Any]") -> Path:
        """Where a stage's output goes."""
        suffix = stage.file.suffix
        return {MASKED_SUFFIX: self.masked, SUBSAMPLE_SUFFIX: self.subsample}.get(suffix) or self.result(suffix)

    def result(self, suffix: str) -> Path:
        return self.results_folder / f"{self.name}{suffix}"
