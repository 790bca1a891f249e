"""How many of a recording's worms are in each region, how they come and go, and which region they choose."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from chunkworm.assays.files.data import AssayData, AssayRequest
from chunkworm.assays.files.tables import BIN, SPEED, AssayDefinition, Pieces, binned
from chunkworm.assays.motion import centre_speeds, worms_in
from chunkworm.assays.regions.counting import appear_in_place, crossings, descends_from_walkers, seen_again
from chunkworm.assays.runs import Table, collapse, joined, rows_of, whole_tracks
from chunkworm.assays.totals import Intervals, Totals, ratio
from chunkworm.core.errors import ChunkwormError, UsageError
from chunkworm.core.geometry import vector_lengths
from chunkworm.core.param_names import nearest_name_hint
from chunkworm.core.tables import Column
from chunkworm.formats.regions import Region, read_regions
from chunkworm.results.tables import WELL

MOST_REGIONS = 400
_ANYWHERE = -1
_STOPPED_SPEED, _STOPPED_S = 0.03, 3  # lengths a second, over a track's last seconds
_FEWEST_MISSING, _MISSING_SHARE = 2.5, 0.2
_SAME_CLUMP = 0.5  # lengths, besides the clump's own radius
_AMOUNTS = ("worms", "in_clumps", "stopped", "entries", "exits", "speeds", "timed")
_ADDED = dict.fromkeys(("worms", "in_clumps", "speeds", "timed"), np.add)
_MEASURES = (
    Column("worms", "f4", "", "The mean number of worms whose centre is in the region."),
    Column("share", "f4", "", "That over the mean number in the whole image, or in the well."),
    Column("entries", "f8", "", "How many worms cross into it."),
    Column("exits", "f8", "", "How many cross out of it."),
    Column("speed", "f4", SPEED, "The mean speed of their centres."),
    Column("in_clumps", "f4", "", "Those of the worms that are counted by the area of a clump."),
    Column("stopped", "f4", "", "Those that are no longer seen, and are counted where they stopped."),
)
_INDICES = (
    Column("worms_a", "f4", "", "The mean number of worms in the first of the regions that are compared."),
    Column("worms_b", "f4", "", "The same in the second."),
    Column("worms_all", "f4", "", "The same in the whole image, or in the well."),
    Column("choice_index", "f4", "", "(A − B) / all worms."),
    Column("preference_index", "f4", "", "(A − B) / (A + B)."),
)
_REGION = Column("region", "str", "", "Its name. Shapes with one name are one region.")


def named_regions(texts: Sequence[str], choice: str) -> tuple[Region, ...]:
    regions = read_regions(texts)
    if not 0 < len(regions) <= MOST_REGIONS:
        raise UsageError(
            f"Counting worms needs from 1 to {MOST_REGIONS} regions, and there are {len(regions):,}. "
            "Give --regions a regions file, or a shape such as circle:210,780,90."
        )
    named = tuple(each._replace(name=each.name.strip() or f"region_{n}") for n, each in enumerate(regions, 1))
    _sides(named, choice)
    return named


def _names(regions: Sequence[Region]) -> list[str]:
    return list(dict.fromkeys(region.name for region in regions))


def _sides(regions: Sequence[Region], choice: str) -> list[list[str]]:
    """The names in A and in B, or none. By default the first two, or of four those that lie opposite each other."""
    names = _names(regions)
    if choice:
        by_case = {name.casefold(): name for name in names}
        sides = [[word.strip() for word in side.split("+")] for side in choice.split(",")]
        if unknown := [word for side in sides for word in side if word.casefold() not in by_case]:
            raise UsageError(
                f"choice names {unknown[0]!r:.60}, which is no region. {nearest_name_hint(unknown[0], names)}"
            )
        if len(sides) != 2:
            raise UsageError(f"choice is {choice!r:.80} but should be two regions or sums, such as a,b or a+c,b+d.")
        return [[by_case[word.casefold()] for word in side] for side in sides]
    if len(regions) == len(names) == 4:
        opposite = max(regions, key=lambda region: math.dist(region.centre, regions[0].centre)).name
        return [[names[0], opposite], [name for name in names[1:] if name != opposite]]
    return [names[:1], names[1:2]] if len(names) > 1 else []


def _areas(request: AssayRequest) -> list[list[Region]]:
    """The shapes of each name, and then those of each side, which may overlap."""
    groups = [*([name] for name in _names(request.regions)), *_sides(request.regions, request.limits.choice)]
    return [[region for region in request.regions if region.name in names] for names in groups]


def _are_inside(areas: list[list[Region]], places: np.ndarray) -> list[np.ndarray]:
    inside = {region: region.contains(places) for region in set(itertools.chain(*areas))}
    return [np.any([inside[region] for region in area], axis=0) for area in areas]


def _count(data: AssayData, windows: Intervals, by_track: bool) -> pd.DataFrame:
    """The amounts in each window, well or track, and `area`."""
    if data.file.recording.has_moving_stage:
        raise ChunkwormError(
            f"{data.source} is from a moving stage, so a region of its image is no place on the plate."
        )
    if not data.file.has_seconds:
        data.warn("has no frame rate, so it is one time bin, and has no speeds.")
    length, areas = data.usual_length / data.scale, _areas(data.request)
    data.tracks["has_walked"] = descends_from_walkers(data.tracks, length, data.fps)
    is_worm = data.tracks["is_worm"]
    if not data.has_skeletons:
        is_worm = is_worm & ~appear_in_place(data.tracks, length, data.fps, data.span.start)
    data.keep_tracks(is_worm | data.tracks["has_walked"])
    own_windows, windows = windows.window_count, _with_ends(data, windows)
    totals, ends = Totals(windows, ("track" if by_track else "well", "area"), _AMOUNTS), list[Table]()
    for seconds, *visits in whole_tracks(_read(data, areas, totals)):
        is_late = seconds["stop"] > data.of_tracks("stop", seconds["track"]) - _STOPPED_S * data.fps
        ends.append(collapse(rows_of(seconds, is_late), (), {**_ADDED, "size": "last"}, np.inf))
        for area, runs in enumerate(visits):
            runs = crossings(runs | {"own": runs["track"]}, data.limits.shortest_visit_s * data.fps, data.max_gap)
            amounts = {"entries": runs["size"] * runs["is_inside"], "exits": runs["size"] * ~runs["is_inside"]}
            totals.add(runs | {"track": runs["own"], "area": np.full(len(runs["own"]), area)}, amounts, at_start=True)
    if data.limits.keeps_stopped and ends and data.file.has_seconds:
        _add_stopped(data, joined(ends), areas, totals)
    wells = () if by_track else (range(len(data.wells or [""])), range(_ANYWHERE, len(areas)))
    sums = totals.sums(*wells)
    frames = data.frame_counts(windows)[sums["window"].to_numpy()]
    sums = sums.assign(**{name: ratio(sums[name], frames) for name in ("worms", "in_clumps", "stopped")})
    _check_balance(data, sums[sums["window"] >= own_windows], own_windows)
    sums, keys = sums[sums["window"] < own_windows], list(sums.columns[:2])
    everyone = sums.loc[sums["area"] == _ANYWHERE, [*keys, "worms"]].rename(columns={"worms": "worms_all"})
    sums = sums.merge(everyone, on=keys)
    return sums.assign(share=ratio(sums["worms"], sums["worms_all"]), speed=ratio(sums["speeds"], sums["timed"]))


def _with_ends(data: AssayData, windows: Intervals) -> Intervals:
    """With three more: the first second, the last, and the time between their middles."""
    first, stop, second = data.span.start, data.span.stop, data.frames_in(1)
    starts, stops = (first, stop - second, first + second / 2), (first + second, stop, stop - second / 2)
    added = np.array([starts, stops])
    return Intervals(*map(np.concatenate, zip(windows, (windows.window_count + np.arange(3), *added), strict=True)))


def _check_balance(data: AssayData, sums: pd.DataFrame, first_window: int) -> None:
    """Worms that enter a region must leave it or be counted in it."""
    totals = sums.groupby(["area", "window"])[["worms", "entries", "exits"]].sum()
    for area, name in enumerate(_names(data.request.regions)):
        own = totals.reindex([(area, first_window + each) for each in range(3)], fill_value=0)
        (at_first, at_last, _), arrived = own["worms"], (own["entries"] - own["exits"]).iloc[2]
        if (missing := at_first + arrived - at_last) >= max(_FEWEST_MISSING, _MISSING_SHARE * at_last):
            data.warn(
                f"loses about {missing:.0f} worms in the region {name!r:.60}: they were in it, and neither left it nor "
                f"are among the {at_last:.0f} there at the end. A drop, a dense clump or the picture's edge may hide "
                "them, and then the count is too low. Compare it with entries less exits."
            )


def _read(data: AssayData, areas: list[list[Region]], totals: Totals) -> Iterator[tuple[Table, ...]]:
    """Add up the worms, and give each track's seconds, and its runs in and out of each named region."""
    reach, named = data.frames_in(0.5), len(_names(data.request.regions))
    for batch in data.batches_with_context(reach):
        places, rows = data.file.centres(batch.rows, in_image=True), batch.rows[batch.own]
        speeds = centre_speeds(batch.keys, places, reach)[batch.own] * data.scale
        speeds *= data.fps if data.file.has_seconds else np.nan
        usual = data.of_tracks("worm_area", rows["track"])
        sizes = worms_in(data.areas(rows, data.blobs(rows)), usual, rows["is_measured"], data.limits.clump_area)
        frames = data.frames(rows) | {"size": sizes, "second": np.floor(rows["timestamp"] / data.fps + 1e-6)}
        amounts = sizes, sizes * (sizes > 1), sizes * np.nan_to_num(speeds), sizes * np.isfinite(speeds)
        counted, insides = frames | dict(zip(_ADDED, amounts, strict=True)), _are_inside(areas, places[batch.own])
        parts = [counted, *(rows_of(counted, is_inside) for is_inside in insides)]
        seconds = [collapse(part, ("second", "size"), _ADDED, 0) for part in parts]
        runs = joined(
            [each | {"area": np.full(len(each["track"]), area)} for area, each in enumerate(seconds, _ANYWHERE)]
        )
        totals.add(runs, {name: runs[name] for name in _ADDED})
        visits = (collapse(frames | {"is_inside": each}, ("is_inside",), {}, data.max_gap) for each in insides[:named])
        yield seconds[0], *visits


