"""Tierpsy's `/provenance_tracking`: what ran, with which parameters and versions."""

import functools
import json
import platform
import shlex
import sys
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path

from chunkworm import __version__
from chunkworm.formats.hdf5_writer import FORMAT_VERSION, Hdf5Writer
from chunkworm.params import Params

GROUP = "provenance_tracking"
_LIBRARIES = ("av", "dask", "h5py", "numba", "numpy", "opencv-python-headless", "scipy")
_TIERPSY_PACKAGES = ("tierpsy", "open_worm_analysis_toolbox", "tierpsy_features")  # its readers expect these keys


def write_provenance(writer: Hdf5Writer, steps: Iterable[str], params: Params, source: Path) -> None:
    """Record the steps that made this file from `source`."""
    arguments = json.dumps({"input_file": str(source), **params.model_dump()})
    for step in steps:
        record = {
            "func_name": f"chunkworm.{step}",
            "func_arguments": arguments,
            "pkgs_versions": _versions(),
            "cmd_original": shlex.join(sys.argv),
            "format_version": FORMAT_VERSION,
        }
        writer.write_text(f"{GROUP}/{step}", json.dumps(record))


@functools.cache
def _versions() -> dict[str, str]:
    versions = dict.fromkeys(_TIERPSY_PACKAGES, "") | {"chunkworm": __version__, "python": platform.python_version()}
    for library in _LIBRARIES:
        try:
            versions[library] = metadata.version(library)
        except metadata.PackageNotFoundError:  # conda installs some under other names
            versions[library] = "unknown"
    return versions
