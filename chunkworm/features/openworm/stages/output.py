"""Writes `_features.hdf5` and `_feat_manual.hdf5`: the end of FEAT_CREATE and FEAT_MANUAL_CREATE."""

import json
from pathlib import Path

import numpy as np

from chunkworm.engine.stage import Driver, Output, Stage
from chunkworm.features.files.eigenworms import BASIS_ATTRIBUTE
from chunkworm.features.openworm.files.layout import SPLIT, write_events
from chunkworm.features.openworm.stages.describing import DESCRIBED, SUMMARISED, read_descriptions
from chunkworm.features.openworm.stages.header import HEADER
from chunkworm.features.openworm.stages.plan import TRACKS
from chunkworm.features.openworm.stages.postures import POSTURES
from chunkworm.features.stages import by_track, copy_descriptions
from chunkworm.formats.datasets import Dataset
from chunkworm.formats.hdf5_writer import Hdf5Writer, write_provenance, writing_hdf5
from chunkworm.formats.names import MANUAL_FEATURES_SUFFIX, OPENWORM_SUFFIX


def _write_features(driver: Driver, path: Path, stamp: dict[str, str]) -> None:
    with writing_hdf5(path, stamp, driver.runner, "Writing features") as writer:
        _write_tables(writer, driver)
        copy_descriptions(writer, driver[HEADER].path)
        write_provenance(writer, driver.steps, driver.all_params, driver[HEADER].path)


def _write_tables(writer: Hdf5Writer, driver: Driver) -> None:
    header, groups = driver[HEADER], [each.work for each in by_track(driver[TRACKS])]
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
            summaries, vectors = read_descriptions(driver, group)
            _append_summaries(writer, of_tracks, summaries)
            for track, own in zip(group[0].tracks(driver.store_of(TRACKS)), vectors, strict=True):
                write_events(events, int(track["track"]), int(track["first"]), int(track["last"]), own)
            for partition in group:
                writer.append_record(layout.coordinates, driver.store_of(POSTURES).record(partition.number))
                record = driver.store_of(DESCRIBED).record(partition.number)
                writer.append_record((layout.timeseries,), record)
                _append_summaries(writer, of_pieces, summaries := record["pieces"])
                pieces += len(summaries)
                advance(partition.size)
    if not pieces:  # as in Tierpsy
        _append_summaries(writer, of_pieces, np.full((1, len(of_pieces), len(layout.summary_units)), np.nan, "<f4"))


def _append_summaries(writer: Hdf5Writer, tables: list[tuple[int, Dataset]], summaries: np.ndarray) -> None:
    for statistic, dataset in tables:
        writer.append(dataset, np.ascontiguousarray(summaries[:, statistic]).view(dataset.dtype)[:, 0])


def _output_stage(name: str, suffix: str, step: str) -> Stage[None]:
    return Stage(name, (SUMMARISED,), steps=(step,), output=Output(suffix, _write_features, (step,)))


OPENWORM = _output_stage("OpenWorm features", OPENWORM_SUFFIX, "FEAT_CREATE")
MANUAL = _output_stage("features of the edited tracks", MANUAL_FEATURES_SUFFIX, "FEAT_MANUAL_CREATE")
