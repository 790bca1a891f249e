"""WCON_EXPORT: the tracks of a skeletons or features file, ours or Tierpsy's, as WCON."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

import numpy as np

from chunkworm.core.errors import ChunkwormError, UsageError
from chunkworm.engine.progress import Reporter
from chunkworm.engine.stage import Driver, Output, Stage
from chunkworm.features.tierpsy.files.layout import CONTOURS
from chunkworm.formats.hdf5_reader import damaged, find_dataset, gather_rows, open_hdf5, read_attributes
from chunkworm.formats.names import WCON_ENDINGS, WCON_SUFFIX, skeletons_beside
from chunkworm.formats.nodes import SIDE1, SIDE2, TRAJECTORIES
from chunkworm.formats.recording import read_experiment_info
from chunkworm.results.files.worm_rows import WormRows, open_worm_rows
from chunkworm.results.wcon.files.metadata import parse_notes
from chunkworm.results.wcon.files.writer import TrackBlock, WconHeader, write_blocks

_BLOCK_ROWS = 1 << 11


def export_wcon(source: Path, target: Path) -> None:
    """Write the tracks of a `_featuresN`, `_features` or `_skeletons` file to a `.wcon` or `.wcon.zip`."""
    if not target.name.lower().endswith(WCON_ENDINGS):
        raise UsageError(f"{target} does not end in {' or '.join(WCON_ENDINGS)}. Name the file so.")
    if target.exists() and source.exists() and target.samefile(source):
        raise UsageError(f"The export would replace its own input, {source}. Name another file.")
    try:
        write_wcon(source, target, "", Reporter(), {})
    except OSError as error:
        raise ChunkwormError(f"{target} cannot be written ({error.strerror or error}). Choose another place.") from None


def write_wcon(source: Path, target: Path, ventral_side: str, reporter: Reporter, stamp: Mapping[str, str]) -> None:
    """`ventral_side` counts if `source` states none."""
    with open_worm_rows(source) as worms:
        notes = parse_notes(read_experiment_info(worms.file))
        side = notes.get("ventral_side") or worms.recording.ventral_side or ventral_side or _side_beside(source)
        header = WconHeader(worms.has_microns, worms.has_seconds, str(side).strip().lower(), notes)
        with reporter.progress("Writing WCON", int(worms.spans["size"].sum()), "rows") as advance:
            write_blocks(target, header, _blocks(worms, advance), stamp)


def _side_beside(source: Path) -> str:
    """Tierpsy's OpenWorm files do not keep a side that was given as a parameter, but its skeletons files do."""
    if skeletons_file := skeletons_beside(source):
        with open_hdf5(skeletons_file) as file:
            return str(read_attributes(file[TRAJECTORIES]).get("ventral_side", "")) if TRAJECTORIES in file else ""
    return ""


def _blocks(worms: WormRows, advance: Callable[[int], None]) -> Iterator[TrackBlock]:
    last = np.array([[-1, -1]])
    for batch in worms.batches():
        keys = np.concatenate([last, np.column_stack([batch["track"], batch["timestamp"]])])
        rows, last = batch[np.diff(keys, axis=0).any(axis=1)], keys[-1:]  # a video can repeat a timestamp
        for start in range(0, len(rows), _BLOCK_ROWS):
            yield from _by_track(worms, rows[start : start + _BLOCK_ROWS])
        advance(len(batch))


def _by_track(worms: WormRows, rows: np.ndarray) -> Iterator[TrackBlock]:
    skeletons = worms.skeletons(rows, in_image=False)
    centroids = np.full((len(rows), 2), np.nan) if worms.is_openworm else worms.centres(rows, in_image=False)
    arrays = (rows["timestamp"] / worms.recording.fps, skeletons, _outlines(worms, rows, skeletons), centroids)
    for start, stop in itertools.pairwise([0, *np.flatnonzero(np.diff(rows["track"])) + 1, len(rows)]):
        yield TrackBlock(int(rows["track"][start]), *(array[start:stop] for array in arrays))


def _outlines(worms: WormRows, rows: np.ndarray, skeletons: np.ndarray) -> np.ndarray:
    """Side 1 and then side 2 backwards, placed like `skeletons`."""
    is_in_image = worms.kind == "skeletons"
    paths = (SIDE1, SIDE2) if is_in_image else CONTOURS
    sides, known = np.full((2, *skeletons.shape), np.nan), np.flatnonzero(~np.isnan(skeletons[:, 0, 0]))
    for side, path in zip(sides, paths, strict=True):
        if (node := find_dataset(worms.file, path)) is not None:
            if node.shape[1:] != skeletons.shape[1:]:
                raise damaged(worms.path, f"{node.name} has shape {node.shape}, which does not fit its skeletons")
            side[known] = gather_rows(node, rows["skeleton"][known])
    if is_in_image:  # a stage moves the whole body as it does the head
        sides = (sides - worms.stored_skeletons(rows)[:, :1]) * worms.recording.microns_per_pixel + skeletons[:, :1]
    return np.concatenate([sides[0], sides[1, :, ::-1]], axis=1)


def _export(driver: Driver, path: Path, stamp: dict[str, str]) -> None:
    write_wcon(driver[EXPORTED_FILE], path, driver.params.ventral_side, driver.reporter, stamp)


EXPORTED_FILE: Stage[Path] = Stage("exported file")
WCON: Stage[None] = Stage(
    "WCON", (EXPORTED_FILE,), ("ventral_side",), ("WCON_EXPORT",), output=Output(WCON_SUFFIX, _export, ("WCON_EXPORT",))
)
