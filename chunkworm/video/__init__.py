"""Recordings of every kind, as 8-bit grey frames with their times."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import dask.array as da
    import numpy as np

    from chunkworm.core.params import Params
    from chunkworm.video.base import Video

__all__ = ["open_video", "read_timestamps"]


def open_video(
    path: str | os.PathLike[str], *, chunk_frames: int | None = None, params: "Params | None" = None
) -> "da.Array":
    """Open a recording as a Dask array of grey levels.

    Nothing is decoded until you compute it. `video[1234]` gives exactly that frame, and decodes only from the
    keyframe before it.

    Parameters
    ----------
    path : path
        A video, a folder of images, a TIFF stack, a microscope's file, an imgstore, a zarr array or a masked `.hdf5`.
    chunk_frames : int, optional
        The number of frames in a chunk. By default a chunk holds about 128 MB, or more where keyframes are far apart.
    params : Params, optional
        Gives the frames that a run with these parameters reads: one channel, turned as players show it, joined, or
        from `start_time` to `stop_time`. Without it, the pixels are read as they are stored.

    Returns
    -------
    dask.array.Array
        Grey levels from 0 to 255, uint8 of shape (frames, height, width).

    Raises
    ------
    ChunkwormError
        If the recording cannot be read.

    Warns
    -----
    UserWarning
        If only a part of it can be read.

    Examples
    --------
    >>> import chunkworm
    >>> video = chunkworm.open_video("plate.mp4")
    >>> video.shape
    (150, 160, 200)
    >>> background = video[::50].max(axis=0).compute()
    >>> background.shape
    (160, 200)
    """
    from chunkworm.video.dask_arrays import dense_frames
    from chunkworm.video.reader import body_identity
    from chunkworm.video.reading import reading_of

    if chunk_frames is not None and chunk_frames < 1:
        raise ValueError(f"chunk_frames must be at least 1, not {chunk_frames}")
    video = _open_and_warn(path, params)
    identity = f"{video.path.absolute()} {body_identity(video)}{reading_of(params) or '' if params else ''}"
    return dense_frames(video, identity, chunk_frames)


def read_timestamps(path: str | os.PathLike[str]) -> "np.ndarray":
    """Read the time of each frame of `open_video(path)`.

    Parameters
    ----------
    path : path
        A recording, as for `open_video`.

    Returns
    -------
    numpy.ndarray
        Times in seconds, float64 of shape (frames,). They are the recording's own, so they need not start at 0, and
        dropped frames leave longer steps. They are NaN if the recording stores none, as in a folder of images.

    Examples
    --------
    >>> from chunkworm.video import read_timestamps
    >>> read_timestamps("plate.mp4")[:3].round(2).tolist()
    [0.0, 0.04, 0.08]
    """
    import numpy as np

    video = _open_and_warn(path, None)
    return np.full(video.frame_count, np.nan) if video.stamps is None else video.stamps


def _open_and_warn(path: str | os.PathLike[str], params: "Params | None") -> "Video":
    import logging
    import warnings

    from chunkworm.core.params import Params
    from chunkworm.video.reading import open_recording

    video = open_recording(Path(path), params or Params())
    for warning in video.warnings:
        warnings.warn(warning, stacklevel=3)
    for note in video.notes:
        logging.getLogger("chunkworm").info(note)
    return video
