"""What the page can ask about a recording. Each function takes its checked arguments, and runs in a thread."""

import functools
import itertools
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, Field
from starlette.responses import Response, StreamingResponse

from chunkworm.core.tables import UNCALIBRATED
from chunkworm.engine.fingerprints import digest
from chunkworm.formats.folders import file_state
from chunkworm.formats.text import csv_line
from chunkworm.tracking.review.doubts import Cause
from chunkworm.video.base import MAX_FRAME_COUNT
from chunkworm.viewer import series, timeline
from chunkworm.viewer.endpoints import Endpoint, Nothing, packed
from chunkworm.viewer.openworm_tracks import OpenWormTracks
from chunkworm.viewer.overlay import whole_path, worms_in_frame
from chunkworm.viewer.pictures import encode_picture
from chunkworm.viewer.recording import OpenRecording, Picture
from chunkworm.viewer.review_queue import list_places, places_of, set_tick
from chunkworm.viewer.staleness import Staleness
from chunkworm.viewer.tracks import ViewedTracks
from chunkworm.workflow.catalogue import FEATURES, MANUAL, OPENWORM
from chunkworm.workflow.edits import actions
from chunkworm.workflow.edits.actions import RefusedEditError
from chunkworm.workflow.edits.applying import is_writing_due
from chunkworm.workflow.edits.editor import History
from chunkworm.workflow.edits.files.journal import Entry
from chunkworm.workflow.edits.files.locating import EditedFiles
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
    request: str = Field("", max_length=64)
    """Sent again with the same name, it makes no second edit."""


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

    return editor.commit(edit.revision, entry_for, edit.request)


def edit_status(tracks: ViewedTracks, history: History) -> dict[str, Any]:
    """Little enough to ask for every few seconds. `files` changes when any result does."""
    files = tracks.editor.files
    results = (files.tracks, files.outputs.intensities, *map(files.outputs.of, (FEATURES, OPENWORM, MANUAL)))
    states = tuple(map(file_state, results))
    unwritten = len(history.pending) or int(bool(history.entries) and _is_writing_due(files, history.revision, states))
    stamps = {"files": digest(states), "ticks": digest(file_state(files.ticks))}
    return {"revision": history.revision, "unwritten": unwritten, **stamps}


@functools.lru_cache(maxsize=8)
def _is_writing_due(files: EditedFiles, *_: object) -> bool:
    return is_writing_due(files)


def edit_state(tracks: ViewedTracks) -> dict[str, Any]:
    history = tracks.editor.history()
    done, undone = history.stacks()
    return edit_status(tracks, history) | {
        "flipped": tracks.flipped(history),
        "tracks": tracks.listing(history),
        "wells": tracks.editor.verdicts(history),
        "editCount": len(done),
        "undo": done[-1].text if done else "",
        "redo": undone[-1].text if undone else "",
        "obstacle": tracks.editor.obstacle,
        "hasStrayJournal": history.has_stray_journal,
    }


class StatusQuery(BaseModel):
    request: str = ""
    """An edit whose answer was lost."""


class QueueQuery(BaseModel):
    cause: int = Field(0, ge=0, le=max(Cause))
    scan: bool = False


class TickRequest(BaseModel):
    joined: int = Field(ge=-1, le=_LARGEST >> 4)
    frame: int = Field(ge=0, le=_LARGEST)
    cause: Cause
    ticked: bool = True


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


def status(recording: OpenRecording, query: StatusQuery) -> dict[str, Any]:
    tracks = recording.tracks
    tracks.catch_up()
    history = tracks.editor.history()
    made = (entry.text for entry in history.entries if query.request and entry.request == query.request)
    return edit_status(tracks, history) | {"made": next(made, "")}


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
    stale = recording.features.staleness(feature, pieces)
    plotted = series.envelope(recording.features.values(feature, pieces, stale), query.first, query.last)
    return plotted | {"lacksFlips": stale.lacks_flips, "stale": stale.spans, "caution": stale.caution}


