"""When little survives a run, names the step that lost it and the parameter to change."""

import json

from chunkworm.core.params import Params, follows_one_worm, is_wt2, keeps_all_tracks, uses_detector
from chunkworm.tracking.counts import Check, Counts, Remedy, counted, flag_reason, list_drops
from chunkworm.tracking.estimation.values import SHORTEST_SKELETON
from chunkworm.tracking.linking.tracks import MIN_TRACK_FRAMES
from chunkworm.tracking.skeletons.flags import Flag

_LITTLE = 0.5
_OTHER_SIZE, _OTHER_CONTRAST = 1.7, 2.5
_ESTIMATE = "Leave that out, with any parameter file made for other recordings, and it is estimated."
_FRAGMENT_FRAMES = 4 * MIN_TRACK_FRAMES
_DEFAULTS = Params()
_CENTRES_REMAIN = "Tracks, centroid positions and speeds are still there"


def diagnose(counts: Counts, params: Params) -> str:
    """A few sentences, or "" when all is well."""
    advice = _about_losses(counts, params)
    if counts.check and counts.check.does_image_move and not is_wt2(params):
        advice += (
            " In this recording the whole image moves, so speeds and paths are those in the image, not on the plate. "
            "Postures are not affected. Unless a stage follows the worm, steady the camera."
        )
    return advice.strip()


def _about_losses(counts: Counts, params: Params) -> str:
    """One or two sentences.

    It judges by what is left and never by how much was dropped, since a healthy run may drop any amount of dust.
    """
    if counts.frames is None or counts.tracks is None:
        return ""
    if counts.frames < MIN_TRACK_FRAMES and not uses_detector(params):
        return f"The video is too short: a track needs {MIN_TRACK_FRAMES} frames. The files are valid."
    check = counts.check
    misfit = _misfit(check, params, counts.is_segmented) if check else ""
    is_short = check is not None and check.is_short and not follows_one_worm(params)
    if check and check.remedy and (misfit or is_short or counts.tracks == 0):
        return f"{misfit or _missing(check)} {_tried(check.remedy, params)}"
    if check and misfit:
        is_turned = check.is_light_background != params.is_light_background
        return f"{misfit} {f'Set it to {show_value(check.is_light_background)}.' if is_turned else _ESTIMATE}"
    if not uses_detector(params) and (advice := _why_little(counts, params)):
        return advice
    if check and is_short:
        return f"{_missing(check)} The report shows what became of the rest."
    if counts.is_unconfirmed and counts.good_skeletons and params.worm_length >= SHORTEST_SKELETON:
        return (
            "The detector sees no worm beyond doubt, so nothing confirms these tracks. Look at the report's pictures."
        )
    is_empty = uses_detector(params) and not counts.good_skeletons
    return f"The detector found no whole worm. Check {_now(params, 'detector_widths')}." if is_empty else ""


def _missing(check: Check) -> str:
    return f"Worms are missing: of those that the detector sees, the results have {check}."


def _tried(remedy: Remedy, params: Params) -> str:
    gain = f"that finds {remedy.share:.0%} of the worms in the sampled frames."
    if "detector_widths" in remedy.values:
        flags = (f'--set "{name}={show_value(value)}"' for name, value in remedy.values.items())
        return f"Track with the detector, by {' '.join(flags)}: {gain}"
    if remedy.values:
        changes = (f"{_now(params, name)} to {show_value(value)}" for name, value in remedy.values.items())
        return f"Set {' and '.join(changes)}: {gain}"
    return f"Leave out the parameter file and any --set, so that the parameters are estimated: {gain}"


def _misfit(check: Check, params: Params, is_segmented: bool) -> str:
    """How the worms that are seen differ from those that the parameters are for."""
    if check.is_light_background != params.is_light_background:
        shade, stated = "dark" if check.is_light_background else "bright", _now(params, "is_light_background")
        return f"The worms are {shade}, which does not fit {stated}."
    if params.worm_length > 0 and not 1 / _OTHER_SIZE < check.length / params.worm_length < _OTHER_SIZE:
        stated = _now(params, "worm_length")
        return f"The worms are about {check.length:.0f} pixels long, which does not fit {stated}."
    is_thresholded = params.worm_contrast > 0 and not (is_segmented or uses_detector(params))
    if is_thresholded and not 1 / _OTHER_CONTRAST < check.contrast / params.worm_contrast < _OTHER_CONTRAST:
        stated = _now(params, "worm_contrast")
        return f"The worms' contrast is {check.contrast:.0f} grey levels, which does not fit {stated}."
    return ""


def _why_little(counts: Counts, params: Params) -> str:
    if not counts.blobs and counts.is_segmented:
        if blobs := counts.dropped.get("blob_too_small"):
            return f"All {counted(blobs, 'labelled object')} were too small. Lower {_now(params, 'traj_min_area')}."
        return "No worms were found: the segmentation marks nothing. Look at its masks for a few frames."
    if not counts.blobs:
        return _why_no_blobs(counts.dropped, params)
    return _why_few_tracks(counts, params) or _why_few_skeletons(counts, params)


