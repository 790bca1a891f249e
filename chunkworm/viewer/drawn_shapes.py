"""The shapes that are drawn on the picture, and their files beside the video.

Regions to count and chemotaxis marks are regions files. Regions to keep or ignore are parameters, which have no names,
so `NAME_drawing.json` holds their names, and the line or dish that gave the scale.
"""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BaseModel, Field, ValidationError

from chunkworm.core.errors import ChunkwormError, UsageError
from chunkworm.formats.regions import Region, read_regions
from chunkworm.formats.settings import read_json_object
from chunkworm.formats.versions import FORMAT_VERSION_ATTRIBUTE, version_stamp

_FORMAT_VERSION = 1
_NAMES = "_drawing.json"
SUFFIXES = {"count": "_regions.json", "mark": "_marks.json", "keep": _NAMES, "ignore": _NAMES, "scale": _NAMES}
"""The file of the shapes of each purpose."""


class Shape(BaseModel):
    purpose: Literal["keep", "ignore", "count", "mark", "scale"]
    kind: Literal["circle", "rectangle", "polygon", "line"]
    numbers: list[Annotated[float, Field(allow_inf_nan=False)]]
    """Pixels, as in `Region`. A line has the x and y of each end."""
    name: str = ""
    mm: float | None = Field(None, gt=0, allow_inf_nan=False)
    """For the scale: the line's length, or the circle's diameter."""


class DrawnFiles(NamedTuple):
    folder: Path
    name: str

    def path(self, purpose: str) -> Path:
        return self.folder / f"{self.name}{SUFFIXES[purpose]}"

    @property
    def paths(self) -> list[Path]:
        return list(dict.fromkeys(map(self.path, SUFFIXES)))

    def read(self) -> tuple[list[Shape], dict[Path, str]]:
        """The shapes in all files, and why any file cannot be used."""
        shapes, faults = list[Shape](), dict[Path, str]()
        for path in filter(os.path.lexists, self.paths):
            try:
                shapes += self._read(path)
            except ChunkwormError as error:
                faults[path] = f"{path.name} cannot be used. {error}"
        return shapes, faults

    def changes(self, shapes: Sequence[Shape]) -> dict[Path, str | None]:
        """The new text of each file whose shapes differ, or None if none is left. Other files are not touched."""
        known, texts = self.read()[0], self.texts(shapes)
        return {path: texts.get(path) for path in self.paths if self._of(path, shapes) != self._of(path, known)}

    def texts(self, shapes: Sequence[Shape]) -> dict[Path, str]:
        """Of the files that these shapes need."""
        for shape in shapes:
            _check(shape)
        return {path: self._text(path, own) for path in self.paths if (own := self._of(path, shapes))}

    def _of(self, path: Path, shapes: Sequence[Shape]) -> list[Shape]:
        return [shape for shape in shapes if self.path(shape.purpose) == path]

    def _text(self, path: Path, shapes: Sequence[Shape]) -> str:
        if path == self.path("scale"):
            key, entries = "shapes", [shape.model_dump(exclude_none=True) for shape in shapes]
        else:
            key, entries = "regions", list(map(_as_region, shapes))
        stamp = "".join(
            f'    "{name}": {json.dumps(value)},\n' for name, value in version_stamp(_FORMAT_VERSION).items()
        )
        lines = ",\n".join(
            f"        {json.dumps(entry)}" for entry in entries
        )  # a line for each, for people who edit it
        return f'{{\n{stamp}    "{key}": [\n{lines}\n    ]\n}}\n'

    def _read(self, path: Path) -> list[Shape]:
        content = read_json_object(path, "file of shapes", "shapes", '{"regions": [{"circle": [210, 780, 90]}]}')
        if content.get(FORMAT_VERSION_ATTRIBUTE, _FORMAT_VERSION) != _FORMAT_VERSION:
            raise ChunkwormError("It is from a newer chunkworm. Upgrade chunkworm.")
        if path != self.path("scale"):
            purpose = "count" if path == self.path("count") else "mark"
            return [Shape(purpose=purpose, **region._asdict()) for region in read_regions([str(path.absolute())])]  # type: ignore[arg-type]
        try:
            return self._of(path, [_check(Shape.model_validate(entry)) for entry in content["shapes"]])
        except (KeyError, TypeError, ValidationError):
            raise ChunkwormError("It is damaged. Delete it, and draw again.") from None


def _as_region(shape: Shape) -> dict[str, Any]:
    corners = list(zip(shape.numbers[::2], shape.numbers[1::2], strict=False))
    return {"name": shape.name, shape.kind: corners if shape.kind == "polygon" else shape.numbers}


def _check(shape: Shape) -> Shape:
    if shape.kind != "line":
        read_regions([str(Region(shape.kind, tuple(shape.numbers)))])
    if shape.purpose == "scale" and shape.kind not in ("line", "circle"):
        raise UsageError("The scale needs a line, or a circle round the dish.")
    if shape.kind == "line" and (shape.purpose != "scale" or len(shape.numbers) != 4):
        raise UsageError("A line has two ends, and serves only for the scale.")
    return shape
