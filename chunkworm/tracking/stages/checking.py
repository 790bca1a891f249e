"""The run's check on itself: the worms that the detector sees in sampled frames, for comparison with its results."""

import numpy as np

from chunkworm.core.geometry import vector_lengths
from chunkworm.engine.stage import Driver, Stage
from chunkworm.engine.store import Arrays
from chunkworm.tracking.counts import Check
from chunkworm.tracking.detection.census import Census, are_among
from chunkworm.tracking.estimation.values import SHORTEST_SKELETON
from chunkworm.tracking.stages.estimate import census_of
from chunkworm.video.stages import VIDEO


def found_among(census: Census | None, rows: np.ndarray, skeletons: np.ndarray) -> np.ndarray:
    """Which of the census's worms these finished rows have: as a skeleton, or if too small for one, as a track."""
    if census is None:
        return np.empty(0, bool)
    is_found = np.zeros(len(census.worms), bool)
    for frame in census.frames:
        chosen = np.flatnonzero(census.worms["frame"] == frame)
        worms, here = census.worms[chosen], (rows["frame_number"] == frame) & (rows["track_rejection"] == 0)
        centres = np.stack([rows["coord_x"][here], rows["coord_y"][here]], axis=1)
        nearest = vector_lengths(worms["line"].mean(axis=1)[:, None] - centres).min(axis=1, initial=np.inf)
        is_tracked = (nearest < worms["length"] / 2) & (np.median(census.sure["length"]) < SHORTEST_SKELETON)
        is_found[chosen] = is_tracked | are_among(worms, skeletons[here & (rows["is_good_skel"] > 0)])
    return is_found


def check_of(census: Census | None, found: list[np.ndarray]) -> Check | None:
    """From what `found_among` gave for each partition."""
    if census is None:
        return None
    is_found = np.any([np.zeros(len(census.worms), bool), *found], axis=0)
    length, contrast = (round(float(np.median(census.sure[name])), 1) for name in ("length", "depth"))
    return Check(len(is_found), int(is_found.sum()), len(census.frames), census.is_light_background, length, contrast)


def _take_census(driver: Driver, _: None) -> Arrays:
    known = driver[ESTIMATES_CENSUS]
    census = known[0] if known else census_of(driver[VIDEO], driver.runner.pool.map if driver.runner.pool else map)
    if census is None:
        return {}
    is_light = np.array([census.is_light_background])
    return {"worms": census.worms, "frames": np.array(census.frames), "is_light": is_light}


def _stored_census(driver: Driver) -> Census | None:
    """With only what the check needs."""
    if not (stored := driver.records[0].read()):
        return None
    return Census(bool(stored["is_light"][0]), -1, (), 0, 0, stored["worms"], tuple(stored["frames"].tolist()))


ESTIMATES_CENSUS: Stage[tuple[Census | None, ...]] = Stage("estimate's census", result=lambda _: ())
"""Given where an estimate has just taken one, from more frames."""
CENSUS = Stage("census", (VIDEO, ESTIMATES_CENSUS), task=_take_census, result=_stored_census, is_shared=True)
"""It is stored, since a run that carries on from the masked file would see other frames."""
