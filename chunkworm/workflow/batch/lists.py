"""List files: one recording or folder a line."""

import os
from collections.abc import Iterator
from pathlib import Path

from chunkworm.core.errors import UsageError
from chunkworm.formats.folders import absolute
from chunkworm.formats.text import read_text

LIST_SUFFIXES = (".txt", ".list", ".lst")
_MAX_BYTES = 16 << 20
_QUOTES = ('""', "''", "“”", "‘’")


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
        candidates = (base / os.path.expanduser(text) for base in bases)  # noqa: PTH111 (fails on "~plate.mp4")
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