def _add_stopped(data: AssayData, ends: Table, areas: list[list[Region]], totals: Totals) -> None:
    """A worm that crawled, came to rest and then faded is still there, until a track starts at that place."""
    tracks, length = data.tracks, data.usual_length / data.scale
    has_stopped = ends["speeds"] < _STOPPED_SPEED * tracks["length"] * ends["timed"]
    lost = np.flatnonzero(has_stopped & tracks["has_walked"] & (tracks["stop"] < data.span.stop))
    stops = seen_again(tracks, lost, length, data.span.stop)
    is_held = stops > tracks["stop"][lost]
    is_held[is_held] = [not _has_joined(data, track, length) for track in lost[is_held].tolist()]
    lost, stops = lost[is_held], stops[is_held]
    runs = {"track": tracks["track"][lost], "well": tracks["well"][lost], "start": tracks["stop"][lost], "stop": stops}
    worms = ends["size"][lost] * data.frame_counts(Intervals.between(runs["start"], stops))
    insides = _are_inside(areas, tracks["last_place"][lost])
    for area, is_inside in enumerate([np.ones(len(lost), bool), *insides], _ANYWHERE):
        amounts = dict.fromkeys(("worms", "stopped", "timed"), worms * is_inside)
        totals.add(runs | {"area": np.full(len(lost), area)}, amounts)


