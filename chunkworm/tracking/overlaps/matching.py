"""Decides, from the tracklets in both directions, which worm left an overlap as which."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from chunkworm.tracking.overlaps.learn import Scene, Seed
from chunkworm.tracking.overlaps.paths import CLEARLY, Path, joined_path, lone_path, shared_frames
from chunkworm.tracking.overlaps.tracklets import Tracklet, follow_seeds, gaps_to

_SAME_WORM = 0.45  # mean distance between two lines, in widths
_NEAR, _TOUCHING = 1.5, 1  # widths
_SAME_WORM_FRAMES = 1 / 3  # the share of shared frames in which two tracklets of one worm coincide
_WORST_FRAMES = 3
# Against the error of a path's worst frames: a tenth's difference in length or width counts as an error of 0.1.
_LOOK_WEIGHT, _SIZE_WEIGHT = 2, 10
_Timed = TypeVar("_Timed", Tracklet, Path)


class _Match(NamedTuple):
    cost: float
    forward: Tracklet
    backward: Tracklet
    path: Path

    @property
    def keys(self) -> tuple[int, int]:
        return id(self.forward), id(self.backward)


def resolve_overlap(entries: Sequence[Seed], exits: Sequence[Seed], frames: range, scene: Scene) -> list[Path]:
    """The paths of the worms that enter or leave an overlap."""
    forward, backward = follow_seeds(entries, exits, frames, scene), follow_seeds(exits, entries, frames[::-1], scene)
    matches = _find_matches(forward, backward, scene.fps)
    # Worms that were in the overlap when the recording began, or still are at its end, are known to one direction only.
    ahead, behind = _one_sided(backward, matches, forward), _one_sided(forward, matches, backward)
    if ahead or behind:
        forward = follow_seeds(entries, exits, frames, scene, ahead) if ahead else forward
        backward = follow_seeds(exits, entries, frames[::-1], scene, behind) if behind else backward
        matches = _find_matches(forward, backward, scene.fps)

    chosen = _without_guesses(_choose(matches), forward + backward)
    paths = [match.path for match in chosen]
    paths += [lone_path(tracklet, True, scene.fps) for tracklet in _unmatched(forward, chosen)]
    paths += [lone_path(tracklet, False, scene.fps) for tracklet in _unmatched(backward, chosen)]
    rivals = _contemporaries(paths, paths)
    return [
        cut for path, near in zip(paths, rivals, strict=True) if len((cut := _short_of_rivals(path, near)).fits) > 1
    ]


def _contemporaries(ones: Sequence[Tracklet | Path], others: Sequence[_Timed]) -> list[list[_Timed]]:
    """For each of `ones`, the `others` that share a frame with it, in their order. A long chain has few at a time."""
    events = sorted(
        (each.frames.start, side, i) for side, all_ in enumerate((ones, others)) for i, each in enumerate(all_)
    )
    going: tuple[list[int], list[int]] = [], []
    found: list[list[int]] = [[] for _ in ones]
    for frame, side, index in events:
        going[1 - side][:] = [i for i in going[1 - side] if (others, ones)[side][i].frames.stop > frame]
        for i in going[1 - side]:
            found[i if side else index].append(index if side else i)
        going[side].append(index)
    return [[others[index] for index in sorted(near)] for near in found]


def _find_matches(forward: list[Tracklet], backward: list[Tracklet], fps: float) -> list[_Match]:
    """Every pair of tracklets that agree in some frame."""
    return [
        _Match(_cost(path), one, other, path)
        for one, near in zip(forward, _contemporaries(forward, backward), strict=True)
        for other, is_reversed in itertools.product(near, (False, True))
        if (path := joined_path(one, other, is_reversed, fps))
    ]


def _cost(path: Path) -> float:
    """The worst moment on the way, and how unlike the worms at the two ends are."""
    one, other = (seed.body[0] for seed in path.seeds)
    look = other["look"][::-1] if path.is_exit_reversed else other["look"]
    unlikeness = np.sum((one["look"] - look) ** 2) / (np.sum(one["look"] * look) + 1e-9)
    sizes = sum(np.log(one[name] / other[name]) ** 2 for name in ("usual_length", "width"))
    worst = np.sort(path.fits["error"])[-min(_WORST_FRAMES, len(path.fits))]
    return float(worst + _LOOK_WEIGHT * unlikeness + _SIZE_WEIGHT * sizes)


def _choose(matches: list[_Match]) -> list[_Match]:
    """The matches that are clearly better than any other use of their two tracklets."""
    owners, costs, uses = dict[int, _Match](), dict[tuple[int, int], float](), defaultdict(list)
    for match in sorted(matches, key=lambda match: match.cost):
        costs.setdefault(match.keys, match.cost)
        for key in match.keys:
            uses[key].append(match)
        if not any(key in owners for key in match.keys):
            owners |= dict.fromkeys(match.keys, match)

    def beats(best: _Match, rival: _Match) -> bool:
        """A rival that takes another match's tracklet leaves the other two to each other, and that counts too."""
        other = next((owners.get(key) for key in rival.keys if key not in best.keys), None)
        if rival.cost > CLEARLY * best.cost or (other and other.cost < best.cost):
            return True
        if other is None:
            return False
        rest = (other.keys[0], best.keys[1]) if rival.forward is best.forward else (best.keys[0], other.keys[1])
        return rival.cost + costs.get(rest, -np.inf) > CLEARLY * (best.cost + other.cost)

    return [
        best
        for key, best in owners.items()
        if key == best.keys[0] and all(each is best or beats(best, each) for own in best.keys for each in uses[own])
    ]


