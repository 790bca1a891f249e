"""A user's segmenter or masks in place of thresholds."""

import functools
import threading

import cv2
import dask.array as da
import h5py
import numpy as np
import pytest
import tifffile
import zarr

import chunkworm
from chunkworm import ChunkwormError, Params
from chunkworm.simulate import Plate, arc_line, body_widths, render, simulate, write_video
from chunkworm.tracking.masking.labels import to_layers
from tests.engine.clusters.loopback import loopback_client
from tests.support import assert_same_arrays, assert_same_outputs, good_skeletons, match_truth, read_arrays
from tests.workflow.recordings import command

PLATE = Plate(frame_shape=(200, 260), frame_count=60, worm_count=3, worm_length=70, debris_count=0, gradient=0)
TRUTH = simulate(PLATE)
FRAMES = np.stack(list(render(PLATE, TRUTH.skeleton, TRUTH.width)))
LEVEL = int(np.median(FRAMES)) - 30
MASKS = FRAMES < LEVEL
PARAMS = Params(expected_fps=25, compression_buff=5)


def darker(frames, level=LEVEL):
    return frames < level


def run(folder, source=FRAMES, params=PARAMS, **options):
    return chunkworm.run(source, folder, params, **{"name": "plate", "end": "INT_SKE_ORIENT"} | options)


@pytest.fixture(scope="module")
def segmented(tmp_path_factory):
    folder = tmp_path_factory.mktemp("segmented")
    run(folder, segmenter=darker)
    return folder


def test_skeletons_lie_on_the_worms_and_keep_their_grey_levels(segmented):
    rows, worms, distances, is_reversed = match_truth(segmented / "plate_skeletons.hdf5", TRUTH)
    assert len(rows) > 0.97 * 3 * 60 and distances.mean() < 0.015 * 70 and not is_reversed.any()
    assert len(set(zip(rows["worm_index_joined"], worms, strict=True))) == 3
    brightness = read_arrays(segmented / "plate_skeletons.hdf5")["blob_features"]["intensity_mean"]
    assert brightness.mean() == pytest.approx(FRAMES[MASKS].mean(), abs=3)


def test_worms_that_no_threshold_finds_are_estimated_from_their_masks(tmp_path):
    noise = np.random.default_rng(0).integers(60, 200, FRAMES.shape, np.uint8)
    result = run(tmp_path, noise, Params(expected_fps=25), masks=MASKS, estimate=True, end=None)
    assert (result.counts.tracks, result.advice) == (3, "")
    lengths = chunkworm.open_results(tmp_path / "plate_featuresN.hdf5").timeseries()["length"]
    true_lengths = np.linalg.norm(np.diff(TRUTH.skeleton, axis=2), axis=-1).sum(axis=-1)
    assert lengths.median() == pytest.approx(np.median(true_lengths), rel=0.05)


def as_tiff(path, masks, **options):
    tifffile.imwrite(path / "masks.tif", masks, **options)
    return path / "masks.tif"


def as_pngs(path):
    (path / "masks").mkdir()
    for number, mask in enumerate(MASKS):
        cv2.imwrite(str(path / "masks" / f"{number}.png"), mask[..., None] * np.uint8([0, 0, 1]))
    return path / "masks"


def as_hdf5(path):
    with h5py.File(path / "masks.h5", "w") as file:
        file["exported_data"] = MASKS[..., None].astype("f4")
    return path / "masks.h5"


def as_zarr(path):
    zarr.save_array(path / "masks.zarr", MASKS * np.uint64(1 << 40))
    return path / "masks.zarr"


def as_video(path, codec="ffv1"):
    write_video(path / "masks.avi", MASKS * np.uint8(255), codec=codec)
    return path / "masks.avi"


STACKS = {
    "0 and 1": lambda path: as_tiff(path, MASKS.astype("u1")),
    "one bit": lambda path: as_tiff(path, MASKS),
    "inverted scale": lambda path: as_tiff(path, MASKS * np.uint8(255), photometric="miniswhite"),
    "16 bits": lambda path: as_tiff(path, MASKS * np.uint16(256)),
    "coloured": as_pngs,
    "hdf5": as_hdf5,
    "zarr": as_zarr,
    "video": as_video,
    "dask": lambda _: da.from_array(FRAMES, (7, 100, -1)) < LEVEL,
}


@pytest.mark.parametrize("kind", STACKS)
def test_stored_masks_give_the_same_as_the_function(kind, segmented, tmp_path):
    run(tmp_path / "results", masks=STACKS[kind](tmp_path), chunk_frames=25)
    assert_same_outputs(tmp_path / "results", segmented)


def test_the_command_takes_masks(segmented, tmp_path):
    tifffile.imwrite(tmp_path / "plate.tif", FRAMES)
    (tmp_path / "p.json").write_text(PARAMS.model_dump_json(exclude_unset=True))
    options = (
        "--masks",
        as_tiff(tmp_path, MASKS),
        "-p",
        tmp_path / "p.json",
        "--end",
        "INT_SKE_ORIENT",
        "-o",
        tmp_path,
    )
    assert command("run", tmp_path / "plate.tif", *options).status == 0
    assert_same_outputs(tmp_path, segmented)
    outcome = command("run", tmp_path / "plate.tif", tmp_path / "masks.tif", *options)
    assert outcome.status == 2 and "one recording" in outcome.err


