"""Progress on standard error: bars in a terminal, plain lines in a log."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

from chunkworm.pipeline.progress import Reporter

_SECONDS_BETWEEN_LINES = 10


def format_duration(seconds: float) -> str:
    if seconds < 60:
        return f"{seconds:.1f} s"
    minutes, seconds = divmod(round(seconds), 60)
    return f"{minutes} min {seconds:02} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60:02} min"


class _Pace:
    """How far a stage has come, in words."""

    def __init__(self, total: int, unit: str) -> None:
        self.total, self.unit, self.done, self.started = total, unit, 0, time.perf_counter()

    def __str__(self) -> str:
        count, elapsed = f"{self.done:,}/{self.total:,} {self.unit}", time.perf_counter() - self.started
        if not self.done:
            return count
        rate = self.done / max(elapsed, 1e-6)
        left = (self.total - self.done) / rate
        ending = f"{format_duration(left)} left" if left > 0 else f"took {format_duration(elapsed)}"
        return f"{count}, {rate:,.{0 if rate >= 10 else 1}f} {self.unit}/s, {ending}"


class LineReporter(Reporter):
    """A line at the end of each stage, and now and then during a long one."""

    def note(self, message: str) -> None:
        print(message + "\n", end="", file=sys.stderr, flush=True)  # one write, so that threads do not mix lines

    def warn(self, message: str) -> None:
        self.note(f"Warning: {message}")

    @contextlib.contextmanager
    def stage(self, label: str, total: int, unit: str) -> Iterator[Callable[[int], None]]:
        pace = _Pace(total, unit)
        last_line = pace.started

        def advance(done: int) -> None:
            nonlocal last_line
            pace.done += done
            if pace.done >= total or time.perf_counter() - last_line >= _SECONDS_BETWEEN_LINES:
                last_line = time.perf_counter()
                self.note(f"{label}: {pace}")

        yield advance


class BarReporter(LineReporter):
    """A bar for each running stage, which leaves a line behind when it ends."""

    def __init__(self, progress: Progress) -> None:
        self._progress = progress

    def note(self, message: str) -> None:
        self._progress.console.print(message, markup=False, highlight=False, emoji=False, soft_wrap=True)

    @contextlib.contextmanager
    def stage(self, label: str, total: int, unit: str) -> Iterator[Callable[[int], None]]:
        pace = _Pace(total, unit)
        bar = self._progress.add_task(label, total=total, pace=str(pace))

        def advance(done: int) -> None:
            pace.done += done
            self._progress.update(bar, completed=pace.done, pace=str(pace))

        try:
            yield advance
        finally:
            self._progress.remove_task(bar)
        self.note(f"{label}: {pace}")


@contextlib.contextmanager
def terminal_reporter() -> Iterator[Reporter]:
    if not sys.stderr.isatty():
        yield LineReporter()
        return
    label, pace = (TextColumn(text, markup=False) for text in ("{task.description}", "{task.fields[pace]}"))
    columns = (label, BarColumn(bar_width=20), TaskProgressColumn(), pace)
    with Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4) as progress:
        yield BarReporter(progress)
