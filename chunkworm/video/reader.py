"""Picks the reader for a path. Those that bring a large library are imported only when needed."""

import re
import stat
from collections.abc import Iterable
from pathlib import Path

from chunkworm.core.errors import ChunkwormError
from chunkworm.core.params import Params
from chunkworm.engine.fingerprints import digest, file_identity
from chunkworm.formats.names import is_result_name
from chunkworm.video.base import Video
from chunkworm.video.images import IMAGE_SUFFIXES, images_in, is_image_name, open_image_folder, pick_series
from chunkworm.video.joined import JoinedVideo, join_files
from chunkworm.video.microscopy.micro_manager import open_micro_manager, stack_files
from chunkworm.video.microscopy.planes import Acquisition, MicroscopeVideo
from chunkworm.video.microscopy.tiffs import open_tiff_acquisition
from chunkworm.video.microscopy.vendors import CONVERSION, open_czi, open_nd2
from chunkworm.video.series import FileSeries, find_series
from chunkworm.video.tiff import TIFF_SUFFIXES, TiffStack, is_stack

VIDEO_SUFFIXES = frozenset(
    {".3gp", ".asf", ".avi", ".dv", ".flv", ".gif", ".h264", ".h265", ".hevc", ".m2ts", ".m4v", ".mj2", ".mjpeg"}
    | {".mjpg", ".mkv", ".mov", ".mp4", ".mpeg", ".mpg", ".mts", ".mxf", ".nut", ".ogv", ".ts", ".webm", ".wmv", ".y4m"}
    | {".cine", ".czi", ".nd2", ".ser"}
)
UNREADABLE_SUFFIXES = frozenset({".cxd", ".dcimg", ".ims", ".lif", ".lsm", ".oib", ".oir", ".stk", ".vsi", ".zvi"})
UNREADABLE = f"is in a microscope's format that chunkworm cannot read. {CONVERSION}"
HDF5_SUFFIXES = frozenset({".hdf5", ".h5"})
IMGSTORE_FILE = "metadata.yaml"
_ZARR_FILES = ("zarr.json", ".zarray", ".zgroup")
_LAST_NUMBER = re.compile(r"[\s_.-]*\(?[0-9]+\)?(?=\.[^.]+$)")
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def open_reader(path: Path, params: Params | None = None) -> Video:
    """Open and index a recording, or raise a `ChunkwormError` that says why not. `params` join, and pick planes."""
    params = params or Params()
    try:
        if params.join_parts and len(parts := parts_of(path)) > 1:
            return join_files([_open_file(part, params) for part in parts if check_is_file(part)])
        return _open_file(path, params) if check_is_file(path) else _open_folder(path, params)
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
    return bool(pick_series(names).fields) and not any(map(_is_video_name, names))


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


def video_series_in(folder: Path) -> list[FileSeries]:
    """The videos and stacks that are named alike. A first file may lack the number that the later ones have."""
    names = [entry.name for entry in folder.iterdir() if not entry.name.startswith(".") and _may_be_part(entry.name)]
    found = [
        each
        for each in find_series(names)
        if not is_image_name(each.names[0]) or _is_lone_stack(folder / each.names[0])
    ]
    lone = {each.names[0] for each in found if len(each.names) == 1}
    for index, series in enumerate(found):
        if (first := _LAST_NUMBER.sub("", series.names[0])) != series.names[0] and first in lone:
            lone.remove(first)
            found[index] = series._replace(names=(first, *series.names))
    return [each for each in found if len(each.names) > 1]


def parts_of(path: Path) -> list[Path]:
    """The numbered files that make one recording with this one, or those of this folder. None may be missing."""
    folder = path if path.is_dir() else path.parent
    series = next((each for each in video_series_in(folder) if path == folder or path.name in each.names), None)
    if series is None:
        return [path]
    if before := series.before_gap():
        raise ChunkwormError(
            f"A part of the recording is missing between {folder / before} and "
            f"{series.names[series.names.index(before) + 1]}. Put it there, or move the later parts to another folder."
        )
    return [folder / name for name in series.names]


