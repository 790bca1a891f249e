"""Reads what an HDF5 file records of the steps that made it. Tierpsy's records have the same form."""

import contextlib
import json
from pathlib import Path
from typing import Any, NamedTuple

import h5py

from chunkworm.core.errors import ChunkwormError
from chunkworm.core.params import Params
from chunkworm.formats.hdf5_reader import open_hdf5

PROVENANCE = "provenance_tracking"


class StepRecord(NamedTuple):
    function: str
    arguments: dict[str, Any]
    """chunkworm's are `input_file` and every parameter."""
    versions: dict[str, str]

    @property
    def params(self) -> dict[str, Any]:
        """Those of the arguments that are parameters."""
        return {name: value for name, value in self.arguments.items() if name in Params.model_fields}


def read_step(file: h5py.File, step: str) -> StepRecord:
    """Raises `KeyError` if the step is not recorded, and `ValueError` if its record is damaged."""
    record = json.loads(file[f"{PROVENANCE}/{step}"][()])
    if not isinstance(record, dict):
        raise ValueError(f"the record of {step} is not a JSON object")
    arguments = json.loads(record.get("func_arguments") or "{}")  # some of Tierpsy's are lists
    return StepRecord(
        str(record.get("func_name")),
        arguments if isinstance(arguments, dict) else {},
        record.get("pkgs_versions") or {},
    )


def recorded_params(path: Path) -> dict[str, Any]:
    """The parameters and `input_file` with which chunkworm masked or tracked for this file. Empty if it did not."""
    with contextlib.suppress(ChunkwormError, OSError, KeyError, ValueError, TypeError), open_hdf5(path) as file:
        record = read_step(file, "COMPRESS" if f"{PROVENANCE}/COMPRESS" in file else "TRAJ_CREATE")
        if record.function.startswith("chunkworm."):
            return record.arguments
    return {}
