"""Worm Tracker 2.0's `.info.xml` and `.log.csv`, and their copies in a masked video."""

import math
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import h5py
import numpy as np

from chunkworm.core.errors import ChunkwormError, UsageError
from chunkworm.core.tables import Column
from chunkworm.formats.datasets import Dataset, array, table
from chunkworm.formats.hdf5_reader import open_hdf5
from chunkworm.formats.nodes import STAGE_GROUP, XML_INFO
from chunkworm.formats.text import decimal_mark, parse_number, read_text, split_cells
from chunkworm.rigs.moving_stage.rig import StageLog, StageRig

INFO_SUFFIX, LOG_SUFFIX = ".info.xml", ".log.csv"
_HIDDEN_FOLDER = ".data"
_MAX_INFO_BYTES, _MAX_LOG_BYTES = 1 << 20, 64 << 20
_MICRONS_PER_PIXEL = (1e-3, 1e4)
_FARTHEST_MICRONS = 1e9
_MEDIA_TIME = re.compile(r"(?:(\d{1,6}):)?(\d{1,6}):(\d{1,6}(?:[.,]\d*)?)\s*([ap]m)?", re.IGNORECASE)
_COLUMNS = {
    "Real Time": r"real.?time",
    "Media Time": r"media.?time",
    "Location Type": r"location.?type",
    "Stage X": r"stage.*[\W_]x(\b|_)",
    "Stage Y": r"stage.*[\W_]y(\b|_)",
}
_OTHER_ROWS = ("CENTROID", "SPEED", "MER", "LOCATION TYPE")
_COPY_AGAIN = "Copy the file that the rig wrote with this video."
STAGE_PIXELS = array(
    "stage_position_pix", "f8", (2,), "pixels", "What to add to x, y for a place on the plate; NaN while moving."
)
FRAME_DIFFS = array(
    f"{STAGE_GROUP}/frame_diffs", "f8", (), "grey levels²", "Variance of the difference from each frame to the next."
)
IS_STAGE_MOVE = array(f"{STAGE_GROUP}/is_stage_move", "i1", (), "", "1 if the stage moves or its position is unknown.")


class MovingStageRecord(NamedTuple):
    """All that the rig says about one recording."""

    xml: bytes
    rig: StageRig
    log: StageLog
    info_name: str
    log_name: str


def find_side_files(video: Path) -> dict[str, Path]:
    """Those that exist, by suffix: beside the video or in `.data`, in any letter case."""
    found: dict[str, Path] = {}
    for suffix in (INFO_SUFFIX, LOG_SUFFIX):
        name = video.stem + suffix
        exact = (video.parent / name, video.parent / _HIDDEN_FOLDER / name)
        path = next(filter(Path.is_file, exact), None)
        path = path or next((each for each in _neighbours(video, suffix) if each.name.lower() == name.lower()), None)
        if path:
            found[suffix] = path
    return found


def read_side_files(video: Path) -> MovingStageRecord:
    found = find_side_files(video)
    if missing := [suffix for suffix in (INFO_SUFFIX, LOG_SUFFIX) if suffix not in found]:
        others = [path.name for suffix in missing for path in _neighbours(video, suffix)[:1]]
        raise ChunkwormError(
            f"{video} is analysed as a Worm Tracker 2.0 recording, but there is no "
            f"{' and no '.join(video.stem + suffix for suffix in missing)} beside it or in {_HIDDEN_FOLDER}"
            f"{f' (other names are there, such as {others[0]})' if others else ''}. "
            "Put the rig's files there under the video's name, or set analysis_type to TIERPSY_SINGLE."
        )
    info, log = found[INFO_SUFFIX], found[LOG_SUFFIX]
    xml = _read(info, "rig description", _MAX_INFO_BYTES)
    rig = parse_info(xml, str(info))
    return MovingStageRecord(
        xml.encode(), rig, parse_log(_read(log, "stage log", _MAX_LOG_BYTES), str(log)), info.name, log.name
    )


def read_stored_record(masked_file: Path) -> MovingStageRecord | None:
    """From `/xml_info` and `/stage_log`, or None if the file lacks one."""
    layout = stage_log_dataset()
    with open_hdf5(masked_file) as file:
        info, table = file.get(XML_INFO), file.get(layout.path)
        if not (isinstance(info, h5py.Dataset) and isinstance(table, h5py.Dataset)):
            return None
        xml, rows = info[()], table[()]
    info_name, log_name = f"/{XML_INFO} in {masked_file.name}", f"/{layout.path} in {masked_file.name}"
    has_columns = set(layout.dtype.names or ()) <= set(rows.dtype.names or ())
    log = (
        _ordered(rows["real_time"], *(rows[name] for name in ("stage_time", "stage_x", "stage_y")))
        if has_columns
        else None
    )
    if log is None or not isinstance(xml, bytes):
        raise ChunkwormError(f"{log_name} or its /{XML_INFO} is damaged. Give the video and its side files instead.")
    return MovingStageRecord(
        bytes(xml), parse_info(xml.decode("utf-8-sig", "replace"), info_name), log, info_name, log_name
    )


