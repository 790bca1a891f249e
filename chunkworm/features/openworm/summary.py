"""Means and percentiles of every feature, by motion mode and by sign."""

import functools
import math
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from chunkworm.core.blocks import Series, Workspace, block_bounds
from chunkworm.core.kernels import kernel
from chunkworm.core.percentiles import percentiles
from chunkworm.features.openworm.catalogue import (
    DWELLINGS,
    EVENTS,
    MODES,
    MOTION_MODES,
    MOTION_SUFFIXES,
    PERCENTILES,
    SIGN_SUFFIXES,
    TIME_SERIES,
    VECTORS,
    sign_suffixes,
)
from chunkworm.features.openworm.streams import ratio
from chunkworm.features.openworm.track import TrackFeatures
from chunkworm.features.series import narrowed

_LEVELS = tuple(PERCENTILES.values())
_GROUPS = (len(MOTION_SUFFIXES), len(SIGN_SUFFIXES))
_ALL, _ABS, _NEG, _POS = range(len(SIGN_SUFFIXES))
_IS_REPORTED = np.array(
    [[[sign in sign_suffixes(each) for sign in SIGN_SUFFIXES]] * len(MOTION_SUFFIXES) for each in TIME_SERIES]
)
_VECTOR_COLUMNS = sum(len(sign_suffixes(feature)) for feature in (*DWELLINGS, *EVENTS))
_BLOCKS_PER_COLUMN_READ = 8


def summarise_track(track: TrackFeatures, workspace: Workspace) -> np.ndarray:
    """A row for each of `STATISTICS`, and a column for each of `summary_features`."""
    return joined_summary(series_statistics(track.series, range(len(TIME_SERIES)), workspace), track.vectors)


def series_statistics(series: Mapping[str, Series], columns: range, workspace: Workspace) -> np.ndarray:
    """(columns, motions, signs, `STATISTICS`), for these of `TIME_SERIES`."""
    rows, names = len(series[MOTION_MODES.name]), [MOTION_MODES.name, *(TIME_SERIES[each].name for each in columns)]
    blocks: Iterator[np.ndarray] = (
        np.stack([series[name][start:stop] for name in names]) for start, stop in workspace.blocks(rows)
    )
    if rows <= workspace.block_rows:
        block = next(blocks)
        blocks, ranked = iter([block]), _percentiles_of_block(block)
    else:
        ranked = _percentiles_by_column(series, columns, workspace.block_rows * _BLOCKS_PER_COLUMN_READ)
    return np.concatenate([_series_means(blocks, len(columns))[..., None], ranked], axis=-1)


def joined_summary(of_series: np.ndarray, vectors: Mapping[str, np.ndarray]) -> np.ndarray:
    """As `summarise_track`, from the `series_statistics` of all columns."""
    by_sign = list(_vectors_by_sign(vectors))
    of_vectors = np.column_stack([_vector_means([vectors]), percentiles(lambda: [by_sign], _LEVELS)])
    return narrowed(_in_order(of_vectors, of_series).T)


def pooled_means(blocks: Iterable[np.ndarray], tracks: Iterable[Mapping[str, np.ndarray]]) -> np.ndarray:
    """The means of `summary_features` over float32 blocks, (`SERIES_NAMES`, rows), and over the tracks' vectors."""
    of_series = _series_means(blocks, len(TIME_SERIES))
    return _in_order(_vector_means(tracks), of_series)


def _series_means(blocks: Iterable[np.ndarray], columns: int) -> np.ndarray:
    """Each block's first row has the motion modes."""
    totals = np.zeros((columns, *_GROUPS, 2))
    for block in blocks:
        motions = np.sum([(block[0] == mode) * place for place, mode in enumerate(MODES.values(), 1)], axis=0)
        _add_to_totals(np.ascontiguousarray(block[1:]), motions, totals)
    return ratio(totals[..., 0], totals[..., 1])


def _vector_means(tracks: Iterable[Mapping[str, np.ndarray]]) -> np.ndarray:
    totals = np.zeros((_VECTOR_COLUMNS, 2))
    for vectors in tracks:
        totals += [(values.sum(), len(values)) for values in _vectors_by_sign(vectors)]
    return ratio(*totals.T)