def _is_lone_stack(path: Path) -> bool:
    return is_stack(path) and len(stack_files(path)) == 1


def _may_be_part(name: str) -> bool:
    return Path(name).suffix.lower() in VIDEO_SUFFIXES | TIFF_SUFFIXES | {".npy"} and not is_result_name(name)


def _open_file(path: Path, params: Params) -> Video:
    suffix = path.suffix.lower()
    with path.open("rb") as file:
        signature = file.read(len(_HDF5_SIGNATURE))
    if suffix in UNREADABLE_SUFFIXES:
        raise ChunkwormError(f"{path} {UNREADABLE}")
    if suffix in HDF5_SUFFIXES or signature == _HDF5_SIGNATURE:
        from chunkworm.video.masked import MaskedVideo

        return MaskedVideo(path)
    if suffix in (".yaml", ".yml"):
        from chunkworm.video.imgstore import Imgstore

        return Imgstore(path)
    if suffix == ".npy":
        from chunkworm.video.stacks import StoredVideo

        return StoredVideo(path)
    if suffix in (".nd2", ".czi"):
        return MicroscopeVideo(path, path.stem, (open_nd2 if suffix == ".nd2" else open_czi)(path.absolute()), params)
    if suffix in IMAGE_SUFFIXES:
        if is_stack(path):
            return _open_microscopy(path, path, params) or TiffStack(path)
        return _open_microscopy(path.parent, path, params) or open_image_folder(path.parent, like=path)
    from chunkworm.video.ffmpeg.video import FfmpegVideo

    return FfmpegVideo(path)


def _open_folder(path: Path, params: Params) -> Video:
    if (path / IMGSTORE_FILE).is_file():
        return _open_file(path / IMGSTORE_FILE, params)
    if is_zarr(path):
        from chunkworm.video.stacks import StoredVideo

        return StoredVideo(path)
    names = pick_series(images_in(path)).names
    is_one = names and (not is_stack(first := path / names[0]) or len(stack_files(first)) == len(images_in(path)))
    return (_open_microscopy(path, first, params) if is_one else None) or open_image_folder(path)


def is_microscopy_set(image: Path) -> bool:
    """Whether a single image is one plane of a recording whose files describe it."""
    acquisition = _acquisition_of(image)
    return acquisition is not None and len(acquisition.keys) > 1


def _acquisition_of(image: Path) -> Acquisition | None:
    if image.suffix.lower() not in TIFF_SUFFIXES:
        return None
    return open_micro_manager(image.absolute()) or open_tiff_acquisition(image.absolute())


def _open_microscopy(path: Path, image: Path, params: Params) -> Video | None:
    """`path` is the stack `image`, or its folder. None if the file describes no more than a plain image or stack."""
    acquisition = _acquisition_of(image)
    if acquisition is None or (len(acquisition.keys) == 1 and path != image and len(images_in(path)) > 1):
        return None
    return MicroscopeVideo(path, path.stem if path == image else path.absolute().name, acquisition, params)


def is_zarr(folder: Path) -> bool:
    return any((folder / name).is_file() for name in _ZARR_FILES)


def identity(path: Path) -> str:
    """Changes when a recording does. A folder is known by its files' names, sizes and times."""
    if path.is_dir():
        return digest(sorted(_listing(path)))
    return digest(list(map(file_identity, files))) if len(files := stack_files(path)) > 1 else file_identity(path)


def body_identity(video: Video) -> str:
    """Likewise for a recording that is open, whose path may be just the index of an imgstore."""
    if isinstance(video, JoinedVideo) and video.path.suffix.lower() not in (".yaml", ".yml"):
        return digest([identity(part.path) for part in video.parts])
    if whole := getattr(video, "whole", None):
        return body_identity(whole)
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
