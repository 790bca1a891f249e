"""CeLeST's ten measures of swimming (Restif et al. 2014), from a track's curvature along its body and in time."""

import math

import numpy as np
from scipy import fft

from chunkworm.assays.motion import tip_reaches
from chunkworm.assays.swimming.bends import chord_curvature
from chunkworm.core.geometry import vector_lengths
from chunkworm.core.kernels import kernel, lean_kernel

SPREAD_MEASURES = (
    *("wave_rate", "wave_number", "asymmetry", "stretch", "attenuation"),
    *("travel_speed", "brush_stroke", "activity_index"),
)
SHARES = ("reverse_swimming", "curling")
WAVE = np.dtype([("time", "f8"), *((name, "f4") for name in (*SPREAD_MEASURES, *SHARES))])
"""The measures at one moment, with NaN for those that are unknown. The two shares are 0 or 1 there."""
SPECTRUM_S = 4.0
"""The window of the Fourier transform. The slowest wave that is measured has two periods in it."""

_SEGMENTS = 12
_SAMPLE_S, _SAMPLES_PER_BRUSH = 0.2, 5
_LONGEST_GAP_S = 0.2
_FEWEST_KNOWN = 0.5
_SMALLEST_WAVE = 0.5  # rad per length of amplitude, which is a swing of about 20°
_PADDING = 2
_CELLS_PER_WIDTH = 3
_NONE = np.full(3, np.nan)


def measure_waves(
    timestamps: np.ndarray, skeletons: np.ndarray, wanted: slice, fps: float, length: float, width: float
) -> np.ndarray:
    """A `WAVE` for each fifth of a second of the `wanted` rows of one track. The other rows are their context."""
    step, reach = max(1, round(_SAMPLE_S * fps)), max(2, round(SPECTRUM_S * fps / 2))
    is_known = np.isfinite(skeletons[:, 0, 0])
    rows = np.arange(len(timestamps))[wanted]
    rows = rows[is_known[rows] & (timestamps[rows] % step == 0)]
    waves = np.full(len(rows), np.nan, WAVE)
    if not len(rows):
        return waves
    waves["time"], waves["curling"] = timestamps[rows] / fps, tip_reaches(skeletons[rows]).min(axis=1) < width
    places = np.cumsum(np.diff(timestamps, prepend=timestamps[0] - reach).clip(0, 2 * reach))  # a pause takes no room
    lines = _bridged(places[is_known], _coarse(skeletons[is_known]), places[-1] + reach + 1, _LONGEST_GAP_S * fps)
    curvatures = chord_curvature(lines, 1)
    periods = _find_periods(curvatures, places[rows], reach)
    paints = timestamps[rows] // step % _SAMPLES_PER_BRUSH == 0
    _measure_moments(curvatures, lines, places[rows], periods, reach, paints, length, width, waves)
    waves["wave_rate"] *= 60 * fps
    waves["travel_speed"] *= fps
    waves["activity_index"] = waves["brush_stroke"] * waves["wave_rate"]
    return waves


def describe_waves(waves: np.ndarray) -> dict[str, float]:
    """Each measure's median with its 10th and 90th percentiles, and the two shares of time."""
    described = {}
    for name in (*SPREAD_MEASURES, *SHARES):
        values = waves[name][np.isfinite(waves[name])].astype(float)
        if name in SHARES:
            described[name] = float(values.mean()) if len(values) else math.nan
        else:
            levels = (
                np.interp((0.5, 0.1, 0.9), np.linspace(0, 1, len(values)), np.sort(values)) if len(values) else _NONE
            )
            described |= zip((name, f"{name}_10th", f"{name}_90th"), map(float, levels), strict=True)
    return described


def _coarse(skeletons: np.ndarray) -> np.ndarray:
    places = np.linspace(0, skeletons.shape[1] - 1, _SEGMENTS + 1)
    before = np.minimum(places.astype(int), skeletons.shape[1] - 2)
    shares = (places - before)[:, None]
    return (1 - shares) * skeletons[:, before] + shares * skeletons[:, before + 1]


