"""`chunkworm.open_results`."""

import contextlib
import functools
import os
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, get_args

import numpy as np
import pandas as pd

from chunkworm.core.errors import ChunkwormError, UsageError
from chunkworm.formats.folders import absolute, file_state
from chunkworm.formats.names import Kind, files_of, split_name
from chunkworm.results import plots
from chunkworm.results.assay_methods import AssayMethods
from chunkworm.results.events import read_events, read_statistics
from chunkworm.results.files.worm_rows import WormRows, open_worm_rows
from chunkworm.results.lazy_rows import lazy_array, lazy_table
from chunkworm.results.locate import find_result
from chunkworm.results.selection import LengthUnits, Selection, Worms, is_in_image, select
from chunkworm.results.sizes import read_sizes
from chunkworm.results.tables import TidyTable
from chunkworm.workflow.edits import lacking_edits
from chunkworm.workflow.result import RunResult

if TYPE_CHECKING:
    import dask.array as da
    import dask.dataframe as dd
    from matplotlib.axes import Axes


def open_results(source: str | os.PathLike[str] | RunResult, *, kind: Kind | None = None) -> "Results":
    """Open the results of one recording, chunkworm's or Tierpsy's. Only the file's header is read.

    `source` is a `_featuresN`, `_features`, `_skeletons` or `_feat_manual.hdf5` file, or what leads to one: the result
    of `run`, the video, the masked video, or a folder that holds one recording. Then the first of those four that
    exists is opened. `kind`, such as "skeletons" or "features", asks for another file of the same recording.

    Nothing is written, so manual edits that the viewer has yet to write into the files give a `UserWarning`.

    >>> results = open_results("results/plate_featuresN.hdf5")  # doctest: +SKIP
    >>> results.timeseries(columns=["speed"]).groupby("worm_index")["speed"].median()  # doctest: +SKIP
    """
    if kind is not None and kind not in get_args(Kind):
        raise UsageError(f"kind is {kind!r} but should be one of {', '.join(get_args(Kind))}.")
    if isinstance(source, RunResult):
        made = [path for path in source.files if split_name(path).kind]
        if not made:
            raise ChunkwormError(f"The run of {source.source} left no skeletons or features. {source.reason}".strip())
        source = made[0].with_name(split_name(made[0]).recording)
    return Results(find_result(absolute(source), kind))


