"""`chunkworm run` as a child process, and what it has said so far."""

import collections
import contextlib
import os
import re
import secrets
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from typing import Any

import psutil

from chunkworm.core.errors import ChunkwormError
from chunkworm.workflow.analysis import UP_TO_DATE

# With its arguments handed over, since on Windows a "%NAME%" in them would else be filled in.
_PROGRAM = "import sys; from chunkworm.cli import main; sys.argv[0] = 'chunkworm'; main(sys.argv[1:])"
_SECONDS_BETWEEN_LINES = 0.3
_STOPPING_SECONDS = 8  # longer than the command waits for its own work
_KEPT_LINES = 200
_PROGRESS = re.compile(r"(?P<stage>[^:]+): (?P<pace>(?P<done>[\d,]+)/(?P<total>[\d,]+) \w.*)")
_ERROR, _WARNING = "Error: ", "Warning: "
_REMEDIES = {
    "run the same command again": "press Run again",
    "Run the same command again": "Press Run again",
    "Choose another with -o.": "To write elsewhere, save the parameters and use chunkworm run -o in a terminal.",
}


class Run:
    """It starts at once. It then takes over what `cleanup` holds, and closes that when it has ended."""

    def __init__(self, number: int, title: str, arguments: Sequence[str], cleanup: contextlib.ExitStack) -> None:
        self.number, self.title, self._name = number, title, secrets.token_hex(4)
        self._started, self._seconds = time.monotonic(), 0.0
        self._lines: collections.deque[str] = collections.deque(maxlen=_KEPT_LINES)
        self._progress: dict[str, Any] | None = None
        self._outcome: tuple[str, str] | None = None
        self._is_stopping = False
        self._process = _start([*arguments, "--refresh_time", str(_SECONDS_BETWEEN_LINES)])
        held = cleanup.pop_all()
        self._listener = threading.Thread(target=self._listen, args=(held,), name="chunkworm-run", daemon=True)
        self._listener.start()

    @property
    def is_going(self) -> bool:
        return self._outcome is None

    def describe(self) -> dict[str, Any]:
        outcome = self._outcome
        state, message = outcome or ("stopping" if self._is_stopping else "running", "")
        lines = self._lines.copy()
        return {
            "name": self._name,
            "recording": self.number,
            "title": self.title,
            "state": state,
            "message": message,
            "seconds": round(self._seconds if outcome else time.monotonic() - self._started),
            "progress": None if outcome else self._progress,
            "warnings": [line.removeprefix(_WARNING) for line in lines if line.startswith(_WARNING)],
            "lines": list(lines),
        }

    def stop(self) -> None:
        """It is asked first and killed later. Either way its files are whole or absent."""
        if self.is_going and not self._is_stopping:
            self._is_stopping = True
            if sys.platform == "win32":
                self._kill()
                return
            self._process.terminate()
            timer = threading.Timer(_STOPPING_SECONDS, self._kill)
            timer.daemon = True
            timer.start()

    def wait(self) -> None:
        self._listener.join(2 * _STOPPING_SECONDS)

    def _kill(self) -> None:
        if self._process.poll() is None:  # else its number may be another's by now
            with contextlib.suppress(psutil.Error):
                for worker in psutil.Process(self._process.pid).children(recursive=True):
                    with contextlib.suppress(psutil.Error):
                        worker.kill()
            self._process.kill()

    def _listen(self, cleanup: contextlib.ExitStack) -> None:
        with cleanup, self._process as process:
            for line in map(str.rstrip, process.stdout or ()):
                if match := _PROGRESS.fullmatch(line):
                    done, total = (int(match[name].replace(",", "")) for name in ("done", "total"))
                    self._progress = {"stage": match["stage"], "pace": match["pace"], "done": done, "total": total}
                elif line:
                    self._lines.append(line)
        self._seconds = time.monotonic() - self._started
        self._outcome = self._explain(process.returncode)

    def _explain(self, status: int) -> tuple[str, str]:
        lines = list(self._lines)
        if status == 0:
            is_skipped = bool(lines) and f": {UP_TO_DATE}" in lines[-1]
            return "done", "The results were made with these parameters already." if is_skipped else ""
        if self._is_stopping:
            return "stopped", "Press Run to carry on."
        if errors := [index for index, line in enumerate(lines) if line.startswith(_ERROR)]:
            return "failed", _in_page_words(" ".join(lines[errors[0] :]).removeprefix(_ERROR))
        if status < 0:
            return "failed", f"It was killed (signal {-status}), as a rule for lack of memory. Press Run to carry on."
        return "failed", _in_page_words(" ".join([f"It ended with status {status}.", *lines[-1:]]))


def _in_page_words(message: str) -> str:
    """The command's message, with remedies that suit someone who typed no command."""
    for typed, pressed in _REMEDIES.items():
        message = message.replace(typed, pressed)
    return message


def _start(arguments: list[str]) -> subprocess.Popen[str]:
    """It imports from where the viewer does, and never a script that lies among the videos."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path)), "PYTHONIOENCODING": "utf-8"}
    try:
        return subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM, *arguments],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=environment,
            encoding="utf-8",
            errors="replace",
            start_new_session=True,  # Ctrl-C is for the viewer, which then stops it once
        )
    except OSError as error:
        raise ChunkwormError(f"The analysis cannot be started ({error.strerror}). Try again.") from None
