"""Takes over the masking in a work store of format 1 or 2, which had one section for all of it."""

from chunkworm.core.filesystem import rename
from chunkworm.core.params import Params
from chunkworm.engine.execution import WHOLE, Execution
from chunkworm.engine.fingerprints import digest, output_fingerprints
from chunkworm.engine.store import WorkStore
from chunkworm.tracking.masking.packing import pack_patches, packed_pieces
from chunkworm.tracking.masking.patches import Patches
from chunkworm.tracking.stages.blocks import BLOCKS
from chunkworm.tracking.stages.masking import CHUNKS, MASKING, PATCHES, contrast_key, part_key
from chunkworm.tracking.stages.outputs import SKELETONS


def adopt_masking(store: WorkStore, execution: Execution, origin: str, params: Params) -> None:
    """The later stages' records are made again, as after every upgrade. A kill at any point loses nothing."""
    fingerprint = output_fingerprints(SKELETONS, origin, MASKING.steps, params)["TRAJ_CREATE"]
    old, new = store.section(f"scan-{digest(fingerprint, '0.1.0', 1)}"), execution.section(MASKING)
    if "blocks" in old and not new.path.exists():
        execution.section(BLOCKS).write(WHOLE, old.read("blocks"))
        if not old.section(CHUNKS).path.exists():
            old.free(CHUNKS)
        for folder in sorted(old.path.glob("part-*")):
            _pack_part(old, int(folder.name.removeprefix("part-")))
        rename(old.path, new.path)


def _pack_part(section: WorkStore, start: int) -> None:
    """Patches were stored as they are, beside the blocks' records."""
    if part_key(start) in section:
        record = section.read(part_key(start))
        patches = Patches(record["runs"], record["frames"], record["pixels"])
        if "contrast" in record:
            contrasts = pack_patches(patches._replace(pixels=record["contrast"]))
            section.section(PATCHES).write(contrast_key(start), packed_pieces(contrasts))
        section.section(PATCHES).write(part_key(start), packed_pieces(pack_patches(patches)))
    section.section(part_key(start)).remove()
