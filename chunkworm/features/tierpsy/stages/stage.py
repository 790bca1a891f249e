"""From a skeletons file to `_featuresN.hdf5`: FEAT_INIT and FEAT_TIERPSY."""

import functools
import itertools
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from chunkworm.core.errors import UsageError
from chunkworm.core.params import Params, keeps_all_tracks
from chunkworm.core.steps import TIERPSY_FEATURES
from chunkworm.engine.progress import Reporter
from chunkworm.engine.runner import Runner
from chunkworm.engine.store import WorkStore
from chunkworm.engine.worker import meanwhile, stop_if_cancelled
from chunkworm.features.body import EIGENWORMS
from chunkworm.features.files.eigenworms import BASIS_ATTRIBUTE, Basis, load_basis
from chunkworm.features.files.skeleton_rows import open_skeleton_rows
from chunkworm.features.food import smooth_food_contour
from chunkworm.features.settings import Windows, smoothing_window
from chunkworm.features.tierpsy.catalogue import statistics
from chunkworm.features.tierpsy.stages.inputs import check_output, copy_descriptions, open_section, warn_of_inputs
from chunkworm.features.tierpsy.stages.job import Job, Partition, PlacedPartition
from chunkworm.features.tierpsy.stages.plan import plan_partitions
from chunkworm.features.tierpsy.stages.smoothing import smooth_partition
from chunkworm.features.tierpsy.stages.statistics import compute_all_statistics
from chunkworm.features.tierpsy.stages.tables import follow_tracks, pack_tables
from chunkworm.features.tracks import MANUAL_COLUMNS, neighbouring_values
from chunkworm.formats.hdf5_writer import Hdf5Writer, set_attributes, write_provenance, writing_hdf5
from chunkworm.formats.recording import find_wells_file, read_food_contour, read_recording, wells_in

PARTITION_ROWS = 1 << 13
_LONGEST_TIME_WINDOW = 2001  # rows; the filter's weights grow with the square


def check_feature_inputs(params: Params) -> None:
    """Raise `UsageError` now for parameters that would stop the feature steps after hours of tracking."""
    load_basis(params.eigenworms_file)
    _check_body_window(params, params.resampling_N)


def check_frame_rate(params: Params, fps: float, name: str) -> None:
    """Raise `UsageError` if the parameters span too many frames at the rate of the recording called `name`."""
    frames = Windows.of(params, fps).time_window
    if frames > _LONGEST_TIME_WINDOW:
        raise UsageError(
            f"feat_coords_smooth_window_s spans {frames:,} frames of {name}, and at most "
            f"{_LONGEST_TIME_WINDOW:,} can be smoothed together. Lower it."
        )


def write_features(
    skeletons_file: Path,
    output: Path,
    params: Params,
    runner: Runner,
    store: WorkStore,
    stamp: Mapping[str, str] | None = None,
    *,
    partition_rows: int = PARTITION_ROWS,
) -> None:
    """Write the features of a skeletons file, ours or Tierpsy's, using what an earlier try left in `store`.

    Frame rate, scale and ventral side come from the file. `stamp` becomes attributes of the output's root.
    `partition_rows` bounds memory and changes no result.
    """
    check_output(skeletons_file, output)
    basis = load_basis(params.eigenworms_file)
    job, source_rows, wells_file = _prepare(skeletons_file, params, basis, store, partition_rows)
    warn_of_inputs(skeletons_file, job.recording, params, basis, EIGENWORMS, runner.reporter)

    job, partitions = plan_partitions(job, source_rows, runner)
    placed = _smooth(job, partitions, runner)
    groups = [list(group) for _, group in itertools.groupby(placed, lambda each: each.partition.first_track)]
    group_rows = [sum(each.rows for each in group) for group in groups]
    runner.map("Time series", functools.partial(follow_tracks, job), groups, group_rows, "rows")
    runner.map("Packing tables", functools.partial(pack_tables, job), placed, [each.rows for each in placed], "rows")

    with writing_hdf5(output) as writer:
        set_attributes(writer.file, stamp or {})
        with meanwhile(lambda: _gather(writer, job, basis, placed, runner.reporter)):
            statistics_table = compute_all_statistics(job, placed, runner) if placed else None
        if statistics_table is not None:
            _write_statistics(writer, job, statistics_table)
        if job.food is not None:
            writer.write(job.layout.food_contour, job.food)
        copy_descriptions(writer, skeletons_file, wells_file)
        write_provenance(writer, TIERPSY_FEATURES, params, skeletons_file)


