"""The files of wells: the mappings that give their layout, `/fov_wells`, and a picture for checking them."""

import os
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from chunkworm.core.errors import ChunkwormError, UsageError
from chunkworm.core.param_names import nearest_name_hint
from chunkworm.core.params import MAX_WELL_LINES, Params, follows_one_worm
from chunkworm.core.tables import Column
from chunkworm.features.selection import NO_WELL, SEGMENT
from chunkworm.features.tierpsy.files.layout import SHORTEST_WELL_NAME
from chunkworm.formats.atomic import replacing
from chunkworm.formats.datasets import Dataset, table
from chunkworm.formats.nodes import WELLS
from chunkworm.formats.settings import read_json_object
from chunkworm.rigs.wells.grid import Floors
from chunkworm.rigs.wells.layout import HYDRA_PLATES, WellLayout, WellMapping, WellNames, grid_names, hydra_mapping

_CHANNELS, _CAMERAS = "MWP_channel2well", "MWP_camera2channelrig"
_SETTINGS = {"MWP_well_shape": "shape", "MWP_well_size_mm": "size_mm", "MWP_well_masked_edge": "masked_edge"}
_EXAMPLE = f'{{"{_CHANNELS}": {{"Ch1": [["A1", "A2"], ["B1", "B2"]]}}}}'
_BY_ROWS = "set MWP_rows and MWP_columns to the wells in view"
_BOX_COLUMNS = (
    Column("x_min", "i8", "pixels", "Left edge of the well's box."),
    Column("x_max", "i8", "pixels", "Right edge."),
    Column("y_min", "i8", "pixels", "Top edge."),
    Column("y_max", "i8", "pixels", "Bottom edge."),
)
_MASKED_TINT, _NAME_COLOUR = (0, 0, 200), (255, 120, 0)  # blue, green, red


def layout_for(recording: Path, params: Params) -> WellLayout:
    """For parameters that ask for wells. Raises a `UsageError`, or a `ChunkwormError` if only the path is at fault."""
    mapping = _mapping(params)
    camera, channel = _camera_and_channel(recording, mapping, params.MWP_channel)
    is_edge_given = params.MWP_well_masked_edge != Params.model_fields["MWP_well_masked_edge"].default
    layout = WellLayout(
        names=mapping.channels[channel],
        shape=mapping.shape,
        size_mm=params.MWP_well_size_mm if params.MWP_well_size_mm > 0 else mapping.size_mm,
        masked_edge=params.MWP_well_masked_edge if is_edge_given else mapping.masked_edge,
        camera=camera,
        channel=channel,
    )
    _check_against(layout, params)
    return layout


def read_mapping(path: Path) -> WellMapping:
    content = read_json_object(path, "well mapping", "mapping", _EXAMPLE)
    known = (*_SETTINGS, _CHANNELS, _CAMERAS)
    try:
        # Other keys may be notes, but a misspelt one would silently give its default.
        if misspelt := [key for key in content if key.upper().startswith("MWP") and key not in known]:
            raise UsageError(f"There is no key {misspelt[0]!r:.80}. {nearest_name_hint(misspelt[0], known)}")
        stated = Params(**{key: content[key] for key in _SETTINGS if key in content})
        channels = {name.strip(): _names(name, rows) for name, rows in _object(content, _CHANNELS).items()}
        if not channels:
            raise UsageError(f"It names no wells. Add them, as in {_EXAMPLE}.")
        cameras = {name.strip(): _channel(name, pair, channels) for name, pair in _object(content, _CAMERAS).items()}
    except UsageError as error:
        raise UsageError(f"The well mapping {path} cannot be used. {error}") from None
    settings = {name: getattr(stated, key) for key, name in _SETTINGS.items() if key in content}
    return WellMapping(channels, cameras, **settings)


def _object(content: dict[str, Any], key: str) -> dict[str, Any]:
    if not isinstance(found := content.get(key) or {}, dict):
        raise UsageError(f"{key} should be a JSON object, in braces.")
    return found


