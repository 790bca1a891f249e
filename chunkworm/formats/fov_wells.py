"""The layout of `/fov_wells`, and a picture of the wells for checking them."""

from pathlib import Path
from typing import Any

import cv2
import numpy as np

from chunkworm.columns import Column
from chunkworm.errors import ChunkwormError
from chunkworm.formats.atomic import replacing
from chunkworm.formats.datasets import Dataset, table
from chunkworm.formats.features_n import SHORTEST_WELL_NAME, WELLS
from chunkworm.rigs.wells.grid import Floors
from chunkworm.rigs.wells.layout import WellLayout

_BOX_COLUMNS = (
    Column("x_min", "i8", "pixels", "Left edge of the well's box."),
    Column("x_max", "i8", "pixels", "Right edge."),
    Column("y_min", "i8", "pixels", "Top edge."),
    Column("y_max", "i8", "pixels", "Bottom edge."),
)
_MASKED_TINT, _NAME_COLOUR = (0, 0, 200), (255, 120, 0)  # blue, green, red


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
