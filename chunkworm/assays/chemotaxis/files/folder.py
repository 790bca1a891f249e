"""The output folder. Files are made in a hidden folder inside it, and moved into place once all are whole."""

import contextlib
import json
import os
import re
import shutil
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from chunkworm.assays.chemotaxis.files.graphs import FORMAT_VERSION
from chunkworm.core.errors import ChunkwormError, UsageError
from chunkworm.core.filesystem import rename, temporary_folder
from chunkworm.formats.folders import make_writable_folder, missing_folders, remove_empty_folders
from chunkworm.formats.versions import version_stamp

RECORD = "chemotaxis_run.json"
_OWN_NAME = re.compile(r"\w+\.(csv|png)")


class OutputFolder:
    def __init__(self, folder: Path, scratch: Path, inputs: Sequence[Path]) -> None:
        self.scratch, self._folder, self._inputs = scratch, folder, inputs
        self.files: dict[str, Path] = {}

    def new(self, name: str) -> Path:
        """Where to write the file `name`."""
        if self._is_input(self._folder / name):
            raise UsageError(
                f"{self._folder / name} is an input, and would be replaced. Choose another folder with -o."
            )
        self.files[name] = self._folder / name
        return self.scratch / name

    def join(self, name: str, header: bytes, parts: Iterable[Path]) -> None:
        with self.new(name).open("wb") as whole:
            whole.write(header)
            for part in parts:
                with part.open("rb") as file:
                    shutil.copyfileobj(file, whole)
                part.unlink()

    def publish(self, record: dict[str, Any]) -> None:
        """Move the files into place, and remove those of an earlier run that would pass for this one's."""
        stale = [self._folder / name for name in self._earlier_names() if name not in self.files]
        text = json.dumps({**version_stamp(FORMAT_VERSION), **record, "written": list(self.files)}, indent=1)
        self.new(RECORD).write_text(text + "\n", encoding="utf-8")
        for name in self.files:
            with (self.scratch / name).open("rb+") as file:
                os.fsync(file.fileno())
        for path in stale:
            if not self._is_input(path):
                path.unlink(missing_ok=True)
        for name, path in self.files.items():
            rename(self.scratch / name, path)

    def _earlier_names(self) -> list[str]:
        try:
            names = json.loads((self._folder / RECORD).read_bytes())["written"]
            return [name for name in names if _OWN_NAME.fullmatch(name)]
        except (OSError, ValueError, LookupError, TypeError, RecursionError):
            return []

    def _is_input(self, path: Path) -> bool:
        return path.exists() and any(each.exists() and path.samefile(each) for each in self._inputs)


@contextlib.contextmanager
def output_folder(folder: Path, inputs: Sequence[Path]) -> Iterator[OutputFolder]:
    """A run that fails leaves the folder as it was."""
    made = missing_folders([folder])
    make_writable_folder(folder)
    try:
        with temporary_folder(folder, ".chemotaxis-") as scratch:
            yield OutputFolder(folder, scratch, inputs)
    except OSError as error:
        raise ChunkwormError(
            f"Cannot write to {folder}: {error.strerror or error}. Make room, or choose another folder with -o."
        ) from None
    finally:
        remove_empty_folders(made)