def _names(channel: str, rows: Any) -> WellNames:
    is_table = isinstance(rows, list) and rows and all(isinstance(row, list) and row for row in rows)
    if not is_table or len({len(row) for row in rows}) > 1 or max(len(rows), len(rows[0])) > MAX_WELL_LINES:
        raise UsageError(
            f'Channel {channel!r:.80} should be rows of equal length, such as [["A1", "A2"], ["B1", "B2"]], with at '
            f"most {MAX_WELL_LINES} wells each way."
        )
    names = tuple(tuple(str(name).strip() if type(name) in (str, int) else "" for name in row) for row in rows)
    taken, longest = {"", NO_WELL.decode()}, SEGMENT["well"].itemsize
    for name in (name for row in names for name in row):
        if name in taken or not name.isprintable() or len(name.encode()) > longest:
            raise UsageError(
                f"Channel {channel!r:.80} has a well named {name!r:.80}. Give each well a name of its own, "
                f"of 1 to {longest} bytes and other than {NO_WELL.decode()}."
            )
        taken.add(name)
    return names


def _channel(camera: str, pair: Any, channels: dict[str, WellNames]) -> str:
    channel = str(pair[0] if isinstance(pair, list) and pair else pair).strip()
    if channel not in channels:
        raise UsageError(f"Camera {camera!r:.80} has the channel {channel!r:.80}. Add that to {_CHANNELS}.")
    return channel


def _mapping(params: Params) -> WellMapping:
    name, rows, columns = params.MWP_mapping, params.MWP_rows, params.MWP_columns
    if name.lower() == "custom":
        if not params.MWP_path_to_custom_mapping:
            raise UsageError("MWP_mapping is custom, but no file is named. Set MWP_path_to_custom_mapping.")
        return read_mapping(Path(params.MWP_path_to_custom_mapping).expanduser())
    if name:
        for known, plate in HYDRA_PLATES.items():
            if name.lower() in (known.lower(), Path(known).stem.lower()):
                return hydra_mapping(*plate)
        raise UsageError(
            f"MWP_mapping is {name!r:.80} but should be one of {', '.join(HYDRA_PLATES)}, or custom with a file in "
            "MWP_path_to_custom_mapping."
        )
    if min(rows, columns) > 0:
        return WellMapping({"": grid_names(range(rows), range(columns))}, {}, params.MWP_well_shape, size_mm=-1)
    if params.MWP_total_n_wells <= 0:
        raise UsageError(f"The number of wells is not given in full: {_BY_ROWS}.")
    return _older_mapping(params.MWP_total_n_wells, params.MWP_whichsideup, params.MWP_well_shape)


def _older_mapping(well_count: int, side_up: str, shape: str) -> WellMapping:
    sizes = {(count, kind): size for count, kind, size in HYDRA_PLATES.values()}
    if side_up.lower() != "upright" or well_count not in {count for count, _ in sizes}:
        raise UsageError(
            f"MWP_total_n_wells = {well_count} with MWP_whichsideup = {side_up!r:.80} is no known plate: those are "
            f"upright, with 96 or 24 wells. Give a mapping file, or {_BY_ROWS}."
        )
    return hydra_mapping(well_count, shape, sizes.get((well_count, shape), -1))


def _camera_and_channel(recording: Path, mapping: WellMapping, asked: str) -> tuple[str, str]:
    path = os.path.normpath(recording.absolute())
    cameras = [camera for camera in mapping.cameras if camera in path]
    cameras = [one for one in cameras if not any(one in other for other in cameras if other != one)]  # cam1, cam12
    choices = f"{', '.join(mapping.channels):.200}"
    if asked and "" not in mapping.channels:
        for channel in mapping.channels:
            if channel.lower() == asked.lower():
                return next((camera for camera in cameras if mapping.cameras[camera] == channel), ""), channel
        raise UsageError(f"MWP_channel is {asked!r:.80} but should be one of {choices}.")
    if len(cameras) == 1:
        return cameras[0], mapping.cameras[cameras[0]]
    if not mapping.cameras and len(mapping.channels) == 1:
        return "", next(iter(mapping.channels))
    named = f"several of the mapping's cameras ({', '.join(cameras)})" if cameras else "none of the mapping's cameras"
    raise ChunkwormError(
        f"The path {path} names {named}, so its wells cannot be named. Put one camera's serial number in it, or set "
        f"MWP_channel to one of {choices}."
    )


