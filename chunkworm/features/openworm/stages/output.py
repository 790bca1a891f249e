"""Writes `_features.hdf5` and `_feat_manual.hdf5`: the end of FEAT_CREATE and FEAT_MANUAL_CREATE."""

import json
from pathlib import Path

import h5py
import numpy as np

from chunkworm.engine.stage import Driver, Output, Stage
from chunkworm.engine.store import Record
from chunkworm.features.files.eigenworms import BASIS_ATTRIBUTE
from chunkworm.features.openworm.catalogue import VECTORS
from chunkworm.features.openworm.files.layout import SPLIT, write_events
from chunkworm.features.openworm.stages.header import HEADER
from chunkworm.features.openworm.stages.measuring import DESCRIBED_PIECES, DESCRIBED_TRACKS, POSTURES
from chunkworm.features.openworm.stages.plan import TRACKS
from chunkworm.features.stages import copy_descriptions
from chunkworm.formats.datasets import Dataset
from chunkworm.formats.hdf5_writer import Hdf5Writer, write_provenance, writing_hdf5
from chunkworm.formats.names import MANUAL_FEATURES_SUFFIX, OPENWORM_SUFFIX


def _write_features(driver: Driver, path: Path, stamp: dict[str, str]) -> None:
    with writing_hdf5(path, stamp, driver.runner, "Writing features") as writer:
        _write_tables(writer, driver)
        copy_descriptions(writer, driver[HEADER].path)
        write_provenance(writer, driver.steps, driver.all_params, driver[HEADER].path)


def _write_tables(writer: Hdf5Writer, driver: Driver) -> None:
    header, groups, store = driver[HEADER], driver[DESCRIBED_TRACKS], driver.store_of(DESCRIBED_TRACKS)
    layout, basis = header.layout, header.basis
    attributes = {"worm_index_type": header.track_column, BASIS_ATTRIBUTE: basis.fingerprint}
    writer.create(layout.timeseries, header.recording.attributes | attributes)
    for dataset in layout.coordinates:
        writer.create(dataset)
    writer.write(layout.eigenworms, basis.vectors, {"source": basis.source})
    events, of_tracks, of_pieces = layout.create_events(writer.file), layout.summaries(""), layout.summaries(SPLIT)
    units = {"column_units": json.dumps(layout.summary_units)}
    for tables, extra in ((of_tracks, {}), (of_pieces, {"split_traj_frames": header.piece_rows})):
        for _, dataset in tables:
            writer.create(dataset, units | extra)

    pieces = 0
    with driver.reporter.progress("Writing events", groups[-1][-1].stop_row if groups else 0, "rows") as advance:
        for group in groups:
            record = store.record(group[0].number)
            _append_summaries(writer, of_tracks, record["summaries"])
            _write_vectors(events, group[0].tracks(driver.store_of(TRACKS)), record)
            for partition in group:
                writer.append_record(layout.coordinates, driver.store_of(POSTURES).record(partition.number))
                writer.append_record((layout.timeseries,), store.record(partition.number))
                summaries = driver.store_of(DESCRIBED_PIECES).read_rows(partition.number, "summaries")
                _append_summaries(writer, of_pieces, summaries)
                pieces += len(summaries)
                advance(partition.size)
    if not pieces:  # as in Tierpsy
        _append_summaries(writer, of_pieces, np.full((1, len(of_pieces), len(layout.summary_units)), np.nan, "<f4"))


def _append_summaries(writer: Hdf5Writer, tables: list[tuple[int, Dataset]], summaries: np.ndarray) -> None:
    for statistic, dataset in tables:
        writer.append(dataset, np.ascontiguousarray(summaries[:, statistic]).view(dataset.dtype)[:, 0])


def _write_vectors(events: h5py.Group, tracks: np.ndarray, record: Record) -> None:
    vectors = iter(np.split(record["vectors"], record["sizes"].cumsum()))
    for track, first, last in tracks[["track", "first", "last"]].tolist():
        write_events(events, track, first, last, {quantity.name: next(vectors) for quantity in VECTORS})


def _output_stage(name: str, suffix: str, step: str) -> Stage[None]:
    return Stage(
        name, (DESCRIBED_TRACKS, DESCRIBED_PIECES), steps=(step,), output=Output(suffix, _write_features, (step,))
    )


OPENWORM = _output_stage("OpenWorm features", OPENWORM_SUFFIX, "FEAT_CREATE")
MANUAL = _output_stage("features of the edited tracks", MANUAL_FEATURES_SUFFIX, "FEAT_MANUAL_CREATE")
