"""`chunkworm.open_experiment`."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from chunkworm.core.errors import ChunkwormError
from chunkworm.engine.cluster import open_runner
from chunkworm.engine.progress import Warner
from chunkworm.formats.folders import absolute
from chunkworm.results.locate import search_folder
from chunkworm.results.metadata import FILE, WELL, Metadata, plate_name
from chunkworm.results.reading import Results
from chunkworm.results.summaries.assays import inspect_tracks
from chunkworm.results.summaries.folder import summarising
from chunkworm.results.summaries.options import options_from
from chunkworm.results.summaries.request import prepare_summary
from chunkworm.results.summaries.tidy import TidySummary, describe_plates

if TYPE_CHECKING:
    import dask.dataframe as dd


def open_experiment(
    folder: str | os.PathLike[str],
    metadata: str | os.PathLike[str] | None = None,
    *,
    folder_columns: Sequence[str] = (),
) -> "Experiment":
    """Open the results of all recordings in a folder and its subfolders. Only their headers are read.

    Parameters
    ----------
    folder : path
        The folder that `chunkworm run` or Tierpsy wrote to.
    metadata : path, optional
        A CSV or xlsx sheet that says what was on each plate. It has a column `file`, and perhaps `well`.
    folder_columns : sequence of str
        Column names for the levels of subfolders, such as `["day", "strain"]`.

    Returns
    -------
    Experiment
        The recordings, with methods that give tables of all of them.

    Raises
    ------
    ChunkwormError
        If the folder holds no results, or the sheet cannot be read.

    Examples
    --------
    >>> import pandas as pd
    >>> import chunkworm
    >>> pd.DataFrame({"file": ["plate.mp4"], "strain": ["N2"]}).to_csv("plates.csv", index=False)
    >>> experiment = chunkworm.open_experiment("results", "plates.csv")
    >>> experiment.plates[["file", "strain"]]
        file strain
    0  plate     N2
    """
    return Experiment(
        absolute(folder), Metadata(metadata, [folder_columns] if isinstance(folder_columns, str) else folder_columns)
    )


class Experiment:
    """The results of many recordings, from `open_experiment`. Its tables have `file` and the metadata as columns.

    Attributes
    ----------
    recordings : dict of str to Results
        The results of each recording. The key is its path below the folder, without the ending.
    plates : pandas.DataFrame
        One row for each plate or well, with `file`, `well` and the metadata.

    Examples
    --------
    >>> import chunkworm
    >>> chunkworm.open_experiment("results").recordings
    {'plate': <Results of plate_featuresN.hdf5: 25 frames/s, 10 µm/pixel>}
    """

    def __init__(self, folder: Path, metadata: Metadata) -> None:
        paths = {plate_name(path, folder): path for path in search_folder(folder)}
        if not paths:
            raise ChunkwormError(f"There are no results under {folder}. Give the folder that `chunkworm run` wrote to.")
        self._folder, self._metadata = folder, metadata
        self.recordings: dict[str, Results] = {name: Results(path) for name, path in paths.items()}
        wells = {
            name: [well.decode(errors="replace") for well in inspect_tracks(path).wells] for name, path in paths.items()
        }
        self.plates: pd.DataFrame = metadata.table(wells, Warner()).drop(columns="has_row")

    def __repr__(self) -> str:
        return f"<Experiment of {len(self.recordings):,} recordings in {self._folder}>"

    def tracks(self, **options: Any) -> "dd.DataFrame":
        """Give the positions of all worms of all recordings, as one lazy table.

        Parameters
        ----------
        **options : Any
            `start`, `stop` and `units`, as for `Results.tracks`.

        Returns
        -------
        dask.dataframe.DataFrame
            One row for each worm and frame: `file`, the metadata, and the columns of `Results.tracks`.

        Raises
        ------
        ChunkwormError
            If only some of the recordings have a scale or a frame rate, so that their units differ.

        Examples
        --------
        >>> import chunkworm
        >>> tracks = chunkworm.open_experiment("results").tracks(stop=2).compute()
        >>> tracks.groupby(["file", "worm_index"]).size().to_dict()
        {('plate', 1): 50, ('plate', 2): 50}
        """
        return self._joined({name: each.tracks(lazy=True, **options) for name, each in self._alike(options).items()})

    def timeseries(self, *, columns: str | Iterable[str] | None = None, **options: Any) -> "dd.DataFrame":
        """Give the features of each frame of all recordings, as one lazy table.

        Parameters
        ----------
        columns : str or iterable of str, optional
            Names or patterns of the features, as for `Results.timeseries`.
        **options : Any
            `start` and `stop`, as for `Results.timeseries`.

        Returns
        -------
        dask.dataframe.DataFrame
            One row for each worm and frame: `file`, the metadata, and the columns of `Results.timeseries`.

        Raises
        ------
        ChunkwormError
            If only some of the recordings have a scale or a frame rate, so that their units differ.

        Examples
        --------
        >>> import chunkworm
        >>> rows = chunkworm.open_experiment("results").timeseries(columns="length")
        >>> rows.groupby("file")["length"].mean().compute().round(-2).to_dict()  # microns
        {'plate': 600.0}
        """
        columns = columns if columns is None or isinstance(columns, str) else tuple(columns)
        return self._joined(
            {name: each.timeseries(columns=columns, lazy=True, **options) for name, each in self._alike({}).items()}
        )

    def summary(self, *, workers: int | None = None, **options: Any) -> pd.DataFrame:
        """Give one table of statistics for all recordings, as `chunkworm summarize --tidy` does.

        Parameters
        ----------
        workers : int, optional
            The number of files to read at once. The default is the number of cores.
        **options : Any
            The flags of `chunkworm summarize`, with underscores, such as `select_feat="tierpsy_16"` or
            `feature_type="events"`. The thresholds of an assay are a dict, as in `thresholds={"bin_s": 30}`.

        Returns
        -------
        pandas.DataFrame
            By default, one row for each plate or well and time window: `file`, `well`, `window`, the metadata and the
            features. `attrs["units"]` gives the unit of each column, and `attrs["features"]` lists the features.

        Examples
        --------
        >>> import chunkworm
        >>> experiment = chunkworm.open_experiment("results")
        >>> table = experiment.summary(select_feat="tierpsy_16", time_windows="0:6:3", time_units="seconds")
        >>> len(table), len(table.attrs["features"]), table.attrs["units"]["length_90th"]
        (2, 16, 'µm')
        """
        request = prepare_summary(self._folder, options_from(options), None, Warner())
        with (
            open_runner(workers, None, Warner()) as runner,
            summarising(request, runner, is_scratch_local=True) as lines,
        ):
            plates = describe_plates(self._folder, lines.infos, self._metadata, runner.reporter)
            tidy = TidySummary(self._folder, lines.settings, lines.infos, plates)
            table = pd.concat(tidy.pieces(), ignore_index=True)
        table.attrs = {"units": {column.name: column.unit for column in tidy.columns}, "features": tidy.features}
        return table

    def _alike(self, options: dict[str, Any]) -> dict[str, Results]:
        kinds = {
            (options.get("units") == "pixels" or each.microns_per_pixel is None, each.fps is None): name
            for name, each in self.recordings.items()
        }
        if len(kinds) > 1:
            one, other, *_ = kinds.values()
            raise ChunkwormError(
                f"{one} and {other} are in different units. Give each a scale and a frame rate, or none."
            )
        return self.recordings

    def _joined(self, tables: "dict[str, dd.DataFrame]") -> "dd.DataFrame":
        import dask.dataframe as dd  # slow to import

        plates = dict(list(self.plates.groupby(FILE)))
        described = (table.map_partitions(_described, plates[name]) for name, table in tables.items())
        return dd.concat([each.clear_divisions() for each in described], ignore_unknown_divisions=True)


def _described(rows: pd.DataFrame, plate: pd.DataFrame) -> pd.DataFrame:
    wells = rows["well_name"].astype(str) if "well_name" in rows else [""] * len(rows)
    own = plate.set_index(WELL).drop(columns=FILE).reindex(wells).set_axis(rows.index)
    own = own.astype(
        {name: float if dtype.kind in "if" else "string" for name, dtype in plate.dtypes.items() if name in own}
    )
    names = pd.Series(plate[FILE].iloc[0], rows.index, "string", FILE)
    return pd.concat([names, own.rename(columns=lambda name: f"sheet_{name}" if name in rows else name), rows], axis=1)
