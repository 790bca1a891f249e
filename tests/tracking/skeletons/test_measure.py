import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from chunkworm import Params
from chunkworm.core.geometry import signed_area
from chunkworm.simulate import arc_line, body_widths
from chunkworm.tracking.masking.patches import cut_patches
from chunkworm.tracking.skeletons.filters import fit_size_model, length_flags, shape_flags, size_flags
from chunkworm.tracking.skeletons.flags import Flag
from chunkworm.tracking.skeletons.measure import flip_worms, measure_worms
from chunkworm.tracking.tables import TRAJECTORY

SIDE, AGAR, BODY = 200, 200, 80
WIDTHS = body_widths(10)


def draw(*lines):
    """Tubes with exact edges: drawn eight times too large, then averaged down."""
    canvas = np.full((8 * SIDE, 8 * SIDE), AGAR, np.uint8)
    for line in lines:
        along = np.linspace(0, 48, 600)
        x, y, width = (np.interp(along, range(49), values) for values in (*line.T, WIDTHS))
        for centre, radius in zip(np.stack([x, y], axis=1) * 8 + 3.5, 4 * width, strict=True):
            cv2.circle(canvas, (centre * 16).round().astype(int).tolist(), round(16 * radius), BODY, -1, shift=4)
    return cv2.resize(canvas, (SIDE, SIDE), interpolation=cv2.INTER_AREA)


def measure(image, threshold=(AGAR + BODY) / 2, **values):
    row = np.zeros(1, TRAJECTORY)
    row["coord_x"] = row["coord_y"] = SIDE / 2
    row["roi_size"], row["threshold"], row["area"] = SIDE - 20, threshold, 50
    return measure_worms(cut_patches(image[None], np.ones_like(image)), 0, row, image.shape, Params(**values))


def head_first(worms, line):
    flip_worms(worms, np.linalg.norm(worms["skeleton"][:, 0] - line[0], axis=1) > 10)
    return worms[0]


@given(st.floats(0, 6.3), st.floats(-4, 4), st.floats(0, 1))
def test_an_arc_gives_its_own_line_length_and_width(heading, bend, shift):
    line = arc_line((100 + shift, 100 - shift), 120, heading=heading, bend=bend)
    worm = head_first(measure(draw(line)), line)
    assert worm["trajectory"]["skel_outliers_flag"] == 0
    to_line = [
        abs(cv2.pointPolygonTest(np.r_[line, line[::-1]].astype("f4"), p.tolist(), True)) for p in worm["skeleton"]
    ]
    assert np.mean(to_line) < 0.1
    assert worm["skeleton_length"] == pytest.approx(120, rel=0.04)
    assert worm["width_midbody"] == pytest.approx(np.median(WIDTHS[16:33]) - 1, abs=0.25)


@pytest.mark.parametrize("is_flipped", [False, True])
def test_curves_share_tips_are_evenly_spaced_and_side_1_runs_clockwise(is_flipped):
    worms = measure(draw(arc_line((100, 100), 120, heading=1, bend=2)), resampling_N=31)
    flip_worms(worms, np.array([is_flipped]))
    worm = worms[0]
    for name in ("skeleton", "contour_side1", "contour_side2"):
        steps = np.linalg.norm(np.diff(worm[name], axis=0), axis=1)
        assert len(steps) == 30 and steps.std() < 0.02 * steps.mean()
        assert worm[f"{name}_length"] == pytest.approx(steps.sum(), rel=0.01)
        np.testing.assert_allclose(worm[name][[0, -1]], worm["skeleton"][[0, -1]], atol=1e-4)
    ring = np.concatenate([worm["contour_side1"], worm["contour_side2"][::-1]]).astype(float)
    assert signed_area(ring) == pytest.approx(worm["contour_area"], rel=1e-4) and worm["contour_area"] > 0
    np.testing.assert_allclose(worm["contour_width"][[0, -1]], 0, atol=1e-4)


def test_a_bright_worm_on_dark_gives_the_same_skeleton():
    image = draw(arc_line((100, 100), 120, heading=2, bend=1))
    light, dark = measure(image), measure(255 - image, 255 - (AGAR + BODY) / 2, is_light_background=False)
    np.testing.assert_allclose(dark["skeleton"], light["skeleton"], atol=1e-4)


def test_blob_features_are_opencvs():
    image = draw(arc_line((100, 100), 120, heading=0.5, bend=2))
    features = measure(image)[0]["blob_features"]
    binary, cross = (
        (cv2.medianBlur(image, 3) < 140).astype(np.uint8),
        cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3)),
    )
    binary = cv2.morphologyEx(cv2.morphologyEx(binary, cv2.MORPH_CLOSE, cross), cv2.MORPH_CLOSE, cross, iterations=3)
    (outline,), _ = cv2.findContours(binary, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)
    (x, y), sides, _ = cv2.minAreaRect(outline)
    area, perimeter = cv2.contourArea(outline), cv2.arcLength(outline, True)
    expected = {
        **{"coord_x": x, "coord_y": y, "area": area, "perimeter": perimeter},
        **{
            "box_length": max(sides),
            "box_width": min(sides),
            "quirkiness": np.sqrt(1 - (min(sides) / max(sides)) ** 2),
        },
        **{"compactness": 4 * np.pi * area / perimeter**2, "solidity": area / cv2.contourArea(cv2.convexHull(outline))},
        **{"intensity_mean": image[binary > 0].mean(), "intensity_std": image[binary > 0].std()},
        **{f"hu{i}": value for i, value in enumerate(cv2.HuMoments(cv2.moments(outline)).ravel())},
    }
    assert {name: features[name] for name in expected} == pytest.approx(expected, rel=1e-4)


