"""One recording as the page sees it. Each of its files is opened only once it is needed."""

import functools
import threading
from pathlib import Path
from typing import Any, Literal

import numpy as np

from chunkworm.core.errors import ChunkwormError
from chunkworm.core.params import Params
from chunkworm.core.tables import UNCALIBRATED
from chunkworm.formats.folders import file_state
from chunkworm.formats.hdf5_reader import open_hdf5
from chunkworm.formats.provenance import recorded_params
from chunkworm.formats.recording import read_food_contour, read_wells
from chunkworm.tracking.skeletons.worm_or_not import MEANINGS
from chunkworm.tracking.stages.estimate import reading_values
from chunkworm.video.reader import open_reader
from chunkworm.video.reading import as_read, reopen_recording
from chunkworm.video.timestamps import resolve_timing
from chunkworm.viewer.catalogue import Companions
from chunkworm.viewer.destination import find_destination
from chunkworm.viewer.openworm_tracks import OpenWormTracks
from chunkworm.viewer.overlay import flat
from chunkworm.viewer.pictures import FrameReader, FullFrames
from chunkworm.viewer.series import Features
from chunkworm.viewer.statuses import analysis_stamp
from chunkworm.viewer.tracks import ViewedTracks
from chunkworm.viewer.tuner import Tuner
from chunkworm.workflow.edits.files.locating import EditedFiles

Picture = Literal["masked", "video", "full", "none"]
_WELL_BOUNDS = ["x_min", "y_min", "x_max", "y_max"]


