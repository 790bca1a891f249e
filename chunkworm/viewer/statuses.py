"""How far a recording has come, as `chunkworm status` tells it, with the warnings of its run."""

import contextlib
import functools
from pathlib import Path
from typing import Any

from chunkworm.core.errors import ChunkwormError
from chunkworm.core.params import Params
from chunkworm.engine.fingerprints import digest
from chunkworm.formats.calibration import calibration_path
from chunkworm.formats.folders import file_state
from chunkworm.formats.hdf5_reader import open_hdf5, read_attributes
from chunkworm.formats.provenance import recorded_params
from chunkworm.report.markup import read_stamp
from chunkworm.report.stages import report_warnings
from chunkworm.tracking.counts import COUNTS_ATTRIBUTE, Counts
from chunkworm.tracking.diagnosis import diagnose
from chunkworm.viewer.catalogue import Companions
from chunkworm.viewer.destination import batch_item
from chunkworm.workflow.batch.logs import logged_warnings
from chunkworm.workflow.batch.status import Progress, status_of
from chunkworm.workflow.catalogue import FEATURE_FILES
from chunkworm.workflow.edits.files.journal import read_journal
from chunkworm.workflow.edits.files.locating import EditedFiles, applied_count, tracks_origin
from chunkworm.workflow.edits.files.writing import stored_revision, tracks_table
from chunkworm.workflow.stamps import stored_fingerprints

_DAMAGE = (ChunkwormError, OSError, KeyError, ValueError, TypeError, RuntimeError)


class KnownStatus:
    """One recording's status. Its files are opened again only when one has changed."""

    def __init__(self) -> None:
        self._known: tuple[object, dict[str, Any] | None] = (None, None)

    @property
    def last(self) -> dict[str, Any] | None:
        return self._known[1]

    def current(self, companions: Companions) -> dict[str, Any]:
        states, (known_states, status) = _states(companions), self._known
        # A run that is killed changes no file.
        if status is None or states != known_states or status["progress"] == Progress.RUNNING.value:
            status = _read_status(companions)
            self._known = states, status
        return status


def analysis_stamp(companions: Companions) -> str:
    """Changes when a run has made other results, and not when edits are written into them."""
    files = EditedFiles(companions.outputs)
    results = files.tracks if _state(files.tracks) else companions.results and companions.openworm
    made = [(str(path), _fingerprints(path, _state(path))) for path in (companions.masked, results) if path]
    has_features = [bool(_state(files.outputs.of(stage))) for stage in FEATURE_FILES]
    return digest(made, has_features, _state(calibration_path(files.outputs.skeletons)))


def count_edits(files: EditedFiles) -> int | None:
    """Those that were not undone. None if there is no journal, or only one of tracks that have been replaced."""
    if (journal := read_journal(files.journal)) and journal.entries:
        with contextlib.suppress(ChunkwormError), open_hdf5(files.tracks) as file:
            if applied_count(journal, stored_revision(file), tracks_origin(file)) is not None:
                return len(journal.stacks()[0])
    return None


@functools.lru_cache(maxsize=32)
def _fingerprints(path: Path, _: object) -> dict[str, str] | None:
    """Those of features follow every edit, so only their steps count."""
    found = stored_fingerprints(path)
    is_features = path.name.endswith(tuple(stage.file.suffix for stage in FEATURE_FILES))
    return dict.fromkeys(found, "") if found and is_features else found


def _state(path: Path) -> object:
    try:
        return file_state(path)
    except OSError:
        return None


def _states(companions: Companions) -> list[object]:
    paths = [companions.video, companions.masked]
    if companions.results or companions.traces:
        outputs = companions.outputs
        paths += [outputs.skeletons, *map(outputs.of, FEATURE_FILES), outputs.report]
        paths += [outputs.log, outputs.work, outputs.lock, EditedFiles(outputs).journal]
    return [str(companions.folder), *(path and _state(path) for path in paths)]


def _read_status(companions: Companions) -> dict[str, Any]:
    outputs = companions.outputs
    try:
        status = status_of(batch_item(companions))
        progress, detail = status.progress, status.detail
    except OSError as error:
        progress, detail = Progress.BLOCKED, f"{error.filename} cannot be read ({error.strerror})."
    warnings, tracks, edits = [], None, None
    if companions.results or companions.traces:
        warnings = logged_warnings(outputs.log)
        with contextlib.suppress(*_DAMAGE):  # a report cuts long ones short
            warnings += [each for each in report_warnings(outputs.report) if not _starts_any(each, warnings)]
    with contextlib.suppress(*_DAMAGE):  # the status tells of damage
        tracks, advice = _findings(EditedFiles(outputs).tracks) if companions.results else (None, "")
        warnings += [advice] * bool(advice and advice not in warnings)
        edits = count_edits(EditedFiles(outputs)) if companions.results else None
    return {
        "progress": progress.value,
        "detail": detail,
        "warnings": warnings,
        "tracks": tracks,
        "edits": edits or 0,
        "hasReport": bool(read_stamp(outputs.report)),
    }


def _starts_any(text: str, others: list[str]) -> bool:
    return any(other.startswith(text) for other in others)


def _findings(tracks_file: Path) -> tuple[int | None, str]:
    """The number of tracks that the run reported, if that is known without reading them, and its advice."""
    with open_hdf5(tracks_file) as file:
        counts = Counts.from_json(str(read_attributes(file).get(COUNTS_ATTRIBUTE, "")))
        if counts.tracks is None:
            return None if len(tracks_table(file)) else 0, ""
    recorded = recorded_params(tracks_file)
    return counts.tracks, diagnose(counts, Params(**{k: v for k, v in recorded.items() if k in Params.model_fields}))
