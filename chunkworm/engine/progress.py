"""How a run tells its caller what is happening."""

import contextlib
import logging
import warnings
from collections.abc import Callable, Iterator

_log = logging.getLogger("chunkworm")


class Reporter:
    """Sends notes and warnings to the `chunkworm` logger and shows no progress. The command line replaces it."""

    def note(self, message: str) -> None:
        _log.info(message)

    def warn(self, message: str) -> None:
        _log.warning(message)

    @contextlib.contextmanager
    def progress(self, label: str, total: int, unit: str) -> Iterator[Callable[[int], None]]:
        """Open a stage of `total` units of work, and give the function that counts finished ones."""
        yield lambda done: None


class Silence(Reporter):
    def note(self, message: str) -> None: ...

    def warn(self, message: str) -> None: ...


class Collector(Silence):
    """Keeps a task's warnings, for the driver to give."""

    def __init__(self) -> None:
        self.warnings: list[str] = []

    def warn(self, message: str) -> None:
        self.warnings.append(message)


class Warner(Reporter):
    """For calls from Python, where a warning in a log would go unseen."""

    def warn(self, message: str) -> None:
        warnings.warn(message, stacklevel=3)
