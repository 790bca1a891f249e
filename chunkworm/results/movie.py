"""`export -f video`: which part of which frames is shown, and what is marked on them."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from chunkworm.assays.events import files as events
from chunkworm.assays.files.data import AssayData, AssayRequest, open_data
from chunkworm.assays.files.plots import COLOURS
from chunkworm.assays.runs import Table, joined, rows_of
from chunkworm.assays.states import files as states
from chunkworm.assays.stimuli.files.stimuli import reported_stimuli
from chunkworm.core.errors import ChunkwormError, UsageError
from chunkworm.core.tables import row_key
from chunkworm.engine.progress import Reporter, Silence
from chunkworm.formats.folders import absolute
from chunkworm.formats.names import skeletons_beside
from chunkworm.results.export_options import Colouring, ExportOptions, Lines
from chunkworm.results.files.overlay_video import (
    TRACK_COLOURS,
    UNKNOWN_COLOUR,
    Colour,
    Mark,
    Painter,
    speed_colour,
    write_overlay,
)
from chunkworm.results.files.worm_rows import WORM_ROW, WormRows
from chunkworm.results.locate import find_videos
from chunkworm.results.poses import in_frames, warn_of_unknown_frames
from chunkworm.results.selection import Selection, select
from chunkworm.video.base import Video
from chunkworm.video.reading import reopen_recording

_TIMESTAMPS_AT_ONCE = 256
_FPS_WITHOUT_A_RATE = 25
_FOLLOWED_LENGTHS, _SMALLEST_VIEW = 2.5, 16
_WANTED_SIDE = 720  # pixels, to which a crop is enlarged
_TRAIL_POINTS = 400
_FASTEST = 0.4  # lengths a second, at the top of the colour scale
_SHORTEST_MARK_S = 0.4  # of the movie's time, or a tap would not be seen
_SPEED_WINDOW_S, _STEADYING_S = 1.0, 0.5
_Worms = tuple[np.ndarray, np.ndarray, np.ndarray]


def assays_shown(options: ExportOptions) -> list[str]:
    coloured = {Colouring.STATE: ["states"], Colouring.EVENT: ["events"], None: []}.get(options.colour_by, [])
    return coloured + ["stimuli"] * bool(options.stimuli or options.mark_stimuli)


def export_movie(
    file: WormRows,
    selection: Selection,
    target: Path,
    options: ExportOptions,
    request: AssayRequest,
    reporter: Reporter,
) -> None:
    warn_of_unknown_frames(file, reporter)
    video = _open_video(file, options.video, reporter)
    if options.follow is not None:
        spans = select(file, options.follow, options.start, options.stop).spans(file)
        if not len(spans):
            raise UsageError(f"Track {options.follow} is not there at that time. Leave out --start and --stop.")
        tracks = selection.tracks and (*selection.tracks, options.follow)
        selection = Selection(
            tracks, max(selection.first, spans["first"].min()), min(selection.stop, spans["last"].max() + 1)
        )
    start, stop = (int(min(file.frame_from(limit), video.frame_count)) for limit in (selection.first, selection.stop))
    if start >= stop:
        raise UsageError(f"{video.path} has no frames at that time. Give --start and --stop in seconds, within it.")
    with open_data(file.path, request, reporter if assays_shown(options) else Silence(), follows_edits=False) as data:
        scene = _Scene(data, options, video.frame_shape)

    with reporter.progress(f"Writing {target.name}", stop - start, "frames") as count:

        def pictures() -> Iterator[np.ndarray]:
            worms = _worms_by_frame(file, selection._replace(first=selection.first - scene.trail_frames))
            nobody = np.empty(0, int), np.empty((0, 2)), np.empty((0, 2, 2))
            frame, seen = next(worms, (stop, nobody))
            stream = video.frames(start, stop).stream(np.empty((1, *video.frame_shape), np.uint8))
            for number, (grey,) in enumerate(stream, start):
                while frame < number:
                    scene.note(_timestamp(file, frame), seen)
                    frame, seen = next(worms, (stop, nobody))
                if (number - start) % (options.speed_up or 1) == 0:
                    yield scene.picture(grey, _timestamp(file, number), seen if frame == number else nobody)
                count(1)

        write_overlay(
            target, pictures(), scene.painter.shape, file.recording.fps if file.has_seconds else _FPS_WITHOUT_A_RATE
        )


def _timestamp(file: WormRows, frame: int) -> int:
    return frame if file.clock is None else int(file.clock[frame])


class _Scene:
    """Remembers where the worms have been, and has each frame painted."""

    def __init__(self, data: AssayData, options: ExportOptions, frame_shape: tuple[int, int]) -> None:
        self._options, self._fps, self._has_seconds = options, data.fps, data.file.has_seconds
        self._length = np.nan_to_num(data.usual_length / data.scale, nan=min(frame_shape) / 10)
        self.trail_frames = round((options.trail or 0) * data.fps)
        self._speed_frames, self._steadying = data.frames_in(_SPEED_WINDOW_S), 1 / data.frames_in(_STEADYING_S)
        self._paths: dict[int, deque[tuple[int, np.ndarray]]] = {}
        self._speeds: dict[int, deque[tuple[int, np.ndarray]]] = {}
        self._corner, size = _view(options, frame_shape, self._length)
        zoom = 1 if options.crop is None and options.follow is None else max(1, round(_WANTED_SIDE / max(size)))
        self._size, self._is_centred = np.array(size), False
        self._colour, legend = self._colouring(data, options.colour_by or Colouring.TRACK)
        scale = (data.scale, data.unit) if data.file.has_microns else (1.0, "px")
        self.painter = Painter(
            size, zoom, self._length, options.lines or Lines.SKELETON, None if options.bare else scale, legend
        )
        stimuli = reported_stimuli(data) if "stimuli" in assays_shown(options) else None
        shortest = _SHORTEST_MARK_S * data.fps * (options.speed_up or 1)
        self._stimuli = stimuli and stimuli | {"stop": np.maximum(stimuli["stop"], stimuli["start"] + shortest)}

    def note(self, timestamp: int, worms: _Worms) -> None:
        """Take in a frame that is past, whether it was shown or not."""
        for track, centre in zip(worms[0].tolist(), worms[1], strict=True):
            if np.isfinite(centre).all():
                self._speeds.setdefault(track, deque(maxlen=self._speed_frames)).append((timestamp, centre))
                if self.trail_frames and timestamp % (1 + self.trail_frames // _TRAIL_POINTS) == 0:
                    self._paths.setdefault(track, deque()).append((timestamp, centre))
                if track == self._options.follow:
                    self._centre_on(centre)
        for track, path in list(self._paths.items()):
            while path and path[0][0] < timestamp - self.trail_frames:
                path.popleft()
            if not path:
                del self._paths[track]
        for track in [
            track for track, recent in self._speeds.items() if recent[-1][0] < timestamp - self._speed_frames
        ]:
            del self._speeds[track]

    def picture(self, grey: np.ndarray, timestamp: int, worms: _Worms) -> np.ndarray:
        marks = []
        for track, centre, skeleton in zip(worms[0].tolist(), *worms[1:], strict=True):
            trail = np.array([*(place for _, place in self._paths.get(track, ())), centre])
            marks.append(Mark(track, centre, skeleton, trail, self._colour(track, timestamp, centre)))
            if track == self._options.follow and not self._is_centred and np.isfinite(centre).all():
                self._centre_on(centre)
        clock = _clock_text(timestamp / self._fps) if self._has_seconds else f"frame {timestamp}"
        clock += f"  x{self._options.speed_up}" if (self._options.speed_up or 1) > 1 else ""
        stimulus = ""
        if (
            self._stimuli
            and (is_on := (self._stimuli["start"] <= timestamp) & (timestamp < self._stimuli["stop"])).any()
        ):
            stimulus = str(self._stimuli["kind"][is_on][0]).replace("given", "stimulus")
        return self.painter.paint(grey, self._corner, marks, clock, stimulus)

    def _centre_on(self, centre: np.ndarray) -> None:
        """The view lags a little, so that it does not sway with each bend."""
        wanted = centre - (self._size - 1) / 2
        self._corner, self._is_centred = (
            self._corner + (wanted - self._corner) * (self._steadying if self._is_centred else 1),
            True,
        )

    def _colouring(
        self, data: AssayData, kind: Colouring
    ) -> tuple[Callable[[int, int, np.ndarray], Colour], dict[str, Colour]]:
        """A track's colour at a time and place, and the legend."""
        if kind is Colouring.TRACK:
            return lambda track, *_: TRACK_COLOURS[track % len(TRACK_COLOURS)], {}
        data.require_rate(f"it cannot be coloured by {kind}")
        if kind is Colouring.SPEED:
            fastest = _FASTEST * self._length * data.scale
            unit = "um/s" if data.file.has_microns else "px/s"
            return self._by_speed, {f"{share * fastest:.3g} {unit}": speed_colour(share) for share in (1, 0.5, 0)}
        if kind is Colouring.STATE:
            names, found = states.NAMES, [each | {"code": each["state"]} for each in states.find_bouts(data)]
        else:
            events.check_skeletons(data, "only runs and pauses are coloured")
            names, found = events.NAMES, [each | {"code": each["event"]} for _, each in events.find_events(data)]
        return _by_runs(joined(found), names) if found else (lambda *_: UNKNOWN_COLOUR, {})

    def _by_speed(self, track: int, timestamp: int, centre: np.ndarray) -> Colour:
        if not (recent := self._speeds.get(track)) or not np.isfinite(centre).all():
            return UNKNOWN_COLOUR
        then, place = recent[0]
        return speed_colour(math.dist(place, centre) / max(1, timestamp - then) * self._fps / (_FASTEST * self._length))


