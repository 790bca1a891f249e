"""Every parameter, once: its type, default, limits, unit, help and the first step that it affects."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, ValidationInfo, field_validator

from chunkworm.core import param_values
from chunkworm.core.errors import UsageError
from chunkworm.core.param_names import IGNORED_NAMES, OLD_NAMES, nearest_name_hint
from chunkworm.core.steps import ANALYSIS_TYPES, STEPS

MAX_WELL_LINES = 64
_MAX_MAP_SAMPLES = 20_000


def _param(default: Any, step: str, unit: str, meaning: str, **limits: Any) -> Any:
    """Declare a parameter. `step` is the first step whose result it changes, or "" for none."""
    return Field(default, description=meaning, json_schema_extra={"step": step, "unit": unit}, **limits)


class Params(BaseModel):
    """The parameters of a run, with Tierpsy's names and defaults. They cannot be changed once they are made.

    Parameters
    ----------
    **values : Any
        Any of the parameters that `chunkworm params --list` explains, each with its unit and default. Tierpsy's old
        names are read too.

    Raises
    ------
    ChunkwormError
        If a name is unknown or a value is not allowed.

    Examples
    --------
    >>> import chunkworm
    >>> params = chunkworm.Params(microns_per_pixel=10, is_light_background=False)
    >>> params.is_light_background, params.thresh_block_size
    (False, 61)
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    # fmt: off
    analysis_type: str = _param(
        "TIERPSY", "", "", "Picks the steps. Types that end in SINGLE or WT2 follow one worm.")
    analysis_checkpoints: tuple[str, ...] = _param(
        (), "", "", "The steps to run, in place of those of analysis_type.")

    is_light_background: bool = _param(
        True, "COMPRESS", "", "True for dark worms on a light background.")
    is_extract_timestamp: bool = _param(
        True, "COMPRESS", "", "Read each frame's time from the video.")
    expected_fps: float = _param(
        -1, "COMPRESS", "frames/s", "Frame rate if the video's times give none. ≤ 0: time is in frames.", le=100_000)
    microns_per_pixel: float = _param(
        -1, "COMPRESS", "µm", "The scale. ≤ 0: lengths are in pixels.", le=1e6)
    is_playback_rate: bool = _param(
        False, "COMPRESS", "", "True if the video was filmed at expected_fps, and not at the rate at which it plays.")
    dish_diameter_mm: float = _param(
        -1, "COMPRESS", "mm", "Inner diameter of a dish whose rim is in view, for the scale. ≤ 0: none.", le=10_000)
    start_time: float = _param(
        0, "COMPRESS", "s", "Analyse from this time, as --from does. Seconds, m:ss or h:mm:ss.", ge=0)
    stop_time: float = _param(
        -1, "COMPRESS", "s", "Analyse up to this time, as --to does. ≤ 0: to the end.")
    regions: tuple[str, ...] = _param(
        (), "COMPRESS", "pixels",
        "Analyse only these, as --region does: circle:X,Y,R, rectangle:X,Y,W,H, polygon:X,Y,X,Y,... or a regions file.")
    ignored_regions: tuple[str, ...] = _param(
        (), "COMPRESS", "pixels", "Leave these out, as --ignore does.")
    join_parts: bool = _param(
        False, "COMPRESS", "", "Read a folder's numbered files as one recording, as --join does.")
    video_as_shown: bool = _param(
        False, "COMPRESS", "",
        "Turn and stretch the picture as a video player does. False: read the pixels as they are stored.")
    video_levels: Literal["bits", "range"] = _param(
        "bits", "COMPRESS", "",
        "For images of over 8 bits: what is scaled to 0 to 255. All bits in use, or only the worms' range.")
    video_channel: str = _param(
        "", "COMPRESS", "",
        "A microscope's channel, by name or by number from 1. Empty: transmitted light, or else the channel with the "
        "most movement.")
    video_slice: int = _param(
        0, "COMPRESS", "", "A microscope's slice, counted from 1. 0: the middle one.", ge=0)
    video_position: int = _param(
        0, "COMPRESS", "", "A microscope's stage position, counted from 1. 0: the first.", ge=0)
    mask_min_area: float = _param(
        50, "COMPRESS", "pixels²", "Smallest object that the mask keeps.", ge=0)
    mask_max_area: float = _param(
        1e8, "COMPRESS", "pixels²", "Largest object that the mask keeps.", gt=0)
    thresh_C: float = _param(
        15, "COMPRESS", "grey levels",
        "How much an object must differ from the local mean grey level, to be kept in the mask.", ge=-255, le=255)
    thresh_block_size: int = _param(
        61, "COMPRESS", "pixels", "The side of the square in which that local mean is taken.", ge=2, le=2001)
    dilation_size: int = _param(
        9, "COMPRESS", "pixels", "Margin of the mask: an ellipse of this size, applied three times.", ge=1, le=301)
    mask_median_size: int = _param(
        5, "COMPRESS", "pixels",
        "Median filter before the mask's threshold. Thinner objects vanish. 1: none.", ge=1, le=15)
    compression_buff: int = _param(
        -1, "COMPRESS", "frames", "The number of frames that share one mask. ≤ 0: those of one second.", le=10_000)
    save_full_interval: int = _param(
        -1, "COMPRESS", "frames",
        "An unmasked image is saved once in this many frames. ≤ 0: every 200 seconds.", le=10**9)
    keep_border_data: bool = _param(
        False, "COMPRESS", "", "Keep objects that reach the edge of the frame or of a well.")
    mask_bgnd_buff_size: int = _param(
        -1, "COMPRESS", "frames",
        "The number of sample frames that make the background. ≤ 0: no background subtraction.", le=1000)
    mask_bgnd_frame_gap: int = _param(
        -1, "COMPRESS", "frames",
        "How far apart the background's sample frames are. ≤ 0: no background subtraction.", le=10**9)
    MWP_rows: int = _param(
        -1, "COMPRESS", "", "Rows of wells in view, in place of a mapping. ≤ 0: none.", le=MAX_WELL_LINES)
    MWP_columns: int = _param(
        -1, "COMPRESS", "", "Columns of wells in view. The top left well is A1.", le=MAX_WELL_LINES)
    MWP_well_shape: Literal["square", "circle"] = _param(
        "square", "COMPRESS", "", "Shape of the wells, unless MWP_mapping gives it.")
    MWP_well_size_mm: float = _param(
        -1, "COMPRESS", "mm", "Spacing of square wells, or diameter of round ones. ≤ 0: the mapping's, or as found.",
        le=1000)
    MWP_well_masked_edge: float = _param(
        0.1, "COMPRESS", "", "Share of a square well's spacing, or a round one's radius, that is masked at its wall.",
        ge=0, lt=0.5)
    MWP_well_centres: tuple[tuple[float, float], ...] = _param(
        (), "COMPRESS", "pixels",
        "The centres of the top left and the bottom right well, as [[x, y], ...]. The top right one may go between "
        "them. Empty: the wells are found.")
    MWP_mapping: str = _param(
        "", "COMPRESS", "", "Name of one of Tierpsy's Hydra mappings, or custom.")
    MWP_path_to_custom_mapping: str = _param(
        "", "COMPRESS", "", "The mapping's file, if MWP_mapping is custom.")
    MWP_channel: str = _param(
        "", "COMPRESS", "", "The mapping's channel. Empty: that of the camera named in the recording's path.")
    MWP_total_n_wells: int = _param(
        -1, "COMPRESS", "", "In older files: 96 or 24, for a Hydra mapping. ≤ 0: none.")
    MWP_whichsideup: str = _param(
        "upright", "COMPRESS", "", "In older files: which way up the plate lies. Only upright is known.")
    is_full_bgnd_subtraction: bool = _param(
        False, "COMPRESS", "", "Find blobs and skeletons in the difference from the background.")

    mask_detector_interval: int = _param(
        -1, "COMPRESS", "frames",
        "With detector_widths: the detector makes the mask, from frames this far apart. ≤ 0: thresholds "
        "make it.", le=10_000)
    light_level: float = _param(
        -1, "TRAJ_CREATE", "grey levels",
        "The usual mean of a frame. With it, thresholds follow changes of light, and black or saturated frames are "
        "left out. ≤ 0: the light is taken as steady.", le=255)
    detector_widths: tuple[float, ...] = _param(
        (), "TRAJ_CREATE", "pixels",
        "Up to four widths of worms, such as [6, 14], for the detector to find. Each covers worms from 0.5 to 1.3 "
        "times as wide. Empty: thresholds find the worms.")
    detector_length: float = _param(
        -1, "TRAJ_CREATE", "pixels",
        "The typical length of a worm. It helps to separate worms that touch. ≤ 0: any length.", le=20_000)
    detector_contrast: float = _param(
        0, "TRAJ_CREATE", "",
        "The faintest worms' contrast, as a share of the range from the background to black (or white). 0: unknown.",
        ge=0, le=1)
    detector_black_level: int = _param(
        -1, "TRAJ_CREATE", "grey levels",
        "Wide areas this near black (white, for bright worms) count as masked, as in masked videos that were saved "
        "with loss. < 0: none.", le=254)
    worm_contrast: float = _param(
        -1, "TRAJ_CREATE", "grey levels",
        "How much a worm's body differs from the background. With it, worm_edge_level sets the thresholds. ≤ "
        "0: Tierpsy's rule sets them.", le=255)
    worm_edge_level: float = _param(
        0.35, "TRAJ_CREATE", "",
        "With worm_contrast: the share of a worm's contrast at which its edge lies.", gt=0, lt=1)
    worm_bw_thresh_factor: float = _param(
        1.05, "TRAJ_CREATE", "", "Multiplies the threshold of Tierpsy's rule.", gt=0, le=10)
    strel_size: int = _param(
        5, "TRAJ_CREATE", "pixels", "Gaps in a blob are closed up to this size. 0: none are closed.", ge=0, le=101)
    traj_min_area: float = _param(
        25, "TRAJ_CREATE", "pixels²", "Smallest blob.", ge=0)
    traj_min_box_width: float = _param(
        5, "TRAJ_CREATE", "pixels", "Both sides of a mask region must exceed this.", ge=0)
    traj_max_allowed_dist: float = _param(
        25, "TRAJ_JOIN", "pixels", "Longest step of a blob from one frame to the next.", gt=0)
    traj_max_frames_gap: int = _param(
        0, "TRAJ_JOIN", "frames", "Join a track to one that starts up to this much later. ≤ 0: never.", le=10**9)
    traj_collision_frames: int = _param(
        0, "TRAJ_JOIN", "frames",
        "For worms too small for skeletons: follow them by their direction of travel through collisions of "
        "up to this length. It replaces traj_max_frames_gap. ≤ 0: never.", le=10_000)
    traj_area_ratio_lim: tuple[float, float] = _param(
        (0.5, 2.0), "TRAJ_JOIN", "", "Allowed area ratio of linked blobs: a pair, or r for 1/r to r.")
    roi_size: int = _param(
        -1, "SKE_INIT", "pixels", "Side of the crop around a worm. ≤ 0: from each track's size.", le=20_000)
    nn_filter_to_use: Literal["pytorch_default", "tensorflow_default", "custom", "none"] = _param(
        "pytorch_default", "SKE_FILT", "",
        "none keeps all tracks. Any other value flags the tracks that are not worms, by shape and motion.")
    path_to_custom_pytorch_model: str = _param(
        "", "", "", "Tierpsy's custom network. Accepted; never opened.")

    w_num_segments: int = _param(
        24, "SKE_CREATE", "",
        "Tips are looked for at the scale of the body's length divided by this number.", ge=4, le=500)
    w_head_angle_thresh: float = _param(
        60, "SKE_CREATE", "degrees", "How sharply the outline must turn at a tip.", gt=0, lt=180)
    resampling_N: int = _param(
        49, "SKE_CREATE", "", "Points on the skeleton and on each side.", ge=7, le=1000)
    filt_max_width_ratio: float = _param(
        2.25, "SKE_FILT", "", "Largest ratio among the widths of head, tail and body, and of head and tail areas.",
        gt=0, le=1e12)
    filt_max_area_ratio: float = _param(
        6, "SKE_FILT", "", "Largest ratio of the middle's area to that of head and tail.", gt=0, le=1e12)
    filt_bad_seg_thresh: float = _param(
        0.8, "SKE_FILT", "", "Share of well-shaped skeletons that a track needs to help define normal size.",
        ge=0, le=1)
    filt_min_displacement: float = _param(
        10, "SKE_FILT", "pixels", "How far a track must travel to help define normal size.", ge=0, le=1e12)
    filt_critical_alpha: float = _param(
        0.01, "SKE_FILT", "",
        "The significance level of the size test. A smaller value rejects fewer skeletons.", ge=0, lt=1)
    filt_max_length_change: float = _param(
        -1, "SKE_FILT", "",
        "Reject skeletons whose length differs from their track's by over this share (more if it varies much). "
        "≤ 0: no such test.", lt=10)
    filt_cut_by_edge: bool = _param(
        False, "SKE_FILT", "", "Reject skeletons of worms that reach the frame's edge.")
    filt_needs_skeleton: bool = _param(
        False, "SKE_FILT", "", "Reject tracks that stay in place, never have a clear skeleton and meet no worm.")
    worm_length: float = _param(
        -1, "SKE_FILT", "pixels",
        "The length of a typical worm, with which tracks are compared. ≤ 0: that of the worms that move.", le=20_000)
    resolve_overlaps: bool = _param(
        True, "SKE_FILT", "", "Fit skeletons through coils and collisions, and keep identities. False: as in Tierpsy.")
    max_gap_allowed_block: int = _param(
        -1, "SKE_ORIENT", "frames",
        "After a gap of this length, head and tail are decided anew. ≤ 0: half a second.", le=10**9)
    ht_orient_segment: int = _param(
        -1, "SKE_ORIENT", "points",
        "The direction of the head or tail is measured over this many points. ≤ 0: a tenth of them.", le=1000)

    ventral_side: Literal["", "clockwise", "anticlockwise", "unknown"] = _param(
        "", "INT_PROFILE", "", "Where the belly is: clockwise or anticlockwise from the head, as seen on screen.")
    int_length_resampling: int = _param(
        131, "INT_PROFILE", "",
        "The number of samples along an intensity map. An even number is raised by one.", ge=11, le=2001)
    int_width_resampling: int = _param(
        15, "INT_PROFILE", "",
        "The number of samples across an intensity map. An even number is raised by one.", ge=1, le=201)
    int_save_maps: bool = _param(
        False, "INT_PROFILE", "", "Store the maps as well as the profiles.")
    int_avg_width_frac: float = _param(
        0.3, "INT_PROFILE", "", "Share of the map's width that makes the profile.", ge=0, le=1)
    int_max_gap_allowed_block: int = _param(
        -1, "INT_SKE_ORIENT", "frames",
        "After a gap of this length, intensity decides head and tail anew. ≤ 0: a quarter of a second.", le=10**9)
    head_tail_int_method: Literal["MEDIAN_INT", "HEAD_BRIGHTER"] = _param(
        "MEDIAN_INT", "INT_SKE_ORIENT", "", "How intensity tells head from tail.")
    find_food: bool = _param(
        False, "", "", "Find the edge of the lawn. This adds the step FOOD_CNT.")
    food_polygon: tuple[tuple[float, float], ...] = _param(
        (), "FOOD_CNT", "pixels", "The lawn's edge as [[x, y], ...], in place of finding it.", max_length=100_000)
    food_polygon_file: str = _param(
        "", "FOOD_CNT", "", "The same, as a file with two columns.")
    use_nn_food_cnt: bool = _param(
        True, "", "", "Tierpsy's neural lawn finder. Accepted; no network is run.")

    feat_skel_smooth_window: int = _param(
        5, "FEAT_INIT", "points", "The window for smoothing along the body. ≤ 3: no smoothing.", le=1000)
    feat_coords_smooth_window_s: float = _param(
        0.25, "FEAT_INIT", "s", "The window for smoothing in time.", le=3600)
    feat_gap_to_interp_s: float = _param(
        0.25, "FEAT_INIT", "s", "Longest gap between skeletons that is bridged.", le=3600)
    feat_derivate_delta_time: float = _param(
        1 / 3, "FEAT_TIERPSY", "s", "Time step of derivatives.", le=3600)
    eigenworms_file: str = _param(
        "", "FEAT_TIERPSY", "", "Eigenworm basis as CSV, .npy or .mat. Empty: chunkworm's own.")
    split_traj_time: float = _param(
        90, "FEAT_CREATE", "s", "Length of the pieces in OpenWorm's split summaries.")

    n_cores_used: int = _param(
        1, "", "", "Accepted and unused: `--workers` sets the cores.")
    # fmt: on

    def __init__(self, **values: Any) -> None:
        try:
            super().__init__(**current_names(values))
        except ValidationError as error:
            raise UsageError(" ".join(_explain(fault) for fault in error.errors())) from None
        if self.mask_min_area > self.mask_max_area:
            raise UsageError("mask_min_area is above mask_max_area, so nothing would be kept. Lower it.")
        if 0 < self.stop_time <= self.start_time:
            raise UsageError("--to (stop_time) is not after --from (start_time), so no frame is left. Change one.")
        if self.int_length_resampling * self.int_width_resampling > _MAX_MAP_SAMPLES:
            raise UsageError(f"int_length_resampling × int_width_resampling is over {_MAX_MAP_SAMPLES:,}. Lower one.")
        for name, least in (("expected_fps", 1e-6), ("microns_per_pixel", 1e-6), ("worm_length", 1)):
            if 0 < getattr(self, name) < least:
                raise UsageError(f"Parameter {name} is {getattr(self, name)} but should be at least {least:g}, or -1.")

    @field_validator("*", mode="before")
    @classmethod
    def _tidy(cls, value: Any, info: ValidationInfo) -> Any:
        """Forgive stray spaces and the letter case of choices, but not true or false for a number."""
        kind = cls.model_fields[str(info.field_name)].annotation
        if isinstance(value, bool) and kind in (int, float):
            raise ValueError("should be a number")
        if not isinstance(value, str):
            return value
        choices = {choice.lower(): choice for choice in getattr(kind, "__args__", ()) if isinstance(choice, str)}
        return choices.get(value.strip().lower(), value.strip())

    _seconds = field_validator("start_time", "stop_time", mode="before")(param_values.seconds)
    _texts = field_validator("regions", "ignored_regions", mode="before")(param_values.texts)
    _name_or_number = field_validator("video_channel", mode="before")(param_values.name_or_number)
    _known_type = field_validator("analysis_type")(param_values.known_type)
    _known_steps = field_validator("analysis_checkpoints")(param_values.known_steps)
    _ratio_pair = field_validator("traj_area_ratio_lim", mode="before")(param_values.ratio_pair)
    _few_widths = field_validator("detector_widths", mode="before")(param_values.few_widths)
    _few_points = field_validator("MWP_well_centres", mode="before")(param_values.few_points)

    @property
    def steps(self) -> tuple[str, ...]:
        """The steps that these parameters ask for, in order."""
        asked = self.analysis_checkpoints or ANALYSIS_TYPES[self.analysis_type]
        if "TRAJ_CREATE" in asked and (self.find_food or self.food_polygon or self.food_polygon_file):
            asked = (*asked, "FOOD_CNT")
        return tuple(step for step in STEPS if step in asked)


