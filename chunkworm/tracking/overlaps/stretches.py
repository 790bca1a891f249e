"""Cuts tracks into clear stretches, whose skeletons can be trusted, and unclear ones between them."""

import numpy as np

from chunkworm.tracking.skeletons.filters import SizeModel
from chunkworm.tracking.skeletons.worm_or_not import medians_by_track

_MIN_CLEAR_ROWS = 3
_LENGTH_TOLERANCE = 0.03
_USUAL_CHANGES = 3  # median deviations
_PART_WORM_LENGTH, _TWO_WORMS_AREA = 0.75, 1.3  # of a typical worm's
_MOSTLY = 0.6

STRETCH = np.dtype(
    [
        ("track", "i4"),
        ("first_frame", "i4"),
        ("last_frame", "i4"),
        ("is_clear", "?"),
        *((name, "f4", (4,)) for name in ("box", "first_box", "last_box")),
    ]
)
"""Boxes are left, top, right and bottom: round the blob in all its frames, in the first, and in the last."""


def find_stretches(cues: np.ndarray, model: SizeModel | None) -> np.ndarray:
    """The `STRETCH` records of rows sorted by track and frame."""
    is_clear = _find_clear_rows(cues, model)
    starts = _run_starts(cues["track"], is_clear)
    lasts = np.append(starts[1:], len(cues)) - 1
    centres, radii = cues["circle"][:, :2], cues["circle"][:, 2:]
    boxes = np.concatenate([centres - radii, centres + radii], axis=1)
    rows = np.empty(len(starts), STRETCH)
    rows["track"], rows["is_clear"] = cues["track"][starts], is_clear[starts]
    rows["first_frame"], rows["last_frame"] = cues["frame"][starts], cues["frame"][lasts]
    rows["box"], rows["first_box"], rows["last_box"] = _enclose(boxes, starts), boxes[starts], boxes[lasts]
    return rows


def merge_stretches(pieces: np.ndarray, *, by_clarity: bool = True) -> np.ndarray:
    """Join a track's successive stretches if they are alike, or else all of them."""
    if not len(pieces):
        return pieces
    starts = _run_starts(pieces["track"], pieces["is_clear"] & by_clarity)
    merged, lasts = pieces[starts], pieces[np.append(starts[1:], len(pieces)) - 1]
    merged["last_frame"], merged["last_box"] = lasts["last_frame"], lasts["last_box"]
    merged["box"] = _enclose(pieces["box"], starts)
    return merged


def _find_clear_rows(cues: np.ndarray, model: SizeModel | None) -> np.ndarray:
    """Good rows, less those that a model should not be learnt from.

    The last skeletons before a coil often lack a tip, and two worms that lie along each other pass for a large one.
    """
    is_good, tracks = cues["flags"] == 0, cues["track"]
    _, track = np.unique(tracks, return_inverse=True)
    lengths = np.where(is_good, cues["sizes"][:, 0], np.nan)
    change = np.abs(lengths / medians_by_track(tracks, lengths)[track] - 1)
    is_usual = change <= np.maximum(_LENGTH_TOLERANCE, _USUAL_CHANGES * medians_by_track(tracks, change)[track])
    if model is not None:
        is_one_worm = (np.bincount(track, is_good) > _MOSTLY * np.bincount(track))[track]
        length, area, _ = (cues["sizes"] / model.centre).T
        is_usual &= is_one_worm | ((length > _PART_WORM_LENGTH) & (area < _TWO_WORMS_AREA))

    starts = _run_starts(tracks, is_good)
    index, run = np.arange(len(cues)), np.repeat(np.arange(len(starts)), np.diff(starts, append=len(cues)))
    first = np.minimum.reduceat(np.where(is_usual, index, len(cues)), starts)
    last = np.maximum.reduceat(np.where(is_usual, index, -1), starts)
    return (index >= first[run]) & (index <= last[run]) & (last - first + 1 >= _MIN_CLEAR_ROWS)[run]


def _run_starts(tracks: np.ndarray, marks: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.append(True, (tracks[1:] != tracks[:-1]) | (marks[1:] != marks[:-1])))


def _enclose(boxes: np.ndarray, starts: np.ndarray) -> np.ndarray:
    return np.concatenate(
        [np.minimum.reduceat(boxes[:, :2], starts), np.maximum.reduceat(boxes[:, 2:], starts)], axis=1
    )
