"""Fingerprints say what an output was made from, so that a run can tell what is finished and what is out of date.

Each step's fingerprint covers the input, the steps before it, and the parameters that they use.
"""

import hashlib
import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from chunkworm.params import Params, follows_one_worm, is_wt2
from chunkworm.video.names import is_image_name

ATTRIBUTE = "chunkworm_fingerprints"
_ZARR_FILES = ("zarr.json", ".zarray", ".zgroup")
_SAMPLES = 16
_SAMPLE_BYTES = 1 << 14


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:20]


def identity(path: Path) -> str:
    """Changes when a file or folder does, at a cost that does not grow with a video's length.

    A file is known by its size, its time and samples of its bytes; a folder by its files' names, sizes and times.
    """
    if path.is_dir():
        return digest(sorted(_listing(path, any((path / name).exists() for name in _ZARR_FILES))))
    status, content = path.stat(), hashlib.sha256()
    with path.open("rb") as file:
        for index in range(_SAMPLES):
            file.seek(max(0, status.st_size - _SAMPLE_BYTES) * index // (_SAMPLES - 1))
            content.update(file.read(_SAMPLE_BYTES))
    return digest(status.st_size, int(status.st_mtime), content.hexdigest())  # copies may lose a second's fraction


def _listing(folder: Path, is_deep: bool) -> Iterable[tuple[str, int, int]]:
    """Results and notes kept beside the frames are left out. Only an imgstore's numbered folders are entered."""
    for entry in os.scandir(folder):
        if entry.is_dir():
            yield from _listing(Path(entry), is_deep) if is_deep or entry.name.isdigit() else ()
        elif is_deep or is_image_name(entry.name) or Path(entry).stem.isdigit():
            yield entry.name, entry.stat().st_size, int(entry.stat().st_mtime)


def chain(origin: str, steps: Iterable[str], params: Params) -> dict[str, str]:
    """The fingerprint of each of `steps`, run in this order on what `origin` stands for."""
    fingerprints = {}
    for step in steps:
        origin = fingerprints[step] = digest(origin, step, _settings(step, params))
    return fingerprints


def _settings(step: str, params: Params) -> dict[str, Any]:
    """Defaults are left out, so that a parameter added by a later release outdates nothing."""
    settings = {
        name: getattr(params, name)
        for name, field in Params.model_fields.items()
        if field.json_schema_extra["step"] == step and getattr(params, name) != field.default  # type: ignore[index]
    }
    if step == "TRAJ_JOIN" and follows_one_worm(params):
        settings["one_worm"] = "WT2" if is_wt2(params) else "SINGLE"
    if "eigenworms_file" in settings:
        settings["eigenworms_file"] = hashlib.sha256(Path(params.eigenworms_file).read_bytes()).hexdigest()
    return settings