def first_step(name: str) -> str:
    """The first step whose result a parameter changes, or "" for none."""
    return str(Params.model_fields[name].json_schema_extra["step"])  # type: ignore[index]


def params_of(step: str) -> tuple[str, ...]:
    """The names of the parameters whose first step this is."""
    return tuple(name for name in Params.model_fields if first_step(name) == step)


def unit_of(name: str) -> str:
    return str(Params.model_fields[name].json_schema_extra["unit"])  # type: ignore[index]


def keeps_all_tracks(params: Params) -> bool:
    """Whether the worm filter is off. The names of Tierpsy's networks all turn it on."""
    return params.nn_filter_to_use == "none"


def uses_detector(params: Params) -> bool:
    return bool(params.detector_widths)


def is_wt2(params: Params) -> bool:
    return params.analysis_type.endswith("WT2")


def follows_one_worm(params: Params) -> bool:
    return is_wt2(params) or params.analysis_type.endswith("SINGLE")


def has_wells(params: Params) -> bool:
    counts = (params.MWP_rows, params.MWP_columns, params.MWP_total_n_wells)
    return bool(params.MWP_mapping or params.MWP_well_centres or max(counts) > 0)


def with_automatic_values(params: Params, fps: float) -> Params:
    """Fill in the values that follow from the frame rate or from other parameters, of those that `params` has."""
    fps = round(fps, 3)  # a measured 24.99999 frames/s means 25
    automatic = {
        "compression_buff": round(fps),
        "save_full_interval": int(200 * fps),
        "max_gap_allowed_block": int(fps / 2),
        "int_max_gap_allowed_block": int(fps / 4),
        "ht_orient_segment": round(params.resampling_N / 10),
    }
    return params.model_copy(update={k: max(1, value) for k, value in automatic.items() if getattr(params, k, 1) <= 0})