class Results(AssayMethods):
    """A recording's results, from `open_results`. Each method reads what it returns, and leaves no file open.

    `worms` is a track's number or several; by default, all. `start` and `stop` are in seconds, or in frames where
    there is no frame rate, and `stop` is excluded. Positions are x to the right and y downwards. With `units="pixels"`
    they are in the image, and (0, 0) is the centre of its top left pixel. With "microns", the default where there is
    a scale, they are on the plate, so the movement of a stage is added. Tracks that were judged to be no worms are
    left out.

    With `lazy=True`, `tracks`, `skeletons` and `timeseries` give the same rows as a Dask dataframe or array. Only the
    index of the tracks is read at once, so they suit recordings that do not fit in memory.
    """

    def __init__(self, path: Path) -> None:
        self._indexes: dict[Path, tuple[object, np.ndarray | None]] = {}
        self._warned: set[str] = set()
        with self._open(path) as file:
            self.path: Path = path
            """The file that is read."""
            self.kind: Kind = file.kind
            self.fps: float | None = file.recording.fps if file.has_seconds else None
            self.microns_per_pixel: float | None = file.recording.microns_per_pixel if file.has_microns else None

    def __repr__(self) -> str:
        rate = f"{self.fps:g} frames/s" if self.fps else "no frame rate"
        scale = f"{self.microns_per_pixel:g} µm/pixel" if self.microns_per_pixel else "no scale"
        return f"<Results of {self.path.name}: {rate}, {scale}>"

    @property
    def files(self) -> dict[Kind, Path]:
        """This file and its companions, by kind."""
        recording, kind = split_name(self.path)
        return (files_of(self.path.parent, recording) if kind else {}) | {self.kind: self.path}

    @property
    def worms(self) -> list[int]:
        """The numbers of the tracks, in ascending order."""
        with self._open(self.path) as file:
            return np.unique(file.spans["track"]).tolist()

    def sizes(self) -> pd.DataFrame:
        """One row for each track: `worm_index`, its number of `skeletons`, their mean `length`, and its `size_class`.

        Class 1 holds this recording's longest worms, 2 the next, and 0 the tracks that have no skeleton.
        """
        with self._open(self.path) as file:
            return read_sizes(file)

    def tracks(
        self,
        worms: Worms = None,
        *,
        start: float | None = None,
        stop: float | None = None,
        units: LengthUnits | None = None,
        lazy: bool = False,
    ) -> "pd.DataFrame | dd.DataFrame":
        """One row for each worm and frame, by worm and time.

        The columns are `worm_index`, `frame`, `timestamp`, `time_s`, `well_name` if there are wells, `x`, `y` and
        `was_skeletonized`; then `worm_index_manual` and `worm_label` if the tracks were edited. `attrs["units"]` gives
        their units.
        """
        with self._open(self.path) as file:
            return _table(file, select(file, worms, start, stop), (), is_in_image(file, units), lazy)

    def skeletons(
        self,
        worms: Worms = None,
        *,
        start: float | None = None,
        stop: float | None = None,
        units: LengthUnits | None = None,
        lazy: bool = False,
    ) -> "np.ndarray | da.Array":
        """float32 (rows, points, 2): x, y from head to tail, row for row with `tracks`. NaN where there is none."""
        with self._open(self.path) as file:
            read = functools.partial(_read_skeletons, is_in_image(file, units))
            selection = select(file, worms, start, stop)
            return lazy_array(file, selection, read) if lazy else read(file, selection)

    def timeseries(
        self,
        worms: Worms = None,
        *,
        columns: str | Iterable[str] | None = None,
        start: float | None = None,
        stop: float | None = None,
        lazy: bool = False,
    ) -> "pd.DataFrame | dd.DataFrame":
        """The columns of `tracks`, then the features of each frame, in the units that `attrs["units"]` gives.

        `columns` are names or patterns such as "curvature_*". Unless asked for, "blob_*", "centroid_*" and "skeleton"
        are left out.
        """
        with self._open(self._features_file()) as file:
            wanted = columns if columns is None or isinstance(columns, str) else tuple(columns)
            return _table(file, select(file, worms, start, stop), wanted, is_in_image(file, None), lazy)

    def events(self, worms: Worms = None) -> pd.DataFrame:
        """One row for each run forward or backward, pause, turn and stay on or off the food.

        The columns are `worm_index`, `event`, `start_s`, `duration_s`, and the last two again as `timestamp` and
        `frames`. OpenWorm's files do not say when turns and coils start.

        These are the events that the features file holds. `detect_events` gives reversals, omega turns and coils with
        their times, distances and rates.
        """
        with self._open(self._features_file()) as file:
            return read_events(file, select(file, worms, None, None))

    def statistics(self, summary: str | None = None) -> pd.DataFrame:
        """A column for each statistic, and one row for the plate or one for each well.

        OpenWorm's files have a row for each track, and several tables. `summary` picks among "means" (the default),
        "medians", "P10th" and "P90th", each also with "_split".
        """
        with self._open(self._features_file()) as file:
            return read_statistics(file, summary)

    def plot_paths(
        self,
        worms: Worms = None,
        *,
        start: float | None = None,
        stop: float | None = None,
        units: LengthUnits | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw each worm's path, with a dot at its start. Lines are labelled, for `ax.legend()`."""
        with self._open(self.path) as file:
            return plots.draw_paths(file, select(file, worms, start, stop), is_in_image(file, units), ax)

    def plot_postures(
        self,
        worm: int,
        *,
        count: int = 12,
        start: float | None = None,
        stop: float | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw `count` skeletons of one worm, spread over the time, with a dot on the head."""
        with self._open(self.path) as file:
            return plots.draw_postures(file, select(file, [worm], start, stop), count, ax)

    def plot_kymograph(
        self, worm: int, *, start: float | None = None, stop: float | None = None, ax: "Axes | None" = None
    ) -> "Axes":
        """Draw one worm's curvature along its body against time. Frames without a skeleton are grey."""
        with self._open(self.path) as file:
            return plots.draw_kymograph(file, select(file, [worm], start, stop), ax)

    def _features_file(self) -> Path:
        path = self.path if self.kind != "skeletons" else self.files.get("featuresN") or self.files.get("features")
        if path is None:
            raise ChunkwormError(f"No features file lies beside {self.path}. Make one by giving it to `chunkworm run`.")
        return path

    def _check_edits(self, path: Path) -> None:
        """At every reading, since the viewer may be open beside a notebook. It warns once until they are written."""
        warning = lacking_edits(path)
        if not warning:
            self._warned.clear()
        elif warning not in self._warned:
            self._warned.add(warning)
            warnings.warn(warning, stacklevel=2)

    @contextlib.contextmanager
    def _open(self, path: Path) -> Iterator[WormRows]:
        """A file's index is kept until the file changes, as when it is analysed again."""
        self._check_edits(path)
        version = file_state(path)
        indexed_version, spans = self._indexes.get(path, (None, None))
        with open_worm_rows(path, spans if indexed_version == version else None) as file:
            yield file
            self._indexes[path] = version, file.known_spans


def _table(
    file: WormRows, selection: Selection, columns: Iterable[str] | None, in_image: bool, lazy: bool
) -> "pd.DataFrame | dd.DataFrame":
    read = functools.partial(_read_table, columns, in_image)
    return lazy_table(file, selection, read) if lazy else read(file, selection)


def _read_table(columns: Iterable[str] | None, in_image: bool, file: WormRows, selection: Selection) -> pd.DataFrame:
    return TidyTable(file, columns, in_image).whole(selection.batches_or_empty(file))


def _read_skeletons(in_image: bool, file: WormRows, selection: Selection) -> np.ndarray:
    return np.concatenate([file.skeletons(rows, in_image) for rows in selection.batches_or_empty(file)])
