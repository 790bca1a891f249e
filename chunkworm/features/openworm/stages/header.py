"""What the skeletons file and the parameters say of how OpenWorm's features are to be measured."""

import dataclasses
from contextlib import AbstractContextManager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from chunkworm.core.errors import ChunkwormError
from chunkworm.core.params import Params, is_wt2, keeps_all_tracks
from chunkworm.engine.stage import Driver, Setting, Stage
from chunkworm.features.files.eigenworms import Basis
from chunkworm.features.files.skeleton_rows import SkeletonRows, open_skeleton_rows
from chunkworm.features.openworm.catalogue import EIGENWORMS
from chunkworm.features.openworm.files.layout import OpenWormLayout
from chunkworm.features.openworm.files.rows import AUTOMATIC_TRACKS, first_outline_area, manual_track_column
from chunkworm.features.stages import BASIS, CALIBRATION, SKELETONS_FILE, warn_of_inputs
from chunkworm.formats.recording import Recording, experiment_ventral_side, read_recording
from chunkworm.tracking.stages.filtering import KEEPS_ALL_TRACKS
from chunkworm.video.timestamps import tidy_rate

_AREA_SIGNS = {"clockwise": 1, "anticlockwise": -1, "unknown": 0}  # of an outline whose side 1 is ventral
_LONGEST_PIECE = 1 << 40  # rows; longer than any track


class OpenWormHeader(NamedTuple):
    """A few kilobytes, whatever the recording's length."""

    path: Path
    row_count: int
    recording: Recording
    track_column: str
    keeps_rejected: bool
    basis: Basis
    ventral_sign: int
    swaps_sides: bool
    piece_rows: int

    @property
    def layout(self) -> OpenWormLayout:
        return OpenWormLayout(self.recording.units)

    def open(self) -> AbstractContextManager[SkeletonRows]:
        return open_skeleton_rows(self.path, keeps_rejected=self.keeps_rejected)


def _manual_column(driver: Driver) -> str:
    with open_skeleton_rows(driver[SKELETONS_FILE]) as rows:
        return manual_track_column(rows)


def _read_header(driver: Driver) -> OpenWormHeader:
    path, params, keeps_rejected = driver[SKELETONS_FILE], driver.params, keeps_all_tracks(driver.params)
    with open_skeleton_rows(path, keeps_rejected=keeps_rejected) as rows:
        recording, row_count = read_recording(rows.file, driver[CALIBRATION]), len(rows)
        if "chunkworm_version" in rows.file.attrs:  # Tierpsy's own files keep its rate, and so its results
            recording = dataclasses.replace(recording, fps=tidy_rate(recording.fps))
        area_sign = 0
        if is_wt2(params) or recording.has_moving_stage:
            recording = dataclasses.replace(recording, ventral_side=_ventral_side(rows, recording, params))
            area_sign = _AREA_SIGNS[recording.ventral_side]
        swaps_sides = bool(area_sign and area_sign * first_outline_area(rows) < 0)
    warn_of_inputs(driver, recording, EIGENWORMS)
    return OpenWormHeader(
        path=path,
        row_count=row_count,
        recording=recording,
        track_column=driver[_TRACK_COLUMN],
        keeps_rejected=keeps_rejected,
        basis=driver[BASIS]._replace(vectors=driver[BASIS].vectors[:EIGENWORMS]),
        ventral_sign=area_sign or 1,
        swaps_sides=swaps_sides,
        piece_rows=round(np.clip(params.split_traj_time * recording.fps, 0, _LONGEST_PIECE)),
    )


def _ventral_side(rows: SkeletonRows, recording: Recording, params: Params) -> str:
    """Of a single worm on a stage: from the experimenter's notes, the parameter, or else the file's attribute."""
    noted, name = experiment_ventral_side(rows.file), rows.file.filename
    if noted and params.ventral_side and noted != params.ventral_side:
        raise ChunkwormError(
            f"ventral_side is {params.ventral_side}, but /experiment_info in {name} says {noted!r:.40}. "
            "Leave the parameter out, or correct whichever is wrong."
        )
    side = noted or params.ventral_side or recording.ventral_side or ("" if is_wt2(params) else "unknown")
    if side not in _AREA_SIGNS:
        fault = f"gives the ventral side as {side!r:.40}" if side else "does not say which side of the worm is ventral"
        remedy = "Correct /experiment_info to" if noted else "Add --set ventral_side=SIDE, with"
        raise ChunkwormError(f"{name} {fault}. {remedy} one of {', '.join(_AREA_SIGNS)}.")
    return side


_TRACK_COLUMN = Stage(
    "track column",
    inputs=(SKELETONS_FILE,),
    steps=("FEAT_MANUAL_CREATE",),
    result=_manual_column,
    otherwise=lambda _: AUTOMATIC_TRACKS,
)
HEADER = Stage(
    "header",
    inputs=(BASIS, _TRACK_COLUMN, CALIBRATION),
    params=(
        "split_traj_time",
        "ventral_side",
        KEEPS_ALL_TRACKS,
        Setting("one_worm", lambda params: is_wt2(params) and "WT2", reads=("analysis_type",)),
    ),
    result=_read_header,
    is_shared=True,
)
