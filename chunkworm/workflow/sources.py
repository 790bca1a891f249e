"""What kind of input a path is, and what its outputs are called, without indexing any video."""

import copy
import dataclasses
import enum
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from chunkworm.core.errors import ChunkwormError, UsageError
from chunkworm.core.params import Params, has_wells
from chunkworm.engine.fingerprints import digest
from chunkworm.formats.folders import mask_root_for, results_root_for
from chunkworm.formats.names import SKELETONS_SUFFIX, wcon_stem
from chunkworm.formats.provenance import recorded_params
from chunkworm.formats.regions import REGION_PARAMS
from chunkworm.rigs.wells.stages import stored_wells
from chunkworm.video.base import Video
from chunkworm.video.images import is_image_name, other_series_label
from chunkworm.video.microscopy.micro_manager import stack_files
from chunkworm.video.reader import (
    HDF5_SUFFIXES,
    IMGSTORE_FILE,
    check_is_file,
    identity,
    is_microscopy_set,
    is_zarr,
    open_reader,
    parts_of,
    video_series_in,
)
from chunkworm.video.reading import as_read
from chunkworm.video.segmentation import Segmentation, Segmenter, from_masks, from_segmenter
from chunkworm.video.stacks import open_array
from chunkworm.video.tiff import is_stack
from chunkworm.workflow.paths import Outputs

ARRAY_SUFFIX = " (array)"
_OFF_WITH_LABELS = {
    name: Params.model_fields[name].default for name in ("mask_bgnd_buff_size", "is_full_bgnd_subtraction")
} | {"detector_widths": ()}
_RECORDED_NAMES = ("start_time", "stop_time", *REGION_PARAMS, "is_playback_rate", "dish_diameter_mm")
_STORED_NAMES = (
    "is_light_background",
    "microns_per_pixel",
    "expected_fps",
    "compression_buff",
    "is_full_bgnd_subtraction",
    *_RECORDED_NAMES,
)


class SourceKind(enum.Enum):
    VIDEO = "video"
    MASKED = "masked video"
    SKELETONS = "skeletons file"
    WCON = "WCON file"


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
    parts: tuple[Path, ...] = ()
    """The files of a WCON recording, or of one that is joined. The first is its `body`."""
    series: str = ""
    """The label of its images, if their folder stands for another series."""
    array: tuple[Video, str] | None = None
    """An array that was given in place of a file, and its identity. Its `path` names it, and does not exist."""
    segmentation: Segmentation | None = None
    """The one that was given with it."""
    stored_segmentation: str = ""
    """The identity of the one that a masked video holds."""

    @property
    def has_frames(self) -> bool:
        return self.kind in (SourceKind.VIDEO, SourceKind.MASKED)

    def open(self, params: Params) -> Video:
        return as_read(self.open_stored(params), params)

    def open_stored(self, params: Params | None = None) -> Video:
        """Whole, and as it is stored. `params` only choose among a microscope's planes."""
        choice = (params or Params()).model_copy(update={"join_parts": bool(self.parts)})
        video = copy.copy(self.array[0]) if self.array else open_reader(self.path, choice)
        if self.segmentation:
            video.segmentation = dataclasses.replace(self.segmentation, is_masked=video.is_masked)
        return video

    def identity(self) -> str:
        own = (
            self.array[1]
            if self.array
            else digest(list(map(identity, self.parts)))
            if self.parts
            else identity(self.body)
        )
        own = digest(own, self.series) if self.series else own
        return digest(own, self.segmentation.identity) if self.segmentation else own

    def with_segmentation(self, segmentation: Segmentation | None) -> "Source":
        is_stored = segmentation and segmentation.identity == self.stored_segmentation
        return dataclasses.replace(self, segmentation=None if is_stored else segmentation)

    def segmented(self, segmenter: Segmenter | None, masks: Any) -> "Source":
        """With a user's function, or the path or array of their masks, after trying it on a few frames."""
        if segmenter is None and masks is None:
            return self
        if segmenter is not None and masks is not None:
            raise UsageError("segmenter= and masks= both say where the worms are. Leave one out.")
        if not self.has_frames:
            raise UsageError(f"{self.path.name} has no frames to segment. Give the video.")
        video = self.open_stored()
        return self.with_segmentation(
            from_masks(masks, video) if segmenter is None else from_segmenter(segmenter, video)
        )

    def completed(self, params: Params) -> Params:
        """`params`, with what they leave open taken from the file."""
        stated = {
            name
            for name in params.model_fields_set & self.stored_values.keys()
            if isinstance(value := getattr(params, name), bool) or (value if isinstance(value, tuple) else value > 0)
        }
        update = {name: value for name, value in self.stored_values.items() if name not in stated}
        if params.dish_diameter_mm > 0 and params.dish_diameter_mm != self.stored_values.get("dish_diameter_mm"):
            update.pop("microns_per_pixel", None)
        elif "microns_per_pixel" in stated:
            update.pop("dish_diameter_mm", None)
        return params.model_copy(
            update=update | (_OFF_WITH_LABELS if self.segmentation or self.stored_segmentation else {})
        )

    def overridden_by(self, params: Params) -> dict[str, Any]:
        """Those of the completed `params` that a masked video does not state, and that change what follows from it."""
        stated = {name: Params.model_fields[name].default for name in _STORED_NAMES} | self.stored_values
        if has_wells(params) and stored_wells(self.path) is None:  # they are then found in its unmasked frames
            stated |= {name: field.default for name, field in Params.model_fields.items() if name.startswith("MWP_")}
        return {name: getattr(params, name) for name, value in stated.items() if getattr(params, name) != value}

    @property
    def home(self) -> Path:
        """The folder that its output folders mirror. All imgstores have one name, so each is its own home."""
        return self.body if self.name == Path(IMGSTORE_FILE).stem and self.body.is_dir() else self.body.parent

    def outputs(self, folder: Path | None) -> Outputs:
        """All in `folder`, or else in Tierpsy's folders."""
        return self.mirrored_outputs(self.home) if folder is None else Outputs(self.name, folder, folder)

    def mirrored_outputs(self, root: Path, mask_root: Path | None = None, results_root: Path | None = None) -> Outputs:
        """In Tierpsy's folders for the tree `root`, at the same place as this recording is in that."""
        below = self.home.relative_to(root)
        if self.kind is SourceKind.VIDEO:
            mask_root = mask_root or mask_root_for(root)
            return Outputs(self.name, mask_root / below, (results_root or results_root_for(mask_root)) / below)
        if not self.has_frames:
            return Outputs(self.name, *[(results_root or root) / below] * 2)
        results = (results_root or results_root_for(mask_root or root)) / below
        in_place = Outputs(self.name, self.home, results)
        return in_place if in_place.subsample.is_file() else Outputs(self.name, results, results)


