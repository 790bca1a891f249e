"""Finding each plate's marks: in the parameters, in a table of marks, or in the plate's own file."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from chunkworm.assays.chemotaxis.files.lines import NumberReader, fault, is_number, read_lines, split_loosely
from chunkworm.assays.chemotaxis.files.plate import PlateTracks
from chunkworm.assays.chemotaxis.plates import MARKS_NEEDED
from chunkworm.assays.chemotaxis.settings import Settings
from chunkworm.core.errors import ChunkwormError, UsageError
from chunkworm.formats.names import FEATURES_SUFFIX, SKELETONS_SUFFIX, WCON_SUFFIX, folded
from chunkworm.formats.regions import read_regions

_COLUMNS = ("X1", "Y1", "X2", "Y2")


def read_mark_file(path: Path) -> dict[str, np.ndarray]:
    """Rows of name, X1, Y1, X2 and Y2, in mm. A title or a header may come first."""
    marks, reader = dict[str, np.ndarray](), NumberReader(path)
    for number, line in read_lines(path):
        cells = split_loosely(line)
        name, values = " ".join(cells[: -len(_COLUMNS)]).strip(), cells[-len(_COLUMNS) :]
        if line.startswith("#") or (not marks and sum(map(is_number, values)) < 2):
            continue
        if not name or not all(map(is_number, values)):
            raise fault(path, number, "this is not a row of name, X1, Y1, X2 and Y2. Mend or remove that line.")
        if name in marks:
            raise fault(path, number, f"the plate {name!r} has marks on an earlier line too. Remove one.")
        points = [reader.number(cell, number, column) for cell, column in zip(values, _COLUMNS, strict=True)]
        marks[name] = np.reshape(points, (2, 2))
    if not marks:
        raise ChunkwormError(f"{path} holds no marks. Give each plate a row of name, X1, Y1, X2 and Y2.")
    return marks


def assign_marks(paths: Sequence[Path], settings: Settings) -> tuple[list[np.ndarray | None], list[str]]:
    """The marks that the parameters give to each file by name, and any warnings."""
    given: Any = settings.mark_points or settings.mark_pixels
    if settings.mark_regions:
        return [_region_centres(settings.mark_regions, settings.mark_names)] * len(paths), []
    if settings.mark_file:
        given = read_mark_file(Path(settings.mark_file))
    if not isinstance(given, Mapping):
        return [None] * len(paths), []
    by_name = {_folded(name): np.array(marks, float).reshape(-1, 2) for name, marks in given.items()}
    found = [next((by_name[name] for name in _names(path) if name in by_name), None) for path in paths]
    if settings.mark_file and len(given) == len(paths) and all(marks is None for marks in found):
        return list(given.values()), [f"{settings.mark_file} names none of the files, so its rows are taken in order."]
    known = {name for path in paths for name in _names(path)}
    unused = [] if settings.mark_file else [name for name in given if _folded(name) not in known]
    return found, [f"The marks of {name!r} are not used, since no input has that name." for name in unused]


def _region_centres(path: str, wanted: Sequence[str]) -> np.ndarray:
    """In pixels, in the order of the names. A control spot is a region too, so several names need a choice."""
    regions = read_regions([path])
    names = list(dict.fromkeys(region.name for region in regions))
    known = set(map(_folded, names))
    if (len(names) > 1 and not wanted) or not known.issuperset(map(_folded, wanted)):
        raise UsageError(f"{path} has the regions {', '.join(names):.200}. Say which are the sources, in mark_names.")
    return np.array(
        [each.centre for name in wanted or names for each in regions if _folded(each.name) == _folded(name)]
    )


def marks_of(plate: PlateTracks, assigned: np.ndarray | None, settings: Settings) -> np.ndarray | None:
    """In mm, or None if the plate is not to be moved. Its own marks come after those by name, before those for all."""
    needed = MARKS_NEEDED.get(settings.plate_format, 0)
    is_aligned = plate.is_export if settings.aligned is None else settings.aligned
    if not needed or (is_aligned and settings.plate_format != "marked"):
        return None
    if settings.mark_file and assigned is None:
        raise ChunkwormError(f"{settings.mark_file} has no row for {plate.path.name}. Add one, saved as UTF-8.")
    common = settings.mark_points or settings.mark_pixels
    marks, is_in_pixels = assigned, bool(settings.mark_pixels or settings.mark_regions)
    if marks is None and plate.mark_pixels is not None:
        marks, is_in_pixels = plate.mark_pixels, True
    if marks is None:
        marks = np.array(() if isinstance(common, Mapping) else common, float).reshape(-1, 2)
    place = f"{plate.path}, line {plate.marks_line}" if plate.marks_line and assigned is None else plate.path
    if len(marks) < needed:
        own = "a comment `/ Markpoints: x,y;x,y` there, " if plate.marks_line else ""
        raise ChunkwormError(
            f"{place}: plate_format {settings.plate_format} needs {needed} mark point{'s' * (needed > 1)}, and this "
            f"plate has {len(marks) or 'none'}. Give {own}mark_pixels, mark_points (mm) or mark_file, or set "
            + (
                "mark_regions."
                if settings.plate_format == "marked"
                else '"aligned": true if it is in plate coordinates already.'
            )
        )
    if needed > 1 and (marks[0] == marks[1]).all():
        raise ChunkwormError(f"{place}: the first two marks are the same point, so they give no direction. Mend them.")
    if is_in_pixels and plate.mm_per_pixel is None:
        own = "Add a comment `/ Magnification: MM_PER_PIXEL` at the top"
        remedy = own if plate.marks_line else "Set microns_per_pixel, or give mark_points in mm"
        raise ChunkwormError(f"{place}: the marks are in pixels, and there is no scale. {remedy}.")
    return marks * (plate.mm_per_pixel or 1) if is_in_pixels else marks


def _names(path: Path) -> list[str]:
    """What a file may be called, from the most exact to the least."""
    endings = (SKELETONS_SUFFIX, FEATURES_SUFFIX, WCON_SUFFIX)
    with_folders = ["/".join(path.parts[start:]) for start in range(1, len(path.parts))]
    return [_folded(name) for name in (str(path), *with_folders, path.stem, *map(path.name.removesuffix, endings))]


def _folded(name: str) -> str:
    return folded(name.strip().replace("\\", "/"))
