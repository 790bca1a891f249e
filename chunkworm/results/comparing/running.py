"""`chunkworm.compare`: the work of `chunkworm compare`."""

import functools
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from chunkworm.core.blocks import block_bounds
from chunkworm.core.errors import ChunkwormError, UsageError
from chunkworm.core.tables import Column
from chunkworm.engine.cluster import open_runner
from chunkworm.engine.progress import Collector, Reporter, Warner
from chunkworm.engine.runner import Runner
from chunkworm.formats.atomic import replacing
from chunkworm.formats.folders import absolute, make_writable_folder
from chunkworm.report.markup import write_document
from chunkworm.results.comparing.comparison import Comparison, Study
from chunkworm.results.comparing.design import choose_design, labels_of
from chunkworm.results.comparing.flags import find_flags
from chunkworm.results.comparing.gathering import Matrix, gather_features, gather_quality
from chunkworm.results.comparing.quality import MEASURES
from chunkworm.results.files.table_export import description_path, write_csv
from chunkworm.results.metadata import FILE, WELL, Metadata
from chunkworm.results.summaries.folder import inspect_files
from chunkworm.results.summaries.lines import left_out_wells
from chunkworm.results.summaries.options import SummaryOptions, SummaryType, options_from
from chunkworm.results.summaries.request import prepare_summary
from chunkworm.results.summaries.tidy import WINDOW, describe_plates, feature_units

TABLES = ("quality.csv", "features.csv", "tests.csv")
REPORT, METHODS, FIGURES = "report.html", "methods.txt", "figures"
_ROWS_AT_ONCE = 1 << 14
_MEANINGS = {column.name: column for column in MEASURES}


def compare(
    results: str | os.PathLike[str] | pd.DataFrame,
    metadata: str | os.PathLike[str] | None = None,
    *,
    by: str,
    control: str | float,
    block: str | None = None,
    output_dir: str | os.PathLike[str] | None = None,
    folder_columns: Sequence[str] = (),
    drop_flagged: bool = False,
    replicate: str | None = None,
    dose: str | None = None,
    time: str | None = None,
    workers: int | None = None,
    **options: Any,
) -> Comparison:
    """Test each group of plates against a control, as `chunkworm compare` does.

    The replicates are plates or wells, never tracks or frames. A group and the control need three each.

    Parameters
    ----------
    results : path or pandas.DataFrame
        A folder of results. It may also be a table with one row for each replicate, such as `Experiment.summary`
        gives. The table's features are those in `attrs["features"]`, or else its other columns of floats. The
        quality of the plates is not checked then.
    metadata : path, optional
        A CSV or xlsx sheet that says what was on each plate. It has a column `file`, and perhaps `well`.
    by : str
        The column that names the groups, such as "strain".
    control : str or float
        The value in that column with which the others are compared.
    block : str, optional
        A column such as "day". Groups are then compared within each block.
    output_dir : path, optional
        A folder for the tables, the report and the methods text. Without it, nothing is written.
    folder_columns : sequence of str
        Column names for the levels of subfolders, such as `["day", "strain"]`.
    drop_flagged : bool
        Whether to leave out the plates and wells whose quality is flagged.
    replicate : {"plate", "well"}, optional
        What counts as a replicate. The default is the well if a plate holds several groups, and else the plate.
    dose, time : str, optional
        Columns to plot the features against. The default is any column with such a name.
    workers : int, optional
        The number of files to read at once. The default is the number of cores.
    **options : Any
        The options of `Experiment.summary`, such as `feature_type="events"`.

    Returns
    -------
    Comparison
        The tables of quality, features and tests, and the cautions. Each caution is also given as a `UserWarning`.

    Examples
    --------
    >>> import pandas as pd
    >>> import chunkworm
    >>> plates = pd.DataFrame({"strain": ["N2"] * 3 + ["unc"] * 3, "speed": [190.0, 200, 210, 110, 120, 130]})
    >>> found = chunkworm.compare(plates, by="strain", control="N2")
    >>> found.tests[["feature", "group", "effect", "q"]].round(4)
      feature group  effect       q
    0   speed   unc   -80.0  0.0006
    """
    choose = functools.partial(
        choose_design, by=by, control=control, named={"block": block, "dose": dose, "time": time}, replicate=replicate
    )
    reporter, output = Warner(), None if output_dir is None else absolute(output_dir)
    if isinstance(results, pd.DataFrame):
        if metadata or options or folder_columns:
            raise UsageError("A table is compared as it is, so it takes no metadata and no options of a summary.")
        study, chosen = _study_of_table(results, choose, (by, block, dose, time)), None
    else:
        check_output(output, metadata)
        with open_runner(workers, None, reporter) as runner:
            chosen = options_from(options)
            study = study_of_folder(
                absolute(results), Metadata(metadata, folder_columns), chosen, choose, drop_flagged, runner
            )
    for caution in study.cautions:
        reporter.warn(caution)
    if output:
        write_study(study, chosen, output, reporter)
    return study.result()


