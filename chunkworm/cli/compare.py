"""`chunkworm compare`."""

import functools
from pathlib import Path
from typing import Annotated, Any

import typer

from chunkworm.cli import summary_flags as flags
from chunkworm.results.summaries.options import SummaryOptions, keywords

_DEFAULT = SummaryOptions()


def _column(meaning: str) -> Any:
    return typer.Option(metavar="COLUMN", help=meaning)


def compare(
    folder: Annotated[Path, typer.Argument(metavar="RESULTS", help="Searched, with its subfolders, for the results.")],
    by: Annotated[str, _column("The sheet's column that names the groups. `folder` needs no sheet.")],
    control: Annotated[str, typer.Option(metavar="VALUE", help="The group with which the others are compared.")],
    metadata: flags.Sheet = None,
    folder_columns: flags.FolderColumns = "",
    block: Annotated[str | None, _column("Such as the day. Groups are then compared within each block.")] = None,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="Folder for the tables and the report.")
    ] = Path("comparison"),
    drop_flagged: Annotated[
        bool, typer.Option("--drop-flagged", help="Leave out the flagged plates and wells.")
    ] = False,
    replicate: Annotated[
        str | None, typer.Option(metavar="plate|well", help="Default: wells, if a plate holds several groups.")
    ] = None,
    dose: Annotated[str | None, _column("Plot against this dose. Default: a column with such a name.")] = None,
    time: Annotated[str | None, _column("Plot against this time. Default: a column with such a name.")] = None,
    feature_type: flags.Features = _DEFAULT.feature_type,
    select_feat: flags.FeatureSet = _DEFAULT.select_feat,
    keywords_include: flags.Included = _DEFAULT.keywords_include,
    keywords_exclude: flags.Excluded = _DEFAULT.keywords_exclude,
    time_windows: flags.Windows = _DEFAULT.time_windows,
    time_units: flags.WindowUnits = _DEFAULT.time_units,
    is_manual_index: flags.IsManual = _DEFAULT.is_manual_index,
    drop_bad_wells: flags.DropsBadWells = _DEFAULT.drop_bad_wells,
    size_class: flags.SizeClass = _DEFAULT.size_class,
    thresholds: flags.Thresholds = None,
    regions: flags.Regions = None,
    stimuli: flags.Stimuli = None,
    workers: flags.Workers = None,
) -> None:
    """Check the plates' quality, test each group against the control, and write tables, a report and a methods text."""
    options = flags.summary_options(locals())

    from chunkworm.cli.reporter import terminal_reporter
    from chunkworm.engine.cluster import open_runner
    from chunkworm.formats.folders import absolute
    from chunkworm.results.comparing.design import choose_design
    from chunkworm.results.comparing.report import headline
    from chunkworm.results.comparing.running import check_output, study_of_folder, write_study
    from chunkworm.results.metadata import Metadata

    named = {"block": block, "dose": dose, "time": time}
    choose = functools.partial(choose_design, by=by, control=control, named=named, replicate=replicate)
    sheet = Metadata(metadata, keywords(folder_columns))
    check_output(absolute(output), metadata)
    with terminal_reporter() as reporter:
        with open_runner(workers, None, reporter) as runner:
            study = study_of_folder(absolute(folder), sheet, options, choose, drop_flagged, runner)
        for caution in study.cautions:
            reporter.warn(caution)
        files = write_study(study, options, absolute(output), reporter)
    typer.echo("\n".join([headline(study), *map(str, files)]))
