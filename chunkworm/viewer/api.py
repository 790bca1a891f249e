"""What the page can ask about a recording. Each function takes its checked arguments, and runs in a thread."""

import itertools
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, Field
from starlette.responses import Response, StreamingResponse

from chunkworm.core.tables import UNCALIBRATED
from chunkworm.formats.text import csv_line
from chunkworm.video.base import MAX_FRAME_COUNT
from chunkworm.viewer import series
from chunkworm.viewer.endpoints import Endpoint, Nothing, packed
from chunkworm.viewer.overlay import whole_path, worms_in_frame
from chunkworm.viewer.pictures import encode_picture
from chunkworm.viewer.recording import OpenRecording, Picture
from chunkworm.viewer.tracks import ViewedTracks
from chunkworm.workflow.edits import actions
from chunkworm.workflow.edits.actions import RefusedEditError
from chunkworm.workflow.edits.editor import History
from chunkworm.workflow.edits.files.journal import Entry
from chunkworm.workflow.edits.files.track_pieces import clipped

_LARGEST = (1 << 31) - 1
_LINES_PER_BATCH = 2000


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


class FrameQuery(BaseModel):
    frame: int = Field(ge=0, le=MAX_FRAME_COUNT)
    picture: Picture = "none"
    exact: bool = True
    trails: bool = False
    contours: bool = False


class TrackQuery(BaseModel):
    track: int
    feature: str = ""
    first: int = Field(0, ge=0, le=MAX_FRAME_COUNT)
    count: int = Field(MAX_FRAME_COUNT, ge=1, le=MAX_FRAME_COUNT)

    @property
    def last(self) -> int:
        return self.first + self.count - 1

    def pieces(self, recording: OpenRecording) -> np.ndarray:
        """Empty if another tab has just joined or split the track."""
        pieces = recording.tracks.pieces()
        own = clipped(pieces[pieces["track"] == self.track], self.first, self.last)
        return own[own["first"].argsort()]


def describe(recording: OpenRecording, _: Nothing) -> dict[str, Any]:
    return recording.describe()


def frame(recording: OpenRecording, query: FrameQuery) -> Response:
    worms = []
    if recording.has_results:
        worms = worms_in_frame(recording.tracks, query.frame, query.trails, query.contours)
    image = recording.picture(query.picture, query.frame)
    return packed({"frame": query.frame, "worms": worms}, b"" if image is None else encode_picture(image, query.exact))


def state(recording: OpenRecording, _: Nothing) -> dict[str, Any]:
    return edit_state(recording.tracks)


def status(recording: OpenRecording, _: Nothing) -> dict[str, Any]:
    return edit_status(recording.tracks.editor.history())


def edit(recording: OpenRecording, query: Edit) -> dict[str, Any]:
    """A refusal is an ordinary answer, and comes with the state that explains it."""
    try:
        entry = make_edit(recording.tracks, query)
    except RefusedEditError as error:
        return {"refusal": str(error), "state": edit_state(recording.tracks)}
    changed = [each.track for each in entry.changes.assignments]
    return {"text": entry.text, "changed": changed, "state": edit_state(recording.tracks)}


def path(recording: OpenRecording, query: TrackQuery) -> list[float]:
    return whole_path(recording.tracks, query.pieces(recording))


def features(recording: OpenRecording, _: Nothing) -> list[dict[str, str]]:
    names = ("key", "group", "name", "unit", "meaning")
    return [{name: getattr(each, name) for name in names} for each in recording.features.available()]


def feature_series(recording: OpenRecording, query: TrackQuery) -> dict[str, Any]:
    pieces, feature = query.pieces(recording), recording.features.find(query.feature)
    plotted = series.envelope(recording.features.values(feature, pieces), query.first, query.last)
    return plotted | {"lacksFlips": recording.features.lacks_flips(feature, pieces)}


def kymograph(recording: OpenRecording, query: TrackQuery) -> dict[str, Any]:
    return series.kymograph(recording.tracks, query.pieces(recording), query.first, query.last)


def table(recording: OpenRecording, query: TrackQuery) -> Response:
    """Every frame of a track as CSV: its feature, or else its curvature at each inner point."""
    tracks, pieces = recording.tracks, query.pieces(recording)
    if query.feature:
        feature = recording.features.find(query.feature)
        names = [f"{feature.name} ({feature.unit})" if feature.unit else feature.name]
        blocks = recording.features.values(feature, pieces)
    else:
        names = [f"curvature_{point} (rad/body length)" for point in series.bending_points(tracks.points)]
        blocks = series.curvature_blocks(tracks, pieces)
    has_rate = tracks.recording.units.time != UNCALIBRATED.time

    def lines() -> Iterator[str]:
        yield "\ufeff" + csv_line(["track", "frame", *["time (s)"] * has_rate, *names])  # Excel needs the mark for µ
        for frames, values in blocks:
            cells = np.column_stack([*[tracks.times(frames)] * has_rate, values]).tolist()
            for number, row in zip(frames.tolist(), cells, strict=True):
                yield csv_line([query.track, number, *(float(f"{value:.9g}") for value in row)])

    return StreamingResponse(_in_batches(lines()), media_type="text/csv")


def _in_batches(lines: Iterator[str]) -> Iterator[str]:
    """Each piece of a streamed answer costs a change of thread."""
    while batch := "".join(itertools.islice(lines, _LINES_PER_BATCH)):
        yield batch


ENDPOINTS = (
    Endpoint("GET", "description", Nothing, describe),
    Endpoint("GET", "frame", FrameQuery, frame),
    Endpoint("GET", "state", Nothing, state),
    Endpoint("GET", "status", Nothing, status),
    Endpoint("GET", "path", TrackQuery, path),
    Endpoint("GET", "features", Nothing, features),
    Endpoint("GET", "series", TrackQuery, feature_series),
    Endpoint("GET", "kymograph", TrackQuery, kymograph),
    Endpoint("GET", "table", TrackQuery, table),
    Endpoint("POST", "edit", Edit, edit),
)
