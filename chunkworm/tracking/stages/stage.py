"""Runs the stages from frames to the skeletons file, as far as the plan asks."""

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from chunkworm import __version__
from chunkworm.core.params import Params, with_automatic_values
from chunkworm.core.steps import RIG_STEPS
from chunkworm.engine.fingerprints import digest
from chunkworm.engine.progress import Reporter
from chunkworm.engine.runner import Runner
from chunkworm.engine.store import STORE_FORMAT_VERSION, WorkStore
from chunkworm.engine.worker import meanwhile
from chunkworm.formats.atomic import release_cache
from chunkworm.tracking.counts import Counts
from chunkworm.tracking.masking.background import uses_background
from chunkworm.tracking.stages.blocks import LONG_BLOCK_FRAMES, check_memory, plan_blocks
from chunkworm.tracking.stages.job import Job
from chunkworm.tracking.stages.masking import Block, scan_video
from chunkworm.tracking.stages.outputs import Gatherer
from chunkworm.tracking.stages.worms import find_worms
from chunkworm.video.base import Video
from chunkworm.video.timestamps import Timing, resolve_timing
from chunkworm.workflow.plan import Plan

if TYPE_CHECKING:
    from chunkworm.tracking.stages.rig_inputs import RigInputs

_UNCHANGED_SINCE = {"scan": ("0.1.0", 1)}
"""The release and store format since which a stage's records are the same. Masking is the work most worth keeping."""


def track_video(
    video: Video, plan: Plan, params: Params, chunk_frames: int | None, store: WorkStore, runner: Runner
) -> Counts:
    """Write the plan's tracking files, carrying on from whatever an earlier run left in the store."""
    inputs = _rig_inputs(video, params, runner.reporter)
    if inputs and inputs.stage:
        params = params.model_copy(update={"microns_per_pixel": inputs.stage.rig.microns_per_pixel})
    timing = resolve_timing(video, params, inputs.fps if inputs else 0)
    params = with_automatic_values(params, timing.fps)
    background_frames = max(0, params.mask_bgnd_buff_size) if uses_background(params) else 0
    check_memory(video, params.compression_buff + background_frames, runner.memory)
    _announce_units(params, timing, runner.reporter)
    results = plan.skeletons or plan.intensities
    scan_section = _section_name("scan", plan.scan_fingerprint)
    tracks_section = _section_name("tracks", results.last_fingerprint if results else "")
    store.open([scan_section, tracks_section])
    scan_store = store.section(scan_section)

    def new_bounds() -> dict[str, np.ndarray]:
        store.section(tracks_section).remove()  # it was cut to other blocks
        threads = runner.workers + runner.spare_threads
        return {"bounds": plan_blocks(video, params.compression_buff, threads, runner.memory, chunk_frames)}

    # The first run's blocks stand, so that a run can carry on with other workers.
    bounds = scan_store.read_or_make("blocks", new_bounds)["bounds"]
    if chunk_frames is None and (longest := int(np.diff(bounds).max())) > LONG_BLOCK_FRAMES:
        runner.reporter.warn(
            f"{video.path.name} has {longest:,} frames in a row with no keyframe. One core must read them, and memory "
            "grows with their blobs. Record or re-encode with a keyframe every few hundred frames."
        )
    job = Job(params, timing.fps, video.frame_shape, scan_store, store.section(tracks_section))
    gatherer = Gatherer(video, timing, job, runner.reporter)
    blocks = scan_video(video, bounds, job, runner)
    if inputs:
        from chunkworm.tracking.stages.rig import survey_rig

        gatherer = dataclasses.replace(gatherer, rig=survey_rig(inputs, video, blocks, timing, job, runner))
    if not results:
        _write_videos(blocks, plan, gatherer)
        return Counts(frames=video.frame_count)
    with meanwhile(lambda: _write_videos(blocks, plan, gatherer)):
        worms = find_worms(blocks, timing, job, runner)
    if plan.intensities:
        gatherer.write_intensities(plan.intensities.path, plan.intensities.stamp, worms)
    if plan.skeletons:
        gatherer.write_skeletons(plan.skeletons.path, plan.skeletons.stamp | worms.counts.stamp, worms)
    return worms.counts


def _rig_inputs(video: Video, params: Params, reporter: Reporter) -> "RigInputs | None":
    if not set(RIG_STEPS).intersection(params.steps):
        return None
    from chunkworm.tracking.stages.rig_inputs import doubts_about, read_rig_inputs

    inputs = read_rig_inputs(video.path, video.is_masked, params)
    for doubt in doubts_about(inputs, video, params):
        reporter.warn(doubt)
    return inputs


def _announce_units(params: Params, timing: Timing, reporter: Reporter) -> None:
    if params.microns_per_pixel <= 0:
        reporter.note("No scale is given, so results are in pixels. For microns, add --set microns_per_pixel=SIZE.")
    if params.expected_fps > 0 and not 0.8 < timing.fps / params.expected_fps < 1.25:
        reporter.warn(
            f"The video's own times give {timing.fps:.4g} frames/s, and overrule expected_fps = "
            f"{params.expected_fps:g}. If they are only a playback rate, add --set is_extract_timestamp=false."
        )
    if not timing.has_rate:
        reporter.note("No frame rate is known, so time is in frames. For seconds, add --set expected_fps=RATE.")


def _section_name(stage: str, fingerprint: str) -> str:
    """Another release may compute other things, so it starts its own section, unless the stage is unchanged."""
    return f"{stage}-{digest(fingerprint, *_UNCHANGED_SINCE.get(stage, (__version__, STORE_FORMAT_VERSION)))}"


def _write_videos(blocks: list[Block], plan: Plan, gatherer: Gatherer) -> None:
    if plan.masked:
        gatherer.write_masked(plan.masked.path, plan.masked.stamp, blocks)
        release_cache(plan.masked.path)
    gatherer.job.mask_store.remove()
    if plan.subsample:
        gatherer.write_subsample(plan.subsample.path, plan.subsample.stamp, blocks)
