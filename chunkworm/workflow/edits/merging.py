"""Labels that Tierpsy's viewer saved in `_featuresN`, as entries of the journal."""

from collections.abc import Sequence

import numpy as np

from chunkworm.workflow.edits.actions import assignments
from chunkworm.workflow.edits.files.journal import Changes, Entry
from chunkworm.workflow.edits.files.track_pieces import edited, owners_of


def differing(theirs: np.ndarray, ours: np.ndarray) -> np.ndarray:
    """Those of their pieces that have another track or label than ours."""
    differs = np.zeros(len(theirs), bool)
    for frames in (theirs["first"], theirs["last"]) if len(ours) else ():
        own = owners_of(ours, theirs["joined"], frames)
        is_ours = (own["joined"] == theirs["joined"]) & (own["first"] <= frames) & (frames <= own["last"])
        differs |= is_ours & ((own["track"] != theirs["track"]) | (own["label"] != theirs["label"]))
    return theirs[differs & (theirs["track"] >= 0)]


def importing(pieces: np.ndarray, file_name: str, then: Sequence[Entry] = ()) -> Entry:
    """Take these pieces over, except where the entries `then` have changed the same frames."""
    touched = set(pieces["joined"].tolist())
    kept = [each for entry in then for each in entry.changes.assignments if each.joined in touched]
    changes = Changes(assignments=[*assignments(pieces), *kept])
    return Entry(action="import", text=f"Labels of {file_name}", changes=changes)


def merge(
    theirs: np.ndarray, base: np.ndarray, unseen: Sequence[Entry], file_name: str
) -> tuple[Entry | None, list[int]]:
    """The entry for what they changed in `base` without seeing these entries, and their tracks on which those win."""
    changed = differing(theirs, base)
    if not len(changed):
        return None, []
    ours, numbers = edited(base, unseen), changed["track"].copy()
    known = base["track"].max()
    changed["track"][numbers > known] += max(0, ours["track"].max() - known)  # both number their splits from there
    entry = importing(changed, file_name, unseen)
    merged = edited(ours, [entry])
    is_lost = np.isin(changed["row"], differing(changed, merged)["row"])
    return entry if len(differing(merged, ours)) else None, np.unique(numbers[is_lost]).tolist()