def current_names(values: dict[str, Any]) -> dict[str, Any]:
    """Translate Tierpsy's old names. The later key wins; unknown keys pass through."""
    current: dict[str, Any] = {}
    for name, value in values.items():
        if name == "min_area":
            current["mask_min_area"] = value
            current["traj_min_area"] = Params(mask_min_area=value).mask_min_area / 2
        elif name == "use_nn_filter":
            is_off = str(value).strip().lower() in ("false", "0", "no")
            current["nn_filter_to_use"] = "none" if is_off else "tensorflow_default"
        elif name == "filter_model_name":
            current["nn_filter_to_use"] = "tensorflow_default"
        elif name not in IGNORED_NAMES:
            current[OLD_NAMES.get(name, name)] = value
    return current


def _explain(fault: Any) -> str:
    name = str(fault["loc"][0])
    if fault["type"] == "extra_forbidden":
        return f"There is no parameter {name!r}. {nearest_name_hint(name, Params.model_fields)}"
    rule = fault["msg"].removeprefix("Value error, ").removeprefix("Input ").split(", unable to")[0]
    if fault["type"] == "float_parsing" and "," in str(fault["input"]):
        rule += ", with a decimal point and no comma"
    return f"Parameter {name} is {fault['input']!r:.80} but {rule}."
