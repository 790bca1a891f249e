"""The wells of a multi-well plate, in the tracking stages."""

from chunkworm.formats.hdf5_writer import Hdf5Writer
from chunkworm.pipeline.tracking.job import Job
from chunkworm.video.base import Video


def write_wells(writer: Hdf5Writer, job: Job, video: Video) -> None:
    """Add `/fov_wells` to a masked or skeletons file, if the recording has wells."""
