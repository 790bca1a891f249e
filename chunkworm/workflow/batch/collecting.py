"""From what the user names to the recordings of a batch, each with output files of its own."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from chunkworm.core.errors import ChunkwormError, UsageError
from chunkworm.core.steps import WCON_IMPORT
from chunkworm.engine.progress import Reporter
from chunkworm.formats.names import MASKED_FOLDER, RAW_FOLDERS, SKELETONS_SUFFIX, folded, wcon_stem
from chunkworm.video.images import is_image_name
from chunkworm.video.reader import HDF5_SUFFIXES, video_series_in
from chunkworm.workflow.batch.search import LIST_SUFFIXES, Findings, Patterns, is_one_recording, read_list, search_tree
from chunkworm.workflow.paths import Outputs
from chunkworm.workflow.result import RunResult
from chunkworm.workflow.sources import Source, SourceKind, identify
from chunkworm.workflow.stamps import made_from, stored_fingerprints

HOLDS_NOTHING = "holds no videos, image folders, masked files or WCON files. Check the path."
_TIERPSY_PATTERN = "*.hdf5"


@dataclass(frozen=True, kw_only=True)
class BatchInputs:
    """Which recordings to take, and where their files go. All paths are absolute."""

    inputs: Sequence[Path] = ()
    """Recordings, folder trees and list files."""
    patterns: Patterns = field(default_factory=Patterns)
    output: Path | None = None
    mask_root: Path | None = None
    results_root: Path | None = None
    tierpsy_root: Path | None = None
    """The tree that `tierpsy_process` would search, and whose subfolders it would mirror."""
    tierpsy_list: Path | None = None
    """A list that takes the place of that search."""
    joins: bool = False

    @property
    def output_roots(self) -> list[Path]:
        return [folder for folder in (self.output, self.mask_root, self.results_root) if folder]


@dataclass(frozen=True)
class BatchItem:
    """One recording to analyse."""

    source: Source
    outputs: Outputs
    fault: str = ""
    """Why its file cannot be used, if a first look shows that."""


@dataclass
class Batch:
    items: list[BatchItem] = field(default_factory=list)
    settled: list[RunResult] = field(default_factory=list)
    """What needs no run: files that are left out, and paths that lead nowhere."""
    results: list[Path] = field(default_factory=list)
    """The result files that the search came across."""


@dataclass(frozen=True)
class _Candidate:
    path: Path
    root: Path | None = None
    """The tree that its output folders mirror."""
    is_named: bool = True
    """False for what a search came across, which may be an earlier run's output."""
    objection: str = ""
    is_included: bool = True


def collect_batch(selection: BatchInputs, reporter: Reporter) -> Batch:
    """Search the trees, read the lists, and pair each recording with its outputs. Nothing is written."""
    batch = Batch()
    candidates = list(_Expander(selection, batch, reporter).candidates())
    items = [(each, _make_item(each, selection)) for each in candidates]
    own_outputs = _OwnOutputs([(each, item) for each, item in items if each.is_included])
    taken: dict[tuple[str, str], Path] = {}
    for candidate, item in items:
        path, key = candidate.path, (os.path.realpath(item.source.body), item.source.name)
        if selection.joins and item.fault and any(item.fault == each.fault for each in batch.items):
            continue
        if not candidate.is_named and path in own_outputs:
            continue
        if candidate.objection:
            batch.settled.append(RunResult(source=path, status="skipped", reason=candidate.objection))
        elif not os.path.lexists(path):
            batch.settled.append(RunResult(source=path, status="failed", reason=item.fault))
        elif key not in taken:
            taken[key] = path
            batch.items.append(item)
        elif taken[key] != path and not (selection.joins and item.source.parts):
            batch.settled.append(RunResult(source=path, status="skipped", reason=f"the same recording as {taken[key]}"))
    if not selection.joins:
        _hint_at_parts([item.source.path for item in batch.items if item.source.kind is SourceKind.VIDEO], reporter)
    return batch