def _has_joined(data: AssayData, track: int, length: float) -> bool:
    """Whether it lies in another track's blob as it ends, and so is counted there."""
    stop = data.tracks["stop"][track]
    rows = data.rows_between(stop, stop + 1 + data.max_gap)
    reaches = _SAME_CLUMP * length + np.sqrt(np.nan_to_num(rows["area"]))
    return bool((vector_lengths(data.file.centres(rows, True) - data.tracks["last_place"][track]) < reaches).any())


def _indices(data: AssayData, counts: pd.DataFrame) -> pd.DataFrame:
    keys, first = list(counts.columns[:2]), len(_names(data.request.regions))
    table = counts.loc[counts["area"] == _ANYWHERE, [*keys, "worms_all"]]
    for area, name in enumerate(("worms_a", "worms_b"), first):
        side = counts.loc[counts["area"] == area, [*keys, "worms"]].rename(columns={"worms": name})
        table = table.merge(side, "left", keys)
        table[name] = table[name].fillna(0 * table["worms_all"])
    lead = table["worms_a"] - table["worms_b"]
    return table.assign(
        choice_index=ratio(lead, table["worms_all"]), preference_index=ratio(lead, table["worms_a"] + table["worms_b"])
    )


def _reaches_wells(data: AssayData, counts: pd.DataFrame) -> np.ndarray:
    """Whether each row's region has any part in its well."""
    if data.wells is None or data.file.wells is None:
        return np.ones(len(counts), bool)
    reaches = np.zeros((len(data.wells), len(areas := _areas(data.request))), bool)
    for well, (area, regions) in itertools.product(data.file.wells, enumerate(areas)):
        low, high = np.array([[well["x_min"], well["y_min"]], [well["x_max"], well["y_max"]]])
        overlaps = any((each.box[0] < high).all() and (each.box[1] > low).all() for each in regions)
        reaches[data.wells.index(well["well_name"].decode(errors="replace")), area] = overlaps
    return reaches[counts["well"], counts["area"]] | (counts["worms"] > 0).to_numpy()


