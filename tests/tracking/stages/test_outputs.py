"""From rendered videos to the tracking files."""

import json

import av
import cv2
import h5py
import numpy as np
import pytest
import tables
import tifffile
import zarr
from distributed import Client, LocalCluster

from chunkworm import Params, open_video, run
from chunkworm.formats.versions import FORMAT_VERSION, FORMAT_VERSION_ATTRIBUTE
from chunkworm.simulate import Plate, render, simulate, write_plate, write_video
from chunkworm.tracking.stages import masking as scan
from chunkworm.tracking.stages import rows as partitioning
from chunkworm.tracking.stages import skeletons as measure
from chunkworm.tracking.tables import BlobRejection
from tests.support import (
    assert_opens_with_pytables_and_pandas,
    assert_same_arrays,
    assert_same_outputs,
    good_skeletons,
    match_truth,
    read_arrays,
)

BUSY_PLATE = Plate(frame_shape=(300, 360), frame_count=310, worm_count=5, may_meet=True, makes_omega_turns=True, seed=6)
PARAMS = Params(
    analysis_type="BASE",
    microns_per_pixel=10,
    compression_buff=10,
    save_full_interval=100,
    traj_max_frames_gap=12,
    int_save_maps=True,
)


@pytest.fixture(scope="module")
def busy(tmp_path_factory):
    """A video whose worms meet and coil, and the folder of its results from one block on one thread."""
    folder = tmp_path_factory.mktemp("busy")
    truth = simulate(BUSY_PLATE)
    frames = np.stack(list(render(BUSY_PLATE, truth.skeleton, truth.width)))
    frames[118:122] = frames.max(axis=0)  # the worms vanish across a seam
    write_video(folder / "plate.mp4", frames)
    run(folder / "plate.mp4", folder / "out", PARAMS, workers=1, chunk_frames=10_000)
    return folder / "plate.mp4", folder / "out"


@pytest.mark.parametrize(("chunk_frames", "workers"), [(None, 2), (1, 3), (37, 1), (150, 2)])
def test_chunking_and_workers_change_nothing(busy, tmp_path, chunk_frames, workers):
    video, expected = busy
    run(video, tmp_path, PARAMS, workers=workers, chunk_frames=chunk_frames)
    assert_same_outputs(tmp_path, expected)
    assert (tmp_path / "plate_subsample.avi").read_bytes() == (expected / "plate_subsample.avi").read_bytes()


def test_a_cluster_of_processes_changes_nothing(busy, tmp_path):
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        run(busy[0], tmp_path, PARAMS, scheduler=client, chunk_frames=60)
    assert_same_outputs(tmp_path, busy[1])


def test_small_parts_and_partitions_change_nothing(busy, tmp_path, monkeypatch):
    monkeypatch.setattr(scan, "_PART_BYTES", 300_000)
    monkeypatch.setattr(measure, "_TASK_ROWS", 150)
    monkeypatch.setattr(partitioning, "WINDOW_FRAMES", 97)
    run(busy[0], tmp_path, PARAMS, chunk_frames=120)
    for name in ("plate.hdf5", "plate_intensities.hdf5"):
        assert_same_arrays(tmp_path / name, busy[1] / name)
    cut, whole = (good_skeletons(folder / "plate_skeletons.hdf5") for folder in (tmp_path, busy[1]))
    assert [array.tobytes() for array in cut] == [array.tobytes() for array in whole]


def test_the_masked_video_gives_the_same_results_as_the_video(busy, tmp_path):
    params = Params(analysis_type="BASE", traj_max_frames_gap=12, int_save_maps=True)
    run(busy[1] / "plate.hdf5", tmp_path, params, chunk_frames=70)
    for name in ("plate_skeletons.hdf5", "plate_intensities.hdf5"):
        assert_same_arrays(tmp_path / name, busy[1] / name)
    with h5py.File(tmp_path / "plate_skeletons.hdf5") as file:
        assert file["trajectories_data"].attrs["microns_per_pixel"] == 10


def test_the_masked_file_holds_each_frame_once(busy):
    frames, masked = np.maximum(open_video(busy[0]).compute(), 1), read_arrays(busy[1] / "plate.hdf5")
    kept = masked["mask"] > 0
    assert 0.02 < kept.mean() < 0.4
    np.testing.assert_array_equal(masked["mask"], frames * kept)
    np.testing.assert_array_equal(masked["full_data"], frames[::100])
    np.testing.assert_allclose(masked["mean_intensity"], frames.mean(axis=(1, 2)), rtol=1e-6)
    np.testing.assert_array_equal(masked["timestamp/raw"], np.arange(310))
    np.testing.assert_allclose(masked["timestamp/time"], np.arange(310) / 25)