def parse_info(text: str, name: str) -> StageRig:
    try:
        root = ElementTree.fromstring(text.strip())
    except (ElementTree.ParseError, ValueError) as error:
        raise ChunkwormError(f"{name} is not XML ({error}). {_COPY_AGAIN}") from None

    def number(path: str, low: float, high: float, is_signed: bool = False) -> float:
        written = root.findtext(f"info/{path}")
        value = parse_number(written or "")
        if not low <= (abs(value) if is_signed else value) <= high:
            fault = "has no" if written is None else f"has {written.strip()!r:.40}, which cannot be right, in"
            raise ChunkwormError(f"{name} {fault} configuration/info/{path}. {_COPY_AGAIN}")
        return value

    x, y = (
        number(f"stage/steps/equivalent/pixels/{axis}", 1e-9, 1e9, True)
        / number(f"stage/steps/equivalent/microns/{axis}", 1e-9, 1e9, True)
        for axis in "xy"
    )
    if not all(_MICRONS_PER_PIXEL[0] <= abs(scale) <= _MICRONS_PER_PIXEL[1] for scale in (x, y)):
        raise ChunkwormError(f"{name} gives {x:g} and {y:g} µm per pixel, so the rig was not calibrated. {_COPY_AGAIN}")
    height, width = (
        parse_number(root.findtext(f"info/camera/display/resolution/{side}", "")) for side in ("height", "width")
    )
    return StageRig(
        (x, y),
        fps=number("camera/display/frame/rate", 1e-3, 1e5),
        delay_seconds=number("tracker/algorithm/delay", 0, 1e6) / 1000,
        frame_shape=(int(height), int(width)) if height > 0 and width > 0 else None,
    )


def parse_log(text: str, name: str) -> StageLog:
    lines = text.split("\n")
    header_line, delimiter, columns = _find_header(lines, name)
    header, *body = (split_cells(line, delimiter) for line in lines[header_line:])
    stage_rows = [
        (number, row)
        for number, row in enumerate(body, header_line + 2)
        if len(row) > max(columns)
        and row[columns[2]].upper() not in _OTHER_ROWS
        and any(row[column] for column in columns[1:])
    ]
    # A row of another length was cut short, unless a spreadsheet has left out the empty cells of most.
    lengths = {len(header), *(length for length, _ in Counter(len(row) for _, row in stage_rows).most_common(1))}
    mark = decimal_mark(row[column] for _, row in stage_rows for column in (*columns[3:], columns[1]))
    entries, latest = [], 0.0
    for number, row in stage_rows:
        if len(row) in lengths:
            real_time, media_time, _, *position = (row[column] for column in columns)
            latest, (x, y) = _seconds(media_time, latest), (parse_number(cell, mark) for cell in position)
            if math.isnan(latest) or not (abs(x) < _FARTHEST_MICRONS and abs(y) < _FARTHEST_MICRONS):
                raise ChunkwormError(
                    f"Line {number} of {name} has {media_time!r:.30}, {position[0]!r:.30} and {position[1]!r:.30} "
                    "where a time such as 0:01:02.500 and two numbers belong. Mend or delete that line."
                )
            entries.append((real_time.encode()[:64], latest, x, y))
    log = _ordered(*map(np.array, zip(*entries, strict=True))) if entries else None
    if log is None:
        raise ChunkwormError(f"{name} has no whole row of type STAGE below its header. {_COPY_AGAIN}")
    return log


def _neighbours(video: Path, suffix: str) -> list[Path]:
    paths = (path for folder in (video.parent, video.parent / _HIDDEN_FOLDER) for path in sorted(folder.glob("*")))
    return [path for path in paths if path.name.lower().endswith(suffix) and path.is_file()]


def _read(path: Path, what: str, max_bytes: int) -> str:
    try:
        return read_text(path, what, max_bytes)
    except UsageError as error:  # it is this recording's fault, and must not stop a batch
        if isinstance(error.__context__, UnicodeDecodeError):  # a Windows code page; all that is used is ASCII
            return path.read_text("latin-1")
        raise ChunkwormError(str(error)) from None


def _find_header(lines: list[str], name: str) -> tuple[int, str, list[int]]:
    """Its line, its delimiter, and where each of `_COLUMNS` is."""
    for number, line in enumerate(lines):
        for delimiter in ",;\t|" if "media" in line.lower() else "":
            cells = [" ".join(cell[:200].lower().split()) for cell in split_cells(line, delimiter)]
            columns = [
                next((i for i, cell in enumerate(cells) if re.search(pattern, cell)), -1)
                for pattern in _COLUMNS.values()
            ]
            if min(columns) >= 0 and len(set(columns)) == len(columns):
                return number, delimiter, columns
    raise ChunkwormError(f"{name} has no header with the columns {', '.join(_COLUMNS)}. {_COPY_AGAIN}")


def _seconds(text: str, previous: float) -> float:
    """NaN unless it is [h:]m:s. Spreadsheets leave out the hours, or show the time as a clock would."""
    if not (match := _MEDIA_TIME.fullmatch(text)):
        return math.nan
    hours, seconds = int(match[1] or 0), 60 * int(match[2]) + float(match[3].replace(",", "."))
    if match[4]:
        hours = hours % 12 + 12 * (match[4].lower() == "pm")
    elif match[1] is None:
        hours = max(0, round((previous - seconds) / 3600))
    return round(3600 * hours + seconds, 6)


def _ordered(real_times: np.ndarray, seconds: np.ndarray, x: np.ndarray, y: np.ndarray) -> StageLog | None:
    """Of several rows at time 0 the last counts."""
    order = np.argsort(seconds, kind="stable")
    order = order[np.isfinite(seconds + x + y)[order]]
    order = order[max(0, int((seconds[order] <= 0).sum()) - 1) :]
    positions = np.stack([x, y], axis=1).astype(float)
    return StageLog(real_times[order], seconds[order].astype(float), positions[order]) if len(order) else None


def stage_log_dataset(clock_bytes: int = 23) -> Dataset:
    columns = (
        Column("real_time", f"S{clock_bytes}", "", "Date and time, as the rig wrote them."),
        Column("stage_time", "f8", "s", "Time in the video, by the rig's clock."),
        Column("stage_x", "f8", "µm", "Where the stage went: x."),
        Column("stage_y", "f8", "µm", "Where the stage went: y."),
    )
    return table("stage_log", columns, "The stage's starting position, then each move's destination.")
