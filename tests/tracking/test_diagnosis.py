import dataclasses
import functools

import pytest

import chunkworm
from chunkworm import Params
from chunkworm.simulate import Plate, write_plate
from chunkworm.tracking.counts import Counts, list_drops
from chunkworm.tracking.diagnosis import diagnose, show_value
from chunkworm.tracking.skeletons.flags import Flag
from chunkworm.tracking.skeletons.worm_or_not import TrackRejection
from chunkworm.tracking.stages.masking import DROPPED
from chunkworm.tracking.tables import BlobRejection

CLEAN = Plate(frame_shape=(200, 280), frame_count=30, fps=10, worm_count=2, worm_length=80, debris_count=0)
PLATES = {
    "clean": {},
    "dusty": {"debris_count": 40, "seed": 1},
    "dark": {"is_light_background": False},
    "tiny": {"worm_length": 18},
    "eggs": {"worm_count": 0, "debris_count": 4, "worm_length": 240, "noise": 0},
    "brief": {"frame_count": 2},
}
FINE = {"mask_min_area": 5, "traj_min_area": 3, "mask_median_size": 1, "traj_min_box_width": 1, "strel_size": 1}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("diagnosis")

    @functools.cache
    def video(plate):
        write_plate(folder / f"{plate}.mp4", dataclasses.replace(CLEAN, **PLATES[plate]))
        return folder / f"{plate}.mp4"

    def counts_and_advice(plate, values):
        params = Params(**values)
        counts = chunkworm.run(video(plate), folder, params, end="SKE_FILT", force=True, workers=1).counts
        return counts, diagnose(counts, params)

    return counts_and_advice


@pytest.mark.parametrize(
    ("plate", "values"),
    [
        ("dark", {"is_light_background": True}),
        ("clean", {"is_light_background": False}),
        ("clean", {"thresh_C": 200}),
        ("clean", {"thresh_C": -5}),
        ("clean", {"thresh_block_size": 3}),
        ("dusty", {"mask_min_area": 9000}),
        ("dusty", {"mask_max_area": 100}),
        ("clean", {"worm_bw_thresh_factor": 0.5}),
        ("dusty", {"traj_min_area": 3000}),
        ("clean", {"traj_min_box_width": 200}),
        ("clean", {"w_head_angle_thresh": 170}),
        ("clean", {"w_head_angle_thresh": 5}),
        ("clean", {"filt_max_width_ratio": 1}),
        ("clean", {"filt_max_area_ratio": 1}),
    ],
    ids=str,
)
def test_advice_names_the_one_wrong_parameter_and_a_value_that_works(run, plate, values):
    counts, advice = run(plate, values)
    remedy, (name,) = counts.check.remedy, values
    assert list(remedy.values) == [name] and f"Set {name} (now {show_value(values[name])}) to " in advice
    counts, advice = run(plate, remedy.values)
    assert advice == "" and counts.good_skeletons >= 0.9 * CLEAN.worm_count * CLEAN.frame_count


def test_several_wrong_parameters_are_left_to_the_estimate(run):
    _, advice = run("clean", {"thresh_C": 200, "mask_min_area": 9000})
    assert "Leave out the parameter file and any --set" in advice and "finds 100% of the worms" in advice


@pytest.mark.parametrize(
    ("plate", "values", "remedy"),
    [
        ("dusty", {"traj_max_allowed_dist": 0.01}, "Raise traj_max_allowed_dist (now 0.01)"),
        ("clean", {"traj_max_allowed_dist": 1.5}, "Raise traj_max_allowed_dist (now 1.5)"),
        ("clean", {"traj_area_ratio_lim": 1}, "widen traj_area_ratio_lim"),
        ("eggs", {}, "set nn_filter_to_use (now pytorch_default) to none"),
        ("clean", {"roi_size": 20}, "Raise roi_size (now 20)"),
        ("clean", {"filt_max_length_change": 0.0001}, "Raise filt_max_length_change (now 0.0001)"),
        ("tiny", FINE, "centroid positions and speeds are still there"),
        ("tiny", FINE | {"worm_length": 18}, "about 18 pixels long"),
        ("brief", {}, "The video is too short"),
    ],
)
def test_a_poor_run_is_told_what_to_change(run, plate, values, remedy):
    _, advice = run(plate, values)
    assert remedy in advice
    assert advice.endswith(".") and advice.count(". ") <= 1


@pytest.mark.parametrize(
    "values",
    [
        {},
        {"mask_min_area": 5, "traj_min_area": 3},
        {"mask_min_area": 5, "traj_min_area": 3, "nn_filter_to_use": "none"},
        {"mask_min_area": 5, "traj_min_area": 3, "analysis_type": "TIERPSY_SINGLE"},
    ],
)
def test_dust_raises_no_alarm(run, values):
    counts, advice = run("dusty", values)
    assert sum(counts.dropped.values()) > counts.good_skeletons / 2
    assert advice == ""


def test_a_clean_run_and_one_that_stops_at_the_mask_get_no_advice(run):
    assert run("clean", {})[1] == ""
    assert diagnose(Counts(frames=100), Params()) == diagnose(Counts(), Params()) == ""


def test_flickering_dust_is_not_taken_for_broken_links():
    dropped = {"blob_track_too_short": 50_000}
    counts = Counts(frames=1000, blobs=52_000, tracks=2, worm_frames=2000, good_skeletons=1900, dropped=dropped)
    assert diagnose(counts, Params()) == ""


@pytest.mark.parametrize(
    ("dropped", "kept", "remedy"),
    [
        ({"mask_at_edge": 4, "mask_too_small": 900}, 0, "Set keep_border_data (now false) to true"),
        ({"mask_at_edge": 4}, 10, "at most 10% of the frames"),
        ({"blob_not_the_single_worm": 300}, 10, "Set analysis_type"),
        ({"skeleton_unusual_size": 90}, 100, "lower filt_critical_alpha (now 0.01)"),
        ({"skeleton_cut_by_edge": 90}, 100, "filt_cut_by_edge"),
        ({"skeleton_uneven_sides": 90}, 100, "coils and collisions"),
    ],
)
def test_rarer_losses(dropped, kept, remedy):
    blobs = kept + dropped.get("blob_not_the_single_worm", 0)
    counts = Counts(frames=100, blobs=blobs, tracks=min(1, kept), worm_frames=kept, good_skeletons=0, dropped=dropped)
    assert remedy in diagnose(counts, Params())


def test_every_reason_has_words_and_names_real_parameters():
    reasons = [*DROPPED, *(f"skeleton_{flag.name.lower()}" for flag in Flag)]
    reasons += [f"blob_{why.name.lower()}" for why in BlobRejection if why]
    reasons += [f"track_{why.name.lower()}" for why in TrackRejection if why]
    drops = list_drops(dict.fromkeys(reasons, 1))
    assert list(dict.fromkeys(drop.thing for drop in drops)) == ["frame", "mask object", "blob", "track", "skeleton"]
    assert {name for drop in drops for name in drop.parameters} <= set(Params.model_fields)
    assert all(drop.meaning for drop in drops)
