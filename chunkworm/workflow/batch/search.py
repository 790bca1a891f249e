"""Finding recordings: in folders, by patterns, and in list files."""

import collections
import fnmatch
import os
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from chunkworm.core.errors import ChunkwormError, UsageError
from chunkworm.formats.folders import absolute, expand_home
from chunkworm.formats.names import LOG_SUFFIX, SKELETONS_SUFFIX, WCON_ENDINGS, WORK_SUFFIX, folded
from chunkworm.formats.text import read_text
from chunkworm.video.images import TIFF_SUFFIXES, is_image_name, pick_series
from chunkworm.video.microscopy.micro_manager import stack_files
from chunkworm.video.reader import (
    HDF5_SUFFIXES,
    IMGSTORE_FILE,
    UNREADABLE,
    UNREADABLE_SUFFIXES,
    VIDEO_SUFFIXES,
    is_recording,
    is_zarr,
)
from chunkworm.video.tiff import is_stack
from chunkworm.workflow.catalogue import FEATURE_FILES

LIST_SUFFIXES = (".txt", ".list", ".lst")
_MAX_BYTES = 16 << 20
_QUOTES = ('""', "''", "“”", "‘’")
RESULT_SUFFIXES = (SKELETONS_SUFFIX, *(stage.file.suffix for stage in FEATURE_FILES), WORK_SUFFIX, LOG_SUFFIX)
_MOST_FIGURES = 20  # more numbered pictures than this are frames, whatever lies in the folders beside them


def read_list(path: Path, root: Path | None = None) -> list[Path]:
    """The paths in a list file. Relative ones start at the working folder, at `root`, or at the list's own folder."""
    bases = [Path.cwd(), *([root] if root else []), path.parent]
    paths, first_missing = [], ""
    for number, line in enumerate(read_text(path, "list of recordings", _MAX_BYTES).split("\n"), 1):
        found = _existing(line, bases)
        if len(found) > 1:
            raise UsageError(f"Line {number} of {path} may mean {found[0]} or {found[1]}. Write the full path.")
        if "\0" in line:
            raise UsageError(f"{path} is not a text file. A list of recordings has one path a line.")
        if found:
            paths += found
        elif (text := _unquoted(line)) and not line.lstrip().startswith("#"):
            paths.append(absolute(_as_file_name(text)))
            first_missing = first_missing or f"line {number} names {text!r:.200}, which does not exist"
    if not any(map(os.path.lexists, paths)):
        raise UsageError(
            f"{path} is not a video, and lists no recordings: {first_missing or 'it is empty'}. "
            "A list has one path a line."
        )
    return paths


def _existing(line: str, bases: list[Path]) -> list[Path]:
    """The different files that the most literal reading of a line names."""
    for text in map(_as_file_name, filter(None, _readings(line))):
        candidates = (base / expand_home(text) for base in bases)
        if found := {os.path.realpath(path): absolute(path) for path in candidates if os.path.lexists(path)}:
            return list(found.values())
    return []


def _readings(line: str) -> Iterator[str]:
    if "\0" not in line:
        yield line if line.strip() else ""
        yield (text := _unquoted(line))
        yield text.replace("\\", "/")
        yield (text := _unquoted(line.rstrip().rstrip(",;")))  # a spreadsheet's empty columns
        yield text.replace("\\", "/")


def _unquoted(line: str) -> str:
    text = line.replace("\ufeff", "").strip()  # lists that were joined keep their byte-order marks
    if len(text) > 1 and text[0] + text[-1] in _QUOTES:
        return text[1:-1].strip()
    return text if text.strip(",;") else ""


def _as_file_name(text: str) -> str:
    """Where Python spells names in ASCII, as in some batch items, those on the disk are still UTF-8."""
    try:
        os.fsencode(text)
    except UnicodeEncodeError:
        return os.fsdecode(text.encode())
    return text


@dataclass(frozen=True)
class Patterns:
    """Shell patterns for a name or, if they hold a slash, for the end of a path. Letter case does not count."""

    include: Sequence[str] = ()
    exclude: Sequence[str] = ()

    def includes(self, path: Path, root: Path) -> bool:
        """A recording that is a folder is also chosen by any file in it, such as `metadata.yaml`."""
        if not self.include or _first_match(self.include, path, root):
            return True
        return path.is_dir() and any(_first_match(self.include, member, root) for member in path.iterdir())

    def objection(self, path: Path, root: Path) -> str:
        """Why `path` is left out, or nothing if it is chosen."""
        if not self.includes(path, root):
            return f"does not match {' or '.join(self.include)}"
        pattern = _first_match(self.exclude, path, root)
        return f"excluded by {pattern}" if pattern else ""

    def name_type_of(self, path: Path) -> bool:
        """Whether a pattern such as `*.seq` asks for a type of file that the search does not know as video."""
        suffix = path.suffix.lower()
        is_known = suffix in VIDEO_SUFFIXES | HDF5_SUFFIXES or is_image_name(path.name)
        return bool(suffix) and not is_known and any(pattern.lower().endswith(suffix) for pattern in self.include)


