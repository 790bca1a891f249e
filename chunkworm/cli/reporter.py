"""Progress on standard error: bars in a terminal, plain lines in a log."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn
from rich.table import Column

from chunkworm.core.kernels import announcing_compilation
from chunkworm.engine.progress import Reporter
from chunkworm.formats.text import printable

_SECONDS_BETWEEN_LINES = 10
_TICK_SECONDS, _LONGEST_TICK_SECONDS = 1, 5
_WIDEST_LABEL = 60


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
            return f"{count}, for {format_duration(elapsed)}" if elapsed >= _TICK_SECONDS else count
        rate = self.done / max(elapsed, 1e-6)
        left = (self.total - self.done) / rate
        ending = f"{format_duration(left)} left" if left > 0 else f"took {format_duration(elapsed)}"
        if self.unit == "recordings":
            return f"{count}, {ending}"
        return f"{count}, {rate:,.{0 if rate >= 10 else 1}f} {self.unit}/s, {ending}"


@contextlib.contextmanager
def _ticking(advance: Callable[[int], None], seconds: float) -> Iterator[None]:
    """Show that time passes even while no task ends."""
    is_over = threading.Event()

    def tick() -> None:
        while not is_over.wait(seconds):
            advance(0)

    thread = threading.Thread(target=tick, name="chunkworm-progress", daemon=True)
    thread.start()
    try:
        yield
    finally:
        is_over.set()
        thread.join()


class LineReporter(Reporter):
    """A line at the end of each stage, and now and then during a long one. `is_brief` leaves out the first kind."""

    def __init__(self, is_brief: bool = False, seconds_between_lines: float = _SECONDS_BETWEEN_LINES) -> None:
        self._is_brief, self._seconds_between_lines = is_brief, seconds_between_lines

    def note(self, message: str) -> None:
        with contextlib.suppress(OSError):  # a closed pipe or a lost terminal must not end the run
            self._show(printable(message))

    def warn(self, message: str) -> None:
        self.note(f"Warning: {message}")

    @contextlib.contextmanager
    def progress(self, label: str, total: int, unit: str) -> Iterator[Callable[[int], None]]:
        pace = _Pace(total, unit)
        last_line = pace.started

        def advance(done: int) -> None:
            nonlocal last_line
            if done:
                pace.done += done
            is_due = time.perf_counter() - last_line >= self._seconds_between_lines
            if is_due or (done and pace.done >= total and not self._is_brief):
                last_line = time.perf_counter()
                self.note(f"{label}: {pace}")

        with _ticking(advance, min(_LONGEST_TICK_SECONDS, max(_TICK_SECONDS, self._seconds_between_lines))):
            yield advance

    def _show(self, line: str) -> None:
        print(line + "\n", end="", file=sys.stderr, flush=True)  # one write, so that threads do not mix lines


class BarReporter(LineReporter):
    """A bar for each running stage, which leaves a line behind when it ends."""

    def __init__(self, progress: Progress, is_brief: bool = False) -> None:
        super().__init__(is_brief)
        self._progress = progress

    @contextlib.contextmanager
    def progress(self, label: str, total: int, unit: str) -> Iterator[Callable[[int], None]]:
        pace = _Pace(total, unit)
        bar = self._progress.add_task(self._fitted(printable(label)), total=total, pace=str(pace))

        def advance(done: int) -> None:
            if done:
                pace.done += done
            self._progress.update(bar, completed=pace.done, pace=str(pace))

        try:
            with _ticking(advance, _TICK_SECONDS):
                yield advance
        finally:
            self._progress.remove_task(bar)
        if not self._is_brief:
            self.note(f"{label}: {pace}")

    def _fitted(self, label: str) -> str:
        """In a batch, of one width, so that the bars stay in place. Recordings' names differ most at their ends."""
        width = min(_WIDEST_LABEL, self._progress.console.width * 2 // 5)
        if not self._is_brief:
            return label
        return label.ljust(width) if len(label) <= width else "…" + label[len(label) - width + 1 :]

    def _show(self, line: str) -> None:
        self._progress.console.print(line, markup=False, highlight=False, emoji=False, soft_wrap=True)


@contextlib.contextmanager
def terminal_reporter(
    *, is_brief: bool = False, seconds_between_lines: float = _SECONDS_BETWEEN_LINES
) -> Iterator[Reporter]:
    with _bars_or_lines(is_brief, seconds_between_lines) as reporter, announcing_compilation(reporter.note):
        yield reporter


@contextlib.contextmanager
def _bars_or_lines(is_brief: bool, seconds_between_lines: float) -> Iterator[Reporter]:
    console = Console(stderr=True)
    if not sys.stderr.isatty() or console.is_dumb_terminal:
        yield LineReporter(is_brief, seconds_between_lines)
        return
    console.width -= len("^C ")  # or the echo of Ctrl-C starts a new line, and a bar is left behind
    label = TextColumn("{task.description}", markup=False, table_column=Column(no_wrap=True))
    pace = TextColumn("{task.fields[pace]}", markup=False, table_column=Column(no_wrap=True, ratio=1))
    bar = BarColumn(bar_width=20 if console.width >= 120 else 8)
    with Progress(
        label,
        bar,
        TaskProgressColumn(),
        pace,
        console=console,
        transient=True,
        expand=True,
        refresh_per_second=4,
        redirect_stdout=sys.stdout.isatty(),  # or what is meant for a file would go to the terminal
    ) as progress:
        yield BarReporter(progress, is_brief)
