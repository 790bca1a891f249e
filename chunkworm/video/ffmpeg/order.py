"""Which packet each frame comes from: worked out from the packet table where possible, and else by decoding."""

import contextlib
import itertools
from dataclasses import dataclass

import numpy as np

from chunkworm.video.base import check_size, damaged_frame
from chunkworm.video.ffmpeg.bitstream import DEEPEST_REORDERING, Seekability
from chunkworm.video.ffmpeg.decode import decode_from
from chunkworm.video.ffmpeg.listing import NO_TIME
from chunkworm.video.ffmpeg.packets import Packets

_CHECKED_FRAMES = 6
_FORMATS_WITHOUT_SHOWING_TIMES = ("avi", "asf")


@dataclass(frozen=True)
class Order:
    """The frames of a file."""

    packets: np.ndarray
    """The number of each frame's packet."""
    is_exact: bool = True
    """False if only the keyframes are sure, and the frames between them must be counted."""
    is_cut_off: bool = False
    warnings: tuple[str, ...] = ()


def find_order(packets: Packets) -> Order:
    """Predict the order and check it on the first frames. Only a file that defies prediction is decoded whole."""
    order = _predict(packets)
    if order is None or not _holds_at_start(packets, order):
        order = _observe(packets)
    check_size(packets.source.path, (1, 1), len(order.packets))
    return order


def has_showing_times(packets: Packets) -> bool:
    """Whether `pts` tells when frames are shown. FFmpeg makes up the missing ones, wrongly for H.264 and HEVC."""
    if (packets.rows["pts"] == NO_TIME).any():
        return False
    source = packets.source
    if not packets.reorder_depth:
        return True
    is_made_up = source.is_bare or source.format_name in _FORMATS_WITHOUT_SHOWING_TIMES
    is_in_stored_order = (np.diff(packets.rows["pts"]) >= 0).all()
    return packets.codec not in ("h264", "hevc") or not (is_made_up or is_in_stored_order)


def _predict(packets: Packets) -> Order | None:
    rows = packets.rows
    shown = np.flatnonzero(rows["is_discarded"] == 0)
    if packets.has_empty_packets or rows["entry"][0] == Seekability.NO or not len(shown):
        return None
    if not packets.reorder_depth:
        return Order(shown)
    if has_showing_times(packets):
        return _by_time(rows, shown)
    is_countable = len(shown) == len(rows) and not (rows["entry"] == Seekability.OPEN).any()
    return Order(shown, is_exact=False) if is_countable else None


def _by_time(rows: np.ndarray, shown: np.ndarray) -> Order | None:
    """Sort by time, unless times repeat or restart so that the result cannot be a decoder's."""
    places = np.argsort(rows["pts"][shown], kind="stable")
    by_time = shown[places]
    is_plausible = np.diff(rows["pts"][by_time]).all() and (places - np.arange(len(places))).max() <= DEEPEST_REORDERING
    return Order(by_time) if is_plausible else None


def _holds_at_start(packets: Packets, order: Order) -> bool:
    expected = order.packets[:_CHECKED_FRAMES].tolist()
    with contextlib.closing(decode_from(packets.source, None, len(packets.rows))) as decoded:
        # Interlaced frames may take a packet for each field.
        found = [
            -1 if frame is None or (frame.interlaced_frame and not order.is_exact) else number
            for number, frame in itertools.islice(decoded, len(expected))
        ]
    return found == expected if order.is_exact else len(found) == len(expected) and -1 not in found


def _observe(packets: Packets) -> Order:
    """Decode everything. Damage before the first frame or near the last is left out."""
    path, count = packets.source.path, len(packets.rows)
    numbers: list[int] = []
    is_cut_off, warnings = False, []
    with contextlib.closing(decode_from(packets.source, None, count)) as decoded:
        for number, frame in decoded:
            if frame is not None:
                numbers.append(number)
            elif numbers and number < count - DEEPEST_REORDERING:
                raise damaged_frame(path, len(numbers))
            elif numbers:
                is_cut_off = True
                break
    lost = int((packets.rows["is_discarded"][: min(numbers, default=0)] == 0).sum())
    if lost:
        warnings.append(f"The first {lost} frames of {path.name} cannot be decoded, so frame 0 is the one after them.")
    return Order(np.array(numbers, np.int64), is_cut_off=is_cut_off, warnings=tuple(warnings))
