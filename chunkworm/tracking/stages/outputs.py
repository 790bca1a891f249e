"""The last stage: one writer copies the workers' compressed chunks into the output files."""

import contextlib
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from chunkworm.core.steps import MEASURING, REFINING
from chunkworm.engine.progress import Reporter
from chunkworm.engine.worker import stop_if_cancelled
from chunkworm.formats.datasets import Dataset, unpack_chunks
from chunkworm.formats.hdf5_reader import open_hdf5
from chunkworm.formats.hdf5_writer import Hdf5Writer, set_attributes, write_provenance, writing_hdf5
from chunkworm.formats.nodes import (
    EXPERIMENT_INFO,
    TIMESTAMP_RAW,
    TIMESTAMP_TIME,
)
from chunkworm.rigs.wells.stages import write_wells
from chunkworm.tracking.files import layout as files
from chunkworm.tracking.files.subsample import write_subsample
from chunkworm.tracking.masking.background import stored_interval, uses_background
from chunkworm.tracking.skeletons.intensity import profile_band
from chunkworm.tracking.stages.job import Job
from chunkworm.tracking.stages.linking import blobs_key
from chunkworm.tracking.stages.masking import Block, block_key, part_key
from chunkworm.tracking.stages.orientation import intensity_rows_key, skeleton_rows_key
from chunkworm.tracking.stages.worms import Worms
from chunkworm.video.base import Video
from chunkworm.video.timestamps import Timing

if TYPE_CHECKING:
    from chunkworm.tracking.stages.rig import Rig


@dataclass(frozen=True)
class Gatherer:
    """Writes one recording's files. A `stamp` holds the root attributes that say what a file was made from."""

    video: Video
    timing: Timing
    job: Job
    reporter: Reporter
    rig: "Rig | None" = None

    def write_masked(self, path: Path, stamp: dict[str, Any], blocks: list[Block]) -> None:
        store, units = self.job.mask_store, files.unit_attributes(self.job.params, self.timing)
        mask, full_data = files.mask_dataset(self.video.frame_shape), files.full_data_dataset(self.video.frame_shape)
        with (
            self.reporter.progress("Writing masked video", self.video.frame_count, "frames") as advance,
            self._writing(path, stamp, ("COMPRESS", "VID_SUBSAMPLE")) as writer,
        ):
            writer.create(
                mask, units | self.job.params.model_dump(include={"compression_buff", "is_full_bgnd_subtraction"})
            )
            writer.create(full_data, units | {"save_interval": self.job.params.save_full_interval})
            images = [mask, full_data]
            if uses_background(self.job.params):
                images.append(files.background_dataset(self.video.frame_shape))
                writer.create(images[-1], {"save_interval": stored_interval(self.video.frame_count, self.job.params)})
            if self.rig:
                self.rig.add_to_masked(writer)
            writer.create(files.MEAN_INTENSITY)
            self._write_timestamps(writer)
            write_wells(writer, self.job, self.video)
            for block in blocks:
                writer.append(files.MEAN_INTENSITY, store.read(block_key(block.start))["means"])
                for start, stop in itertools.pairwise(block.parts.tolist()):
                    stop_if_cancelled()
                    _append(writer, images, store.read(part_key(start)))
                    advance(stop - start)

    def write_subsample(self, path: Path, stamp: dict[str, Any], blocks: list[Block]) -> None:
        packs = (self.job.scan_store.read_rows(block_key(block.start), "small_frames") for block in blocks)
        pictures = itertools.chain.from_iterable(unpack_chunks(pack)[1:-1] for pack in packs)
        write_subsample(path, pictures, self.video.frame_shape, self.timing.fps, stamp)

    def write_intensities(self, path: Path, stamp: dict[str, Any], worms: Worms) -> None:
        params, arrays = self.job.params, files.intensity_datasets(self.job.params)
        datasets = (files.VALID_TRAJECTORIES, *arrays.values())
        with self._writing(path, stamp, ("INT_PROFILE",)) as writer:
            for dataset in datasets:
                is_profile = dataset is arrays["profile"]
                writer.create(dataset, {"has_finished": 1, "width_win_ind": profile_band(params)} if is_profile else {})
            for partition in worms.partitions:
                _append(writer, datasets, self.job.store.read(intensity_rows_key(partition)))

    def write_skeletons(self, path: Path, stamp: dict[str, Any], worms: Worms) -> None:
        params, store = self.job.params, self.job.store
        units = files.unit_attributes(params, self.timing) | files.background_attribute(params)
        arrays = files.skeleton_datasets(params)
        refining = [step for step in REFINING if step in params.steps]
        steps = [*MEASURING, *(step for step in refining if step != "INT_PROFILE")]
        finished = 4 if "INT_SKE_ORIENT" in steps else 3 if "SKE_ORIENT" in steps else 1
        with (
            self.reporter.progress("Writing skeletons", sum(p.row_count for p in worms.partitions), "rows") as advance,
            self._writing(path, stamp, steps) as writer,
        ):
            self._write_timestamps(writer)
            writer.create(files.PLATE_WORMS, units | {"has_finished": 2})
            for start in worms.block_starts:
                _append(writer, (files.PLATE_WORMS,), store.read(blobs_key(start)))
            ventral_side = self.rig.inputs.ventral_side if self.rig else params.ventral_side
            writer.create(files.TRAJECTORIES, units | {"ventral_side": ventral_side})
            writer.create(files.BLOB_FEATURES)
            for dataset in arrays:
                writer.create(dataset, {"has_finished": finished} if dataset.path == "skeleton" else {})
                if not worms.partitions:  # as in Tierpsy, whose readers expect a row
                    writer.append(dataset, np.full((1, *dataset.row_shape), np.nan))
            for partition in worms.partitions:
                datasets = (files.TRAJECTORIES, files.BLOB_FEATURES, *arrays)
                record = store.read(skeleton_rows_key(partition))
                _append(writer, datasets, self.rig.with_ventral_first(record) if self.rig else record)
                advance(partition.row_count)
            write_wells(writer, self.job, self.video)
            if self.rig:
                self.rig.add_to_skeletons(writer)
            writer.file.require_group("intensity_analysis")
            if len(worms.switched):
                writer.write(files.SWITCHED, worms.switched)
            if self.video.is_masked:
                _copy_experiment_info(self.video.path, writer)

    @contextlib.contextmanager
    def _writing(self, path: Path, stamp: dict[str, Any], steps: Iterable[str]) -> Iterator[Hdf5Writer]:
        with writing_hdf5(path) as writer:
            set_attributes(writer.file, stamp)
            write_provenance(writer, steps, self.job.params, self.video.path)
            yield writer

    def _write_timestamps(self, writer: Hdf5Writer) -> None:
        writer.write(TIMESTAMP_RAW, self.timing.raw)
        writer.write(TIMESTAMP_TIME, self.timing.time)


def _copy_experiment_info(masked_file: Path, writer: Hdf5Writer) -> None:
    with open_hdf5(masked_file) as file:
        if EXPERIMENT_INFO in file:
            file.copy(EXPERIMENT_INFO, writer.file)


def _append(writer: Hdf5Writer, datasets: Iterable[Dataset], record: dict[str, np.ndarray]) -> None:
    for dataset in datasets:
        writer.append_packed(dataset, record[dataset.path])
