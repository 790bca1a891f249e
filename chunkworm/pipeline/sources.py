"""What kind of input a path is, and what its outputs are called, without indexing any video."""

import enum
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from chunkworm.errors import ChunkwormError
from chunkworm.params import Params
from chunkworm.pipeline.fingerprints import identity
from chunkworm.pipeline.paths import SKELETONS_SUFFIX, Outputs, mask_root_for, results_root_for
from chunkworm.video.names import is_image_name
from chunkworm.video.reader import HDF5_SUFFIXES, check_is_file, open_reader


class SourceKind(enum.Enum):
    VIDEO = "video"
    MASKED = "masked video"
    SKELETONS = "skeletons file"


@dataclass(frozen=True)
class Source:
    """An input of a run."""

    path: Path
    kind: SourceKind
    name: str
    """The stem of its output files."""
    body: Path
    """The file or folder that holds its frames: one image stands for its folder."""
    stored_values: dict[str, Any] = field(default_factory=dict)
    """The parameters that a masked video states."""

    def identity(self) -> str:
        return identity(self.body)

    def completed(self, params: Params) -> Params:
        """`params`, with what they leave open taken from the file."""
        stated = {
            name
            for name in params.model_fields_set & self.stored_values.keys()
            if isinstance(value := getattr(params, name), bool) or value > 0
        }
        return params.model_copy(update={k: value for k, value in self.stored_values.items() if k not in stated})

    def outputs(self, folder: Path | None) -> Outputs:
        """All in `folder`, or else in Tierpsy's folders."""
        if folder is not None:
            return Outputs(self.name, folder, folder)
        home = self.body if self.name == "metadata" and self.body.is_dir() else self.body.parent
        if self.kind is SourceKind.VIDEO:
            return Outputs(self.name, mask_root_for(home), results_root_for(mask_root_for(home)))
        results = results_root_for(home) if self.kind is SourceKind.MASKED else home
        return Outputs(self.name, results, results)


def identify(path: Path) -> Source:
    """Raises a `ChunkwormError` for a path that is missing, empty or unreadable."""
    try:
        is_file = check_is_file(path)
    except OSError as error:
        raise ChunkwormError(f"{path} cannot be read ({error.strerror}). Check its permissions.") from None
    if is_file and path.name.lower().endswith(SKELETONS_SUFFIX):
        return Source(path, SourceKind.SKELETONS, path.name[: -len(SKELETONS_SUFFIX)], path)
    suffix = path.suffix.lower()
    if is_file and suffix not in (*HDF5_SUFFIXES, ".yaml", ".yml") and not is_image_name(path.name):
        return Source(path, SourceKind.VIDEO, path.stem, path)
    video = open_reader(path)  # these kinds open without reading their frames
    if video.is_masked:
        return Source(path, SourceKind.MASKED, video.name, path, _stored_values(video.attributes))
    is_one_of_many = is_file and (suffix in (".yaml", ".yml") or video.name != path.stem)
    return Source(path, SourceKind.VIDEO, video.name, path.parent if is_one_of_many else path)


def _stored_values(attributes: dict[str, Any]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    if "is_light_background" in attributes:
        values["is_light_background"] = bool(attributes["is_light_background"])
    if attributes.get("xy_units") != "pixels" and attributes.get("microns_per_pixel", 0) > 0:
        values["microns_per_pixel"] = float(attributes["microns_per_pixel"])
    if attributes.get("time_units") != "frames" and attributes.get("expected_fps", 0) > 0:
        values["expected_fps"] = float(attributes["expected_fps"])
    if attributes.get("compression_buff", 0) > 0:
        values["compression_buff"] = int(attributes["compression_buff"])
    return values
