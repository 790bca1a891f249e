"""The plate formats: how marks align each, and where its peaks lie."""

import math

import numpy as np

from chunkworm.assays.chemotaxis.settings import Settings
from chunkworm.assays.chemotaxis.tracks import direction

CENTRE = (50.0, 50.0)
LEFT_PEAK, RIGHT_PEAK = (20.0, 50.0), (80.0, 50.0)
TWO_SPOT_FORMATS = ("2odornew", "2spot")
TWELVE_SPOTS = tuple((x, y) for x in (-30, -10, 10, 30) for y in (-30, -10, 10, 30) if abs(x * y) < 900)
MARKS_NEEDED = {"kunitomo": 2, "center-peak": 1, "2odornew": 2, "2spot": 2, "marked": 1}
"""The other formats take no marks. A marked plate is not moved: its marks are its peaks."""

_SPACING_TOLERANCE = 0.15
_BETWEEN_SPOTS = (19.46, 50.0)
_TWO_SPOTS = tuple((_BETWEEN_SPOTS[0], _BETWEEN_SPOTS[1] + offset) for offset in (12.5, -12.5))


def align(x: np.ndarray, y: np.ndarray, marks: np.ndarray, settings: Settings) -> tuple[np.ndarray, np.ndarray]:
    """Move points into the plate's own coordinates, given its marks (marks, 2) in the points' coordinates."""
    angle, target = _rotation(marks, settings), _BETWEEN_SPOTS if settings.plate_format in TWO_SPOT_FORMATS else CENTRE
    x, y, cos, sin = x - marks[:, 0].mean(), y - marks[:, 1].mean(), math.cos(angle), math.sin(angle)
    return x * cos - y * sin + target[0], x * sin + y * cos + target[1]


def with_own_peaks(settings: Settings, marks: np.ndarray | None) -> Settings:
    """The settings for a plate with these marks."""
    if settings.plate_format != "marked" or marks is None:
        return settings
    return settings.model_copy(update={"mark_points": tuple(map(tuple, marks.tolist()))})


def mark_spacing(marks: np.ndarray, settings: Settings) -> tuple[float, float] | None:
    """How far apart the marks are and the format has its peaks, if the two disagree."""
    fixed = peaks(settings) if MARKS_NEEDED.get(settings.plate_format) == 2 else ()
    given, assumed = (math.dist(*each[:2]) for each in (marks, fixed)) if fixed else (1, 1)
    return (given, assumed) if abs(given / assumed - 1) > _SPACING_TOLERANCE else None


def _rotation(marks: np.ndarray, settings: Settings) -> float:
    if settings.plate_format == "center-peak":
        return 0.0
    dx, dy = marks[1] - marks[0]
    with np.errstate(divide="ignore"):
        if settings.plate_format in TWO_SPOT_FORMATS:
            return math.atan(dx / dy)
        return -math.atan2(dy, dx) if settings.mark_left_to_right else -math.atan(dy / dx)


def peaks(settings: Settings) -> tuple[tuple[float, float], ...]:
    if settings.plate_format == "marked":
        return settings.mark_points if isinstance(settings.mark_points, tuple) else ()
    if settings.plate_format == "1point":
        return ((settings.peakX or 0.0, settings.peakY or 0.0),)
    fixed = {"kunitomo": (LEFT_PEAK, RIGHT_PEAK), "center-peak": (CENTRE,), "12point": TWELVE_SPOTS, "none": ()}
    return fixed.get(settings.plate_format, _TWO_SPOTS)


def towards_peak(x: np.ndarray, y: np.ndarray, settings: Settings) -> tuple[np.ndarray, np.ndarray]:
    """The direction and the distance from each point to its peak."""
    if settings.plate_format in TWO_SPOT_FORMATS and settings.odor_direction == "midline":
        one, other = (np.radians(direction(spot_x - x, spot_y - y)) for spot_x, spot_y in _TWO_SPOTS)
        dx, dy = np.cos(one) + np.cos(other), np.sin(one) + np.sin(other)
        is_between = x == _BETWEEN_SPOTS[0]  # where the two directions cancel, rounding would leave a remainder
        return direction(np.where(is_between, 0, dx), dy), np.hypot(_BETWEEN_SPOTS[0] - x, _BETWEEN_SPOTS[1] - y)
    peak_x, peak_y = _own_peak(x, y, settings)
    return direction(peak_x - x, peak_y - y), np.hypot(peak_x - x, peak_y - y)


def _own_peak(x: np.ndarray, y: np.ndarray, settings: Settings) -> np.ndarray:
    """Rows x and y, with a column for each point or one for all."""
    if settings.plate_format == "12point":
        peak = 20 * np.floor(np.stack([x, y]) / 20) + 10
        return np.where((np.abs(peak) == 50).all(axis=0), np.nan, peak)
    places = np.array(peaks(settings) or [(np.nan, np.nan)]).T
    if places.shape[1] == 1:
        return places
    if settings.plate_format == "marked":
        return places[:, np.hypot(places[0, :, None] - x, places[1, :, None] - y).argmin(axis=0)]
    is_second = x > CENTRE[0] if settings.plate_format == "kunitomo" else y < _BETWEEN_SPOTS[1]
    return places[:, is_second.astype(np.intp)]
