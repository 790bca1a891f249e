"""FEAT_INIT's coordinates: skeletons and contours with short gaps bridged, smoothed and resampled."""

import itertools
from typing import NamedTuple

import numpy as np

from chunkworm.core.geometry import resample_curve
from chunkworm.core.kernels import kernel
from chunkworm.features.body import POINTS
from chunkworm.features.series import fill_linearly, savgol
from chunkworm.features.settings import Windows

# An outline is (points, CHANNELS): the skeleton's x and y, the width, and x and y of each side.
SKELETON, WIDTH, VENTRAL, DORSAL, CHANNELS = 0, 2, 3, 5, 7
FEWEST_TO_SMOOTH = 3

# The end weights of a five-point window are seventieths, so one smoothed tip in 70 lies exactly between two float32
# values. SciPy's fit, which Tierpsy uses, nearly always falls just short of such a tie. Doing so on purpose gives its
# coordinates, and keeps ours from depending on the last bit of the weights.
_TIES_TOWARDS_ZERO = 1 - 2.0**-47


class Coordinates(NamedTuple):
    """float32 curves, (rows, 49, 2) as x, y, and widths, (rows, 49)."""

    skeletons: np.ndarray
    ventral_contours: np.ndarray
    dorsal_contours: np.ndarray
    widths: np.ndarray

    @classmethod
    def blank(cls, rows: int) -> "Coordinates":
        shapes = [(rows, POINTS, 2)] * 3 + [(rows, POINTS)]
        return cls(*(np.full(shape, np.nan, np.float32) for shape in shapes))

    def rows(self, start: int, stop: int) -> "Coordinates":
        return Coordinates(*(array[start:stop] for array in self))


def place_on_plate(outlines: np.ndarray, microns_per_pixel: float, shifts: np.ndarray | None) -> np.ndarray:
    """Scale outlines in pixels, in float32 as Tierpsy does, and add the stage's (rows, 2) `shifts`."""
    placed = (outlines * np.float32(microns_per_pixel)).astype(np.float64)
    if shifts is not None:
        for curve in (SKELETON, VENTRAL, DORSAL):
            placed[:, :, curve : curve + 2] += shifts[:, None]
    return placed


def smoothing_reach(windows: Windows) -> int:
    """`smooth_outlines` needs the known outlines within this many rows, and the nearest one beyond on each side."""
    return max(windows.time_window, windows.longest_gap + 1)


def smooth_outlines(
    known_rows: np.ndarray, known: np.ndarray, rows: int, start: int, windows: Windows, out: Coordinates
) -> None:
    """Write the smoothed entries from `start` on, of a track of `rows` entries, into the blank `out`."""
    stop = start + len(out.widths)
    if not len(known_rows) or start == stop:
        return
    low, high = max(0, start - windows.time_window), min(rows, stop + windows.time_window)
    outlines = fill_linearly(known_rows, known, low, high)
    if 0 < windows.time_window < rows:
        outlines = savgol(outlines, windows.time_window)
    outlines = outlines[start - low : stop - low]

    # Tierpsy neither fills nor smooths widths along time.
    inside = slice(*known_rows.searchsorted([start, stop]))
    outlines[:, :, WIDTH] = np.nan
    outlines[known_rows[inside] - start, :, WIDTH] = known[inside, :, WIDTH]

    if windows.body_window:
        outlines = savgol(outlines, windows.body_window, axis=1)
    kept = np.flatnonzero(~_follows_long_gap(known_rows, rows, np.arange(start, stop), windows.longest_gap))
    _resample(outlines, kept, kept, *out)


def find_turns(known_frames: np.ndarray, known: np.ndarray, seams: np.ndarray) -> np.ndarray:
    """The first known outline after each of these frames, if it runs the other way than the one before it."""
    after = np.unique(known_frames.searchsorted(seams))
    after = after[(after > 0) & (after < len(known))]
    old, new = (lines - lines.mean(axis=1, keepdims=True) for lines in known[[after - 1, after], :, :WIDTH])
    return after[np.square(new - old[:, ::-1]).sum(axis=(1, 2)) < np.square(new - old).sum(axis=(1, 2))]


def smooth_between_turns(
    known_rows: np.ndarray,
    known: np.ndarray,
    turns: np.ndarray,
    rows: int,
    start: int,
    windows: Windows,
    out: Coordinates,
) -> None:
    """As `smooth_outlines`, with a new track at each turn: a mean of heads and tails would be a short worm."""
    for low, high in itertools.pairwise([0, *turns.tolist(), len(known)]):
        first, stop = int(known_rows[low]) if low else 0, int(known_rows[high - 1]) + 1 if high < len(known) else rows
        begin, end = max(first, start), min(stop, start + len(out.widths))
        if begin < end:
            part = out.rows(begin - start, end - start)
            smooth_outlines(known_rows[low:high] - first, known[low:high], stop - first, begin - first, windows, part)


def copy_outlines(known_rows: np.ndarray, known: np.ndarray, start: int, out: Coordinates) -> None:
    """Write the known outlines into the blank `out` as they are, for a track with too few to smooth."""
    inside = np.arange(*known_rows.searchsorted([start, start + len(out.widths)]))
    targets = known_rows[inside] - start
    if known.shape[1] != POINTS:
        _resample(np.ascontiguousarray(known), inside, targets, *out)
        return
    for curves, channel in zip(out[:3], (SKELETON, VENTRAL, DORSAL), strict=True):
        curves[targets] = known[inside, :, channel : channel + 2]
    out.widths[targets] = known[inside, :, WIDTH]


def _follows_long_gap(known_rows: np.ndarray, rows: int, asked: np.ndarray, longest_gap: int) -> np.ndarray:
    """Whether each asked row lies in a long gap or, as in Tierpsy, is the first after one."""
    edges = np.concatenate([[-1], known_rows, [rows]])
    after = edges.searchsorted(asked)
    return edges[after] - edges[after - 1] - 1 > longest_gap


@kernel
def _resample(
    outlines: np.ndarray,
    sources: np.ndarray,
    targets: np.ndarray,
    skeletons: np.ndarray,
    ventral: np.ndarray,
    dorsal: np.ndarray,
    widths: np.ndarray,
) -> None:
    given, points = outlines.shape[1], widths.shape[1]
    middle, belly, back = np.empty((given, 3)), np.empty((given, 2)), np.empty((given, 2))
    for k in range(len(sources)):
        outline, row = outlines[sources[k]], targets[k]
        for i in range(len(outline)):
            middle[i, WIDTH] = outline[i, WIDTH]
            for axis in range(2):
                middle[i, axis] = outline[i, SKELETON + axis]
                belly[i, axis] = outline[i, VENTRAL + axis]
                back[i, axis] = outline[i, DORSAL + axis]
        even_middle = resample_curve(middle, points)
        even_belly, even_back = resample_curve(belly, points), resample_curve(back, points)
        for i in range(points):
            widths[row, i] = even_middle[i, WIDTH] * _TIES_TOWARDS_ZERO
            for axis in range(2):
                skeletons[row, i, axis] = even_middle[i, axis] * _TIES_TOWARDS_ZERO
                ventral[row, i, axis] = even_belly[i, axis] * _TIES_TOWARDS_ZERO
                dorsal[row, i, axis] = even_back[i, axis] * _TIES_TOWARDS_ZERO
