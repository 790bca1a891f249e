"""A scale or frame rate that was given after tracking. It lies beside the results, so that no input is rewritten."""

import json
import math
from pathlib import Path
from typing import NamedTuple

import h5py

from chunkworm.core.errors import ChunkwormError, UsageError
from chunkworm.engine.fingerprints import ATTRIBUTE, digest
from chunkworm.formats.atomic import replacing
from chunkworm.formats.hdf5_reader import read_attributes
from chunkworm.formats.names import CALIBRATION_SUFFIX, split_name
from chunkworm.formats.nodes import PIXEL_SKELETONS, TIMESTAMP_RAW
from chunkworm.formats.settings import read_json_object
from chunkworm.formats.versions import FORMAT_VERSION_ATTRIBUTE, version_stamp

_FORMAT_VERSION = 1


class Calibration(NamedTuple):
    """0 leaves what the skeletons file says."""

    microns_per_pixel: float = 0.0
    fps: float = 0.0
    dish_diameter_mm: float = 0.0
    """That from which the scale was measured."""


def calibration_path(skeletons_file: Path, folder: Path | None = None) -> Path:
    return (folder or skeletons_file.parent) / (split_name(skeletons_file).recording + CALIBRATION_SUFFIX)


def read_calibration(file: h5py.File, folder: Path | None = None) -> Calibration:
    """That in a `folder` of results, or else beside this skeletons file. One for another tracking does not count."""
    for path in (calibration_path(Path(file.filename), each) for each in (folder, None)):
        if PIXEL_SKELETONS in file and path.is_file():
            calibration, tracking = _read(path)
            if tracking == tracking_of(file):
                return calibration
    return Calibration()


def write_calibration(file: h5py.File, folder: Path, calibration: Calibration) -> None:
    content = version_stamp(_FORMAT_VERSION) | {"tracking": tracking_of(file)} | calibration._asdict()
    with replacing(calibration_path(Path(file.filename), folder)) as partial:
        partial.write_text(json.dumps(content, indent=4) + "\n", encoding="utf-8")


def _read(path: Path) -> tuple[Calibration, object]:
    try:
        content = read_json_object(path, "calibration", "calibration", '{"fps": 25}')
        if content.get(FORMAT_VERSION_ATTRIBUTE) != _FORMAT_VERSION:
            raise ChunkwormError(f"{path} is from a newer chunkworm, or from another program. Upgrade chunkworm.")
        values = [float(content.get(name, 0)) for name in Calibration._fields]
    except (UsageError, TypeError, ValueError):
        values = [math.nan]
    if not all(0 <= value < math.inf for value in values):
        raise ChunkwormError(f"{path} is damaged. Delete it, and give the scale and the frame rate again.")
    return Calibration(*values), content.get("tracking")


def tracking_of(file: h5py.File) -> str:
    """Stands for the tracking that made a file. Manual edits leave it as it is."""
    sizes = [len(file[name]) for name in (PIXEL_SKELETONS, TIMESTAMP_RAW.path) if name in file]
    return digest(str(read_attributes(file).get(ATTRIBUTE)), sizes)
