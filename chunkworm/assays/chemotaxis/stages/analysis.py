"""`chunkworm.run_chemotaxis`: the work of `chunkworm chemotaxis`, from Python."""

import functools
import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from chunkworm.assays.chemotaxis.diffusion import solve
from chunkworm.assays.chemotaxis.fields import Field, TwelvePointField
from chunkworm.assays.chemotaxis.files.csv_writer import header_line, table_text
from chunkworm.assays.chemotaxis.files.field_files import read_field
from chunkworm.assays.chemotaxis.files.folder import OutputFolder, output_folder
from chunkworm.assays.chemotaxis.files.graphs import draw_summaries, save
from chunkworm.assays.chemotaxis.files.marks import assign_marks
from chunkworm.assays.chemotaxis.files.plate import PlateTracks
from chunkworm.assays.chemotaxis.files.track_map import save_track_map
from chunkworm.assays.chemotaxis.plates import MARKS_NEEDED, mark_spacing, with_own_peaks
from chunkworm.assays.chemotaxis.settings import Settings
from chunkworm.assays.chemotaxis.stages.plates import Measured, Measurer, Stored, part_path, sketch_path, store_plates
from chunkworm.assays.chemotaxis.summaries import Table, summarise
from chunkworm.core.errors import ChunkwormError, UsageError
from chunkworm.engine.cluster import open_runner
from chunkworm.engine.progress import Reporter
from chunkworm.engine.runner import Runner
from chunkworm.formats.folders import absolute
from chunkworm.formats.text import csv_line, open_csv
from chunkworm.workflow.edits import apply_edits

_FAULTS_SHOWN = 5
_MAX_CELLS = 2_000_000  # of time and distance, over all plates


def run_chemotaxis(
    inputs: str | os.PathLike[str] | Iterable[str | os.PathLike[str]] | None,
    output_dir: str | os.PathLike[str],
    params: Mapping[str, Any] | str | os.PathLike[str] | None = None,
    *,
    plots: bool = True,
    workers: int | None = None,
) -> dict[str, Path]:
    """Measure pirouettes and weathervaning, as `chunkworm chemotaxis` does.

    Results are in mm, seconds, mM and degrees. Notes and warnings go to the `chunkworm` logger.

    Parameters
    ----------
    inputs : path, iterable of paths or None
        One file for each plate: a `_skeletons.hdf5` or `_featuresN.hdf5`, a WCON file, a text file of
        track_analyzer's, or a table with the columns T, X and Y. With None, the parameter `files` lists them.
    output_dir : path
        The folder for the tables and plots.
    params : mapping or path, optional
        The parameters of the assay, or a JSON file of them. Paths in a file are relative to that file, and paths in
        a mapping to the working directory.
    plots : bool
        Whether to write the plots as well as the tables.
    workers : int, optional
        The number of plates to handle at once. The default is the number of cores.

    Returns
    -------
    dict of str to pathlib.Path
        The files that were written, by name, such as "points.csv" and "indices.csv".

    Raises
    ------
    ChunkwormError
        If any plate cannot be analysed. The message gives the cause and the remedy.

    Examples
    --------
    >>> import pandas as pd
    >>> import chunkworm
    >>> assay = {"plate_format": "1point", "peakX": 30, "peakY": 25, "gradient": "geometrical"}
    >>> files = chunkworm.run_chemotaxis("results/plate_skeletons.hdf5", "chemotaxis", assay, plots=False)
    >>> pd.read_csv(files["points.csv"]).groupby("track_no").size().to_dict()  # one point a second
    {1: 6, 2: 6}
    """
    from chunkworm.assays.chemotaxis.files.params_file import load_settings

    reporter = Reporter()
    settings = load_settings(params, warn=reporter.warn)
    paths = [inputs] if isinstance(inputs, str | os.PathLike) else list(inputs or ())
    return analyse(paths, output_dir, settings, reporter, plots=plots, workers=workers).files


class Outcome(NamedTuple):
    files: dict[str, Path]
    plates: list[dict[str, Any]]
    """What the record of the run says of each plate."""
    tables: dict[str, Table]


