"""Gives each short clip of a large batch to one core, whole.

Most of the work on such a clip is the driver's own: the estimate, the plans and the report. Cut into tasks, the clips
would all wait for the one driver.
"""

import contextlib
import dataclasses
import functools
import math
import traceback
from collections.abc import Iterator
from concurrent.futures import CancelledError
from typing import NamedTuple

from chunkworm.core.errors import ChunkwormError
from chunkworm.engine.processes import Processes
from chunkworm.engine.progress import Reporter
from chunkworm.engine.runner import Runner
from chunkworm.formats.folders import make_writable_folder
from chunkworm.video.reader import identity
from chunkworm.workflow.analysis import analyse
from chunkworm.workflow.batch.collecting import BatchItem
from chunkworm.workflow.catalogue import OUTPUT_STAGES
from chunkworm.workflow.plan import plan_run
from chunkworm.workflow.request import Request
from chunkworm.workflow.result import RunResult
from chunkworm.workflow.tuning import tuned_from_files

_FEWEST_CLIPS = 8
_MOST_FRAMES, _MOST_PIXELS = 4096, 1 << 31
_PROCESS_MEMORY = 1 << 30


class _Outcome(NamedTuple):
    result: RunResult | Exception
    messages: list[tuple[bool, str]]


class _Minutes(Reporter):
    def __init__(self) -> None:
        self.messages: list[tuple[bool, str]] = []

    def note(self, message: str) -> None:
        self.messages.append((False, message))

    def warn(self, message: str) -> None:
        self.messages.append((True, message))


class ShortClips:
    """Runs them on the cluster's workers, or else in `processes`."""

    def __init__(self, processes: Processes | None) -> None:
        self._processes = processes

    def takes(self, item: BatchItem, request: Request) -> bool:
        """What is finished, or cannot be run, needs no core."""
        if not (item.source.has_frames and request.reads_frames) or item.source.segmentation:
            return False
        with contextlib.suppress(ChunkwormError, OSError):
            known = tuned_from_files(item.source, item.outputs, request)
            if known is None or plan_run(item.source, item.outputs, known).frames_from:
                video = item.source.open_stored(request.params)
                return video.frame_count <= min(_MOST_FRAMES, _MOST_PIXELS // math.prod(video.frame_shape))
        return False

    def analyse(self, item: BatchItem, request: Request, runner: Runner) -> RunResult:
        places = [OUTPUT_STAGES.index(stage) for stage in request.stages]  # a stage is known by its identity
        task = functools.partial(_analyse_alone, dataclasses.replace(request, stages=()), places, runner.memory)
        if self._processes:
            with runner.reporter.progress("Analysing", 1, "recordings") as advance:
                outcome = self._processes.call(functools.partial(task, item))
                advance(1)
        else:
            make_writable_folder(item.outputs.results_folder)
            runner.check_paths([item.source.path], [item.outputs.results_folder], identity)
            (outcome,) = runner.map("Analysing", task, [item], [1], "recordings")
        for is_warning, message in outcome.messages:
            (runner.reporter.warn if is_warning else runner.reporter.note)(message)
        if isinstance(outcome.result, Exception):
            raise outcome.result
        return outcome.result


@contextlib.contextmanager
def short_clips(recordings: int, runner: Runner, may_start_processes: bool) -> Iterator[ShortClips | None]:
    """None if the batch is too small to gain by it. A process takes seconds to start, and must earn them back."""
    if recordings < _FEWEST_CLIPS or runner.client is not None:
        yield ShortClips(None) if recordings >= _FEWEST_CLIPS else None
        return
    memory = runner.memory * runner.workers
    if (count := min(runner.workers, recordings // 2, memory // _PROCESS_MEMORY)) < 2 or not may_start_processes:
        yield None
        return
    with contextlib.closing(Processes(count, runner.interrupted)) as processes:
        yield ShortClips(processes)


def _analyse_alone(request: Request, places: list[int], memory: int, item: BatchItem) -> _Outcome:
    minutes, request = _Minutes(), dataclasses.replace(request, stages=tuple(OUTPUT_STAGES[each] for each in places))
    try:
        return _Outcome(
            analyse(item.source, item.outputs, request, Runner(1, minutes, memory=memory)), minutes.messages
        )
    except CancelledError:
        raise
    except Exception as error:
        if not isinstance(error, ChunkwormError):
            error.add_note("".join(traceback.format_tb(error.__traceback__)))  # which would not be pickled
        return _Outcome(error, minutes.messages)
