"""What an output file, ours or Tierpsy's, says about its own making. Only headers are read."""

import contextlib
import json
from pathlib import Path

from chunkworm.core.errors import ChunkwormError
from chunkworm.core.steps import WCON_IMPORT
from chunkworm.engine.fingerprints import ATTRIBUTE
from chunkworm.formats.hdf5_reader import open_hdf5, read_attributes
from chunkworm.formats.names import MANUAL_FEATURES_SUFFIX
from chunkworm.formats.nodes import MASK, PIXEL_SKELETONS, STAGE_GROUP
from chunkworm.formats.provenance import PROVENANCE, read_step, recorded_params
from chunkworm.report.markup import read_stamp as read_report_stamp
from chunkworm.tracking.files.layout import TRAJECTORIES
from chunkworm.tracking.files.subsample import read_subsample_stamp

_MANUAL_COLUMNS = {"worm_index_manual", "worm_index_N", "worm_label"}
_UNREADABLE = (ChunkwormError, OSError, RuntimeError, KeyError, ValueError, TypeError, AttributeError)
_LEGACY_MARKS = ((MASK, 1, "COMPRESS"), (PIXEL_SKELETONS, 3, "SKE_ORIENT"), (PIXEL_SKELETONS, 4, "INT_SKE_ORIENT"))


def stored_fingerprints(path: Path) -> dict[str, str] | None:
    """The fingerprints in an output file, or None if chunkworm did not write it or it cannot be read."""
    with contextlib.suppress(*_UNREADABLE):
        if read_stamp := {".avi": read_subsample_stamp, ".html": read_report_stamp}.get(path.suffix):
            return dict(json.loads(str(read_stamp(path)[ATTRIBUTE])))
        if path.suffix == ".zip":
            from chunkworm.results.wcon.files.writer import read_stamp as read_wcon_stamp

            return dict(json.loads(read_wcon_stamp(path)[ATTRIBUTE]))
        with open_hdf5(path) as file:
            return dict(json.loads(read_attributes(file)[ATTRIBUTE]))
    return None


def root_attribute(path: Path, name: str) -> str:
    """A text attribute of an HDF5 file, or "" if there is none."""
    with contextlib.suppress(*_UNREADABLE), open_hdf5(path) as file:
        return str(read_attributes(file)[name])
    return ""


def has_manual_edits(path: Path) -> bool:
    """Whether the tracks have the columns that Tierpsy's viewer adds."""
    with contextlib.suppress(*_UNREADABLE), open_hdf5(path) as file:
        return bool(_MANUAL_COLUMNS & set(file[TRAJECTORIES.path].dtype.names))
    return False


def alignment_failure(skeletons_file: Path) -> str:
    """Why the stage's log could not be aligned with the video, or "" if it was, or there is none."""
    with contextlib.suppress(*_UNREADABLE), open_hdf5(skeletons_file) as file:
        attributes = read_attributes(file[STAGE_GROUP])
        return "" if attributes.get("has_finished") else str(attributes["failure"])
    return ""


def made_from(masked_file: Path) -> Path | None:
    """The recording that chunkworm masked to make this file, where it lay at the time."""
    with contextlib.suppress(*_UNREADABLE), open_hdf5(masked_file) as file:
        if ATTRIBUTE in file.attrs:
            return Path(read_step(file, "COMPRESS").arguments["input_file"])
    return None


def video_of(skeletons_file: Path) -> Path | None:
    """Likewise the recording that it tracked, directly or through a masked video that is still there."""
    if not (tracked := recorded_params(skeletons_file).get("input_file")):
        return None
    return made_from(Path(tracked)) or Path(tracked)


def features_origin(features_file: Path) -> Path | None:
    """Likewise the skeletons file from which it made these features."""
    with contextlib.suppress(*_UNREADABLE), open_hdf5(features_file) as file:
        step = next(name for name in [*file[PROVENANCE], ""] if name.startswith("FEAT") or not name)
        return Path(read_step(file, step).arguments["input_file"])
    return None


def recorded_steps(path: Path) -> set[str]:
    """The steps that an HDF5 file shows to be finished. Tierpsy records those of the features elsewhere."""
    with contextlib.suppress(*_UNREADABLE), open_hdf5(path) as file:
        steps = set(file.get(PROVENANCE, ()))
        if WCON_IMPORT in steps:
            steps.add("SKE_ORIENT")
        for node, least, step in _LEGACY_MARKS:
            if node in file and file[node].attrs.get("has_finished", 0) >= least:
                steps.add(step)
        openworm_step = "FEAT_MANUAL_CREATE" if path.name.endswith(MANUAL_FEATURES_SUFFIX) else "FEAT_CREATE"
        tables = {"features_stats": "FEAT_TIERPSY", "features_summary": openworm_step}
        return steps | {step for table, step in tables.items() if table in file}
    return set()
