"""Each recording's log: what every run that worked on it did, and how that ended."""

import contextlib
import datetime
import enum
import os
import re
import shlex
import threading
from dataclasses import dataclass
from pathlib import Path

from chunkworm.formats.text import printable

_TAIL_BYTES = 1 << 16


class LogEvent(enum.Enum):
    STARTED = "Started"
    DONE = "Done"
    FAILED = "Failed"
    INTERRUPTED = "Interrupted"


_EVENT_LINE = re.compile(rf"^\d\S+ ({'|'.join(event.value for event in LogEvent)}): (.*)$", re.MULTILINE)
_WARNING_LINE = re.compile(r"^\d\S+ Warning: (.*)$", re.MULTILINE)
_INPUT_LINE = re.compile(rf"^\d\S+ {LogEvent.STARTED.value}: chunkworm \S+ on (.*?)\r?$", re.MULTILINE)
_COMMAND_LINE = re.compile(r"^\d\S+ Command: (.*?)\r?$", re.MULTILINE)
_MASKING_LINE = re.compile(r"^\d\S+ (Masking|Wrote .*_subsample\.avi$)", re.MULTILINE)  # a batch logs only the latter


class Log:
    """Holds its lines back until `begin`, so that a recording that gets no work gets no log.

    A log that cannot be written stops nothing: if the results cannot be either, they say so.
    """

    def __init__(self, path: Path) -> None:
        self.path, self.has_begun = path, False
        self._lines: list[str] = []
        self._writing = threading.Lock()

    def begin(self) -> None:
        self.has_begun = True
        self._flush()

    def record(self, event: LogEvent, text: str) -> None:
        self.write(f"{event.value}: {text}")

    def write(self, text: str, details: str = "") -> None:
        now = datetime.datetime.now().astimezone().isoformat(timespec="seconds")
        self._lines += [f"{now} {printable(text)}\n", *(f"    {printable(line)}\n" for line in details.splitlines())]
        if self.has_begun:
            self._flush()

    def _flush(self) -> None:
        with self._writing, contextlib.suppress(OSError):
            lines, self._lines = self._lines, []
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self.path.open("a", encoding="utf-8") as file:
                file.writelines(lines)


@dataclass(frozen=True)
class LastEvent:
    event: LogEvent
    text: str
    time: float
    """When the log was last written, as a file's `st_mtime`."""


def _read_tail(path: Path) -> tuple[str, float]:
    """A log's last lines and its `st_mtime`. One that cannot be read has no lines."""
    try:
        with path.open("rb") as file:
            status = os.fstat(file.fileno())
            file.seek(max(0, status.st_size - _TAIL_BYTES))
            return file.read().decode(errors="replace"), status.st_mtime
    except OSError:
        return "", 0


def last_event(path: Path) -> LastEvent | None:
    text, written = _read_tail(path)
    events = _EVENT_LINE.findall(text)
    return LastEvent(LogEvent(events[-1][0]), events[-1][1].strip(), written) if events else None


def logged_input(path: Path) -> Path | None:
    """The recording that the last run was given."""
    inputs = _INPUT_LINE.findall(_read_tail(path)[0])
    return Path(inputs[-1]) if inputs else None


def logged_command(path: Path) -> list[str]:
    """The words of the last run's command."""
    with contextlib.suppress(IndexError, ValueError):
        return shlex.split(_COMMAND_LINE.findall(_read_tail(path)[0])[-1])
    return []


def logged_warnings(path: Path) -> list[str]:
    """Those of the last run that began by reading frames, and of any since."""
    runs = re.split(rf"(?m)^\d\S+ {LogEvent.STARTED.value}: ", _read_tail(path)[0])
    first = max((index for index, run in enumerate(runs) if _MASKING_LINE.search(run)), default=0)
    return list(dict.fromkeys(line.strip() for run in runs[first:] for line in _WARNING_LINE.findall(run)))
