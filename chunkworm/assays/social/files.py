"""A recording's distances between worms, their contacts, and the share of them in clumps."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from chunkworm.assays.files.data import AssayData
from chunkworm.assays.files.tables import (
    BIN,
    DURATION,
    LENGTH,
    START,
    WORM,
    AssayDefinition,
    GroupTotals,
    Pieces,
    binned,
    names_of,
    timed,
)
from chunkworm.assays.motion import worms_in
from chunkworm.assays.runs import Table, collapse, joined, rows_of
from chunkworm.assays.social.neighbours import find_neighbours
from chunkworm.assays.totals import Intervals, ratio
from chunkworm.core.tables import Column
from chunkworm.results.tables import WELL

_NEAREST = Column("nearest_distance", "f4", LENGTH, "From centre to centre; empty if it is alone, or is a clump.")
_NEIGHBOURS = Column("neighbours", "i4", "", "Other worms whose centres are within neighbour_radius.")
_FRAME_COLUMNS = (
    WORM,
    WELL,
    Column("frame", "i8", "frames", "Frame of the video, from 0."),
    Column("time_s", "f8", "s", "Its time; empty if no rate is known."),
    _NEAREST,
    Column("nearest_worm", "i8", "", "That worm's track, or -1."),
    _NEIGHBOURS,
    Column("group_size", "i4", "", "The worms that touch each other in a chain with this one, itself included."),
    Column("worms", "i4", "", "1, or more if the row is a clump that was not parted into worms."),
)
_CONTACT_COLUMNS = (
    WORM,
    Column("partner", "i8", "", "The other track, which has the higher number."),
    WELL,
    START,
    DURATION,
    Column("frames", "i8", "frames", "The duration in frames."),
)
_SUMMARY_COLUMNS = (
    WELL,
    *BIN,
    Column("worms", "f4", "", "The mean number of worms."),
    _NEAREST._replace(meaning="The mean over worms and frames."),
    _NEIGHBOURS._replace(dtype="f4", meaning="The mean over worms and frames."),
    Column("share_in_clumps", "f4", "", "The share of worms in groups of clump_worms or more."),
    Column(
        "share_unparted", "f4", "", "The share in clumps that were not parted, which have no distances or contacts."
    ),
    Column("contacts", "f8", "", "How many start, counted once for each of the two worms."),
    Column("contact_rate", "f4", "1/min", "That per worm and minute."),
    Column("contact_duration_s", "f4", "s", "Their mean duration."),
)
_AMOUNTS = ("worms", "distances", "spaced", "neighbours", "clumped", "unparted", "contacts", "contact_s")
_MANY_UNPARTED = 0.05


class _Survey:
    def __init__(self, data: AssayData, windows: Intervals, by_track: bool) -> None:
        self._data, self._windows, self._totals = data, windows, GroupTotals(data, windows, by_track, _AMOUNTS)
        self._contacts = [dict.fromkeys(("track", "well", "start", "stop"), np.empty(0, np.int64))]

    def frames(self) -> Iterator[Table]:
        data, limits, worm_frames, unparted, has_company = self._data, self._data.limits, 0, 0, False
        for rows in data.moments():
            centres = data.file.centres(rows, in_image=False).astype(float)
            rows, centres = (each[np.isfinite(centres[:, 0])] for each in (rows, centres))
            if not len(rows):
                continue
            frames, usual = data.frames(rows), data.of_tracks("worm_area", rows["track"])
            worms = worms_in(data.areas(rows, data.blobs(rows)), usual, rows["is_measured"], limits.clump_area)
            scenes = (rows["timestamp"] - rows["timestamp"][0]) * len(data.wells or [""]) + frames["well"]
            found = find_neighbours(scenes, centres, data.skeletons(rows), worms, data.usual_length, limits)
            distances = np.where(worms > 1, np.nan, found.distances)
            is_clumped = found.group_sizes >= limits.clump_worms
            amounts = worms, distances, np.isfinite(distances), worms * found.within_radius, worms * is_clumped
            self._totals.add(frames, dict(zip(_AMOUNTS, (*amounts, worms * (worms > 1)), strict=False)))
            pairs, touching = np.sort(rows["track"][found.contacts]), rows_of(frames, found.contacts[:, 0])
            touching = {name: touching[name] for name in self._contacts[0]}
            self._contacts.append(self._joined(touching | {"track": (pairs[:, 0] << 32) + pairs[:, 1]}))
            worm_frames, unparted = worm_frames + worms.sum(), unparted + worms[worms > 1].sum()
            has_company |= bool((found.nearest >= 0).any())
            yield {
                WORM.name: rows["track"],
                "well": frames["well"],
                "frame": rows["frame"],
                "time_s": data.seconds(rows["timestamp"]),
                _NEAREST.name: distances,
                "nearest_worm": np.where(np.isnan(distances), -1, rows["track"][found.nearest]),
                _NEIGHBOURS.name: found.within_radius,
                "group_size": found.group_sizes,
                "worms": worms,
            }
        if worm_frames and not has_company:
            data.warn("never has two worms together, so it has no distances between them.")
        if unparted > _MANY_UNPARTED * worm_frames:
            data.warn(
                f"has {unparted / worm_frames:.0%} of its worms in clumps that were not parted. They count by their "
                "area, and have no distances or contacts, so the mean distance is too long."
            )

    def contacts(self) -> Table:
        """After `frames`."""
        contacts = self._joined(joined(self._contacts))
        contacts["track"], contacts["partner"] = np.divmod(contacts["track"], 1 << 32)
        seconds = self._data.seconds(contacts["stop"] - contacts["start"])
        for side in ("track", "partner"):
            amounts = {"contacts": np.ones(len(seconds)), "contact_s": seconds}
            self._totals.add(contacts | {"track": contacts[side]}, amounts, at_start=True)
        return rows_of(contacts, contacts["start"].argsort(kind="stable"))

    def summary(self) -> pd.DataFrame:
        """After `contacts`."""
        sums, per_minute = self._totals.table(), 60 * self._data.fps if self._data.file.has_seconds else np.nan
        return sums.assign(
            worms=ratio(sums["worms"], self._data.frame_counts(self._windows)[sums["window"].to_numpy()]),
            nearest_distance=ratio(sums["distances"], sums["spaced"]),
            neighbours=ratio(sums["neighbours"], sums["worms"]),
            share_in_clumps=ratio(sums["clumped"], sums["worms"]),
            share_unparted=ratio(sums["unparted"], sums["worms"]),
            contact_rate=per_minute * ratio(sums["contacts"], sums["worms"]),
            contact_duration_s=ratio(sums["contact_s"], sums["contacts"] * np.sign(per_minute)),
        )

    def _joined(self, contacts: Table) -> Table:
        """A pair's two numbers make its `track`."""
        return collapse(
            rows_of(contacts, np.lexsort((contacts["start"], contacts["track"]))), (), {}, self._data.max_gap
        )


def _measure(data: AssayData) -> Pieces:
    survey = _Survey(data, data.bins, False)
    yield from (("", frames) for frames in survey.frames())
    contacts = survey.contacts()
    yield "contacts", contacts | timed(data, contacts) | {"frames": contacts["stop"] - contacts["start"]}
    yield "summary", binned(data, survey.summary())


def _summarise(data: AssayData, windows: Intervals, by_track: bool) -> pd.DataFrame:
    survey = _Survey(data, windows, by_track)
    for _ in survey.frames():
        pass
    survey.contacts()
    return survey.summary()


SOCIAL = AssayDefinition(
    {"": _FRAME_COLUMNS, "contacts": _CONTACT_COLUMNS, "summary": _SUMMARY_COLUMNS},
    ("bin_s", "max_gap_s", "neighbour_radius", "contact_distance", "clump_worms", "clump_area"),
    _measure,
    _summarise,
    lambda *_: names_of(_SUMMARY_COLUMNS),
)
