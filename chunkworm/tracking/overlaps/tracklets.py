"""Follows worms from their seeds into an overlap, forwards or backwards in time."""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from chunkworm.core.kernels import lean_kernel
from chunkworm.core.turns import long_call
from chunkworm.tracking.masking.patches import END_RUN, FIRST_PIXEL, FIRST_RUN
from chunkworm.tracking.overlaps.advance import FIT, advance
from chunkworm.tracking.overlaps.body import BODY, FIRST, LAST, NODES, STATIONS, lay_out
from chunkworm.tracking.overlaps.compare import is_in_view
from chunkworm.tracking.overlaps.learn import Scene, Seed, crop_side

MAX_COMPANY = 11
"""A worm with more others than this within its reach is in a clump, and is given up."""
_REACH = 0.6  # lengths, from middle to middle
_LOST_ERROR = 0.6
_LOST_SECONDS, _LOST_FRAMES = 0.3, 4
_LANDING = 0.6  # widths
_FEWEST_IN_VIEW = 5  # stations
_FRAMES_PER_CALL = 256
_BODY_BYTES, _FIT_BYTES = (np.dtype(f"V{each.itemsize}") for each in (BODY, FIT))  # NumPy copies records field by field


class Tracklet(NamedTuple):
    seed: Seed
    first_frame: int
    fits: np.ndarray
    """In order of time. The seed's own frame is the first, or going backwards the last."""

    @property
    def frames(self) -> range:
        return range(self.first_frame, self.first_frame + len(self.fits))


def follow_seeds(
    seeds: Sequence[Seed], goals: Sequence[Seed], frames: range, scene: Scene, bystanders: Sequence[Tracklet] = ()
) -> list[Tracklet]:
    """Follow each seed through `frames`, in their order, until it lands on a goal or is lost.

    `bystanders` are worms that have no seed on this side, and whose places are known from the other.
    """
    follower, step = _Follower(seeds, scene), frames.step
    changes = {seed.frame for seed in (*seeds, *goals)} | {frames[-1]}
    changes |= {frame for each in bystanders for frame in (each.frames[::step][0] - step, each.frames[::step][-1])}
    landing, starting, arriving = defaultdict(list), defaultdict(list), defaultdict(list)
    for goal in goals:
        landing[goal.frame].append(goal)
    for index, seed in enumerate(seeds):
        starting[seed.frame].append(index)
    for index, each in enumerate(bystanders):
        arriving[each.frames[::step][0]].append(index)
    present = list[int]()
    for done, frame in itertools.pairwise([frames[0] - step, *sorted(filter(frames.__contains__, changes))[::step]]):
        present = sorted(index for index in (*present, *arriving[done + step]) if frame in bystanders[index].frames)
        follower.follow(range(done + step, frame + step, step), [bystanders[index] for index in present])
        for goal in landing[frame]:
            follower.land_on(goal)
        for index in starting[frame]:
            follower.start(index)
    fits = [np.concatenate([part.view(_FIT_BYTES) for part in each])[::step].copy().view(FIT) for each in follower.fits]
    return [
        Tracklet(seed, seed.frame - (len(its) - 1) * (step < 0), its) for seed, its in zip(seeds, fits, strict=True)
    ]


def gaps_to(nodes: np.ndarray, other_nodes: np.ndarray) -> np.ndarray:
    """How far each node lies from the nearest of the others, for lines (..., nodes, 2)."""
    dx, dy = (nodes[..., :, None, axis] - other_nodes[..., None, :, axis] for axis in range(2))
    return np.sqrt((dx * dx + dy * dy).min(axis=-1))


