"""Writes `_featuresN.hdf5`: the end of FEAT_TIERPSY."""

from pathlib import Path

import numpy as np

from chunkworm.core.steps import TIERPSY_FEATURES
from chunkworm.engine.stage import Driver, Output, Stage
from chunkworm.features.files.eigenworms import BASIS_ATTRIBUTE
from chunkworm.features.stages import BASIS, copy_descriptions
from chunkworm.features.tierpsy.catalogue import statistics
from chunkworm.features.tierpsy.stages.plan import INPUT
from chunkworm.features.tierpsy.stages.smoothing import SMOOTHING
from chunkworm.features.tierpsy.stages.statistics import STATISTICS
from chunkworm.features.tierpsy.stages.tables import TABLES
from chunkworm.formats.hdf5_writer import Hdf5Writer, write_provenance, writing_hdf5
from chunkworm.formats.names import FEATURES_SUFFIX


def _write_features(driver: Driver, path: Path, stamp: dict[str, str]) -> None:
    header, layout = driver[INPUT], driver[INPUT].layout
    with writing_hdf5(path, stamp, driver.runner, "Writing features") as writer:
        _write_rows(writer, driver)
        if (table := driver[STATISTICS]) is not None:
            writer.write(layout.statistics, table)
            units = [(name, statistic.unit(layout.units).encode()) for name, statistic in statistics().items()]
            writer.write(layout.statistic_units, np.array(units, layout.statistic_units.dtype))
        if header.food is not None:
            writer.write(layout.food_contour, header.food)
        copy_descriptions(writer, header.path)
        write_provenance(writer, TIERPSY_FEATURES, driver.all_params, header.path)


def _write_rows(writer: Hdf5Writer, driver: Driver) -> None:
    layout, basis, partitions = driver[INPUT].layout, driver[BASIS], driver[SMOOTHING]
    writer.create(layout.trajectories, driver[INPUT].recording.attributes)
    writer.create(layout.timeseries, {BASIS_ATTRIBUTE: basis.fingerprint})
    for dataset in (layout.blobs, layout.centroids, *layout.coordinates):
        writer.create(dataset)
    writer.write(layout.eigenworms, basis.vectors, {"source": basis.source})
    for rows, tables in zip(partitions, driver[TABLES], strict=True):
        writer.append_record(layout.coordinates, driver.store_of(SMOOTHING).record(rows.number))
        writer.append_record(layout.row_tables, tables)


FEATURES: Stage[None] = Stage(
    "features",
    inputs=(STATISTICS,),
    steps=TIERPSY_FEATURES,
    output=Output(FEATURES_SUFFIX, _write_features, TIERPSY_FEATURES),
)
