"""The names that Tierpsy's older parameter files use, and hints for names that are misspelt."""

import difflib
from collections.abc import Iterable

OLD_NAMES = {
    "fps": "expected_fps",
    "threshold_factor": "worm_bw_thresh_factor",
    "is_invert_thresh": "is_light_background",
    "is_fluorescence": "is_light_background",
    "min_length": "traj_min_box_width",
    "min_box_width": "traj_min_box_width",
    "max_area": "mask_max_area",
    "save_int_maps": "int_save_maps",
    "is_extract_metadata": "is_extract_timestamp",
}
IGNORED_NAMES = ("has_timestamp", "min_displacement", "fps_filter", "traj_bgnd_buff_size", "traj_bgnd_frame_gap")


def nearest_name_hint(name: str, known: Iterable[str]) -> str:
    """A sentence that suggests the known name most like `name`."""
    by_lower_case = {candidate.lower(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.lower(), by_lower_case, n=1, cutoff=0)[0]
    return f"The nearest known name is {by_lower_case[nearest]}."
