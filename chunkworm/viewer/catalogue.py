"""The recordings that a path stands for, each with its companions. They are found by name."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path

from chunkworm.core.errors import ChunkwormError, UsageError
from chunkworm.formats import names
from chunkworm.formats.folders import (
    mask_folders_of_results,
    mask_folders_of_video,
    results_folders_of,
    video_folders_of,
)
from chunkworm.formats.names import LOG_SUFFIX, REPORT_SUFFIX, WORK_SUFFIX
from chunkworm.video.reader import HDF5_SUFFIXES, IMGSTORE_FILE, VIDEO_SUFFIXES, check_is_file, open_reader
from chunkworm.workflow.batch.search import Patterns, is_one_recording, search_tree
from chunkworm.workflow.edits import JOURNAL_SUFFIX
from chunkworm.workflow.paths import Outputs
from chunkworm.workflow.sources import identify
from chunkworm.workflow.stamps import made_from, video_of

_TRACKED = (names.SKELETONS_SUFFIX, names.FEATURES_SUFFIX)
_OPENWORM = (names.OPENWORM_SUFFIX, names.MANUAL_FEATURES_SUFFIX)
_WITH_WORMS = (*_TRACKED, *_OPENWORM)
_RESULTS = (
    *_WITH_WORMS,
    names.INTENSITIES_SUFFIX,
    names.WCON_SUFFIX,
    JOURNAL_SUFFIX,
    REPORT_SUFFIX,
    LOG_SUFFIX,
    WORK_SUFFIX,
)
_RAW_SUFFIXES = tuple(
    each for suffix in sorted({*VIDEO_SUFFIXES, ".tif", ".tiff"}) for each in (suffix, suffix.upper())
)


@dataclass(frozen=True)
class Companions:
    """One recording's files. Any may be missing."""

    name: str
    video: Path | None = None
    masked: Path | None = None
    results: Path | None = None
    """The folder with its result files."""
    prefers_manual: bool = field(default=False, compare=False)
    """Whether its `_feat_manual` was asked for."""
    traces: Path | None = field(default=None, compare=False)
    """Without results, the folder with the log or the work store of a run that is going on, or that left none."""
    root: Path | None = field(default=None, compare=False)
    """The served folder in which it was found."""

    @property
    def openworm(self) -> Path | None:
        """The file to show if there is neither a `_skeletons` nor a `_featuresN`."""
        suffixes = _OPENWORM[::-1] if self.prefers_manual else _OPENWORM
        return _first_file(self.folder / f"{self.name}{suffix}" for suffix in suffixes)

    @property
    def folder(self) -> Path:
        return self.results or (self.masked or self.video or Path()).parent

    @property
    def outputs(self) -> Outputs:
        return Outputs(self.name, self.folder, self.folder)

    def with_video(self) -> "Companions":
        """With the raw video, if it lies where Tierpsy's folders put it, or still where it was analysed."""
        if self.video is not None:
            return self
        home = self.masked.parent if self.masked else self.folder
        folders = video_folders_of(home)
        candidates = [folder / f"{self.name}{suffix}" for folder in folders for suffix in _RAW_SUFFIXES]
        if self.name == Path(IMGSTORE_FILE).stem:
            candidates += [folder / IMGSTORE_FILE for folder in folders]
        origin = made_from(self.masked) if self.masked else video_of(self.outputs.skeletons)
        if origin and self.name in (origin.stem, origin.name) and os.path.exists(origin):  # noqa: PTH110 (never raises)
            candidates.insert(0, origin)
        else:
            origin = None
        return replace(self, video=origin or _first_file(candidates))


def find_recordings(path: Path) -> list[Companions]:
    """The one recording that a file belongs to, or all those in a folder tree."""
    try:
        if check_is_file(path) or is_one_recording(path):
            companions = _companions(path)
            if not (companions.masked or companions.results or path.suffix.lower() in VIDEO_SUFFIXES):
                open_reader(path)  # so that what is no recording is refused now, and not in the browser
            return [companions]
    except OSError as error:
        raise UsageError(f"{path} cannot be read ({error.strerror}). Check its name and permissions.") from None
    except ChunkwormError as error:
        raise UsageError(str(error)) from None
    findings = search_tree(path, Patterns())
    tracked = [each for each in findings.results if each.name.endswith(_WITH_WORMS)]
    found: dict[tuple[str, Path], Companions] = {}
    for each in (*tracked, *findings.recordings):
        try:
            companions = _companions(each)
        except ChunkwormError:  # it is listed, and says what is wrong with it when it is opened
            companions = Companions(each.stem, each)
        key = companions.name, companions.folder
        if key in found and found[key].video and companions.video:  # plate.mp4 beside plate.avi
            key = each.name, each.parent
        known = found.get(key, companions)
        found[key] = Companions(known.name, companions.video or known.video, known.masked, known.results)
    return sorted(found.values(), key=lambda each: (each.folder, each.name))


def _companions(path: Path) -> Companions:
    if suffix := next((suffix for suffix in _RESULTS if path.name.endswith(suffix)), None):
        name = path.name.removesuffix(suffix)
        masked = _first_file(folder / f"{name}{names.MASKED_SUFFIX}" for folder in mask_folders_of_results(path.parent))
        results = _results_among([path.parent], name)
        return _checked(Companions(name, None, masked, results, suffix == names.MANUAL_FEATURES_SUFFIX), path)
    if path.name.endswith(names.SUBSAMPLE_SUFFIX):
        name = path.name.removesuffix(names.SUBSAMPLE_SUFFIX)
        masked = _first_file([path.with_name(f"{name}{names.MASKED_SUFFIX}")])
        return _checked(Companions(name, None, masked, _results_among(results_folders_of(path.parent), name)), path)
    if path.suffix.lower() in HDF5_SUFFIXES:
        return Companions(path.stem, None, path, _results_among(results_folders_of(path.parent), path.stem))
    source = identify(path)
    folders = mask_folders_of_video(source.home)
    masked = _first_file(folder / f"{source.name}{names.MASKED_SUFFIX}" for folder in folders)
    folders = [*(results_folders_of(masked.parent) if masked else ()), *results_folders_of(source.home)]
    return Companions(source.name, path, masked, _results_among(folders, source.name))


def _checked(companions: Companions, path: Path) -> Companions:
    if companions.masked or companions.results:
        return companions
    remedy = "Put one of them beside it."
    if path.name.endswith(names.WCON_SUFFIX):
        remedy = "Give it to `chunkworm run` first."
    raise UsageError(
        f"{path} cannot be shown without {companions.name}{_TRACKED[0]}, a features file or the masked video. {remedy}"
    )


def _results_among(folders: Iterable[Path], name: str) -> Path | None:
    found = _first_file(folder / f"{name}{suffix}" for folder in folders for suffix in _WITH_WORMS)
    return found and found.parent


def _first_file(paths: Iterable[Path]) -> Path | None:
    return next(filter(os.path.isfile, paths), None)