def show_value(value: object) -> str:
    """As `--set` takes it."""
    if isinstance(value, float):
        return f"{value:.10g}"
    return value if isinstance(value, str) and value else json.dumps(value)


def _now(params: Params, name: str) -> str:
    return f"{name} (now {show_value(getattr(params, name))})"


def _why_no_blobs(dropped: dict[str, int], params: Params) -> str:
    large, at_edge, small = (dropped.get(f"mask_{why}", 0) for why in ("too_large", "at_edge", "too_small"))
    if params.thresh_C <= 0 and not dropped.get("blob_too_small"):
        return f"The mask took the background itself for an object. Raise {_now(params, 'thresh_C')} above 0."
    if blobs := dropped.get("blob_too_small"):
        return (
            f"Blob detection dropped all that the mask kept as too small ({counted(blobs, 'blob')}). "
            f"Lower {_now(params, 'traj_min_area')} or {_now(params, 'traj_min_box_width')}; "
            f"if those were only dust, {_mask_remedy(dropped, params)}."
        )
    # Every plate has specks, so the rarer reasons say more.
    if large:
        return (
            f"The mask dropped {counted(large, 'object')} as too large, and no worm is left. "
            f"Raise {_now(params, 'mask_max_area')}; if those were no worms, {_contrast_remedy(params)}."
        )
    if at_edge:
        return (
            f"The mask dropped {counted(at_edge, 'object')} at the frame's edge, and no worm is left. "
            f"Set {_now(params, 'keep_border_data')} to true; if those were no worms, {_contrast_remedy(params)}."
        )
    if small:
        return (
            f"The mask dropped {counted(small, 'object')} as too small, and no worm is left. "
            f"Lower {_now(params, 'mask_min_area')}; if those were only dust, {_contrast_remedy(params)}."
        )
    if _has_strict_threshold(params):
        return (
            "No worms were found: nothing passed both the mask's contrast and the blobs' threshold. "
            f"If there are worms, {_threshold_remedy(params, 'more')}, or {_contrast_remedy(params)}."
        )
    return (
        f"No worms were found: nothing passed the mask's contrast test. If there are worms, {_contrast_remedy(params)}."
    )


def _mask_remedy(dropped: dict[str, int], params: Params) -> str:
    if dropped.get("mask_too_large"):
        return f"raise {_now(params, 'mask_max_area')}"
    if dropped.get("mask_at_edge"):
        return f"set {_now(params, 'keep_border_data')} to true, or {_contrast_remedy(params)}"
    return _contrast_remedy(params)


def _contrast_remedy(params: Params) -> str:
    is_light = params.is_light_background
    remedy = f"lower {_now(params, 'thresh_C')}"
    if params.worm_length <= 0 and params.thresh_block_size < _DEFAULTS.thresh_block_size:
        remedy += f", raise {_now(params, 'thresh_block_size')}"
    return (
        f"{remedy}, or set {_now(params, 'is_light_background')} to {show_value(not is_light)} "
        f"for worms {'lighter' if is_light else 'darker'} than the background"
    )


def _has_strict_threshold(params: Params) -> bool:
    if params.worm_contrast > 0:
        return params.worm_edge_level > 0.5
    factor, usual = params.worm_bw_thresh_factor, _DEFAULTS.worm_bw_thresh_factor
    return factor < usual if params.is_light_background else factor > usual


def _threshold_remedy(params: Params, body: str) -> str:
    """How to make the threshold take in "more" or "less" of a worm."""
    if params.worm_contrast > 0:
        return f"{'lower' if body == 'more' else 'raise'} {_now(params, 'worm_edge_level')}"
    rises = params.is_light_background and not params.is_full_bgnd_subtraction
    return f"{'raise' if rises == (body == 'more') else 'lower'} {_now(params, 'worm_bw_thresh_factor')}"


