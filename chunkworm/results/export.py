"""`chunkworm export`: which files are read and written, and the tables among them."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from chunkworm.assays.files.catalogue import ASSAYS, assay_tables, checked_assay_request, read_thresholds, with_fitted
from chunkworm.assays.files.data import AssayRequest, open_data
from chunkworm.core.errors import ChunkwormError, UsageError
from chunkworm.engine.progress import Reporter
from chunkworm.formats.folders import absolute, make_writable_folder
from chunkworm.formats.names import MANUAL_FEATURES_SUFFIX, split_name
from chunkworm.results.export_options import OFFERS, ExportOptions, Format, format_of
from chunkworm.results.files.table_export import description_path, write_csv, write_parquet
from chunkworm.results.files.worm_rows import WormRows, open_worm_rows
from chunkworm.results.locate import find_result, find_videos, search_folder
from chunkworm.results.movie import assays_shown, export_movie
from chunkworm.results.poses import export_sleap
from chunkworm.results.selection import Selection, is_in_image, select
from chunkworm.results.tables import TidyTable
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
            target = output if output and is_file else folder / (split_name(source).recording + options.ending)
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
    tables = (
        [_table_path(target, name) for name in ASSAYS[options.format].tables] if options.format in ASSAYS else [target]
    )
    return [path for table in tables for path in ([table, description_path(table)] if _is_csv(table) else [table])]


def assay_request(exports: Sequence[Export], options: ExportOptions, reporter: Reporter) -> AssayRequest:
    """What an assay, or a video that shows one, needs beside each recording. A fitted threshold is shared by all."""
    shown = [options.format] if options.format in ASSAYS else assays_shown(options)
    request = checked_assay_request(
        shown,
        read_thresholds(options.set or ()),
        regions=options.regions or (),
        stimuli=options.stimuli,
        columns=options.columns,
        **({name: getattr(options, name) for name in ("worms", "start", "stop")} if options.format in ASSAYS else {}),
    )
    return with_fitted(request, [export.source for export in exports], reporter)


def write_export(export: Export, options: ExportOptions, request: AssayRequest, reporter: Reporter) -> None:
    source, target = export
    apply_edits(source, reporter=reporter)
    if options.needs_frame_rate:
        _require_frame_rate(source)
    try:
        if options.format in ASSAYS:
            return _export_assay(export, options, request, reporter)
        with open_worm_rows(source) as file:
            if options.format not in (Format.CSV, Format.PARQUET):
                _warn_of_edits(file, target, reporter)
            selection = select(file, options.worms, options.start, options.stop)
            make_writable_folder(target.parent)
            if options.format is Format.SLEAP:
                export_sleap(file, selection, target, options.video, _facts(file), reporter)
            elif options.format is Format.VIDEO:
                export_movie(file, selection, target, options, request, reporter)
            elif options.format is Format.WCON:
                export_wcon(source, target)
            else:
                _export_table(file, selection, target, options, reporter)
    except OSError as error:
        raise ChunkwormError(
            f"{target} could not be written: {error.strerror or error}. Free some space, or change -o."
        ) from None


def _require_frame_rate(source: Path) -> None:
    with open_worm_rows(source) as file:
        if not file.has_seconds:
            raise UsageError(
                f"{source.name} has no frame rate, so --from and --to cannot be applied. Give frames with --start "
                "and --stop, or analyse the recording again with --set expected_fps=RATE."
            )


def _spare_inputs(export: Export, options: ExportOptions) -> None:
    """Not even --force replaces the recording or its results."""
    for target in filter(Path.exists, files_written(export.target, options)):
        for path in (
            export.source,
            options.video,
            options.stimuli,
            *map(Path, options.regions or ()),
            *find_videos(export.source),
        ):
            if path is not None and os.path.exists(path) and path.samefile(target):  # noqa: PTH110 (never raises)
                raise UsageError(f"{path} is an input, and inputs are never written to. Choose another name with -o.")


def _facts(file: WormRows) -> dict[str, object]:
    return {
        "source": file.path.name,
        "fps": file.recording.fps if file.has_seconds else None,
        "microns_per_pixel": file.recording.microns_per_pixel if file.has_microns else None,
    }


def _is_csv(path: Path) -> bool:
    return path.suffix.lower() == ".csv"


def _table_path(target: Path, table: str) -> Path:
    return target.with_stem(f"{target.stem}_{table}") if table else target


def _warn_of_edits(file: WormRows, target: Path, reporter: Reporter) -> None:
    if file.has_edits:
        reporter.warn(
            f"{target.name} has the automatic tracks, without manual joins, splits and labels. For those, "
            f"export CSV, or the {MANUAL_FEATURES_SUFFIX} file that analysis_type=OPENWORM_MANUAL makes."
        )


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


def _export_assay(export: Export, options: ExportOptions, request: AssayRequest, reporter: Reporter) -> None:
    assay = ASSAYS[options.format]
    with open_data(export.source, request, reporter, **assay.opening) as data:
        if not assay.opening.get("follows_edits", True):
            _warn_of_edits(data.file, export.target, reporter)
        make_writable_folder(export.target.parent)
        facts = _facts(data.file) | {"source": export.source.name, "thresholds": assay.used(request)}
        facts |= {"regions": [[each.name, str(each)] for each in request.regions]} if request.regions else {}
        for name, columns, pieces in assay_tables(assay, data):
            path = _table_path(export.target, name)
            (write_csv if _is_csv(path) else write_parquet)(path, columns, pieces, facts)
