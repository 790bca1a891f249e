"""What every task of one recording's tracking knows."""

from dataclasses import dataclass

from chunkworm.core.params import Params
from chunkworm.engine.store import WorkStore


@dataclass(frozen=True)
class Job:
    params: Params
    """With the automatic values filled in."""
    fps: float
    frame_shape: tuple[int, int]
    scan_store: WorkStore
    """Patches, blobs and compressed frames. They outlive a change to any later step's parameters."""
    store: WorkStore
    """All that follows from them."""

    @property
    def mask_store(self) -> WorkStore:
        """The compressed frames, apart so that their space is freed as soon as the masked video is written."""
        return self.scan_store.section("mask")
