"""`chunkworm export`: which files are read and written, and the tables among them."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from chunkworm.assays.swimming.files import SUMMARY_COLUMNS, TRACK_COLUMNS, swimming_summary, swimming_table
from chunkworm.core.errors import ChunkwormError, UsageError
from chunkworm.engine.progress import Reporter
from chunkworm.formats.folders import absolute, make_writable_folder
from chunkworm.formats.names import MANUAL_FEATURES_SUFFIX, split_name
from chunkworm.results.export_options import OFFERS, ExportOptions, Format, format_of
from chunkworm.results.files.table_export import description_path, write_csv, write_parquet
from chunkworm.results.files.worm_rows import WormRows, open_worm_rows
from chunkworm.results.locate import find_result, find_videos, search_folder
from chunkworm.results.poses import export_overlay, export_sleap
from chunkworm.results.selection import Selection, is_in_image, select
from chunkworm.results.tables import TidyTable, manual_columns
from chunkworm.results.wcon.stages.exporting import export_wcon
from chunkworm.workflow.edits import apply_edits

_FILE_LIKE = (".hdf5", ".avi", ".mov", ".mkv", ".json", ".zip", ".tsv", ".txt", ".xlsx", ".xls", ".slp", ".gz")


class Export(NamedTuple):
    source: Path
    target: Path


def plan_exports(inputs: Sequence[Path], output: Path | None, options: ExportOptions) -> list[Export]:
    """Find each input's recordings and name their exports. What is wrong is refused before anything is written."""
    offer, output = OFFERS[options.format], None if output is None else absolute(output)
    is_file = output is not None and not output.is_dir() and output.name.lower().endswith(_FILE_LIKE)
    is_file |= format_of(output) is not None
    if output is not None and is_file and not output.name.lower().endswith(offer.suffixes):
        raise UsageError(f"-o {output.name} does not suit the format {options.format}. End it in {offer.suffixes[0]}.")
    exports: dict[Path, Export] = {}
    for given in map(absolute, inputs):
        found = search_folder(given) if given.is_dir() else []
        for source in found or [find_result(given, None)]:
            below = source.parent.relative_to(given) if found else Path()
            folder = source.parent if output is None else output / below
            target = output if output and is_file else folder / (split_name(source).recording + offer.ending)
            other = exports.setdefault(target, Export(source, target)).source
            if other != source:
                raise UsageError(
                    f"{other} and {source} would both be written to {target}. "
                    "Give -o a folder, or export them one at a time."
                )
    if len(exports) > 1 and options.video is not None:
        raise UsageError(f"--video is for one recording, and there are {len(exports)}. Export them one at a time.")
    for export in exports.values():
        _spare_inputs(export, options)
        for path in files_written(export.target, options):
            if os.path.lexists(path) and not options.force:
                raise UsageError(f"{path} exists. Add --force to replace it, or choose another place with -o.")
    return list(exports.values())


def files_written(target: Path, options: ExportOptions) -> list[Path]:
    tables = [target, _summary_path(target)] if options.format is Format.SWIMMING else [target]
    return [path for table in tables for path in ([table, description_path(table)] if _is_csv(table) else [table])]


def write_export(export: Export, options: ExportOptions, reporter: Reporter) -> None:
    source, target = export
    apply_edits(source, reporter=reporter)
    try:
        with open_worm_rows(source) as file:
            if options.format not in (Format.CSV, Format.PARQUET) and manual_columns(file):
                reporter.warn(
                    f"{target.name} has the automatic tracks, without manual joins, splits and labels. For those, "
                    f"export CSV, or the {MANUAL_FEATURES_SUFFIX} file that analysis_type=OPENWORM_MANUAL makes."
                )
            selection = select(file, options.worms, options.start, options.stop)
            make_writable_folder(target.parent)
            if options.format is Format.SLEAP:
                export_sleap(file, selection, target, options.video, _facts(file), reporter)
            elif options.format is Format.VIDEO:
                export_overlay(file, selection, target, options.video, reporter)
            elif options.format is Format.WCON:
                export_wcon(source, target)
            elif options.format is Format.SWIMMING:
                _export_swimming(file, target)
            else:
                _export_table(file, selection, target, options, reporter)
    except OSError as error:
        raise ChunkwormError(
            f"{target} could not be written: {error.strerror or error}. Free some space, or change -o."
        ) from None


def _spare_inputs(export: Export, options: ExportOptions) -> None:
    """Not even --force replaces the recording or its results."""
    if export.target.exists():
        for path in (export.source, options.video, *find_videos(export.source)):
            if path is not None and path.exists() and path.samefile(export.target):
                raise UsageError(f"{path} is an input, and inputs are never written to. Choose another name with -o.")


def _facts(file: WormRows) -> dict[str, object]:
    return {
        "source": file.path.name,
        "fps": file.recording.fps if file.has_seconds else None,
        "microns_per_pixel": file.recording.microns_per_pixel if file.has_microns else None,
    }


def _is_csv(path: Path) -> bool:
    return path.suffix.lower() == ".csv"


def _summary_path(target: Path) -> Path:
    return target.with_stem(f"{target.stem}_summary")


def _export_table(
    file: WormRows, selection: Selection, target: Path, options: ExportOptions, reporter: Reporter
) -> None:
    table = TidyTable(file, options.columns, is_in_image(file, options.units))
    if not file.has_seconds:
        reporter.warn(f"{file.path.name} has no frame rate, so time_s is empty. The column timestamp counts frames.")
    with selection.counting(file, f"Writing {target.name}", reporter) as batches:
        (write_csv if _is_csv(target) else write_parquet)(
            target, table.columns, map(table.frame, batches), _facts(file)
        )


def _export_swimming(file: WormRows, target: Path) -> None:
    tracks = swimming_table(file.path)
    for path, table, declared in (
        (target, tracks, TRACK_COLUMNS),
        (_summary_path(target), swimming_summary(tracks), SUMMARY_COLUMNS),
    ):
        columns = [column for column in declared if column.name in table]
        (write_csv if _is_csv(path) else write_parquet)(path, columns, [table.round(4)], _facts(file))
