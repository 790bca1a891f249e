"""Loopbio imgstores: numbered chunks of video or images, each with an index of frame numbers and times."""

import re
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import yaml

from chunkworm.core.errors import ChunkwormError, UsageError
from chunkworm.formats.text import read_text
from chunkworm.video.base import PictureRange, check_size, cut_off_warning
from chunkworm.video.clock import fit_counted
from chunkworm.video.ffmpeg.video import FfmpegVideo
from chunkworm.video.images import ImageSeries
from chunkworm.video.joined import JoinedRange, JoinedVideo

_LARGEST_YAML_BYTES = 16 * 2**20
_CHUNK_NAME = re.compile(r"[0-9]{6}(\.(mp4|avi|mkv|mov))?")
_BAYER_TO_GREY = {
    "cv_bayerbg": cv2.COLOR_BayerBG2GRAY,
    "cv_bayergb": cv2.COLOR_BayerGB2GRAY,
    "cv_bayergr": cv2.COLOR_BayerGR2GRAY,
    "cv_bayerrg": cv2.COLOR_BayerRG2GRAY,
}


@dataclass(frozen=True)
class BayerRange(JoinedRange):
    bayer_code: int

    def to_grey(self, picture: tuple[PictureRange, Any], out: np.ndarray) -> None:
        super().to_grey(picture, out)
        out[:] = cv2.cvtColor(out, self.bayer_code)


class Imgstore(JoinedVideo):
    """Frame steps and seconds count from the first frame, as the camera's start anywhere."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._bayer_code = _read_bayer_code(path)
        chunks = sorted(entry for entry in path.parent.iterdir() if _CHUNK_NAME.fullmatch(entry.name))
        if not chunks:
            raise ChunkwormError(
                f"{path} has no chunks such as 000000.mp4 beside it. Copy the imgstore's whole folder."
            )
        parts, index = self._open_images(chunks) if chunks[0].is_dir() else self._open_videos(chunks)
        super().__init__(path, path.stem, parts, len(index))
        counts, self.stamps = (index - index[0]).T.copy()
        self.clock, self.is_lossy = fit_counted(self.stamps, counts), True

    def frames(self, start: int, stop: int) -> JoinedRange:
        joined = super().frames(start, stop)
        return joined if self._bayer_code is None else BayerRange(**vars(joined), bayer_code=self._bayer_code)

    def _open_videos(self, chunks: Sequence[Path]) -> tuple[Sequence[FfmpegVideo | ImageSeries], np.ndarray]:
        """A crash can spoil only the last chunk. Any other that is spoilt is an error."""
        videos: list[FfmpegVideo] = []
        indexes: list[np.ndarray] = []
        is_cut_off = False
        for chunk in chunks:
            try:
                video, index = FfmpegVideo(chunk), _read_index(chunk)
            except ChunkwormError:
                if chunk != chunks[-1] or not videos:
                    raise
                is_cut_off = True
                break
            is_cut_off = video.frame_count != len(index)
            if is_cut_off and chunk != chunks[-1]:
                raise ChunkwormError(f"{chunk} has {video.frame_count} of its {len(index)} frames. Copy it again.")
            videos.append(video)
            indexes.append(index[: video.frame_count])
        self._warn_of_losses(chunks, sum(map(len, indexes)), is_cut_off)
        return videos, np.concatenate(indexes)

    def _open_images(self, chunks: Sequence[Path]) -> tuple[Sequence[FfmpegVideo | ImageSeries], np.ndarray]:
        """All the chunks make one series, so that deep images share a scale."""
        is_cut_off = len(chunks) > 1 and not any(chunks[-1].glob("index.*"))
        indexes = [_read_index(chunk / "index") for chunk in chunks[: -1 if is_cut_off else None]]
        suffix = next((image.suffix for image in chunks[0].glob("000000.*")), ".png")
        names = [
            f"{c.name}/{n:06d}{suffix}" for c, index in zip(chunks, indexes, strict=False) for n in range(len(index))
        ]
        check_size(self.path, (1, 1), len(names))
        series = ImageSeries(self.path.parent, names)
        self._warn_of_losses(chunks, series.frame_count, is_cut_off or series.frame_count < len(names))
        return [series], np.concatenate(indexes)[: series.frame_count]

    def _warn_of_losses(self, chunks: Sequence[Path], frame_count: int, is_cut_off: bool) -> None:
        if is_cut_off:
            self.warnings += (cut_off_warning(chunks[-1], frame_count),)
        if absent := set(range(int(chunks[-1].stem))) - {int(chunk.stem) for chunk in chunks}:
            self.warnings += (f"Chunk {min(absent):06d} of the imgstore is missing, so its frames count as dropped.",)


def _read_yaml(path: Path) -> Any:
    try:
        return yaml.safe_load(read_text(path, "Loopbio file", _LARGEST_YAML_BYTES))
    except UsageError as error:
        raise ChunkwormError(str(error)) from None  # one bad input must not stop a batch
    except (yaml.YAMLError, RecursionError):
        raise ChunkwormError(f"{path} is not valid YAML. Copy it again from its source.") from None


def _read_bayer_code(path: Path) -> int | None:
    metadata = _read_yaml(path)
    if not isinstance(metadata, dict) or not isinstance(metadata.get("__store"), dict):
        raise ChunkwormError(f"{path} has no __store section. Give an imgstore's metadata.yaml, or a video.")
    encoding = metadata["__store"].get("encoding") or ""
    if not isinstance(encoding, str) or (encoding and encoding not in _BAYER_TO_GREY):
        raise ChunkwormError(f"{path} has a pixel encoding other than grey, colour or Bayer. Export it as a video.")
    return _BAYER_TO_GREY.get(encoding)


def _read_index(chunk: Path) -> np.ndarray:
    """float64 (frames, 2): the camera's frame numbers and seconds."""
    packed, old = chunk.with_suffix(".npz"), chunk.with_suffix(".yaml")
    try:
        if old.is_file() and not packed.is_file():
            return _index_columns(_read_yaml(old))
        with packed.open("rb") as file, np.load(file) as columns:
            return _index_columns(columns)
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
        raise ChunkwormError(f"{packed} is missing or damaged. Copy the imgstore's whole folder again.") from None


def _index_columns(columns: Any) -> np.ndarray:
    return np.column_stack([columns["frame_number"], columns["frame_time"]]).astype(float)
