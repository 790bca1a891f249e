"""The recordings that a path stands for, each with its companions. They are found by name."""

import collections
import contextlib
import functools
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path

from chunkworm.core.errors import ChunkwormError, UsageError
from chunkworm.formats import names
from chunkworm.formats.folders import (
    file_state,
    mask_folders_of_results,
    mask_folders_of_video,
    results_folders_of,
    video_folders_of,
)
from chunkworm.formats.names import LOG_SUFFIX, REPORT_SUFFIX, WORK_SUFFIX
from chunkworm.video.reader import HDF5_SUFFIXES, IMGSTORE_FILE, VIDEO_SUFFIXES, check_is_file, open_reader
from chunkworm.workflow.batch.logs import logged_input
from chunkworm.workflow.batch.search import Patterns, is_one_recording, search_tree
from chunkworm.workflow.edits import JOURNAL_SUFFIX
from chunkworm.workflow.paths import Outputs
from chunkworm.workflow.sources import identify
from chunkworm.workflow.stamps import made_from, video_of

_TRACKED = (names.SKELETONS_SUFFIX, names.FEATURES_SUFFIX)
_OPENWORM = (names.OPENWORM_SUFFIX, names.MANUAL_FEATURES_SUFFIX)
_WITH_WORMS = (*_TRACKED, *_OPENWORM)
_TRACES = (LOG_SUFFIX, WORK_SUFFIX)
_RESULTS = (*_WITH_WORMS, names.INTENSITIES_SUFFIX, names.WCON_SUFFIX, JOURNAL_SUFFIX, REPORT_SUFFIX, *_TRACES)
_REMEMBERED_ORIGINS = 1 << 14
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
        return self.results or self.traces or (self.masked or self.video or Path()).parent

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
        origin = self.recorded_video()
        if origin and self.name in (origin.stem, origin.name) and os.path.exists(origin):  # noqa: PTH110 (never raises)
            candidates.insert(0, origin)
        else:
            origin = None
        return replace(self, video=origin or _first_file(candidates))

    def recorded_video(self) -> Path | None:
        """The recording that its files say they were made from."""
        path = self.masked or (self.outputs.skeletons if self.results else self.outputs.log)
        with contextlib.suppress(OSError):
            return _recorded_video(path, file_state(path))
        return None

    def found_again(self) -> "Companions":
        """With the files that have come or gone since, as far as their names lead to them."""
        finder, now = _Finder(), Companions(self.name)
        masked = self.masked and _first_file([self.masked])
        for path in filter(None, [(self.results or self.traces) and self.outputs.log, masked, self.video]):
            with contextlib.suppress(ChunkwormError):
                now = _combined(now, finder.companions(path))
        if not (self.video or now.masked or now.results or now.traces):
            return self  # nothing is left but the names for the error
        return replace(self, masked=masked or now.masked, results=now.results, traces=now.traces)


def find_recordings(path: Path) -> list[Companions]:
    """The one recording that a file belongs to, or all those in a folder tree."""
    try:
        if check_is_file(path) or is_one_recording(path):
            return [_only_recording(path)]
    except OSError as error:
        raise UsageError(f"{path} cannot be read ({error.strerror}). Check its name and permissions.") from None
    except ChunkwormError as error:
        raise UsageError(str(error)) from None
    return search_recordings(path)[0]


def search_recordings(root: Path) -> tuple[list[Companions], list[str]]:
    """Those in a folder tree, and what could not be searched."""
    findings, finder = search_tree(root, Patterns()), _Finder()
    one_of_each = {(each.parent, each.name.removesuffix(_result_suffix(each))): each for each in findings.results}
    found: dict[tuple[str, Path], Companions] = {}
    for each in (*one_of_each.values(), *findings.recordings):
        try:
            companions = finder.companions(each)
        except ChunkwormError:  # it is listed, and says what is wrong with it when it is opened
            companions = Companions(each.stem, each)
        key = companions.name, companions.folder
        if key in found and found[key].video and companions.video:  # plate.mp4 beside plate.avi
            key = each.name, each.parent
        found[key] = _combined(found[key], companions) if key in found else companions
    namesakes = collections.defaultdict(list)
    for companions in found.values():
        namesakes[companions.name].append(companions)
    recordings = (replace(each, root=root) for group in namesakes.values() for each in _reunited(group))
    return sorted(recordings, key=lambda each: (each.folder, each.name)), list(findings.unreadable.values())


