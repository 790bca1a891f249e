"""`run` on NumPy, Dask and zarr arrays gives what it gives on a file with the same frames."""

import subprocess
import sys

import dask.array as da
import h5py
import numpy as np
import pytest
import tifffile
import zarr

import chunkworm
from chunkworm import ChunkwormError, Params
from chunkworm.simulate import Plate, render, simulate, write_plate
from tests.engine.clusters.loopback import loopback_client
from tests.support import assert_same_outputs, match_truth, read_arrays

PLATE = Plate(frame_shape=(160, 200), frame_count=60, worm_count=2, worm_length=60, debris_count=0)
TRUTH = simulate(PLATE)
FRAMES = np.stack(list(render(PLATE, TRUTH.skeleton, TRUTH.width)))
PARAMS = Params(expected_fps=25, compression_buff=5)


def run(source, folder, params=PARAMS, **options):
    return chunkworm.run(source, folder, params, **{"name": "plate", "end": "INT_SKE_ORIENT"} | options)


@pytest.fixture(scope="module")
def from_file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("from_file")
    tifffile.imwrite(folder / "other name.tif", FRAMES)
    assert run(folder / "other name.tif", folder).counts.tracks == 2
    assert match_truth(folder / "plate_skeletons.hdf5", TRUTH)[2].mean() < 0.03 * PLATE.worm_length
    return folder


def stored_zarr(folder):
    array = zarr.open_group(folder / "rig.zarr").create_array(
        "camera/0", shape=FRAMES.shape, dtype="u1", chunks=(7, 90, 90)
    )
    array[:] = FRAMES
    return array


def stored_npy(folder):
    np.save(folder / "frames.npy", FRAMES)
    return folder / "frames.npy"


KINDS = {
    "numpy": lambda _: FRAMES,
    "fortran order": lambda _: np.asfortranarray(FRAMES),
    "big-endian": lambda _: FRAMES.astype(">i4"),
    "shares of white": lambda _: FRAMES / 255,
    "rgb": lambda _: np.stack([FRAMES] * 3, axis=-1),
    "dask": lambda _: da.from_array(FRAMES, (7, -1, -1)),
    "dask tiles": lambda _: da.from_array(np.stack([FRAMES] * 3, axis=-1), (13, 70, 90, 1)),
    "zarr in memory": lambda _: zarr.array(FRAMES),
    "zarr folder": stored_zarr,
    "npy file": stored_npy,
}


@pytest.mark.parametrize("kind", KINDS)
def test_an_array_gives_the_results_of_a_file(kind, from_file, tmp_path):
    source = KINDS[kind](tmp_path)
    assert run(source, tmp_path, chunk_frames=20).status == "done"
    assert_same_outputs(tmp_path, from_file)
    assert run(source, tmp_path).status == "skipped"


@pytest.mark.parametrize("kind", ["numpy", "dask", "persisted", "zarr folder"])
def test_on_a_cluster_and_with_a_background(kind, tmp_path):
    params = PARAMS.model_copy(update={"mask_bgnd_buff_size": 4, "mask_bgnd_frame_gap": 15})
    run(FRAMES, tmp_path / "here", params)
    with loopback_client(workers=2) as client:
        source = client.persist(KINDS["dask"](None) + 0) if kind == "persisted" else KINDS[kind](tmp_path)
        run(source, tmp_path / "cluster", params, scheduler=client, chunk_frames=20)
        if kind == "persisted":
            with pytest.raises(ChunkwormError, match="scheduler="):
                run(source, tmp_path / "no cluster")
    assert_same_outputs(tmp_path / "cluster", tmp_path / "here")


def test_a_changed_array_is_analysed_again(tmp_path):
    frames = FRAMES.copy()
    run(frames, tmp_path)
    frames[31, 80, 100] += 1
    assert run(frames, tmp_path).status == "done"


computed, faults = [], []


def watched(block, block_id=None):
    computed.append(block_id[0])
    if block_id[0] in faults:
        raise KeyboardInterrupt
    return block


def test_an_interrupted_run_computes_only_the_chunks_that_are_left(from_file, tmp_path):
    frames = da.from_array(FRAMES, (1, -1, -1)).map_blocks(watched, meta=FRAMES[:0])
    faults[:] = [41]
    with pytest.raises(KeyboardInterrupt):
        run(frames, tmp_path, chunk_frames=10, workers=1)
    assert not list(tmp_path.glob("*.hdf5"))
    before, faults[:], computed[:] = set(computed), [], []
    run(frames, tmp_path, chunk_frames=10, workers=1)
    assert_same_outputs(tmp_path, from_file)
    finished = [first for first in range(0, 60, 10) if first != 40 and before.issuperset(range(first, first + 10))]
    assert any(not set(computed).issuperset(range(first, first + 10)) for first in finished)


def test_a_cropped_video_keeps_its_times_and_is_known_to_another_process(tmp_path):
    write_plate(tmp_path / "plate.mp4", PLATE)
    code = "import chunkworm as c; print(c.run(255 - c.open_video('plate.mp4')[::2, 4:], '.', name='crop').status)"
    runs = [subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True).strip() for _ in range(2)]
    assert runs == ["done", "skipped"]
    with h5py.File(tmp_path / "crop.hdf5") as file:
        assert file["mask"].attrs["fps"] == pytest.approx(12.5)
        assert not file["mask"].attrs["is_light_background"]
    assert read_arrays(tmp_path / "crop_skeletons.hdf5")["timestamp/raw"].tolist() == list(range(30))


def test_an_array_does_not_replace_the_results_of_a_file(tmp_path):
    run(stored_npy(tmp_path), tmp_path)
    with pytest.raises(ChunkwormError, match="another recording"):
        run(FRAMES[:30], tmp_path)


LAZY = da.from_array(FRAMES, (10, -1, -1))


@pytest.mark.parametrize(
    ("source", "options", "words"),
    [
        (FRAMES[0], {}, "single picture"),
        (np.stack([FRAMES[0]] * 3, axis=-1), {}, "single picture"),
        (FRAMES[:0], {}, "is empty"),
        (FRAMES[:, None], {}, r"\(frames, height, width\)"),
        (FRAMES.astype(complex), {}, "complex128"),
        (FRAMES.astype(object), {}, "object"),
        (list(FRAMES), {}, "is a list"),
        (LAZY[LAZY[:, 0, 0] > 0], {}, "unknown size"),
        (LAZY.map_blocks(lambda block: block[:, 1:], dtype="u1"), {}, "Tell map_blocks"),
        (LAZY.map_blocks(lambda block: block / 255, dtype="u1"), {}, "Tell map_blocks"),
        (FRAMES, {"name": None}, "name="),
        (FRAMES, {"name": "../plate"}, "no folder"),
    ],
)
def test_a_wrong_array_is_refused_and_leaves_nothing(source, options, words, tmp_path):
    with pytest.raises(ChunkwormError, match=words):
        run(source, tmp_path / "results", **options)
    assert not list(tmp_path.iterdir())
