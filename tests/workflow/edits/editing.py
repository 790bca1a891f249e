"""Edits as a freshly started viewer makes them."""

from chunkworm.viewer.api import Edit, edit_state, make_edit
from chunkworm.viewer.tracks import ViewedTracks
from chunkworm.workflow.edits.files.locating import EditedFiles


def edit(path, action, revision=None, **details):
    tracks = ViewedTracks(EditedFiles.beside(path))
    return make_edit(tracks, Edit(revision=revision or tracks.editor.history().revision, action=action, **details))


def state(path):
    return edit_state(ViewedTracks(EditedFiles.beside(path)))


def listed(path):
    """Index, label, first frame and number of frames of each manual track."""
    return list(zip(*map(state(path)["tracks"].get, ("track", "label", "first", "frames")), strict=True))