def _only_recording(path: Path) -> Companions:
    companions = _Finder().companions(path)
    if companions.masked or companions.results:
        return companions
    if companions.video is None:
        is_wcon = path.name.endswith(names.WCON_SUFFIX)
        raise UsageError(
            f"{path} cannot be shown without {companions.name}{_TRACKED[0]}, a features file or the masked video. "
            + ("Give it to `chunkworm run` first." if is_wcon else "Put one of them beside it.")
        )
    if path.suffix.lower() not in VIDEO_SUFFIXES:
        open_reader(path)  # so that what is no recording is refused now, and not in the browser
    return companions


class _Finder:
    """Asks only once which of the folders that go with another exist, since a folder may hold thousands."""

    def __init__(self) -> None:
        self._folders: dict[tuple[object, Path], list[Path]] = {}

    def companions(self, path: Path) -> Companions:
        folder = path.parent
        if suffix := _result_suffix(path):
            name = path.name.removesuffix(suffix)
            masked = _masked_among(self._existing(mask_folders_of_results, folder), name)
            companions = _with_results(Companions(name, None, masked), [folder])
            return replace(companions, prefers_manual=suffix == names.MANUAL_FEATURES_SUFFIX)
        if path.name.endswith(names.SUBSAMPLE_SUFFIX):
            name = path.name.removesuffix(names.SUBSAMPLE_SUFFIX)
            companions = Companions(name, None, _masked_among([folder], name))
            return _with_results(companions, self._existing(results_folders_of, folder))
        if path.suffix.lower() in HDF5_SUFFIXES:
            return _with_results(Companions(path.stem, None, path), self._existing(results_folders_of, folder))
        source = identify(path)
        masked = _masked_among(self._existing(mask_folders_of_video, source.home), source.name)
        homes = (masked.parent, source.home) if masked else (source.home,)
        folders = [each for home in homes for each in self._existing(results_folders_of, home)]
        return _with_results(Companions(source.name, path, masked), folders)

    def _existing(self, rule: Callable[[Path], list[Path]], folder: Path) -> list[Path]:
        if (rule, folder) not in self._folders:
            self._folders[rule, folder] = list(filter(os.path.isdir, rule(folder)))
        return self._folders[rule, folder]


def _reunited(namesakes: list[Companions]) -> list[Companions]:
    """Files that were put elsewhere with -o or --results_dir_root join the video that they were made from."""
    if len(namesakes) == 1 or all(each.results for each in namesakes):
        return namesakes
    by_video: dict[Path, Companions] = {}
    apart = []
    for each in sorted(namesakes, key=lambda each: (not each.video, not each.results, each.folder)):
        video = each.video or each.recorded_video()
        known = by_video.get(video) if video else None
        if video and known is None:
            by_video[video] = each
        elif video and known and not (known.results and (each.results or each.traces)):
            by_video[video] = _combined(each, known) if each.results else _combined(known, each)
        else:
            apart.append(each)
    return [*by_video.values(), *apart]


def _combined(one: Companions, other: Companions) -> Companions:
    results = one.results or other.results
    traces = None if results else one.traces or other.traces
    return Companions(one.name, one.video or other.video, one.masked or other.masked, results, traces=traces)


@functools.lru_cache(maxsize=_REMEMBERED_ORIGINS)
def _recorded_video(path: Path, state: object) -> Path | None:
    if state is None:
        return None
    if path.name.endswith(LOG_SUFFIX):
        return (given := logged_input(path)) and (made_from(given) or given)
    return video_of(path) if path.name.endswith(names.SKELETONS_SUFFIX) else made_from(path)


def _result_suffix(path: Path) -> str:
    return next((suffix for suffix in _RESULTS if path.name.endswith(suffix)), "")


def _masked_among(folders: list[Path], name: str) -> Path | None:
    return _first_file(folder / f"{name}{names.MASKED_SUFFIX}" for folder in folders)


def _with_results(companions: Companions, folders: list[Path]) -> Companions:
    def first_with(suffixes: tuple[str, ...], test: Callable[[str], bool]) -> Path | None:
        stems = ((folder, f"{folder}{os.sep}{companions.name}") for folder in folders)  # quicker than paths
        return next((folder for folder, stem in stems if any(test(stem + suffix) for suffix in suffixes)), None)

    results = first_with(_WITH_WORMS, os.path.isfile)
    return replace(companions, results=results, traces=None if results else first_with(_TRACES, os.path.exists))


def _first_file(paths: Iterable[Path]) -> Path | None:
    return next(filter(os.path.isfile, paths), None)
