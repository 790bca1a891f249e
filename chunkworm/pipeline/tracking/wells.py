"""The wells of a multi-well plate, in the tracking stages. A run without wells imports nothing that finds them."""

import json
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from chunkworm.features.tracks import well_names
from chunkworm.formats.features_n import WELLS
from chunkworm.formats.hdf5_reader import open_hdf5
from chunkworm.formats.hdf5_writer import Hdf5Writer
from chunkworm.formats.recording import read_wells
from chunkworm.params import Params, has_wells
from chunkworm.pipeline.progress import Reporter
from chunkworm.pipeline.tracking.job import Job
from chunkworm.video.base import Video
from chunkworm.video.reader import HDF5_SUFFIXES

if TYPE_CHECKING:
    from chunkworm.pipeline.well_location import LocatedWells
    from chunkworm.rigs.wells.grid import Floors

_KEY = "wells"


def check_wells(path: Path, params: Params) -> None:
    """Raise now what the `MWP_` parameters would make this video or masked file raise later. It reads no frame."""
    if has_wells(params) and stored_wells(path) is None:
        from chunkworm.formats.well_mapping import layout_for

        layout_for(path, params)


def floors_for(video: Video, params: Params) -> "Floors | None":
    """Where in a recording's frames worms are to be sought, or None for everywhere."""
    wells = _locate(video, params)
    return wells.floors if wells else None


def settle_wells(video: Video, job: Job, reporter: Reporter) -> "Floors | None":
    """Likewise, and say what was found, and keep it for the later stages."""
    if wells := _locate(video, job.params):
        from chunkworm.formats.fov_wells import wells_attributes, wells_table

        (reporter.warn if wells.doubt else reporter.note)(wells.described(video.path.name))
        attributes = json.dumps(wells_attributes(wells.layout, wells.floors, job.params.microns_per_pixel, wells.doubt))
        record = {"table": wells_table(wells.layout, wells.floors), "attributes": np.array([attributes], "S")}
        job.scan_store.write(_KEY, record)
        return wells.floors
    if video.is_masked and (table := stored_wells(video.path)) is not None:
        reporter.note(f"Wells: the {len(table)} that {video.path.name} was masked with.")
        job.scan_store.write(_KEY, {"table": table})
    return None


def read_well_boxes(job: Job) -> np.ndarray | None:
    """The rows of `/fov_wells`, or None if the recording has no wells."""
    return job.scan_store.read_rows(_KEY, "table") if _KEY in job.scan_store else None


def wells_of(rows: np.ndarray, boxes: np.ndarray) -> np.ndarray:
    """The name of the well that holds each row's `coord_x` and `coord_y`, as the features give it."""
    return well_names(rows["coord_x"], rows["coord_y"], boxes, boxes.dtype["well_name"])


def write_wells(writer: Hdf5Writer, job: Job, video: Video) -> None:
    """Add `/fov_wells` to a masked or skeletons file, if the recording has wells."""
    if _KEY not in job.scan_store:
        return
    if video.is_masked and stored_wells(video.path) is not None:
        with open_hdf5(video.path) as file:
            file.copy(WELLS, writer.file)
        return
    from chunkworm.formats.fov_wells import wells_dataset

    record = job.scan_store.read(_KEY)
    dataset = wells_dataset(record["table"].dtype["well_name"].itemsize)
    writer.write(dataset, record["table"], json.loads(record["attributes"][0]))


def _locate(video: Video, params: Params) -> "LocatedWells | None":
    """None also for a masked video that has its wells already."""
    if not has_wells(params) or (video.is_masked and stored_wells(video.path) is not None):
        return None
    from chunkworm.pipeline.well_location import locate_wells, plate_image

    return locate_wells(video, params, plate_image(video))


def stored_wells(path: Path) -> np.ndarray | None:
    """The `/fov_wells` of a masked file. None if it has none, or is another kind of recording."""
    if path.suffix.lower() not in HDF5_SUFFIXES or not path.is_file():
        return None
    with open_hdf5(path) as file:
        return read_wells(file)