def test_each_failure_has_its_reason_and_no_skeleton():
    blank = np.full((SIDE, SIDE), AGAR, np.uint8)
    cases = {
        Flag.NO_OBJECT: blank,
        Flag.OUTLINE_TOO_SHORT: cv2.circle(blank.copy(), (100, 100), 6, BODY, -1),
        Flag.TOO_FEW_TIPS: cv2.circle(blank.copy(), (100, 100), 30, BODY, -1),
        Flag.TOO_MANY_TIPS: draw(arc_line((100, 100), 120), arc_line((100, 100), 120, heading=1.5)),
    }
    for flag, image in cases.items():
        worm = measure(image)[0]
        assert (worm["trajectory"]["skel_outliers_flag"], worm["trajectory"]["has_skeleton"]) == (flag, 0)
        assert np.isnan(worm["skeleton"]).all() and np.isnan(worm["profile"]).all()


@pytest.mark.parametrize(
    ("part", "factor", "flags"),
    [
        (slice(0), 1, 0),
        (slice(24, 25), 3, Flag.BULGE),
        (slice(0, 7), 0.1, Flag.UNEVEN_END_AREAS),
        (slice(40, 41), 0.3, Flag.UNEVEN_END_WIDTHS | Flag.BULGE),
        (np.r_[0:8, 41:49], 0.2, Flag.HEAVY_MIDDLE),
    ],
)
def test_shape_flags_name_what_is_wrong_from_either_end(part, factor, flags):
    widths = np.full(49, 8.0)
    widths[part] *= factor
    assert shape_flags(np.stack([widths, widths[::-1]]), Params()).tolist() == [flags, flags]


def test_the_size_model_ignores_outliers_and_rows_without_a_skeleton():
    sizes = np.random.default_rng(0).normal([100, 700, 8], [3, 30, 0.3], (3000, 3))
    sizes[:600] *= [2, 2, 1]
    model = fit_size_model(sizes)
    np.testing.assert_allclose(model.centre, [100, 700, 8], rtol=0.005)
    np.testing.assert_allclose(np.diag(model.covariance) ** 0.5, [3, 30, 0.3], rtol=0.1)
    probes = np.array([[100, 700, 8], [130, 700, 8], [145, 700, 8], [np.nan] * 3])
    assert model.is_outlier(probes, 0.01).tolist() == [False, False, True, False]
    assert not fit_size_model(np.full((50, 3), 100.0)).is_outlier(np.full((1, 3), 102.0), 0.01)


@pytest.mark.parametrize("save_maps", [False, True])
def test_profiles_and_maps_sample_the_image_along_and_across_the_body(save_maps):
    line = arc_line((100, 100), 120)
    line = line[np.argsort(line[:, 0])]
    y, x = np.mgrid[:SIDE, :SIDE]
    image = draw(line)
    image = np.where(image < 140, np.clip(x // 2 + 3 * (y - 100), 1, 130), image).astype(np.uint8)
    worm = head_first(measure(image, int_save_maps=save_maps), line)
    along = np.linspace(*worm["skeleton"][[0, -1], 0], 131)
    np.testing.assert_allclose(worm["profile"][20:-20], along[20:-20] / 2, atol=1)
    if save_maps:  # heading along +x, the columns go up the screen
        across = np.linspace(0.5, -0.5, 15) * worm["width_midbody"]
        np.testing.assert_allclose(worm["map"][65, 3:-3], along[65] / 2 + 3 * across[3:-3], atol=1)
        np.testing.assert_allclose(worm["profile"], np.median(worm["map"][:, 5:10], axis=1), atol=0.1)


def test_a_larger_worm_passes_where_two_that_seldom_look_like_one_do_not():
    model = fit_size_model(np.random.default_rng(0).normal([100, 700, 8], [1, 7, 0.1], (500, 3)))
    tracks, is_shaped = np.repeat([1, 2], 4), np.array([1, 1, 1, 1, 1, 0, 0, 0], bool)
    flags = size_flags(tracks, np.tile([115.0, 900, 9], (8, 1)), is_shaped, model, 0.01)
    assert flags.tolist() == [0] * 4 + [Flag.UNUSUAL_SIZE] * 4


def test_lengths_are_judged_by_their_track_and_brief_tracks_by_the_typical_worm():
    tracks = np.repeat([1, 2, 3], [60, 60, 5])
    lengths = np.r_[np.full(57, 100.0), 105, 88, np.nan, np.full(65, 150.0)]
    flags = length_flags(tracks, lengths, 25, Params(filt_max_length_change=0.08, worm_length=100))
    assert np.flatnonzero(flags == Flag.ODD_LENGTH).tolist() == [58, *range(120, 125)]


def test_a_worm_that_the_frame_cuts_is_flagged_on_request():
    image = draw(arc_line((100, 100), 120, bend=1))[:, :150]
    assert measure(image)[0]["trajectory"]["skel_outliers_flag"] == 0
    assert measure(image, filt_cut_by_edge=True)[0]["trajectory"]["skel_outliers_flag"] == Flag.CUT_BY_EDGE