class _Follower:
    """The bodies that are being followed in one direction, and all their fits so far."""

    def __init__(self, seeds: Sequence[Seed], scene: Scene) -> None:
        self.seeds, self.scene = seeds, scene
        self.patience = max(_LOST_FRAMES, round(_LOST_SECONDS * scene.fps))
        self.fits: list[list[np.ndarray]] = [[] for _ in seeds]
        self.active: list[int] = []
        self.bodies, self.poor_frames = np.empty(0, BODY), np.empty(0, int)

    def start(self, index: int) -> None:
        fit = np.zeros(1, FIT)
        fit["nodes"], fit["is_in_view"] = self.seeds[index].nodes, True
        self.fits[index].append(fit)
        self.active.append(index)
        self.bodies, self.poor_frames = _joined([self.bodies, self.seeds[index].body]), np.append(self.poor_frames, 0)

    def follow(self, frames: range, bystanders: list[Tracklet]) -> None:
        while frames and self.active:
            side = crop_side(self.bodies)
            top, bottom = _rows_in_reach(self.bodies, len(self.bodies), side + side // 2)
            patches, first = self.scene.patches_at(frames[0], range(top, bottom))
            indexes = first + frames.step * np.arange(min(len(frames), _FRAMES_PER_CALL))
            indexes = indexes[(indexes >= 0) & (indexes < len(patches.frames))]
            places = np.empty((len(indexes), len(bystanders), NODES, 2))
            for slot, each in enumerate(bystanders):
                places[:, slot] = each.fits["nodes"][np.array(frames[: len(indexes)]) - each.first_frame]
            moving = len(self.active)
            bodies = _joined([self.bodies, *(each.seed.body for each in bystanders)]) if bystanders else self.bodies
            crops = np.empty((moving, side, side), np.uint8)
            fits, chosen = np.zeros((len(indexes), moving), FIT), patches.frames[indexes]
            seen = patches.runs, chosen, patches.pixels, (top, bottom)
            with long_call():
                count = _follow(bodies, *seen, places, crops, fits, self.poor_frames, self.patience)
            for slot, index in enumerate(self.active):
                self.fits[index].append(fits[:count, slot])
            self.bodies, frames = bodies[:moving], frames[count:]
            self._keep(self.poor_frames < self.patience)

    def land_on(self, goal: Seed) -> None:
        """Stop following the body that has reached this clear worm."""
        if self.active:
            nodes = np.array([self.fits[index][-1]["nodes"][-1] for index in self.active])
            gaps = gaps_to(goal.nodes, nodes).mean(axis=1)
            is_sole_heir = len(self.active) == 1 and self.seeds[self.active[0]].track == goal.track
            if gaps.min() < _LANDING * goal.body["width"][0] or is_sole_heir:
                self._keep(np.arange(len(gaps)) != gaps.argmin())

    def _keep(self, is_kept: np.ndarray) -> None:
        if is_kept.all():
            return
        self.active = list(itertools.compress(self.active, is_kept))
        self.bodies, self.poor_frames = self.bodies.view(_BODY_BYTES)[is_kept].view(BODY), self.poor_frames[is_kept]


def _joined(bodies: list[np.ndarray]) -> np.ndarray:
    return np.concatenate([each.view(_BODY_BYTES) for each in bodies]).view(BODY)


@lean_kernel
def _follow(
    bodies: np.ndarray,
    runs: np.ndarray,
    frames: np.ndarray,
    pixels: np.ndarray,
    rows: tuple[int, int],
    places: np.ndarray,
    crops: np.ndarray,
    fits: np.ndarray,
    poor_frames: np.ndarray,
    patience: int,
) -> int:
    """Fit frames until a body runs out of patience or nears the end of `rows`, and return how many.

    The last bodies have known `places`.
    """
    moving = len(poor_frames)
    for count in range(len(frames)):
        for slot in range(places.shape[1]):
            lay_out(bodies[moving + slot], places[count, slot], 0.0, 0.0)
        frame, is_lost = frames[count], False
        advance(
            bodies, moving, runs[frame[FIRST_RUN] : frame[END_RUN]], pixels[frame[FIRST_PIXEL] :], crops, fits[count]
        )
        for own in range(moving):
            poor_frames[own] = 0 if fits[count, own]["error"] < _LOST_ERROR else poor_frames[own] + 1
            if _company(bodies, own) > MAX_COMPANY or _has_left(bodies[own]):
                poor_frames[own] = patience
            is_lost |= poor_frames[own] >= patience
        top, bottom = _rows_in_reach(bodies, moving, crops.shape[1])
        if is_lost or top < rows[0] or bottom > rows[1]:
            return count + 1
    return len(frames)


@lean_kernel
def _rows_in_reach(bodies: np.ndarray, count: int, side: int) -> tuple[int, int]:
    """The rows of the image that the next crops of the first bodies can cover."""
    top, bottom = 1e9, -1e9
    for own in range(count):
        body, low, high = bodies[own], 1e9, -1e9
        for i in range(FIRST, LAST + 1):
            low, high = min(low, body["line"][i, 1]), max(high, body["line"][i, 1])
        reach = side / 2 + 2 * abs(body["slide"]) + body["width"] + 2
        top, bottom = min(top, (low + high) / 2 - reach), max(bottom, (low + high) / 2 + reach)
    return int(top), int(bottom) + 1


@lean_kernel
def _has_left(body: np.void) -> bool:
    """Beyond the frame nothing contradicts a body, so it would be followed to the end of the overlap."""
    in_view = 0
    for i in range(STATIONS):
        in_view += is_in_view(body, body["line"][i, 0], body["line"][i, 1], 0.0)
    return in_view < _FEWEST_IN_VIEW


@lean_kernel
def _company(bodies: np.ndarray, own: int) -> int:
    middle, count = bodies[own]["line"][STATIONS // 2], -1
    for index in range(len(bodies)):
        other = bodies[index]["line"][STATIONS // 2]
        count += (other[0] - middle[0]) ** 2 + (other[1] - middle[1]) ** 2 < (_REACH * bodies[own]["length"]) ** 2
    return count
