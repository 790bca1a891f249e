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
    """Open a recording as a Dask array of uint8 grey levels, (frames, height, width).

    `path` is a video, an image folder, a TIFF stack, an imgstore, a zarr array or a masked `.hdf5` file.
    Access is frame-exact, and `video[1234]` or `video[::500]` decodes only from the keyframes that it needs.
    By default a chunk holds about 128 MB, more where keyframes are far apart;
    `chunk_frames` sets its length instead. With `params`, the frames are those that a run with them reads: of that
    channel, turned as players show them, joined, or from `start_time` to `stop_time`.

    Raises `ChunkwormError` if the recording cannot be read, and warns if only a part of it can.

    >>> video = open_video("plate.mp4")  # doctest: +SKIP
    >>> background = video[::500].max(axis=0).compute()  # doctest: +SKIP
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
    """The time in seconds of each frame of `open_video(path)`, as float64 (frames).

    Times are the recording's own, so they need not start at 0, and dropped frames leave longer steps.
    They are NaN where the recording stores none, as in an image folder or a raw `.mjpg` stream.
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
