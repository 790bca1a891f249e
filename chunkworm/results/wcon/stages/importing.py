"""From any tracker's WCON to a skeletons file, on which the feature steps then run as on any other."""

import collections
import contextlib
import re
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from chunkworm.core.blocks import block_bounds
from chunkworm.core.errors import ChunkwormError
from chunkworm.core.params import Params
from chunkworm.core.steps import WCON_IMPORT
from chunkworm.core.tables import Column
from chunkworm.engine.stage import Driver, Output, Stage
from chunkworm.formats.datasets import table
from chunkworm.formats.hdf5_writer import Hdf5Writer, set_attributes, write_provenance, writing_hdf5
from chunkworm.formats.names import SKELETONS_SUFFIX
from chunkworm.formats.nodes import EXPERIMENT_INFO
from chunkworm.results.wcon.files.bodies import Bodies, even_skeletons, shape_bodies
from chunkworm.results.wcon.files.metadata import to_experiment_info
from chunkworm.results.wcon.files.parts import find_parts
from chunkworm.results.wcon.files.reader import Timepoints, Wcon, open_wcon
from chunkworm.results.wcon.stages.inference import BLOCK_ROWS, EXACT_IN_FLOAT32, WconClock, find_flips, fit_wcon_clock
from chunkworm.tracking.counts import Counts
from chunkworm.tracking.files import layout as files
from chunkworm.video.timestamps import Timing

_KNOWN = ("frame_number", "worm_index_joined", "skeleton_id", "coord_x", "coord_y", "has_skeleton", "is_good_skel")
_TIMES = (
    Column("timestamp_raw", "f8", "frames", "The same as frame_number."),
    Column("timestamp_time", "f8", "s", "That over the frame rate."),
)
_TRAJECTORIES = table(
    files.TRAJECTORIES.path,
    (*(column for column in files.TRAJECTORIES.columns if column.name in _KNOWN), *_TIMES),
    files.TRAJECTORIES.meaning,
)
_TABLE_ROWS = 1 << 16
_LONGEST_ID = 256
_FEW_POINTS = 7
_MANY_UNEVEN = 0.05


def _import(driver: Driver, path: Path, stamp: dict[str, str]) -> Counts:
    """The text is read once, and its numbers wait in the work store's folder."""
    source, reporter = driver[WCON_FILE], driver.reporter
    with contextlib.ExitStack() as stack:
        with reporter.progress("Reading WCON", len(find_parts(source)), "files") as advance:
            wcon = stack.enter_context(open_wcon(source, driver.store.path, advance))
        importer = _Importer(wcon, driver.params)
        with reporter.progress("Writing skeletons", wcon.row_count, "rows") as advance, writing_hdf5(path) as writer:
            importer.survey(lambda: advance(0))
            counts = importer.write(writer, advance)
            set_attributes(writer.file, {**stamp, **counts.stamp})
            write_provenance(writer, [WCON_IMPORT], driver.all_params, source)
    for note in importer.notes():
        reporter.note(note)
    for doubt in importer.doubts():
        reporter.warn(doubt)
    return counts


def _number_tracks(names: list[str]) -> dict[int, str]:
    """The file's own ids if all are plain whole numbers, and else 1, 2, … in the order of the file."""
    if all(re.fullmatch(r"0|[1-9][0-9]{0,7}", name) and int(name) < EXACT_IN_FLOAT32 for name in names):
        return dict(sorted((int(name), name) for name in names))
    return dict(enumerate(names, 1))


def _unbroken_rows(
    frames: np.ndarray, centroids: np.ndarray, has_skeleton: np.ndarray, first_id: int
) -> Iterator[np.ndarray]:
    """A track's rows, in pieces. As in tracking, a frame that it lacks gets a row too, or features would skip time."""
    for start, stop in block_bounds(int(frames[-1] - frames[0]) + 1 if len(frames) else 0, _TABLE_ROWS):
        rows, numbers = np.zeros(stop - start, _TRAJECTORIES.dtype), frames[0] + np.arange(start, stop)
        entries = frames.searchsorted(numbers)
        is_given, near = frames[entries] == numbers, slice(max(0, entries[0] - 1), entries[-1] + 1)
        rows["frame_number"] = rows["timestamp_raw"] = numbers
        rows["skeleton_id"] = np.where(is_given, first_id + entries, -1)
        rows["has_skeleton"] = rows["is_good_skel"] = is_given & has_skeleton[entries]
        for name, values in zip(("coord_x", "coord_y"), centroids.T, strict=True):
            rows[name] = np.where(is_given, values[entries], np.interp(numbers, frames[near], values[near]))
        yield rows


