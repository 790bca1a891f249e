"""What a skeletons file says about the set-up: the lawn, the wells and the moving stage."""

from typing import NamedTuple

import h5py
import numpy as np

from chunkworm.formats.hdf5_reader import gather_rows, read_attributes
from chunkworm.formats.hdf5_writer import GROUP
from chunkworm.formats.nodes import STAGE_GROUP, STAGE_VEC
from chunkworm.formats.recording import read_food_contour, read_wells, stage_geometry


class SetUp(NamedTuple):
    lawn: np.ndarray | None
    lacks_lawn: bool
    """One was sought, and none found."""
    wells: np.ndarray | None
    is_on_stage: bool
    """The stage is aligned, so that places on the plate are known. The lawn is then in the plate's pixels."""
    stage_failure: str


def read_set_up(file: h5py.File) -> SetUp:
    lawn, stage = read_food_contour(file), read_attributes(file[STAGE_GROUP]) if STAGE_GROUP in file else {}
    lacks_lawn = lawn is None and f"{GROUP}/FOOD_CNT" in file
    return SetUp(lawn, lacks_lawn, read_wells(file), bool(stage.get("has_finished")), str(stage.get("failure", "")))


def stage_shifts(file: h5py.File, frames: np.ndarray) -> np.ndarray:
    """What puts these frames' pixels on the plate, as x + iy. NaN while the stage moves."""
    from chunkworm.rigs.moving_stage.rig import stage_offsets

    return stage_offsets(gather_rows(file[STAGE_VEC.path], frames), *stage_geometry(file)) @ np.array([1, 1j])
