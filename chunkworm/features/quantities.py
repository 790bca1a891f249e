"""Every time-series and blob feature, once: its name, dimension and meaning."""

from collections.abc import Iterator
from typing import NamedTuple

from chunkworm.core.tables import UNCALIBRATED, Column, Units
from chunkworm.features.body import (
    CURVATURE_PARTS,
    CURVATURE_POINTS,
    EIGENWORMS,
    MOVING_PARTS,
    PARTS,
    PATH_PARTS,
    WIDTH_PARTS,
)
from chunkworm.tracking.tables import BLOB_FEATURE_COLUMNS


class Dimension(NamedTuple):
    """Powers of length and time, times a unit that no calibration changes."""

    length: int = 0
    time: int = 0
    fixed: str = ""

    def unit(self, units: Units) -> str:
        """For example `µm/s²`, or "" for a pure number."""
        powers = ((self.fixed, 1 if self.fixed else 0), (units.length, self.length), (units.time, self.time))
        above, below = (
            [name + "²" * (abs(power) == 2) for name, power in powers if power * side > 0] for side in (1, -1)
        )
        return "/".join(["·".join(above) or "1", *below]) if above or below else ""


class Quantity(NamedTuple):
    """A float32 feature. `is_signed`: its sign means something only if the ventral side is known."""

    name: str
    dimension: Dimension
    meaning: str
    is_signed: bool = False

    def column(self, units: Units) -> Column:
        return Column(self.name, "<f4", self.dimension.unit(units), self.meaning)

    def derivative(self) -> "Quantity":
        per_time = self.dimension._replace(time=self.dimension.time - 1)
        return Quantity(f"d_{self.name}", per_time, f"Rate of change of {self.name}.", self.is_signed)


NUMBER = Dimension()
LENGTH = Dimension(length=1)
AREA = Dimension(length=2)
DURATION = Dimension(time=1)
FREQUENCY = Dimension(time=-1)
SPEED = Dimension(length=1, time=-1)
_ANGLE = Dimension(fixed="rad")
_DEGREES = Dimension(fixed="degrees")
_TURNING = Dimension(time=-1, fixed="rad")
_CURVATURE = Dimension(length=-1, fixed="rad")


def _spoken(part: str) -> str:
    first, last = PARTS[part]
    return f"the {part.replace('_', ' ')} (points {first}–{last})"


def _velocities() -> Iterator[Quantity]:
    for part, others in MOVING_PARTS.items():
        suffix, this = "" if part == "body" else f"_{part}", _spoken(part)
        yield Quantity(f"speed{suffix}", SPEED, f"Speed of the centre of {this}; negative when it moves tail first.")
        yield Quantity(f"angular_velocity{suffix}", _TURNING, f"How fast the direction of {this} turns.", True)
        if part == "body":
            meaning = f"Sideways speed of {_spoken('midbody')} relative to {this}."
            yield Quantity("relative_to_body_speed_midbody", SPEED, meaning, True)
        for other in others:
            stem, that = f"relative_to_{part}", _spoken(other)
            yield Quantity(f"{stem}_radial_velocity_{other}", SPEED, f"How fast {that} moves away from {this}.")
            yield Quantity(f"{stem}_angular_velocity_{other}", _TURNING, f"How fast {that} swings round {this}.", True)


def _shapes() -> Iterator[Quantity]:
    yield Quantity("length", LENGTH, "Length of the skeleton.")
    yield Quantity("area", AREA, "Area inside the contour, which is left open at the head as in Tierpsy.")
    for part in WIDTH_PARTS:
        yield Quantity(f"width_{part}", LENGTH, f"Median width of {_spoken(part)}.")
    yield Quantity(
        "quirkiness", NUMBER, "√(1 − minor_axis²/major_axis²): 1 for a straight worm, less for a curled one."
    )
    yield Quantity("major_axis", LENGTH, "Long side of the smallest rectangle round the skeleton.")
    yield Quantity("minor_axis", LENGTH, "Short side of the smallest rectangle round the skeleton.")
    for rank in range(1, EIGENWORMS + 1):
        yield Quantity(f"eigen_projection_{rank}", _ANGLE, f"Weight of eigenworm {rank} in the posture.", True)
    for part, point in CURVATURE_POINTS.items():
        yield Quantity(f"curvature_{part}", _CURVATURE, f"Curvature of the skeleton at point {point}.", True)
    for name, word in (("mean", "Mean"), ("std", "Standard deviation")):
        for part in CURVATURE_PARTS:
            yield Quantity(f"curvature_{name}_{part}", _CURVATURE, f"{word} of curvature along {_spoken(part)}.", True)


VELOCITIES = tuple(_velocities())
SHAPES = tuple(_shapes())
FOOD = (
    Quantity("orientation_food_edge", _DEGREES, "Angle between the body and the nearest edge of the food."),
    Quantity("dist_from_food_edge", LENGTH, "Distance from the body's centre to the food's edge; negative outside."),
)
PATH_CURVATURES = tuple(
    Quantity(f"path_curvature_{part}", _CURVATURE, f"Curvature of the path of {_spoken(part)}.", True)
    for part in PATH_PARTS
)
BASE = (*VELOCITIES, *SHAPES, *FOOD, *PATH_CURVATURES)
DERIVATIVES = tuple(quantity.derivative() for quantity in BASE)

EVENT_STATES = {
    "motion_mode": {"backward": -1, "paused": 0, "forward": 1},
    "food_region": {"outside": -1, "edge": 0, "inside": 1},
    "turn": {"intra": 0, "inter": 1},
}
EVENTS = tuple(
    Quantity(name, NUMBER, f"{meaning}: {', '.join(f'{code} {state}' for state, code in EVENT_STATES[name].items())}.")
    for name, meaning in (
        ("motion_mode", "Which way the worm moves"),
        ("food_region", "Where the worm is on the food"),
        ("turn", "1 during a sharp turn. Tierpsy's names for the states"),
    )
)
HEAD_TAIL_DISTANCE = Quantity("head_tail_distance", LENGTH, "Distance between the skeleton's ends.")
CENTRES = tuple(
    Quantity(f"coord_{axis}_{part}", LENGTH, f"{axis} of the centre of {_spoken(part)}.")
    for part in PATH_PARTS
    for axis in "xy"
)
TIME_SERIES = (*BASE, *DERIVATIVES, *EVENTS, HEAD_TAIL_DISTANCE, *CENTRES)

# What one skeleton tells without its neighbours in time.
POSTURES = (*SHAPES, *FOOD, HEAD_TAIL_DISTANCE)

_FROM_PIXELS = {UNCALIBRATED.length: LENGTH, f"{UNCALIBRATED.length}²": AREA}
BLOBS = tuple(
    Quantity(column.name, _FROM_PIXELS.get(column.unit, Dimension(fixed=column.unit)), column.meaning)
    for column in BLOB_FEATURE_COLUMNS
)


def positions(quantities: tuple[Quantity, ...]) -> dict[str, int]:
    """Each quantity's column in an array of them."""
    return {quantity.name: index for index, quantity in enumerate(quantities)}