def _by_runs(runs: Table, names: np.ndarray) -> tuple[Callable[[int, int, np.ndarray], Colour], dict[str, Colour]]:
    """Turns lie within runs, and are shown in their place."""
    colours = [tuple(bytes.fromhex(COLOURS[name][1:])) for name in names]
    is_turn = np.isin(names[runs["code"]], ("omega_turn", "coil"))
    layers = [
        (own, row_key(own["track"], own["start"])) for own in (rows_of(runs, each) for each in (is_turn, ~is_turn))
    ]

    def colour(track: int, timestamp: int, _: np.ndarray) -> Colour:
        for own, keys in layers:
            place = keys.searchsorted(row_key(track, timestamp), "right") - 1
            if place >= 0 and own["track"][place] == track and timestamp < own["stop"][place]:
                return colours[own["code"][place]]
        return UNKNOWN_COLOUR

    return colour, {names[code].replace("_", " "): colours[code] for code in np.unique(runs["code"]).tolist()}


def _view(options: ExportOptions, frame_shape: tuple[int, int], length: float) -> tuple[np.ndarray, tuple[int, int]]:
    """The top left pixel, and the width and height."""
    height, width = frame_shape
    if options.follow is not None:
        return np.zeros(2), (max(_SMALLEST_VIEW, round(_FOLLOWED_LENGTHS * length)),) * 2
    x, y, columns, rows = options.crop if options.crop and len(options.crop) == 4 else (0, 0, width, height)
    is_within = min(x, y) >= 0 and x + columns <= width and y + rows <= height and min(columns, rows) >= _SMALLEST_VIEW
    if options.crop is not None and not (len(options.crop) == 4 and is_within):
        raise UsageError(
            f"--crop should be X,Y,W,H, within the frame of {width} by {height} pixels, "
            f"and at least {_SMALLEST_VIEW} each way."
        )
    return np.array([x, y], float), (columns, rows)


