"""The controls of the Parameters tab: their titles and sliders, which of them act, and errors in their words."""

import re
from typing import Any, NamedTuple, get_args, get_origin

from chunkworm.core.params import Params, unit_of, uses_detector
from chunkworm.core.steps import ANALYSIS_TYPES
from chunkworm.tracking.masking.background import subtracts_for_mask

FILE_PARAMS = ("MWP_path_to_custom_mapping", "path_to_custom_pytorch_model", "food_polygon_file", "eigenworms_file")
"""Their values are paths."""
SUBTRACTION_PARAMS = ("is_full_bgnd_subtraction", "mask_bgnd_buff_size", "mask_bgnd_frame_gap")


class Slider(NamedTuple):
    least: float
    most: float
    """For a worm 100 pixels long."""
    step: float
    power: int = 0
    """`most` grows with this power of the worm's length."""


class Control(NamedTuple):
    name: str
    title: str
    slider: Slider | None = None
    """The box beside it takes any value that the parameter does."""
    blank: str = ""
    """What an empty box stands for, if that is no number."""


_GROUPS = {
    "Recording": (
        Control("is_light_background", "Dark worms on a light background"),
        Control("analysis_type", "Only one worm"),
        Control("worm_length", "Worm length", blank="any"),
        Control("microns_per_pixel", "Size of a pixel", blank="not set"),
        Control("dish_diameter_mm", "Dish diameter", blank="not set"),
        Control("expected_fps", "Frame rate", blank="not set"),
        Control("is_playback_rate", "It overrules the video's own rate"),
    ),
    "Time range": (Control("start_time", "From", blank="the start"), Control("stop_time", "To", blank="the end")),
    "Mask": (
        Control("thresh_C", "Contrast", Slider(0, 100, 1)),
        Control("thresh_block_size", "Window", Slider(3, 301, 2, 1)),
        Control("mask_min_area", "Smallest object", Slider(0, 1000, 1, 2)),
        Control("mask_max_area", "Largest object"),
        Control("dilation_size", "Margin", Slider(1, 41, 1, 1)),
        Control("keep_border_data", "Keep objects at the edge"),
    ),
    "Worms": (
        Control("detector_widths", "Detector's widths", blank="off"),
        Control("worm_edge_level", "Edge level", Slider(0.05, 0.95, 0.01)),
        Control("worm_contrast", "Worm contrast", Slider(0, 255, 1), "not set"),
        Control("worm_bw_thresh_factor", "Threshold factor", Slider(0.5, 1.5, 0.01)),
        Control("strel_size", "Closing", Slider(0, 21, 1, 1)),
        Control("traj_min_area", "Smallest blob", Slider(0, 1000, 1, 2)),
    ),
    "Skeletons": (
        Control("w_head_angle_thresh", "Tip sharpness", Slider(10, 120, 1)),
        Control("w_num_segments", "Tip scale", Slider(4, 60, 1)),
    ),
    "Background": (
        Control("is_full_bgnd_subtraction", "Find worms against the background"),
        Control("mask_bgnd_buff_size", "Samples", blank="none"),
        Control("mask_bgnd_frame_gap", "Gap between samples", blank="none"),
    ),
}
_TITLES = {control.name: control.title for controls in _GROUPS.values() for control in controls} | {
    "analysis_type": "Type of analysis",
    "regions": "Keep",
    "ignored_regions": "Ignore",
}
_OF_MASK_THRESHOLDS = (
    *("thresh_C", "thresh_block_size", "mask_min_area", "mask_max_area", "dilation_size", "keep_border_data"),
)
_OF_OUTLINES = (
    *("worm_edge_level", "worm_contrast", "worm_bw_thresh_factor", "strel_size", "traj_min_area"),
    *("w_head_angle_thresh", "w_num_segments"),
)
_KINDS: dict[object, str] = {bool: "switch", int: "number", float: "number", tuple: "list"}
# A run's messages are worded for the command line.
_FLAGS = (
    (r"--to \(stop_time\)|--to\b", "stop_time"),
    (r"--from \(start_time\)|--from\b", "start_time"),
    (r"--region and --ignore", "Keep (regions) and ignored_regions"),
    (r"^Parameter regions", "Keep (regions)"),
    (r"Add --set (\w+)=[A-Z]+", r"Give \1"),
    (r"\bParameter ", ""),
    (r", or -1\.", ", or empty."),
)
_NAME = re.compile(rf"(?<![\w/\\'])({'|'.join(name for name in _TITLES if '_' in name)})(?![\w/\\'])")


def describe_controls() -> dict[str, Any]:
    """The controls by group, and what the page needs to show any parameter."""
    groups = {
        title: [control._asdict() | _facts(control.name) for control in controls] for title, controls in _GROUPS.items()
    }
    single = {name: f"{name}_SINGLE" for name in ANALYSIS_TYPES if f"{name}_SINGLE" in ANALYSIS_TYPES}
    return {"groups": groups, "parameters": {name: _facts(name) for name in Params.model_fields}, "singleTypes": single}


def _facts(name: str) -> dict[str, Any]:
    field = Params.model_fields[name]
    kind = _KINDS.get(get_origin(field.annotation) or field.annotation, "text")
    choices = ANALYSIS_TYPES if name == "analysis_type" else get_args(field.annotation) if kind == "text" else ()
    return {
        "kind": kind,
        "choices": list(choices),
        "isFixed": name in (*FILE_PARAMS, "join_parts"),
        "unit": unit_of(name),
        "help": field.description,
        "default": field.default,
        "limit": next((rule.le for rule in field.metadata if hasattr(rule, "le")), None),
    }


def idle_controls(params: Params) -> list[str]:
    """Those that change nothing, given the other values."""
    idle = ["worm_bw_thresh_factor" if params.worm_contrast > 0 else "worm_edge_level"]
    if uses_detector(params):
        idle = [*_OF_OUTLINES, *_OF_MASK_THRESHOLDS * (params.mask_detector_interval > 0)]
    return idle + ([] if subtracts_for_mask(params) else list(SUBTRACTION_PARAMS[1:]))


def in_titles(message: str) -> str:
    """A run's message, with each parameter called as its control is, and its name in parentheses."""
    for flag, words in _FLAGS:
        message = re.sub(flag, words, message)
    return _NAME.sub(lambda name: name[0] if message[: name.start()].endswith("(") else _titled(name[0]), message)


def _titled(name: str) -> str:
    return f"{_TITLES[name]} ({name})"


def named_in(message: str) -> list[str]:
    """The parameters that a message is about."""
    return [name for name in dict.fromkeys(re.findall(r"\w+", message)) if name in Params.model_fields]
