"""`chunkworm run FILE.wcon`, on worms whose shape and speed are known."""

import base64
import logging

import h5py
import numpy as np
import pytest

from chunkworm import ChunkwormError, Params, run
from chunkworm.results.wcon.files.reader import open_wcon
from chunkworm.results.wcon.stages import importing, inference
from chunkworm.results.wcon.stages.exporting import export_wcon
from tests.features.tierpsy.running import read_all
from tests.results.wcon.files.documents import UNITS, load, put_wcon, record
from tests.support import assert_same_arrays
from tests.workflow.recordings import command, names_in, put_video, snapshot

RADIUS, LENGTH, SPEED, WIDTH = 500, 1000, 200, 80
MIDBODY_SPEED = SPEED * np.cos(np.arange(-8, 9) / 48 * LENGTH / RADIUS).mean()  # the mean of an arc lies inside it
TIMES = np.arange(150) / 25


def circling(times=TIMES, points=49, offset=0.0):
    """A worm that crawls head first round a circle. `offset` gives its sides, which meet at the tips."""
    along = np.linspace(0, 1, points)
    angles = (SPEED * times[:, None] - LENGTH * along) / RADIUS
    radii = RADIUS + offset * np.sin(np.pi * along)
    return np.stack([radii * np.cos(angles), radii * np.sin(angles)], axis=-1)


def outlined(shift=0, is_reversed=False):
    ring = np.concatenate(
        [circling(points=31, offset=WIDTH / 2), circling(points=21, offset=-WIDTH / 2)[:, -2:0:-1]], 1
    )
    ring = np.roll(ring[:, ::-1] if is_reversed else ring, shift + is_reversed, axis=1)
    return {"px": ring[..., 0], "py": ring[..., 1]}


def imported(folder, data, units=UNITS, **values):
    source = put_wcon(folder / "worm.wcon", data, units)
    run(source, params=Params(**{"analysis_type": "BASE", **values}), workers=1)
    with h5py.File(folder / "worm_skeletons.hdf5") as file:
        return read_all(folder / "worm_skeletons.hdf5") | dict(file["trajectories_data"].attrs)


@pytest.mark.parametrize("points", [11, 49, 120])
def test_both_feature_sets_have_the_known_answers(tmp_path, points):
    source = put_wcon(tmp_path / "worm.wcon", [record("7", TIMES, circling(points=points), head="L", **outlined())])
    result = run(source, tmp_path / "out", Params(analysis_type="TIERPSY_AND_OPENWORM"), workers=1)
    assert (result.counts.tracks, result.counts.good_skeletons) == (1, 150)
    tierpsy, openworm = read_all(result.files[1])["timeseries_data"], read_all(result.files[2])["features_timeseries"]
    assert set(tierpsy["worm_index"]) == set(openworm["worm_index"]) == {7}
    for values, expected in (
        (tierpsy["length"], LENGTH),
        (openworm["length"], LENGTH),
        (tierpsy["speed_midbody"], MIDBODY_SPEED),
        (openworm["midbody_speed"], SPEED),
        (np.abs(tierpsy["curvature_midbody"]), 1 / RADIUS),
        (openworm["area"], 2 / np.pi * WIDTH * LENGTH),
    ):
        assert np.nanmedian(values) == pytest.approx(expected, rel=0.02)


def test_without_outlines_the_rest_is_measured_and_a_warning_says_why(tmp_path, caplog):
    source = put_wcon(tmp_path / "worm.wcon", [record("1", TIMES, circling(points=11))])
    result = run(source, params=Params(analysis_type="TIERPSY_AND_OPENWORM"), workers=1)
    assert "has no outlines" in caplog.text
    for path, name in zip(result.files[1:], ("timeseries_data", "features_timeseries"), strict=True):
        rows = read_all(path)[name]
        assert np.isnan(rows["area"]).all() and np.nanmedian(rows["length"]) == pytest.approx(LENGTH, rel=0.01)