def _check_body_window(params: Params, points: int) -> None:
    if smoothing_window(params.feat_skel_smooth_window) > points:
        raise UsageError(
            f"feat_skel_smooth_window is {params.feat_skel_smooth_window}, which is too long for skeletons of "
            f"{points} points. Lower it."
        )


def _prepare(
    skeletons_file: Path, params: Params, basis: Basis, store: WorkStore, partition_rows: int
) -> tuple[Job, int, Path | None]:
    """The job, the number of rows in the skeletons file, and the file that has its wells."""
    with open_skeleton_rows(skeletons_file) as source:
        _check_body_window(params, source.points)
        recording, food, source_rows = read_recording(source.file), read_food_contour(source.file), len(source)
        manual_columns = tuple(name for name in MANUAL_COLUMNS if name in source.columns)
    check_frame_rate(params, recording.fps, skeletons_file.name)
    windows = Windows.of(params, recording.fps)
    wells_file = find_wells_file(skeletons_file)
    wells = wells_in(wells_file)

    keeps_rejected = keeps_all_tracks(params)
    settings = (
        partition_rows,
        windows,
        keeps_rejected,
        basis.vectors.tobytes(),
        None if wells is None else wells.tolist(),
    )
    job = Job(
        skeletons_file=skeletons_file.absolute(),
        store=open_section(store, "features", skeletons_file, settings),
        partition_rows=partition_rows,
        recording=recording,
        windows=windows,
        eigenworms=basis.vectors,
        food=None if food is None else smooth_food_contour(food, recording.microns_per_pixel),
        wells=wells,
        manual_columns=manual_columns,
        keeps_rejected=keeps_rejected,
    )
    return job, source_rows, wells_file


def _smooth(job: Job, partitions: list[Partition], runner: Runner) -> list[PlacedPartition]:
    task = functools.partial(smooth_partition, job)
    results = runner.map("Smoothing", task, partitions, [partition.size for partition in partitions], "rows")
    if not results:
        return []
    sizes, blob_ends = map(np.array, zip(*results, strict=True))
    first_rows = sizes.cumsum() - sizes
    neighbours = neighbouring_values(blob_ends, first_rows)
    return list(map(PlacedPartition, partitions, first_rows.tolist(), sizes.tolist(), neighbours))


def _gather(writer: Hdf5Writer, job: Job, basis: Basis, placed: list[PlacedPartition], reporter: Reporter) -> None:
    layout = job.layout
    writer.create(layout.trajectories, job.recording.attributes)
    writer.create(layout.timeseries, {BASIS_ATTRIBUTE: basis.fingerprint})
    for dataset in (layout.blobs, layout.centroids, *layout.coordinates):
        writer.create(dataset)
    writer.write(layout.eigenworms, basis.vectors, {"source": basis.source})
    records = {"coordinates": layout.coordinates, "tables": layout.row_tables}
    with reporter.progress("Writing features", sum(each.rows for each in placed), "rows") as advance:
        for each in placed:
            stop_if_cancelled()
            for kind, datasets in records.items():
                record = job.store.read(each.partition.key(kind))
                for dataset in datasets:
                    writer.append_packed(dataset, record[dataset.path])
            advance(each.rows)
    writer.sync()


def _write_statistics(writer: Hdf5Writer, job: Job, table: np.ndarray) -> None:
    layout = job.layout
    writer.write(layout.statistics, table)
    units = [(name, statistic.unit(layout.units).encode()) for name, statistic in statistics().items()]
    writer.write(layout.statistic_units, np.array(units, layout.statistic_units.dtype))
