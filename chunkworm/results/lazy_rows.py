"""A selection of a results file as Dask collections, whose partitions each read their own rows."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import dask.array as da
import numpy as np
import pandas as pd
from dask.base import tokenize

from chunkworm.core.errors import ChunkwormError
from chunkworm.formats.folders import file_state
from chunkworm.results.files.worm_rows import WormRows, open_worm_rows
from chunkworm.results.selection import Selection

Content = TypeVar("Content")
Reader = Callable[[WormRows, Selection], Content]

PARTITION_ROWS = 1 << 16


@dataclass(frozen=True)
class _Part:
    path: Path
    state: object
    selection: Selection
    spans: np.ndarray
    rows: range
    """Its place in the whole result."""

    def read(self, reader: Reader[Content]) -> Content:
        if _version(self.path) != self.state:
            raise ChunkwormError(f"{self.path} has changed or gone since its lazy rows were asked for. Ask again.")
        with open_worm_rows(self.path, self.spans) as file:
            return reader(file, self.selection)


def lazy_table(file: WormRows, selection: Selection, reader: Reader[pd.DataFrame]) -> Any:
    """What `reader` gives for the whole selection, with the same index."""
    import dask.dataframe as dd  # slow to import

    parts = _parts(file, selection)
    divisions = (*(part.rows.start for part in parts), max(0, parts[-1].rows.stop - 1))
    meta = reader(file, selection._replace(tracks=()))
    return dd.from_map(_read_table, parts, args=[reader], meta=meta, divisions=divisions, label="read_results")


def lazy_array(file: WormRows, selection: Selection, reader: Reader[np.ndarray]) -> da.Array:
    """Likewise, with a chunk for each of the table's partitions."""
    parts, meta = _parts(file, selection), reader(file, selection._replace(tracks=()))
    name = f"read_skeletons-{tokenize(parts, reader)}"
    graph: dict[Any, Any] = {(name, index, 0, 0): (part.read, reader) for index, part in enumerate(parts)}
    return da.Array(graph, name, (tuple(len(part.rows) for part in parts), *((n,) for n in meta.shape[1:])), meta=meta)


def _version(path: Path) -> object:
    """Without the inode, which may differ from host to host."""
    return (state := file_state(path)) and state[1:]


def _read_table(part: _Part, reader: Reader[pd.DataFrame]) -> pd.DataFrame:
    return part.read(reader).set_axis(pd.RangeIndex(part.rows.start, part.rows.stop))


def _parts(file: WormRows, selection: Selection) -> list[_Part]:
    """At least one, and no other that is empty."""
    spans, path = selection.spans(file), file.path.absolute()
    sizes = spans["size"].copy()
    for index in np.flatnonzero((spans["first"] < selection.first) | (spans["last"] >= selection.stop)):
        sizes[index] = len(file.rows_of(spans[index : index + 1], selection.first, selection.stop))
    spans, ends = spans[sizes > 0], sizes[sizes > 0].cumsum()
    cuts = np.flatnonzero(np.diff((ends - 1) // PARTITION_ROWS)) + 1
    bounds, state = [0, *ends[cuts - 1].tolist(), int(sizes.sum())], _version(path)
    return [
        _Part(path, state, selection, each, range(bounds[index], bounds[index + 1]))
        for index, each in enumerate(np.split(spans, cuts))
    ]