def _check_against(layout: WellLayout, params: Params) -> None:
    (rows, columns), centres = layout.counts, params.MWP_well_centres
    for name, count in (("MWP_rows", rows), ("MWP_columns", columns)):
        if 0 < getattr(params, name) != count:
            raise UsageError(f"{name} is {getattr(params, name)}, but the mapping has {count}. Remove one of them.")
    if rows * columns > 1 and follows_one_worm(params):
        raise UsageError(
            f"analysis_type {params.analysis_type} makes one track of the whole frame, which would cross the walls "
            "of the wells. Set it to TIERPSY."
        )
    if centres and rows * columns == 1:
        if len(set(centres)) > 1 or min(layout.size_mm, params.microns_per_pixel) <= 0:
            raise UsageError("Place a lone well by one point in MWP_well_centres, MWP_well_size_mm and the scale.")
    elif len(centres) == 1:
        raise UsageError(
            "MWP_well_centres has one point. Give the top left well's centre, then the bottom right one's."
        )


def wells_dataset(name_bytes: int = SHORTEST_WELL_NAME) -> Dataset:
    name = Column("well_name", f"S{max(SHORTEST_WELL_NAME, name_bytes)}", "", "The well's name.")
    mark = Column("is_good_well", "i8", "", "1 at first. Users may set 0 for a bad well, or -1 for an unjudged one.")
    return table(WELLS, (*_BOX_COLUMNS, name, mark), "One row per well, row by row as seen in the image.")


def wells_table(layout: WellLayout, floors: Floors) -> np.ndarray:
    names = [name.encode() for row in layout.names for name in row]
    boxes = floors.grid.boxes(floors.frame_shape).tolist()
    rows = [(*box, name, 1) for box, name in zip(boxes, names, strict=True)]
    return np.array(rows, wells_dataset(max(map(len, names))).dtype)


def wells_attributes(layout: WellLayout, floors: Floors, microns_per_pixel: float, doubt: str) -> dict[str, Any]:
    """Tierpsy's, then the reason for a doubt and the value of `MWP_well_centres` that gives this grid."""
    return {
        "img_shape": list(floors.frame_shape),
        "camera_serial": layout.camera,
        "channel": layout.channel,
        "px2um": float(microns_per_pixel),
        "well_shape": layout.shape,
        "n_wells_in_fov": layout.counts[0] * layout.counts[1],
        "is_dubious": bool(doubt),
        "doubt": doubt,
        "well_centres": floors.grid.corner_centres(),
    }


def save_wells_picture(path: Path, image: np.ndarray, layout: WellLayout, floors: Floors) -> None:
    """A PNG of the frame's own size, so that places can be read from it: masked parts in red, and the wells' names."""
    picture = cv2.cvtColor(image, cv2.COLOR_GRAY2BGR)
    is_masked = floors.image() == 0
    picture[is_masked] = 0.7 * picture[is_masked] + 0.3 * np.array(_MASKED_TINT)
    scale = max(0.3, floors.grid.spacing / 250)
    thickness = max(1, round(1.5 * scale))
    for name, centre in zip(np.ravel(layout.names), floors.grid.centres().flat, strict=True):
        x, y = round(centre.real), round(centre.imag)
        cv2.drawMarker(picture, (x, y), _NAME_COLOUR, cv2.MARKER_CROSS, round(16 * scale), thickness)
        corner = (x - round(20 * scale), y - round(20 * scale))
        cv2.putText(picture, name, corner, cv2.FONT_HERSHEY_SIMPLEX, scale, _NAME_COLOUR, thickness, cv2.LINE_AA)
    try:
        with replacing(path) as partial:
            partial.write_bytes(cv2.imencode(".png", picture)[1].tobytes())
    except OSError as error:
        raise ChunkwormError(f"Cannot write {path}: {error.strerror}. Name another file.") from None
