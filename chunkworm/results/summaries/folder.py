"""Drives a summary: opens the files, summarises them in parallel, and says what was left out or empty."""

import contextlib
import functools
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from chunkworm.assays.files.catalogue import ASSAYS, with_fitted
from chunkworm.core.errors import UsageError
from chunkworm.engine.progress import Reporter
from chunkworm.engine.runner import Runner
from chunkworm.features.tierpsy.feature_sets import CENTROID
from chunkworm.features.tierpsy.files.reader import FeaturesInfo
from chunkworm.results.summaries.assays import assay_request
from chunkworm.results.summaries.kinds import inspect_file, kind_of, summarise_file
from chunkworm.results.summaries.lines import ListedFile, Summarised, SummarySettings
from chunkworm.results.summaries.options import FeatureType, SummaryOptions, SummaryType
from chunkworm.results.summaries.request import SummaryRequest
from chunkworm.results.summaries.writing import basis_notes, note_line, unit_notes, write_pairs
from chunkworm.workflow.edits import apply_edits

_FEW_SKELETONS = 0.1  # of a file's rows
_WARNINGS_SHOWN = 10
_OPENWORM_RATES = (
    "OpenWorm's frequencies, such as omega_turns_frequency, leave out the worms that have no such event, and so are "
    "too high for a plate. For rates over all the time observed, use --feature-type events."
)


class Summary(NamedTuple):
    """The (features, filenames) files of each window, and why each file that could not be used was left out."""

    files: list[tuple[Path, Path]]
    failures: dict[Path, str]


def write_summary(request: SummaryRequest, runner: Runner) -> Summary:
    """Summarise the files in parallel. One that cannot be read is marked not good, and the rest go on."""
    options, sources = request.options, request.sources
    for source in sources:
        apply_edits(source.path, runner)
    with _scratch_folder(request.output) as scratch:
        paths = [source.path for source in sources]
        inspect = functools.partial(inspect_file, options)
        inspected = dict(zip(sources, runner.map("Opening", inspect, paths, [1] * len(paths), "files"), strict=True))
        infos = {source: info for source, info in inspected.items() if not isinstance(info, str)}
        notes = basis_notes(infos, request.features) + unit_notes(infos, runner.reporter)
        assay = with_fitted(assay_request(options), paths, runner.reporter) if options.is_assay else None
        if assay:
            used = ASSAYS[options.feature_type].used(assay)
            notes.append(note_line("THRESHOLDS", *(f"{name}={value}" for name, value in used.items())))
            notes += [note_line("REGION", region.name, str(region)) for region in assay.regions]
        settings = SummarySettings(options, request.features, _labels(options, infos), scratch, assay)
        task = functools.partial(summarise_file, settings)
        summarised = runner.map("Summarising", task, list(infos.items()), [1] * len(infos), "files")
        results = dict(zip(infos, summarised, strict=True))

        outcomes = [results.get(source, inspected[source]) for source in sources]
        failures = {path: outcome for path, outcome in zip(paths, outcomes, strict=True) if isinstance(outcome, str)}
        for reason in failures.values():
            runner.reporter.warn(f"Left out: {reason}")
        done = {source: outcome for source, outcome in results.items() if not isinstance(outcome, str)}
        warnings = [warning for outcome in done.values() for warning in outcome.warnings]
        for warning in warnings[:_WARNINGS_SHOWN]:
            runner.reporter.warn(warning)
        if len(warnings) > _WARNINGS_SHOWN:
            runner.reporter.warn(f"There are {len(warnings) - _WARNINGS_SHOWN:,} more warnings, in the filenames file.")
        notes += [note_line("WARNING", warning) for warning in warnings]
        if options.feature_type == FeatureType.OPENWORM and "omega_turns_frequency" in request.features:
            runner.reporter.note(_OPENWORM_RATES)
        _explain_empty_cells(settings, done, runner.reporter)
        _name_bad_wells(options, {source: infos[source] for source in done}, runner.reporter)

        files = write_pairs(request, settings, done, notes)
    return Summary(files, failures)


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


def _name_bad_wells(options: SummaryOptions, infos: dict[ListedFile, FeaturesInfo], reporter: Reporter) -> None:
    marked = [source for source, info in infos.items() if info.bad_wells]
    if marked and not options.drop_bad_wells:
        reporter.warn(f"{_one_of(marked)} has wells that are marked bad. To leave them out, add --drop-bad-wells.")


def _one_of(sources: list[ListedFile]) -> str:
    return sources[0].name + (f", like {len(sources) - 1:,} more of the files," if len(sources) > 1 else "")


@contextlib.contextmanager
def _scratch_folder(output: Path) -> Iterator[Path]:
    """Beside the summary, where every worker can reach it and a long recording's columns have room."""
    try:
        output.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.TemporaryDirectory(prefix=".summary-", dir=output, ignore_cleanup_errors=True)
    except OSError as error:
        raise UsageError(f"Cannot write in {output}: {error.strerror}. Choose another folder with -o.") from None
    with scratch as name:
        yield Path(name)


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
