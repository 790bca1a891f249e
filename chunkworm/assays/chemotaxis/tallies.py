"""The sums in bins from which every summary follows. They add up, so a plate is tallied a few tracks at a time."""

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
