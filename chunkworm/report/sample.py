"""The set-up, and the figures behind the charts, from a sample of rows whose size does not follow the recording's."""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import h5py
import numpy as np

from chunkworm.formats.hdf5_reader import gather_rows, read_attributes, read_rows
from chunkworm.formats.nodes import STAGE_GROUP, STAGE_VEC
from chunkworm.formats.provenance import PROVENANCE
from chunkworm.formats.recording import read_food_contour, read_wells, stage_geometry
from chunkworm.tracking.files.layout import TRAJECTORIES
from chunkworm.tracking.skeletons import flags, worm_or_not
from chunkworm.tracking.tables import SkeletonSource

_STRETCHES, _STRETCH_ROWS, _SKELETON_POINTS = 48, 2048, 512 * 49
_TIME_BINS = 40
_PATH_POINTS, _PATHS = 12_000, 4_000
_SPEED_SECONDS = 1 / 3
_ENOUGH_SKELETONS = 0.25  # with fewer, they would stand for the worms badly, and blobs are measured
_EXAMPLES = 6  # each of traced, fitted and rejected skeletons
_GOLDEN = (5**0.5 - 1) / 2
_TRACED = "traced from the outline, or by the detector"
_FITTED = {
    SkeletonSource.COIL: "fitted in a coil",
    SkeletonSource.CONTACT: "fitted touching a worm",
    SkeletonSource.OBSCURED: "fitted with a spoilt outline",
}


class SetUp(NamedTuple):
    lawn: np.ndarray | None
    lacks_lawn: bool
    """One was sought, and none found."""
    wells: np.ndarray | None
    is_on_stage: bool
    """The stage is aligned, so that places on the plate are known. The lawn is then in the plate's pixels."""
    stage_failure: str


def read_set_up(file: h5py.File) -> SetUp:
    lawn, stage = read_food_contour(file), read_attributes(file[STAGE_GROUP]) if STAGE_GROUP in file else {}
    lacks_lawn = lawn is None and f"{PROVENANCE}/FOOD_CNT" in file
    return SetUp(lawn, lacks_lawn, read_wells(file), bool(stage.get("has_finished")), str(stage.get("failure", "")))


def stage_shifts(file: h5py.File, frames: np.ndarray) -> np.ndarray:
    """What puts these frames' pixels on the plate, as x + iy. NaN while the stage moves."""
    from chunkworm.rigs.moving_stage.rig import stage_offsets

    return stage_offsets(gather_rows(file[STAGE_VEC.path], frames), *stage_geometry(file)) @ np.array([1, 1j])


class ShownUnits(NamedTuple):
    fps: float
    has_rate: bool
    scale: float
    has_scale: bool

    @property
    def length(self) -> str:
        return "µm" if self.has_scale else "pixels"

    @property
    def speed(self) -> str:
        return f"{self.length}/{'s' if self.has_rate else 'frame'}"


class Example(NamedTuple):
    row: np.void
    reason: str
    """Empty for a good skeleton."""
    fit: str = ""
    """How a good skeleton was fitted. Empty if it was traced."""


@dataclass(frozen=True)
class Sample:
    """Lengths, areas and speeds are in `units`, and paths in pixels. With a stage, they are on the plate."""

    units: ShownUnits
    total_rows: int
    sampled_rows: int
    outcomes: np.ndarray
    """(3, equal spans of time): worm-frames with a good skeleton, a rejected one, and none."""
    has_skeletons: bool
    """Whether `sizes` are skeletons' lengths and `speeds` midbodies', or else blobs' areas and centroids'."""
    sizes: np.ndarray
    speeds: np.ndarray
    worm_paths: list[np.ndarray]
    other_paths: list[np.ndarray]
    examples: list[Example]
    sources: dict[str, int]
    """The good skeletons, by how they were obtained. Empty for a file that does not say."""
    set_up: SetUp