class _Importer:
    def __init__(self, wcon: Wcon, params: Params) -> None:
        self.wcon, self.params, self.tracks = wcon, params, _number_tracks(wcon.names)
        self.clock: WconClock = fit_wcon_clock(wcon)
        self.fps = self.clock.rate if wcon.has_clock or params.expected_fps <= 0 else params.expected_fps
        self.pixel = params.microns_per_pixel if wcon.has_scale and params.microns_per_pixel > 0 else 1.0
        """The size of the skeletons file's pixel, in the unit of `wcon`."""
        self.arrays = [each for each in files.skeleton_datasets(params) if each.path in Bodies._fields]
        self.flips: dict[int, np.ndarray] = {}
        self.tally = collections.Counter[str]()

    def survey(self, on_progress: Callable[[], None]) -> None:
        """Settle the heads, and then the ventral side, which is stated relative to the first point."""
        for track, name in self.tracks.items():
            times, rows = self.wcon.timeline(name)
            flips = find_flips(self.wcon, rows, self.clock.frames(times), self.fps, self.params, on_progress)
            sides, points = self.wcon.ventral_sides(rows) * np.where(flips, -1, 1), self.wcon.point_counts(rows)
            heads = self.wcon.heads(rows)[points > 1]
            self.flips[track] = np.flatnonzero(flips)
            self._count(clockwise=sides > 0, anticlockwise=sides < 0, lines=points > 1, points=points == 1)
            self._count(coarse=(points > 1) & (points < _FEW_POINTS), judged=heads == 0, assumed=np.isnan(heads))
            on_progress()
        if self.tally["points"] and not self.tally["lines"]:
            raise ChunkwormError(
                f"{self.wcon.path} has one point for each worm and time, and features need skeletons: x and y as "
                "lists of points along the body. Export those from the tracker, or analyse the video. "
                "For paths and speeds, `chunkworm chemotaxis` takes this file."
            )

    @property
    def ventral_side(self) -> str:
        stated = [side for side in ("clockwise", "anticlockwise") if self.tally[side]]
        return "unknown" if len(stated) > 1 else stated[0] if stated else self.params.ventral_side

    def write(self, writer: Hdf5Writer, advance: Callable[[int], None]) -> Counts:
        scale = {"microns_per_pixel": self.pixel} if self.wcon.has_scale else {}
        timing = Timing(np.empty(0), np.empty(0), self.fps, self.wcon.has_clock or self.params.expected_fps > 0)
        units = files.unit_attributes(self.params.model_copy(update=scale | {"is_light_background": True}), timing)
        writer.create(_TRAJECTORIES, units | {"ventral_side": self.ventral_side})
        for dataset in self.arrays:
            writer.create(dataset)
        for track, name in self.tracks.items():
            times, rows = self.wcon.timeline(name)
            numbers, is_flipped = self.clock.frames(times), np.zeros(len(rows), bool)
            is_flipped[self.flips[track]] = True
            centroids = np.empty((len(rows), 2), np.float32)
            has_skeleton, first_id = np.empty(len(rows), bool), self.tally["entries"]
            for block in (slice(*bounds) for bounds in block_bounds(len(rows), BLOCK_ROWS)):
                frames = self.wcon.frames(rows[block])
                centroids[block] = frames.centroids / self.pixel
                has_skeleton[block] = self._append_bodies(writer, frames, is_flipped[block])
                advance(len(frames.centroids))
            for piece in _unbroken_rows(numbers, centroids, has_skeleton, first_id):
                piece["worm_index_joined"], piece["timestamp_time"] = track, piece["frame_number"] / self.fps
                writer.append(_TRAJECTORIES, piece)
                self.tally["rows"] += len(piece)
        if unused := self.wcon.row_count - self.tally["entries"]:
            advance(unused)
        self._write_ids(writer)
        if self.wcon.metadata:
            writer.write_text(EXPERIMENT_INFO, to_experiment_info(self.wcon.metadata))
        return Counts(tracks=len(self.tracks), worm_frames=self.tally["rows"], good_skeletons=self.tally["skeletons"])

    def _append_bodies(self, writer: Hdf5Writer, frames: Timepoints, is_flipped: np.ndarray) -> np.ndarray:
        """Returns which have a skeleton."""
        bodies = shape_bodies(frames, even_skeletons(frames, self.params.resampling_N, is_flipped))
        if self.ventral_side == "anticlockwise":  # side 1 is the belly
            bodies = bodies._replace(contour_side1=bodies.contour_side2, contour_side2=bodies.contour_side1)
        for dataset in self.arrays:
            writer.append(dataset, getattr(bodies, dataset.path) / self.pixel)
        has_skeleton = ~np.isnan(bodies.skeleton[:, 0, 0])
        is_seen = np.bincount(frames.lines.places()[0], ~np.isnan(frames.lines.values[:, 0]), len(has_skeleton)) > 1
        self.tally["entries"] += len(has_skeleton)
        self._count(skeletons=has_skeleton, broken=is_seen & ~has_skeleton, outlines=bodies.contour_width[:, 0] >= 0)
        return has_skeleton

    def _count(self, **marks: np.ndarray) -> None:
        self.tally.update({name: int(np.count_nonzero(each)) for name, each in marks.items()})

    def _write_ids(self, writer: Hdf5Writer) -> None:
        ids = [(track, name.encode(errors="replace")[:_LONGEST_ID]) for track, name in self.tracks.items()]
        columns = (
            Column("worm_index", "i4", "", "Track."),
            Column("id", f"S{max((len(name) for _, name in ids), default=0) or 1}", "", "Its id in WCON, in UTF-8."),
        )
        dataset = table("wcon_ids", columns, "The names that the tracks had in the WCON file.")
        writer.write(dataset, np.array(ids, dataset.dtype))

    def notes(self) -> Iterator[str]:
        wcon, params = self.wcon, self.params
        if wcon.has_clock:
            shift = f", counted from t = {self.clock.origin:.15g} s" if self.clock.origin else ""
            yield f"The times in {wcon.path.name} give {self.fps:.6g} frames/s{shift}."
        elif params.expected_fps <= 0:
            yield "The file's times are in frames. For seconds, add --set expected_fps=RATE."
        if not wcon.has_scale and params.microns_per_pixel <= 0:
            yield "The file's lengths are in pixels. For microns, add --set microns_per_pixel=SIZE."
        if any(str(track) != name for track, name in self.tracks.items()):
            yield "Tracks are numbered from 1; /wcon_ids in the skeletons file gives each one's id."
        if self.tally["assumed"]:
            yield f"{self.tally['assumed']:,} skeletons name no head, so their first point is taken for it."
        if self.tally["judged"]:
            yield f'{self.tally["judged"]:,} skeletons have the head "?", so it was chosen by their motion.'

    def doubts(self) -> Iterator[str]:
        tally, name = self.tally, self.wcon.path.name
        if not tally["skeletons"]:
            yield f"{name} holds no skeletons, so there are no features."
        elif not tally["outlines"]:
            yield f"{name} has no outlines, so widths, areas and the other features that need px and py are NaN."
        if tally["broken"]:
            yield f"{tally['broken']:,} centre lines have some null points or no length, and count as missing."
        if unused := self.wcon.row_count - tally["entries"]:
            yield f"{unused:,} entries have no time, or one that their worm has again later, and are left out."
        if tally["coarse"]:
            yield f"{tally['coarse']:,} centre lines have under {_FEW_POINTS} points, too few for true curvatures."
        if tally["clockwise"] and tally["anticlockwise"]:
            yield "The ventral side differs between worms or times, but features take one. It counts as unknown."
        elif self.params.ventral_side not in ("", self.ventral_side):
            yield f"{name} gives the ventral side as {self.ventral_side}, and overrules ventral_side."
        if self.clock.uneven_share > _MANY_UNEVEN:
            yield (
                f"{self.clock.uneven_share:.0%} of the intervals in {name} are far from a whole number of frames. "
                "Features assume a steady rate, so speeds are less exact."
            )


WCON_FILE: Stage[Path] = Stage("WCON file")
IMPORTED: Stage[Counts] = Stage(
    "skeletons",
    inputs=(WCON_FILE,),
    params=(
        *("microns_per_pixel", "expected_fps", "resampling_N", "ventral_side"),
        *("max_gap_allowed_block", "int_max_gap_allowed_block", "ht_orient_segment"),
    ),
    steps=(WCON_IMPORT,),
    output=Output(SKELETONS_SUFFIX, _import, (WCON_IMPORT,)),
)
