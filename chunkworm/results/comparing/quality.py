"""How well each plate or well was filmed and tracked, and with what."""

import contextlib
import json
import math
from collections import defaultdict
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from chunkworm.assays.files.data import AssayData, AssayRequest, open_data
from chunkworm.core.errors import ChunkwormError
from chunkworm.core.params import Params, with_automatic_values
from chunkworm.core.tables import Column
from chunkworm.engine.fingerprints import digest
from chunkworm.engine.progress import Silence
from chunkworm.formats.hdf5_reader import open_hdf5, read_attributes
from chunkworm.formats.names import LOG_SUFFIX, skeletons_beside, split_name
from chunkworm.formats.provenance import PROVENANCE, read_step
from chunkworm.results.locate import find_videos
from chunkworm.tracking.counts import COUNTS_ATTRIBUTE, Counts
from chunkworm.tracking.diagnosis import diagnose
from chunkworm.tracking.stages.estimate import ATTRIBUTE, Estimate
from chunkworm.video.dask_arrays import read_frames
from chunkworm.video.reading import reopen_recording
from chunkworm.workflow.batch.logs import logged_warnings

MEASURES = (
    Column("worms", "f4", "", "The mean number of tracked worms in a frame."),
    Column("tracks", "f8", "", "How many tracks they make."),
    Column("share_skeletonised", "f4", "", "The share of worm-frames with a good skeleton."),
    Column("contrast", "f4", "grey levels", "Between a worm's darkest or brightest quarter and the agar."),
    Column("focus", "f4", "1/pixel", "The steepness of a worm's edge, as a share of its contrast."),
    Column("length", "f4", "see units", "The worms' usual length."),
    Column("lost_frames", "f4", "", "The share of frames that were dropped, black or saturated."),
    Column("duration_s", "f4", "s", "How long the recording is."),
)
_SAMPLED_FRAMES, _CROPS_PER_FRAME = 6, 8
_RIM = np.ones((5, 5), np.uint8)
_UNREADABLE = (ChunkwormError, KeyError, TypeError, ValueError, OSError)
_METHODS = ("is_light_background", "analysis_type", "microns_per_pixel", "expected_fps")


@dataclass(frozen=True)
class Origin:
    """What made a recording's results."""

    program: str = "unknown"
    params: dict[str, Any] = field(default_factory=dict)
    """Those that are not defaults. Of those that were estimated, only the choices of method."""
    estimate: str = ""
    """Stands for the values of any estimate."""
    has_edits: bool = False
    fps: float = math.nan
    warnings: tuple[str, ...] = ()


def assess(path: Path) -> tuple[dict[str, dict[str, float]], Origin]:
    """The `MEASURES` of each well, or of the plate under "". One that cannot be found is left out."""
    try:
        with open_data(path, AssayRequest(), Silence()) as data:
            origin, counts = _origin(path, data.fps)
            rate = data.fps if data.file.has_seconds else math.nan
            return _measure(data, counts), replace(origin, fps=rate, has_edits=data.file.has_edits)
    except _UNREADABLE as error:
        return {}, Origin(warnings=(f"Its quality could not be measured: {error}",))


def _origin(path: Path, fps: float) -> tuple[Origin, Counts]:
    records, attributes = {}, dict[str, Any]()
    for each in dict.fromkeys(filter(None, (path, skeletons_beside(path)))):
        with open_hdf5(each) as file:
            attributes |= read_attributes(file)
            for step in file.get(PROVENANCE, ()):
                with contextlib.suppress(*_UNREADABLE):
                    records[each != path, step] = read_step(file, step)
    programs, values = [], dict[str, Any]()
    for record in records.values():
        versions = record.versions
        programs.append(
            f"chunkworm {versions['chunkworm']}"
            if "chunkworm" in versions
            else f"Tierpsy {versions.get('tierpsy', '')}"
        )
        values |= record.params
    defaults = [json.loads(each.model_dump_json()) for each in (Params(), with_automatic_values(Params(), fps))]
    values.pop("analysis_checkpoints", None)  # each file names the steps that made it
    changed = {name: value for name, value in values.items() if all(value != each[name] for each in defaults)}
    counts, warnings = (
        Counts.from_json(attributes.get(COUNTS_ATTRIBUTE, "")),
        logged_warnings(path.with_name(split_name(path).recording + LOG_SUFFIX)),
    )
    if counts.frames and (advice := diagnose(counts, Params(**changed))) and advice not in warnings:
        warnings.append(advice)
    estimated = Estimate.from_json(attributes[ATTRIBUTE]).values if ATTRIBUTE in attributes else {}
    compared = {name: value for name, value in changed.items() if name in _METHODS or estimated.get(name) != value}
    compared |= {"detector_widths": "estimated"} if estimated.get("detector_widths") else {}
    program = " and ".join(sorted(set(map(str.strip, programs)))) or "unknown"
    return Origin(program, compared, digest(estimated) if estimated else "", warnings=tuple(warnings)), counts


