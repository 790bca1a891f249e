"""The run's check on itself: the worms that the detector sees in sampled frames, for comparison with its results."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from chunkworm.core.geometry import vector_lengths
from chunkworm.engine.execution import WHOLE
from chunkworm.engine.stage import Driver, Stage
from chunkworm.engine.store import Arrays, WorkStore
from chunkworm.engine.worker import one_thread_per_library
from chunkworm.formats.regions import REGION_PARAMS, analysed_area
from chunkworm.rigs.wells.stages import WELLS, searched_area
from chunkworm.tracking.counts import Check
from chunkworm.tracking.detection.census import Census, are_among, take_census
from chunkworm.tracking.estimation.remedies import try_remedies
from chunkworm.tracking.estimation.sightings import Samples
from chunkworm.tracking.estimation.values import SHORTEST_SKELETON
from chunkworm.tracking.stages.masking import MASKING
from chunkworm.tracking.stages.sampling import sample_keyframes
from chunkworm.tracking.stages.skeletons import MEASURING_PARAMS
from chunkworm.tracking.stages.timing import VIDEO_INFO
from chunkworm.video.dask_arrays import read_frames
from chunkworm.video.stages import VIDEO


def found_among(census: Census | None, rows: np.ndarray, skeletons: np.ndarray) -> np.ndarray:
    """Which of the census's worms these finished rows have: as a skeleton, or if too small for one, as a track."""
    if census is None:
        return np.empty(0, bool)
    is_found = np.zeros(len(census.worms), bool)
    for frame in np.intersect1d(census.frames, rows["frame_number"]).tolist():
        chosen = np.flatnonzero(census.worms["frame"] == frame)
        worms, here = census.worms[chosen], (rows["frame_number"] == frame) & (rows["track_rejection"] == 0)
        centres = np.stack([rows["coord_x"][here], rows["coord_y"][here]], axis=1)
        nearest = vector_lengths(worms["line"].mean(axis=1)[:, None] - centres).min(axis=1, initial=np.inf)
        is_tracked = (nearest < worms["length"] / 2) & (np.median(census.sure["length"]) < SHORTEST_SKELETON)
        is_found[chosen] = is_tracked | are_among(worms, skeletons[here & (rows["is_good_skel"] > 0)])
    return is_found


def check_of(driver: Driver, found: list[np.ndarray]) -> Check | None:
    """From what `found_among` gave for each partition. The stage must declare `CHECK_PARAMS`."""
    if (census := driver[CENSUS]) is None:
        return None
    is_found = np.any([np.zeros(len(census.worms), bool), *found], axis=0)
    length, contrast = (round(float(np.median(census.sure[name])), 1) for name in ("length", "depth"))
    check = Check(len(is_found), int(is_found.sum()), len(census.frames), census.is_light_background, length, contrast)
    check = check._replace(does_image_move=census.does_image_move)
    video, wells, spread = driver[VIDEO], driver[WELLS], driver.runner.spread
    if not check.is_short or length < SHORTEST_SKELETON or driver[VIDEO_INFO].is_segmented:
        return check
    with one_thread_per_library:
        frames, numbers = read_frames(video, list(census.frames)), list(census.frames)
        if driver.params.is_full_bgnd_subtraction:  # these make the background
            frames = np.concatenate([frames, sample_keyframes(video, spread)[0]])
        samples = Samples(numbers, frames, frames[:1], video.is_masked)
        floors = searched_area(wells and wells.floors, driver.params, video.frame_shape)
        return check._replace(remedy=try_remedies(census, samples, vars(driver.params), floors, spread))


def _take_census(driver: Driver, _: None) -> Arrays:
    video, known = driver[VIDEO], driver[ESTIMATES_CENSUS]
    if not known:
        with one_thread_per_library:
            frames, numbers = sample_keyframes(video, driver.runner.spread)
            area = analysed_area(driver.params, video.frame_shape)
            take = functools.partial(take_census, numbers=numbers.tolist(), is_masked=video.is_masked, area=area)
            if driver.runner.client is None:
                known = (take(frames, spread=driver.runner.spread),)
            else:  # a cluster's driver may be a login node
                handed = driver.store.section("sampled")  # in a graph they would pass through the scheduler
                handed.remove()  # a killed run may have left others
                handed.write(WHOLE, {"frames": frames})
                task = functools.partial(_on_stored_frames, take)
                known = tuple(driver.runner.map("Checking", task, [handed], [len(frames)], "frames"))
                handed.remove()
    return {name: np.atleast_1d(value) for name, value in known[0]._asdict().items()} if known[0] else {}


def _on_stored_frames(take: Callable[[np.ndarray], Census | None], store: WorkStore) -> Census | None:
    return take(store.read_rows(WHOLE, "frames"))


def _stored_census(driver: Driver) -> Census | None:
    if not (stored := driver.records[0].read()):
        return None
    single: Any = {name: each.item(0) for name, each in stored.items()}
    widths, frames = (tuple(stored[name].tolist()) for name in ("widths", "frames"))
    return Census(**single)._replace(widths=widths, worms=stored["worms"], frames=frames)


CHECK_PARAMS = (*MASKING.params, *MEASURING_PARAMS)
ESTIMATES_CENSUS: Stage[tuple[Census | None, ...]] = Stage("estimate's census", result=lambda _: ())
"""Given where an estimate has just taken one, from more frames."""
CENSUS = Stage(
    "census", (VIDEO, ESTIMATES_CENSUS), REGION_PARAMS, task=_take_census, result=_stored_census, is_shared=True
)
"""It is stored, since a run that carries on from the masked file would see other frames."""
