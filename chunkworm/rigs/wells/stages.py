"""Locates a recording's wells: where the parameters put them, or else where its frames show them."""

import dataclasses
import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from chunkworm.core.errors import ChunkwormError, UsageError
from chunkworm.core.params import Params, has_wells
from chunkworm.engine.fingerprints import file_setting
from chunkworm.engine.progress import Reporter
from chunkworm.engine.stage import Driver, Setting, Stage
from chunkworm.engine.worker import one_thread_per_library
from chunkworm.features.tracks import well_names
from chunkworm.formats import nodes
from chunkworm.formats.hdf5_reader import open_hdf5
from chunkworm.formats.hdf5_writer import Hdf5Writer
from chunkworm.formats.nodes import FULL_DATA
from chunkworm.formats.recording import read_wells
from chunkworm.formats.regions import analysed_area
from chunkworm.rigs.wells.files import layout_for, wells_attributes, wells_dataset, wells_table
from chunkworm.rigs.wells.fit import fit_wells, with_measured_walls
from chunkworm.rigs.wells.grid import Floors, WellGrid, grid_through
from chunkworm.rigs.wells.layout import WellLayout
from chunkworm.rigs.wells.search import SMALLEST_RADIUS
from chunkworm.tracking.estimation.survey import typical_frame
from chunkworm.video.base import Video
from chunkworm.video.dask_arrays import read_frames
from chunkworm.video.reader import HDF5_SUFFIXES
from chunkworm.video.stages import VIDEO, VIDEO_FILE

_SAMPLE_FRAMES = 3  # their median hides a first frame that is dark, and most worms
_MAX_GIVEN_TURN = math.radians(30)


@dataclass(frozen=True)
class LocatedWells:
    layout: WellLayout
    floors: Floors
    doubt: str
    """Why the fit may be wrong, as a clause, or ""."""

    def described(self, name: str) -> str:
        """What to tell the user about the recording of this name."""
        grid, names = self.floors.grid, self.layout.names
        wells = f"{'×'.join(map(str, grid.counts))} {'round' if grid.is_round else 'square'} wells"
        if not self.doubt:
            return (
                f"Wells: {wells}, {names[0][0]} to {names[-1][-1]}, {grid.size:.0f} pixels across and turned by "
                f"{np.angle(grid.across, deg=True):z.1f}°."
            )
        centres = json.dumps(grid.corner_centres(), separators=(",", ":"))
        return (
            f"The fit of {wells} in {name} is doubtful: {self.doubt}. See it with chunkworm params --wells-picture. "
            f"If it is wrong, check the MWP_ parameters, or mend the corner wells: --set 'MWP_well_centres={centres}'"
        )


def locate_wells(video: Video, params: Params, image: np.ndarray | None) -> LocatedWells:
    """`image` is the recording's `plate_image`."""
    layout = layout_for(video.path, params)
    (rows, columns), (height, width) = layout.counts, video.frame_shape
    if min(height / rows, width / columns) < 2 * SMALLEST_RADIUS:
        raise ChunkwormError(
            f"{video.path} has {width}×{height} pixels, too few for {rows}×{columns} wells. Give only those in view."
        )
    has_size = min(layout.size_mm, params.microns_per_pixel) > 0
    size, doubt = 1000 * layout.size_mm / params.microns_per_pixel if has_size else -1, ""
    with one_thread_per_library:
        if params.MWP_well_centres:
            grid = _given_grid(layout, params, size, image, video.frame_shape)
        elif image is None:
            raise ChunkwormError(
                f"{video.path} has no unmasked frame in which to find wells. Give the video, or set MWP_well_centres."
            )
        else:
            grid, doubt, _ = fit_wells(image, layout.counts, layout.shape == "circle", size)
    return LocatedWells(layout, Floors(grid, video.frame_shape, layout.masked_edge), doubt)


def plate_image(video: Video) -> np.ndarray | None:
    """A typical unmasked frame, or None if a masked video has kept none."""
    if not video.is_masked:
        return typical_frame(read_frames(video, video.seek_points[_spread(len(video.seek_points))]))
    with open_hdf5(video.path) as file:
        full = file.get(FULL_DATA)
        if getattr(full, "shape", ())[1:] != video.frame_shape or not len(full):
            return None
        return typical_frame(np.stack([full[index] for index in _spread(len(full))]))


