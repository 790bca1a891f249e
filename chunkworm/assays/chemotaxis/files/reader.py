"""Choosing the reader for a file of tracks, by what it holds."""

import contextlib
import itertools
import os
from collections.abc import Iterator
from pathlib import Path

import h5py

from chunkworm.assays.chemotaxis.files.lines import fault, read_lines
from chunkworm.assays.chemotaxis.files.multi import opens_track, read_multi
from chunkworm.assays.chemotaxis.files.plate import PlateTracks
from chunkworm.assays.chemotaxis.files.table import parse_header, read_table, with_units
from chunkworm.assays.chemotaxis.files.tracked import read_hdf5, read_wcon, stated_scale
from chunkworm.assays.chemotaxis.settings import Settings
from chunkworm.core.errors import ChunkwormError
from chunkworm.formats.names import SKELETONS_SUFFIX

_LINES_SEARCHED = 100
_VIDEOS = (".mp4", ".avi", ".mov", ".mkv", ".mjpg", ".wmv", ".tif", ".tiff")


def read_plates(path: Path, settings: Settings) -> Iterator[PlateTracks]:
    """A file's plate. Only a table with a column plate_no can hold several."""
    suffix = path.suffix.lower()
    if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises for a name that is too long)
        raise ChunkwormError(f"{path} is a folder. Name each plate's file, as in {path / ('*' + SKELETONS_SUFFIX)}.")
    if not os.path.isfile(path):  # noqa: PTH113
        raise ChunkwormError(f"There is no file {path}. Check the path.")
    if suffix in _VIDEOS:
        raise ChunkwormError(f"{path} is a video. Track it with `chunkworm run`, and give its NAME{SKELETONS_SUFFIX}.")
    if suffix in (".hdf5", ".h5") or (os.access(path, os.R_OK) and h5py.is_hdf5(path)):
        yield read_hdf5(path, settings)
    elif suffix in (".wcon", ".json", ".zip"):
        yield read_wcon(path, settings)
    else:
        yield from _read_text(path, settings)


def _read_text(path: Path, settings: Settings) -> Iterator[PlateTracks]:
    with contextlib.closing(read_lines(path)) as lines:
        first = list(itertools.islice(lines, _LINES_SEARCHED))
    if not first:
        raise ChunkwormError(f"{path} is empty. Leave this plate out, or save it again.")
    if any(opens_track(line) for _, line in first):
        yield read_multi(path)
    elif header := next(filter(None, itertools.starmap(parse_header, first)), None):
        header = with_units(header, *next((each for each in first if each[0] > header.line), (0, "")))
        yield from read_table(path, header, stated_scale(settings), settings.expected_fps)
    else:
        raise fault(
            path,
            first[0][0],
            "neither this line nor those after it name the columns T, X and Y, or open a track with `>>`. "
            "Add a header such as track_no,T,X,Y.",
        )
