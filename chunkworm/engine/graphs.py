"""Builds Dask arrays and dataframes whose tasks depend on several partitions, or on both kinds of collection."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import dask.array as da
import dask.dataframe as dd
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.optimization import cull

Key = tuple[Any, ...]


class GraphBuilder:
    """Its keys follow from `inputs`, so the same steps on the same inputs are computed once."""

    def __init__(self, *inputs: Any) -> None:
        self._token = tokenize(*inputs)
        self._tasks: dict[Key, Any] = {}
        self._arrays: list[Any] = [each for each in inputs if isinstance(each, da.Array)]

    def include(self, array: da.Array) -> da.Array:
        """Let tasks name this array's chunks."""
        self._arrays.append(array)
        return array

    def partitions(self, table: dd.DataFrame) -> list[Key]:
        table = table.optimize()
        self._tasks |= table.__dask_graph__()
        return table.__dask_keys__()

    def add(self, name: str, index: int, task: Callable[..., Any], *arguments: Any, axes: int = 1) -> Key:
        """Keys among the arguments, also in lists, stand for their results. `axes` is that of an array's chunk."""
        key = (f"{name}-{self._token}", index, *(0,) * (axes - 1))
        self._tasks[key] = (task, *arguments)
        return key

    def map(self, name: str, task: Callable[..., Any], *arguments: Iterable[Any], axes: int = 1) -> list[Key]:
        return [self.add(name, i, task, *each, axes=axes) for i, each in enumerate(zip(*arguments, strict=True))]

    def array(self, keys: Sequence[Key], chunks: Any, dtype: Any) -> da.Array:
        graph = HighLevelGraph.from_collections(keys[0][0], dict(self._tasks), self._arrays)
        return da.Array(graph, keys[0][0], chunks, meta=np.empty((0,) * len(chunks), dtype))

    def table(self, keys: Sequence[Key], meta: Any, divisions: Sequence[Any] | None) -> dd.DataFrame:
        graph = dict(HighLevelGraph.merge(*(array.dask for array in self._arrays))) | self._tasks
        # Beside an array, dask.compute would take any task that nothing uses for this table's result.
        name, graph = keys[0][0], cull(graph, list(keys))[0]
        return dd.from_graph(_NamedGraph(name, graph), meta, tuple(divisions or [None] * (len(keys) + 1)), keys, name)


class _NamedGraph(Mapping[Key, Any]):
    """Spares Dask from hashing every task, and every frame of an array in memory."""

    def __init__(self, name: str, graph: dict[Any, Any]) -> None:
        self._name, self._graph = name, graph

    def __dask_tokenize__(self) -> str:
        return self._name

    def __getitem__(self, key: Key) -> Any:
        return self._graph[key]

    def __iter__(self) -> Iterator[Key]:
        return iter(self._graph)

    def __len__(self) -> int:
        return len(self._graph)
