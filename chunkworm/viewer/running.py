"""What must be settled before a recording is analysed from the page."""

import contextlib
import dataclasses
import os
import tempfile
from pathlib import Path
from typing import NamedTuple

from chunkworm.core.errors import ChunkwormError, RefusedError
from chunkworm.core.filesystem import temporary_folder
from chunkworm.core.params import Params
from chunkworm.engine.lock import living_holder
from chunkworm.engine.progress import Silence
from chunkworm.formats.settings import params_text
from chunkworm.tracking.counts import COUNTS_ATTRIBUTE, Counts, counted
from chunkworm.tracking.stages.outputs import SKELETONS
from chunkworm.viewer.destination import Destination, find_destination
from chunkworm.viewer.recording import OpenRecording
from chunkworm.viewer.statuses import count_edits
from chunkworm.workflow.api import checked_request
from chunkworm.workflow.batch.collecting import BatchItem
from chunkworm.workflow.edits.editor import is_read_only
from chunkworm.workflow.edits.files.locating import EditedFiles
from chunkworm.workflow.plan import Plan, plan_run
from chunkworm.workflow.request import Request
from chunkworm.workflow.stamps import has_manual_edits, root_attribute
from chunkworm.workflow.tuning import tuned_from_files

_REFUSALS_REMEDY = " Choose another folder"


class Losses(NamedTuple):
    """What a run would destroy, in words for the user to agree to."""

    reasons: list[str]
    needs_force: bool


def printed_command(recording: OpenRecording, params_file: Path | None) -> str:
    """The command that writes where this recording's results are, quoted for this system's shell."""
    return find_destination(recording.companions).printed(params_file)


def temporary_params_file(params: Params, cleanup: contextlib.ExitStack) -> Path:
    """Not beside the video, where it could replace one that the user saved."""
    try:
        path = cleanup.enter_context(temporary_folder(Path(tempfile.gettempdir()), "chunkworm-")) / "params.json"
        path.write_text(params_text(params), encoding="utf-8")
    except OSError as error:
        raise ChunkwormError(
            f"The parameters cannot be written to the folder for temporary files ({error.strerror}). "
            "Free some space, and press Run again."
        ) from None
    return path


def check_can_run(item: BatchItem) -> None:
    if item.fault:
        raise ChunkwormError(item.fault)
    if holder := living_holder(item.outputs.lock):
        raise ChunkwormError(f"Another run ({holder}) is writing these results. Wait for it to end.")
    results = item.outputs.results_folder
    if is_read_only(folder := next(filter(os.path.isdir, (results, *results.parents)), results)):
        raise ChunkwormError(
            f"You cannot write to {folder}. Download the parameters, and use chunkworm run -o with another folder."
        )


def find_losses(destination: Destination, params_file: Path) -> Losses:
    """Raises a `ChunkwormError` for a run that could not start even with --force."""
    item, names = destination.item, destination.output_names
    request = checked_request(params_file, False, None, None, False, None, Silence(), outputs=names)
    refusal = ""
    try:
        if SKELETONS not in _plan(item, request).due:  # as for a new scale: the tracks and their edits stay
            return Losses([], needs_force=False)
    except RefusedError as error:
        _plan(item, dataclasses.replace(request, force=True))
        refusal = str(error).partition(_REFUSALS_REMEDY)[0]
    edits = _describe_edits(EditedFiles(item.outputs))
    reasons = [edits, "" if edits and "manual edits" in refusal else refusal]
    if Counts.from_json(root_attribute(item.outputs.skeletons, COUNTS_ATTRIBUTE)).is_segmented:
        reasons.append("These results were made with your own masks or segmenter, which this run does not use.")
    return Losses(list(filter(None, reasons)), needs_force=bool(edits or refusal))


def _plan(item: BatchItem, request: Request) -> Plan:
    return plan_run(item.source, item.outputs, tuned_from_files(item.source, item.outputs, request) or request)


def _describe_edits(files: EditedFiles) -> str:
    """Also those that are only in the journal as yet, which a run would write first and then refuse to replace."""
    count = count_edits(files)
    if count is None and not any(map(has_manual_edits, (files.outputs.skeletons, files.outputs.features))):
        return ""
    edits = f"your {counted(count, 'manual edit')}" if count else "the manual edits"
    return f"The tracks are made again, so {edits} (labels, joins, splits and flips) will be lost."
