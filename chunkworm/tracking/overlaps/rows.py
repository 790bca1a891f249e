"""Turns paths into worms' records, which take the place of an overlap's unclear rows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from chunkworm.core.geometry import vector_lengths
from chunkworm.tracking.blobs.features import outline_features
from chunkworm.tracking.overlaps.body import NODES, TOUCHES_ANOTHER, TOUCHES_ITSELF
from chunkworm.tracking.overlaps.grouping import UNTRACKED_FRAMES
from chunkworm.tracking.overlaps.paths import Path
from chunkworm.tracking.overlaps.splicing import CLAIM, PIECE
from chunkworm.tracking.skeletons.bouts import blob_circles
from chunkworm.tracking.skeletons.flags import Flag
from chunkworm.tracking.skeletons.midline import Skeletons, outlines_of, skeletons_from_midlines, spline_weights
from chunkworm.tracking.tables import SkeletonSource

_CONFIRMING = 0.03  # lengths. An outline's skeleton this near the fit is kept, since it is the more exact
_SHARED_AREA = 1.4  # of the worm's own
_WITHIN_BLOB = 0.8  # the share of a fit's nodes that lie within a width of its blob's circle
_UNCLAIMED = -2  # as a row's owner. -1 marks a row that is replaced, but by no one piece


class Replacement(NamedTuple):
    worms: np.ndarray
    """The records of all pieces, in order."""
    pieces: np.ndarray
    claims: np.ndarray


class _FrameIndex:
    """Gives the rows that lie in some frames, in order."""

    def __init__(self, frames: np.ndarray) -> None:
        self._order = np.argsort(frames, kind="stable")
        self._frames = frames[self._order].astype(np.int64)

    def __call__(self, frames: range) -> np.ndarray:
        return np.sort(self._order[slice(*self._frames.searchsorted([frames.start, frames.stop]))])


def replace_rows(paths: Sequence[Path], unclear: np.ndarray, seed_worms: np.ndarray) -> Replacement:
    """`unclear` and `seed_worms` are the records of the overlap's stretches and of its seeds' frames."""
    old = np.concatenate([unclear.view(f"V{unclear.itemsize}"), seed_worms.view(f"V{unclear.itemsize}")]).view(
        unclear.dtype
    )
    rows = old["trajectory"]
    index_of, circles = _FrameIndex(rows["frame_number"]), blob_circles(unclear)
    located = [each for path in paths if (each := _locate(path, rows, circles, index_of(path.frames)))]
    sharers = np.bincount(np.concatenate([[-1], *(blobs for _, blobs in located)]) + 1, minlength=len(old) + 1)[1:]
    pieces, owners, worms = np.zeros(len(located), PIECE), np.full(len(old), _UNCLAIMED), [old[:0]]
    for index, (path, blobs) in enumerate(located):
        seed = blobs[0 if path.entry else -1]
        is_own = (blobs >= 0) & (sharers[blobs] == 1)
        is_own &= ~(old["blob_features"]["area"][blobs] > _SHARED_AREA * old["blob_features"]["area"][seed])
        worms.append(_records(path, old, np.where(blobs >= 0, blobs, seed), blobs >= 0, is_own))
        first_track, last_track = path.seeds[0].track, path.seeds[-1].track
        pieces[index] = first_track, last_track, path.first_frame, len(path.fits), 0, 0
        # A track cannot have a second row in a frame, so its own rows give way even where the worm has left them.
        during = index_of(path.frames)
        is_of_track = np.isin(rows["worm_index_joined"][during], (first_track, last_track)) & (during < len(unclear))
        replaced = np.append(during[is_of_track], blobs[blobs >= 0])
        owners[replaced] = np.maximum(owners[replaced], -1)
        owners[blobs[(blobs >= 0) & (sharers[blobs] == 1)]] = index
    pieces["start"] = np.cumsum(pieces["frame_count"]) - pieces["frame_count"]
    joined = np.concatenate([each.view(f"V{old.itemsize}") for each in worms]).view(old.dtype)
    return Replacement(joined, pieces, _claims(rows[owners > _UNCLAIMED], owners[owners > _UNCLAIMED]))


def _locate(path: Path, rows: np.ndarray, circles: np.ndarray, during: np.ndarray) -> tuple[Path, np.ndarray] | None:
    """The old row whose blob holds the path in each frame, or -1. A lone path ends where it leaves them.

    `during` are the rows in its frames. Only the unclear rows, which come first, have `circles`.
    """
    tracks, frames, near = rows["worm_index_joined"], rows["frame_number"], during[during < len(circles)]
    distances = vector_lengths(path.fits["nodes"][frames[near] - path.first_frame] - circles[near, None, :2])
    near = near[(distances < circles[near, 2:] + path.seeds[0].body["width"][0]).mean(axis=1) > _WITHIN_BLOB]
    near = near[np.lexsort((-circles[near, 2], tracks[near] == path.seeds[0].track))]
    blobs = np.full(len(path.fits), -1)
    blobs[frames[near] - path.first_frame] = near  # the last wins: the seed's own track, or else the smallest
    for seed in path.seeds:
        is_seed = (tracks[during] == seed.track) & (frames[during] == seed.frame)
        blobs[seed.frame - path.first_frame] = during[is_seed][0]
    if path.entry and path.exit:
        return path, blobs
    held = np.flatnonzero(((blobs >= 0) & path.is_sure)[:: 1 if path.entry else -1])
    is_loose = np.cumsum((blobs < 0)[:: 1 if path.entry else -1])[held]
    reach = int(held[(np.diff(is_loose, append=np.iinfo(int).max) > UNTRACKED_FRAMES).argmax()])
    shorter = path.cut_to(reach)
    return (shorter, blobs[shorter.first_frame - path.first_frame :][: reach + 1]) if reach else None


def _records(path: Path, old: np.ndarray, blobs: np.ndarray, has_blob: np.ndarray, is_own: np.ndarray) -> np.ndarray:
    """Start from the old rows, and keep what they say of a blob that is the worm's alone."""
    worms = old.view(f"V{old.itemsize}")[blobs].view(old.dtype)
    rows, fits = worms["trajectory"], path.fits
    rows["frame_number"], rows["plate_worm_id"] = path.frames, np.where(has_blob, rows["plate_worm_id"], -1)
    fitted = _skeletons(path, worms["skeleton"].shape[1])
    tolerance = _CONFIRMING * fitted.skeleton_length
    gaps = [vector_lengths(worms["skeleton"][:, ::step] - fitted.skeleton).mean(axis=1) for step in (1, -1)]
    is_kept = is_own & (rows["skel_outliers_flag"] == 0) & (~path.is_sure | (np.minimum(*gaps) < tolerance))
    is_kept[[seed.frame - path.first_frame for seed in path.seeds]] = True
    is_fitted, is_doubted = path.is_sure & ~is_kept, ~path.is_sure & ~is_kept & ~is_own

    for name, values in fitted._asdict().items():
        worms[name][is_fitted], worms[name][is_doubted] = values[is_fitted], np.nan
    sources = np.select(
        [fits["touches"] & TOUCHES_ANOTHER > 0, fits["touches"] & TOUCHES_ITSELF > 0],
        [SkeletonSource.CONTACT, SkeletonSource.COIL],
        SkeletonSource.OBSCURED,
    )
    for name, if_fitted, if_doubted in (
        ("has_skeleton", 1, 0),
        ("skel_outliers_flag", 0, Flag.DOUBTFUL_FIT),
        ("skeleton_source", sources[is_fitted], SkeletonSource.NONE),
        ("fit_error", fits["error"][is_fitted], -1),
    ):
        rows[name][is_fitted], rows[name][is_doubted] = if_fitted, if_doubted

    is_modelled = ~is_own & ~is_kept
    features = outline_features(outlines_of(fitted)[is_modelled])
    worms["blob_features"][is_modelled] = features
    for name in ("coord_x", "coord_y", "area"):
        rows[name][is_modelled] = features[name]
    return worms


def _skeletons(path: Path, points: int) -> Skeletons:
    widths = path.seeds[0].widths
    if path.entry and path.exit:
        widths = (widths + path.exit.widths[:: -1 if path.is_exit_reversed else 1]) / 2
    return skeletons_from_midlines(spline_weights(points, NODES) @ path.fits["nodes"], widths)


def _claims(rows: np.ndarray, owners: np.ndarray) -> np.ndarray:
    """Runs of replaced rows with one owner."""
    order = np.lexsort((rows["frame_number"], rows["worm_index_joined"]))
    tracks, frames, owners = rows["worm_index_joined"][order], rows["frame_number"][order], owners[order]
    starts = np.flatnonzero(
        (np.diff(tracks, prepend=-1) != 0) | (np.diff(frames, prepend=0) != 1) | (np.diff(owners, prepend=-2) != 0)
    )
    claims = np.empty(len(starts), CLAIM)
    claims["track"], claims["first_frame"], claims["piece"] = tracks[starts], frames[starts], owners[starts]
    claims["frame_count"] = np.diff(starts, append=len(rows))
    return claims