def read_sample(file: h5py.File, frame_count: int) -> Sample:
    table = file[TRAJECTORIES.path]
    stated = read_attributes(table)
    units = ShownUnits(
        stated["fps"], stated["time_units"] != "frames", stated["microns_per_pixel"], stated["xy_units"] != "pixels"
    )
    stretches = _stretches(len(table), _STRETCH_ROWS)
    rows = _read(table, stretches)
    is_worm, is_good = rows["track_rejection"] == 0, rows["is_good_skel"] > 0
    has_skeletons = bool(is_good.sum() > _ENOUGH_SKELETONS * is_worm.sum())
    set_up, shifts = read_set_up(file), np.zeros(len(rows), np.complex64)
    centres = rows["coord_x"] + 1j * rows["coord_y"]
    if set_up.is_on_stage:
        blobs, shifts = _read(file["blob_features"], stretches), stage_shifts(file, rows["frame_number"])
        # The rows' own centres are smoothed across the stage's moves.
        centres = np.where(blobs["area"] > 0, blobs["coord_x"] + 1j * blobs["coord_y"], np.nan) + shifts
    if has_skeletons:
        sizes = _read(file["skeleton_length"], stretches)[is_good] * units.scale
        speeds = _speeds(rows, _midbodies(file["skeleton"], rows, stretches) + shifts, units)
    else:
        sizes = rows["area"][is_worm] * units.scale**2
        speeds = _speeds(rows, np.where(is_worm, centres, np.nan), units)
    return Sample(
        units,
        len(table),
        len(rows),
        _outcomes(rows, frame_count),
        has_skeletons,
        sizes[np.isfinite(sizes)],
        speeds,
        *_paths(rows, centres),
        _examples(rows),
        {
            meaning: len(indexes)
            for meaning, indexes in _by_source(rows).items()
            if "skeleton_source" in table.dtype.names
        },
        set_up,
    )