def test_the_subsample_has_every_16th_frame_at_a_fifth_of_the_size(busy):
    with av.open(str(busy[1] / "plate_subsample.avi")) as container:
        assert container.streams.video[0].average_rate == 12.5
        assert json.loads(container.metadata["comment"])[FORMAT_VERSION_ATTRIBUTE] == FORMAT_VERSION
        small = np.stack([frame.to_ndarray(format="gray") for frame in container.decode(video=0)])
    expected = read_arrays(busy[1] / "plate.hdf5")["mask"][::16].reshape(20, 60, 5, 72, 5).mean(axis=(2, 4))
    assert np.abs(small - expected).mean() < 2


def test_rows_refer_to_each_other_and_every_loss_has_a_reason(busy):
    arrays, intensities = (read_arrays(busy[1] / f"plate_{name}.hdf5") for name in ("skeletons", "intensities"))
    rows, blobs = arrays["trajectories_data"], arrays["plate_worms"]
    np.testing.assert_array_equal(rows["skeleton_id"], np.arange(len(arrays["skeleton"])))
    np.testing.assert_array_equal(np.lexsort((rows["frame_number"], rows["worm_index_joined"])), rows["skeleton_id"])
    np.testing.assert_array_equal(rows["has_skeleton"], np.isfinite(arrays["contour_side1_length"]))
    np.testing.assert_array_equal(rows["is_good_skel"], rows["skel_outliers_flag"] == 0)
    assert 0 < rows["is_good_skel"].mean() < 1 and (rows["plate_worm_id"] < 0).any()
    seen = rows[rows["plate_worm_id"] >= 0]
    is_shared = blobs["rejection"][seen["plate_worm_id"]] == BlobRejection.SHARED
    np.testing.assert_array_equal(blobs["frame_number"][seen["plate_worm_id"]], seen["frame_number"])
    seen = seen[~is_shared]
    assert is_shared.any() and sorted(seen["plate_worm_id"]) == np.flatnonzero(blobs["rejection"] == 0).tolist()
    for name in ("frame_number", "worm_index_joined"):
        np.testing.assert_array_equal(blobs[name][seen["plate_worm_id"]], seen[name])
    valid = intensities["trajectories_data_valid"]
    np.testing.assert_array_equal(valid, rows[rows["int_map_id"] >= 0])
    np.testing.assert_array_equal(valid["int_map_id"], np.arange(len(intensities["straighten_worm_intensity"])))


def test_files_open_with_pytables_and_say_how_they_were_made(busy):
    for name, step in (("", "COMPRESS"), ("_skeletons", "INT_SKE_ORIENT"), ("_intensities", "INT_PROFILE")):
        assert_opens_with_pytables_and_pandas(path := busy[1] / f"plate{name}.hdf5")
        with tables.open_file(path) as file:
            assert file.root._v_attrs[FORMAT_VERSION_ATTRIBUTE] == FORMAT_VERSION
            record = json.loads(file.get_node(f"/provenance_tracking/{step}").read())
        assert json.loads(record["func_arguments"])["traj_max_frames_gap"] == 12
        assert record["pkgs_versions"]["numpy"] == np.__version__
    with tables.open_file(busy[1] / "plate_skeletons.hdf5") as file:
        attributes = file.root.trajectories_data.attrs
        assert (attributes.xy_units, attributes.time_units, attributes.bgnd_param) == ("micrometers", "seconds", b"{}")
        assert attributes.fps == 25


def test_worms_that_meet_and_coil_are_found_when_free_and_never_swapped(busy):
    truth = simulate(BUSY_PLATE)
    rows, worm, error, is_backwards = match_truth(busy[1] / "plate_skeletons.hdf5", truth)
    right = error < 0.05 * BUSY_PLATE.worm_length
    found = np.zeros_like(truth.touches_other)
    found[rows["frame_number"][right], worm[right]] = True
    assert found[~truth.touches_other & ~truth.touches_itself].mean() > 0.95
    assert right.mean() > 0.98 and not is_backwards[right].any()


