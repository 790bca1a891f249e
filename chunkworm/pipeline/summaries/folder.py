"""Summarising all features files under a folder."""

import contextlib
import datetime
import functools
import itertools
import re
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from chunkworm import __version__
from chunkworm.errors import ChunkwormError, UsageError
from chunkworm.features.feature_sets import ALL, CENTROID, abbreviate, choose_features, known_names, named_sets
from chunkworm.formats.atomic import replacing
from chunkworm.formats.eigenworms import TIERPSY_FINGERPRINT
from chunkworm.formats.features_reader import FeaturesInfo
from chunkworm.formats.names import FEATURES_SUFFIX
from chunkworm.formats.summary_csv import (
    FILENAMES_HEADER,
    VERSION_NOTE,
    csv_line,
    note_line,
    open_csv,
    read_feature_list,
)
from chunkworm.params import nearest_name_hint
from chunkworm.pipeline.progress import Reporter
from chunkworm.pipeline.runner import Runner
from chunkworm.pipeline.summaries.one_file import Source, Summarised, SummaryJob, inspect_file, summarise_file
from chunkworm.pipeline.summaries.options import (
    WHOLE_RECORDING,
    SummaryOptions,
    SummaryType,
    Window,
    keywords,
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
    folder = folder.absolute()
    if not folder.is_dir():
        raise UsageError(f"{folder} is not a folder. Give the one with the *{FEATURES_SUFFIX} files, such as Results.")
    set_name, features = _choose_features(options, reporter)
    # macOS leaves a ._NAME beside each file that it copies to a shared disk.
    paths = sorted((path for path in folder.rglob(f"*{FEATURES_SUFFIX}") if not path.name.startswith("._")), key=str)
    if not paths:
        raise UsageError(f"There is no *{FEATURES_SUFFIX} file under {folder}. Make them with `chunkworm run`.")
    sources = [Source(file_id, path, path.relative_to(folder).as_posix()) for file_id, path in enumerate(paths)]
    return Request(options, sources, set_name, features, (output or folder).absolute())


def write_summary(request: Request, runner: Runner) -> Summary:
    """Summarise the files in parallel. One that cannot be read is marked not good, and the rest go on."""
    options, sources = request.options, request.sources
    with _scratch_folder(request.output) as scratch:
        paths = [source.path for source in sources]
        inspected = dict(
            zip(sources, runner.map("Opening", inspect_file, paths, [1] * len(paths), "files"), strict=True)
        )
        infos = {source: info for source, info in inspected.items() if not isinstance(info, str)}
        notes = _basis_notes(infos, request.features) + _unit_notes(infos, runner.reporter)
        job = SummaryJob(options, request.features, _labels(options, infos), scratch)
        task = functools.partial(summarise_file, job)
        results = dict(zip(infos, runner.map("Summarising", task, list(infos), [1] * len(infos), "files"), strict=True))

        outcomes = [results.get(source, inspected[source]) for source in sources]
        failures = {path: outcome for path, outcome in zip(paths, outcomes, strict=True) if isinstance(outcome, str)}
        for reason in failures.values():
            runner.reporter.warn(f"Left out: {reason}")
        done = {source: outcome for source, outcome in results.items() if not isinstance(outcome, str)}
        _explain_empty_cells(job, done, runner.reporter)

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
    if bare and not job.has_centroids:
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


def _choose_features(options: SummaryOptions, reporter: Reporter) -> tuple[str, tuple[str, ...]]:
    set_name = options.select_feat.strip()
    set_name = ALL if set_name in ("", "select_by_keywords") else set_name  # Tierpsy's menu has that entry
    names = named_sets().get(set_name)
    if names is None:
        path = Path(set_name).expanduser()
        if not path.is_file():
            raise UsageError(f"--select-feat {set_name} is not {', '.join(named_sets())} or a file of feature names.")
        set_name, names = re.sub(r"[^\w.-]", "_", path.stem), _listed_features(path, reporter)
        _warn_of_signed_names(names, options, reporter)
    include, exclude = keywords(options.keywords_include), keywords(options.keywords_exclude)
    features = choose_features(names, dorsal_side_known=options.dorsal_side_known, include=include, exclude=exclude)
    if not features:
        raise UsageError("No feature is left to report. Loosen the keywords, or add --dorsal-side-known.")
    return set_name, features


def _listed_features(path: Path, reporter: Reporter) -> tuple[str, ...]:
    """The known names in a list, whatever their letter case. Others, such as a heading, are named in a warning."""
    known = {name.lower(): name for name in known_names()}
    listed = read_feature_list(path)
    unknown = [name for name in listed if name.lower() not in known]
    if unknown:
        fault = f"{len(unknown)} of the names in {path} are not features, such as {unknown[0]!r:.80}."
        message = f"{fault} {nearest_name_hint(unknown[0][:100], known_names())}"
        if len(unknown) == len(listed):
            raise UsageError(message)
        reporter.warn(f"{message} They get no column.")
    return tuple(known[name.lower()] for name in listed if name.lower() in known)


def _warn_of_signed_names(listed: tuple[str, ...], options: SummaryOptions, reporter: Reporter) -> None:
    kept = set(choose_features(listed, dorsal_side_known=options.dorsal_side_known))
    if signed := [name for name in listed if name not in kept]:
        reporter.warn(
            f"{len(signed)} of the listed features, such as {signed[0]}, get no column, since their sign needs the "
            "ventral side. List their _abs forms, or add --dorsal-side-known."
        )


def _labels(options: SummaryOptions, infos: dict[Source, FeaturesInfo]) -> tuple[str, ...]:
    is_augmented = options.summary_type == SummaryType.PLATE_AUGMENTED
    has_wells = not is_augmented and any(info.wells for info in infos.values())
    applies = {
        "file_id": True,
        "i_fold": is_augmented,
        "worm_index": options.summary_type == SummaryType.TRAJECTORY,
        "n_skeletons": True,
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
    return "Tierpsy's" if fingerprint == TIERPSY_FINGERPRINT else fingerprint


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
    stem = f"summary_{chosen}tierpsy_{options.summary_type}{'_manual' * options.is_manual_index}"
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
    yield note_line("SUMMARY_TYPE", f"tierpsy_{options.summary_type}")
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