def identify(path: Path, joins: bool = False) -> Source:
    """Raises a `ChunkwormError` for a path that is missing, empty or unreadable."""
    try:
        is_file = check_is_file(path)
        if joins and len(parts := parts_of(path)) > 1:
            return Source(parts[0], SourceKind.VIDEO, _joined_name(parts), parts[0], parts=tuple(parts))
        if is_file:
            return _identify_file(path)
        if (path / IMGSTORE_FILE).is_file():
            return Source(path, SourceKind.VIDEO, Path(IMGSTORE_FILE).stem, path)
        return Source(path, SourceKind.VIDEO, path.stem if is_zarr(path) else path.name, path)
    except OSError as error:
        raise ChunkwormError(f"{path} cannot be read ({error.strerror}). Check its name and permissions.") from None


def identify_array(array: Any, name: str) -> Source:
    path = Path(name + ARRAY_SUFFIX)
    return Source(path, SourceKind.VIDEO, name, path, array=open_array(array, path))


def _identify_file(path: Path) -> Source:
    suffix = path.suffix.lower()
    if path.name.lower().endswith(SKELETONS_SUFFIX):
        return Source(path, SourceKind.SKELETONS, path.name[: -len(SKELETONS_SUFFIX)], path)
    if suffix in (".wcon", ".zip"):
        from chunkworm.results.wcon.files.parts import find_parts

        parts = tuple(find_parts(path))
        return Source(path, SourceKind.WCON, wcon_stem(parts[0].name), parts[0], parts=parts)
    if suffix in (".yaml", ".yml"):
        return Source(path, SourceKind.VIDEO, path.stem, path.parent)
    if is_image_name(path.name) and not is_stack(path):
        label = "" if is_microscopy_set(path) else other_series_label(path)
        return Source(
            path, SourceKind.VIDEO, "_".join(filter(None, [path.parent.name, label])), path.parent, series=label
        )
    if suffix in HDF5_SUFFIXES and (video := open_reader(path)).is_masked:
        values, stored = (
            _stored_values(video.attributes) | _recorded_values(path),
            video.segmentation.identity if video.segmentation else "",
        )
        return Source(path, SourceKind.MASKED, path.stem, path, values, stored_segmentation=stored)
    first = stack_files(path)[0]
    return Source(first, SourceKind.VIDEO, first.stem, first)


def _joined_name(parts: list[Path]) -> str:
    """That of their folder, with what their names share if it holds other such series."""
    found = video_series_in(parts[0].parent)
    label = next(each.label for each in found if parts[0].name in each.names) if len(found) > 1 else ""
    return "_".join(filter(None, [parts[0].parent.name, label]))


def _recorded_values(masked_file: Path) -> dict[str, Any]:
    recorded = recorded_params(masked_file)
    params = Params(**{name: recorded[name] for name in _RECORDED_NAMES if name in recorded})
    return params.model_dump(exclude_defaults=True)


def _stored_values(attributes: dict[str, Any]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for name in ("is_light_background", "is_full_bgnd_subtraction"):
        if name in attributes:
            values[name] = bool(attributes[name])
    if attributes.get("xy_units") != "pixels" and attributes.get("microns_per_pixel", 0) > 0:
        values["microns_per_pixel"] = float(attributes["microns_per_pixel"])
    if attributes.get("time_units") != "frames" and attributes.get("expected_fps", 0) > 0:
        values["expected_fps"] = float(attributes["expected_fps"])
    if attributes.get("compression_buff", 0) > 0:
        values["compression_buff"] = int(attributes["compression_buff"])
    return values
