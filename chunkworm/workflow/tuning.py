"""Gives a run without a parameter file its parameters: the estimate stored with its outputs, or else a new one."""

import contextlib
import dataclasses
import json
from collections.abc import Sequence
from pathlib import Path

from chunkworm.core.errors import ChunkwormError, RefusedError
from chunkworm.core.params import first_step
from chunkworm.engine.fingerprints import digest
from chunkworm.engine.progress import Reporter
from chunkworm.engine.worker import one_thread_per_library
from chunkworm.formats.regions import REGION_PARAMS
from chunkworm.formats.versions import FORMAT_VERSION_ATTRIBUTE
from chunkworm.tracking.estimation.sightings import Spread
from chunkworm.tracking.stages.estimate import ATTRIBUTE, Estimate, common_estimate, estimate_params, hints_in
from chunkworm.tracking.stages.outputs import SKELETONS
from chunkworm.video.base import Video
from chunkworm.workflow.paths import Outputs
from chunkworm.workflow.plan import plan_run, starting_point
from chunkworm.workflow.recalibrating import as_tracked
from chunkworm.workflow.request import Request
from chunkworm.workflow.sources import Source, SourceKind
from chunkworm.workflow.stamps import root_attribute

_SHARING_SAMPLE = 5


def tuned(
    source: Source, outputs: Outputs, request: Request, reporter: Reporter, spread: Spread = map
) -> tuple[Request, Video | None]:
    """`request` with an estimate filled in if it asks for one, and the recording if that had to be opened for it."""
    if (known := tuned_from_files(source, outputs, request)) is not None:
        if request.params.resolve_overlaps and not known.params.resolve_overlaps:
            reporter.note(
                f"{outputs.skeletons.name} is kept from before coils and collisions were fitted. "
                "To fit them, add --set resolve_overlaps=true."
            )
        return known, None
    source = starting_point(source, outputs, request)
    estimate, video = estimate_source(source, request, spread)
    estimate = dataclasses.replace(estimate, origin=_origin(source, request))
    announce(estimate, reporter)
    return _with_estimate(request, estimate, source), video


def tuned_from_files(source: Source, outputs: Outputs, request: Request) -> Request | None:
    """Likewise without decoding anything, or None if that would be needed.

    An estimate is kept for as long as its recording, so a later release that estimates better outdates nothing.
    """
    if not source.has_frames or not request.reads_frames:
        return request
    if not request.force and (earlier := as_tracked(request, outputs.skeletons)):
        earlier = dataclasses.replace(earlier, estimate=_stored(outputs.skeletons) if request.estimates else None)
        with contextlib.suppress(RefusedError):
            if (known := _with_stored(source, outputs, earlier)) and SKELETONS not in plan_run(
                source, outputs, known
            ).due:
                return known
    return _with_stored(source, outputs, request)


def _with_stored(source: Source, outputs: Outputs, request: Request) -> Request | None:
    if not request.estimates:
        return _as_first_tracked(source, outputs, request)
    given, source = source, starting_point(source, outputs, request)
    estimate = request.estimate
    if estimate is None and source.kind is SourceKind.MASKED:
        estimate = _stored(source.path)
    if estimate is None and not request.force:
        estimate = _stored_with([outputs], _origin(source, request))
    return None if estimate is None else _as_first_tracked(given, outputs, _with_estimate(request, estimate, source))


def with_shared_estimate(recordings: Sequence[tuple[Source, Outputs]], request: Request, reporter: Reporter) -> Request:
    """One estimate for a whole batch. Recordings that are added to it later get the same."""
    origin = digest("shared", hints_in(request.params))
    estimate = None if request.force else _stored_with([outputs for _, outputs in recordings], origin)
    if estimate is None:
        estimate = estimate_several([source for source, _ in recordings], request)
        if estimate is None:
            return request  # each recording's own run says what is wrong with it
        estimate = dataclasses.replace(estimate, origin=origin)
        announce(estimate, reporter)
    return dataclasses.replace(request, estimate=estimate)


def estimate_several(sources: Sequence[Source], request: Request) -> Estimate | None:
    """The common estimate of a few of the recordings, spread over the list, or None if none can be read."""
    sources = [source for source in sources if source.has_frames]
    step, estimates = -(-len(sources) // _SHARING_SAMPLE), []
    for first in range(0, len(sources), step or 1):
        for source in sources[first : first + step]:
            try:
                estimates.append(estimate_source(source, request)[0])
                break
            except ChunkwormError:
                continue
    return common_estimate(estimates) if estimates else None


def estimate_source(source: Source, request: Request, spread: Spread = map) -> tuple[Estimate, Video]:
    """Also gives the recording, as the estimate says to read it."""
    video, steering = source.open_stored(request.params), ("is_light_background", *REGION_PARAMS)
    stated_by_file = {name: value for name, value in source.stored_values.items() if name in steering}
    with one_thread_per_library:
        return estimate_params(video, stated_by_file | hints_in(request.params), spread)


def announce(estimate: Estimate, reporter: Reporter) -> None:
    (reporter.note if estimate.survey else reporter.warn)(estimate.seen())
    if estimate.values:
        reporter.note(f"Chosen: {', '.join(f'{name}={json.dumps(value)}' for name, value in estimate.values.items())}")


def _as_first_tracked(source: Source, outputs: Outputs, request: Request) -> Request:
    """Skeletons from before there was `resolve_overlaps` stand while nothing else outdates them."""
    is_open = "resolve_overlaps" not in request.params.model_fields_set
    if is_open and root_attribute(outputs.skeletons, FORMAT_VERSION_ATTRIBUTE) == "1":
        earlier = dataclasses.replace(request, params=request.params.model_copy(update={"resolve_overlaps": False}))
        if SKELETONS not in plan_run(source, outputs, earlier).due:
            return earlier
    return request


def _origin(source: Source, request: Request) -> str:
    return digest(source.identity(), hints_in(request.params))


def _stored(path: Path) -> Estimate | None:
    text = root_attribute(path, ATTRIBUTE)
    return Estimate.from_json(text) if text else None


def _stored_with(results: Sequence[Outputs], origin: str) -> Estimate | None:
    """The first estimate of this origin in any of these recordings' files."""
    files = (path for outputs in results for path in (outputs.masked, outputs.skeletons))
    return next((each for each in map(_stored, files) if each and each.origin == origin), None)


def _with_estimate(request: Request, estimate: Estimate, source: Source) -> Request:
    usable = estimate
    if source.kind is SourceKind.MASKED and request.insists_on_rate:
        is_new = request.params.expected_fps != source.stored_values.get("expected_fps")
        usable = dataclasses.replace(estimate, values=estimate.values | ({"is_playback_rate": True} if is_new else {}))
    if source.kind is SourceKind.MASKED:  # how it was masked is for the file to say
        is_settled = {name: first_step(name) == "COMPRESS" for name in estimate.values}
        for name in ("is_light_background", "expected_fps"):
            is_settled[name] = name in source.stored_values
        is_settled["is_playback_rate"] = False
        usable = dataclasses.replace(estimate, values={k: v for k, v in usable.values.items() if not is_settled[k]})
    return dataclasses.replace(request, params=usable.under(request.params), estimates=False, estimate=estimate)