def analyse(
    inputs: Sequence[str | os.PathLike[str]],
    output_dir: str | os.PathLike[str],
    settings: Settings,
    reporter: Reporter,
    *,
    plots: bool = True,
    workers: int | None = None,
) -> Outcome:
    """Without `inputs`, the parameter `files` lists them. One bad plate stops the run, since all are pooled."""
    paths = [absolute(each) for each in inputs or settings.files]
    if not paths:
        raise UsageError('There are no plates. Name a file for each, or list them as "files" in the parameters.')
    for path, count in Counter(paths).items():
        if count > 1:
            reporter.warn(f"{path} is named {count} times, and counts as {count} plates.")
    read_only = [*paths, *([Path(settings.mark_file)] if settings.mark_file else [])]
    with open_runner(workers, None, reporter) as runner, output_folder(absolute(output_dir), read_only) as folder:
        for path in paths:
            if path.suffix.lower() == ".hdf5":
                apply_edits(path, runner)
        plates = _read(paths, settings, folder.scratch, runner)
        model = choose_model(settings, [each.plate for each in plates])
        start = min(float(each.first_times.min()) for each in plates)
        end = max(float(each.last_times.max()) for each in plates)
        measurer = Measurer(settings, make_field(model, settings, start, end, reporter), model != "none", end)
        measured = _measure(plates, measurer, folder, runner)
        tables = summarise([each.tallies for each in measured], settings, end)
        _warn_of_gaps(plates, measured, measurer, reporter)
        for name, table in tables.items():
            folder.new(f"{name}.csv").write_bytes(table_text(table))
        _write_tracks(folder.new("tracks.csv"), plates)
        if plots:
            _draw(plates, tables, measurer, folder, reporter)
        accounts = list(map(_account, range(1, len(plates) + 1), plates, measured))
        used = settings.model_dump(mode="json") | {"files": list(map(str, paths)), "concentration": model}
        folder.publish({"maxT": end, "parameters": used, "plates": accounts})
    return Outcome(folder.files, accounts, tables)


def _read(paths: list[Path], settings: Settings, scratch: Path, runner: Runner) -> list[Stored]:
    assigned, warnings = assign_marks(paths, settings)
    for warning in warnings:
        runner.reporter.warn(warning)
    items = list(zip(range(len(paths)), paths, assigned, strict=True))
    results = runner.map(
        "Reading", functools.partial(store_plates, settings, scratch), items, [1] * len(items), "files"
    )
    if faults := [each for each in results if isinstance(each, ChunkwormError)]:
        heading = f"{len(faults)} of {len(paths)} files cannot be used."
        raise faults[0] if len(faults) == 1 else ChunkwormError(" ".join([heading, *map(str, faults[:_FAULTS_SHOWN])]))
    plates = [plate for each in results if isinstance(each, list) for plate in each]
    if len(plates) * settings.time_bins * settings.dist_bins > _MAX_CELLS:
        raise UsageError(f"{len(plates):,} plates are too many for so many bins. Lower time_bins or dist_bins.")
    for each in plates:
        for note in each.plate.notes:
            runner.reporter.note(note)
        for warning in each.plate.warnings:
            runner.reporter.warn(warning)
    spacings = ((each, mark_spacing(each.marks, settings)) for each in plates if each.marks is not None)
    if odd := [(each.plate.name, *spacing) for each, spacing in spacings if spacing]:
        name, given, assumed = odd[0]
        runner.reporter.warn(
            f"The marks of {name}{f' and {len(odd) - 1:,} more plates' * (len(odd) > 1)} are {given:.3g} mm apart, but "
            f"plate_format {settings.plate_format} puts its peaks {assumed:g} mm apart whatever they say. If the marks "
            "are the sources, its bearings and indices are wrong: set plate_format to marked."
        )
    if settings.plate_format in MARKS_NEEDED.keys() - {"marked"} and settings.aligned is None:
        for path in dict.fromkeys(each.plate.path for each in plates if each.plate.is_export):
            runner.reporter.note(f'{path.name} is an export, so it is not aligned again. "aligned": false would.')
    return plates


def _measure(plates: list[Stored], measurer: Measurer, folder: OutputFolder, runner: Runner) -> list[Measured]:
    for name in measurer.tables:
        folder.new(name)  # refuses to replace an input before the work, not after it
    first_tracks = np.cumsum([1, *(len(each.first_times) for each in plates)]).tolist()
    items = [(plate, index + 1, first_tracks[index]) for index, plate in enumerate(plates)]
    measured = runner.map("Measuring", measurer, items, [each.point_count for each in plates], "points")
    for name, columns in measurer.tables.items():
        folder.join(name, header_line(columns), (part_path(each, name) for each in plates))
    return measured