def _bridged(places: np.ndarray, lines: np.ndarray, count: int, longest_gap: float) -> np.ndarray:
    """A line for every frame, with brief gaps interpolated and the others NaN."""
    filled = np.full((count, *lines.shape[1:]), np.nan)
    filled[places] = lines
    for gap in np.flatnonzero((np.diff(places) > 1) & (np.diff(places) <= longest_gap + 1)).tolist():
        ends = lines[gap : gap + 2]
        if vector_lengths(ends[0] - ends[1]).sum() < vector_lengths(ends[0] - ends[1, ::-1]).sum():
            filled[places[gap] : places[gap + 1] + 1] = np.linspace(ends[0], ends[1], places[gap + 1] - places[gap] + 1)
    return filled


def _find_periods(curvatures: np.ndarray, places: np.ndarray, reach: int) -> np.ndarray:
    """In frames: of the strongest rhythm round each place. NaN if too little is known, inf if there is none."""
    maps = np.ascontiguousarray(curvatures[:, ::2].T, np.float32)[:, places[:, None] + np.arange(-reach, reach + 1)]
    weights = np.hanning(2 * reach + 3)[1:-1].astype(np.float32) * np.isfinite(maps[0])
    maps, totals = np.nan_to_num(maps), weights.sum(axis=1)
    maps = (maps - ((maps * weights).sum(axis=2) / totals)[..., None]) * weights
    size = fft.next_fast_len(_PADDING * (2 * reach + 1), real=True)
    spectra = fft.rfft(maps, size)
    powers = (spectra.real**2 + spectra.imag**2).mean(axis=0) + 1e-20
    peaks = powers[:, 1:-1].argmax(axis=1) + 1
    left, top, right = np.log(np.take_along_axis(powers, peaks[:, None] + (-1, 0, 1), 1)).T
    periods = size / (peaks + ((left - right) / (2 * np.minimum(left - 2 * top + right, -1e-9))).clip(-0.5, 0.5))
    periods[2 * np.exp(top / 2) / totals < _SMALLEST_WAVE] = np.inf
    return np.where(totals >= _FEWEST_KNOWN * (reach + 1), periods, np.nan)


