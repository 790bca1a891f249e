"""What to simulate, and what is then known about it."""

import enum
import os
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from chunkworm.formats.atomic import replacing


class Chance(enum.IntEnum):
    """Separate streams of random numbers, so that changing the noise or the debris moves no worm."""

    BODY = 0
    TRAIL = 1
    PACE = 2
    AGAR = 3
    DEBRIS = 4
    NOISE = 5


@dataclass(frozen=True, kw_only=True)
class Plate:
    """A recording to render. Equal plates give equal frames."""

    frame_shape: tuple[int, int] = (480, 640)
    """Height and width."""
    frame_count: int = 300
    fps: float = 25
    seed: int = 0

    worm_count: int = 6
    worm_length: float = 90
    """Pixels, on average."""
    length_spread: float = 0.08
    """Each worm is longer or shorter by up to this share."""
    speed: float = 0.25
    """Body lengths a second, along the worm's own trail. At 0 the worms are paralysed."""
    reverses: bool = True
    pauses: bool = True
    makes_omega_turns: bool = False
    """Deep turns in which the head touches the body."""
    may_meet: bool = False
    """Whether worms roam the whole frame and cross each other, or each keeps to its own part."""

    is_light_background: bool = True
    contrast: float = 100
    """Grey levels between the agar and the middle of a worm."""
    noise: float = 2
    """The camera's standard deviation, in grey levels."""
    texture: float = 3
    """The agar's standard deviation, in grey levels."""
    gradient: float = 0.1
    """The share of the light that is lost from the top left corner to the bottom right."""
    debris_count: int = 10
    """Eggs and specks of dust. Worms may crawl over them."""

    def __post_init__(self) -> None:
        if min(*self.frame_shape, self.frame_count, self.fps, self.worm_length) <= 0:
            raise ValueError("frame_shape, frame_count, fps and worm_length must be positive")
        if min(self.worm_count, self.debris_count, self.speed, self.noise, self.texture, self.seed) < 0:
            raise ValueError("worm_count, debris_count, speed, noise, texture and seed cannot be negative")
        if not (0 <= self.length_spread < 1 and 0 <= self.gradient <= 1):
            raise ValueError("length_spread and gradient are shares, from 0 to 1")

    def random(self, purpose: Chance, index: int = 0) -> np.random.Generator:
        """The random numbers for one purpose, and one worm or frame."""
        return np.random.default_rng([self.seed, purpose, index])


@dataclass(frozen=True)
class Truth:
    """Where the worms are. The names are those in a `_truth.npz` file."""

    skeleton: np.ndarray
    """float32 (frames, worms, 49, 2): x, y, evenly spaced from the head's tip to the tail's. (0, 0) is the centre of
    the top left pixel."""
    width: np.ndarray
    """float32 (worms, 49): pixels across the body, 0 at the tips."""
    touches_itself: np.ndarray
    """bool (frames, worms)."""
    touches_other: np.ndarray
    """bool (frames, worms)."""
    motion_mode: np.ndarray
    """int8 (frames, worms): 1 forwards, 0 paused, -1 backwards."""
    fps: float
    frame_shape: tuple[int, int]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write every field to an `.npz` file."""
        with replacing(Path(path)) as partial, partial.open("wb") as file:
            np.savez(file, **{field.name: getattr(self, field.name) for field in fields(self)})
