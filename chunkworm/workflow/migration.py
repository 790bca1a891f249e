"""Takes over the masking in a work store of format 1 or 2, which had one section for all of it."""

from chunkworm.core.params import Params
from chunkworm.engine.execution import WHOLE, Execution
from chunkworm.engine.fingerprints import digest, output_fingerprints
from chunkworm.engine.store import WorkStore
from chunkworm.tracking.stages.blocks import BLOCKS
from chunkworm.tracking.stages.masking import CHUNKS, MASKING
from chunkworm.tracking.stages.outputs import SKELETONS


def adopt_masking(store: WorkStore, execution: Execution, origin: str, params: Params) -> None:
    """The later stages' records are made again, as after every upgrade. A kill at any point loses nothing."""
    fingerprint = output_fingerprints(SKELETONS, origin, MASKING.steps, params)["TRAJ_CREATE"]
    old, new = store.section(f"scan-{digest(fingerprint, '0.1.0', 1)}"), execution.section(MASKING)
    if "blocks" in old and not new.path.exists():
        execution.section(BLOCKS).write(WHOLE, old.read("blocks"))
        if not old.section(CHUNKS).path.exists():
            old.free(CHUNKS)
        old.path.rename(new.path)