def _warn_of_gaps(plates: list[Stored], measured: list[Measured], measurer: Measurer, reporter: Reporter) -> None:
    settings, points = measurer.settings, sum(each.point_count for each in plates)
    if beyond := sum(each.beyond_field for each in measured):
        reporter.warn(
            f"{beyond:,} of {points:,} points lie outside the concentration field's area or time range, where the "
            "gradient counts as 0 and has no direction. Check the marks, and how long the field lasts."
        )
    if settings.plate_format == "none":
        reporter.warn("plate_format none has no peak, so Dist and the indices are NA. 1point takes peakX and peakY.")
    elif not any(each.tallies["cosine"][1].any() for each in measured):
        reporter.warn(
            f"No point has a Bearing within maxdist ({settings.maxdist:g} mm) of its peak, so the indices are NA. "
            "Check plate_format and the marks, and that positions are in mm."
        )


def _write_tracks(path: Path, plates: list[Stored]) -> None:
    with open_csv(path) as file:
        file.write(csv_line(("plate_no", "track_no", "file", "track", "points", "first_T", "last_T")))
        track_number = 0
        for plate_number, each in enumerate(plates, start=1):
            spans = (np.diff(each.plate.tracks.bounds), each.first_times.round(9), each.last_times.round(9))
            for cells in zip(each.plate.track_names, *(column.tolist() for column in spans), strict=True):
                track_number += 1
                file.write(csv_line((plate_number, track_number, each.plate.path.name, *cells)))


def _draw(
    plates: list[Stored], tables: dict[str, Table], measurer: Measurer, folder: OutputFolder, reporter: Reporter
) -> None:
    """In this thread alone, since matplotlib's fonts are shared."""
    with reporter.progress("Plotting", len(plates), "plates") as advance:
        for name, figure in draw_summaries(tables, measurer.settings, measurer.last_time, len(plates)):
            save(figure, folder.new(f"{name}.png"))
        for number, each in enumerate(plates, start=1):
            path, title = folder.new(f"tracks_plate{number}.png"), f"Plate {number}: {each.plate.name}"
            midway = float(each.first_times.min() + each.last_times.max()) / 2
            save_track_map(
                path,
                title,
                np.load(sketch_path(each)),
                with_own_peaks(measurer.settings, each.marks),
                measurer.field,
                midway,
            )
            advance(1)


def _account(number: int, stored: Stored, measured: Measured) -> dict[str, Any]:
    return {
        "plate_no": number,
        "name": stored.plate.name,
        "file": str(stored.plate.path),
        "marks_mm": None if stored.marks is None else stored.marks.tolist(),
        "tracks": len(stored.first_times),
        "points": stored.point_count,
        "pirouettes": measured.pirouettes,
        "points_beyond_field": measured.beyond_field,
    }


def choose_model(settings: Settings, plates: Sequence[PlateTracks]) -> str:
    """The model that the parameters name or imply. Failing that, tables that all have C, dCdX and dCdY bring theirs."""
    lacking = [plate for plate in plates if len(plate.tracks.values) == 3]
    model = settings.model or ("none" if lacking else "input")
    if model == "input" and lacking:
        raise UsageError(
            f'"concentration": "input" needs a table with the columns C, dCdX and dCdY that is aligned already, and '
            f"{lacking[0].path} is none. Choose another model."
        )
    if model == "none" and settings.gradient == "numerical":
        raise UsageError(
            'The numerical gradient needs a concentration model. Set "concentration" to "plug" or "12point", or give '
            '"sources". Or set "gradient" to "geometrical", to take bearings towards the peak.'
        )
    return model


def make_field(model: str, settings: Settings, start: float, end: float, reporter: Reporter) -> Field | None:
    if model in ("none", "input"):
        return None
    if model == "12point":
        return TwelvePointField(settings)
    if not settings.is_solved:
        return read_field(settings)
    reporter.note(
        f"Solving the diffusion from {'the sources' if settings.sources else 'the two plugs of the salt assay'}."
    )
    return solve(settings, start, end)
