"""track_analyzer's files of a simulated field: one headerless CSV for each minute, with rows along X."""

from pathlib import Path

import numpy as np

from chunkworm.assays.chemotaxis.diffusion import MAX_FIELD_VALUES
from chunkworm.assays.chemotaxis.fields import GridField
from chunkworm.assays.chemotaxis.files.lines import NumberReader, fault, is_number, read_lines, split_loosely
from chunkworm.assays.chemotaxis.settings import Settings
from chunkworm.core.errors import ChunkwormError, UsageError

_SECONDS_PER_FILE = 60.0


def field_paths(settings: Settings) -> list[Path]:
    """The files, all of which are there."""
    folder = Path(settings.concentration_dir or "")
    try:
        present = {path.name.lower(): path for path in folder.iterdir()}
    except OSError as error:
        raise UsageError(f"Cannot read the concentration_dir {folder}: {error.strerror}. Check the path.") from None
    names = [f"time{settings.timestart + settings.timestep * k}z{settings.z}.txt" for k in range(settings.time_n + 1)]
    for index, name in enumerate(names):
        if name not in present:
            remedy = f"Add it, or set time_n to {index - 1}" if index else "Check timestart and z"
            raise UsageError(f"The concentration_dir {folder} has no {name}. {remedy}.")
    return [present[name] for name in names]


def read_field(settings: Settings) -> GridField:
    paths = field_paths(settings)
    first = _read_frame(paths[0])
    if first.size * len(paths) > MAX_FIELD_VALUES:
        raise UsageError(f"The files in {paths[0].parent} hold over {MAX_FIELD_VALUES:,} values. Set a lower time_n.")
    frames = np.empty((len(paths), *first.shape))
    for index, path in enumerate(paths):
        frame = _read_frame(path) if index else first
        if frame.shape != first.shape:
            raise ChunkwormError(
                f"{path} has a grid of {frame.shape}, but {paths[0].name} of {first.shape}. Replace it."
            )
        frames[index] = frame
    return GridField(frames, _SECONDS_PER_FILE * np.arange(len(paths)), settings.simulator_unit, sideways_shift=0.5)


def _read_frame(path: Path) -> np.ndarray:
    rows, reader = list[np.ndarray](), NumberReader(path)
    for number, line in read_lines(path):
        cells = split_loosely(line.partition(">")[0])
        if not cells or not (rows or any(map(is_number, cells[:2]))):
            continue
        rows.append(reader.numbers(cells, [number] * len(cells), "A concentration"))
        if len(rows[-1]) != len(rows[0]) or np.isnan(rows[-1]).any():
            raise fault(path, number, f"this row does not have {len(rows[0])} concentrations. Mend it.")
    if len(rows) < 2 or len(rows[0]) < 2:
        raise ChunkwormError(f"{path} holds no grid of concentrations. It needs at least two rows and two columns.")
    return np.array(rows)
