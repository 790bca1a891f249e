"""Picks the reader for a path. Readers are imported only when needed, as each brings a large library."""

import re
import stat
from pathlib import Path

from chunkworm.errors import ChunkwormError
from chunkworm.video.base import Video

VIDEO_SUFFIXES = frozenset(
    {".3gp", ".asf", ".avi", ".dv", ".flv", ".gif", ".h264", ".h265", ".hevc", ".m2ts", ".m4v", ".mj2", ".mjpeg"}
    | {".mjpg", ".mkv", ".mov", ".mp4", ".mpeg", ".mpg", ".mts", ".mxf", ".nut", ".ogv", ".ts", ".webm", ".wmv", ".y4m"}
)
HDF5_SUFFIXES = frozenset({".hdf5", ".h5"})
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_OUTPUT_NAME = re.compile(
    r"_(skeletons|trajectories|features|featuresN|intensities|feat_manual)\.hdf5$|_subsample\.avi$", re.IGNORECASE
)


def open_reader(path: Path) -> Video:
    """Open and index a recording, or raise a `ChunkwormError` that says why not."""
    try:
        return _open_file(path) if _check_is_file(path) else _open_folder(path)
    except OSError as error:
        raise ChunkwormError(
            f"{error.filename or path} cannot be read ({error.strerror or error}). Check its name and permissions."
        ) from None


def _check_is_file(path: Path) -> bool:
    if not path.exists():
        if re.match(r"[a-z][a-z0-9+]+:[/\\]", str(path)):
            raise ChunkwormError(f"{path} is an address, and only files are read. Download the recording first.")
        raise ChunkwormError(f"{path} does not exist. Check its name and folder.")
    status = path.stat()
    if stat.S_ISDIR(status.st_mode):
        return False
    if not stat.S_ISREG(status.st_mode):
        raise ChunkwormError(f"{path} is a pipe or a device, which cannot be read twice. Save it to a file first.")
    if not status.st_size:
        raise ChunkwormError(f"{path} is empty. Copy it again from its source.")
    return True


def _open_file(path: Path) -> Video:
    with path.open("rb") as file:
        signature = file.read(len(_HDF5_SIGNATURE))
    if path.suffix.lower() in HDF5_SUFFIXES or signature == _HDF5_SIGNATURE:
        from chunkworm.video.masked import MaskedVideo

        return MaskedVideo(path)
    from chunkworm.video.ffmpeg.video import FfmpegVideo

    return FfmpegVideo(path)


def _open_folder(path: Path) -> Video:
    raise ChunkwormError(f"{path} is a folder. Give a video in it.")
