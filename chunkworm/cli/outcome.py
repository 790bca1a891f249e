"""What the command says about finished recordings: a summary of one, and tables of many."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from rich.cells import cell_len

from chunkworm.cli.reporter import format_duration
from chunkworm.pipeline.batch.logs import printable
from chunkworm.pipeline.batch.status import Progress, Status
from chunkworm.pipeline.paths import shared_folder, short_names
from chunkworm.pipeline.progress import Reporter
from chunkworm.pipeline.result import Counts, RunResult
from chunkworm.skeletons.flags import MEANINGS
from chunkworm.tracking import worm_or_not
from chunkworm.tracking.joining import MIN_TRACK_FRAMES

_STATUSES = ("done", "skipped", "failed")
_DROPPED = {
    "mask_too_small": "mask objects under mask_min_area",
    "mask_too_large": "mask objects over mask_max_area",
    "mask_at_edge": "mask objects at the frame's edge (see keep_border_data)",
    "blob_too_small": "blobs under traj_min_area or traj_min_box_width",
    "blob_track_too_short": f"blobs in tracks of under {MIN_TRACK_FRAMES} frames",
    "blob_not_the_single_worm": "blobs that are not the one worm",
} | {f"skeleton_{flag.name.lower()}": f"skeletons: {meaning}" for flag, meaning in MEANINGS.items()}
_DROPPED |= {f"track_{why.name.lower()}": f"tracks: {meaning}" for why, meaning in worm_or_not.MEANINGS.items()}


def describe(result: RunResult) -> str:
    name = result.source.name
    if result.status == "skipped":
        place = f", in {result.files[-1].parent}" if result.files else ""
        return printable(f"{name}: {result.reason}{place}. Use --force to run it again.")
    lines = [f"{name}: done in {format_duration(result.seconds)}", *_findings(result.counts)]
    for index, (reason, count) in enumerate(result.counts.dropped.items()):
        lines.append(_line("" if index else "Dropped", f"{count:,} {_DROPPED.get(reason, reason)}"))
    lines += [_line("" if index else "Written", str(path)) for index, path in enumerate(result.written)]
    if result.log:
        lines.append(_line("Log", str(result.log)))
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
    for title, group in (("Skipped", skipped), ("Failed", failed)):
        if group:
            parts.append(_table([(title, "Reason"), *((names[each.source], each.reason) for each in group)]))
    totals = f"{len(done)} done, {len(skipped)} skipped, {len(failed)} failed."
    if folder := shared_folder([each.files[-1] for each in results if each.files]):
        totals += printable(f" Results are in {folder}")
    if any(each.counts.tracks == 0 for each in done):
        totals += "\nWhere no tracks were found but there are worms, check is_light_background and thresh_C."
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
    lines = [] if counts.frames is None else [_line("Frames", f"{counts.frames:,}")]
    if counts.tracks is None:
        return lines
    lines.append(_line("Tracks", f"{counts.tracks:,}"))
    if counts.worm_frames:
        share = (counts.good_skeletons or 0) / counts.worm_frames
        found = f"{share:.1%} ({counts.good_skeletons:,} of {counts.worm_frames:,} worm-frames)"
        lines.append(_line("Skeletonised", found))
    elif (counts.frames or 0) < MIN_TRACK_FRAMES:
        lines.append(
            _line("", f"The video is too short: a track needs {MIN_TRACK_FRAMES} frames. The files are valid.")
        )
    else:
        lines.append(_line("", "No worms were found. If there are some, check is_light_background and thresh_C."))
    return lines


def _line(heading: str, text: str) -> str:
    return f"  {heading:<14}{text}"
