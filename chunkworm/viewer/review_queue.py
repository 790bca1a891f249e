"""The places that are worth a look, as the manual edits and the user's ticks leave them."""

from collections.abc import Callable
from typing import Any

import h5py
import numpy as np

from chunkworm.core.blocks import block_bounds
from chunkworm.core.tables import row_key
from chunkworm.features.tracks import WORM_LABELS
from chunkworm.formats.calibration import tracking_of
from chunkworm.formats.hdf5_reader import find_dataset, read_range
from chunkworm.tracking.review.doubts import Cause
from chunkworm.tracking.review.files import REVIEW_PLACES, find_places, read_track_index
from chunkworm.tracking.review.places import PLACE, FieldOfView
from chunkworm.viewer.tracks import ViewedTracks
from chunkworm.workflow.edits.actions import RefusedEditError
from chunkworm.workflow.edits.editor import not_saved, waiting_for
from chunkworm.workflow.edits.files.ticks import Tick, read_ticks, write_ticks
from chunkworm.workflow.edits.files.track_pieces import owners_of

MOST_OPEN = 300
"""The page gets so many places that are still to be looked at. The next follow as these are ticked."""
UNASKED_ROWS = 1 << 19
"""A longer file without an index is read through only when the user asks."""
_PLACES_PER_READ = 1024
CAUSES = {
    Cause.COLLISION: ("Collision", "Worms touch here. Check that each keeps its number."),
    Cause.FITTED: ("Doubtful fit", "The skeleton is fitted for a long time, or fits poorly. Check its shape and head."),
    Cause.GAP: ("Gap", "The skeleton is lost for a while. Check that the same worm goes on, with the same head."),
    Cause.JUMP: ("Jump", "The skeleton jumps sideways. Check that it stays on the same worm."),
    Cause.TURNED: ("Head turns", "Head and tail change places. If the later head is wrong, press Shift F here."),
    Cause.RING: ("Closed coil", "The head touches the tail. Check the head after the coil."),
    Cause.BACKWARDS: ("Goes backwards", "The worm moves tail first for a long time. Check its head."),
    Cause.ALONGSIDE: ("Side by side", "Two worms lie on each other. Check that each keeps its number."),
    Cause.START: ("Track starts", "The track starts in the middle of the plate. It may continue an earlier one."),
    Cause.END: ("Track ends", "The track ends in the middle of the plate. A later one may continue it."),
    Cause.NO_WORMS: ("Unusable frames", "No worm was found in these frames. They may be dark, blurred or covered."),
}


def places_of(
    tracks: ViewedTracks, shape: Callable[[], tuple[int, int] | None], *, is_asked: bool
) -> h5py.Dataset | np.ndarray | None:
    """From the file's index, or else from its rows. `shape` gives the frames' size, if that is known."""
    node = find_dataset(tracks.file, REVIEW_PLACES.path)
    is_stored = node is not None and node.dtype.names == PLACE.names
    if is_stored and tracks.kept("is indexed", lambda: read_track_index(tracks.file) is not None):
        return node

    def find() -> np.ndarray:
        field = FieldOfView(
            range(tracks.frame_count()), None if tracks.has_moving_stage else shape(), tracks.recording.fps
        )
        return find_places(tracks.file, tracks.skeletons_node, field)

    return tracks.kept("places", find if is_asked or tracks.table.count <= UNASKED_ROWS else None)


def list_places(tracks: ViewedTracks, every: h5py.Dataset | np.ndarray, cause: int) -> dict[str, Any]:
    """As columns, the most doubtful first. `cause` 0 is any."""
    pieces = tracks.pieces()
    ticks = read_ticks(tracks.editor.files.ticks, tracking_of(tracks.file))
    ticked_keys = _key(*np.array([*ticks], np.int64).reshape(-1, 3).T)
    found, room = [], MOST_OPEN
    for start, stop in block_bounds(len(every), _PLACES_PER_READ) if len(every) else [(0, 0)]:
        places = every[start:stop] if isinstance(every, np.ndarray) else read_range(every, start, stop)
        columns = _as_edited(places[places["cause"] == cause] if cause else places, pieces, ticked_keys)
        opened = np.cumsum(~columns["isTicked"] & ~columns["isSettled"])
        found.append({name: values[opened <= room] for name, values in columns.items()})
        if (room := room - int(opened.max(initial=0))) < 0:
            break
    return {
        "places": {name: np.concatenate([each[name] for each in found]).tolist() for name in found[0]},
        "isWhole": room >= 0,
        "count": len(every),
        "causes": {cause.value: {"title": title, "advice": advice} for cause, (title, advice) in CAUSES.items()},
    }


def set_tick(tracks: ViewedTracks, tick: Tick, is_ticked: bool) -> None:
    """Raises `RefusedEditError` unless it is on the disk."""
    files, tracking = tracks.editor.files, tracking_of(tracks.file)
    try:
        with waiting_for(files.journal_lock):
            ticks = read_ticks(files.ticks, tracking)
            write_ticks(files.ticks, tracking, ticks | {tick} if is_ticked else ticks - {tick})
    except OSError as error:
        raise RefusedEditError(not_saved("The tick", files.ticks.parent, error)) from None


def _key(joined: np.ndarray, frame: np.ndarray, cause: np.ndarray) -> np.ndarray:
    return row_key(joined * (len(Cause) + 1) + cause, frame)


def _as_edited(places: np.ndarray, pieces: np.ndarray, ticked_keys: np.ndarray) -> dict[str, np.ndarray]:
    """With manual tracks. An end that was joined is settled, and so is all of a track that was labelled no worm."""
    places = places if len(pieces) else places[:0]
    joined, frames, causes = (places[name].astype(np.int64) for name in ("worm_index_joined", "frame_number", "cause"))
    owners, has_track = owners_of(pieces, joined, frames), joined >= 0
    first, last = _extents(pieces, owners["track"])
    is_settled = ((causes == Cause.END) & (last > frames)) | ((causes == Cause.START) & (first < frames))
    is_settled |= has_track & (owners["label"] > 0) & ~np.isin(owners["label"], WORM_LABELS)

    starts = pieces[np.lexsort((pieces["first"], pieces["joined"]))]
    partners = starts[np.minimum(starts["joined"].searchsorted(places["partner"]), len(starts) - 1)]
    is_offered = (partners["joined"] == places["partner"]) & ~is_settled
    is_offered &= (_extents(pieces, partners["track"])[0] > last) & np.isin(partners["label"], (0, *WORM_LABELS))
    return {
        "joined": joined,
        "track": np.where(has_track, owners["track"], -1),
        "first": places["first_frame"],
        "last": places["last_frame"],
        "frame": frames,
        "frames": places["frames"],
        "cause": causes,
        "doubt": places["doubt"].astype(float).round(2),
        "partner": np.where(is_offered, partners["track"], -1),
        "isSettled": is_settled,
        "isTicked": np.isin(_key(joined, frames, causes), ticked_keys),
    }


def _extents(pieces: np.ndarray, tracks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first and the last frame of each of these manual tracks."""
    ordered = pieces[["track", "first", "last"]][np.lexsort((pieces["first"], pieces["track"]))]
    low, high = (ordered["track"].searchsorted(tracks, side) for side in ("left", "right"))
    return ordered["first"][low], ordered["last"][high - 1]