@pytest.mark.parametrize(
    "outline",
    [
        outlined() | {"ptail": 30},
        outlined(shift=13),
        outlined(is_reversed=True) | {"ptail": 20},
        outlined(-30) | {"ptail": 20},
    ],
    ids=["ptail", "anywhere", "reversed", "from the tail"],
)
@pytest.mark.parametrize(("ventral", "head", "side"), [("CW", "L", "clockwise"), ("CW", "R", "anticlockwise")])
def test_outlines_become_sides_with_the_belly_first(tmp_path, outline, ventral, head, side):
    lines = circling()[:, :: 1 if head == "L" else -1]
    found = imported(tmp_path, record("1", TIMES, lines, head=head, ventral=ventral, **outline))
    assert found["ventral_side"].decode() == side
    np.testing.assert_allclose(found["skeleton"], circling(), atol=1e-3)
    np.testing.assert_allclose(found["contour_width"][9], WIDTH * np.sin(np.linspace(0, np.pi, 49)), atol=2)
    inner, outer = circling(offset=-WIDTH / 2), circling(offset=WIDTH / 2)
    for name, expected in zip(
        ("contour_side1", "contour_side2"), (inner, outer)[:: 1 if head == "L" else -1], strict=True
    ):
        np.testing.assert_allclose(found[name][:, [0, 24, 48]], expected[:, [0, 24, 48]], atol=1)


def test_an_unknown_head_is_found_from_the_motion_unless_some_frames_name_it(tmp_path):
    is_turned = np.random.default_rng(0).random(150) < 0.7
    lines = np.where(is_turned[:, None, None], circling()[:, ::-1], circling())
    heads = ["?"] * 150
    np.testing.assert_allclose(
        imported(tmp_path, record("1", TIMES, lines, head=heads))["skeleton"], circling(), atol=1e-3
    )
    heads[70] = "L" if is_turned[70] else "R"
    backwards = imported(tmp_path / "named", record("1", TIMES, lines, head=heads))["skeleton"]
    np.testing.assert_allclose(backwards, circling()[:, ::-1], atol=1e-3)


@pytest.mark.parametrize(
    ("fps", "decimals", "start", "first"), [(30, 2, 0, 0), (25, 6, 100, 2500), (0.5, 3, 0, 0), (29.97, 4, 1.7e9, 0)]
)
def test_times_become_frames_with_holes(tmp_path, fps, decimals, start, first):
    frames = np.delete(np.arange(900), [5, *range(40, 50)])
    times = (start + frames / fps).round(decimals)
    found = imported(tmp_path, record("1", times, circling(frames / 25, points=7)))
    assert found["fps"] == fps and found["time_units"] == b"seconds"
    rows = found["trajectories_data"]
    assert rows["frame_number"].tolist() == list(range(first, first + 900))
    assert np.flatnonzero(rows["has_skeleton"]).tolist() == frames.tolist()


def test_speed_is_right_across_missing_times(tmp_path):
    times = TIMES[np.arange(150) % 5 != 2]
    imported(tmp_path, record("1", times, circling(times)), analysis_type="TIERPSY")
    speeds = read_all(tmp_path / "worm_featuresN.hdf5")["timeseries_data"]["speed_midbody"]
    np.testing.assert_allclose(speeds[10:-10], MIDBODY_SPEED, rtol=0.01)


@pytest.mark.parametrize(
    ("times", "message"), [(np.append(TIMES[:-1], 1e6), "nearly all frames empty"), (TIMES * 1e-300, "frames/s")]
)
def test_times_that_no_recording_has_are_refused(tmp_path, times, message):
    with pytest.raises(ChunkwormError, match=message):
        imported(tmp_path, record("1", times, circling()))


def test_pixels_and_frames_take_their_size_from_the_parameters(tmp_path):
    data, units = record("1", np.arange(150), circling() / 10), {"t": "frames", "x": "pixels", "y": "pixels"}
    assert [imported(tmp_path, data, units)[name] for name in ("xy_units", "time_units")] == [b"pixels", b"frames"]
    imported(tmp_path, data, units, analysis_type="TIERPSY", microns_per_pixel=10, expected_fps=25)
    assert read_all(tmp_path / "worm_featuresN.hdf5")["stats"]["speed_midbody_50th"] == pytest.approx(
        MIDBODY_SPEED, rel=0.01
    )


