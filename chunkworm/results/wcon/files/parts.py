"""The JSON texts that make up one WCON recording: a file, the members of a zip, and the files that those link to."""

import contextlib
import errno
import functools
import io
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from chunkworm.core.errors import ChunkwormError
from chunkworm.formats.text import encoding_of
from chunkworm.results.wcon.files.scanner import Scanner

MAX_EXPANSION = 200
ALWAYS_ALLOWED_BYTES = 64 << 20
MAX_PARTS = 10_000
_MEMBER_SUFFIXES = (".wcon", ".json")
_ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, UnicodeDecodeError)


class _Links(NamedTuple):
    """The files that a file names as other parts of its recording, and whether any comes before it."""

    names: tuple[str, ...]
    has_earlier: bool


def find_parts(path: Path) -> list[Path]:
    """All files of the recording that `path` belongs to, in the same order from whichever one starts."""
    found: dict[Path, bool] = {}
    unread = [path]
    while unread:
        if (part := unread.pop()) in found:
            continue
        with _reading(part):
            status = part.stat()
        links = _read_links(part, (status.st_size, status.st_mtime_ns))
        found[part] = links.has_earlier
        unread += [_linked_file(part, name) for name in links.names]
        if len(found) > MAX_PARTS:
            raise ChunkwormError(f"{path} is one of over {MAX_PARTS:,} linked files. Join them into fewer.")
    return sorted(found, key=lambda part: (found[part], part.name))


def scan_texts(path: Path, read: Callable[[str, Scanner], None]) -> None:
    """Call `read` with the file name and a scanner of each JSON text in a file or zip."""
    with _reading(path), path.open("rb") as file:
        if file.peek(2)[:2] != b"PK":
            _scan(file, str(path), functools.partial(read, path.name))
            return
        with zipfile.ZipFile(file) as archive:
            for member in _members(archive, path):
                name = PurePosixPath(member.filename).name
                _scan(archive.open(member), f"{member.filename!r} in {path}", functools.partial(read, name))


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):  # of the numbers that are kept on disk
            raise
        raise ChunkwormError(f"{path} cannot be read ({error.strerror}). Check its name and permissions.") from None
    except _ZIP_FAULTS as error:
        raise ChunkwormError(f"{path} is a damaged zip file ({error}). Copy it again from its source.") from None


def _scan(stream: Any, name: str, read: Callable[[Scanner], None]) -> None:
    with io.TextIOWrapper(stream, encoding_of(stream.peek(4)[:4])) as text:
        scanner = Scanner(text, name)
        if scanner.peek() != b"{":
            raise ChunkwormError(f"{name} is not WCON, which is a JSON object with units and data. Check the path.")
        read(scanner)


def _members(archive: zipfile.ZipFile, path: Path) -> list[zipfile.ZipInfo]:
    """The sizes that the directory states can be trusted, since `zipfile` inflates no more than those."""
    members = [each for each in archive.infolist() if _is_wcon_member(PurePosixPath(each.filename))]
    if not 0 < len(members) <= MAX_PARTS:
        raise ChunkwormError(f"{path} holds {len(members):,} .wcon files. A zip must hold 1 to {MAX_PARTS:,}.")
    size, limit = sum(each.file_size for each in members), MAX_EXPANSION * path.stat().st_size
    if size > max(limit, ALWAYS_ALLOWED_BYTES):
        raise ChunkwormError(
            f"{path} would expand to {size:,} bytes, over the limit of {MAX_EXPANSION} times its size. "
            "If you trust it, unzip it and give the .wcon file."
        )
    for member in members:
        if member.flag_bits & 1 or member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ChunkwormError(f"{path} is encrypted, or packed in a rare way. Unzip it and give the .wcon file.")
    return sorted(members, key=lambda member: member.filename)


def _is_wcon_member(name: PurePosixPath) -> bool:
    return name.suffix.lower() in _MEMBER_SUFFIXES and not name.name.startswith(".")  # macOS adds ._NAME


@functools.lru_cache(maxsize=MAX_PARTS)
def _read_links(path: Path, version: tuple[int, int]) -> _Links:
    """Cached, since the links may come after all the data. `version` tells the states of a file apart."""
    own: set[str] = set()
    earlier: set[str] = set()
    later: set[str] = set()

    def read(name: str, scanner: Scanner) -> None:
        own.add(name)
        for key in scanner.members():
            if key == "files":
                links = scanner.value()
                earlier.update(_linked_names(links, "prev", name))
                later.update(_linked_names(links, "next", name))
                break
            scanner.skip()

    scan_texts(path, read)
    return _Links(tuple(sorted((earlier | later) - own)), bool(earlier - own))


def _linked_names(links: Any, direction: str, own_name: str) -> list[str]:
    """A link takes the place of `current` in the file's own name, and `current` may be only a part of that."""
    if not isinstance(links, dict):
        return []
    names, current = links.get(direction), links.get("current", links.get("this"))  # "this" in early versions
    before, found, after = own_name.rpartition(current) if current and isinstance(current, str) else ("", "", "")
    names = [name for name in (names if isinstance(names, list) else [names]) if name and isinstance(name, str)]
    return [f"{before}{name}{after}" if found else name for name in names]


def _linked_file(part: Path, name: str) -> Path:
    is_beside = not set(name) & set("/\\\0")
    for candidate in (name, f"{name}.zip") if is_beside else ():
        with contextlib.suppress(OSError, ValueError):
            if (path := part.parent / candidate).is_file():
                return path
    raise ChunkwormError(
        f"{part} is one part of a recording, and the part {name!r:.200} is not beside it. "
        'Put all parts in one folder, or remove the "files" entry to read this one alone.'
    )
