"""SLEAP's analysis HDF5, which sleap-io and movement read."""

import itertools
import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import h5py
import numpy as np

from chunkworm.formats.hdf5_writer import writing_hdf5

_CHUNK_FRAMES = 256
_SCORES = {"point_scores": ("track", "node", "frame"), "instance_scores": ("track", "frame")}
_SCORES |= {"tracking_scores": ("track", "frame")}


def node_names(points: int) -> list[str]:
    return ["head", *(f"point_{point}" for point in range(1, points - 1)), "tail"]


def dense_bytes(tracks: int, points: int, frames: int) -> int:
    """What a reader holds, since the layout has a place for every track in every frame."""
    return tracks * frames * points * 3 * 4


def write_sleap(
    path: Path,
    tracks: Sequence[int],
    points: int,
    frames: int,
    pieces: Iterable[tuple[int, np.ndarray, np.ndarray]],
    video: Path | None,
    facts: Mapping[str, object],
) -> None:
    """`pieces` are a track's number, ascending frames, and skeletons (frames, points, 2) in pixels.

    Chunks in which a track is absent are never written, so the file's size follows the skeletons alone.
    """
    sizes = {"track": len(tracks), "xy": 2, "node": points, "frame": frames}
    places = {track: index for index, track in enumerate(tracks)}
    with writing_hdf5(path) as writer:
        file = writer.file
        _write_names(file, tracks, points, video, facts)
        positions = _create(file, "tracks", ("track", "xy", "node", "frame"), sizes, np.float32(np.nan))
        positions.attrs["units"] = "pixels"
        occupancy = _create(file, "track_occupancy", ("frame", "track"), sizes, np.uint8(0))
        scores = [_create(file, name, axes, sizes, np.float32(np.nan)) for name, axes in _SCORES.items()]
        for track, numbers, skeletons in pieces:
            cuts = np.flatnonzero(np.diff(numbers) > _CHUNK_FRAMES) + 1
            for near, lines in zip(np.split(numbers, cuts), np.split(skeletons, cuts), strict=True):
                during = slice(near[0], near[-1] + 1)
                dense = np.full((during.stop - during.start, points, 2), np.nan, np.float32)
                dense[near - near[0]] = lines
                is_present = ~np.isnan(dense[:, 0, 0])
                positions[places[track], ..., during], occupancy[during, places[track]] = dense.T, is_present
                for node in scores:  # there are no confidences, and readers drop what scores low
                    ones = np.where(is_present, np.float32(1), np.float32(np.nan))
                    node[places[track], ..., during] = np.broadcast_to(ones, (*node.shape[1:-1], len(ones)))


def _create(file: h5py.File, name: str, axes: tuple[str, ...], sizes: dict[str, int], fill: np.generic) -> h5py.Dataset:
    chunks = {**sizes, "track": 1, "frame": min(sizes["frame"], _CHUNK_FRAMES)}
    node = file.create_dataset(
        name,
        tuple(sizes[axis] for axis in axes),
        fill.dtype,
        chunks=tuple(chunks[axis] for axis in axes),
        fillvalue=fill,
        compression="gzip",
        compression_opts=1,
        shuffle=True,
    )
    node.attrs["dims"] = json.dumps(axes)
    return node


def _write_names(
    file: h5py.File, tracks: Sequence[int], points: int, video: Path | None, facts: Mapping[str, object]
) -> None:
    names = node_names(points)
    file.attrs.update(format="analysis", preset="matlab", transpose=True, skeleton_name="worm")
    file["track_names"] = np.array([f"worm_{track}" for track in tracks], "S")
    file["node_names"] = np.array(names, "S")
    file["edge_names"] = np.array(list(itertools.pairwise(names)), "S")
    file["edge_inds"] = np.array(list(itertools.pairwise(range(points))))
    file["video_path"], file["video_ind"] = str(video or "").encode(errors="replace"), 0
    file["labels_path"], file["provenance"] = b"", json.dumps(facts).encode()
