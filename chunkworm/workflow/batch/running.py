"""Runs a batch: several recordings at once on one runner, each with its log, and none able to stop the rest."""

import collections
import contextlib
import dataclasses
import os
import shlex
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass

from chunkworm import __version__
from chunkworm.core.errors import ChunkwormError, RefusedError
from chunkworm.engine.progress import Reporter
from chunkworm.engine.runner import Runner
from chunkworm.formats.folders import missing_folders, remove_empty_folders, short_names
from chunkworm.workflow.analysis import analyse
from chunkworm.workflow.batch.collecting import BatchItem
from chunkworm.workflow.batch.logs import Log, LogEvent, last_event
from chunkworm.workflow.batch.short_clips import ShortClips, short_clips
from chunkworm.workflow.batch.tierpsy import FINISHED_BY_TIERPSY, after_tierpsy
from chunkworm.workflow.request import Request
from chunkworm.workflow.result import RunResult

_MOST_IN_FLIGHT = 512  # each has a thread here
_MOST_DRIVEN = 32  # and these have open files and plans as well
_WAKE_SECONDS = 0.25  # a signal does not end a wait on Windows, nor one that another thread took


def run_items(
    items: Sequence[BatchItem],
    request: Request,
    runner: Runner,
    *,
    on_result: Callable[[RunResult], None] = lambda result: None,
    keeps_tierpsy_files: bool = False,
    shows_tracebacks: bool = False,
    may_start_processes: bool = False,
) -> list[RunResult]:
    """The results in the order of `items`. `on_result` gets each as it comes, in the calling thread.

    That thread only waits, so Ctrl-C finds it at a safe place; it then stops the others and waits for them.
    """
    is_alone, names = len(items) == 1, short_names([item.source.path for item in items])
    # One more than the workers, since a recording gives them nothing to do while it is opened or written.
    in_flight = 1 if runner.workers == 1 and runner.client is None else min(runner.workers + 1, _MOST_IN_FLIGHT)
    waiting, results = collections.deque(enumerate(items)), {}
    running: dict[Future[RunResult], int] = {}
    overall = (runner.reporter if len(items) > 1 else Reporter()).progress("All recordings", len(items), "recordings")
    with (
        overall as advance,
        short_clips(len(items), runner, may_start_processes) as clips,
        ThreadPoolExecutor(in_flight, "chunkworm-recording") as threads,
    ):
        batch = _BatchRun(request, runner, is_alone, keeps_tierpsy_files, shows_tracebacks, clips)
        try:
            while waiting or running:
                while waiting and len(running) < in_flight:
                    index, item = waiting.popleft()
                    running[threads.submit(batch.run, item, names[item.source.path])] = index
                for future in wait(running, _WAKE_SECONDS, FIRST_COMPLETED).done:
                    results[running.pop(future)] = future.result()
                    on_result(future.result())
                    advance(1)
        except BaseException:
            runner.interrupted.set()
            raise
    return [results[index] for index in range(len(items))]