def _first_match(patterns: Sequence[str], path: Path, root: Path) -> str:
    name, below = folded(path.name), folded(path.relative_to(root).as_posix())
    for pattern in patterns:
        text = folded(pattern)
        subject, forms = (below, (text, f"*/{text}")) if "/" in text else (name, (text,))
        if subject == text or any(fnmatch.fnmatchcase(subject, form) for form in forms):
            return pattern
    return ""


@dataclass
class Findings:
    """What lies in a tree, each in the order of its paths."""

    recordings: list[Path] = field(default_factory=list)
    results: list[Path] = field(default_factory=list)
    """Files and work stores whose names end in one of `RESULT_SUFFIXES`."""
    wcon_files: list[Path] = field(default_factory=list)
    left_out: dict[Path, str] = field(default_factory=dict)
    """What might be taken for a recording and is not, with the reason."""
    unreadable: dict[Path, str] = field(default_factory=dict)


def search_tree(root: Path, patterns: Patterns, avoided: Collection[Path] = ()) -> Findings:
    """Look everywhere below `root` but in hidden folders, work stores, recordings and the `avoided` folders.

    Links are followed, but each folder is entered once, under its real name if it has one in the tree.
    """
    findings = Findings()
    seen = {os.path.realpath(folder) for folder in (*avoided, *root.resolve().parents)} - {os.path.realpath(root)}
    folders, links = [root], collections.deque[Path]()
    while folders or links:
        folder = folders.pop() if folders else links.popleft()
        if (real := os.path.realpath(folder)) in seen:
            continue
        seen.add(real)
        try:
            if folder != root and is_one_recording(folder):
                findings.recordings.append(folder)
                continue
            for subfolder in _search_folder(folder, patterns, findings):
                (links if subfolder.is_symlink() else folders).append(subfolder)
        except OSError as error:
            findings.unreadable[folder] = f"{folder} cannot be searched ({error.strerror}). Check its permissions."
    for paths in (findings.recordings, findings.results, findings.wcon_files):
        paths.sort(key=lambda path: path.parts)  # the same order on Windows, whose paths compare without case
    return findings


def is_one_recording(folder: Path) -> bool:
    """Whether a folder is an imgstore, a zarr array or a series of frames, and not a place where recordings lie."""
    if (folder / IMGSTORE_FILE).is_file() or is_zarr(folder):
        return True
    files, subfolders = _entries(folder)
    frames, fields, _ = pick_series(path.name for path in files)
    if not fields or _may_be_stack(folder / frames[0]):
        return False
    own_output = f"{folder.name}.hdf5"
    if any(is_recording(path) for path in files if not is_image_name(path.name) and path.name != own_output):
        return False
    return len(frames) > _MOST_FIGURES or all(each.name.endswith(WORK_SUFFIX) for each in subfolders)


def _search_folder(folder: Path, patterns: Patterns, findings: Findings) -> list[Path]:
    """Note one folder's files, and return the subfolders to enter."""
    files, subfolders = _entries(folder)
    findings.results += [path for path in (*files, *subfolders) if path.name.endswith(RESULT_SUFFIXES)]
    pictures = []
    for path in files:
        if is_image_name(path.name) and not _may_be_stack(path):
            pictures.append(path.name)
        elif path.name.lower().endswith(WCON_ENDINGS):
            findings.wcon_files.append(path)
        elif path.suffix.lower() in UNREADABLE_SUFFIXES:
            findings.left_out[path] = f"it {UNREADABLE}"
        elif len(stack := stack_files(path)) > 1 and path != stack[0]:
            continue
        elif is_recording(path) or patterns.name_type_of(path):
            findings.recordings.append(path)
    series, fields, _ = pick_series(pictures)
    if fields:
        reason = f"one of {len(series):,} pictures beside videos or folders; if they are frames, give this one as INPUT"
        findings.left_out[folder / series[0]] = reason
    return [path for path in subfolders if not path.name.endswith(WORK_SUFFIX)]


def _entries(folder: Path) -> tuple[list[Path], list[Path]]:
    """The files and the subfolders that are not hidden. A broken link is a file, so that its loss is reported."""
    files: list[Path] = []
    subfolders: list[Path] = []
    with os.scandir(folder) as entries:
        for entry in sorted(entries, key=lambda entry: entry.name):
            if not entry.name.startswith("."):
                is_folder = os.path.isdir(entry) if entry.is_symlink() else entry.is_dir()  # noqa: PTH112 (never raises)
                (subfolders if is_folder else files).append(Path(entry))
    return files, subfolders


def _may_be_stack(path: Path) -> bool:
    try:
        return path.suffix.lower() in TIFF_SUFFIXES and is_stack(path)
    except (ChunkwormError, OSError):
        return True  # so that its damage is reported