def _warn_of_empty(data: AssayData, counts: pd.DataFrame) -> None:
    names, seen = _names(data.request.regions), counts.loc[counts["worms"] > 0, "area"]
    if len(seen) and not seen.between(0, len(names) - 1).any():
        data.warn("never has a worm in any region. Regions are in pixels of the recording, with y downwards.")


def _measure(data: AssayData) -> Pieces:
    counts, names = _count(data, data.bins, False), np.array(_names(data.request.regions), object)
    _warn_of_empty(data, counts)
    named = counts[counts["area"].between(0, len(names) - 1)]
    named = named[_reaches_wells(data, named)]
    yield "", binned(data, named).assign(region=names[named["area"]])
    if sides := _sides(data.request.regions, data.limits.choice):
        labels = {name: "+".join(side) for name, side in zip(("region_a", "region_b"), sides, strict=True)}
        yield "index", binned(data, _indices(data, counts)).assign(**labels)


def _summarise(data: AssayData, windows: Intervals, by_track: bool) -> pd.DataFrame:
    counts = _count(data, windows, by_track)
    _warn_of_empty(data, counts)
    table, keys = _indices(data, counts), list(counts.columns[:2])
    for area, name in enumerate(_names(data.request.regions)):
        own = table[keys].merge(counts[counts["area"] == area], "left", keys)
        own = own.fillna({each.name: 0 for each in _MEASURES if each.name != "speed"}) if by_track else own
        table = pd.concat([table, own[[each.name for each in _MEASURES]].add_prefix(f"{name}_")], axis=1)
    return table


def _features(request: AssayRequest, by_track: bool) -> list[str]:
    indices = _INDICES if _sides(request.regions, request.limits.choice) else _INDICES[2:3]
    own = (f"{name}_{each.name}" for name in _names(request.regions) for each in _MEASURES)
    return [*(column.name for column in indices), *own]


REGIONS = AssayDefinition(
    {
        "": (WELL, *BIN, _REGION, *_MEASURES),
        "index": (
            WELL,
            *BIN,
            Column("region_a", "str", "", "The region, or regions, of A."),
            Column("region_b", "str", "", "Those of B."),
            *_INDICES,
        ),
    },
    ("bin_s", "max_gap_s", "choice", "shortest_visit_s", "keeps_stopped", "clump_area"),
    _measure,
    _summarise,
    _features,
    {"keeps_rejected": True},
)