def test_names_become_numbers_and_what_is_lost_is_counted(tmp_path, caplog):
    caplog.set_level(logging.INFO, "chunkworm")
    lines = circling()
    lines[3], lines[4, 9], lines[5] = np.nan, np.nan, 0
    data = [record("wiggy", TIMES, lines, ventral="CW"), record("1", TIMES[[0, 0, 1]], lines[:3], ventral="CCW")]
    found = imported(tmp_path, data)
    assert found["wcon_ids"].tolist() == [(1, b"wiggy"), (2, b"1")]
    assert np.flatnonzero(found["trajectories_data"]["has_skeleton"] == 0).tolist() == [3, 4, 5]
    assert found["ventral_side"] == b"unknown"
    for text in ("/wcon_ids", "2 centre lines have some null", "1 entries", "ventral side differs", "name no head"):
        assert text in caplog.text


def test_the_size_of_the_pieces_changes_no_byte(tmp_path, monkeypatch):
    data = record("1", TIMES, circling(points=11)[:, ::-1], head="?", **outlined())
    imported(tmp_path / "whole", data)
    for module in (importing, inference):
        monkeypatch.setattr(module, "BLOCK_ROWS", 7)
    imported(tmp_path / "pieces", data)
    assert_same_arrays(tmp_path / "whole/worm_skeletons.hdf5", tmp_path / "pieces/worm_skeletons.hdf5")


def test_tierpsys_features_come_back_from_its_skeletons_as_wcon(shared, tmp_path):
    reference = shared / "reference/gaps_food"
    export_wcon(reference / "gaps_food_skeletons.hdf5", tmp_path / "worm.wcon.zip")
    ours, theirs = (
        read_all(run(tmp_path / "worm.wcon.zip", workers=1).files[-1]),
        read_all(reference / "gaps_food_featuresN.hdf5"),
    )
    for name in ("length_50th", "area_50th", "speed_90th", "curvature_midbody_abs_50th", "angular_velocity_abs_IQR"):
        assert ours["stats"][name] == pytest.approx(theirs["stats"][name], rel=1e-3), name
    assert ours["stats"]["width_midbody_50th"] == pytest.approx(theirs["stats"]["width_midbody_50th"], rel=0.03)


def test_centroids_alone_are_told_what_they_lack_and_leave_nothing(tmp_path):
    outcome = command(
        "run", put_wcon(tmp_path / "a.wcon", record("1", TIMES, circling()[:, 0])), "-o", tmp_path / "out"
    )
    assert outcome.status == 1 and "features need skeletons" in outcome.err
    assert [path.name for path in tmp_path.iterdir()] == ["a.wcon"]


def test_no_worms_give_empty_files(tmp_path):
    result = run(put_wcon(tmp_path / "a.wcon", []), params=Params(analysis_type="TIERPSY_AND_OPENWORM"), workers=1)
    assert result.counts.tracks == len(read_all(result.files[1])["timeseries_data"]) == 0


def test_a_folder_of_files_and_parts_is_run_once_and_again_where_it_changes(tmp_path):
    def put_part(index, rows):
        links = {"current": "_0", "next": "_1"} if index == 0 else {"current": "_1", "prev": "_0"}
        put_wcon(tmp_path / f"day/b_{index}.wcon", record("1", TIMES[rows], circling()[rows]), files=links)

    put_wcon(tmp_path / "a.WCON", record("1", TIMES, circling()))
    put_part(0, slice(100))
    put_part(1, slice(100, 140))
    assert "2 not started" in command("status", tmp_path).out
    assert "2 done, 1 skipped, 0 failed" in command("run", tmp_path, "--workers", 1).out
    assert "0 done, 3 skipped, 0 failed" in command("run", tmp_path, "--workers", 1).out
    assert command("status", tmp_path).out.endswith("\n2 done.\n")
    put_part(1, slice(100, 150))
    assert "1 done, 1 out of date" in command("status", tmp_path, "--set", "analysis_type=TIERPSY").out
    assert "1 done, 2 skipped, 0 failed" in command("run", tmp_path, "--workers", 1).out
    assert len(read_all(tmp_path / "day/b_0_featuresN.hdf5")["timeseries_data"]) == 150
    assert [path.name for path in run(tmp_path / "a.WCON", params=Params(feat_gap_to_interp_s=1)).written] == [
        "a_featuresN.hdf5"
    ]


