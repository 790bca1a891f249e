"""Stimuli and states for the timeline, in frames. They are what `chunkworm export` gives with its defaults."""

from collections.abc import Callable
from typing import Any

import numpy as np

from chunkworm.assays.files.data import AssayData, AssayRequest, open_data
from chunkworm.assays.states.files import NAMES, find_bouts
from chunkworm.assays.stimuli.files.stimuli import given_stimuli, reported_stimuli
from chunkworm.core.errors import ChunkwormError
from chunkworm.engine.progress import Collector
from chunkworm.viewer.tracks import ViewedTracks
from chunkworm.workflow.edits.files.track_pieces import clipped, owners_of

Span = dict[str, Any]


def stimuli(tracks: ViewedTracks) -> dict[str, Any]:
    """Those of `NAME_stimuli.csv` beside the results, as the user exported or wrote it. Else they are searched for."""
    outputs = tracks.editor.files.outputs
    table = outputs.results_folder / f"{outputs.name}_stimuli.csv"

    def request() -> AssayRequest:
        return AssayRequest(stimuli=given_stimuli(table) if table.is_file() else None)

    def spans(data: AssayData) -> list[Span]:
        found = reported_stimuli(data)
        kinds = np.full(len(found["kind"]), table.name) if table.is_file() else found["kind"]
        return _spans(data, found, kinds)

    return _answer(tracks, request, spans)


def states(tracks: ViewedTracks, pieces: np.ndarray) -> dict[str, Any]:
    """Of these pieces of a track. Each has the states of the track that it belongs to in the file."""
    stored = owners_of(tracks.editor.stored_pieces(), pieces["joined"], pieces["first"])["track"]

    def spans(data: AssayData) -> list[Span]:
        found = []
        for bouts in find_bouts(data):
            for track, span in zip(bouts["track"].tolist(), _spans(data, bouts, NAMES[bouts["state"]]), strict=True):
                parts = clipped(pieces[stored == track], span["first"], span["last"])[["first", "last"]]
                found += [span | {"first": first, "last": last} for first, last in parts.tolist()]
        return found

    return _answer(tracks, lambda: AssayRequest(worms=np.unique(stored).tolist()), spans)


def _answer(
    tracks: ViewedTracks, request: Callable[[], AssayRequest], spans: Callable[[AssayData], list[Span]]
) -> dict[str, Any]:
    """An assay that lacks what it needs says so, and that is no failure of the viewer."""
    cautions = Collector()
    try:
        with open_data(tracks.path, request(), cautions) as data:
            return {"spans": spans(data), "cautions": cautions.warnings}
    except ChunkwormError as error:
        return {"spans": [], "cautions": [str(error)]}


def _spans(data: AssayData, runs: dict[str, np.ndarray], kinds: np.ndarray) -> list[Span]:
    """Runs have timestamps, which count dropped frames too."""
    clock = data.file.clock
    first, stop = (runs[name] if clock is None else clock.searchsorted(runs[name]) for name in ("start", "stop"))
    rows = zip(first.tolist(), np.maximum(first, stop - 1).tolist(), kinds.tolist(), strict=True)
    return [{"first": int(first), "last": int(last), "kind": kind} for first, last, kind in rows]