def _without_guesses(matches: list[_Match], tracklets: list[Tracklet]) -> list[_Match]:
    """A worm that was lost and found again is the same one only if all others that it met are accounted for."""
    unsure = _unmatched(tracklets, [match for match in matches if not match.path.has_lapse])
    return [
        match
        for match, near in zip(matches, _contemporaries([match.path for match in matches], unsure), strict=True)
        if not match.path.has_lapse
        or all(id(tracklet) in match.keys or not (_gaps(match.path, tracklet) < _NEAR).any() for tracklet in near)
    ]


def _unmatched(tracklets: list[Tracklet], matches: list[_Match]) -> list[Tracklet]:
    used = {key for match in matches for key in match.keys}
    return [tracklet for tracklet in tracklets if id(tracklet) not in used]


def _one_sided(tracklets: list[Tracklet], matches: list[_Match], opposite: list[Tracklet]) -> list[Tracklet]:
    """The tracklets that follow a worm which the opposite ones lack, and touch one of those."""
    one_sided, unmatched = [], _unmatched(tracklets, matches)
    for tracklet, near in zip(unmatched, _contemporaries(unmatched, opposite), strict=True):
        gaps = [_gaps(tracklet, other) for other in near]
        touches = any((each.min(axis=1) < _TOUCHING).sum() > _WORST_FRAMES for each in gaps)
        if touches and all(np.quantile(each.mean(axis=1), _SAME_WORM_FRAMES) > _SAME_WORM for each in gaps):
            one_sided.append(tracklet)
    return one_sided


def _gaps(one: Tracklet | Path, other: Tracklet | Path) -> np.ndarray:
    """(shared frames, nodes): from every other node of `one` to the nearest of `other`, in widths."""
    frames = shared_frames(one.frames, other.frames)
    nodes = [each.fits["nodes"][frames.start - each.first_frame :][: len(frames)] for each in (one, other)]
    seed = one.seed if isinstance(one, Tracklet) else one.seeds[0]
    return gaps_to(nodes[0][:, ::2], nodes[1]) / seed.body["width"][0]


def _short_of_rivals(path: Path, paths: list[Path]) -> Path:
    """End a lone path before it lies on another path, or on a frame of its track that another claims."""
    if len(path.seeds) == 2:
        return path
    reaches = np.abs(np.concatenate([[], *_clashes(path, paths)]) - path.seeds[0].frame)
    return path.cut_to(int(reaches[reaches > 0].min(initial=len(path.fits))) - 1)


def _clashes(path: Path, paths: list[Path]) -> Iterator[np.ndarray]:
    for other in paths:
        frames = np.array(shared_frames(path.frames, other.frames))
        if other is not path and len(frames):
            is_same_track = any(seed.track == path.seeds[0].track for seed in other.seeds)
            yield frames[is_same_track | (_gaps(path, other).mean(axis=1) < _SAME_WORM)]
