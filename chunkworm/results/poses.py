"""SLEAP's file, which goes with the video's own frames and pixels."""

import contextlib
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from chunkworm.core.errors import ChunkwormError
from chunkworm.engine.progress import Reporter
from chunkworm.formats.folders import absolute
from chunkworm.formats.names import skeletons_beside
from chunkworm.formats.provenance import recorded_params
from chunkworm.results.files.sleap import dense_bytes, write_sleap
from chunkworm.results.files.worm_rows import WormRows
from chunkworm.results.locate import find_videos
from chunkworm.results.selection import Selection
from chunkworm.video.reading import reopen_recording
from chunkworm.workflow.stamps import made_from

_LARGE_FOR_A_READER = 4e9  # bytes


def export_sleap(
    file: WormRows,
    selection: Selection,
    target: Path,
    video: Path | None,
    facts: Mapping[str, object],
    reporter: Reporter,
) -> None:
    """Frames keep their numbers, so that the file lines up with the video."""
    warn_of_unknown_frames(file, reporter)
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


def in_frames(file: WormRows, rows: np.ndarray) -> np.ndarray:
    if not file.knows_frames:
        rows["frame"] = rows["timestamp"]
    return rows[rows["frame"] >= 0]


def _skeletonized(file: WormRows, rows: np.ndarray) -> np.ndarray:
    return in_frames(file, rows[rows["skeleton"] >= 0])


def warn_of_unknown_frames(file: WormRows, reporter: Reporter) -> None:
    if not file.knows_frames:
        reporter.warn(
            f"No skeletons file lies beside {file.path.name}, so it is assumed that the camera "
            "stood still and dropped no frames."
        )
