"""Drives a summary: opens the files, summarises them in parallel, and says what was left out or empty."""

import contextlib
import functools
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from chunkworm.assays.files.catalogue import ASSAYS, with_fitted
from chunkworm.core.errors import ChunkwormError, UsageError
from chunkworm.core.filesystem import temporary_folder
from chunkworm.engine.progress import Reporter
from chunkworm.engine.runner import Runner
from chunkworm.features.tierpsy.feature_sets import CENTROID
from chunkworm.features.tierpsy.files.reader import FeaturesInfo
from chunkworm.results.files.table_export import TABLE_WRITERS, is_own_table
from chunkworm.results.metadata import Metadata
from chunkworm.results.summaries.assays import assay_request
from chunkworm.results.summaries.kinds import inspect_file, kind_of, summarise_file
from chunkworm.results.summaries.lines import ListedFile, Summarised, SummarySettings
from chunkworm.results.summaries.options import WHOLE_RECORDING, FeatureType, SummaryOptions, SummaryType
from chunkworm.results.summaries.request import SummaryRequest
from chunkworm.results.summaries.tidy import TidySummary, describe_plates
from chunkworm.results.summaries.writing import basis_notes, note_line, unit_notes, unused_names, write_pairs
from chunkworm.workflow.edits import apply_edits

_FEW_SKELETONS = 0.1  # of a file's rows
_WARNINGS_SHOWN = 10
_OPENWORM_RATES = (
    "OpenWorm's frequencies, such as omega_turns_frequency, leave out the worms that have no such event, and so are "
    "too high for a plate. For rates over all the time observed, use --feature-type events."
)


class Summary(NamedTuple):
    """The files of each window, and why each file that could not be used was left out."""

    files: Sequence[tuple[Path, ...]]
    failures: dict[Path, str]


class SummaryLines(NamedTuple):
    """The files whose lines lie in the scratch folder, and what else came of the tasks."""

    settings: SummarySettings
    infos: dict[ListedFile, FeaturesInfo]
    done: dict[ListedFile, Summarised]
    failures: dict[Path, str]
    notes: list[str]
    thresholds: dict[str, object]


def write_summary(request: SummaryRequest, runner: Runner) -> Summary:
    """As Tierpsy's pairs of files. One that cannot be read is marked not good there, and the rest go on."""
    with summarising(request, runner) as lines:
        return Summary(write_pairs(request, lines.settings, lines.done, lines.notes), lines.failures)


def write_tidy_summary(request: SummaryRequest, metadata: Metadata, runner: Runner) -> Summary:
    """As one table. The request's output is its file, or the folder for a CSV file that is named by the time."""
    target = request.output
    if target.suffix.lower() not in TABLE_WRITERS or target.is_dir():
        target = unused_names(request, [WHOLE_RECORDING], ("tidy",))[0][0]
    elif target.exists() and not is_own_table(target):
        raise UsageError(f"{target} exists, and is not a table that chunkworm wrote. Choose another name with -o.")
    inspected = inspect_files(request, runner)
    plates = describe_plates(request.folder, inspected[0], metadata, runner.reporter)  # before the long work
    with summarising(request._replace(output=target.parent), runner, inspected) as lines:
        tidy = TidySummary(request.folder, lines.settings, lines.infos, plates)
        facts = {"options": {name: str(value) for name, value in vars(request.options).items() if value is not None}}
        try:
            TABLE_WRITERS[target.suffix.lower()](
                target, tidy.columns, tidy.pieces(), facts | {"thresholds": lines.thresholds}
            )
        except OSError as error:
            raise ChunkwormError(
                f"{target} could not be written: {error.strerror or error}. Close it, or change -o."
            ) from None
    return Summary([(target,)], lines.failures)


def inspect_files(request: SummaryRequest, runner: Runner) -> tuple[dict[ListedFile, FeaturesInfo], dict[Path, str]]:
    """What each file holds, and why the others cannot be read."""
    paths, inspect = [source.path for source in request.sources], functools.partial(inspect_file, request.options)
    for path in paths:
        apply_edits(path, runner)
    found = list(zip(request.sources, runner.map("Opening", inspect, paths, [1] * len(paths), "files"), strict=True))
    infos = {source: info for source, info in found if not isinstance(info, str)}
    return infos, {source.path: reason for source, reason in found if isinstance(reason, str)}


