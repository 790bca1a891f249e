"""Summarising all features files under a folder."""

import contextlib
import datetime
import functools
import itertools
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from chunkworm import __version__
from chunkworm.errors import ChunkwormError, UsageError
from chunkworm.features.feature_sets import ALL, CENTROID, abbreviate
from chunkworm.formats.atomic import replacing
from chunkworm.formats.csv_text import csv_line, open_csv
from chunkworm.formats.eigenworms import TIERPSY_FINGERPRINT, TIERPSY_OPENWORM_FINGERPRINT
from chunkworm.formats.features_reader import FeaturesInfo
from chunkworm.formats.names import MANUAL_FEATURES_SUFFIX, OPENWORM_SUFFIX
from chunkworm.formats.summary_csv import FILENAMES_HEADER, VERSION_NOTE, note_line
from chunkworm.pipeline.edits import apply_edits
from chunkworm.pipeline.progress import Reporter
from chunkworm.pipeline.runner import Runner
from chunkworm.pipeline.summaries.choosing import chosen_features
from chunkworm.pipeline.summaries.job import Source, Summarised, SummaryJob
from chunkworm.pipeline.summaries.kinds import Kind, inspect_file, kind_of, summarise_file
from chunkworm.pipeline.summaries.options import (
    WHOLE_RECORDING,
    FeatureType,
    SummaryOptions,
    SummaryType,
    Window,
    parse_windows,
)

_FEW_SKELETONS = 0.1  # of a file's rows


class Summary(NamedTuple):
    """The (features, filenames) files of each window, and why each file that could not be used was left out."""

    files: list[tuple[Path, Path]]
    failures: dict[Path, str]


class Request(NamedTuple):
    """A summary that has passed every check that needs no features file opened."""

    options: SummaryOptions
    sources: list[Source]
    set_name: str
    features: tuple[str, ...]
    output: Path


def prepare_summary(folder: Path, options: SummaryOptions, output: Path | None, reporter: Reporter) -> Request:
    """Find the files and the features. The summary goes to `output`, or else into `folder`."""
    folder, kind = folder.absolute(), kind_of(options)
    wanted = " or ".join(f"*{suffix}" for suffix in kind.suffixes)
    if not folder.is_dir():
        raise UsageError(f"{folder} is not a folder. Give the one with the {wanted} files, such as Results.")
    set_name, features = chosen_features(options, kind, reporter)
    paths = _find_files(folder, kind.suffixes)
    if not paths:
        raise UsageError(f"There is no {wanted} file under {folder}. {_remedy(folder, options, kind)}")
    sources = [Source(file_id, path, path.relative_to(folder).as_posix()) for file_id, path in enumerate(paths)]
    return Request(options, sources, set_name, features, (output or folder).absolute())


def _find_files(folder: Path, suffixes: tuple[str, ...]) -> list[Path]:
    """For each recording, the file with the first of these endings."""
    found: dict[str, Path] = {}
    for suffix in suffixes:
        for path in folder.rglob(f"*{suffix}"):
            if not path.name.startswith("._"):  # macOS leaves one beside each file that it copies to a shared disk
                found.setdefault(str(path)[: -len(suffix)], path)
    return sorted(found.values(), key=str)


def _remedy(folder: Path, options: SummaryOptions, kind: Kind) -> str:
    if options.feature_type == FeatureType.TIERPSY and _find_files(folder, (OPENWORM_SUFFIX, MANUAL_FEATURES_SUFFIX)):
        return "For the OpenWorm features there, add --feature-type openworm."
    return f"Make them with `chunkworm run{kind.run_flags}`."


