"""What the page can ask that concerns more than one recording's open files: the list, runs, news and reports."""

import contextlib
from typing import Any

from pydantic import BaseModel
from starlette.responses import PlainTextResponse, Response

from chunkworm.core.errors import ChunkwormError
from chunkworm.engine.progress import Reporter
from chunkworm.report.markup import POLICY, read_stamp
from chunkworm.viewer import api, tuning_api
from chunkworm.viewer.destination import find_destination
from chunkworm.viewer.endpoints import Nothing
from chunkworm.viewer.library import Library
from chunkworm.viewer.run_process import Run
from chunkworm.viewer.running import check_can_run, find_losses, temporary_params_file

# The sandbox gives a report no script, and an origin of its own, whatever someone has put into the file.
_REPORT_POLICY = f"{POLICY}; frame-ancestors 'none'; sandbox"


class RunRequest(BaseModel):
    values: dict[str, Any]
    accepted: list[str] = []
    """The losses that the user was shown, and agreed to."""


def listing(library: Library, known_version: str) -> dict[str, Any]:
    """Without the list itself if the page has that version."""
    described = library.listing.describe()
    return ({"version": known_version} if described["version"] == known_version else described) | _run_of(library)


def news(library: Library, number: int, _: Nothing) -> dict[str, Any]:
    """`stamp` changes when the recording has other results. Asking keeps no file open."""
    run = _run_of(library)  # first, so that a run that is said to be over has its results in the stamp
    recording = library.open(number, looks_again=True)
    if recording.companions.results is None:  # they may come in any folder
        library.listing.look_soon()
    status = library.status(number)
    is_analysed_elsewhere = status["progress"] == "running" and recording.files.outputs.work.exists()
    return run | {
        "number": number,
        "title": library.listing.title(number),
        "stamp": recording.stamp,
        "status": status,
        "isAnalysedElsewhere": is_analysed_elsewhere and not library.is_running(number),
    }


def run(library: Library, number: int, request: RunRequest) -> dict[str, Any]:
    """Starts nothing while there are `losses` that the user has not accepted. A refusal is an ordinary answer."""
    try:
        with library.starting, contextlib.ExitStack() as cleanup:
            if library.run and library.run.is_going:
                raise ChunkwormError(f"{library.run.title} is being analysed. Wait for that run to end, or stop it.")
            if library.open(number).companions.results is None:
                library.listing.search()
            recording = library.open(number, looks_again=True)
            params_file = temporary_params_file(tuning_api.checked_params(recording, request.values), cleanup)
            destination = find_destination(recording.companions)
            check_can_run(destination.item)
            losses = find_losses(destination, params_file)
            if losses.reasons and losses.reasons != request.accepted:
                return {"losses": losses.reasons}
            recording.release()
            arguments = [*destination.arguments(params_file), *["--force"] * losses.needs_force]
            library.run = Run(number, library.listing.title(number), arguments, cleanup)
    except ChunkwormError as error:
        return {"refusal": str(error)}
    return _run_of(library)


def stop(library: Library, number: int, _: Nothing) -> dict[str, Any]:
    if library.run and library.is_running(number):
        library.run.stop()
    return _run_of(library)


def report(library: Library, number: int, _: Nothing) -> Response:
    companions = library.recordings[number].found_again()
    if not read_stamp(path := companions.outputs.report):
        return PlainTextResponse("This recording has no report of chunkworm's. A run that tracks it writes one.", 404)
    return Response(path.read_bytes(), media_type="text/html", headers={"Content-Security-Policy": _REPORT_POLICY})


def write(library: Library, number: int, nothing: Nothing) -> dict[str, Any]:
    reporter = _Warnings()
    library.write(number, reporter)
    with library.using(number) as recording:
        return {"warnings": reporter.warnings, "state": api.state(recording, nothing)}


class _Warnings(Reporter):
    def __init__(self) -> None:
        self.warnings: list[str] = []

    def warn(self, message: str) -> None:
        self.warnings.append(message)


def _run_of(library: Library) -> dict[str, Any]:
    return {"run": library.run and library.run.describe()}


ENDPOINTS = (
    ("GET", "news", Nothing, news),
    ("GET", "report", Nothing, report),
    ("POST", "run", RunRequest, run),
    ("POST", "stop", Nothing, stop),
    ("POST", "write", Nothing, write),
)
