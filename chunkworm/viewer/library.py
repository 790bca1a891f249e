"""The recordings that one viewer serves. The page names them by number, and never by path."""

import collections
import contextlib
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from chunkworm.core.errors import ChunkwormError
from chunkworm.engine.lock import living_holder
from chunkworm.engine.progress import Reporter
from chunkworm.formats.folders import absolute
from chunkworm.viewer.catalogue import Companions
from chunkworm.viewer.listing import Listing
from chunkworm.viewer.recording import OpenRecording
from chunkworm.viewer.run_process import Run
from chunkworm.viewer.statuses import KnownStatus
from chunkworm.workflow.edits.applying import write_edits

_MOST_OPEN = 3
_FRESH_SECONDS = 1
_WATCH_SECONDS = 0.5
_IDLE_SECONDS = 30


@dataclass
class _Opened:
    recording: OpenRecording
    status: KnownStatus = field(default_factory=KnownStatus)
    used: float = field(default_factory=time.monotonic)
    looked: float = field(default_factory=time.monotonic)


class Library:
    def __init__(self, path: Path) -> None:
        self.listing = Listing(absolute(path))
        self.run: Run | None = None
        """The last one that the page started."""
        self.starting = threading.Lock()
        """Held from the checks of a run to its start, so that there is one at a time."""
        self._lock = threading.Lock()
        self._open: collections.OrderedDict[int, _Opened] = collections.OrderedDict()
        self._visited: set[int] = set()

    @property
    def recordings(self) -> list[Companions]:
        return self.listing.recordings

    def open(self, number: int, *, looks_again: bool = False) -> OpenRecording:
        """With the files that it had a moment ago, or with `looks_again` has now."""
        return self._opened(number, looks_again).recording

    @contextlib.contextmanager
    def using(self, number: int, *, looks_again: bool = False) -> Iterator[OpenRecording]:
        """While a run may replace the recording's files, they are open only within the block."""
        opened = self._opened(number, looks_again)
        try:
            yield opened.recording
        finally:
            opened.used = time.monotonic()
            if self._is_being_written(number, opened.recording):
                opened.recording.release()

    def status(self, number: int) -> dict[str, object]:
        opened = self._opened(number, looks_again=False)
        return opened.status.current(opened.recording.companions)

    def is_running(self, number: int) -> bool:
        return bool((run := self.run) and run.number == number and run.is_going)

    def check_no_run(self, number: int) -> None:
        if self.is_running(number):
            raise ChunkwormError("This recording is being analysed. Edit it when the run has ended, or stop the run.")

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        """Within the block, files that are in a run's way or unused are let go. Its end stops the page's run."""
        is_over = threading.Event()
        watcher = threading.Thread(target=self._watch, args=(is_over,), name="chunkworm-library", daemon=True)
        watcher.start()
        try:
            yield
        finally:
            is_over.set()
            with self.starting:
                if self.run:
                    self.run.stop()
                    self.run.wait()
            watcher.join()
            self.listing.close()
            for opened in list(self._open.values()):
                opened.recording.close()

    def write(self, number: int, reporter: Reporter) -> None:
        """Write a recording's edits into its files."""
        self.check_no_run(number)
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

    def _opened(self, number: int, looks_again: bool) -> _Opened:
        with self._lock:
            if (opened := self._open.get(number)) is None:
                opened = self._open[number] = _Opened(OpenRecording(self.recordings[number].found_again()))
                self._visited.add(number)
                if len(self._open) > _MOST_OPEN:
                    self._open.popitem(last=False)
            elif looks_again or time.monotonic() - opened.looked > _FRESH_SECONDS:
                opened.recording.follow(self.recordings[number].found_again())
                opened.looked = time.monotonic()
            self._open.move_to_end(number)
            return opened

    def _is_being_written(self, number: int, recording: OpenRecording) -> bool:
        with contextlib.suppress(OSError):
            return self.is_running(number) or living_holder(recording.files.outputs.lock) is not None
        return False

    def _watch(self, is_over: threading.Event) -> None:
        while not is_over.wait(_WATCH_SECONDS):
            with self._lock:
                all_opened = list(self._open.items())
            for number, opened in all_opened:
                if time.monotonic() - opened.used > _IDLE_SECONDS:
                    opened.recording.close()
                elif self._is_being_written(number, opened.recording):
                    opened.recording.release()