def _hint_at_parts(paths: Sequence[Path], reporter: Reporter) -> None:
    for folder in dict.fromkeys(path.parent for path in paths):
        names = {path.name for path in paths if path.parent == folder}
        with contextlib.suppress(OSError, ChunkwormError):
            for series in video_series_in(folder):
                if series.looks_like_parts and not names.isdisjoint(series.names):
                    reporter.note(
                        f"{series.names[0]} to {series.names[-1]} look like parts of one recording. "
                        "If they are, add --join, so that tracks run through them."
                    )
                    return


def check_outputs_differ(items: Sequence[BatchItem]) -> None:
    """Refuse a batch in which two recordings would write one file, on any file system, or one another's input."""
    real_folders = {folder: os.path.realpath(folder) for folder in {p.parent for item in items for p in _claims(item)}}
    owners: dict[str, BatchItem] = {}
    clashes: dict[Path, str] = {}
    for item in items:
        for path in _claims(item):
            owner = owners.setdefault(folded(f"{real_folders[path.parent]}/{path.name}"), item)
            if owner is not item:
                clashes.setdefault(
                    item.source.path, f"{owner.source.path} and {item.source.path} would both use {path}"
                )
    if clashes:
        more = f", and {len(clashes) - 1} more clash likewise" if len(clashes) > 1 else ""
        raise UsageError(
            f"{next(iter(clashes.values()))}{more}. Rename or exclude one, or, if their folders differ, "
            "mirror those by leaving out -o or by giving --mask_dir_root and --results_dir_root."
        )


def _claims(item: BatchItem) -> list[Path]:
    outputs, kind = item.outputs, item.source.kind
    paths = [outputs.masked] if kind is SourceKind.VIDEO else []
    if kind is not SourceKind.SKELETONS:
        paths += [outputs.skeletons, outputs.intensities, outputs.subsample]
    return [*paths, outputs.features, outputs.work, item.source.path]


class _Expander:
    """Turns trees and lists into single paths, and tells `batch` of those that hold none."""

    def __init__(self, selection: BatchInputs, batch: Batch, reporter: Reporter) -> None:
        self._selection, self._batch, self._reporter = selection, batch, reporter

    def candidates(self) -> Iterator[_Candidate]:
        selection = self._selection
        for path in selection.inputs:
            is_list = path.suffix.lower() in LIST_SUFFIXES and os.path.isfile(path)  # noqa: PTH113 (never raises)
            try:
                for each in read_list(path) if is_list else [path]:
                    yield from self._expand(each, None)
            except UsageError as error:
                self._fail(path, str(error))
        root = selection.tierpsy_root
        if selection.tierpsy_list:
            for each in read_list(selection.tierpsy_list, root):
                yield from self._expand(each, root if root and each.is_relative_to(root) else None)
        elif root:
            yield from self._expand(root, root)

    def _expand(self, path: Path, root: Path | None) -> Iterator[_Candidate]:
        try:
            is_tree = path.is_dir() and not is_one_recording(path)
        except OSError:
            is_tree = False  # identify says why
        yield from self._search(path, root) if is_tree else [_Candidate(path, root)]

    def _search(self, tree: Path, root: Path | None) -> Iterator[_Candidate]:
        patterns, avoided = self._selection.patterns, self._selection.output_roots
        if tree == self._selection.tierpsy_root:
            avoided = [*avoided, tree / MASKED_FOLDER]
        findings = search_tree(tree, patterns, avoided)
        paths = findings.recordings or _tracked_files(findings)
        self._batch.results += findings.results
        for folder, reason in findings.unreadable.items():
            self._fail(folder, reason)
        if not paths and not findings.unreadable and any(is_image_name(path.name) for path in tree.iterdir()):
            yield _Candidate(tree, root)  # frames that are few, or not numbered
            return
        if tree == self._selection.tierpsy_root and not patterns.include:
            patterns = self._tierpsy_patterns(tree, findings)
        candidates = [
            _Candidate(path, root or tree, False, patterns.objection(path, tree), patterns.includes(path, tree))
            for path in paths
        ]
        for path, reason in findings.left_out.items():
            self._batch.settled.append(RunResult(source=path, status="skipped", reason=reason))
        if not paths and not findings.unreadable:
            self._fail(tree, f"{tree} {HOLDS_NOTHING}")
        elif paths and all(each.objection for each in candidates):
            self._fail(tree, f"The patterns leave out every recording in {tree}. Check them, and put them in quotes.")
        yield from candidates

    def _tierpsy_patterns(self, tree: Path, findings: Findings) -> Patterns:
        """Tierpsy's default, unless it would find nothing."""
        patterns = Patterns([_TIERPSY_PATTERN], self._selection.patterns.exclude)
        if any(patterns.includes(path, tree) for path in findings.recordings):
            return patterns
        if findings.recordings:
            self._reporter.note(f"Nothing matches Tierpsy's default {_TIERPSY_PATTERN}, so all videos are taken.")
        return self._selection.patterns

    def _fail(self, path: Path, reason: str) -> None:
        self._batch.settled.append(RunResult(source=path, status="failed", reason=reason))


