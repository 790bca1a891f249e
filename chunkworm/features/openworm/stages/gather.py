"""The one writer: from the work store's records to the features file."""

import json

import h5py
import numpy as np

from chunkworm.engine.progress import Reporter
from chunkworm.features.files.eigenworms import BASIS_ATTRIBUTE, Basis
from chunkworm.features.openworm.catalogue import VECTORS
from chunkworm.features.openworm.files.layout import SPLIT, write_events
from chunkworm.features.openworm.stages.job import Job, Placed
from chunkworm.formats.datasets import Dataset
from chunkworm.formats.hdf5_writer import Hdf5Writer


def gather(writer: Hdf5Writer, job: Job, basis: Basis, groups: list[list[Placed]], reporter: Reporter) -> None:
    layout, store = job.layout, job.store
    attributes = {"worm_index_type": job.track_column, BASIS_ATTRIBUTE: basis.fingerprint}
    writer.create(layout.timeseries, job.recording.attributes | attributes)
    for dataset in layout.coordinates:
        writer.create(dataset)
    writer.write(layout.eigenworms, basis.vectors, {"source": basis.source})
    events, of_tracks, of_pieces = layout.create_events(writer.file), layout.summaries(""), layout.summaries(SPLIT)
    units = {"column_units": json.dumps(layout.summary_units)}
    for tables, extra in ((of_tracks, {}), (of_pieces, {"split_traj_frames": job.piece_rows})):
        for _, dataset in tables:
            writer.create(dataset, units | extra)

    pieces = 0
    with reporter.progress("Writing features", groups[-1][-1].stop_row if groups else 0, "rows") as advance:
        for group in groups:
            record = store.read(group[0].partition.key("tracks"))
            _append_summaries(writer, of_tracks, record["summaries"])
            _write_vectors(events, group[0].partition.tracks(store), record)
            for partition, _ in group:
                for kind, datasets in (("coordinates", layout.coordinates), ("series", (layout.timeseries,))):
                    packed = store.read(partition.key(kind))
                    for dataset in datasets:
                        writer.append_packed(dataset, packed[dataset.path])
                summaries = store.read(partition.key("pieces"))["summaries"]
                _append_summaries(writer, of_pieces, summaries)
                pieces += len(summaries)
                advance(partition.size)
    if not pieces:  # as in Tierpsy
        _append_summaries(writer, of_pieces, np.full((1, len(of_pieces), len(layout.summary_units)), np.nan, "<f4"))


def _append_summaries(writer: Hdf5Writer, tables: list[tuple[int, Dataset]], summaries: np.ndarray) -> None:
    for statistic, dataset in tables:
        writer.append(dataset, np.ascontiguousarray(summaries[:, statistic]).view(dataset.dtype)[:, 0])


def _write_vectors(events: h5py.Group, tracks: np.ndarray, record: dict[str, np.ndarray]) -> None:
    vectors = iter(np.split(record["vectors"], record["sizes"].cumsum()))
    for track, first, last in tracks[["track", "first", "last"]].tolist():
        write_events(events, track, first, last, {quantity.name: next(vectors) for quantity in VECTORS})
