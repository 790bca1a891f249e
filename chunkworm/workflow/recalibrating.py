"""Gives finished tracks another scale or frame rate, without tracking again."""

import dataclasses
import math
from pathlib import Path

from chunkworm.core.errors import ChunkwormError
from chunkworm.core.params import Params
from chunkworm.core.steps import WCON_IMPORT
from chunkworm.engine.progress import Reporter
from chunkworm.formats.calibration import Calibration, read_calibration, write_calibration
from chunkworm.formats.folders import make_writable_folder, mask_folders_of_results
from chunkworm.formats.hdf5_reader import open_hdf5
from chunkworm.formats.names import MASKED_SUFFIX
from chunkworm.formats.nodes import STAGE_GROUP, TRAJECTORIES
from chunkworm.formats.provenance import PROVENANCE, recorded_params
from chunkworm.formats.recording import Recording, measured_fps, read_recording
from chunkworm.rigs.wells.stages import scale_from_dish
from chunkworm.video.reader import open_reader
from chunkworm.workflow.paths import Outputs
from chunkworm.workflow.request import Request

_SCALE_NAMES: tuple[str, ...] = ("microns_per_pixel", "dish_diameter_mm")
_RATE_NAMES = ("expected_fps", "is_playback_rate", "is_extract_timestamp")


def as_tracked(request: Request, skeletons_file: Path) -> Request | None:
    """With the scale and rate that this file was tracked with, if the request states others."""
    params, recorded = request.params, recorded_params(skeletons_file)
    has_times = max(params.start_time, params.stop_time) > 0  # with another rate, they would mean other frames
    names = _SCALE_NAMES + _RATE_NAMES * (not has_times)
    tracked = {name: recorded.get(name, Params.model_fields[name].default) for name in names}
    stated = _SCALE_NAMES * (max(params.microns_per_pixel, params.dish_diameter_mm) > 0) + _RATE_NAMES * (
        params.expected_fps > 0
    )
    if not recorded or all(
        getattr(params, name) == tracked[name] for name in params.model_fields_set & {*stated} & {*names}
    ):
        return None
    if tracked.get("dish_diameter_mm", 0) > 0:  # the scale was measured, and not given
        tracked["microns_per_pixel"] = -1
    return dataclasses.replace(request, params=params.model_copy(update=tracked))


def recalibrate(skeletons_file: Path, outputs: Outputs, request: Request, reporter: Reporter) -> bool:
    """Note the scale and rate that the user states, if the skeletons file has others. Says whether that is a change."""
    params = request.params
    if max(params.microns_per_pixel, params.dish_diameter_mm, params.expected_fps) <= 0:
        return False
    with open_hdf5(skeletons_file) as file:
        if TRAJECTORIES not in file or STAGE_GROUP in file or WCON_IMPORT in file.get(PROVENANCE, ()):
            return False
        stored, known = read_recording(file, Calibration()), read_calibration(file, outputs.results_folder)
        wanted = _with_scale(known, stored, skeletons_file, outputs, params, reporter)
        if params.expected_fps > 0:
            wanted = _with_rate(wanted, stored, bool(measured_fps(file)), request, reporter)
        if wanted == known:
            return False
        make_writable_folder(outputs.results_folder)
        write_calibration(file, outputs.results_folder, wanted)
        now = read_recording(file, wanted)
    scale = f"{now.microns_per_pixel:.6g} µm per pixel" if now.has_microns else "no scale"
    rate = f"{now.fps:.6g} frames/s" if now.has_seconds else "no frame rate"
    reporter.note(f"The tracks are kept, and now have {scale} and {rate}.")
    return True


def _with_scale(
    known: Calibration, stored: Recording, skeletons_file: Path, outputs: Outputs, params: Params, reporter: Reporter
) -> Calibration:
    scale, diameter = params.microns_per_pixel, max(params.dish_diameter_mm, 0)
    if diameter and diameter == recorded_params(skeletons_file).get("dish_diameter_mm"):
        return Calibration(fps=known.fps)
    if diameter and diameter != known.dish_diameter_mm:
        return Calibration(_measure_dish(skeletons_file, outputs, params, reporter), known.fps, diameter)
    if diameter or scale <= 0:
        return known
    is_stored = stored.has_microns and math.isclose(scale, stored.microns_per_pixel, rel_tol=1e-6)
    return Calibration(0.0 if is_stored else scale, known.fps)


def _with_rate(
    known: Calibration, stored: Recording, has_times: bool, request: Request, reporter: Reporter
) -> Calibration:
    params, fps = request.params, request.params.expected_fps
    if stored.has_seconds and math.isclose(fps, stored.fps, rel_tol=1e-5):
        return known._replace(fps=0.0)
    is_new = fps != stored.expected_fps or known.fps > 0  # else the times overruled it in tracking
    if (
        params.is_playback_rate
        or not (has_times and params.is_extract_timestamp)
        or (is_new and request.insists_on_rate)
    ):
        return known._replace(fps=fps)
    if request.insists_on_rate or not 0.8 < (known.fps or stored.fps) / fps < 1.25:
        reporter.warn(
            f"The recording has {known.fps or stored.fps:.4g} frames/s, which overrule expected_fps = {fps:g}. "
            "If that is wrong, add --set is_playback_rate=true."
        )
    return known


def _measure_dish(skeletons_file: Path, outputs: Outputs, params: Params, reporter: Reporter) -> float:
    folders = [outputs.mask_folder, *mask_folders_of_results(skeletons_file.parent)]
    masked = next((path for folder in folders if (path := folder / f"{outputs.name}{MASKED_SUFFIX}").is_file()), None)
    if masked is None:
        raise ChunkwormError(
            f"dish_diameter_mm needs a picture, and no {outputs.name}{MASKED_SUFFIX} goes with {skeletons_file}. "
            "Give the masked video, or set microns_per_pixel."
        )
    return scale_from_dish(open_reader(masked), params.dish_diameter_mm, reporter)
