"""The recordings that one viewer serves. The page names them by number, and never by path."""

import collections
import threading
from pathlib import Path
from typing import Any

from chunkworm.core.errors import ChunkwormError
from chunkworm.engine.progress import Reporter
from chunkworm.viewer.catalogue import find_recordings
from chunkworm.viewer.recording import OpenRecording
from chunkworm.workflow.edits.applying import write_edits
from chunkworm.workflow.edits.files.locating import EditedFiles

_MOST_OPEN = 3


class Library:
    def __init__(self, path: Path) -> None:
        self.path, self.recordings = path, find_recordings(path)
        self._lock = threading.Lock()
        self._open: collections.OrderedDict[int, OpenRecording] = collections.OrderedDict()
        self._visited: set[int] = set()

    def listing(self) -> dict[str, Any]:
        root = self.path if self.path.is_dir() else self.path.parent
        recordings = [
            {
                "name": each.name,
                "folder": str(each.folder.relative_to(root) if each.folder.is_relative_to(root) else each.folder),
                "hasMask": each.masked is not None,
                "hasTracks": each.results is not None,
                "hasFeatures": each.outputs.features.is_file() or each.openworm is not None,
                "hasEdits": EditedFiles(each.outputs).journal.is_file(),
            }
            for each in self.recordings
        ]
        return {"path": str(self.path), "recordings": recordings}

    def open(self, number: int) -> OpenRecording:
        with self._lock:
            if number not in self._open:
                self._open[number] = OpenRecording(self.recordings[number])
                self._visited.add(number)
                if len(self._open) > _MOST_OPEN:
                    self._open.popitem(last=False)
            self._open.move_to_end(number)
            return self._open[number]

    def close(self) -> None:
        """Let go of every file."""
        with self._lock:
            for recording in self._open.values():
                recording.release()

    def write(self, number: int, reporter: Reporter) -> None:
        """Write a recording's edits into its files."""
        recording = self.open(number)
        if recording.files.journal.is_file():
            recording.release()
            write_edits(recording.files.tracks, None, reporter)

    def write_all(self, reporter: Reporter) -> bool:
        """Likewise for all that were opened. Returns whether that went well."""
        is_written = True
        for number in sorted(self._visited):
            try:
                self.write(number, reporter)
            except ChunkwormError as error:
                reporter.warn(str(error))
                is_written = False
        return is_written
