"""Tables of runs: stretches of one track's time over which some keys stay the same.

A table is a dict of equally long arrays, in order of track and time. `start` and `stop` are timestamps, and `stop` is
excluded. A frame is a run of one, so the same function makes runs of frames, and joins runs across batches.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Literal

import numpy as np

Table = dict[str, np.ndarray]
Rules = Mapping[str, np.ufunc | Literal["last"]]
"""How the columns of joined runs are combined. Those without a rule keep their first value."""


def rows_of(table: Table, chosen: np.ndarray | slice) -> Table:
    return {name: column[chosen] for name, column in table.items()}


def joined(tables: Sequence[Table]) -> Table:
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def follows(table: Table, max_gap: float) -> np.ndarray:
    """Whether each run continues the one before: in its track, and after at most `max_gap` missing frames."""
    is_next = np.zeros(len(table["track"]), bool)
    is_next[1:] = (np.diff(table["track"]) == 0) & (table["start"][1:] - table["stop"][:-1] <= max_gap)
    return is_next


def collapse(table: Table, keys: Iterable[str], rules: Rules, max_gap: float) -> Table:
    """Join the runs that follow each other and have the same keys."""
    is_same = follows(table, max_gap)
    for key in keys:
        is_same[1:] &= table[key][1:] == table[key][:-1]
    firsts = np.flatnonzero(~is_same)
    if not len(firsts):
        return dict(table)
    lasts, collapsed = np.append(firsts[1:], len(is_same)) - 1, rows_of(table, firsts)
    for name, rule in {"stop": "last", **rules}.items():
        collapsed[name] = rule.reduceat(table[name], firsts) if isinstance(rule, np.ufunc) else table[name][lasts]
    return collapsed


def whole_tracks(pieces: Iterable[tuple[Table, ...]]) -> Iterator[tuple[Table, ...]]:
    """Regroup successive pieces of some tables, so that no track is cut. Only the track that goes on is held."""
    held: list[tuple[Table, ...]] = []
    for piece in pieces:
        last = piece[0]["track"][-1]
        if held and held[0][0]["track"][0] == last:
            held.append(piece)
            continue
        cuts = [(table, int(table["track"].searchsorted(last))) for table in piece]
        if held or cuts[0][1]:
            ended = tuple(rows_of(table, slice(cut)) for table, cut in cuts)
            yield tuple(map(joined, zip(*held, ended, strict=True)))
        held = [tuple(rows_of(table, slice(cut, None)) for table, cut in cuts)]
    if held:
        yield tuple(map(joined, zip(*held, strict=True)))