def check_output(output: Path | None, sheet: str | os.PathLike[str] | None) -> None:
    """An earlier comparison is replaced, but no other file of those names."""
    if output is None:
        return
    for path in (output / name for name in TABLES):
        if path.exists() and (
            not description_path(path).exists() or (sheet and Path(sheet).exists() and path.samefile(sheet))
        ):
            raise UsageError(f"{path} exists, and is not from an earlier comparison. Choose another folder with -o.")


def study_of_folder(
    folder: Path, metadata: Metadata, options: SummaryOptions, choose: Any, drops_flagged: bool, runner: Runner
) -> Study:
    if options.summary_type != SummaryType.PLATE or options.abbreviate_features:
        raise UsageError("Plates or wells are the replicates, so compare takes no summary_type, and no abbreviations.")
    request = prepare_summary(folder, options, None, runner.reporter)
    infos, failures = inspect_files(request, runner)
    cautions = (relay := Collector()).warnings
    cautions += [f"Left out: {reason}" for reason in failures.values()]
    if not infos:
        raise ChunkwormError(f"None of the results under {folder} can be read. {cautions[0]}")
    plates = describe_plates(folder, infos, metadata, relay).drop(columns="has_row")
    is_bad = [well in left_out_wells(options, info) for info in infos.values() for well in info.wells or [b""]]
    plates = plates[~np.array(is_bad)].reset_index(drop=True)
    try:
        design = choose(plates)
    except UsageError as error:
        raise UsageError(" ".join([str(error), *cautions])) from None
    quality, origins = gather_quality(folder, infos, plates, runner)
    quality["flags"] = find_flags(quality, labels_of(plates[design.by]), origins)
    if len({origin.estimate for origin in origins} - {""}) > 1:
        cautions.append(
            "The plates' parameters were estimated one by one. Run them with one parameter file, "
            "or with --share-estimate."
        )
    if not options.is_manual_index and not options.is_assay and any(origin.has_edits for origin in origins):
        cautions.append(
            "Some plates have manual labels or joins, which these features ignore. To use them, add --is-manual-index."
        )
    matrix = gather_features(request, infos, plates.assign(has_row=True), runner)
    return Study(
        plates,
        quality,
        matrix,
        feature_units(options, request.features, infos),
        design,
        drops_flagged,
        origins,
        cautions,
    )


def _study_of_table(table: pd.DataFrame, choose: Any, named: Sequence[str | None]) -> Study:
    floats = (name for name, dtype in table.dtypes.items() if dtype.kind == "f" and name not in named)
    features, units = (
        [name for name in table.attrs.get("features") or floats if name in table],
        table.attrs.get("units", {}),
    )
    rest = table.drop(columns=features).reset_index(drop=True)
    defaults = {FILE: rest.index.astype(str), WELL: "", WINDOW: "0:end"}
    rest = rest.assign(
        **{name: labels_of(rest[name]) if name in rest else default for name, default in defaults.items()}
    )
    if rest.duplicated([FILE, WELL, WINDOW]).any():
        raise UsageError(
            "The table has several rows for one file, well and window. Tracks are no replicates: summarise by plate."
        )
    plates = rest.drop(columns=WINDOW).drop_duplicates([FILE, WELL], ignore_index=True)
    matrix = Matrix(rest[[FILE, WELL, WINDOW]], table[features].to_numpy(np.float32, copy=True), features)
    return Study(plates, pd.DataFrame({"flags": ""}, plates.index), matrix, units, choose(plates), False)


def write_study(study: Study, options: SummaryOptions | None, output: Path, reporter: Reporter) -> list[Path]:
    from chunkworm.results.comparing.figures import draw_figures  # matplotlib is slow to import
    from chunkworm.results.comparing.report import lay_out, write_methods

    facts = {
        "by": study.design.by,
        "control": study.design.control,
        "block": study.design.block,
        "replicate": study.design.replicate,
    }
    try:
        make_writable_folder(output / FIGURES)
        for name, table in zip(TABLES, study.result(), strict=False):
            columns = [_MEANINGS.get(each) or Column(str(each), "", study.units.get(each, ""), "") for each in table]
            write_csv(output / name, columns, _pieces(table, f"Writing {name}", reporter), facts)
        drawings, methods = list(draw_figures(study)), write_methods(study, options)
        for name in ("dose", "time", "windows", "components", "quality"):  # an earlier comparison's
            (output / FIGURES / f"{name}.svg").unlink(missing_ok=True)
        files = {output / FIGURES / f"{each.name}.svg": each.svg for each in drawings}
        for path, content in (files | {output / METHODS: methods.encode(errors="backslashreplace")}).items():
            with replacing(path) as partial:
                partial.write_bytes(content)
        write_document(
            output / REPORT, f"{study.design.by} · chunkworm comparison", lay_out(study, drawings, methods), {}
        )
    except OSError as error:
        raise ChunkwormError(
            f"{output} could not be written: {error.strerror or error}. Free some space, or change -o."
        ) from None
    return [output / name for name in (*TABLES, METHODS, REPORT)]


def _pieces(table: pd.DataFrame, label: str, reporter: Reporter) -> Iterator[pd.DataFrame]:
    with reporter.progress(label, len(table), "rows") as count:
        for start, stop in block_bounds(len(table), _ROWS_AT_ONCE):
            yield table.iloc[start:stop]
            count(stop - start)