def test_on_a_cluster(segmented, tmp_path):
    lock = threading.Lock()
    with loopback_client(workers=2) as client:
        run(tmp_path / "function", segmenter=lambda frames: frames < LEVEL, scheduler=client, chunk_frames=10)
        run(tmp_path / "stack", masks=as_zarr(tmp_path), scheduler=client, chunk_frames=10)
        with pytest.raises(ChunkwormError, match="cannot be sent"):
            run(tmp_path / "locked", segmenter=lambda frames: lock and darker(frames), scheduler=client)
    assert_same_outputs(tmp_path / "function", segmented)
    assert_same_outputs(tmp_path / "stack", segmented)


def test_the_masked_video_remembers_the_segmentation(segmented, tmp_path):
    run(tmp_path, segmented / "plate.hdf5")
    assert_same_arrays(tmp_path / "plate_skeletons.hdf5", segmented / "plate_skeletons.hdf5")


def test_another_segmenter_or_none_outdates_the_results(tmp_path):
    def status(**options):
        return run(tmp_path, **options).status

    stricter = functools.partial(darker, level=LEVEL - 10)
    assert [status(segmenter=darker), status(segmenter=darker)] == ["done", "skipped"]
    assert status(segmenter=darker, start="TRAJ_CREATE") == "skipped"
    area = read_arrays(tmp_path / "plate_skeletons.hdf5")["plate_worms"]["area"].mean()
    assert status(segmenter=stricter, start="TRAJ_CREATE") == "done"
    assert read_arrays(tmp_path / "plate_skeletons.hdf5")["plate_worms"]["area"].mean() < area
    assert [status(segmenter=stricter), status(), status()] == ["done", "done", "skipped"]
    assert "segmentation" not in read_arrays(tmp_path / "plate.hdf5")


def test_worms_that_touch_stay_apart_whatever_their_labels(tmp_path):
    plate = Plate(frame_shape=(120, 200), frame_count=30, debris_count=0, gradient=0, noise=0, texture=0)
    line, widths = arc_line((70, 60), 90), body_widths(9)
    lines = np.array([[(frame, 0), (frame + 6, 7)] for frame in range(30)])[:, :, None] + line
    frames = np.stack(list(render(plate, lines, np.stack([widths] * 2))))
    alone = [darker(np.stack(list(render(plate, lines[:, worm], widths)))) for worm in (0, 1)]
    numbers = np.random.default_rng(0).permutation(60).reshape(2, 30, 1, 1) + 300
    labels = np.where(alone[0], numbers[0], alone[1] * numbers[1])
    assert run(tmp_path / "joined", frames, masks=labels > 0).counts.blobs == 30
    assert run(tmp_path, frames, masks=labels).counts.tracks == 2
    rows, skeletons = good_skeletons(tmp_path / "plate_skeletons.hdf5")
    heights = skeletons[:, 10:-10, 1].mean(axis=1).reshape(2, 30)
    assert np.abs(np.sort(heights, axis=0) - [[60], [67]]).max() < 1 and np.ptp(heights, axis=1).max() < 1
    assert len(rows) == 60


def test_layers_part_all_labels_that_touch():
    cells = np.random.default_rng(1).integers(0, 40, (3, 12, 12))
    labels = cells.repeat(8, axis=1).repeat(8, axis=2)
    layers = to_layers(labels, "It")
    assert ((layers > 0) == (labels > 0)).all()
    for shift in ((0, 1), (1, 0), (1, 1), (1, -1)):
        differ = [(each != np.roll(each, shift, (1, 2)))[:, 1:-1, 1:-1] for each in (labels, layers)]
        assert (differ[0] == differ[1]).all()
    assert (to_layers(layers, "It") == layers).all()


def test_empty_masks_are_named_as_the_cause(tmp_path):
    assert "segmentation marks nothing" in run(tmp_path, segmenter=np.zeros_like).advice


def fails_late(frames):
    if (frames[-1] == FRAMES[44]).all():
        raise RuntimeError("out of memory")
    return darker(frames)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"segmenter": lambda frames: 1 / 0}, "ZeroDivisionError"),
        ({"segmenter": fails_late}, "fails_late failed near frame 40 with RuntimeError: out of memory"),
        ({"segmenter": lambda frames: darker(frames)[0]}, r"shape \(200, 260\)"),
        ({"segmenter": lambda frames: darker(frames)[:1]}, r"shape \(1, 200, 260\)"),
        ({"segmenter": lambda frames: None}, "object"),
        ({"segmenter": lambda frames: frames / 255}, "probabilities"),
        ({"segmenter": lambda frames: frames * darker(frames)}, "grey levels"),
        ({"segmenter": lambda frames: ~darker(frames)}, "invert"),
        ({"segmenter": MASKS}, "masks="),
        ({"masks": MASKS[1:]}, "one mask for each frame"),
        ({"masks": MASKS, "segmenter": darker}, "Leave one out"),
    ],
)
def test_a_wrong_segmentation_is_refused_and_leaves_no_file(options, words, tmp_path):
    with pytest.raises(ChunkwormError, match=words):
        run(tmp_path, chunk_frames=10, **options)
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_lossy_masks_are_refused(tmp_path):
    with pytest.raises(ChunkwormError, match="with loss"):
        run(tmp_path, masks=as_video(tmp_path, codec="mjpeg"))