def write_summary(request: Request, runner: Runner) -> Summary:
    """Summarise the files in parallel. One that cannot be read is marked not good, and the rest go on."""
    options, sources = request.options, request.sources
    for source in sources:
        apply_edits(source.path, runner)
    with _scratch_folder(request.output) as scratch:
        paths = [source.path for source in sources]
        inspect = functools.partial(inspect_file, options)
        inspected = dict(zip(sources, runner.map("Opening", inspect, paths, [1] * len(paths), "files"), strict=True))
        infos = {source: info for source, info in inspected.items() if not isinstance(info, str)}
        notes = _basis_notes(infos, request.features) + _unit_notes(infos, runner.reporter)
        job = SummaryJob(options, request.features, _labels(options, infos), scratch)
        task = functools.partial(summarise_file, job)
        summarised = runner.map("Summarising", task, list(infos.items()), [1] * len(infos), "files")
        results = dict(zip(infos, summarised, strict=True))

        outcomes = [results.get(source, inspected[source]) for source in sources]
        failures = {path: outcome for path, outcome in zip(paths, outcomes, strict=True) if isinstance(outcome, str)}
        for reason in failures.values():
            runner.reporter.warn(f"Left out: {reason}")
        done = {source: outcome for source, outcome in results.items() if not isinstance(outcome, str)}
        _explain_empty_cells(job, done, runner.reporter)
        _name_bad_wells(options, {source: infos[source] for source in done}, runner.reporter)

        windows = parse_windows(options.time_windows)
        files = _unused_names(request, windows)
        for number, (features_file, filenames_file) in enumerate(files):
            header = [*_notes(request, number, windows), *notes]
            with replacing(filenames_file) as filenames_draft, replacing(features_file) as features_draft:
                _write_features(features_draft, filenames_file, job, [source.file_id for source in done], number)
                is_good = [source in done and done[source].has_data[number] for source in sources]
                _write_filenames(filenames_draft, features_file, header, sources, is_good)
    return Summary(files, failures)


def _explain_empty_cells(job: SummaryJob, done: dict[Source, Summarised], reporter: Reporter) -> None:
    bare = [source for source, file in done.items() if file.skeletons < _FEW_SKELETONS * file.rows]
    if bare and not job.has_centroids and job.options.feature_type == FeatureType.TIERPSY:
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


def _name_bad_wells(options: SummaryOptions, infos: dict[Source, FeaturesInfo], reporter: Reporter) -> None:
    marked = [source for source, info in infos.items() if info.bad_wells]
    if marked and not options.drop_bad_wells:
        reporter.warn(f"{_one_of(marked)} has wells that are marked bad. To leave them out, add --drop-bad-wells.")


def _one_of(sources: list[Source]) -> str:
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


def _labels(options: SummaryOptions, infos: dict[Source, FeaturesInfo]) -> tuple[str, ...]:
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


def _basis_notes(infos: dict[Source, FeaturesInfo], features: tuple[str, ...]) -> list[str]:
    """Refuse to put projections on different eigenworms in one column."""
    if not any("eigen_projection" in name for name in features):
        return []
    examples = {info.basis: source.name for source, info in reversed(infos.items())}
    if len(examples) > 1:
        (basis, name), (other_basis, other_name), *_ = examples.items()
        raise ChunkwormError(
            f"{name} and {other_name} have different eigenworm bases ({_basis_name(basis)} and "
            f"{_basis_name(other_basis)}), so their eigen projections cannot be compared. Compute the features again "
            "with one eigenworms_file, or add --keywords-exclude eigen."
        )
    return [note_line("EIGENWORM BASIS", basis) for basis in examples]


def _basis_name(fingerprint: str) -> str:
    return "Tierpsy's" if fingerprint in (TIERPSY_FINGERPRINT, TIERPSY_OPENWORM_FINGERPRINT) else fingerprint


def _unit_notes(infos: dict[Source, FeaturesInfo], reporter: Reporter) -> list[str]:
    notes = []
    for title, attribute in (("FEATURE LENGTH UNITS", "xy_units"), ("FEATURE TIME UNITS", "time_units")):
        examples = {info.recording.attributes[attribute]: source.name for source, info in reversed(infos.items())}
        if len(examples) > 1:
            mixture = " but ".join(f"{name} is in {unit}" for unit, name in sorted(examples.items()))
            reporter.warn(f"The files have different units, so their rows cannot be compared: {mixture}.")
        notes += [note_line(title, *sorted(examples))] if examples else []
    return notes


