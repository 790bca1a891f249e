"""A recording that is stored as several, one after another."""

import dataclasses
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from chunkworm.core.errors import ChunkwormError
from chunkworm.video.base import PictureRange, Video, check_size, cut_off_warning
from chunkworm.video.grey import Scale


@dataclass(frozen=True)
class JoinedRange(PictureRange):
    parts: tuple[PictureRange, ...]

    def pictures(self) -> Generator[tuple[PictureRange, Any], None, None]:
        for part in self.parts:
            yield from ((part, picture) for picture in part.pictures())

    def to_grey(self, picture: tuple[PictureRange, Any], out: np.ndarray) -> None:
        part, content = picture
        part.to_grey(content, out)


class JoinedVideo(Video):
    """The first `frame_count` frames of its parts, or all of them."""

    def __init__(self, path: Path, name: str, parts: Sequence[Video], frame_count: int | None = None) -> None:
        self.path, self.name, self.parts, first = path, name, parts, parts[0]
        *starts, total = np.cumsum([0, *(part.frame_count for part in parts)]).tolist()
        self._starts, self.frame_count = starts, total if frame_count is None else frame_count
        self.frame_shape, self.display = first.frame_shape, first.display
        check_size(path, self.frame_shape, self.frame_count)
        for part in parts:
            if (part.frame_shape, part.display) != (self.frame_shape, self.display):
                raise ChunkwormError(
                    f"{part.path} has frames of {_described(part)}, and {first.path.name} of {_described(first)}, so "
                    "they are not one recording. Move the odd one to another folder."
                )
            if part.microns_per_pixel != first.microns_per_pixel:
                raise ChunkwormError(
                    f"{part.path} states {part.microns_per_pixel:g} µm per pixel, and {first.path.name} "
                    f"{first.microns_per_pixel:g}, so they are not one recording. Move the odd one to another folder."
                )
        entries = np.concatenate([part.seek_points + start for part, start in zip(parts, starts, strict=True)])
        self.seek_points = entries[entries < self.frame_count]
        self.is_lossy, self.microns_per_pixel = any(part.is_lossy for part in parts), first.microns_per_pixel
        self.scale = _widest([part.scale for part in parts])
        self.range_scale = _widest([part.range_scale for part in parts])

    def frames(self, start: int, stop: int) -> JoinedRange:
        first, last = np.searchsorted(self._starts, [start, stop - 1], "right") - 1
        ranges: list[Any] = [
            part.frames(max(start - offset, 0), min(stop - offset, part.frame_count))
            for part, offset in zip(self.parts[first : last + 1], self._starts[first:], strict=False)
        ]
        scaled = tuple(dataclasses.replace(each, scale=self.scale) for each in ranges)
        return JoinedRange(start, stop, self.frame_shape, scaled)


def join_files(parts: Sequence[Video]) -> JoinedVideo:
    """A clock that runs on through the files is kept. Any other file starts one step after the one before."""
    first = parts[0]
    video = JoinedVideo(first.path, first.name, parts)
    for part in parts[:-1]:
        if cut_off_warning(part.path, part.frame_count) in part.warnings:
            raise ChunkwormError(
                f"{part.path} is cut off at frame {part.frame_count}, so the later parts would get wrong times. "
                "Copy it again, or move the later parts to another folder."
            )
    video.warnings = tuple(warning for part in parts for warning in part.warnings)
    video.notes = (*first.notes, f"Joined {len(parts):,} files, from {first.path.name} to {parts[-1].path.name}.")
    video.stated_rate, video.is_rate_nominal = first.stated_rate, first.is_rate_nominal
    pieces, step = list[np.ndarray](), 0.0
    for part in parts:
        if part.stamps is None or np.isnan(part.stamps).any():
            return video
        stamps = part.stamps
        if pieces and stamps[0] <= pieces[-1][-1]:
            stamps = stamps - stamps[0] + pieces[-1][-1] + step
        pieces.append(stamps)
        step = 1 / part.clock.fps if part.clock.fps else step
    video.stamps = np.concatenate(pieces)
    return video


def _described(video: Video) -> str:
    turn = f", turned by {90 * turns}°" if (turns := video.display.quarter_turns) else ""
    shape = f" of the shape {aspect:.3g}:1" if (aspect := video.display.pixel_aspect) != 1 else ""
    return f"{video.frame_shape[1]}×{video.frame_shape[0]} pixels{shape}{turn}"


def _widest(scales: Sequence[Scale]) -> Scale:
    return Scale(min(scale.black for scale in scales), max(scale.white for scale in scales))
