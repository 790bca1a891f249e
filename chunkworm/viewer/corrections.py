"""The page's edits, and the state of the tracks that it is sent in return."""

from typing import Any, Literal

from pydantic import BaseModel, Field

from chunkworm.viewer.tracks import ViewedTracks
from chunkworm.workflow.edits import actions
from chunkworm.workflow.edits.editor import History
from chunkworm.workflow.edits.files.journal import Entry

_LARGEST = (1 << 31) - 1


class Edit(BaseModel):
    revision: str
    """Of the tracks that the user was looking at."""
    action: Literal["label", "join", "split", "flip", "well", "undo", "redo"]
    track: int = Field(0, ge=-_LARGEST, le=_LARGEST)
    other: int = Field(0, ge=-_LARGEST, le=_LARGEST)
    frame: int = Field(0, ge=0, le=_LARGEST)
    label: int = Field(0, ge=0, lt=len(actions.LABELS))
    well: str = ""


def make_edit(tracks: ViewedTracks, edit: Edit) -> Entry:
    """Raises `RefusedEditError` unless the edit is on the disk."""
    editor = tracks.editor

    def entry_for(history: History) -> Entry:
        pieces = editor.pieces(history)
        match edit.action:
            case "label":
                return actions.label(pieces, edit.track, edit.label)
            case "join":
                return actions.join(pieces, edit.track, edit.other)
            case "split":
                return actions.split(pieces, edit.track, edit.frame)
            case "flip" if tracks.is_features:
                raise actions.RefusedEditError(
                    f"Flipping needs {editor.files.outputs.skeletons.name}, from which the features are made again."
                )
            case "flip":
                return actions.flip(pieces, edit.track, edit.frame)
            case "well":
                return actions.toggle_well(editor.verdicts(history), edit.well)
            case "undo":
                return actions.undo(history.stacks()[0])
            case "redo":
                return actions.redo(history.stacks()[1])

    return editor.commit(edit.revision, entry_for)


def edit_status(history: History) -> dict[str, Any]:
    """Little enough to ask for every few seconds."""
    return {"revision": history.revision, "unwritten": len(history.pending)}


def edit_state(tracks: ViewedTracks) -> dict[str, Any]:
    history = tracks.editor.history()
    done, undone = history.stacks()
    return edit_status(history) | {
        "tracks": tracks.listing(history),
        "wells": tracks.editor.verdicts(history),
        "editCount": len(done),
        "undo": done[-1].text if done else "",
        "redo": undone[-1].text if undone else "",
        "obstacle": tracks.editor.obstacle,
        "hasStrayJournal": history.has_stray_journal,
    }