@pytest.mark.parametrize("is_light", [True, False])
def test_separate_worms_each_get_one_track_with_accurate_skeletons(tmp_path, is_light):
    plate = Plate(frame_shape=(300, 400), frame_count=120, worm_count=3, debris_count=0, is_light_background=is_light)
    truth = write_plate(tmp_path / "a.mp4", plate)
    result = run(tmp_path / "a.mp4", tmp_path, Params(analysis_type="BASE", is_light_background=is_light))
    rows, worm, error, is_backwards = match_truth(tmp_path / "a_skeletons.hdf5", truth)
    assert (result.counts.frames, result.counts.tracks, result.counts.good_skeletons) == (120, 3, 360)
    assert len(set(zip(rows["worm_index_joined"], worm, strict=True))) == 3
    assert np.median(error) < 0.02 * plate.worm_length and not is_backwards.any()
    # Most of that lies along the body, where the thin tail fades out. Across it the skeleton is far closer.
    lines, middles = truth.skeleton[rows["frame_number"], worm], good_skeletons(tmp_path / "a_skeletons.hdf5")[1][:, 24]
    closed = np.concatenate([lines, lines[:, ::-1]], axis=1)
    across = [cv2.pointPolygonTest(line, point.tolist(), True) for line, point in zip(closed, middles, strict=True)]
    assert np.abs(across).mean() < 0.15


def test_one_worm_keeps_one_track_through_blank_frames_and_dropped_ones(tmp_path):
    plate = Plate(frame_shape=(200, 200), frame_count=150, worm_count=1, debris_count=0)
    truth = simulate(plate)
    frames = np.stack(list(render(plate, truth.skeleton, truth.width)))
    frames[50:100] = 180
    steps = np.r_[0:20, 22:152]
    video = write_video(tmp_path / "a.mp4", frames, frame_steps=steps)
    run(video, tmp_path, Params(analysis_type="BASE_SINGLE"), chunk_frames=25)
    rows = read_arrays(tmp_path / "a_skeletons.hdf5")["trajectories_data"]
    assert set(rows["worm_index_joined"]) == {1}
    np.testing.assert_array_equal(rows["timestamp_raw"], steps)
    np.testing.assert_array_equal(np.flatnonzero(rows["is_good_skel"]), np.r_[0:50, 100:150])


@pytest.mark.parametrize(("frame_count", "worm_count"), [(30, 0), (1, 2)])
def test_no_worms_or_one_frame_give_valid_files(tmp_path, frame_count, worm_count):
    plate = Plate(frame_shape=(240, 320), frame_count=frame_count, worm_count=worm_count, debris_count=0)
    write_plate(tmp_path / "a.mp4", plate)
    result = run(tmp_path / "a.mp4", tmp_path / "out", Params(detector_widths=()), estimate=True)
    assert sorted((tmp_path / "out").glob("*.[ah]*")) == sorted(result.files)
    for path in (tmp_path / "out").glob("*.hdf5"):
        assert_opens_with_pytables_and_pandas(path)
    arrays = read_arrays(tmp_path / "out/a_skeletons.hdf5")
    assert (len(arrays["trajectories_data"]), len(arrays["plate_worms"])) == (0, worm_count)
    assert arrays["skeleton"].shape == (1, 49, 2) and np.isnan(arrays["skeleton"]).all()


def test_a_lossless_copy_in_any_format_gives_the_same_skeletons(tmp_path):
    plate = Plate(frame_shape=(151, 203), frame_count=24, worm_count=1)
    truth = simulate(plate)
    frames = np.stack(list(render(plate, truth.skeleton, truth.width)))
    copies = [write_video(tmp_path / f"h264.{kind}", frames, lossless=True) for kind in ("mp4", "mov", "mkv", "ts")]
    for name, codec in (("ffv1.avi", "ffv1"), ("raw.avi", "rawvideo"), ("ffv1.wmv", "ffv1"), ("png.mov", "png")):
        copies.append(write_video(tmp_path / name, frames, codec=codec, pixel_format="gray"))
    tifffile.imwrite(tmp_path / "stack.tif", frames)
    tifffile.imwrite(tmp_path / "deep.tif", frames.astype(np.uint16) * 257, bigtiff=True)
    zarr.create_array(tmp_path / "array.zarr", data=frames, chunks=(5, *plate.frame_shape))
    (tmp_path / "images").mkdir()
    for number, frame in enumerate(frames):
        cv2.imwrite(str(tmp_path / f"images/{number}.png"), frame)
    copies += [tmp_path / name for name in ("stack.tif", "deep.tif", "array.zarr", "images")]
    skeletons = set()
    for index, copy in enumerate(copies):
        run(
            copy,
            tmp_path / str(index),
            Params(analysis_type="BASE", expected_fps=25, compression_buff=6),
            chunk_frames=6,
        )
        found = good_skeletons(next((tmp_path / str(index)).glob("*_skeletons.hdf5")))[1]
        assert len(found) == 24, copy.name
        skeletons.add(found.tobytes())
    assert len(skeletons) == 1