@dataclass(frozen=True)
class _BatchRun:
    request: Request
    runner: Runner
    is_alone: bool
    keeps_tierpsy_files: bool
    shows_tracebacks: bool
    short_clips: ShortClips | None
    driving: threading.Semaphore = dataclasses.field(default_factory=lambda: threading.Semaphore(_MOST_DRIVEN))

    def run(self, item: BatchItem, name: str) -> RunResult:
        log, started = Log(item.outputs.log), time.perf_counter()
        log.record(LogEvent.STARTED, f"chunkworm {__version__} on {item.source.path}")
        log.write(f"Command: {shlex.join(sys.argv)}")
        log.write(f"Parameters given: {self.request.params.model_dump(exclude_unset=True)}")
        reporter = _RecordingReporter(self.runner, log, "" if self.is_alone else f"{name}: ")
        new_folders = missing_folders([item.outputs.mask_folder, item.outputs.results_folder])
        try:
            result = self._analyse(item, reporter)
            _log_success(result, log)
        except Exception as error:
            if self.runner.interrupted.is_set():
                log.record(LogEvent.INTERRUPTED, "the same command carries on")
                raise
            reason = self._log_failure(error, item, log)
            if self.is_alone:
                remove_empty_folders(new_folders)
            result = RunResult(
                source=item.source.path, status="failed", reason=reason, seconds=time.perf_counter() - started
            )
        return dataclasses.replace(result, log=log.path if log.has_begun and os.path.lexists(log.path) else None)

    def _analyse(self, item: BatchItem, reporter: Reporter) -> RunResult:
        if item.fault:
            raise ChunkwormError(item.fault)
        request = after_tierpsy(item, self.request) if self.keeps_tierpsy_files else self.request
        if request is None:
            return RunResult(source=item.source.path, status="skipped", reason=FINISHED_BY_TIERPSY)
        runner = dataclasses.replace(self.runner, reporter=reporter)
        with self.driving:
            if self.runner.interrupted.is_set():
                raise CancelledError
            if not (self.short_clips and self.short_clips.takes(item, request)):
                return analyse(item.source, item.outputs, request, runner)
        return self.short_clips.analyse(item, request, runner)

    def _log_failure(self, error: Exception, item: BatchItem, log: Log) -> str:
        details = "".join(traceback.format_exception(error))
        if self.shows_tracebacks:
            for line in details.splitlines():
                self.runner.reporter.note(line)
        if not isinstance(error, ChunkwormError):
            reason = _unexpected(error, item)
            log.begin()
            log.write(f"{LogEvent.FAILED.value}: {reason}", details)
            return reason
        log.record(LogEvent.FAILED, str(error))
        outputs = item.outputs
        files = (outputs.work, outputs.masked, outputs.subsample, outputs.skeletons, outputs.features)
        if self.is_alone and not any(os.path.lexists(path) for path in files if path != item.source.path):
            with contextlib.suppress(OSError):  # a lone bad input leaves nothing, and its user has seen why
                if log.has_begun:
                    log.path.unlink()
        elif not isinstance(error, RefusedError):
            log.begin()
        return str(error)


def _unexpected(error: Exception, item: BatchItem) -> str:
    if isinstance(error, MemoryError):
        return f"Memory ran out on {item.source.path}. Run the same command with fewer --workers; it carries on."
    summary = f"{type(error).__name__}: {error}".splitlines()[0]
    return f"{item.source.path} met a fault in chunkworm ({summary:.200}). Please report it, with {item.outputs.log}."


def _log_success(result: RunResult, log: Log) -> None:
    if result.status == "skipped":
        last = last_event(log.path)
        if last is not None and last.event is not LogEvent.DONE:  # or the log's last word would be wrong
            log.begin()
        log.record(LogEvent.DONE, result.reason)
        return
    log.begin()
    counts = dataclasses.asdict(result.counts)
    counts |= {f"dropped {reason}": count for reason, count in counts.pop("dropped").items()}
    if found := [f"{name} {count}" for name, count in counts.items() if count is not None]:
        log.write(f"Counts: {', '.join(found)}")
    for path in result.written:
        log.write(f"Wrote {path}")
    if result.advice:
        log.write(f"Check: {result.advice}")
    log.record(LogEvent.DONE, f"in {result.seconds:.1f} s")


class _RecordingReporter(Reporter):
    """Logs what one recording reports, and passes it on under the recording's name."""

    def __init__(self, runner: Runner, log: Log, prefix: str) -> None:
        self._shared, self._interrupted, self._log, self._prefix = runner.reporter, runner.interrupted, log, prefix

    def note(self, message: str) -> None:
        self._log.write(message)
        self._shared.note(self._prefix + message)

    def warn(self, message: str) -> None:
        self._log.write(f"Warning: {message}")
        self._shared.warn(self._prefix + message)

    @contextlib.contextmanager
    def progress(self, label: str, total: int, unit: str) -> Iterator[Callable[[int], None]]:
        self._log.begin()
        self._stop_if_interrupted()
        started = time.perf_counter()
        with self._shared.progress(self._prefix + label, total, unit) as advance:

            def advance_or_stop(done: int) -> None:
                self._stop_if_interrupted()
                advance(done)

            yield advance_or_stop
        self._log.write(f"{label}: {total:,} {unit} in {time.perf_counter() - started:.1f} s")

    def _stop_if_interrupted(self) -> None:
        """The workers watch for this themselves, but the stages that write files run in the recording's thread."""
        if self._interrupted.is_set():
            raise CancelledError
