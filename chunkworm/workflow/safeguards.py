"""Refuses to replace files of ours that a new run would not make again."""

import os
from pathlib import Path

from chunkworm.core.errors import RefusedError
from chunkworm.core.steps import WCON_IMPORT
from chunkworm.engine import fingerprints
from chunkworm.formats.names import WCON_SUFFIX
from chunkworm.workflow.paths import Outputs
from chunkworm.workflow.sources import ARRAY_SUFFIX, Source, SourceKind
from chunkworm.workflow.stamps import has_manual_edits, made_from, stored_fingerprints


def check_replaceable(path: Path, source: Source, outputs: Outputs) -> None:
    """Refuse to replace an outdated file of ours if that would lose what a new run does not make again."""
    if path == outputs.masked and (other := made_from(path)) and _is_another_recording(other, source, path):
        raise RefusedError(
            f"{path} was made from another recording of the same name, {other}. "
            "Choose another folder with -o, or replace its results with --force."
        )
    if path == outputs.skeletons and has_manual_edits(path):
        raise RefusedError(
            f"{path} is out of date but holds manual edits, which a new run would lose. "
            "Choose another folder with -o, keep it with --start FEAT_INIT, or replace it with --force."
        )
    if path == outputs.features and has_manual_edits(path):
        skeletons_file = source.path if source.kind is SourceKind.SKELETONS else outputs.skeletons
        if not has_manual_edits(skeletons_file):  # else they are copies, and are copied again
            raise RefusedError(
                f"{path} is out of date but holds manual edits, which a new run would lose. "
                "Choose another folder with -o, or replace it with --force."
            )


def _is_another_recording(other: Path, source: Source, masked_file: Path) -> bool:
    """A recording that was changed, moved or copied, with or without its results, is still the same one."""
    if source.array or other.name.endswith(ARRAY_SUFFIX):  # nothing but its name says where an array came from
        return other.name != source.path.name
    try:
        twin = other.parent / os.path.relpath(masked_file, source.path.parent)
        if twin.exists() and not twin.samefile(masked_file):  # the other has its own
            return False
        is_same = other.samefile(source.path) or other.samefile(source.body) or other.parent.samefile(source.body)
        return not is_same and not (other.is_file() and fingerprints.sample(other) == fingerprints.sample(source.path))
    except FileNotFoundError:
        return False
    except (OSError, ValueError):
        return True


def check_is_no_export(source: Source, outputs: Outputs) -> None:
    """WCON holds less than the results that it was exported from, and must not take their place."""
    found = stored_fingerprints(outputs.skeletons)
    is_beside_origin = source.path == outputs.result(WCON_SUFFIX) and stored_fingerprints(source.path)
    if (found is not None and WCON_IMPORT not in found) or is_beside_origin:
        raise RefusedError(
            f"{outputs.results_folder} holds the results of a recording called {outputs.name}, which those of "
            f"{source.path.name} would replace. Choose another folder with -o, or replace them with --force."
        )
