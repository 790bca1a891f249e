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

    `metadata` is a CSV or xlsx sheet with a column `file`, and perhaps `well`, that says what was on each plate.
    `folder_columns` are names for the levels of subfolders, such as `["day", "strain"]`.

    >>> experiment = open_experiment("Results", "plates.xlsx")  # doctest: +SKIP
    >>> experiment.timeseries(columns="speed").groupby("strain")["speed"].mean().compute()  # doctest: +SKIP
    """
    return Experiment(
        absolute(folder), Metadata(metadata, [folder_columns] if isinstance(folder_columns, str) else folder_columns)
    )


class Experiment:
    """The results of many recordings, from `open_experiment`. Its tables have `file` and the metadata as columns."""

    def __init__(self, folder: Path, metadata: Metadata) -> None:
        paths = {plate_name(path, folder): path for path in search_folder(folder)}
        if not paths:
            raise ChunkwormError(f"There are no results under {folder}. Give the folder that `chunkworm run` wrote to.")
        self._folder, self._metadata = folder, metadata
        self.recordings: dict[str, Results] = {name: Results(path) for name, path in paths.items()}
        """By their paths below the folder, without their endings."""
        wells = {
            name: [well.decode(errors="replace") for well in inspect_tracks(path).wells] for name, path in paths.items()
        }
        self.plates: pd.DataFrame = metadata.table(wells, Warner()).drop(columns="has_row")
        """A row for each plate or well: `file`, `well` and the metadata."""

    def __repr__(self) -> str:
        return f"<Experiment of {len(self.recordings):,} recordings in {self._folder}>"

    def tracks(self, **options: Any) -> "dd.DataFrame":
        """`Results.tracks` of all recordings, as one Dask dataframe. It takes `start`, `stop` and `units`."""
        return self._joined({name: each.tracks(lazy=True, **options) for name, each in self._alike(options).items()})

    def timeseries(self, *, columns: str | Iterable[str] | None = None, **options: Any) -> "dd.DataFrame":
        """Likewise `Results.timeseries`. It takes `columns`, `start` and `stop`."""
        columns = columns if columns is None or isinstance(columns, str) else tuple(columns)
        return self._joined(
            {name: each.timeseries(columns=columns, lazy=True, **options) for name, each in self._alike({}).items()}
        )

    def summary(self, *, workers: int | None = None, **options: Any) -> pd.DataFrame:
        """The table of `chunkworm summarize --tidy`. `options` are its flags, such as `feature_type="events"`.

        An assay's thresholds are a dict, as in `thresholds={"bin_s": 30}`.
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
