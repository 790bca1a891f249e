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
    """Open the results of one recording, chunkworm's or Tierpsy's. Only the header is read, and nothing is written.

    Parameters
    ----------
    source : path or RunResult
        A `_featuresN`, `_features`, `_skeletons` or `_feat_manual.hdf5` file. It may also be the result of `run`, the
        video, the masked video, or a folder that holds one recording. The first of those four files that exists is
        then opened.
    kind : {"featuresN", "features", "skeletons", "feat_manual"}, optional
        Opens this file of the recording instead.

    Returns
    -------
    Results
        An object whose methods read tracks, skeletons, features and assays.

    Raises
    ------
    ChunkwormError
        If there is no such file, or it cannot be read.

    Warns
    -----
    UserWarning
        If there are manual edits that the viewer has not yet written into the files.

    Examples
    --------
    >>> import chunkworm
    >>> chunkworm.open_results("results")
    <Results of plate_featuresN.hdf5: 25 frames/s, 10 µm/pixel>
    >>> chunkworm.open_results("results", kind="skeletons").path.name
    'plate_skeletons.hdf5'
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
    """The results of one recording, from `open_results`.

    Each method reads only what it returns, and leaves no file open. Tracks that were judged not to be worms are
    left out.

    x runs to the right and y downwards. Positions in pixels are in the image, where (0, 0) is the centre of the top
    left pixel. Positions in microns are on the plate, so the movement of a stage is added.

    The assays, from `detect_events` to `swimming`, give the tables that `chunkworm export` writes. Each table has its
    units in `attrs["units"]`, and the thresholds that were used in `attrs["thresholds"]`. If a result is doubtful,
    they give a `UserWarning`.

    Attributes
    ----------
    path : pathlib.Path
        The file that is read.
    kind : {"featuresN", "features", "skeletons", "feat_manual"}
        Which kind of file that is.
    fps : float or None
        The frame rate in frames a second, or None if it is unknown.
    microns_per_pixel : float or None
        The scale, or None if it is unknown.

    Examples
    --------
    >>> import chunkworm
    >>> results = chunkworm.open_results("results")
    >>> results.fps, results.microns_per_pixel, results.worms
    (25.0, 10.0, [1, 2])
    """

    def __init__(self, path: Path) -> None:
        self._indexes: dict[Path, tuple[object, np.ndarray | None]] = {}
        self._warned: set[str] = set()
        with self._open(path) as file:
            self.path: Path = path
            self.kind: Kind = file.kind
            self.fps: float | None = file.recording.fps if file.has_seconds else None
            self.microns_per_pixel: float | None = file.recording.microns_per_pixel if file.has_microns else None

    def __repr__(self) -> str:
        rate = f"{self.fps:g} frames/s" if self.fps else "no frame rate"
        scale = f"{self.microns_per_pixel:g} µm/pixel" if self.microns_per_pixel else "no scale"
        return f"<Results of {self.path.name}: {rate}, {scale}>"

    @property
    def files(self) -> dict[Kind, Path]:
        """The paths of this file and of the recording's other result files, by kind."""
        recording, kind = split_name(self.path)
        return (files_of(self.path.parent, recording) if kind else {}) | {self.kind: self.path}

    @property
    def worms(self) -> list[int]:
        """The numbers of the tracks, in ascending order."""
        with self._open(self.path) as file:
            return np.unique(file.spans["track"]).tolist()

    def sizes(self) -> pd.DataFrame:
        """Give the size of each track's worm.

        Returns
        -------
        pandas.DataFrame
            One row for each track: `worm_index`, its number of `skeletons`, their mean `length` in microns (or in
            pixels without a scale), and its `size_class`. Class 1 holds the longest worms of this recording, and
            class 2 the next longest. A track without skeletons has class 0.

        Examples
        --------
        >>> import chunkworm
        >>> chunkworm.open_results("results").sizes().round({"length": -2})
           worm_index  skeletons  length  size_class
        0           1        150   600.0           1
        1           2        150   600.0           1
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
        """Give the position of each worm in each frame.

        Parameters
        ----------
        worms : int or iterable of int, optional
            The numbers of the tracks. The default is all.
        start, stop : float, optional
            The time range, in seconds, or in frames if there is no frame rate. `stop` is excluded.
        units : {"microns", "pixels"}, optional
            The unit of the positions. The default is microns if there is a scale.
        lazy : bool
            Whether to give a Dask dataframe, for recordings that do not fit in memory.

        Returns
        -------
        pandas.DataFrame or dask.dataframe.DataFrame
            One row for each worm and frame, in order of worm and time. The columns are `worm_index`, `frame`,
            `timestamp`, `time_s`, `x`, `y` and `was_skeletonized`. A multi-well plate also has `well_name`, and
            edited tracks have `worm_index_manual` and `worm_label`. `attrs["units"]` gives the units.

        Examples
        --------
        >>> import chunkworm
        >>> tracks = chunkworm.open_results("results").tracks(1, start=1, stop=1.1)
        >>> tracks[["worm_index", "frame", "time_s"]]
           worm_index  frame  time_s
        0           1     25    1.00
        1           1     26    1.04
        2           1     27    1.08
        >>> tracks.attrs["units"]["x"]
        'µm'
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
        """Give the centre line of each worm in each frame.

        Parameters
        ----------
        worms : int or iterable of int, optional
            The numbers of the tracks. The default is all.
        start, stop : float, optional
            The time range, in seconds, or in frames if there is no frame rate. `stop` is excluded.
        units : {"microns", "pixels"}, optional
            The unit of the positions. The default is microns if there is a scale.
        lazy : bool
            Whether to give a Dask array, for recordings that do not fit in memory.

        Returns
        -------
        numpy.ndarray or dask.array.Array
            x, y from head to tail, float32 of shape (rows, points, 2). The rows are those of `tracks` with the same
            arguments. A row without a skeleton is NaN.

        Examples
        --------
        >>> import chunkworm
        >>> chunkworm.open_results("results").skeletons(1, stop=2, units="pixels").shape
        (50, 49, 2)
        """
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
        """Give the features of each worm in each frame.

        Parameters
        ----------
        worms : int or iterable of int, optional
            The numbers of the tracks. The default is all.
        columns : str or iterable of str, optional
            Names of features, or patterns such as "curvature_*". The default is all time series. "blob_*",
            "centroid_*" and "skeleton" are given only if you ask for them.
        start, stop : float, optional
            The time range, in seconds, or in frames if there is no frame rate. `stop` is excluded.
        lazy : bool
            Whether to give a Dask dataframe, for recordings that do not fit in memory.

        Returns
        -------
        pandas.DataFrame or dask.dataframe.DataFrame
            The columns of `tracks`, and then the features. An unknown value is NaN. `attrs["units"]` gives the units.

        Examples
        --------
        >>> import chunkworm
        >>> series = chunkworm.open_results("results").timeseries(columns=["speed", "length"])
        >>> series.groupby("worm_index")["length"].median().round(-2).to_dict()
        {1: 600.0, 2: 600.0}
        >>> series.attrs["units"]["speed"]
        'µm/s'
        """
        with self._open(self._features_file()) as file:
            wanted = columns if columns is None or isinstance(columns, str) else tuple(columns)
            return _table(file, select(file, worms, start, stop), wanted, is_in_image(file, None), lazy)

    def events(self, worms: Worms = None) -> pd.DataFrame:
        """Give the events that the features file holds, by Tierpsy's or OpenWorm's definitions.

        For reversals, omega turns and coils with their distances and rates, use `detect_events`.

        Parameters
        ----------
        worms : int or iterable of int, optional
            The numbers of the tracks. The default is all.

        Returns
        -------
        pandas.DataFrame
            One row for each event: `worm_index`, `event`, `start_s` and `duration_s`, and the last two again in frames,
            as `timestamp` and `frames`. The events are "forward", "backward", "paused", "turn", "food_inside",
            "food_edge" and "food_outside". OpenWorm's files have the first three, and also "omega_turn",
            "upsilon_turn" and "coil", which have a duration but no start.

        Examples
        --------
        >>> import chunkworm
        >>> chunkworm.open_results("results").events(2)["event"].tolist()
        ['forward', 'backward', 'forward']
        """
        with self._open(self._features_file()) as file:
            return read_events(file, select(file, worms, None, None))

    def statistics(self, summary: str | None = None) -> pd.DataFrame:
        """Give the statistics of the whole recording, such as the median speed.

        Parameters
        ----------
        summary : str, optional
            Only for OpenWorm's files, which have several tables: "means" (the default), "medians", "P10th" or "P90th".
            Add "_split", as in "means_split", for pieces of tracks.

        Returns
        -------
        pandas.DataFrame
            One column for each statistic, and one row for the plate or for each well. OpenWorm's files have one row for
            each track. `attrs["units"]` gives the units.

        Examples
        --------
        >>> import chunkworm
        >>> statistics = chunkworm.open_results("results").statistics()
        >>> round(statistics["length_50th"].item(), -2), statistics.attrs["units"]["length_50th"]
        (600.0, 'µm')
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
        """Draw the path of each worm, with a dot at its start. Paths are thinned to 200,000 points.

        Parameters
        ----------
        worms : int or iterable of int, optional
            The numbers of the tracks. The default is all.
        start, stop : float, optional
            The time range, in seconds, or in frames if there is no frame rate. `stop` is excluded.
        units : {"microns", "pixels"}, optional
            The unit of the positions. The default is microns if there is a scale.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes. Each line has its track's number as its label, for a legend.

        Examples
        --------
        >>> import chunkworm
        >>> axes = chunkworm.open_results("results").plot_paths()
        >>> [text.get_text() for text in axes.legend(title="track").get_texts()]
        ['1', '2']
        """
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
        """Draw some skeletons of one worm, with a dot on the head.

        Parameters
        ----------
        worm : int
            The number of the track.
        count : int
            How many skeletons to draw. They are spread over the time.
        start, stop : float, optional
            The time range, in seconds, or in frames if there is no frame rate. `stop` is excluded.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import chunkworm
        >>> chunkworm.open_results("results").plot_postures(1, count=6).figure.savefig("postures.png")
        """
        with self._open(self.path) as file:
            return plots.draw_postures(file, select(file, [worm], start, stop), count, ax)

    def plot_kymograph(
        self, worm: int, *, start: float | None = None, stop: float | None = None, ax: "Axes | None" = None
    ) -> "Axes":
        """Draw the curvature along one worm's body against time. Frames without a skeleton are grey.

        The picture is thinned to 20,000 columns, so choose a time range for a long track.

        Parameters
        ----------
        worm : int
            The number of the track.
        start, stop : float, optional
            The time range, in seconds, or in frames if there is no frame rate. `stop` is excluded.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import chunkworm
        >>> chunkworm.open_results("results").plot_kymograph(1, stop=4).figure.savefig("kymograph.png")
        """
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
