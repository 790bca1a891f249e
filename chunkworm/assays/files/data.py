"""A recording's tracks as the assays read them: in pieces of bounded size, by track or by time."""

import contextlib
import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from chunkworm.assays.runs import Rules, Table, collapse, joined, rows_of
from chunkworm.assays.settings import Thresholds
from chunkworm.assays.totals import Intervals
from chunkworm.core.errors import ChunkwormError, UsageError
from chunkworm.core.geometry import vector_lengths
from chunkworm.core.tables import row_key
from chunkworm.engine.progress import Reporter
from chunkworm.engine.worker import stop_if_cancelled
from chunkworm.features.selection import NO_WELL
from chunkworm.formats.hdf5_reader import find_dataset, gather_rows, read_attributes
from chunkworm.formats.names import skeletons_beside, split_name
from chunkworm.formats.nodes import BLOB_FEATURES
from chunkworm.formats.regions import Region
from chunkworm.results.files.worm_rows import WORM_ROW, WormRows, open_worm_rows
from chunkworm.results.selection import Selection, Worms, select
from chunkworm.tracking.counts import COUNTS_ATTRIBUTE, Counts

_FEWEST_SKELETONS = 0.25  # of a recording's rows
_OWN_SIZE_ROWS = 5
_LENGTH_PER_ROOT_AREA = 3.7
_WINDOW_ROWS, _SHORTEST_WINDOW = 1 << 16, 64
_MOST_BINS = 1_000_000
_TRACK_RULES: Rules = {
    **dict.fromkeys(("rows", "worm_rows", "skeletons", "length", "own_area", "areas", "area", "box"), np.add),
    "low": np.fmin,
    "high": np.fmax,
    "last_place": "last",
}


@dataclass(frozen=True)
class AssayRequest:
    """What the user gives beside the results."""

    limits: Thresholds = field(default_factory=Thresholds)
    regions: tuple[Region, ...] = ()
    stimuli: np.ndarray | None = None
    """(stimuli, 2): the start and duration of each, in seconds. None has them found in the video."""
    columns: tuple[str, ...] | None = None
    worms: Worms = None
    start: float | None = None
    stop: float | None = None


class RowBatch(NamedTuple):
    """Rows by track and time. Those outside `own` are context, and are the own rows of another batch."""

    rows: np.ndarray
    own: slice

    @property
    def keys(self) -> np.ndarray:
        return row_key(self.rows["track"], self.rows["timestamp"])


