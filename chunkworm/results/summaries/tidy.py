"""One table of a summary, with each row's file, well, window and metadata beside its features."""

import io
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from chunkworm.assays.files.catalogue import ASSAYS
from chunkworm.assays.files.tables import LENGTH
from chunkworm.core.tables import Column, Units
from chunkworm.engine.progress import Reporter
from chunkworm.features.openworm.catalogue import summary_features
from chunkworm.features.tierpsy.catalogue import statistics
from chunkworm.features.tierpsy.centroids import CENTROID_STATISTICS
from chunkworm.features.tierpsy.feature_sets import abbreviate
from chunkworm.features.tierpsy.files.reader import FeaturesInfo
from chunkworm.formats.text import open_csv, unescaped
from chunkworm.results.metadata import FILE, WELL, Metadata, plate_name
from chunkworm.results.summaries.lines import ListedFile, SummarySettings
from chunkworm.results.summaries.options import FeatureType, SummaryOptions, parse_windows

WINDOW = "window"
_CELLS_AT_ONCE = 4_000_000
_TEXTS = {
    "well_name",
    *(
        each.name
        for assay in ASSAYS.values()
        for table in assay.tables.values()
        for each in table
        if each.dtype == "str"
    ),
}
_KEYS = {
    FILE: "The recording's path below the folder, without its ending.",
    WELL: "The well, on a multi-well plate.",
    WINDOW: "The time window, as it was given.",
}


def window_names(options: SummaryOptions) -> list[str]:
    windows = parse_windows(options.time_windows)
    return ["+".join(f"{start}:{'end' if stop is None else stop}" for start, stop in window) for window in windows]


def feature_units(
    options: SummaryOptions, names: tuple[str, ...], infos: Mapping[ListedFile, FeaturesInfo]
) -> dict[str, str]:
    """Where recordings differ, a unit lists all of theirs."""
    kinds = sorted({info.recording.units for info in infos.values()})
    known = [_declared_units(options, units) for units in kinds]
    by_ending = {
        name: name if not known or name in known[0] else name.rpartition("_")[2] for name in names
    }  # a region's
    return {name: " or ".join(dict.fromkeys(each.get(key, "") for each in known)) for name, key in by_ending.items()}


def _declared_units(options: SummaryOptions, units: Units) -> dict[str, str]:
    if options.is_assay:
        tables = ASSAYS[options.feature_type].tables.values()
        return {column.name: column.unit.replace(LENGTH, units.length) for table in tables for column in table}
    if options.feature_type == FeatureType.OPENWORM:
        return {name: each.dimension.unit(units) for name, each in summary_features().items()}
    of_centroids = {quantity.name: quantity.column(units).unit for quantity in CENTROID_STATISTICS}
    return {name: each.unit(units) for name, each in statistics().items()} | of_centroids


def describe_plates(
    folder: Path, infos: Mapping[ListedFile, FeaturesInfo], metadata: Metadata, reporter: Reporter
) -> pd.DataFrame:
    """`Metadata.table` for these recordings."""
    wells = {
        plate_name(source.path, folder): [well.decode(errors="replace") for well in info.wells]
        for source, info in infos.items()
    }
    return metadata.table(wells, reporter)


class TidySummary:
    """Reads the lines that the tasks left, a few million cells at a time."""

    def __init__(
        self, folder: Path, settings: SummarySettings, infos: Mapping[ListedFile, FeaturesInfo], plates: pd.DataFrame
    ) -> None:
        self._settings, self._windows = settings, window_names(settings.options)
        self._names = {source.file_id: plate_name(source.path, folder) for source in infos}
        self._labels = [name for name in settings.labels if name not in ("file_id", "well_name")]
        self.features = [
            abbreviate(name) if settings.options.abbreviate_features else name for name in settings.features
        ]
        taken = {*self._labels, *self.features, WINDOW}
        self._plates = plates.drop(columns="has_row").rename(
            columns=lambda name: f"sheet_{name}" if name in taken else name
        )
        self.metadata = list(self._plates.columns[2:])
        units = feature_units(settings.options, settings.features, infos).values()
        self.columns = [
            *(Column(name, "str", "", meaning) for name, meaning in _KEYS.items()),
            *(Column(name, "", "", "From the sheet or the folders.") for name in self.metadata),
            *(Column(name, "f8", "", "As in Tierpsy's summaries.") for name in self._labels),
            *(Column(name, "f8", unit, "") for name, unit in zip(self.features, units, strict=True)),
        ]

    def pieces(self) -> Iterator[pd.DataFrame]:
        """At least one."""
        lines: list[str] = []
        for file_id in self._names:
            for number in range(len(self._windows)):
                with open_csv(self._settings.lines_file(file_id, number), "r") as file:
                    lines += (f"{number},{line}" for line in file)
                if len(lines) * len(self.columns) > _CELLS_AT_ONCE:
                    yield self._parsed(lines)
                    lines = []
        yield self._parsed(lines)

    def _parsed(self, lines: list[str]) -> pd.DataFrame:
        names = [WINDOW, *self._settings.labels, *self.features]
        types = {name: str if name in _TEXTS else float for name in names}
        table = pd.read_csv(
            io.StringIO("".join(lines)), names=names, dtype=types, keep_default_na=False, na_values=[""]
        )
        keys = pd.DataFrame({FILE: table["file_id"].astype(int).map(self._names).astype(object)})
        keys[WELL] = table["well_name"].fillna("").map(unescaped).astype(object) if "well_name" in table else ""
        keys[WINDOW] = np.array(self._windows, object)[table[WINDOW].to_numpy(int)]
        described = keys.merge(self._plates.astype({FILE: object, WELL: object}), "left", [FILE, WELL])
        for name in self.metadata:
            kind = {"i": "Int64", "f": "float64"}.get(self._plates[name].dtype.kind)  # the same in every piece
            described[name] = described[name].astype(kind) if kind else described[name].fillna("")
        texts = {name: table[name].fillna("") for name in _TEXTS if name in self.features}
        return pd.concat([described, table[[*self._labels, *self.features]].assign(**texts)], axis=1)