def _unused_names(request: Request, windows: list[Window]) -> list[tuple[Path, Path]]:
    """Tierpsy's names, which hold the time. A second summary within the same second takes the next."""
    options = request.options
    chosen = "" if request.set_name == ALL else f"{request.set_name}_"
    stem = f"summary_{chosen}{options.feature_type}_{options.summary_type}{'_manual' * options.is_manual_index}"
    ends = [""] if windows == [WHOLE_RECORDING] else [f"_window_{number}" for number in range(len(windows))]
    time = datetime.datetime.now()
    while any(request.output.glob(f"f*_{stem}_{time:%Y%m%d_%H%M%S}*.csv")):
        time += datetime.timedelta(seconds=1)
    names = (f"{stem}_{time:%Y%m%d_%H%M%S}{end}.csv" for end in ends)
    return [(request.output / f"features_{name}", request.output / f"filenames_{name}") for name in names]


def _notes(request: Request, number: int, windows: list[Window]) -> Iterator[str]:
    """Tierpsy's `#` lines, in its order and spelling."""
    options = request.options
    yield note_line("TIERPSY_VERSION", f"chunkworm {__version__}")
    yield note_line("SUMMARY_TYPE", f"{options.feature_type}_{options.summary_type}")
    if options.summary_type == SummaryType.PLATE_AUGMENTED:
        yield note_line("NUMBER OF FOLDS", options.n_folds)
        yield note_line("FRACTION OF TRAJECTORIES", options.frac_worms_to_keep)
        yield f"# TIME TO SAMPLE,{options.time_sample_seconds:.12g}\n"
    yield note_line("SELECTED FEATURES", request.set_name)
    if windows != [WHOLE_RECORDING]:
        intervals = ",".join(f"[{start}, {-1 if stop is None else stop}]" for start, stop in windows[number])
        yield note_line("TIME WINDOW ID", number)
        yield f"# TIME WINDOW INTERVAL(S) [START END],{intervals}\n"
        yield note_line("TIME UNITS", options.time_units)
    distance_units = options.filter_distance_units
    for title, limits, units in (
        ("MIN TRAJECTORY LENGTH", [options.filter_time_min], options.filter_time_units),
        ("MIN DISTANCE TRAVELED", [options.filter_travel_min], distance_units),
        ("MIN/MAX WORM LENGTH", [options.filter_length_min, options.filter_length_max], distance_units),
        ("MIN/MAX WORM WIDTH", [options.filter_width_min, options.filter_width_max], distance_units),
    ):
        if any(limit is not None for limit in limits):
            yield note_line(title, *("None" if limit is None else float(limit) for limit in limits), units)
    if options.summary_type == SummaryType.PLATE_AUGMENTED:
        yield note_line("RANDOM SEED", options.seed)


def _write_features(path: Path, filenames_file: Path, job: SummaryJob, file_ids: list[int], window: int) -> None:
    names = map(abbreviate, job.features) if job.options.abbreviate_features else job.features
    with open_csv(path) as file:
        file.writelines([note_line("FILENAMES SUMMARY FILE", str(filenames_file)), note_line(*VERSION_NOTE)])
        file.write(csv_line(itertools.chain(job.labels, names)))
        for file_id in file_ids:
            with open_csv(job.lines_file(file_id, window), "r") as lines:
                shutil.copyfileobj(lines, file)


def _write_filenames(
    path: Path, features_file: Path, notes: list[str], sources: list[Source], is_good: list[bool]
) -> None:
    with open_csv(path) as file:
        file.writelines([note_line("FEATURE SUMMARIES FILE", str(features_file)), *notes, note_line(*VERSION_NOTE)])
        file.write(csv_line(FILENAMES_HEADER))
        for source, is_file_good in zip(sources, is_good, strict=True):
            file.write(csv_line([source.file_id, str(source.path), is_file_good]))