def _stretches(total: int, length: int) -> list[tuple[int, int]]:
    """All rows, or one stretch from each equal part. Its place there varies, or tracks of one length would alias."""
    slots = -(-total // length)
    edges = np.linspace(0, slots, min(slots, _STRETCHES) + 1).astype(int).tolist()
    chosen = [
        low + int(index * _GOLDEN % 1 * (high - low)) for index, (low, high) in enumerate(itertools.pairwise(edges))
    ]
    return [(slot * length, min(total, (slot + 1) * length)) for slot in chosen]


def _read(node: h5py.Dataset, stretches: list[tuple[int, int]]) -> np.ndarray:
    rows = np.empty(sum(stop - start for start, stop in stretches), node.dtype)
    if len(rows) == len(node):
        return read_rows(node, 0, len(node), rows)
    done = 0
    for start, stop in stretches:
        read_rows(node, start, stop, rows[done : done + stop - start])
        done += stop - start
    return rows


def _outcomes(rows: np.ndarray, frame_count: int) -> np.ndarray:
    bins, is_worm = min(_TIME_BINS, frame_count), rows["track_rejection"] == 0
    outcome = np.select([rows["is_good_skel"] > 0, rows["has_skeleton"] > 0], [0, 1], 2)
    cells = outcome * bins + rows["frame_number"].astype(int) * bins // frame_count
    return np.bincount(cells[is_worm], minlength=3 * bins).reshape(3, bins)


def _midbodies(node: h5py.Dataset, rows: np.ndarray, stretches: list[tuple[int, int]]) -> np.ndarray:
    """Skeletons are bulky, so this samples the sample."""
    points = node.shape[1]
    length = min(_STRETCH_ROWS, 1 << (_SKELETON_POINTS // points).bit_length() - 1)
    places = np.full(len(rows), np.nan, np.complex64)
    for start, stop in _stretches(len(rows), length):
        first = stretches[start // _STRETCH_ROWS][0] + start % _STRETCH_ROWS
        middle = read_rows(node, first, first + stop - start)[:, points // 3 : points - points // 3]
        places[start:stop] = (middle[..., 0] + 1j * middle[..., 1]).mean(axis=1)
    places[rows["is_good_skel"] == 0] = np.nan
    return places


def _speeds(rows: np.ndarray, places: np.ndarray, units: ShownUnits) -> np.ndarray:
    """Over a third of a second, so that jitter counts little, or from frame to frame if no track lasts that long."""
    frames, tracks, times = rows["frame_number"], rows["worm_index_joined"], rows["timestamp_raw"]
    for lag in (max(1, round(_SPEED_SECONDS * units.fps)), 1):
        elapsed = times[lag:] - times[:-lag]  # more than the lag where frames were dropped
        speeds = np.abs(places[lag:] - places[:-lag]) / np.where(elapsed > 0, elapsed, lag)
        speeds = speeds[(tracks[lag:] == tracks[:-lag]) & (frames[lag:] - frames[:-lag] == lag) & np.isfinite(speeds)]
        if len(speeds):
            break
    return speeds * units.scale * units.fps


def _paths(rows: np.ndarray, centres: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Thinned paths of worms, and of other tracks."""
    breaks = np.flatnonzero((np.diff(rows["worm_index_joined"]) != 0) | (np.diff(rows["frame_number"]) != 1)) + 1
    edges = np.concatenate([[0], breaks, [len(rows)]]) if len(rows) else np.zeros(1, int)
    spans = np.stack([edges[:-1], edges[1:]], axis=1)[:: 1 + len(edges) // _PATHS]
    step = 1 + int(np.diff(spans).sum()) // _PATH_POINTS
    points = np.stack([centres.real, centres.imag], axis=1)
    is_other = (rows["track_rejection"][spans[:, 0]] > 0).tolist()
    paths: tuple[list[np.ndarray], list[np.ndarray]] = [], []
    for (start, stop), kind in zip(spans.tolist(), is_other, strict=True):
        path = points[[*range(start, stop - 1, step), stop - 1]]
        if len(path := path[np.isfinite(path[:, 0])]):
            paths[kind].append(path)
    return paths


def _by_source(rows: np.ndarray) -> dict[str, np.ndarray]:
    """The indexes of good rows. Older files have no column for the source, and only traced skeletons."""
    good = np.flatnonzero(rows["is_good_skel"])
    sources = rows["skeleton_source"][good] if "skeleton_source" in (rows.dtype.names or ()) else np.zeros(len(good))
    fitted = {meaning: good[sources == source] for source, meaning in _FITTED.items()}
    return {_TRACED: good[~np.isin(sources, list(_FITTED))], **fitted}


def _examples(rows: np.ndarray) -> list[Example]:
    """Traced rows from across the sample, then fitted ones, then rejected ones."""
    fitted = _by_source(rows)
    examples = [Example(rows[i].copy(), "") for i in _spread(fitted.pop(_TRACED), _EXAMPLES)]
    examples += [Example(rows[i].copy(), "", fit) for fit, i in _in_turns(fitted)]
    bits = np.where(rows["track_rejection"] == 0, rows["skel_outliers_flag"], 0)
    first_bit = bits & -bits
    groups = {meaning: np.flatnonzero(first_bit == flag) for flag, meaning in flags.MEANINGS.items()}
    groups |= {meaning: np.flatnonzero(rows["track_rejection"] == why) for why, meaning in worm_or_not.MEANINGS.items()}
    return examples + [Example(rows[i].copy(), reason) for reason, i in _in_turns(groups)]


def _in_turns(groups: dict[str, np.ndarray]) -> list[tuple[str, int]]:
    """A few indexes with their groups' names. The largest groups take turns."""
    names = sorted((name for name in groups if len(groups[name])), key=lambda name: -len(groups[name]))
    turns = list(itertools.islice(itertools.cycle(names), _EXAMPLES))
    return [(name, index) for name in names for index in _spread(groups[name], turns.count(name))]


def _spread(indexes: np.ndarray, count: int) -> list[int]:
    count = min(count, len(indexes))
    return [int(indexes[(2 * turn + 1) * len(indexes) // (2 * count)]) for turn in range(count)]
