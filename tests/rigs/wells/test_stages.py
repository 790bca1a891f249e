import json
import re

import cv2
import h5py
import numpy as np
import pandas as pd
import pytest

from chunkworm.formats.hdf5_reader import read_attributes
from chunkworm.simulate import Plate, write_video
from chunkworm.simulate.wells import Wells, render_wells, simulate_wells
from tests.support import assert_opens_with_pytables_and_pandas, assert_same_arrays, assert_same_outputs, read_arrays
from tests.workflow.recordings import command

FRAMES = 24
HYDRA_NAMES = [f"{row}{column}".encode() for row in "DCBA" for column in "4321"]
ROUND_NAMES = [b"A1", b"A2", b"B1", b"B2"]
HYDRA = {"MWP_mapping": "HYDRA_96WP_UPRIGHT.json", "microns_per_pixel": 9000 / 170}
ROUND = {"MWP_rows": 2, "MWP_columns": 2, "MWP_well_shape": "circle"}
SMALL_WORMS = {"mask_median_size": 3, "compression_buff": 6, "microns_per_pixel": 20}


def record(path, wells, side):
    count = wells.rows * wells.columns
    plate = Plate(frame_shape=(side, side), frame_count=FRAMES, worm_count=count, worm_length=50)
    truth, _ = simulate_wells(plate, wells)
    return write_video(path, render_wells(plate, wells, truth)), truth


@pytest.fixture(scope="module")
def square(tmp_path_factory):
    wells = Wells(spacing=170, shift=(16, -11), degrees=2, roaming=0.8)
    return record(tmp_path_factory.mktemp("square") / "plate.22956818.mp4", wells, 690)


@pytest.fixture(scope="module")
def circles(tmp_path_factory):
    wells = Wells(rows=2, columns=2, is_round=True, spacing=240, size=0.85, shift=(-14, 9), degrees=-2, wall_width=0.02)
    return record(tmp_path_factory.mktemp("round") / "plate.mp4", wells, 500)


def settings(values):
    return [word for name, value in values.items() for word in ("--set", f"{name}={json.dumps(value)}")]


def run(path, folder, values, *flags, estimates=False):
    file = folder.with_suffix(".json")
    file.write_text(json.dumps(SMALL_WORMS | values))
    outcome = command("run", path, "-o", folder, *flags, *(settings(values) if estimates else ("-p", file)))
    assert outcome.status == 0, outcome.err
    return outcome


def assert_right_wells(folder, truth, names):
    """Every worm is seen in every frame, nothing else is, and each has its own well."""
    found = read_arrays(next(folder.glob("*_featuresN.hdf5")))
    rows = found["trajectories_data"]
    places = np.column_stack([rows["coord_x"], rows["coord_y"]])[:, None]
    distances = np.linalg.norm(truth.skeleton.mean(axis=2)[rows["frame_number"]] - places, axis=-1)
    assert len(rows) == FRAMES * len(names) and distances.min(axis=1).max() < 15
    assert found["timeseries_data"]["well_name"].tolist() == [names[worm] for worm in distances.argmin(axis=1)]
    assert set(found["features_stats"]["well_name"]) == set(names)


@pytest.mark.parametrize("estimates", [False, True])
def test_every_worm_gets_its_square_well(square, tmp_path, estimates):
    run(square[0], tmp_path / "out", HYDRA, estimates=estimates)
    assert_right_wells(tmp_path / "out", square[1], HYDRA_NAMES)
    masked = tmp_path / "out/plate.22956818.hdf5"
    assert_opens_with_pytables_and_pandas(masked)
    with h5py.File(masked) as file:
        table, attributes = file["fov_wells"][:], read_attributes(file["fov_wells"])
    boxes = [(name, "<i8") for name in ("x_min", "x_max", "y_min", "y_max")]
    assert table.dtype == np.dtype([*boxes, ("well_name", "S3"), ("is_good_well", "<i8")])
    assert attributes["img_shape"].tolist() == [690, 690]
    expected = {"camera_serial": "22956818", "channel": "Ch1", "n_wells_in_fov": 16, "is_dubious": 0}
    assert expected.items() <= attributes.items()


@pytest.mark.parametrize("estimates", [False, True])
def test_every_worm_gets_its_round_well_and_its_row_in_a_summary(circles, tmp_path, estimates):
    run(circles[0], tmp_path / "out", ROUND, estimates=estimates)
    assert_right_wells(tmp_path / "out", circles[1], ROUND_NAMES)
    assert command("summarize", tmp_path / "out").status == 0
    summary = pd.read_csv(next(tmp_path.glob("out/features_summary*")), comment="#")
    assert summary[["well_name", "n_skeletons"]].to_numpy().tolist() == [[n.decode(), FRAMES] for n in ROUND_NAMES]