def test_an_export_does_not_replace_the_results_that_it_came_from(tmp_path):
    results = tmp_path / "out"
    run(put_video(tmp_path / "plate.mp4"), results, Params(), workers=1)
    (results / "plate.hdf5").unlink()
    export_wcon(results / "plate_featuresN.hdf5", results / "plate.wcon")
    before = snapshot(results)
    with pytest.raises(ChunkwormError, match="holds the results of a recording called plate"):
        run(results / "plate.wcon")
    assert "finished already" in command("run", results).out
    assert snapshot(results) == before
    assert run(results / "plate.wcon", tmp_path / "again", workers=1).counts.tracks == 2
    assert names_in(tmp_path / "again") == ["plate_featuresN.hdf5", "plate_skeletons.hdf5"]


def test_metadata_keeps_its_units_through_a_round_trip(tmp_path):
    metadata = {"arena": {"style": "petri", "size": 9}, "age": 3, "temperature": 68, "@lab": {"dose": 2}}
    units = {"size": "cm", "age": "d", "temperature": "F", "dose": "mM"}
    source = put_wcon(tmp_path / "worm.wcon", [record("1", TIMES, circling())], UNITS | units, metadata=metadata)
    run(source, tmp_path / "out", Params(analysis_checkpoints=["TRAJ_CREATE", "WCON_EXPORT"]), workers=1)
    exported = load(tmp_path / "out/worm.wcon.zip")
    assert units.items() <= exported["units"].items() and exported["metadata"]["arena"]["size"] == 9


@pytest.mark.parametrize("has_long_records", [False, True])
def test_a_pixel_walk_is_an_outline(tmp_path, has_long_records):
    steps = np.array([1] * 40 + [3] * 4 + [0] * 40 + [2] * 4).reshape(-1, 4)
    code = base64.b64encode((steps @ [1, 4, 16, 64]).astype(np.uint8).tobytes()).decode()
    count, line = 30_000 if has_long_records else 3, np.array([[10.0, 24], [90, 24]])
    walks = [None] + [{"px": [10, 20, 2], "n": 88, "4": code}] * (count - 1)
    source = put_wcon(tmp_path / "a.wcon", [record("1", np.arange(count), np.tile(line, (count, 1, 1)), walk=walks)])
    with open_wcon(source) as wcon:
        outlines = wcon.frames(np.array([0, count - 1])).outlines
    assert outlines.counts.tolist() == [0, 88]
    assert outlines.values[[0, 40, 44, 84]].tolist() == [[10, 20], [90, 20], [90, 28], [10, 28]]


def test_the_samples_walk_touches_the_points_of_its_perimeter(shared):
    outlines = []
    for name in ("pixelwalk", "perimeter"):
        with open_wcon(shared / f"samples/wcon/tests/data/{name}.wcon") as wcon:
            outlines.append(wcon.frames(np.arange(1)).outlines.values)
    distances = np.linalg.norm(outlines[0][:, None] - outlines[1], axis=2).min(axis=0)
    assert np.median(distances) < 1e-6 and distances.max() < 101  # a step is 100 µm


def test_a_scale_never_multiplies_real_units(tmp_path):
    source = put_wcon(tmp_path / "worm.wcon", [record("1", TIMES, circling())])
    for given in (source, source, tmp_path / "worm_skeletons.hdf5"):
        run(given, params=Params(microns_per_pixel=10), workers=1)
    lengths = read_all(tmp_path / "worm_featuresN.hdf5")["timeseries_data"]["length"]
    assert np.nanmedian(lengths) == pytest.approx(LENGTH, rel=0.01)