class OpenRecording:
    def __init__(self, companions: Companions) -> None:
        self.companions = companions.with_video()
        self.files = EditedFiles(companions.outputs)
        self.stamp = analysis_stamp(companions)
        self._found = companions
        self._lock = threading.Lock()
        self._tracks: tuple[ViewedTracks, Features] | None = None
        self._kept_pieces: dict[object, np.ndarray] = {}
        self._masked: tuple[object, FrameReader, FullFrames] | None = None

    def follow(self, companions: Companions) -> None:
        """Take up the files that the recording has now. A new run may have read the video in another way."""
        stamp = analysis_stamp(companions)
        with self._lock:
            if (companions, companions.traces, stamp) == (self._found, self._found.traces, self.stamp):
                return
            self.companions, self.files = companions.with_video(), EditedFiles(companions.outputs)
            self._found, self.stamp, self._tracks, self._masked = companions, stamp, None, None
            for name in ("_raw_path", "_raw"):
                vars(self).pop(name, None)

    @property
    def has_results(self) -> bool:
        return self.files.tracks.is_file() or self.companions.openworm is not None

    @property
    def tracks(self) -> ViewedTracks:
        return self._current_tracks()[0]

    @property
    def features(self) -> Features:
        return self._current_tracks()[1]

    def _current_tracks(self) -> tuple[ViewedTracks, Features]:
        """Opened again whenever a run, a summary or another viewer has replaced the file."""
        with self._lock:
            if self._tracks is None or not self._tracks[0].is_current:
                if not self.has_results:
                    raise ChunkwormError(f"{self.companions.name} has no tracks yet. Analyse it with chunkworm run.")
                lone = None if self.files.tracks.is_file() else self.companions.openworm
                tracks: ViewedTracks
                if lone:
                    tracks = OpenWormTracks(self.files, lone, self.companions.masked)
                else:
                    tracks = ViewedTracks(self.files, self._kept_pieces)
                self._tracks = tracks, Features(tracks)
            return self._tracks

    def release(self) -> None:
        """Close the files that a run writes. Windows replaces no file that is open."""
        with self._lock:
            self._tracks = self._masked = None

    def close(self) -> None:
        """Close the video too, so that it can be moved. Each file is opened again when it is needed."""
        self.release()
        if raw := vars(self).get("_raw"):
            raw.release()

    def _current_masked(self) -> tuple[FrameReader, FullFrames]:
        if (path := self.companions.masked) is None:
            raise ChunkwormError(f"{self.companions.name} has no masked video. Analyse it with chunkworm run.")
        with self._lock:
            if self._masked is None or self._masked[0] != file_state(path):
                self._masked = file_state(path), FrameReader(open_reader(path)), FullFrames(path)
            return self._masked[1:]

    @functools.cached_property
    def _raw_path(self) -> Path | None:
        """An HDF5 file may hold frames that were never masked."""
        is_raw = self.companions.masked and not self._current_masked()[0].video.is_masked
        return self.companions.masked if is_raw else self.companions.video

    def _required_raw_path(self) -> Path:
        if self._raw_path is None:
            raise ChunkwormError(f"The raw video of {self.companions.name} was not found. Open that file itself.")
        return self._raw_path

    @functools.cached_property
    def _raw(self) -> FrameReader:
        path = self._required_raw_path()
        if masked := self.companions.masked:
            return FrameReader(reopen_recording(path, masked))
        if recorded_params(self.files.outputs.skeletons):
            return FrameReader(reopen_recording(path, self.files.outputs.skeletons))
        stored = open_reader(path)
        return FrameReader(as_read(stored, Params(**reading_values(stored, {}))))

    @functools.cached_property
    def tuner(self) -> Tuner:
        return Tuner(self._required_raw_path())

    def picture(self, kind: Picture, frame: int) -> np.ndarray | None:
        if kind == "none":
            return None
        if kind == "full":
            full = self._current_masked()[1]
            return full.before(frame) if full.count else None
        return (self._raw if kind == "video" else self._current_masked()[0]).read(frame)

    def describe(self) -> dict[str, Any]:
        """What the page needs before its first frame. Nothing here reads a table through."""
        companions, tracks = self.companions, self.tracks if self.has_results else None
        has_mask = companions.masked is not None and companions.masked != self._raw_path
        pictures = ["masked"] * has_mask + ["video"] * (self._raw_path is not None)
        description: dict[str, Any] = {"name": companions.name, "folder": str(companions.folder), "warnings": []}
        if not pictures and tracks is None:
            raise ChunkwormError(
                f"{companions.name} has no results, and its video was not found. Open the video itself."
            )
        if pictures and tracks and not tracks.fits_video:
            pictures = []
            description["warnings"] = [f"The stage moved, so the video needs {self.files.outputs.skeletons.name}."]
        if pictures:
            reader, full = self._current_masked() if has_mask else (self._raw, None)
            video, (height, width) = reader.video, reader.video.frame_shape
            timing = resolve_timing(video, Params(expected_fps=video.attributes.get("expected_fps", -1)))
            pictures += ["full"] * bool(full and full.count and self._raw_path is None)
            description |= {
                "frameCount": video.frame_count,
                "extent": [-0.5, -0.5, width, height],
                "fps": timing.fps,
                "hasRate": timing.has_rate and video.attributes.get("time_units") != "frames",
                "fullInterval": full and full.interval,
                "warnings": list(video.warnings),
            }
        else:
            description |= {"frameCount": self.tracks.frame_count(), "extent": self.tracks.extent}
        if tracks:
            recording = tracks.recording
            description |= {
                "fps": recording.fps,
                "hasRate": recording.units.time != UNCALIBRATED.time,
                "micronsPerPixel": recording.units.length != UNCALIBRATED.length and recording.microns_per_pixel,
                "rejections": {code.value: meaning for code, meaning in MEANINGS.items()},
            }
        destination = find_destination(companions) if companions.video or companions.masked else None
        return description | {
            "pictures": pictures,
            "hasResults": tracks is not None,
            "command": destination and destination.printed(),
            "destination": destination and str(destination.item.outputs.results_folder),
            **self._landmarks(tracks),
        }

    def _landmarks(self, tracks: ViewedTracks | None) -> dict[str, Any]:
        food, wells = (tracks.food(), tracks.editor.wells) if tracks else (None, None)
        if self.companions.masked:
            with open_hdf5(self.companions.masked) as file:
                food = read_food_contour(file) if food is None else food
                wells = read_wells(file) if wells is None else wells
        return {
            "lawn": [] if food is None else flat(food),
            "wells": [
                {"name": bytes(well["well_name"]).decode(errors="replace"), "box": well[_WELL_BOUNDS].tolist()}
                for well in (() if wells is None else wells)
            ],
        }
