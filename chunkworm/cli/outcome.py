"""What the command says about finished recordings: a summary of one, and tables of many."""

import itertools
import textwrap
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

from rich.cells import cell_len

from chunkworm.cli.reporter import format_duration
from chunkworm.engine.progress import Reporter
from chunkworm.formats.folders import shared_folder, short_names
from chunkworm.formats.names import REPORT_SUFFIX
from chunkworm.formats.text import printable
from chunkworm.tracking.counts import Counts, list_drops
from chunkworm.workflow.batch.status import Progress, Status
from chunkworm.workflow.result import RunResult

_STATUSES = ("done", "skipped", "failed")
_MAJOR_SHARE = 0.3  # of a step's drops
_HEADING_WIDTH, _ADVICE_WIDTH = 14, 84


def describe(result: RunResult) -> str:
    name = result.source.name
    if result.status == "skipped":
        place = f", in {result.files[-1].parent}" if result.files else ""
        return printable(f"{name}: {result.reason}{place}. Use --force to run it again.")
    has_report = any(path.name.endswith(REPORT_SUFFIX) for path in result.files)
    lines = [
        f"{name}: done in {format_duration(result.seconds)}",
        *_findings(result.counts),
        *_lines("Dropped", _drop_lines(result.counts, has_report)),
        *_lines("Written", map(str, result.written)),
        *_lines("Log", [str(result.log)] if result.log else []),
        *_lines("Check", textwrap.wrap(result.advice, _ADVICE_WIDTH, break_long_words=False, break_on_hyphens=False)),
    ]
    return "\n".join(map(printable, lines))


class Announcer:
    """Says at once that a recording has failed or, among several, that it is done."""

    def __init__(self, paths: Sequence[Path], reporter: Reporter) -> None:
        self._names, self._reporter, self._count = short_names(paths), reporter, 0

    def __call__(self, result: RunResult) -> None:
        name = self._names.get(result.source) if len(self._names) > 1 else None
        self._count += name is not None
        heading = f"[{self._count}/{len(self._names)}] {name}: " if name else ""
        if result.status == "failed":
            self._reporter.note(f"{heading}Error: {result.reason}")
        elif result.status == "done" and name:
            self._reporter.note(f"{heading}done in {format_duration(result.seconds)}")


def closing_table(results: Sequence[RunResult]) -> str:
    """A row for each recording that was run, then the others with their reasons, then the totals."""
    names = short_names([result.source for result in results])
    done, skipped, failed = ([each for each in results if each.status == kind] for kind in _STATUSES)
    parts = []
    if done:
        heading = ("Done", "Frames", "Tracks", "Skeletonised", "Time")
        parts.append(_table([heading, *((names[each.source], *_figures(each)) for each in done)], right_from=1))
    if doubtful := [(names[each.source], each.advice) for each in done if each.advice]:
        parts.append(_table([("Check", "Why"), *doubtful]))
    for title, group in (("Skipped", skipped), ("Failed", failed)):
        if group:
            parts.append(_table([(title, "Reason"), *((names[each.source], each.reason) for each in group)]))
    totals = f"{len(done)} done, {len(skipped)} skipped, {len(failed)} failed."
    if folder := shared_folder([each.files[-1] for each in results if each.files]):
        totals += printable(f" Results are in {folder}")
    return "\n\n".join([*parts, totals])


def status_table(statuses: Sequence[Status]) -> str:
    names, counts = short_names([each.path for each in statuses]), Counter(each.progress for each in statuses)
    rows = [(names[each.path], each.progress.value, each.detail) for each in statuses]
    totals = ", ".join(f"{counts[progress]} {progress.value}" for progress in Progress if counts[progress])
    return f"{_table([('Recording', 'State', ''), *rows])}\n\n{totals}."


def _figures(result: RunResult) -> tuple[str, ...]:
    counts = result.counts
    frames, tracks = ("-" if count is None else f"{count:,}" for count in (counts.frames, counts.tracks))
    share = f"{(counts.good_skeletons or 0) / counts.worm_frames:.1%}" if counts.worm_frames else "-"
    return frames, tracks, share, format_duration(result.seconds)


def _table(rows: Sequence[Sequence[str]], right_from: int | None = None) -> str:
    """Plain text with a row a line, never wrapped or cut, so that it can be searched."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]

    def padded(cell: str, column: int) -> str:
        padding = " " * (widths[column] - cell_len(cell))
        return padding + cell if right_from is not None and column >= right_from else cell + padding

    return "\n".join("  ".join(map(padded, row, range(len(row)))).rstrip() for row in cells)


def _findings(counts: Counts) -> list[str]:
    lines = [] if counts.frames is None else _lines("Frames", [f"{counts.frames:,}"])
    if counts.tracks is not None:
        lines += _lines("Tracks", [f"{counts.tracks:,}"])
    if counts.worm_frames:
        good = counts.good_skeletons or 0
        share = good / counts.worm_frames
        lines += _lines("Skeletonised", [f"{share:.1%} ({good:,} of {counts.worm_frames:,} worm-frames)"])
    if counts.check:
        lines += _lines("Worms found", [str(counts.check)])
    if counts.fitted_skeletons:
        lines += _lines("Fitted", [f"{counts.fitted_skeletons:,} of those, through coils, collisions or debris"])
    return lines


def _drop_lines(counts: Counts, has_report: bool) -> list[str]:
    """Each step's main reasons. The lesser ones are folded only if the report lists them."""
    drops, major = list_drops(counts.dropped), []
    for _, group in itertools.groupby(drops, lambda drop: drop.thing):
        first, *others = group
        total = first.number + sum(drop.number for drop in others)
        major += [first, *(drop for drop in others if drop.number >= _MAJOR_SHARE * total)]
    if not has_report or len(drops) - len(major) < 2:
        return list(map(str, drops))
    return [*map(str, major), f"and others, for {len(drops) - len(major)} lesser reasons that the report lists"]


def _lines(heading: str, texts: Iterable[str]) -> list[str]:
    return [f"  {'' if index else heading:<{_HEADING_WIDTH}}{text}" for index, text in enumerate(texts)]
