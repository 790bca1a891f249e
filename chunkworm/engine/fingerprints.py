"""Fingerprints say what an output was made from, so that a run can tell what is finished and what is out of date.

Each step's fingerprint covers the input, the steps before it, and the parameters that they use.
"""

import hashlib
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from chunkworm.core.params import Params, first_step, follows_one_worm, has_wells, is_wt2, keeps_all_tracks
from chunkworm.core.steps import WCON_IMPORT
from chunkworm.video.names import is_image_name
from chunkworm.video.reader import IMGSTORE_FILE, is_zarr

ATTRIBUTE = "chunkworm_fingerprints"
_SAMPLES = 16
_SAMPLE_BYTES = 1 << 14
_FILE_PARAMS = ("eigenworms_file", "food_polygon_file", "MWP_path_to_custom_mapping")
_OPENWORM_PARAMS = ("eigenworms_file", "split_traj_time", "filt_bad_seg_thresh", "ventral_side")
_HEAD_PARAMS = ("max_gap_allowed_block", "int_max_gap_allowed_block", "ht_orient_segment")
_BORROWED_PARAMS = {
    WCON_IMPORT: ("microns_per_pixel", "expected_fps", "resampling_N", "ventral_side", *_HEAD_PARAMS),
    "CONTOUR_ORIENT": ("ventral_side",),
    "FEAT_CREATE": _OPENWORM_PARAMS,
    "FEAT_MANUAL_CREATE": _OPENWORM_PARAMS,
    "WCON_EXPORT": ("ventral_side",),
}
"""What a step uses beside its own parameters, and no step before it in its chain covers."""


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:20]


def identity(path: Path) -> str:
    """Changes when a file or folder does, at a cost that does not grow with a video's length.

    A file is known by its size, its time and samples of its bytes; a folder by its files' names, sizes and times.
    """
    if path.is_dir():
        return digest(sorted(_listing(path)))
    return digest(sample(path), int(path.stat().st_mtime))  # copies may lose a second's fraction


def sample(path: Path) -> str:
    """Stands for a file's content: its size, and some of its bytes from start to end."""
    size, content = path.stat().st_size, hashlib.sha256()
    with path.open("rb") as file:
        for index in range(_SAMPLES):
            file.seek(max(0, size - _SAMPLE_BYTES) * index // (_SAMPLES - 1))
            content.update(file.read(_SAMPLE_BYTES))
    return digest(size, content.hexdigest())


def content(path: Path) -> str:
    """Stands for all of a small file. That one cannot be read is for its reader to say."""
    try:
        if not path.is_file():
            return ""
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return ""


def _listing(folder: Path) -> Iterable[tuple[str, int, int]]:
    """The files that hold a folder's frames. Results and notes kept beside them are left out."""
    if is_zarr(folder):
        files: Iterable[Path] = folder.rglob("*")
    elif (folder / IMGSTORE_FILE).is_file():
        chunks = [path for path in folder.iterdir() if path.stem.isdigit()]
        files = [folder / IMGSTORE_FILE, *chunks, *(path for chunk in chunks for path in chunk.glob("*"))]
    else:
        files = (path for path in folder.iterdir() if is_image_name(path.name))
    for path in files:
        if path.is_file():
            status = path.stat()
            yield path.relative_to(folder).as_posix(), status.st_size, int(status.st_mtime)


def chain(origin: str, steps: Iterable[str], params: Params) -> dict[str, str]:
    """The fingerprint of each of `steps`, run in this order on what `origin` stands for."""
    fingerprints = {}
    for step in steps:
        origin = fingerprints[step] = digest(origin, step, _settings(step, params))
    return fingerprints


def _settings(step: str, params: Params) -> dict[str, Any]:
    """Defaults are left out, so that a parameter added by a later release outdates nothing."""
    borrowed = _BORROWED_PARAMS.get(step, ())
    settings = {
        name: getattr(params, name)
        for name, field in Params.model_fields.items()
        if (first_step(name) == step or name in borrowed) and getattr(params, name) != field.default
    }
    if step == "COMPRESS" and has_wells(params):  # results from before wells were found have none
        settings["finds_wells"] = True
    if step == "TRAJ_JOIN" and follows_one_worm(params):
        settings["one_worm"] = "WT2" if is_wt2(params) else "SINGLE"
    if step in ("FEAT_CREATE", "FEAT_MANUAL_CREATE") and is_wt2(params):
        settings["one_worm"] = "WT2"
    if step in ("SKE_FILT", "FEAT_INIT", "FEAT_CREATE", "FEAT_MANUAL_CREATE"):
        settings.pop("nn_filter_to_use", None)  # the names of Tierpsy's networks all mean the same here
        settings |= {"keeps_all_tracks": True} if keeps_all_tracks(params) else {}
    if step == "SKE_FILT":  # results from before this parameter are those with it off
        settings.pop("resolve_overlaps", None)
        settings |= {"resolves_overlaps": True} if params.resolve_overlaps else {}
    for name in settings.keys() & _FILE_PARAMS:
        settings[name] = content(Path(settings[name]).expanduser())
    return settings