def _why_few_tracks(counts: Counts, params: Params) -> str:
    frames, blobs, tracks, kept = (n or 0 for n in (counts.frames, counts.blobs, counts.tracks, counts.worm_frames))
    unlinked = counts.dropped.get("blob_track_too_short", 0)
    others = counts.dropped.get("blob_not_the_single_worm", 0)
    rejected = [drop for drop in list_drops(counts.dropped) if drop.thing == "track"]
    in_rejected = max(0, blobs - unlinked - others - kept) if rejected else 0
    is_mostly_empty = kept < _LITTLE * frames
    # Dust that flickers leaves short tracks too, but then the worms' own are long.
    is_in_fragments = kept < tracks * min(_FRAGMENT_FRAMES, _LITTLE * frames) and unlinked > _LITTLE * kept
    if is_in_fragments or (is_mostly_empty and unlinked > max(kept, others, in_rejected)):
        return (
            f"Linking lost {unlinked / blobs:.0%} of the blobs, in tracks of under {MIN_TRACK_FRAMES} frames. "
            f"Raise {_now(params, 'traj_max_allowed_dist')} to over a worm's step between frames, "
            f"or widen {_now(params, 'traj_area_ratio_lim')}."
        )
    if not is_mostly_empty:
        return ""
    if rejected and in_rejected > max(kept, others):
        number = sum(drop.number for drop in rejected)
        return (
            f"The worm filter rejected {number:,} of {counted(number + tracks, 'track')}, most as "
            f"{rejected[0].meaning}. If they are worms, set {_now(params, 'nn_filter_to_use')} to none, or "
            f"{_now(params, 'worm_length')} to their length in pixels."
        )
    if others > kept:
        return (
            f"Single-worm tracking found its worm in only {kept / frames:.0%} of the frames, and dropped "
            f"{counted(others, 'other blob')}. Set {_now(params, 'analysis_type')} to TIERPSY to keep them all."
        )
    if counts.is_segmented:
        return f"The segmentation found worms in at most {kept / frames:.0%} of the frames. Look at its masks."
    return (
        f"The mask and blob detection found worms in at most {kept / frames:.0%} of the frames. "
        f"If they are in view for longer, {_mask_remedy(counts.dropped, params)}."
    )


def _why_few_skeletons(counts: Counts, params: Params) -> str:
    good, rows = counts.good_skeletons or 0, counts.worm_frames or 0
    if good >= _LITTLE * rows:
        return ""
    lost = {flag: counts.dropped.get(flag_reason(flag), 0) for flag in Flag}
    flag = max(lost, key=lost.__getitem__)
    found = f"Only {good / rows:.0%} of worm-frames have a skeleton" if 200 * good > rows else "Almost no skeletons"
    found = found if good else "There are no skeletons"
    if 0 < params.worm_length < SHORTEST_SKELETON:
        return (
            f"{found}: the worms are about {params.worm_length:.0f} pixels long (worm_length), and skeletons need "
            f"{SHORTEST_SKELETON} or more. {_CENTRES_REMAIN}; for postures, record at a higher magnification."
        )
    if keeps_all_tracks(params) and good >= _LITTLE * (counts.frames or 0):
        return ""  # every speck counts as a worm here, so the share says nothing
    return f"{found}: {_skeleton_remedy(flag, params, counts.is_segmented)}." if lost[flag] else ""


def _skeleton_remedy(flag: Flag, params: Params, is_segmented: bool) -> str:
    more, less = _threshold_remedy(params, "more"), _threshold_remedy(params, "less")
    if is_segmented:
        more, less = "make the masks cover whole worms", "give each worm its own label and a smooth outline"
    tip_angle = _now(params, "w_head_angle_thresh")
    uneven = (
        "the shape filter rejected uneven widths, as coils and collisions have. If the worms are apart and "
        f"stretched out, raise {_now(params, 'filt_max_width_ratio')}, or {more} if their ends are cut off"
    )
    remedies = {
        Flag.OUTLINE_TOO_SHORT: f"the blobs are too small to skeletonise. {_CENTRES_REMAIN}; if the blobs are "
        f"only parts of worms, {more}",
        Flag.NO_OBJECT: "skeletonising found no whole worm in its crop. "
        + (f"Raise {_now(params, 'roi_size')}, or set it to -1" if params.roi_size > 0 else f"To mend that, {more}"),
        Flag.TOO_FEW_TIPS: "skeletonising found under two tips, as in coiled worms. If the worms are stretched out, "
        f"lower {tip_angle}, or {more} if their tips are cut off",
        Flag.TOO_MANY_TIPS: "skeletonising found over two tips, as where worms collide or touch dirt. If the worms "
        f"lie free, raise {tip_angle}, or {less} if their outlines are ragged",
        Flag.UNEVEN_SIDES: "skeletonising found sides of unequal length, as in coils and collisions. If the worms "
        f"are apart and stretched out, {less}",
        Flag.BULGE: uneven,
        Flag.UNEVEN_END_WIDTHS: uneven,
        Flag.UNEVEN_END_AREAS: uneven,
        Flag.HEAVY_MIDDLE: "the shape filter found the middle too large for the ends. If the worms are not coiled, "
        f"raise {_now(params, 'filt_max_area_ratio')}",
        Flag.UNUSUAL_SIZE: "the size filter found them unlike the recording's typical worm. For worms of mixed "
        f"sizes, lower {_now(params, 'filt_critical_alpha')}; 0 turns the test off",
        Flag.CUT_BY_EDGE: "the edge filter rejected worms that reach the frame's edge. To keep them, cut short as "
        f"they are, set {_now(params, 'filt_cut_by_edge')} to false",
        Flag.ODD_LENGTH: "the length filter rejected lengths that depart from their track's. Raise "
        f"{_now(params, 'filt_max_length_change')}, or check {_now(params, 'worm_length')} against the worms",
    }
    return remedies.get(flag, "skeletonising failed. The report shows examples")