def _in_order(of_vectors: np.ndarray, of_series: np.ndarray) -> np.ndarray:
    return np.concatenate([of_vectors[: len(DWELLINGS)], of_series[_IS_REPORTED], of_vectors[len(DWELLINGS) :]])


def _by_sign(values: np.ndarray, is_signed: bool) -> list[np.ndarray]:
    return [values, np.abs(values), values[values < 0], values[values > 0]] if is_signed else [values]


def _vectors_by_sign(vectors: Mapping[str, np.ndarray]) -> Iterator[np.ndarray]:
    for feature in VECTORS:
        values = vectors[feature.name]
        yield from _by_sign(values[~np.isnan(values)], feature.is_signed)


@kernel
def _add_to_totals(block: np.ndarray, motions: np.ndarray, totals: np.ndarray) -> None:
    """Sums and counts, row after row, so that it cannot matter where a block ends."""
    for column in range(len(block)):
        for row in range(len(motions)):
            value = np.float64(block[column, row])
            if math.isnan(value):
                continue
            for motion in (0, motions[row]):
                totals[column, motion, _ALL, 0] += value
                totals[column, motion, _ALL, 1] += 1
                totals[column, motion, _ABS, 0] += abs(value)
                totals[column, motion, _ABS, 1] += 1
                totals[column, motion, _NEG, 0] += min(value, 0.0)
                totals[column, motion, _NEG, 1] += value < 0
                totals[column, motion, _POS, 0] += max(value, 0.0)
                totals[column, motion, _POS, 1] += value > 0
                if not motions[row]:
                    break


def _percentiles_by_column(series: Mapping[str, Series], columns: range, block_rows: int) -> np.ndarray:
    modes = series[MOTION_MODES.name]

    def groups(column: Series, is_signed: bool) -> Iterator[list[np.ndarray]]:
        for start, stop in block_bounds(len(modes), block_rows):
            values, block_modes = column[start:stop], modes[start:stop]
            by_motion = [values, *(values[block_modes == mode] for mode in MODES.values())]
            yield [group for each in by_motion for group in _by_sign(each, is_signed)]

    ranked = np.full((len(columns), *_GROUPS, len(_LEVELS)), np.nan)
    for own, place in zip(ranked, columns, strict=True):
        blocks = functools.partial(groups, series[TIME_SERIES[place].name], TIME_SERIES[place].is_signed)
        own[_IS_REPORTED[place]] = percentiles(blocks, _LEVELS)
    return ranked


def _percentiles_of_block(block: np.ndarray) -> np.ndarray:
    """What `_percentiles_by_column` gives, in eight sorts where that would take 668."""
    ranked = np.empty((len(block) - 1, *_GROUPS, len(_LEVELS)))
    by_motion = [block[1:], *(block[1:].compress(block[0] == mode, axis=1) for mode in MODES.values())]
    for motion, values in enumerate(by_motion):
        _rank_by_sign(np.sort(values, axis=1), np.sort(np.abs(values), axis=1), motion, ranked)
    return ranked


@kernel
def _rank_by_sign(ordered: np.ndarray, magnitudes: np.ndarray, motion: int, ranked: np.ndarray) -> None:
    for column in range(len(ordered)):
        values, negative, positive, known = ordered[column], 0, 0, 0
        for value in values:
            negative, positive, known = negative + (value < 0), positive + (value > 0), known + (value == value)
        _interpolate_levels(values[:known], ranked[column, motion, _ALL])
        _interpolate_levels(magnitudes[column][:known], ranked[column, motion, _ABS])
        _interpolate_levels(values[:negative], ranked[column, motion, _NEG])
        _interpolate_levels(values[known - positive : known], ranked[column, motion, _POS])


@kernel
def _interpolate_levels(ordered: np.ndarray, ranked: np.ndarray) -> None:
    for k in range(len(_LEVELS)):
        ranked[k] = np.nan
        if len(ordered):
            position = (len(ordered) - 1) * _LEVELS[k] / 100
            low, high = np.float64(ordered[math.floor(position)]), np.float64(ordered[math.ceil(position)])
            ranked[k] = (low if low == high else low + position % 1 * (high - low)) + 0.0