def test_chunks_change_nothing_and_a_masked_file_brings_its_wells(circles, tmp_path):
    run(circles[0], tmp_path / "whole", ROUND)
    run(circles[0], tmp_path / "cut", ROUND, "--chunk-frames", 6)
    assert_same_outputs(tmp_path / "whole", tmp_path / "cut")
    run(tmp_path / "whole/plate.hdf5", tmp_path / "again", {})
    for name in ("plate_skeletons.hdf5", "plate_featuresN.hdf5"):
        assert_same_arrays(tmp_path / "whole" / name, tmp_path / "again" / name)


def test_wells_are_found_in_a_file_that_was_masked_without_them(square, tmp_path):
    run(square[0], tmp_path / "plain", {"compression_buff": 6}, "--end", "COMPRESS")
    run(tmp_path / "plain/plate.22956818.hdf5", tmp_path / "out", HYDRA)
    assert_right_wells(tmp_path / "out", square[1], HYDRA_NAMES)


def test_a_doubtful_fit_is_flagged_and_its_advice_can_be_followed(square, tmp_path):
    fewer = {"MWP_rows": 3, "MWP_columns": 4}
    message = " ".join(run(square[0], tmp_path / "out", fewer, "--end", "COMPRESS").err.split())
    assert "doubtful: more wells" in message
    with h5py.File(tmp_path / "out/plate.22956818.hdf5") as file:
        assert file["fov_wells"].attrs["is_dubious"] == 1
        boxes = file["fov_wells"]["x_min"]
    centres = json.loads(re.search(r"MWP_well_centres=(.*?)'", message)[1])
    assert "is doubtful" not in run(square[0], tmp_path / "out", fewer | {"MWP_well_centres": centres}).err
    with h5py.File(tmp_path / "out/plate.22956818_featuresN.hdf5") as file:
        assert file["fov_wells"].attrs["is_dubious"] == 0
        assert file["fov_wells"]["x_min"] == pytest.approx(boxes, abs=1)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (HYDRA, "none of the mapping's cameras"),
        (ROUND | {"MWP_well_centres": [[380, 380], [120, 120]]}, "does not put"),
        (ROUND | {"MWP_well_centres": [[1200, 1200], [3800, 3800]]}, "does not put"),
        ({"MWP_rows": 60, "MWP_columns": 2}, "too few"),
    ],
)
def test_wells_that_cannot_be_placed_stop_the_run(circles, tmp_path, values, message):
    outcome = command("run", circles[0], "-o", tmp_path, *settings(values))
    assert outcome.status and message in " ".join((outcome.out + outcome.err).split())
    assert not list(tmp_path.glob("*.hdf5"))


def test_the_picture_tints_what_would_be_masked(circles, tmp_path):
    arguments = ("params", circles[0], "--wells-picture", tmp_path / "wells.png", *settings(ROUND))
    assert command(*arguments).status == 0
    blue, _, red = np.moveaxis(cv2.imread(str(tmp_path / "wells.png")).astype(int), -1, 0)
    assert (red <= blue).sum() == pytest.approx(4 * np.pi * (0.9 * 102) ** 2, rel=0.03)
    assert "exists" in command(*arguments).err


@pytest.mark.parametrize("gap", [0, 2])
def test_no_track_crosses_a_wall(tmp_path, gap):
    """One worm vanishes beside a wall, and another appears just beyond it."""
    frames = np.full((12 + gap, 120, 240), 190, np.uint8)
    frames[:6, 35:85, 104:110] = frames[6 + gap :, 35:85, 130:136] = 90
    frames[:, :, 118:122] = 40
    given = {"MWP_rows": 1, "MWP_columns": 2, "MWP_well_centres": [[60, 60], [180, 60]], "MWP_well_masked_edge": 0.04}
    reach = {"traj_max_allowed_dist": 50, "traj_max_frames_gap": 5, "analysis_type": "BASE"}
    run(write_video(tmp_path / "plate.mp4", frames, lossless=True), tmp_path / "out", given | reach)
    rows = read_arrays(tmp_path / "out/plate_skeletons.hdf5")["trajectories_data"]
    assert [set(rows["coord_x"][rows["worm_index_joined"] == track] > 120) for track in (1, 2)] == [{False}, {True}]


def test_asking_a_masked_file_for_wells_outdates_its_results(square, tmp_path):
    run(square[0], tmp_path / "plain", {}, "--end", "COMPRESS")
    for values in ({}, {"MWP_total_n_wells": 96}):
        run(tmp_path / "plain/plate.22956818.hdf5", tmp_path / "out", values)
    assert_right_wells(tmp_path / "out", square[1], HYDRA_NAMES)