def _tracked_files(findings: Findings) -> list[Path]:
    """Skeletons files and WCON files. Of two with one name, the one that the other was made from."""
    paths = {path for path in findings.results if path.name.endswith(SKELETONS_SUFFIX)}
    imported = set()
    for path in findings.wcon_files:
        twin = path.with_name(wcon_stem(path.name) + SKELETONS_SUFFIX)
        is_origin = WCON_IMPORT in (stored_fingerprints(twin) or {}) and not stored_fingerprints(path)
        if is_origin or twin not in paths:
            paths.add(path)
            imported.add(twin)
    return sorted(paths - imported, key=lambda path: path.parts)


def item_in_tree(path: Path, root: Path | None) -> BatchItem:
    """A recording with the outputs that a run of the folder `root` gives it, or else a run of itself."""
    return _make_item(_Candidate(path, root), BatchInputs())


def _make_item(candidate: _Candidate, selection: BatchInputs) -> BatchItem:
    path, fault = candidate.path, ""
    try:
        source = identify(path, selection.joins)
    except ChunkwormError as error:
        kind = SourceKind.MASKED if path.suffix.lower() in HDF5_SUFFIXES else SourceKind.VIDEO
        source, fault = Source(path, kind, path.stem, path), str(error)
        if wcon_stem(path.name) != path.name:
            source = Source(path, SourceKind.WCON, wcon_stem(path.name), path)
    if selection.output:
        return BatchItem(source, source.outputs(selection.output), fault)
    root = candidate.root if candidate.root and source.home.is_relative_to(candidate.root) else source.home
    marks = RAW_FOLDERS if source.kind is SourceKind.VIDEO else (MASKED_FOLDER,)
    is_default = not selection.output_roots and root != selection.tierpsy_root
    if is_default and set(marks) & set(source.home.relative_to(root).parts):
        root = source.home  # an experiment's folder gives the same outputs as the RawVideos in it
    return BatchItem(source, source.mirrored_outputs(root, selection.mask_root, selection.results_root), fault)


class _OwnOutputs:
    """The files that this batch's recordings gave in earlier runs, wherever those put them."""

    def __init__(self, items: Sequence[tuple[_Candidate, BatchItem]]) -> None:
        self._paths: set[Path] = set()
        self._videos: set[str] = set()
        for candidate, item in items:
            source = item.source
            if source.kind is SourceKind.SKELETONS:
                continue
            roots = [source.home, *(each for each in source.home.parents if each.is_relative_to(candidate.root or "/"))]
            for outputs in (item.outputs, *map(source.mirrored_outputs, roots)):
                self._paths.add(outputs.skeletons)
                if source.kind is SourceKind.VIDEO and outputs.masked != source.path:
                    self._paths.add(outputs.masked)
            self._videos.add(os.path.realpath(source.path))

    def __contains__(self, path: Path) -> bool:
        if path in self._paths:
            return True
        origin = made_from(path) if path.suffix == ".hdf5" else None
        return origin is not None and os.path.realpath(origin) in self._videos