@contextlib.contextmanager
def summarising(
    request: SummaryRequest,
    runner: Runner,
    inspected: tuple[dict[ListedFile, FeaturesInfo], dict[Path, str]] | None = None,
    *,
    is_scratch_local: bool = False,
    mixes_bases: bool = False,
) -> Iterator[SummaryLines]:
    """Summarise the files in parallel, and say what was left out or empty. The lines last until the block ends."""
    options, reporter = request.options, runner.reporter
    with _scratch_folder(Path(tempfile.gettempdir()) if is_scratch_local else request.output) as scratch:
        infos, failures = inspected or inspect_files(request, runner)
        notes = ([] if mixes_bases else basis_notes(infos, request.features)) + unit_notes(infos, reporter)
        assay = (
            with_fitted(assay_request(options), [each.path for each in infos], reporter) if options.is_assay else None
        )
        thresholds = ASSAYS[options.feature_type].used(assay) if assay else {}
        if assay:
            notes.append(note_line("THRESHOLDS", *(f"{name}={value}" for name, value in thresholds.items())))
            notes += [note_line("REGION", region.name, str(region)) for region in assay.regions]
        settings = SummarySettings(options, request.features, _labels(options, infos), scratch, assay)
        task = functools.partial(summarise_file, settings)
        outcomes = list(
            zip(infos, runner.map("Summarising", task, list(infos.items()), [1] * len(infos), "files"), strict=True)
        )
        failures = failures | {source.path: outcome for source, outcome in outcomes if isinstance(outcome, str)}
        done = {source: outcome for source, outcome in outcomes if not isinstance(outcome, str)}
        infos = {source: infos[source] for source in done}
        for reason in failures.values():
            reporter.warn(f"Left out: {reason}")
        notes += _pass_on_warnings(settings, done, reporter)
        _explain_empty_cells(settings, done, reporter)
        _name_bad_marks(options, infos, reporter)
        yield SummaryLines(settings, infos, done, failures, notes, thresholds)


def _pass_on_warnings(settings: SummarySettings, done: dict[ListedFile, Summarised], reporter: Reporter) -> list[str]:
    """Also gives them all as notes."""
    warnings = [warning for outcome in done.values() for warning in outcome.warnings]
    for warning in warnings[:_WARNINGS_SHOWN]:
        reporter.warn(warning)
    if len(warnings) > _WARNINGS_SHOWN:
        reporter.warn(f"There are {len(warnings) - _WARNINGS_SHOWN:,} more such warnings.")
    if settings.options.feature_type == FeatureType.OPENWORM and "omega_turns_frequency" in settings.features:
        reporter.note(_OPENWORM_RATES)
    return [note_line("WARNING", warning) for warning in warnings]


def _explain_empty_cells(settings: SummarySettings, done: dict[ListedFile, Summarised], reporter: Reporter) -> None:
    bare = [source for source, file in done.items() if file.skeletons < _FEW_SKELETONS * file.rows]
    if bare and not settings.has_centroids and settings.options.feature_type == FeatureType.TIERPSY:
        example = done[bare[0]]
        amount = (
            f"only {example.skeletons:,} skeletons in {example.rows:,} rows" if example.skeletons else "no skeletons"
        )
        reporter.warn(
            f"{_one_of(bare)} has tracks but {amount}, and most features need skeletons. "
            f"For speeds that need none, use --select-feat {CENTROID}."
        )
    if trackless := [source for source, file in done.items() if not file.rows]:
        reporter.warn(f"{_one_of(trackless)} has no tracks.")
    if emptied := [source for source, file in done.items() if file.rows and not all(file.has_data)]:
        reporter.warn(f"{_one_of(emptied)} has no rows left after the labels, the filters or a time window.")


def _name_bad_marks(options: SummaryOptions, infos: dict[ListedFile, FeaturesInfo], reporter: Reporter) -> None:
    if labelled := [source for source, info in infos.items() if info.has_bad_tracks]:
        reporter.warn(
            f"{_one_of(labelled)} has tracks that are marked bad, and they are counted. "
            "To use only the tracks that are marked as worms, add --is-manual-index."
        )
    marked = [source for source, info in infos.items() if info.bad_wells]
    if marked and not options.drop_bad_wells:
        reporter.warn(f"{_one_of(marked)} has wells that are marked bad. To leave them out, add --drop-bad-wells.")


def _one_of(sources: list[ListedFile]) -> str:
    return sources[0].name + (f", like {len(sources) - 1:,} more of the files," if len(sources) > 1 else "")


@contextlib.contextmanager
def _scratch_folder(output: Path) -> Iterator[Path]:
    """Beside the summary, where every worker can reach it and a long recording's columns have room."""
    with contextlib.ExitStack() as stack:
        try:
            output.mkdir(parents=True, exist_ok=True)
            scratch = stack.enter_context(temporary_folder(output, ".summary-"))
        except OSError as error:
            raise UsageError(f"Cannot write in {output}: {error.strerror}. Choose another folder with -o.") from None
        yield scratch


def _labels(options: SummaryOptions, infos: dict[ListedFile, FeaturesInfo]) -> tuple[str, ...]:
    is_augmented = options.summary_type == SummaryType.PLATE_AUGMENTED
    has_wells = not is_augmented and any(info.wells for info in infos.values())
    is_by_track = options.summary_type == SummaryType.TRAJECTORY
    applies = {
        "file_id": True,
        "i_fold": is_augmented,
        "worm_index": is_by_track,
        **dict.fromkeys(kind_of(options).labels, True),
        "well_name": has_wells,
        "is_good_well": has_wells,
    }
    return tuple(name for name, is_used in applies.items() if is_used)
