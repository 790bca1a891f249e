"""The graphs and indices of several plates, from their tallies."""

from collections.abc import Sequence

import numpy as np

from chunkworm.assays.chemotaxis.settings import Settings
from chunkworm.assays.chemotaxis.tallies import UNIT_BINS, Tallies, census_times, centres

Table = dict[str, np.ndarray]
"""Columns by name, with NaN for NA."""

_LEAST_RUN_SECONDS = 10


def summarise(plates: Sequence[Tallies], settings: Settings, last_time: float) -> dict[str, Table]:
    """Each table that the tallies allow, by the stem of its file."""
    each = {name: np.stack([plate[name] for plate in plates], axis=1) for name in plates[0]}  # plates on axis 1
    pooled = {name: sums.sum(axis=1) for name, sums in each.items()}
    bearings = centres(settings.bearing_bins)
    tables = {
        "curving_vs_bearing": {"Bearing": bearings, "n": pooled["bearing"][1], "TurnRate": _ratio(*pooled["bearing"])},
        "curving_vs_bearing_mean": {"Bearing": bearings, **_mean_and_sem(_ratio(*each["bearing"]))},
        "indices": _indices(pooled),
        "indices_by_plate": _joined(
            [_numbered(_indices(plate), number) for number, plate in enumerate(plates, start=1)]
        ),
    }
    if "weathervane" in each:
        starts, seconds = each["pirouette"]
        tables["weathervane_graph"] = {
            "dCdLat": centres(settings.weathervane_bins),
            **_mean_and_sem(_ratio(*each["weathervane"])),
        }
        tables["pirouette_graph"] = {
            "dCdT": centres(settings.pirouette_bins),
            "run_time": seconds.sum(axis=0),
            "starts": starts.sum(axis=0),
            **_mean_and_sem(_ratio(starts, seconds * (seconds >= _LEAST_RUN_SECONDS))),
        }
        tables["pirouette_vs_dCdT"] = {
            "dCdT": centres(settings.probability_bins),
            "probability": _ratio(*pooled["probability"]),
        }
        tables["curving_vs_dCdLat"] = {"dCdLat": centres(settings.curving_bins), "TurnRate": _ratio(*pooled["curving"])}
    if "census" in each:
        tables |= _chemotaxis_index(each["census"], census_times(last_time), settings.left_low)
    return tables


def _ratio(numerators: np.ndarray, denominators: np.ndarray) -> np.ndarray:
    return numerators / np.where(denominators > 0, denominators, np.nan)


def _known_mean(values: np.ndarray, axis: int) -> np.ndarray:
    return _ratio(np.nansum(values, axis), (~np.isnan(values)).sum(axis))


def _mean_and_sem(values: np.ndarray) -> Table:
    """Over the plates, on axis 0, that have a value."""
    mean, count = _known_mean(values, 0), (~np.isnan(values)).sum(axis=0)
    return {"mean": mean, "sem": np.sqrt(_ratio(np.nansum((values - mean) ** 2, axis=0), count * (count - 1)))}


def _fit_lines(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Slope and intercept through each cell's bins that are not empty, unweighted."""
    y = _ratio(*sums).reshape(-1, sums.shape[-1])
    x = np.where(np.isnan(y), np.nan, centres(UNIT_BINS))
    mean_x, mean_y = _known_mean(x, 1), _known_mean(y, 1)
    dx, dy = x - mean_x[:, None], y - mean_y[:, None]
    slope = _ratio(np.nansum(dx * dy, axis=1), np.nansum(dx * dx, axis=1))
    return slope, mean_y - slope * mean_x


def _indices(tallies: Tallies) -> Table:
    """The cells of time and distance, and then all of them as one."""
    cells = (tallies["sine"], tallies["cosine"])
    whole = tuple(sums.sum(axis=(1, 2), keepdims=True) for sums in cells)
    return _joined([_cell_indices(*cells), _cell_indices(*whole)])


def _cell_indices(by_sine: np.ndarray, by_cosine: np.ndarray) -> Table:
    _, dist_bins, time_bins, _ = by_sine.shape
    dist_bin, time_bin = np.indices((dist_bins, time_bins)).reshape(2, -1) + 1
    slope, intercept = _fit_lines(by_cosine)
    return {
        "time_bins": np.full(len(slope), time_bins),
        "dist_bins": np.full(len(slope), dist_bins),
        "time_bin": time_bin,
        "dist_bin": dist_bin,
        "WVIndex": _fit_lines(by_sine)[0],
        "PirIndex": -slope,
        "BasalPir": intercept,
    }


def _chemotaxis_index(census: np.ndarray, times: np.ndarray, left_low: bool) -> dict[str, Table]:
    everywhere, left, right, origin = census
    index = _ratio(right - left if left_low else left - right, everywhere - origin)
    columns = {"N": everywhere, "A": left, "B": right, "O": origin, "CI": index}
    return {
        "chemotaxis_index": {
            "time": times.repeat(len(index)),
            "plate_no": np.tile(np.arange(len(index)) + 1, len(times)),
            **{name: values.T.ravel() for name, values in columns.items()},
        },
        "chemotaxis_index_mean": {"time": times, **_mean_and_sem(index)},
    }


def _numbered(table: Table, plate_number: int) -> Table:
    return {"plate_no": np.full(len(table["WVIndex"]), plate_number), **table}


def _joined(tables: list[Table]) -> Table:
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
