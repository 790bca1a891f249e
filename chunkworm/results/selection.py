"""The worms, times and units that a caller asks for, checked against a file."""

import contextlib
import math
import operator
from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

import numpy as np

from chunkworm.core.errors import UsageError
from chunkworm.engine.progress import Reporter
from chunkworm.results.files.worm_rows import WORM_ROW, WormRows

LengthUnits = Literal["pixels", "microns"]
Worms = int | Iterable[int] | None
_ROUNDING = 1e-3  # of a frame: a measured 25.0000001 frames/s must not move a limit that falls on a frame
_NUMBERS_SHOWN = 10


class Selection(NamedTuple):
    """Tracks (None for all), and timestamps from `first` up to `stop`."""

    tracks: tuple[int, ...] | None = None
    first: float = -math.inf
    stop: float = math.inf

    def batches(self, file: WormRows) -> Iterator[np.ndarray]:
        return file.batches(*self)

    def batches_or_empty(self, file: WormRows) -> Iterator[np.ndarray]:
        """At least one batch, so that an empty result still has its columns."""
        batches = self.batches(file)
        yield next(batches, np.empty(0, WORM_ROW))
        yield from batches

    @contextlib.contextmanager
    def counting(self, file: WormRows, label: str, reporter: Reporter) -> Iterator[Iterator[np.ndarray]]:
        """`batches_or_empty`, as a stage of the reporter's."""
        is_whole = self.first == -math.inf and self.stop == math.inf
        total = int(self.spans(file)["size"].sum()) if is_whole else sum(map(len, self.batches(file)))
        if not total and not is_whole:
            reporter.warn(f"{file.path.name} has no worm in that time. With a frame rate, start and stop are seconds.")
        with reporter.progress(label, total, "rows") as count:

            def batches() -> Iterator[np.ndarray]:
                for rows in self.batches_or_empty(file):
                    yield rows
                    count(len(rows))

            yield batches()

    def spans(self, file: WormRows) -> np.ndarray:
        return file.spans_of(*self)


def select(file: WormRows, worms: Worms, start: float | None, stop: float | None) -> Selection:
    """`start` and `stop` are in seconds, or in frames if the recording has no frame rate."""
    low, high = -math.inf if start is None else start, math.inf if stop is None else stop
    if not low < high:
        raise UsageError(f"The start, {start}, is not before the stop, {stop}. Give both in seconds.")
    first, last = (limit * file.recording.fps - _ROUNDING for limit in (low, high))
    return Selection(None if worms is None else _known_tracks(file, worms), first, last)


def is_in_image(file: WormRows, units: LengthUnits | None) -> bool:
    """Whether positions are wanted in pixels of the image. The default is microns, where there is a scale."""
    if units not in ("pixels", "microns", None):
        raise UsageError(f"units is {units!r} but should be 'pixels' or 'microns'.")
    if units == "microns" and not file.has_microns:
        raise UsageError(
            f"{file.path} has no scale, so it cannot give microns. "
            "Ask for pixels, or analyse the recording again with --set microns_per_pixel=SIZE."
        )
    return units == "pixels" or not file.has_microns


def _known_tracks(file: WormRows, worms: int | Iterable[int]) -> tuple[int, ...]:
    try:
        tracks = tuple(map(operator.index, worms if isinstance(worms, Iterable) else [worms]))
    except TypeError:
        raise UsageError(f"worms is {worms!r:.80} but should be a track's number, or several.") from None
    known = np.unique(file.spans["track"]).tolist()
    if missing := set(tracks).difference(known):
        listed = ", ".join(map(str, known[:_NUMBERS_SHOWN])) + (" and more" if len(known) > _NUMBERS_SHOWN else "")
        raise UsageError(f"{file.path} has no track {min(missing)}. Its tracks are: {listed or 'none'}.")
    return tracks
