"""Follows worms from their seeds into an overlap, forwards or backwards in time."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from chunkworm.overlaps.advance import FIT, advance, place
from chunkworm.overlaps.body import BODY
from chunkworm.overlaps.learn import Scene, Seed, crop_side

MAX_COMPANY = 5
"""A worm with more others than this within its reach is in a clump, and is given up."""
_LOST_ERROR = 0.6
_LOST_SECONDS, _LOST_FRAMES = 0.3, 4
_LANDING = 0.6  # widths


class Pursuit(NamedTuple):
    seed: Seed
    first_frame: int
    fits: np.ndarray
    """In order of time. The seed's own frame is the first, or going backwards the last."""

    @property
    def frames(self) -> range:
        return range(self.first_frame, self.first_frame + len(self.fits))

    def nodes_in(self, frames: range) -> np.ndarray:
        return self.fits["nodes"][frames.start - self.first_frame : frames.stop - self.first_frame]


def pursue(
    seeds: Sequence[Seed], goals: Sequence[Seed], frames: range, scene: Scene, bystanders: Sequence[Pursuit] = ()
) -> list[Pursuit]:
    """Follow each seed through `frames`, in their order, until it lands on a goal or is lost.

    `bystanders` are worms that have no seed on this side, and whose places are known from the other.
    """
    if not seeds:
        return []
    chase = _Chase(seeds, scene)
    starting, waiting = defaultdict(list), defaultdict(list)
    for index, seed in enumerate(seeds):
        starting[seed.frame].append(index)
    for goal in goals:
        waiting[goal.frame].append(goal)
    for frame in frames:
        if chase.active:
            chase.advance(frame, [each for each in bystanders if frame in each.frames])
            for goal in waiting.get(frame, ()):
                chase.land_on(goal)
        if frame in starting:
            chase.start(starting[frame])
    return [
        Pursuit(
            seed, seed.frame - (len(fits) - 1) * (frames.step < 0), np.frombuffer(b"".join(fits), FIT)[:: frames.step]
        )
        for seed, fits in zip(seeds, chase.fits, strict=True)
    ]


def gaps_to(nodes: np.ndarray, other_nodes: np.ndarray) -> np.ndarray:
    """How far each node lies from the nearest of the others, for lines (..., nodes, 2)."""
    offsets = nodes[..., :, None, :] - other_nodes[..., None, :, :]
    return np.sqrt((offsets**2).sum(axis=-1).min(axis=-1))


class _Chase:
    """The bodies that are being followed in one direction, and all their fits so far."""

    def __init__(self, seeds: Sequence[Seed], scene: Scene) -> None:
        self.seeds, self.scene = seeds, scene
        self.patience = max(_LOST_FRAMES, round(_LOST_SECONDS * scene.fps))
        self.fits: list[list[bytes]] = [[] for _ in seeds]
        self.active: list[int] = []
        self.bodies, self.latest, self.poor_frames = np.empty(0, BODY), np.empty(0, FIT), np.empty(0, int)
        self.crops = np.empty((0, 0, 0), np.uint8)

    def start(self, indexes: list[int]) -> None:
        fits = np.zeros(len(indexes), FIT)
        for fit, index in zip(fits, indexes, strict=True):
            fit["nodes"], fit["is_in_view"] = self.seeds[index].nodes, True
            self.fits[index].append(fit.tobytes())
        self.active += indexes
        self.bodies = np.concatenate([self.bodies, *(self.seeds[index].body for index in indexes)], dtype=BODY)
        self.latest = np.concatenate([self.latest, fits], dtype=FIT)
        self.poor_frames = np.append(self.poor_frames, np.zeros(len(indexes), int))
        self.crops = np.empty((len(self.active), *(crop_side(self.bodies),) * 2), np.uint8)

    def advance(self, frame: int, bystanders: list[Pursuit]) -> None:
        moving, bodies = len(self.active), self.bodies
        if bystanders:
            bodies = np.concatenate([bodies, *(each.seed.body for each in bystanders)], dtype=BODY)
            place(
                bodies[moving:], np.array([each.fits["nodes"][frame - each.first_frame] for each in bystanders], float)
            )
        advance(bodies, moving, *self.scene.pixels_of(frame), self.crops, self.latest)
        self.bodies, packed = bodies[:moving], self.latest.tobytes()
        for slot, index in enumerate(self.active):
            self.fits[index].append(packed[slot * FIT.itemsize : (slot + 1) * FIT.itemsize])
        self.poor_frames = (self.poor_frames + 1) * ~(self.latest["error"] < _LOST_ERROR)
        is_kept = self.poor_frames < self.patience
        if moving > MAX_COMPANY + 1:
            centres = self.latest["nodes"].mean(axis=1)
            is_near = np.linalg.norm(centres - centres[:, None], axis=2) < self.bodies["usual_length"] * 0.6
            is_kept &= is_near.sum(axis=1) <= MAX_COMPANY + 1
        if not is_kept.all():
            self._keep(is_kept)

    def land_on(self, goal: Seed) -> None:
        """Stop following the body that has reached this clear worm."""
        if self.active:
            gaps = gaps_to(goal.nodes, self.latest["nodes"]).mean(axis=1)
            is_sole_heir = len(self.active) == 1 and self.seeds[self.active[0]].track == goal.track
            if gaps.min() < _LANDING * goal.body["width"][0] or is_sole_heir:
                self._keep(np.arange(len(gaps)) != gaps.argmin())

    def _keep(self, is_kept: np.ndarray) -> None:
        self.active = [index for index, keep in zip(self.active, is_kept, strict=True) if keep]
        self.bodies, self.latest, self.poor_frames = (
            self.bodies[is_kept],
            self.latest[is_kept],
            self.poor_frames[is_kept],
        )
