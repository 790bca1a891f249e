"""Choosing and naming the statistics that a summary reports."""

from collections.abc import Iterable, Sequence

from chunkworm.features.tierpsy.catalogue import statistics
from chunkworm.features.tierpsy.centroids import CENTROID_STATISTICS

TIERPSY_16 = (
    "length_90th",
    "width_midbody_norm_10th",
    "curvature_hips_abs_90th",
    "curvature_head_abs_90th",
    "motion_mode_paused_fraction",
    "motion_mode_paused_frequency",
    "d_curvature_hips_abs_90th",
    "d_curvature_head_abs_90th",
    "width_head_base_norm_10th",
    "motion_mode_backward_frequency",
    "quirkiness_50th",
    "minor_axis_50th",
    "curvature_midbody_norm_abs_50th",
    "relative_to_hips_radial_velocity_tail_tip_50th",
    "relative_to_head_base_radial_velocity_head_tip_50th",
    "relative_to_head_base_angular_velocity_head_tip_abs_90th",
)
CENTROID_SET = tuple(quantity.name for quantity in CENTROID_STATISTICS)
ALL, CENTROID = "all", "centroid"
_ABBREVIATIONS = {"velocity": "vel", "angular": "ang", "relative": "rel"}


def named_sets() -> dict[str, tuple[str, ...]]:
    return {ALL: tuple(statistics()), "tierpsy_16": TIERPSY_16, "tierpsy_8": TIERPSY_16[:8], CENTROID: CENTROID_SET}


def choose_features(
    names: Iterable[str], *, dorsal_side_known: bool, include: Sequence[str] = (), exclude: Sequence[str] = ()
) -> tuple[str, ...]:
    """Those names, once each and in order, that hold any word of `include` and none of `exclude`."""
    known = statistics()
    return tuple(
        name
        for name in dict.fromkeys(names)
        if (dorsal_side_known or name not in known or not known[name].is_signed)
        and (not include or any(word in name for word in include))
        and not any(word in name for word in exclude)
    )


def abbreviate(name: str) -> str:
    for word, short in _ABBREVIATIONS.items():
        name = name.replace(word, short)
    return name
