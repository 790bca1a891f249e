"""What both sets of features do about their input: checks, warnings, and the parts that are copied."""

from pathlib import Path

import numpy as np

from chunkworm import __version__
from chunkworm.core.errors import UsageError
from chunkworm.core.params import Params, is_wt2
from chunkworm.engine.fingerprints import digest
from chunkworm.engine.progress import Reporter
from chunkworm.engine.store import STORE_FORMAT_VERSION, WorkStore
from chunkworm.features.files.eigenworms import Basis
from chunkworm.formats.hdf5_reader import open_hdf5
from chunkworm.formats.hdf5_writer import Hdf5Writer
from chunkworm.formats.nodes import EXPERIMENT_INFO, WELLS
from chunkworm.formats.recording import Recording, read_experiment_info


def check_output(skeletons_file: Path, output: Path) -> None:
    if output.exists() and output.samefile(skeletons_file):
        raise UsageError(f"The features would replace their own input, {skeletons_file}. Name another output.")


def open_section(store: WorkStore, name: str, skeletons_file: Path, settings: tuple[object, ...]) -> WorkStore:
    """A section where records of another input or other settings can never be mistaken for this run's.

    The store's other sections are deleted.
    """
    status = skeletons_file.stat()
    section = f"{name}-{digest(__version__, STORE_FORMAT_VERSION, status.st_size, status.st_mtime_ns, repr(settings))}"
    store.open([section])
    return WorkStore(store.path.absolute()).section(section)


def warn_of_inputs(
    skeletons_file: Path, recording: Recording, params: Params, basis: Basis, eigenworms: int, reporter: Reporter
) -> None:
    """`eigenworms` is how many the features need."""
    if len(basis.vectors) < eigenworms:
        reporter.warn(f"{basis.source} holds {len(basis.vectors)} eigenworms, so later eigen projections are NaN.")
    if is_wt2(params) and not recording.has_moving_stage:
        reporter.warn(f"{skeletons_file.name} has no stage positions, so speeds and paths are those in the image.")
    if params.microns_per_pixel > 0 and not np.isclose(params.microns_per_pixel, recording.microns_per_pixel):
        reporter.warn(
            f"Features use the scale stored in {skeletons_file.name}, {recording.microns_per_pixel:g} "
            f"{recording.units.length} per pixel, and not microns_per_pixel = {params.microns_per_pixel:g}."
        )


def copy_descriptions(writer: Hdf5Writer, skeletons_file: Path, wells_file: Path | None) -> None:
    """The wells and the experimenter's notes."""
    if wells_file is not None:
        with open_hdf5(wells_file) as file:
            file.copy(WELLS, writer.file)
    with open_hdf5(skeletons_file) as file:
        notes = read_experiment_info(file)
    if notes:
        writer.write_text(EXPERIMENT_INFO, notes)