class AssayData:
    """Lengths are on the plate and in the recording's unit, unless they are said to be in pixels."""

    def __init__(self, file: WormRows, source: Path, request: AssayRequest, reporter: Reporter) -> None:
        self.file, self.source, self.request, self.limits, self.reporter = (
            file,
            source,
            request,
            request.limits,
            reporter,
        )
        self.fps, self.scale, self.unit = (
            file.recording.fps,
            file.recording.microns_per_pixel,
            file.recording.units.length,
        )
        self.selection: Selection = select(file, request.worms, request.start, request.stop)
        self.max_gap = request.limits.max_gap_s * self.fps if file.has_seconds else 0
        blobs = find_dataset(file.file, BLOB_FEATURES) if file.kind == "skeletons" else None
        has_blobs = blobs is not None and file.table is not None and len(blobs) == len(file.table)
        self._blobs = blobs if has_blobs else None

    def require_rate(self, consequence: str) -> None:
        if len(self.file.spans) and not self.file.has_seconds:
            raise ChunkwormError(
                f"{self.source} has no frame rate, so {consequence}. "
                "Analyse the recording again with --set expected_fps=RATE."
            )

    def warn(self, fault: str) -> None:
        """`fault` goes on from the recording's name."""
        self.reporter.warn(f"{split_name(self.source).recording} {fault}")

    def frames_in(self, seconds: float) -> int:
        return max(1, round(seconds * self.fps)) if self.file.has_seconds else 1

    def seconds(self, frames: Any) -> Any:
        return np.round(frames / (self.fps if self.file.has_seconds else np.nan), 6)

    @functools.cached_property
    def wells(self) -> list[str] | None:
        """Their names, by which tracks are numbered. Tracks outside all have a last one of their own."""
        if self.file.wells is None:
            return None
        names = sorted({name.decode(errors="replace") for name in self.file.wells["well_name"]})
        return names + [NO_WELL.decode()] * bool((self.tracks["well"] == len(names)).any())

    @functools.cached_property
    def span(self) -> range:
        """The timestamps that are analysed."""
        clock, spans = self.file.clock, self.file.spans
        if clock is not None:
            first, stop = clock[0], clock[-1] + 1
        else:
            first, stop = 0, max(self.file.video_frames, spans["last"].max(initial=-1) + 1)
        return range(math.ceil(max(first, self.selection.first)), math.ceil(min(stop, self.selection.stop)))

    @functools.cached_property
    def bins(self) -> Intervals:
        """Of `bin_s`, from time 0. Without a frame rate there is one."""
        span, size = self.span, max(1.0, self.limits.bin_s * self.fps) if self.file.has_seconds else self.span.stop + 1
        if len(span) / size > _MOST_BINS:
            raise UsageError(f"bin_s={self.limits.bin_s:g} would make over {_MOST_BINS:,} bins. Choose a longer one.")
        edges = np.rint(np.arange(span.start // size, span.stop // size + 2) * size)
        edges = np.unique(edges.clip(span.start, max(span.start, span.stop)))
        return Intervals.between(edges[:-1], edges[1:])

    def frame_counts(self, windows: Intervals) -> np.ndarray:
        """How many frames the recording has in each window."""
        edges = np.ceil([windows.starts, windows.stops]).clip(self.span.start, self.span.stop)
        if self.file.clock is not None and self.file.kind == "skeletons":
            edges = self.file.clock.searchsorted(edges)
        return np.bincount(windows.windows, np.maximum(edges[1] - edges[0], 0))

    @functools.cached_property
    def tracks(self) -> Table:
        """A run for each track, with its sizes and places. Areas and places are in pixels."""
        pieces = (self._describe(rows) for rows in self.selection.batches_or_empty(self.file))
        tracks = collapse(joined(list(pieces)), (), _TRACK_RULES, np.inf)
        tracks["is_worm"], tracks["extent"] = (
            2 * tracks["worm_rows"] > tracks["rows"],
            vector_lengths(tracks["high"] - tracks["low"]),
        )
        has_size = tracks["skeletons"] >= np.minimum(_OWN_SIZE_ROWS, tracks["rows"])
        with np.errstate(invalid="ignore", divide="ignore"):
            for name, count in (
                ("length", "skeletons"),
                ("own_area", "skeletons"),
                ("area", "areas"),
                ("box", "areas"),
            ):
                tracks[name] = np.where(tracks[name] > 0, tracks[name] / tracks[count], np.nan)
        tracks["length"][~has_size] = tracks["own_area"][~has_size] = np.nan
        if self._share_measured(tracks) >= _FEWEST_SKELETONS:
            usual = [_typical(tracks, name, tracks["skeletons"]) for name in ("length", "own_area")]
        else:  # dirt goes nowhere, and so weighs nothing
            usual = [_typical(tracks, name, tracks["extent"] + 1e-6) for name in ("box", "area")]
            usual[0] *= self.scale
            tracks["length"][:] = tracks["own_area"][:] = np.nan
        tracks["length"], tracks["worm_area"] = (
            np.nan_to_num(tracks["length"], nan=usual[0]),
            np.fmax(tracks["own_area"], usual[1]),
        )
        tracks["well"] = np.zeros(len(has_size), int)
        if self.file.wells is not None:
            names = np.unique(self.file.wells["well_name"])
            found = self.file.wells_at((tracks["low"] + tracks["high"]) / 2)
            tracks["well"] = np.where(np.isin(found, names), names.searchsorted(found), len(names))
        return tracks

    @property
    def has_skeletons(self) -> bool:
        """Judged for the whole recording: where worms have skeletons, a track without them is dirt or a clump."""
        return self._share_measured(self.tracks) >= _FEWEST_SKELETONS

    @functools.cached_property
    def usual_length(self) -> float:
        return _typical(self.tracks, "length", self.tracks["rows"])

    def keep_tracks(self, is_kept: np.ndarray) -> None:
        """Leave the others out from now on."""
        self.tracks, _ = rows_of(self.tracks, is_kept), (self.wells, self.usual_length)
        self.selection = self.selection._replace(tracks=tuple(self.tracks["track"].tolist()))

    def of_tracks(self, name: str, tracks: np.ndarray) -> np.ndarray:
        return self.tracks[name][self.tracks["track"].searchsorted(tracks)]

    def frames(self, rows: np.ndarray) -> Table:
        """A run for each row."""
        table = {"track": rows["track"], "start": rows["timestamp"], "stop": rows["timestamp"] + 1}
        return table | {name: self.of_tracks(name, rows["track"]) for name in ("well", "length")}

    def skeletons(self, rows: np.ndarray, *, in_image: bool = False) -> np.ndarray:
        """Only those that were seen. A features file also has some that bridge gaps."""
        skeletons = self.file.skeletons(rows, in_image)
        skeletons[~rows["is_measured"]] = np.nan
        return skeletons

    def blobs(self, rows: np.ndarray) -> np.ndarray | None:
        return None if self._blobs is None else gather_rows(self._blobs, rows["row"])

    def areas(self, rows: np.ndarray, blobs: np.ndarray | None) -> np.ndarray:
        """The pixels in each row's own blob. The stored area lacks half the border, which is much of a thin worm."""
        return np.where(
            rows["has_blob"], rows["area"] if blobs is None else blobs["area"] + blobs["perimeter"] / 2, np.nan
        )

    def batches_with_context(self, margin: int) -> Iterator[RowBatch]:
        """Each row once among the `own`, with all rows of its track that lie within `margin` frames."""
        held, done = np.empty(0, WORM_ROW), 0
        for batch in self._counted(self.selection.batches(self.file)):
            rows = np.concatenate([held, batch])
            keys = row_key(rows["track"], rows["timestamp"])
            rows, keys = (each[np.diff(keys, prepend=keys[0] - 1) > 0] for each in (rows, keys))
            kept, ready = keys.searchsorted([keys[-1] - 2 * margin, keys[-1] - margin], "right").tolist()
            if ready > done:
                yield RowBatch(rows, slice(done, ready))
            kept = min(kept, ready)
            held, done = rows[kept:], max(ready, done) - kept
        if len(held) > done:
            yield RowBatch(held, slice(done, len(held)))

    def moments(self) -> Iterator[np.ndarray]:
        """The rows of successive stretches of time, each by time and then track."""
        spans = self.selection.spans(self.file)
        spans = spans[spans["first"].argsort(kind="stable")]
        cuts = spans["first"][np.flatnonzero(np.diff(spans["size"].cumsum() // _WINDOW_ROWS)) + 1]
        edges = [self.selection.first]
        for cut in [*np.unique(cuts).tolist(), self.selection.stop]:
            if min(cut, self.selection.stop) > edges[-1]:
                edges += _even_cuts(spans, edges[-1], min(cut, self.selection.stop))
        windows = (self.rows_between(*pair) for pair in itertools.pairwise(edges))
        return self._counted(rows[np.lexsort((rows["track"], rows["timestamp"]))] for rows in windows if len(rows))

    def rows_between(self, first: float, stop: float) -> np.ndarray:
        return np.concatenate([np.empty(0, WORM_ROW), *self.file.batches(self.selection.tracks, first, stop)])

    def _counted(self, batches: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
        with self.reporter.progress(f"Reading {self.file.path.name}", int(self.tracks["rows"].sum()), "rows") as count:
            for rows in batches:
                stop_if_cancelled()
                yield rows
                count(len(rows))

    def _describe(self, rows: np.ndarray) -> Table:
        stored = find_dataset(self.file.file, "skeleton_length") if self.file.kind == "skeletons" else None
        lengths, blobs, is_measured = np.zeros(len(rows)), self.blobs(rows), rows["is_measured"]
        if stored is None:
            lengths[is_measured] = vector_lengths(np.diff(self.file.stored_skeletons(rows[is_measured]), axis=1)).sum(
                axis=1
            )
        else:
            lengths[is_measured] = gather_rows(stored, rows["skeleton"][is_measured])
        lengths *= self.scale if self.file.kind == "skeletons" else 1
        is_placed = not (self.file.lacks_stage_positions and np.isnan(rows["x"]).all())
        places = self.file.centres(rows, in_image=is_placed).astype(float)
        areas, is_measured = self.areas(rows, blobs), lengths > 0
        boxes = _LENGTH_PER_ROOT_AREA * np.sqrt(areas) if blobs is None else blobs["box_length"] + 1 + 0 * areas
        table = {
            "track": rows["track"],
            "start": rows["timestamp"],
            "stop": rows["timestamp"] + 1,
            "rows": np.ones(len(rows), int),
            "worm_rows": rows["is_worm"].astype(int),
            "skeletons": is_measured.astype(int),
            "areas": np.isfinite(areas).astype(int),
            "first_area": areas,
            "length": np.nan_to_num(lengths),
            "own_area": np.nan_to_num(areas) * is_measured,
            "area": np.nan_to_num(areas),
            "box": np.nan_to_num(boxes),
            **dict.fromkeys(("low", "high", "first_place", "last_place"), places),
        }
        return collapse(table, (), _TRACK_RULES, np.inf)

    @staticmethod
    def _share_measured(tracks: Table) -> float:
        return float(tracks["skeletons"][tracks["is_worm"]].sum() / max(1, tracks["rows"][tracks["is_worm"]].sum()))


def _typical(tracks: Table, name: str, weights: np.ndarray) -> float:
    """The weighted median over the worms' tracks."""
    is_known = tracks["is_worm"] & np.isfinite(tracks[name]) & (weights > 0)
    if not is_known.any():
        return math.nan
    return float(np.quantile(tracks[name][is_known], 0.5, weights=weights[is_known], method="inverted_cdf"))


def _even_cuts(spans: np.ndarray, first: float, stop: float) -> list[float]:
    """The ends of windows up to `stop`. Spans that start together, as in a crowded first frame, need several."""
    near = spans[(spans["last"] >= first) & (spans["first"] < stop)]
    lows, highs = np.maximum(near["first"], first), np.minimum(near["last"] + 1, stop)
    rows = np.sum(near["size"] * (highs - lows) / (near["last"] + 1 - near["first"]))
    count = int(min(rows // (2 * _WINDOW_ROWS), (highs.max() - lows.min()) // _SHORTEST_WINDOW)) if len(near) else 0
    return [*(np.linspace(lows.min(), highs.max(), count + 2)[1:-1].round().tolist() if count else ()), stop]


@contextlib.contextmanager
def open_data(
    path: Path, request: AssayRequest, reporter: Reporter, *, follows_edits: bool = True, keeps_rejected: bool = False
) -> Iterator[AssayData]:
    """Features files are smoothed in time, so the skeletons file is read if it lies beside and lacks no manual edit."""
    companion = skeletons_beside(path) if path.is_file() and split_name(path).kind != "feat_manual" else None
    if companion and companion != path and follows_edits:
        with open_worm_rows(path) as given, open_worm_rows(companion) as other:
            companion = None if given.has_edits and not given.has_edits_of(other) else companion
    with open_worm_rows(companion or path, follows_edits=follows_edits, keeps_rejected=keeps_rejected) as file:
        data = AssayData(file, path, request, reporter)
        check = Counts.from_json(str(read_attributes(file.file).get(COUNTS_ATTRIBUTE, ""))).check
        if check and check.is_short:
            data.warn(f"lacks many of its worms: its run found {check}. Look at its report.")
        if check and check.does_image_move and not file.recording.has_moving_stage:
            data.warn("was filmed with a moving camera or stage, so its speeds, reversals and places are unreliable.")
        yield data
