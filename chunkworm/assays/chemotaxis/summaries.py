"""The graphs and indices of several plates, from sums in bins. Those add up, so plates are tallied apart."""

from collections.abc import Sequence

import numpy as np

from chunkworm.assays.chemotaxis.plates import CENTRE, LEFT_PEAK, RIGHT_PEAK
from chunkworm.assays.chemotaxis.points import Points
from chunkworm.assays.chemotaxis.settings import Bins, Settings
from chunkworm.assays.chemotaxis.tracks import following

Tallies = dict[str, np.ndarray]
"""Most are (2, bins...): the numerators and the denominators of a mean or a rate."""

UNIT_BINS = (-1.0, 1.0, 0.2)
"""For the sine or cosine of Bearing."""
_PEAK_RADIUS, _ORIGIN_RADIUS = 20, 10
_CENSUS_PERIOD, _CENSUS_WINDOW = 120, 60
Table = dict[str, np.ndarray]
"""Columns by name, with NaN for NA."""

_LEAST_RUN_SECONDS = 10


def edges(bins: Bins) -> np.ndarray:
    low, high, width = bins
    return np.round(low / width + np.arange(round((high - low) / width) + 1), 9) * width


def centres(bins: Bins) -> np.ndarray:
    return (edges(bins)[:-1] + edges(bins)[1:]) / 2


def census_times(last_time: float) -> np.ndarray:
    """When the chemotaxis index is taken."""
    return np.arange(0, _CENSUS_WINDOW * round(last_time / _CENSUS_WINDOW) + 1, _CENSUS_PERIOD, dtype=float)


def tally(points: Points, bounds: np.ndarray, settings: Settings, last_time: float) -> Tallies:
    """`last_time` is the greatest T of all plates."""
    is_run, turn_rate = ~points["PirRun"], points["TurnRate"]
    durations = np.nan_to_num(following(points["T"], bounds) - points["T"])
    is_last_of_run = is_run & following(points["PirRun"], bounds, False)
    bearing = np.radians(points["Bearing"])
    cells = [
        _closed_above(points["Dist"], np.linspace(0, settings.maxdist, settings.dist_bins + 1)),
        _closed_above(points["T"], np.linspace(0, max(last_time, 0), settings.time_bins + 1)),
    ]
    by_sine, by_cosine = (_closed_above(values, edges(UNIT_BINS)) for values in (np.sin(bearing), np.cos(bearing)))
    by_bearing = _closed_below(points["Bearing"], edges(settings.bearing_bins), has_top=True)
    tallies = {
        "bearing": _sums([by_bearing], is_run, turn_rate),
        "sine": _sums([*cells, by_sine], ~points["PirSurround"], turn_rate),
        "cosine": _sums([*cells, by_cosine], is_run, is_last_of_run, durations),
    }
    if "C" in points:
        lateral, temporal = points["dCdLat"], points["dCdT"]
        has_c = _is_between(points["C"], settings.Cmin, settings.Cmax)
        has_both = has_c & _is_between(points["T"], settings.Tmin, settings.Tmax)
        by_temporal = _closed_below(temporal, edges(settings.pirouette_bins))
        tallies |= {
            "weathervane": _sums([_closed_below(lateral, edges(settings.weathervane_bins))], has_both, turn_rate),
            "pirouette": _sums([by_temporal], has_both, points["PirStart"], durations * is_run),
            "probability": _sums(
                [_closed_above(temporal, edges(settings.probability_bins))], has_c & is_run, is_last_of_run
            ),
            "curving": _sums(
                [_closed_above(lateral, edges(settings.curving_bins), has_bottom=False)], has_c, turn_rate
            ),
        }
    if settings.plate_format == "kunitomo":
        tallies["census"] = _census(points, last_time)
    return tallies


def _is_between(values: np.ndarray, low: float | None, high: float | None) -> np.ndarray:
    return (values >= (-np.inf if low is None else low)) & (values <= (np.inf if high is None else high))


def _closed_below(values: np.ndarray, limits: np.ndarray, has_top: bool = False) -> tuple[np.ndarray, int]:
    """Each value's bin [low, high), which is out of range for NaN, and the number of bins."""
    return limits.searchsorted(values, "right") - 1 - (has_top & (values == limits[-1])), len(limits) - 1


def _closed_above(values: np.ndarray, limits: np.ndarray, has_bottom: bool = True) -> tuple[np.ndarray, int]:
    """Likewise for bins (low, high]."""
    return limits.searchsorted(values, "left") - 1 + (has_bottom & (values == limits[0])), len(limits) - 1


def _sums(
    axes: list[tuple[np.ndarray, int]], is_counted: np.ndarray, values: np.ndarray, weights: np.ndarray | None = None
) -> np.ndarray:
    """The sums of the values that are known, and of their weights or else their number."""
    is_counted = is_counted & ~np.isnan(values)
    for bins, count in axes:
        is_counted &= (bins >= 0) & (bins < count)
    shape = [count for _, count in axes]
    cells = np.ravel_multi_index([bins[is_counted] for bins, _ in axes], shape)
    parts = (values[is_counted], None if weights is None else weights[is_counted])
    return np.array([np.bincount(cells, part, np.prod(shape)).reshape(shape) for part in parts], float)


def _census(points: Points, last_time: float) -> np.ndarray:
    """N, A, B and O at each of the `census_times`."""
    starts = census_times(last_time) - _CENSUS_WINDOW / 2
    is_early, is_late = starts < 0, starts + _CENSUS_WINDOW > last_time
    ends = np.where(is_early, _CENSUS_WINDOW, np.where(is_late, last_time, starts + _CENSUS_WINDOW))
    left, right, origin = (np.hypot(points["X"] - x, points["Y"] - y) for x, y in (LEFT_PEAK, RIGHT_PEAK, CENTRE))
    counts = []
    for is_there in (slice(None), left <= _PEAK_RADIUS, right <= _PEAK_RADIUS, origin < _ORIGIN_RADIUS):
        times = np.sort(points["T"][is_there])
        counts.append(times.searchsorted(ends, "right") - times.searchsorted(ends - _CENSUS_WINDOW, "left"))
    return np.array(counts, float)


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
