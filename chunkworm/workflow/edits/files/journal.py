"""The journal of manual edits: a header and then one line of JSON for each edit. Edits are only ever added.

An entry states its effect, and an undo is one more entry. So a file that holds the first n entries is brought up to
date by the rest, whenever and by whoever that is done.
"""

import contextlib
import itertools
import json
import os
from pathlib import Path
from typing import Literal, NamedTuple

from pydantic import BaseModel, ValidationError

from chunkworm.core.errors import ChunkwormError
from chunkworm.core.filesystem import rename
from chunkworm.formats.atomic import replacing

JOURNAL_VERSION = 1
_VERSION_KEY = "chunkworm_edits_version"


class Stretch(BaseModel):
    """Frames `first` to `last`, inclusive, of the track whose `worm_index_joined` is `joined`."""

    joined: int
    first: int
    last: int


class Assignment(Stretch):
    """Its new `worm_index_manual` and `worm_label`."""

    track: int
    label: int


class Changes(BaseModel):
    assignments: list[Assignment] = []
    flips: list[Stretch] = []
    wells: dict[str, int] = {}
    """`is_good_well`, by name."""


class Entry(BaseModel):
    action: Literal["import", "label", "join", "split", "flip", "well", "undo", "redo"]
    text: str
    changes: Changes
    inverse: Changes = Changes()
    time: str = ""
    request: str = ""
    """The page's name for it. A request that is sent again, since its answer was lost, makes no second edit."""


class Journal(NamedTuple):
    name: str
    """Unique. Files that hold some of its entries say so by this name."""
    origin: str
    """Stands for the tracks as they were before the first entry. Empty once their file names this journal instead."""
    entries: list[Entry]

    @property
    def revision(self) -> str:
        return f"{self.name}:{len(self.entries)}"

    def count_in(self, revision: str) -> int | None:
        """How many entries a revision includes, or None if it is not one of this journal's."""
        name, _, count = revision.partition(":")
        return int(count) if name == self.name and count.isdecimal() and int(count) <= len(self.entries) else None

    def stacks(self) -> tuple[list[Entry], list[Entry]]:
        """The edits that can be undone and those that can be redone, each with the next one last."""
        done: list[Entry] = []
        undone: list[Entry] = []
        for entry in self.entries:
            if entry.action in ("undo", "redo"):
                source, target = (done, undone) if entry.action == "undo" else (undone, done)
                target += source[-1:]
                del source[-1:]
            elif entry.action != "import":
                done.append(entry)
                undone.clear()
        return done, undone


def read_journal(path: Path) -> Journal | None:
    try:
        content = path.read_bytes()
    except FileNotFoundError:
        return None
    except OSError as error:
        raise ChunkwormError(f"Cannot read the edits in {path}: {error.strerror}. Check its permissions.") from None
    first, *lines = content[: _whole_length(content)].split(b"\n")
    try:
        header = json.loads(first)
        is_newer, name, origin = header[_VERSION_KEY] > JOURNAL_VERSION, str(header["name"]), str(header["origin"])
    except (ValueError, KeyError, TypeError):
        raise _damaged(path, 1) from None
    if is_newer:
        raise ChunkwormError(f"{path} holds edits from a newer chunkworm. Upgrade chunkworm.")
    return Journal(name, origin, [_entry(path, number, line) for number, line in enumerate(lines, 2) if line.strip()])


def start_journal(path: Path, journal: Journal) -> None:
    """Write a new journal. An earlier one, of other tracks, is kept under a numbered name."""
    if path.exists():
        names = (path.with_suffix(f".{number}{path.suffix}") for number in itertools.count(1))
        rename(path, next(name for name in names if not name.exists()))
    write_journal(path, journal)


def write_journal(path: Path, journal: Journal) -> None:
    header = json.dumps({_VERSION_KEY: JOURNAL_VERSION, "name": journal.name, "origin": journal.origin})
    with replacing(path) as partial:
        partial.write_bytes(b"".join([f"{header}\n".encode(), *map(_line, journal.entries)]))
    _sync_folder(path.parent)


def append_entry(path: Path, entry: Entry) -> None:
    """Returns once the entry is on the disk. Only one process may be appending."""
    with path.open("rb+", buffering=0) as file:
        content = file.read()
        length = _whole_length(content)
        file.truncate(length)
        file.seek(length)
        line = (b"" if content[:length].endswith(b"\n") else b"\n") + _line(entry)
        try:
            while line:
                line = line[file.write(line) :]
            os.fsync(file.fileno())
        except OSError:
            file.truncate(length)  # an edit that is reported as refused must not count
            raise


def _whole_length(content: bytes) -> int:
    """A last line that a crash cut short was never confirmed to the user, and does not count."""
    start = content.rfind(b"\n") + 1
    try:
        json.loads(content[start:])
    except ValueError:
        return start
    return len(content)


def _line(entry: Entry) -> bytes:
    return f"{entry.model_dump_json(exclude_defaults=True)}\n".encode()


def _entry(path: Path, number: int, line: bytes) -> Entry:
    try:
        return Entry.model_validate_json(line)
    except ValidationError:
        raise _damaged(path, number) from None


def _damaged(path: Path, line: int) -> ChunkwormError:
    return ChunkwormError(
        f"Line {line} of {path} is damaged. Restore the file, or move it away to drop the edits that the results lack."
    )


def _sync_folder(folder: Path) -> None:
    """A new name survives a power cut only once its folder is on the disk. Not every system can be asked to."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