def _measure(data: AssayData, counts: Counts) -> dict[str, dict[str, float]]:
    tracks, looks, found = data.tracks, _looks(data), {}
    frames = len(data.span) if data.file.clock is None else len(data.file.clock)
    lost = 1 - (frames - counts.dropped.get("frame_unusable", 0)) / max(1, len(data.span))
    for number, well in enumerate(data.wells or [""]):
        rows, skeletons, lengths = (tracks[name][tracks["well"] == number] for name in ("rows", "skeletons", "length"))
        contrast, focus = np.median(looks[number], axis=0) if number in looks else (math.nan,) * 2
        values = (
            rows.sum() / max(1, frames if data.file.kind == "skeletons" else len(data.span)),
            len(rows),
            skeletons.sum() / rows.sum() if len(rows) else math.nan,
            contrast,
            focus,
            np.quantile(lengths, 0.5, weights=rows, method="inverted_cdf") if len(rows) else math.nan,
            lost,
            data.seconds(len(data.span)),
        )
        found[well] = {column.name: float(value) for column, value in zip(MEASURES, values, strict=True)}
    return found


def _looks(data: AssayData) -> dict[int, list[tuple[float, float]]]:
    """The contrast and focus of some worms in each well, in frames from across the recording."""
    looks, videos = defaultdict[int, list[tuple[float, float]]](list), find_videos(data.file.path)
    if not videos or not data.file.knows_frames or not np.isfinite(data.usual_length):
        return looks
    video, length = reopen_recording(videos[-1], skeletons_beside(data.file.path)), data.usual_length / data.scale
    times = data.span.start + (np.arange(_SAMPLED_FRAMES) + 0.5) * len(data.span) // _SAMPLED_FRAMES
    for time in np.unique(times) if data.file.video_frames in (0, video.frame_count) else ():
        rows = data.rows_between(time, time + 1)
        if len(rows := rows[rows["frame"] >= 0]):
            (frame,), wells = read_frames(video, rows["frame"][:1]), data.of_tracks("well", rows["track"])
            places, areas = data.file.centres(rows, in_image=True), data.of_tracks("worm_area", rows["track"])
            for well in np.unique(wells).tolist():
                for row in np.flatnonzero((wells == well) & np.isfinite(places[:, 0] + areas))[:_CROPS_PER_FRAME]:
                    left, top, right, bottom = (
                        (np.tile(places[row], 2) + 0.7 * length * np.array([-1, -1, 1, 1])).clip(0).astype(int)
                    )
                    looks[well] += _look(
                        frame[top:bottom, left:right], areas[row], length, bool(data.file.recording.is_light_background)
                    )
    return {well: found for well, found in looks.items() if found}


def _look(crop: np.ndarray, area: float, length: float, is_light_background: bool) -> list[tuple[float, float]]:
    """Nothing if too little of it is kept. Masked pixels are 0, and their border is no edge."""
    is_kept = cv2.erode((crop > 0).view(np.uint8), _RIM) > 0 if crop.size else crop > 0
    if is_kept.sum() < max(area, 2 * length, 8):
        return []
    smooth = cv2.GaussianBlur((crop if is_light_background else ~crop).astype(np.float32), (3, 3), 0.6)
    levels, slopes = np.sort(smooth[is_kept]), np.sort(np.hypot(*np.gradient(smooth))[is_kept])
    contrast = float(levels[int(0.8 * len(levels))] - levels[: 1 + int(area / 4)].mean())
    return [(contrast, float(slopes[-int(length) - 1 :].mean()) / contrast)] if contrast > 0 else []