@kernel
def _measure_moments(
    curvatures: np.ndarray,
    lines: np.ndarray,
    places: np.ndarray,
    periods: np.ndarray,
    longest: int,
    paints: np.ndarray,
    length: float,
    width: float,
    waves: np.ndarray,
) -> None:
    """Rates are per frame."""
    side = int(_CELLS_PER_WIDTH * 3 * length / width) + 1
    canvas, stamp = np.zeros((side, side), np.int32), 0
    for moment in range(len(places)):
        wave, place, period = waves[moment], places[moment], periods[moment]
        wave["wave_rate"] = 1 / period
        if not period <= longest:
            continue
        reach, half = round(period), round(period / 2)
        around = curvatures[place - reach : place + reach + 1]
        if np.isnan(around.sum()):
            continue
        _measure_shape(around, period, wave)
        start, end = lines[place - half], lines[place - half + reach]
        x, y = (end[:, 0].sum() - start[:, 0].sum()) / len(end), (end[:, 1].sum() - start[:, 1].sum()) / len(end)
        wave["travel_speed"] = math.sqrt(x * x + y * y) / reach
        if paints[moment]:
            stroke, centre = lines[place - half : place - half + reach + 1], lines[place, _SEGMENTS // 2]
            own = _paint(lines[place : place + 1], centre, width, canvas, stamp + 1)
            wave["brush_stroke"], stamp = _paint(stroke, centre, width, canvas, stamp + 2) / own, stamp + 2


@lean_kernel
def _measure_shape(around: np.ndarray, period: float, wave: np.void) -> None:
    """From the curvatures of a period on each side. The wave's number is the slope of its phase along the body."""
    points, middle = around.shape[1], len(around) // 2
    total, stretch, front, back, last, lags = 0.0, 0.0, 0.0, np.inf, 0j, 0j
    turn = complex(math.cos(math.tau / period), -math.sin(math.tau / period))
    for point in range(points):
        low, high, amplitude, phase, taper = np.inf, -np.inf, 0j, 1 + 0j, 1 + 0j
        half_turn = complex(math.cos(math.pi / middle), math.sin(math.pi / middle))
        for frame in range(len(around) - 1):
            value = around[frame, point]
            low, high, total = min(low, value), max(high, value), total + value
            amplitude += value * (1 - taper.real) * phase
            phase, taper = phase * turn, taper * half_turn
        along, stretch = (point + 1) / _SEGMENTS, max(stretch, high - low)
        front = max(front, high - low) if along <= 0.25 else front
        back = min(back, high - low) if along >= 0.75 else back
        if 0 < point < points - 1:  # the curvature at a tip is rough, and follows its neighbour's
            lags, last = lags + last * amplitude.conjugate(), amplitude
    lag = math.atan2(lags.imag, lags.real)
    wave["wave_number"], wave["reverse_swimming"] = abs(lag) * _SEGMENTS / math.tau, lag < 0
    wave["asymmetry"], wave["stretch"] = total / (points * (len(around) - 1)), stretch
    wave["attenuation"] = 100 * (1 - back / front)


@lean_kernel
def _paint(lines: np.ndarray, centre: np.ndarray, width: float, canvas: np.ndarray, stamp: int) -> int:
    """Mark the cells that a body of even width covers in these frames and between them, and count them."""
    scale, radius, count = _CELLS_PER_WIDTH / width, _CELLS_PER_WIDTH / 2, 0
    for frame in range(max(1, len(lines) - 1)):
        now, later = lines[frame], lines[min(frame + 1, len(lines) - 1)]
        for i in range(_SEGMENTS):
            move = max(abs(later[i, 0] - now[i, 0]), abs(later[i, 1] - now[i, 1]))
            move = max(move, abs(later[i + 1, 0] - now[i + 1, 0]), abs(later[i + 1, 1] - now[i + 1, 1]))
            parts = min(1 + int(1.5 * move / width), len(canvas))
            for part in range(parts):
                share = part / parts
                x = (now[i, 0] + share * (later[i, 0] - now[i, 0]) - centre[0]) * scale + len(canvas) / 2
                y = (now[i, 1] + share * (later[i, 1] - now[i, 1]) - centre[1]) * scale + len(canvas) / 2
                dx = (
                    (now[i + 1, 0] + share * (later[i + 1, 0] - now[i + 1, 0]) - centre[0]) * scale
                    + len(canvas) / 2
                    - x
                )
                dy = (
                    (now[i + 1, 1] + share * (later[i + 1, 1] - now[i + 1, 1]) - centre[1]) * scale
                    + len(canvas) / 2
                    - y
                )
                count += _paint_segment(x, y, dx, dy, radius, canvas, stamp)
    return count


@lean_kernel
def _paint_segment(x: float, y: float, dx: float, dy: float, radius: float, canvas: np.ndarray, stamp: int) -> int:
    count, per_square = 0, 1 / (dx * dx + dy * dy + 1e-12)
    for row in range(max(0, int(min(y, y + dy) - radius) + 1), min(len(canvas), int(max(y, y + dy) + radius) + 1)):
        for column in range(
            max(0, int(min(x, x + dx) - radius) + 1), min(len(canvas), int(max(x, x + dx) + radius) + 1)
        ):
            if canvas[row, column] != stamp:
                along = min(1.0, max(0.0, ((column - x) * dx + (row - y) * dy) * per_square))
                if (column - x - along * dx) ** 2 + (row - y - along * dy) ** 2 <= radius * radius:
                    canvas[row, column], count = stamp, count + 1
    return count
