"""Picks the reader for a path. Readers are imported only when needed, as each brings a large library."""

import re
import stat
from collections.abc import Iterable
from pathlib import Path

from chunkworm.core.errors import ChunkwormError
from chunkworm.engine.fingerprints import digest, file_identity
from chunkworm.formats.names import is_result_name
from chunkworm.video.base import Video
from chunkworm.video.images import IMAGE_SUFFIXES, is_image_name, is_numbered, pick_images
from chunkworm.video.tiff import TIFF_SUFFIXES

VIDEO_SUFFIXES = frozenset(
    {".3gp", ".asf", ".avi", ".dv", ".flv", ".gif", ".h264", ".h265", ".hevc", ".m2ts", ".m4v", ".mj2", ".mjpeg"}
    | {".mjpg", ".mkv", ".mov", ".mp4", ".mpeg", ".mpg", ".mts", ".mxf", ".nut", ".ogv", ".ts", ".webm", ".wmv", ".y4m"}
)
HDF5_SUFFIXES = frozenset({".hdf5", ".h5"})
IMGSTORE_FILE = "metadata.yaml"
_ZARR_FILES = ("zarr.json", ".zarray", ".zgroup")
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def open_reader(path: Path) -> Video:
    """Open and index a recording, or raise a `ChunkwormError` that says why not."""
    try:
        return _open_file(path) if check_is_file(path) else _open_folder(path)
    except OSError as error:
        raise ChunkwormError(
            f"{error.filename or path} cannot be read ({error.strerror or error}). Check its name and permissions."
        ) from None


def is_recording(path: Path) -> bool:
    """Whether a search of folders should take `path` for a recording. It goes by names and opens no file.

    An image folder, an imgstore or a zarr array counts as its folder, which the search should not enter. A TIFF file
    may be a stack. Hidden files and result files do not count, nor does a folder with videos beside its pictures.
    """
    if path.name.startswith(".") and path.name != "..":
        return False
    if not path.is_dir():
        return _is_video_name(path.name) or path.suffix.lower() in TIFF_SUFFIXES or path.name == IMGSTORE_FILE
    try:
        if (path / IMGSTORE_FILE).is_file() or is_zarr(path):
            return True
        names = [entry.name for entry in path.iterdir() if not entry.name.startswith(".")]
    except OSError:
        return False
    return is_numbered(pick_images(names)) and not any(map(_is_video_name, names))


def _is_video_name(name: str) -> bool:
    return Path(name).suffix.lower() in VIDEO_SUFFIXES | HDF5_SUFFIXES and not is_result_name(name)


def check_is_file(path: Path) -> bool:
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
    suffix = path.suffix.lower()
    with path.open("rb") as file:
        signature = file.read(len(_HDF5_SIGNATURE))
    if suffix in HDF5_SUFFIXES or signature == _HDF5_SIGNATURE:
        from chunkworm.video.masked import MaskedVideo

        return MaskedVideo(path)
    if suffix in (".yaml", ".yml"):
        from chunkworm.video.imgstore import Imgstore

        return Imgstore(path)
    if suffix == ".npy":
        from chunkworm.video.stacks import StoredVideo

        return StoredVideo(path)
    if suffix in IMAGE_SUFFIXES:
        return _open_image(path)
    from chunkworm.video.ffmpeg.video import FfmpegVideo

    return FfmpegVideo(path)


def _open_image(path: Path) -> Video:
    from chunkworm.video.images import open_image_folder
    from chunkworm.video.tiff import TiffStack, is_stack

    return TiffStack(path) if is_stack(path) else open_image_folder(path.parent, like=path)


def _open_folder(path: Path) -> Video:
    if (path / IMGSTORE_FILE).is_file():
        return _open_file(path / IMGSTORE_FILE)
    if is_zarr(path):
        from chunkworm.video.stacks import StoredVideo

        return StoredVideo(path)
    from chunkworm.video.images import open_image_folder

    return open_image_folder(path)


def is_zarr(folder: Path) -> bool:
    return any((folder / name).is_file() for name in _ZARR_FILES)


def identity(path: Path) -> str:
    """Changes when a recording does. A folder is known by its files' names, sizes and times."""
    return digest(sorted(_listing(path))) if path.is_dir() else file_identity(path)


def body_identity(video: Video) -> str:
    """Likewise for a recording that is open, whose path may be just the index of an imgstore."""
    return identity(video.path.parent if video.path.suffix.lower() in (".yaml", ".yml") else video.path)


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
