"""Windows deletes no file that anyone has open, and opens none that is being deleted. Both soon pass."""

import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

Result = TypeVar("Result")

_PATIENCE_SECONDS = 2  # short, since a folder that is denied for good gives the same error
_RETRY_SECONDS = 0.02


def patiently(action: Callable[[], Result], seconds: float = _PATIENCE_SECONDS) -> Result:
    """Do something to a file. On Windows, try again for so long while it is refused."""
    deadline = time.monotonic() + seconds
    while True:
        try:
            return action()
        except PermissionError:
            if sys.platform != "win32" or time.monotonic() >= deadline:
                raise
            time.sleep(_RETRY_SECONDS)


def remove(path: Path) -> None:
    """Delete a file, if it is there, that a viewer or a virus scanner may be reading this moment."""
    patiently(lambda: path.unlink(missing_ok=True))