def _clock_text(seconds: float) -> str:
    minutes, tenths = divmod(math.floor(10 * seconds + 1e-6), 600)
    hours = f"{minutes // 60}:{minutes % 60:02}" if minutes >= 60 else str(minutes)
    return f"{hours}:{tenths / 10:04.1f}"


def _open_video(file: WormRows, given: Path | None, reporter: Reporter) -> Video:
    """The first that has the results' number of frames: another recording may have taken the original's name."""
    paths = [absolute(given)] if given else find_videos(file.path)
    fault = ChunkwormError(f"No video was found for {file.path}. Name it with --video.")
    for path in paths:
        try:
            video = reopen_recording(path, skeletons_beside(file.path))
        except ChunkwormError as error:
            fault = error
            continue
        if file.video_frames in (0, video.frame_count):
            for warning in video.warnings:
                reporter.warn(warning)
            return video
        fault = ChunkwormError(
            f"{path} has {video.frame_count:,} frames, but {file.path.name} comes from one of {file.video_frames:,}. "
            "Name the right video with --video."
        )
    raise fault


def _worms_by_frame(file: WormRows, selection: Selection) -> Iterator[tuple[int, _Worms]]:
    """Each frame that has worms, with their tracks, centres and skeletons. Files are by track, hence the windows."""
    spans = selection.spans(file)
    if not len(spans):
        return
    first, stop = max(spans["first"].min(), selection.first), min(spans["last"].max() + 1, selection.stop)
    for low in range(math.ceil(first), math.ceil(stop), _TIMESTAMPS_AT_ONCE):
        batches = file.batches(selection.tracks, low, min(low + _TIMESTAMPS_AT_ONCE, stop))
        rows = in_frames(file, np.concatenate([np.empty(0, WORM_ROW), *batches]))
        centres, skeletons = file.centres(rows, in_image=True), file.skeletons(rows, in_image=True)
        for frame in np.unique(rows["frame"]).tolist():
            own = rows["frame"] == frame
            yield frame, (rows["track"][own], centres[own], skeletons[own])
