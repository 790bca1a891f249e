"""The exports that go with the video's own frames and pixels: SLEAP's file, and the video with skeletons on."""

import contextlib
import math
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from chunkworm.core.errors import ChunkwormError, UsageError
from chunkworm.engine.progress import Reporter
from chunkworm.formats.folders import absolute
from chunkworm.formats.hdf5_writer import recorded_params
from chunkworm.formats.names import skeletons_beside
from chunkworm.results.files.overlay_video import draw_worms, write_overlay
from chunkworm.results.files.sleap import dense_bytes, write_sleap
from chunkworm.results.files.worm_rows import WORM_ROW, WormRows
from chunkworm.results.locate import find_videos
from chunkworm.results.selection import Selection
from chunkworm.video.base import Video
from chunkworm.video.reading import reopen_recording
from chunkworm.workflow.stamps import made_from

_LARGE_FOR_A_READER = 4e9  # bytes
_TIMESTAMPS_AT_ONCE = 256
_FPS_WITHOUT_A_RATE = 25


def export_sleap(
    file: WormRows,
    selection: Selection,
    target: Path,
    video: Path | None,
    facts: Mapping[str, object],
    reporter: Reporter,
) -> None:
    """Frames keep their numbers, so that the file lines up with the video."""
    _warn_of_unknown_frames(file, reporter)
    tracks: set[int] = set()
    frames = int(min(file.video_frames, file.frame_from(selection.stop)))
    for batch in selection.batches(file):
        rows = _skeletonized(file, batch)
        tracks.update(np.unique(rows["track"]).tolist())
        frames = max(frames, int(rows["frame"].max(initial=-1)) + 1)
    if not tracks:
        raise ChunkwormError(f"{file.path} has no skeletons to export there. For positions alone, use --format csv.")
    if (size := dense_bytes(len(tracks), file.points, frames)) > _LARGE_FOR_A_READER:
        reporter.warn(
            f"SLEAP's layout has every track in every frame, so loading {target.name} takes {size / 1e9:,.0f} GB. "
            "Export less with --worms or --stop."
        )

    def pieces(batches: Iterator[np.ndarray]) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        for batch in batches:
            rows = _skeletonized(file, batch)
            skeletons = file.skeletons(rows, in_image=True)
            for track in np.unique(rows["track"]).tolist():
                own = np.flatnonzero(rows["track"] == track)
                own = own[rows["frame"][own].argsort(kind="stable")]
                yield (
                    track,
                    first + rows["frame"][own],
                    (skeletons[own] + 0.5) / stretch - 0.5 if any(stretch != 1) else skeletons[own],
                )

    video = absolute(video) if video else _video_to_link(file)
    first, stretch = _place_in(video, file)
    with selection.counting(file, f"Writing {target.name}", reporter) as batches:
        write_sleap(target, sorted(tracks), file.points, first + frames, pieces(batches), video, facts)


def _video_to_link(file: WormRows) -> Path | None:
    """The masked video stands in for one that SLEAP would read otherwise: in parts, or with all its channels."""
    videos, recorded = find_videos(file.path), recorded_params(skeletons_beside(file.path) or file.path)
    is_picked = any(recorded.get(name) for name in ("join_parts", "video_channel", "video_slice", "video_position"))
    if is_picked:
        return next((video for video in reversed(videos) if made_from(video)), None)
    return videos[0] if videos else None


def _place_in(video: Path | None, file: WormRows) -> tuple[int, np.ndarray]:
    """The number there of the results' first frame, and by how much x and y were stretched. SLEAP shows no stretch."""
    with contextlib.suppress(ChunkwormError):
        if video and not (read := reopen_recording(video, skeletons_beside(file.path))).is_masked:
            return read.first_frame, np.array(read.stretch, np.float32)
    return 0, np.ones(2, np.float32)


def export_overlay(file: WormRows, selection: Selection, target: Path, given: Path | None, reporter: Reporter) -> None:
    _warn_of_unknown_frames(file, reporter)
    video = _open_video(file, given, reporter)
    start, stop = (int(min(file.frame_from(limit), video.frame_count)) for limit in (selection.first, selection.stop))
    if start >= stop:
        raise UsageError(f"{video.path} has no frames at that time. Give --start and --stop in seconds, within it.")

    with reporter.progress(f"Writing {target.name}", stop - start, "frames") as count:

        def pictures() -> Iterator[np.ndarray]:
            worms = _worms_by_frame(file, selection)
            nobody = np.empty(0), np.empty(0), np.empty(0)
            frame, marks = next(worms, (stop, nobody))
            stream = video.frames(start, stop).stream(np.empty((1, *video.frame_shape), np.uint8))
            for number, (grey,) in enumerate(stream, start):
                while frame < number:
                    frame, marks = next(worms, (stop, nobody))
                yield draw_worms(grey, *(marks if frame == number else nobody))
                count(1)

        fps = file.recording.fps if file.has_seconds else _FPS_WITHOUT_A_RATE
        write_overlay(target, pictures(), video.frame_shape, fps)


def _open_video(file: WormRows, given: Path | None, reporter: Reporter) -> Video:
    """The first that has the results' number of frames: another recording may have taken the original's name."""
    paths = [absolute(given)] if given else find_videos(file.path)
    fault = ChunkwormError(f"No video was found for {file.path}. Name it with --video.")
    for path in paths:
        try:
            video = reopen_recording(path, skeletons_beside(file.path))
        except ChunkwormError as error:
            fault = error
            continue
        if file.video_frames in (0, video.frame_count):
            for warning in video.warnings:
                reporter.warn(warning)
            return video
        fault = ChunkwormError(
            f"{path} has {video.frame_count:,} frames, but {file.path.name} comes from one of {file.video_frames:,}. "
            "Name the right video with --video."
        )
    raise fault


def _worms_by_frame(
    file: WormRows, selection: Selection
) -> Iterator[tuple[int, tuple[np.ndarray, np.ndarray, np.ndarray]]]:
    """Each frame that has worms, with their tracks, centres and skeletons. Files are by track, hence the windows."""
    spans = selection.spans(file)
    if not len(spans):
        return
    first, stop = max(spans["first"].min(), selection.first), min(spans["last"].max() + 1, selection.stop)
    for low in range(math.ceil(first), math.ceil(stop), _TIMESTAMPS_AT_ONCE):
        batches = file.batches(selection.tracks, low, min(low + _TIMESTAMPS_AT_ONCE, stop))
        rows = _in_frames(file, np.concatenate([np.empty(0, WORM_ROW), *batches]))
        centres, skeletons = file.centres(rows, in_image=True), file.skeletons(rows, in_image=True)
        for frame in np.unique(rows["frame"]).tolist():
            own = rows["frame"] == frame
            yield frame, (rows["track"][own], centres[own], skeletons[own])


def _in_frames(file: WormRows, rows: np.ndarray) -> np.ndarray:
    if not file.knows_frames:
        rows["frame"] = rows["timestamp"]
    return rows[rows["frame"] >= 0]


def _skeletonized(file: WormRows, rows: np.ndarray) -> np.ndarray:
    return _in_frames(file, rows[rows["skeleton"] >= 0])


def _warn_of_unknown_frames(file: WormRows, reporter: Reporter) -> None:
    if not file.knows_frames:
        reporter.warn(
            f"No skeletons file lies beside {file.path.name}, so it is assumed that the camera "
            "stood still and dropped no frames."
        )
