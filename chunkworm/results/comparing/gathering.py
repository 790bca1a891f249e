"""The features and the quality of all plates in a folder."""

import dataclasses
import functools
from collections.abc import Mapping
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
import pandas as pd

from chunkworm.engine.runner import Runner
from chunkworm.features.tierpsy.catalogue import statistics
from chunkworm.features.tierpsy.files.reader import FeaturesInfo
from chunkworm.formats.hdf5_reader import find_dataset, open_hdf5, read_range
from chunkworm.results.comparing.quality import MEASURES, Origin, assess
from chunkworm.results.metadata import FILE, WELL, plate_name
from chunkworm.results.summaries.folder import summarising
from chunkworm.results.summaries.lines import ListedFile, left_out_wells
from chunkworm.results.summaries.options import SummaryOptions
from chunkworm.results.summaries.request import SummaryRequest
from chunkworm.results.summaries.tidy import WINDOW, TidySummary, window_names

_TEXTS = ("units", "version", "eigenworms", "warnings")
_CHOOSING = ("select_feat", "keywords_include", "keywords_exclude", "dorsal_side_known", "drop_bad_wells", "time_units")


class Matrix(NamedTuple):
    keys: pd.DataFrame
    """`file`, `well` and `window` of each row."""
    values: np.ndarray
    """float32 (rows, features)."""
    features: list[str]
    thresholds: Mapping[str, object] = MappingProxyType({})


def gather_features(
    request: SummaryRequest, infos: dict[ListedFile, FeaturesInfo], plates: pd.DataFrame, runner: Runner
) -> Matrix:
    """Those that the files hold are used if they are what is asked for, since computing them again takes far longer."""
    plain = dataclasses.replace(request.options, **{name: getattr(SummaryOptions(), name) for name in _CHOOSING})
    if plain == SummaryOptions() and statistics().keys() >= set(request.features):
        task, items = functools.partial(_stored, request), list(infos.items())
        stored = runner.map("Reading features", task, items, [1] * len(items), "files")
        if all(each is not None for each in stored):
            keys = pd.DataFrame(
                [(*key, window_names(plain)[0]) for each in stored if each for key in each[0]],
                columns=[FILE, WELL, WINDOW],
            )
            return Matrix(keys, np.concatenate([each[1] for each in stored if each]), list(request.features))
    with summarising(
        request._replace(sources=list(infos)), runner, (infos, {}), is_scratch_local=True, mixes_bases=True
    ) as lines:
        tidy = TidySummary(request.folder, lines.settings, lines.infos, plates[[FILE, WELL, "has_row"]])
        pieces = [
            (piece[[FILE, WELL, WINDOW]].copy(), piece[tidy.features].to_numpy(np.float32)) for piece in tidy.pieces()
        ]
    keys, values = zip(*pieces, strict=True)
    return Matrix(pd.concat(keys, ignore_index=True), np.concatenate(values), tidy.features, lines.thresholds)


def _stored(
    request: SummaryRequest, item: tuple[ListedFile, FeaturesInfo]
) -> tuple[list[tuple[str, str]], np.ndarray] | None:
    """None if a file with tracks lacks some."""
    source, info = item
    wells = [well for well in info.wells if well not in left_out_wells(request.options, info)] if info.wells else [b""]
    values, names = (
        np.full((len(wells), len(request.features)), np.nan, np.float32),
        pd.Index(np.array(request.features, "S").tolist()),
    )
    with open_hdf5(source.path) as file:
        node, has_tracks = find_dataset(file, "features_stats"), len(file["timeseries_data"]) > 0
        table = None if node is None else read_range(node, 0, len(node))
    if table is not None and len(table) and ("well_name" in (table.dtype.names or ())) == bool(info.wells):
        rows = pd.Index(wells).get_indexer(table["well_name"].tolist()) if info.wells else np.zeros(len(table), int)
        columns = names.get_indexer(table["name"].tolist())
        is_wanted = (rows >= 0) & (columns >= 0)
        values[rows[is_wanted], columns[is_wanted]] = table["value"][is_wanted]
    elif has_tracks:
        return None
    return [(plate_name(source.path, request.folder), well.decode(errors="replace")) for well in wells], values


def gather_quality(
    folder: Path, infos: dict[ListedFile, FeaturesInfo], rows: pd.DataFrame, runner: Runner
) -> tuple[pd.DataFrame, list[Origin]]:
    """The quality and the origins of these `rows` of `file` and `well`."""
    assessed = runner.map("Checking quality", assess, [source.path for source in infos], [1] * len(infos), "files")
    by_name = {
        plate_name(source.path, folder): (info, *each)
        for (source, info), each in zip(infos.items(), assessed, strict=True)
    }
    records, origins = [], []
    for name, well in rows[[FILE, WELL]].itertuples(index=False):
        info, measures, origin = by_name[name]
        marked = ["It is marked as a bad well."] * (well.encode() in info.bad_wells)
        origins.append(dataclasses.replace(origin, warnings=(*origin.warnings, *marked)))
        texts = " and ".join(info.recording.units), origin.program, info.basis, " ".join(origins[-1].warnings)
        records.append(measures.get(well, {}) | dict(zip(_TEXTS, texts, strict=True)))
    return pd.DataFrame(records, rows.index, [*(column.name for column in MEASURES), *_TEXTS]), origins
