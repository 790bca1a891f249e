"""What each manual edit changes, by Tierpsy's rules, and how it is undone."""

import numpy as np

from chunkworm.core.errors import ChunkwormError
from chunkworm.workflow.edits.files.journal import Assignment, Changes, Entry, Stretch
from chunkworm.workflow.edits.files.track_pieces import clipped

LABELS = ("unlabelled", "worm", "cluster", "bad")
"""By `worm_label`."""
BAD_WELL, GOOD_WELL = 0, 1


class RefusedEditError(ChunkwormError):
    """The edit was not made, and nothing has changed."""


def pieces_of(pieces: np.ndarray, track: int) -> np.ndarray:
    """A manual track's pieces, in the order of their frames."""
    own = pieces[pieces["track"] == track]
    if not len(own):
        raise RefusedEditError(f"There is no track {track}. Choose one from the list.")
    return own[own["first"].argsort(kind="stable")]


def assignments(pieces: np.ndarray, **new: int) -> list[Assignment]:
    """That these pieces have their own track and label, or the `new` ones."""
    names = list(Assignment.model_fields)
    return [Assignment(**dict(zip(names, values, strict=True)) | new) for values in pieces[names].tolist()]


def label(pieces: np.ndarray, track: int, value: int) -> Entry:
    own = pieces_of(pieces, track)
    if (own["label"] == value).all():
        raise RefusedEditError(f"Track {track} is marked {LABELS[value]} already.")
    text = f"Marked track {track} {LABELS[value]}"
    changes = Changes(assignments=assignments(own, label=value))
    return Entry(action="label", text=text, changes=changes, inverse=Changes(assignments=assignments(own)))


def join(pieces: np.ndarray, track: int, other: int) -> Entry:
    """The other track takes this one's index and label. If only the other has a label, both get that."""
    if track == other:
        raise RefusedEditError("A track cannot be joined to itself. Choose another.")
    own, added = pieces_of(pieces, track), pieces_of(pieces, other)
    for first, last in added[["first", "last"]].tolist():
        if len(shared := clipped(own, first, last)):
            raise RefusedEditError(
                f"Tracks {track} and {other} are both in frame {shared['first'][0]}, so they cannot be one worm. "
                "Split one of them first."
            )
    changed = added if own["label"][0] or not added["label"][0] else np.concatenate([own, added])
    changes = Changes(assignments=assignments(changed, track=track, label=int(own["label"][0] or added["label"][0])))
    text = f"Joined track {other} to track {track}"
    return Entry(action="join", text=text, changes=changes, inverse=Changes(assignments=assignments(changed)))


def split(pieces: np.ndarray, track: int, frame: int) -> Entry:
    """The frames before `frame` get the next free index, and the rest the one after."""
    own = pieces_of(pieces, track)
    first, last, free = int(own["first"][0]), int(own["last"].max()), int(pieces["track"].max()) + 1
    if not first < frame <= last:
        raise RefusedEditError(f"Track {track} runs from frame {first} to {last}. Go to a frame inside it to split it.")
    parts = (
        *assignments(clipped(own, first, frame - 1), track=free),
        *assignments(clipped(own, frame, last), track=free + 1),
    )
    text = f"Split track {track} into {free} and {free + 1} at frame {frame}"
    inverse = Changes(assignments=assignments(own))
    return Entry(action="split", text=text, changes=Changes(assignments=list(parts)), inverse=inverse)


def flip(pieces: np.ndarray, track: int, frame: int) -> Entry:
    """Exchange head and tail from `frame` to the track's end."""
    own = pieces_of(pieces, track)
    later = clipped(own, frame, int(own["last"].max()))
    if not len(later):
        raise RefusedEditError(f"Track {track} ends before this frame. Go to a frame inside it.")
    stretches = later[["joined", "first", "last"]].tolist()
    changes = Changes(flips=[Stretch(joined=joined, first=first, last=last) for joined, first, last in stretches])
    text = f"Flipped track {track}" + (f" from frame {frame}" if frame > own["first"][0] else "")
    return Entry(action="flip", text=text, changes=changes, inverse=changes)


def toggle_well(verdicts: dict[str, int], name: str) -> Entry:
    if name not in verdicts:
        raise RefusedEditError(f"There is no well {name!r:.40}. Click one in the picture.")
    verdict, word = (GOOD_WELL, "good") if verdicts[name] == BAD_WELL else (BAD_WELL, "bad")
    changes, inverse = Changes(wells={name: verdict}), Changes(wells={name: verdicts[name]})
    return Entry(action="well", text=f"Marked well {name} {word}", changes=changes, inverse=inverse)


def undo(done: list[Entry]) -> Entry:
    if not done:
        raise RefusedEditError("There is nothing to undo.")
    return Entry(action="undo", text=f"Undone: {done[-1].text}", changes=done[-1].inverse)


def redo(undone: list[Entry]) -> Entry:
    if not undone:
        raise RefusedEditError("There is nothing to redo.")
    return Entry(action="redo", text=f"Redone: {undone[-1].text}", changes=undone[-1].changes)