def _spread(count: int) -> list[int]:
    return np.unique(np.arange(_SAMPLE_FRAMES) * count // _SAMPLE_FRAMES).tolist()


def _given_grid(
    layout: WellLayout, params: Params, size: float, image: np.ndarray | None, frame_shape: tuple[int, int]
) -> WellGrid:
    corners = [complex(x, y) for x, y in params.MWP_well_centres]
    grid = grid_through(layout.counts, layout.shape == "circle", corners, size)
    turn = np.abs(np.angle([grid.across, grid.down / 1j])).max()
    left, right, top, bottom = grid.boxes(frame_shape).T
    if grid.spacing < 2 * SMALLEST_RADIUS or turn > _MAX_GIVEN_TURN or not ((right > left) & (bottom > top)).all():
        raise UsageError(
            f"MWP_well_centres does not put {'×'.join(map(str, grid.counts))} wells in a frame of "
            f"{frame_shape[1]}×{frame_shape[0]} pixels. Give [x, y] of the top left well, perhaps of the top right, "
            "and of the bottom right, counted from the frame's top left corner."
        )
    if grid.is_round and size > 0:
        return dataclasses.replace(grid, radii=(min(size, grid.spacing) / 2,) * 2)
    return grid if image is None else with_measured_walls(grid, image)


def floors_for(video: Video, params: Params) -> Floors | None:
    """Those of a recording's wells, or None if it has none."""
    wells = _locate(video, params)
    return wells.floors if wells else None


def searched_area(floors: Floors | None, params: Params, frame_shape: tuple[int, int]) -> np.ndarray | None:
    """uint8: 1 where worms are to be sought, by wells and regions. None for everywhere."""
    area = analysed_area(params, frame_shape)
    return area if floors is None else floors.image() if area is None else area & floors.image()


def scale_from_dish(video: Video, diameter_mm: float, reporter: Reporter) -> float:
    """The microns per pixel, from the inner edge of a round rim."""
    with one_thread_per_library:
        fit = None if (image := plate_image(video)) is None else fit_wells(image, (1, 1), is_round=True)
    if fit is None or fit.doubt:
        raise ChunkwormError(
            f"No dish's rim is seen clearly in {video.path}, so dish_diameter_mm gives no scale. "
            "Measure a known length in a frame, and set microns_per_pixel instead."
        )
    diameter, centre = 2 * fit.grid.radii[0], fit.grid.middle
    scale = float(f"{1000 * diameter_mm / diameter:.4g}")
    reporter.note(
        f"The dish is {diameter:.0f} pixels across, round x {centre.real:.0f}, y {centre.imag:.0f}. "
        f"That gives {scale:g} µm per pixel."
    )
    return scale


class RecordingWells(NamedTuple):
    table: np.ndarray
    """The rows of `/fov_wells`."""
    attributes: dict[str, Any] | None = None
    floors: Floors | None = None
    """None, like `attributes`, for a masked video that has its wells already."""


def _check_layout(driver: Driver) -> None:
    if has_wells(driver.params) and stored_wells(driver[VIDEO_FILE].path) is None:
        layout_for(driver[VIDEO_FILE].path, driver.params)


def _wells(driver: Driver) -> RecordingWells | None:
    video, reporter = driver[VIDEO], driver.reporter
    if wells := _locate(video, driver.params):
        (reporter.warn if wells.doubt else reporter.note)(wells.described(video.path.name))
        attributes = wells_attributes(wells.layout, wells.floors, driver.params.microns_per_pixel, wells.doubt)
        return RecordingWells(wells_table(wells.layout, wells.floors), attributes, wells.floors)
    if video.is_masked and (table := stored_wells(video.path)) is not None:
        reporter.note(f"Wells: the {len(table)} that {video.path.name} was masked with.")
        return RecordingWells(table)
    return None


def wells_of(rows: np.ndarray, boxes: np.ndarray) -> np.ndarray:
    """The name of the well that holds each row's `coord_x` and `coord_y`, as the features give it."""
    return well_names(rows["coord_x"], rows["coord_y"], boxes, boxes.dtype["well_name"])


def write_wells(writer: Hdf5Writer, driver: Driver) -> None:
    """Add `/fov_wells` to a masked or skeletons file, if the recording has wells."""
    wells = driver[WELLS]
    if wells and wells.attributes:
        writer.write(wells_dataset(wells.table.dtype["well_name"].itemsize), wells.table, wells.attributes)
    elif wells:
        with open_hdf5(driver[VIDEO].path) as file:
            file.copy(nodes.WELLS, writer.file)


def _locate(video: Video, params: Params) -> LocatedWells | None:
    """None also for a masked video that has its wells already."""
    if not has_wells(params) or (video.is_masked and stored_wells(video.path) is not None):
        return None

    return locate_wells(video, params, plate_image(video))


def stored_wells(path: Path) -> np.ndarray | None:
    """The `/fov_wells` of a masked file. None if it has none, or is another kind of recording."""
    if path.suffix.lower() not in HDF5_SUFFIXES or not path.is_file():
        return None
    with open_hdf5(path) as file:
        return read_wells(file)


_MAPPING_FILE = "MWP_path_to_custom_mapping"
_PARAMS: tuple[str | Setting, ...] = (
    *(name for name in Params.model_fields if name.startswith("MWP_") and name != _MAPPING_FILE),
    file_setting(_MAPPING_FILE),
    "microns_per_pixel",
    Setting("finds_wells", has_wells, reads=("MWP_rows", "analysis_type")),  # results of release 0.1 have none
)
_LAYOUT = Stage("well layout", (VIDEO_FILE,), _PARAMS, result=_check_layout)
WELLS = Stage("wells", (_LAYOUT, VIDEO), _PARAMS, result=_wells, is_shared=True)
