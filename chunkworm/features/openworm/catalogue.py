"""Every OpenWorm feature, once: its name, dimension and meaning, and the summary columns that follow from it."""

import functools
from collections.abc import Iterator

from chunkworm.features.body import PARTS
from chunkworm.features.quantities import AREA, DURATION, FREQUENCY, LENGTH, NUMBER, SPEED, Dimension, Quantity

EIGENWORMS = 6

# First and last point of each part.
REGIONS = {name: PARTS[name] for name in ("head", "neck", "midbody", "hips", "tail")}
WIDTH_REGIONS = {name: PARTS[name] for name in ("head", "midbody", "tail")}
MOVING_PARTS = {name: PARTS[name] for name in ("head_tip", "head", "midbody", "tail", "tail_tip")} | {
    "midbody": (20, 28)
}
CRAWLING_PARTS = {"head": (5, 9), "midbody": (22, 26), "tail": (39, 43)}
DWELLING_PARTS = {"worm": (0, 48), "head": PARTS["head"], "midbody": PARTS["body"], "tail": PARTS["tail"]}

MODES = {"forward": 1, "paused": 0, "backward": -1}
TURNS = ("omega_turns", "upsilon_turns")
EVENT_KINDS = ("coils", *TURNS, *MODES)

_DEGREES = Dimension(fixed="degrees")
_TURNING = Dimension(time=-1, fixed="degrees")


def _each(
    parts: dict[str, tuple[int, int]], ending: str, dimension: Dimension, meaning: str, is_signed: bool = False
) -> Iterator[Quantity]:
    for part, (first, last) in parts.items():
        yield Quantity(f"{part}_{ending}", dimension, meaning.format(f"points {first} to {last}"), is_signed)


SHAPES = (
    Quantity("length", LENGTH, "Length of the skeleton."),
    *_each(WIDTH_REGIONS, "width", LENGTH, "Mean width at {}."),
    Quantity("area", AREA, "Area inside the outline."),
    Quantity("area_length_ratio", LENGTH, "area over length."),
    Quantity("width_length_ratio", NUMBER, "midbody_width over length."),
    *_each(REGIONS, "bend_mean", _DEGREES, "Mean bend angle at {}.", True),
    *_each(REGIONS, "bend_sd", _DEGREES, "Standard deviation of the bend angle at {}, signed like its mean.", True),
    Quantity("max_amplitude", LENGTH, "The skeleton's extent across the body's long axis."),
    Quantity("amplitude_ratio", NUMBER, "The smaller excursion from that axis over the larger."),
    Quantity("primary_wavelength", LENGTH, "The longer of the two strongest waves along it; at most 2 lengths."),
    Quantity("secondary_wavelength", LENGTH, "The shorter, if there are two."),
    Quantity("track_length", LENGTH, "The skeleton's extent along that axis."),
    Quantity("eccentricity", NUMBER, "Of the ellipse with the outline's second moments."),
    Quantity("bend_count", NUMBER, "Stretches of the body that bend one way."),
    Quantity("tail_to_head_orientation", _DEGREES, "Direction from the tail's centre to the head's.", True),
    Quantity("head_orientation", _DEGREES, "Direction from the head's base to its tip.", True),
    Quantity("tail_orientation", _DEGREES, "Direction from the tail's base to its tip.", True),
    *(
        Quantity(f"eigen_projection_{rank}", Dimension(fixed="rad"), f"Weight of eigenworm {rank}.", True)
        for rank in range(1, EIGENWORMS + 1)
    ),
)
MOVEMENTS = (
    *_each(MOVING_PARTS, "speed", SPEED, "Speed of {}; negative towards the tail.", True),
    *_each(MOVING_PARTS, "motion_direction", _TURNING, "Rate at which {} turn.", True),
    Quantity("foraging_amplitude", _DEGREES, "Largest bend of the nose in its present swing.", True),
    Quantity("foraging_speed", _TURNING, "Rate at which the nose bends.", True),
    *_each(CRAWLING_PARTS, "crawling_amplitude", _DEGREES, "Amplitude of the undulation at {}.", True),
    *_each(CRAWLING_PARTS, "crawling_frequency", FREQUENCY, "Frequency of the undulation at {}.", True),
    Quantity("path_range", LENGTH, "Distance from the centre of the whole path."),
    Quantity("path_curvature", Dimension(length=-1, fixed="rad"), "Change of heading for the distance moved.", True),
)
TIME_SERIES = (*SHAPES, *MOVEMENTS)
MOTION_MODES = Quantity("motion_modes", NUMBER, "1 forward, 0 paused, −1 backward, NaN none of these.")
DWELLINGS = tuple(_each(DWELLING_PARTS, "dwelling", DURATION, "For each cell of the plate, the time with {} in it."))


def event_quantities(kind: str) -> tuple[Quantity, ...]:
    """Turns count as signed, though no value is ever negative. Only motion modes have distances of their own."""
    is_turn, is_mode = kind in TURNS, kind not in ("coils", *TURNS)
    return (
        Quantity(f"{kind}_time", DURATION, "Duration of each event.", is_turn),
        *[Quantity(f"{kind}_distance", LENGTH, "The midbody's travel in each event.")] * is_mode,
        Quantity(f"inter_{kind}_time", DURATION, "Time between each two events.", is_turn),
        Quantity(f"inter_{kind}_distance", LENGTH, "The midbody's travel between each two events.", is_turn),
        Quantity(f"{kind}_frequency", FREQUENCY, "Events over the track's duration."),
        Quantity(f"{kind}_time_ratio", NUMBER, "Share of the track's time spent in events."),
        *[Quantity(f"{kind}_distance_ratio", NUMBER, "Share of the track's travel made in events.")] * is_mode,
    )


EVENTS = tuple(quantity for kind in EVENT_KINDS for quantity in event_quantities(kind))
VECTORS = (*DWELLINGS, *EVENTS)

MOTION_SUFFIXES = ("", *(f"_{mode}" for mode in MODES))
SIGN_SUFFIXES = ("", "_abs", "_neg", "_pos")
PERCENTILES = {"medians": 50, "P10th": 10, "P90th": 90}
STATISTICS = ("means", *PERCENTILES)


def sign_suffixes(feature: Quantity) -> tuple[str, ...]:
    return SIGN_SUFFIXES if feature.is_signed else SIGN_SUFFIXES[:1]


@functools.cache
def summary_features() -> dict[str, Quantity]:
    """The 726 columns of a summary in their order, each with the feature that it describes."""
    groups = ((DWELLINGS, ("",)), (TIME_SERIES, MOTION_SUFFIXES), (EVENTS, ("",)))
    return {
        feature.name + motion + sign: feature
        for features, motions in groups
        for feature in features
        for motion in motions
        for sign in sign_suffixes(feature)
    }
