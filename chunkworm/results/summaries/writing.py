"""The pair of CSV files of each window: their names, the notes above their headers, and their lines."""

import datetime
import itertools
import re
import shutil
from collections.abc import Iterator
from pathlib import Path

from chunkworm import __version__
from chunkworm.core.errors import ChunkwormError
from chunkworm.engine.progress import Reporter
from chunkworm.features.files.eigenworms import TIERPSY_FINGERPRINT, TIERPSY_OPENWORM_FINGERPRINT
from chunkworm.features.tierpsy.feature_sets import ALL, abbreviate
from chunkworm.features.tierpsy.files.reader import FeaturesInfo
from chunkworm.formats.atomic import replacing
from chunkworm.formats.text import Cell, csv_line, open_csv
from chunkworm.results.summaries.lines import ListedFile, Summarised, SummarySettings
from chunkworm.results.summaries.options import WHOLE_RECORDING, SummaryType, Window, parse_windows
from chunkworm.results.summaries.request import SummaryRequest

FORMAT_VERSION = 1
VERSION_NOTE = ("CHUNKWORM_FORMAT_VERSION", FORMAT_VERSION)
FILENAMES_HEADER = ("file_id", "filename", "is_good")


def write_pairs(
    request: SummaryRequest, settings: SummarySettings, done: dict[ListedFile, Summarised], notes: list[str]
) -> list[tuple[Path, ...]]:
    """Join the lines that the tasks left. Returns the features file and the filenames file of each window."""
    windows = parse_windows(request.options.time_windows)
    files = unused_names(request, windows, ("features", "filenames"))
    for number, (features_file, filenames_file) in enumerate(files):
        header = [*_option_notes(request, number, windows), *notes]
        with replacing(filenames_file) as filenames_draft, replacing(features_file) as features_draft:
            _write_features(features_draft, filenames_file, settings, [source.file_id for source in done], number)
            is_good = [source in done and done[source].has_data[number] for source in request.sources]
            _write_filenames(filenames_draft, features_file, header, request.sources, is_good)
    return files


def basis_notes(infos: dict[ListedFile, FeaturesInfo], features: tuple[str, ...]) -> list[str]:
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


def unit_notes(infos: dict[ListedFile, FeaturesInfo], reporter: Reporter) -> list[str]:
    notes = []
    for title, attribute in (("FEATURE LENGTH UNITS", "xy_units"), ("FEATURE TIME UNITS", "time_units")):
        examples = {info.recording.attributes[attribute]: source.name for source, info in reversed(infos.items())}
        if len(examples) > 1:
            mixture = " but ".join(f"{name} is in {unit}" for unit, name in sorted(examples.items()))
            reporter.warn(f"The files have different units, so their rows cannot be compared: {mixture}.")
        notes += [note_line(title, *sorted(examples))] if examples else []
    return notes


def unused_names(request: SummaryRequest, windows: list[Window], starts: tuple[str, ...]) -> list[tuple[Path, ...]]:
    """Tierpsy's names, which hold the time. A second summary within the same second takes the next."""
    options = request.options
    chosen = "" if request.set_name == ALL else f"{request.set_name}_"
    stem = f"summary_{chosen}{options.feature_type}_{options.summary_type}{'_manual' * options.is_manual_index}"
    ends = [""] if windows == [WHOLE_RECORDING] else [f"_window_{number}" for number in range(len(windows))]
    time = datetime.datetime.now()
    while any(request.output.glob(f"*_{stem}_{time:%Y%m%d_%H%M%S}*.csv")):
        time += datetime.timedelta(seconds=1)
    names = (f"{stem}_{time:%Y%m%d_%H%M%S}{end}.csv" for end in ends)
    return [tuple(request.output / f"{start}_{name}" for start in starts) for name in names]


def _option_notes(request: SummaryRequest, number: int, windows: list[Window]) -> Iterator[str]:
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
    if options.size_class is not None:
        yield note_line("SIZE CLASS", options.size_class)
    if options.summary_type == SummaryType.PLATE_AUGMENTED:
        yield note_line("RANDOM SEED", options.seed)


def _write_features(
    path: Path, filenames_file: Path, settings: SummarySettings, file_ids: list[int], window: int
) -> None:
    names = map(abbreviate, settings.features) if settings.options.abbreviate_features else settings.features
    with open_csv(path) as file:
        file.writelines([note_line("FILENAMES SUMMARY FILE", str(filenames_file)), note_line(*VERSION_NOTE)])
        file.write(csv_line(itertools.chain(settings.labels, names)))
        for file_id in file_ids:
            with open_csv(settings.lines_file(file_id, window), "r") as lines:
                shutil.copyfileobj(lines, file)


def _write_filenames(
    path: Path, features_file: Path, notes: list[str], sources: list[ListedFile], is_good: list[bool]
) -> None:
    with open_csv(path) as file:
        file.writelines([note_line("FEATURE SUMMARIES FILE", str(features_file)), *notes, note_line(*VERSION_NOTE)])
        file.write(csv_line(FILENAMES_HEADER))
        for source, is_file_good in zip(sources, is_good, strict=True):
            file.write(csv_line([source.file_id, str(source.path), is_file_good]))


def note_line(name: str, *cells: Cell) -> str:
    """A `#` line. It stays one line whatever its text."""
    return f"# {name}," + csv_line(re.sub(r"[\r\n]", " ", cell) if isinstance(cell, str) else cell for cell in cells)