def kymograph(recording: OpenRecording, query: TrackQuery) -> dict[str, Any]:
    return series.kymograph(recording.tracks, query.pieces(recording), query.first, query.last)


def table(recording: OpenRecording, query: TrackQuery) -> Response:
    """Every frame of a track as CSV: its feature, or else its curvature at each inner point."""
    tracks, pieces, stale = recording.tracks, query.pieces(recording), Staleness()
    if query.feature:
        feature = recording.features.find(query.feature)
        names = [f"{feature.name} ({feature.unit})" if feature.unit else feature.name]
        stale = recording.features.staleness(feature, pieces)
        blocks = recording.features.values(feature, pieces, stale)
    else:
        names = [f"curvature_{point} (rad/body length)" for point in series.bending_points(tracks.points)]
        blocks = series.curvature_blocks(tracks, pieces)
    has_rate = tracks.recording.units.time != UNCALIBRATED.time

    def lines() -> Iterator[str]:
        header = ["track", "frame", *["time (s)"] * has_rate, *names, *["note"] * bool(stale.caution)]
        yield "\ufeff" + csv_line(header)  # Excel needs the mark for µ
        for frames, values in blocks:
            cells = np.column_stack([*[tracks.times(frames)] * has_rate, values]).tolist()
            notes = np.where(stale.covers(frames) | (not stale.spans), stale.caution, "").tolist()
            for number, row, note in zip(frames.tolist(), cells, notes, strict=True):
                numbers = (float(f"{value:.9g}") for value in row)
                yield csv_line([query.track, number, *numbers, *[note] * bool(stale.caution)])

    return StreamingResponse(_in_batches(lines()), media_type="text/csv")


def _in_batches(lines: Iterator[str]) -> Iterator[str]:
    """Each piece of a streamed answer costs a change of thread."""
    while batch := "".join(itertools.islice(lines, _LINES_PER_BATCH)):
        yield batch


def queue(recording: OpenRecording, query: QueueQuery) -> dict[str, Any]:
    tracks = recording.tracks
    if isinstance(tracks, OpenWormTracks):
        return {"obstacle": f"Finding doubtful places needs {tracks.editor.files.outputs.skeletons.name}."}
    places = places_of(tracks, lambda: _frame_shape(recording), is_asked=query.scan)
    return {"needsScan": True} if places is None else list_places(tracks, places, query.cause)


def _frame_shape(recording: OpenRecording) -> tuple[int, int] | None:
    description = recording.describe()
    width, height = description["extent"][2:]
    return (height, width) if description["pictures"] else None


def tick(recording: OpenRecording, query: TickRequest) -> dict[str, Any]:
    try:
        set_tick(recording.tracks, (query.joined, query.frame, int(query.cause)), query.ticked)
    except RefusedEditError as error:
        return {"refusal": str(error)}
    return {}


def stimuli(recording: OpenRecording, _: Nothing) -> dict[str, Any]:
    return timeline.stimuli(recording.tracks)


def states(recording: OpenRecording, query: TrackQuery) -> dict[str, Any]:
    return timeline.states(recording.tracks, query.pieces(recording))


ENDPOINTS = (
    Endpoint("GET", "description", Nothing, describe),
    Endpoint("GET", "frame", FrameQuery, frame),
    Endpoint("GET", "state", Nothing, state),
    Endpoint("GET", "status", StatusQuery, status),
    Endpoint("GET", "path", TrackQuery, path),
    Endpoint("GET", "features", Nothing, features),
    Endpoint("GET", "series", TrackQuery, feature_series),
    Endpoint("GET", "kymograph", TrackQuery, kymograph),
    Endpoint("GET", "table", TrackQuery, table),
    Endpoint("GET", "queue", QueueQuery, queue),
    Endpoint("GET", "stimuli", Nothing, stimuli),
    Endpoint("GET", "states", TrackQuery, states),
    Endpoint("POST", "edit", Edit, edit),
    Endpoint("POST", "tick", TickRequest, tick),
)
