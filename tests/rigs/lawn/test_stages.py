import dataclasses
import json
import shutil

import cv2
import h5py
import numpy as np
import pytest

import chunkworm
from chunkworm import Params
from chunkworm.core.errors import UsageError
from chunkworm.rigs.lawn.stages import food_polygon
from chunkworm.simulate import Plate
from chunkworm.simulate.lawn import Lawn, write_lawn_plate
from tests.support import assert_same_outputs, read_arrays
from tests.workflow.recordings import command, snapshot

PLATE = Plate(frame_shape=(300, 360), frame_count=55, worm_count=4, worm_length=60, texture=1.5)
LAWN = Lawn(centre=(0.05, 0), radius=0.36)
PARAMS = Params(analysis_type="TIERPSY_AEX", microns_per_pixel=10, save_full_interval=20)
CORNERS = [[10.5, 20], [200, 20], [200, 250.25], [10.5, 250.25]]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("food")
    write_lawn_plate(folder / "plate.mp4", PLATE, LAWN)
    chunkworm.run(folder / "plate.mp4", folder / "out", PARAMS, workers=1)
    return folder


def check_distances(features_file, edge, pixels):
    arrays = read_arrays(features_file)
    series = arrays["timeseries_data"][np.isfinite(arrays["timeseries_data"]["dist_from_food_edge"])]
    centres = np.stack([series["coord_x_body"], series["coord_y_body"]], axis=1) / 10
    true = np.array([cv2.pointPolygonTest(np.float32(edge), centre, True) for centre in centres.tolist()])
    assert len(true) > 150 and true.min() < 0 < true.max()
    np.testing.assert_allclose(series["dist_from_food_edge"] / 10, true, atol=pixels)


def test_the_found_edge_reaches_both_files_the_features_and_the_report(folder):
    edge = read_arrays(folder / "out/plate_skeletons.hdf5")["food_cnt_coord"]
    np.testing.assert_array_equal(read_arrays(folder / "out/plate.hdf5")["food_cnt_coord"], edge)
    assert LAWN.error_of(edge, PLATE.frame_shape) < 0.005
    check_distances(folder / "out/plate_featuresN.hdf5", edge, 1)
    page = (folder / "out/plate_report.html").read_text("utf-8")
    assert "edge of the lawn" in page and page.count('d="M{:.1f} {:.1f} '.format(*edge[0])) >= 2


def test_chunks_or_a_masked_input_change_nothing(folder, tmp_path):
    chunkworm.run(folder / "plate.mp4", tmp_path / "chunked", PARAMS, workers=2, chunk_frames=25)
    assert_same_outputs(tmp_path / "chunked", folder / "out")
    (tmp_path / "in").mkdir()
    masked, before = shutil.copy(folder / "out/plate.hdf5", tmp_path / "in"), snapshot(tmp_path / "in")
    chunkworm.run(masked, tmp_path / "out", PARAMS, end="FOOD_CNT", workers=1)
    ours, first = (read_arrays(each / "out/plate_skeletons.hdf5")["food_cnt_coord"] for each in (tmp_path, folder))
    assert (ours == first).all() and snapshot(tmp_path / "in") == before


def test_a_polygon_replaces_the_found_edge(folder, tmp_path):
    out = shutil.copytree(folder / "out", tmp_path / "out")
    chunkworm.run(folder / "plate.mp4", out, PARAMS.model_copy(update={"food_polygon": tuple(map(tuple, CORNERS))}))
    assert read_arrays(out / "plate_skeletons.hdf5")["food_cnt_coord"].tolist() == [*CORNERS, CORNERS[0]]
    check_distances(out / "plate_featuresN.hdf5", CORNERS, 2)


def test_a_bare_plate_gets_a_message_and_its_other_features(tmp_path, caplog):
    write_lawn_plate(tmp_path / "bare.mp4", PLATE, dataclasses.replace(LAWN, shade=0, rim_shade=0))
    chunkworm.run(tmp_path / "bare.mp4", tmp_path, Params(find_food=True), workers=1)
    assert "No lawn is found in bare.mp4" in caplog.text
    assert all("food_cnt_coord" not in read_arrays(path) for path in tmp_path.glob("*.hdf5"))
    assert np.isfinite(read_arrays(tmp_path / "bare_featuresN.hdf5")["timeseries_data"]["speed"]).any()
    assert "no lawn found" in (tmp_path / "bare_report.html").read_text("utf-8")


def test_a_masked_video_without_unmasked_frames_gets_a_message(folder, tmp_path, caplog):
    masked = shutil.copy(folder / "out/plate.hdf5", tmp_path)
    with h5py.File(masked, "r+") as file:
        del file["full_data"]
    chunkworm.run(masked, tmp_path / "out", PARAMS, end="FOOD_CNT", workers=1)
    assert "has no unmasked frame" in caplog.text


@pytest.mark.parametrize(
    ("heading", "line", "encoding"),
    [
        ("", "{x}\t{y}", "utf-8"),
        ("", "  {x}  {y}", "utf-8"),
        ("Lawn of plate 3\r\n\r\nx (px);y (px)\r\n", "{x};{y}\r\n;\r", "utf-8-sig"),
        (" ,Area,Y,X\n", "{n},0,{y},{x}", "utf-16"),
    ],
)
def test_a_polygon_file_reads_the_same_however_it_was_saved(tmp_path, heading, line, encoding):
    text = heading + "\n".join(line.format(n=n, x=x, y=y) for n, (x, y) in enumerate([*CORNERS, CORNERS[0]]))
    (tmp_path / "edge.csv").write_bytes((text.replace(".", ",") if ";" in line else text).encode(encoding))
    assert food_polygon(Params(food_polygon_file=str(tmp_path / "edge.csv"))).tolist() == [*CORNERS, CORNERS[0]]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("0,0\n9,9\n0,0", "fewer than three"),
        ("0,0\n5,5\n9,9", "encloses only 0"),
        ("0,0\n90,0\n0,80\n90,90", "crosses itself"),
        ("0,0\n90,0\n90,?\n0,90", "Line 3 of"),
        ("#REF!,0\n90,0\n90,90\n0,90", "Line 1 of"),
        ("1,0,0\n2,90,0\n3,90,90", "Line 1 of"),
    ],
)
def test_a_bad_polygon_is_named(tmp_path, text, said):
    (tmp_path / "edge.csv").write_text(text)
    with pytest.raises(UsageError, match=said):
        food_polygon(Params(food_polygon_file=str(tmp_path / "edge.csv")))


def test_and_before_any_work(folder, tmp_path):
    outcome = command("run", folder / "plate.mp4", "-o", tmp_path, "--set", f"food_polygon={json.dumps(CORNERS[:2])}")
    assert outcome.status and "fewer than three" in " ".join((outcome.out + outcome.err).split())
    assert not list(tmp_path.glob("*.hdf5"))
