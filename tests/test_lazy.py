"""The lazy steps give a run's results, whatever the chunks and the scheduler, and read nothing until asked."""

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import chunkworm
from chunkworm import ChunkwormError, Params, lazy
from chunkworm.results import lazy_rows
from chunkworm.simulate import Plate, render, simulate, write_video
from tests.engine.clusters.loopback import loopback_client
from tests.support import read_arrays

pytestmark = pytest.mark.filterwarnings("ignore:Computing mixed collections")

PLATE = Plate(frame_shape=(200, 260), frame_count=130, worm_count=3, worm_length=70, debris_count=0, fps=5)
TRUTH = simulate(PLATE)
FRAMES = np.stack(list(render(PLATE, TRUTH.skeleton, TRUTH.width)))
FRAMES[[39, 40, 41, 77]] = np.median(FRAMES)  # gaps, one of them across a seam
PLAIN = Params(traj_max_frames_gap=5, keep_border_data=True, resolve_overlaps=False)
SUBTRACTED = PLAIN.model_copy(
    update={"mask_bgnd_buff_size": 5, "mask_bgnd_frame_gap": 12, "is_full_bgnd_subtraction": True}
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return write_video(
        tmp_path_factory.mktemp("lazy") / "plate.mp4", FRAMES, fps=5, lossless=True, keyframe_interval=20
    )


def steps(video, params):
    masked = lazy.mask_frames(video, params)
    blobs = lazy.find_blobs(masked, params, video=video)
    tracks = lazy.link_blobs(blobs, params)
    return masked, blobs, tracks, *lazy.skeletonize(masked, tracks, params, video=video)


def computed(collections, **options):
    return [each.compute(**options) for each in collections]


def computed_by_kind(collections, **options):
    """They then share their tasks. Given arrays and tables in turn, Dask would return them in another order."""
    masked, *frames, skeletons = collections
    masked, skeletons = dask.compute(masked, skeletons, **options)
    return masked, *dask.compute(*frames, **options), skeletons


def assert_identical(results, others):
    for one, other in zip(results, others, strict=True):
        if isinstance(one, pd.DataFrame):
            pd.testing.assert_frame_equal(one, other, check_exact=True)
        else:
            np.testing.assert_array_equal(one, other, strict=True)


@pytest.fixture(scope="module", params=[PLAIN, SUBTRACTED], ids=["plain", "subtracted"])
def whole(request, path):
    return request.param, computed(steps(chunkworm.open_video(path, chunk_frames=130), request.param))


def test_the_results_are_those_of_a_run(whole, path, tmp_path):
    params, (masked, blobs, tracks, rows, skeletons) = whole
    chunkworm.run(path, tmp_path, params, end="SKE_ORIENT")
    stored = read_arrays(tmp_path / "plate_skeletons.hdf5")
    assert np.array_equal(masked, read_arrays(tmp_path / "plate.hdf5")["mask"])
    pd.testing.assert_frame_equal(tracks.reset_index(drop=True), pd.DataFrame(stored["plate_worms"]), check_exact=True)
    pd.testing.assert_frame_equal(blobs, tracks[blobs.columns])
    assert rows["worm_index_joined"].nunique() == 3 and len(rows) == 3 * 130
    assert (rows.index == rows["frame_number"]).all()
    order = np.argsort(stored["trajectories_data"]["frame_number"], kind="stable")
    assert np.array_equal(rows["coord_x"], stored["trajectories_data"]["coord_x"][order])
    found, expected = rows["has_skeleton"].to_numpy() > 0, stored["skeleton"][order]
    is_same = [(skeletons == each).all(axis=(1, 2)) for each in (expected, expected[:, ::-1])]
    assert found.mean() > 0.9 and (is_same[0] | is_same[1])[found].all()


@pytest.mark.parametrize("chunk_frames", [7, 40, 130])
@pytest.mark.parametrize("scheduler", ["threads", "distributed"])
def test_chunks_and_schedulers_change_nothing(whole, path, chunk_frames, scheduler):
    collections = steps(chunkworm.open_video(path, chunk_frames=chunk_frames), whole[0])
    if scheduler == "threads":
        assert_identical(computed_by_kind(collections, scheduler="threads"), whole[1])
    else:
        with loopback_client(workers=2) as client:
            assert_identical(computed_by_kind(collections, scheduler=client), whole[1])


def test_tiles_and_single_frames_change_nothing(whole):
    params = whole[0].model_copy(update={"expected_fps": 5})
    assert_identical(computed(steps(da.from_array(FRAMES, (1, 120, -1)), params)), whole[1])


reads = []


def noting(block, block_id=None):
    reads.append(block_id[0])
    return block


def test_building_reads_no_frame_and_computing_reads_each_once(path):
    reads.clear()
    video = chunkworm.open_video(path, chunk_frames=10).map_blocks(noting, meta=FRAMES[:0])
    collections = steps(video, PLAIN)
    assert all(map(dask.is_dask_collection, (*collections, *steps(video, SUBTRACTED)))) and not reads
    collections[-1].compute()
    assert sorted(reads) == list(range(13))
    reads.clear()
    assert collections[1].loc[52:57].compute()["frame_number"].unique().tolist() == list(range(52, 58))
    assert reads == [5]


def test_a_masked_video_brings_its_own_groups(path, tmp_path):
    chunkworm.run(path, tmp_path, PLAIN.model_copy(update={"compression_buff": 9}), end="SKE_ORIENT")
    tracks = lazy.link_blobs(
        lazy.find_blobs(chunkworm.open_video(tmp_path / "plate.hdf5", chunk_frames=7), PLAIN), PLAIN
    )
    stored = pd.DataFrame(read_arrays(tmp_path / "plate_skeletons.hdf5")["plate_worms"])
    pd.testing.assert_frame_equal(tracks.compute().reset_index(drop=True), stored)


@pytest.mark.parametrize("rows", [1, 4, 50])
def test_linking_takes_partitions_that_cut_through_frames(whole, rows):
    params, (_, blobs, tracks, *_) = whole
    first = dd.from_pandas(blobs.reset_index(drop=True).iloc[:160], chunksize=rows)
    pd.testing.assert_frame_equal(
        lazy.link_blobs(first, params).compute(), lazy.link_blobs(blobs[:160], params).compute()
    )
    with pytest.raises(ChunkwormError, match="order of frame"):
        lazy.link_blobs(dd.from_pandas(tracks[::-1].reset_index(drop=True), chunksize=50), params).compute()


def test_tracks_can_be_filtered_before_skeletons(path):
    masked, _, tracks, rows, skeletons = steps(chunkworm.open_video(path, chunk_frames=20), PLAIN)
    rows, skeletons = dask.compute(rows, skeletons)
    is_second = (rows["worm_index_joined"] == 2).to_numpy()
    second = lazy.skeletonize(masked, tracks[tracks["worm_index_joined"] == 2], PLAIN)
    assert_identical(dask.compute(*second), (rows[is_second], skeletons[is_second]))


def test_no_worms_give_empty_results_with_their_columns():
    collections = steps(da.full((20, 64, 64), 200, dtype="u1", chunks=(7, -1, -1)), PLAIN)
    _, *tables, skeletons = computed(collections)
    assert skeletons.shape == (0, 49, 2)
    for table, collection in zip(tables, collections[1:], strict=False):
        assert table.empty and table.dtypes.equals(collection.dtypes)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: lazy.mask_frames(FRAMES / 255), "uint8"),
        (lambda: lazy.mask_frames(FRAMES[0]), "frames, height, width"),
        (lambda: lazy.mask_frames("plate.mp4"), "open_video"),
        (lambda: lazy.find_blobs(FRAMES[:0]), "shape"),
        (lambda: lazy.find_blobs(FRAMES, SUBTRACTED), "video="),
        (lambda: lazy.link_blobs(FRAMES), "no column"),
        (lambda: lazy.skeletonize(FRAMES, lazy.find_blobs(FRAMES)), "link_blobs"),
    ],
)
def test_wrong_input_is_refused_at_once(call, words):
    with pytest.raises(ChunkwormError, match=words):
        call()


@pytest.mark.parametrize("options", [{}, {"worms": [1, 3]}, {"start": 3.1, "stop": 20}, {"start": 900}])
def test_lazy_results_equal_those_read_at_once(options, path, monkeypatch):
    monkeypatch.setattr(lazy_rows, "PARTITION_ROWS", 100)
    results = chunkworm.open_results(chunkworm.run(path, path.parent, PLAIN))
    readers = (results.tracks, results.skeletons, results.timeseries)
    collections = [read(**options, lazy=True) for read in readers]
    assert [each.npartitions for each in collections] == [collections[0].npartitions] * 3
    assert options or collections[0].npartitions == 3
    assert_identical(computed(collections), [read(**options) for read in readers])
    assert collections[2].compute().attrs == results.timeseries().attrs


def test_lazy_results_notice_a_changed_file(path, tmp_path):
    tracks = chunkworm.open_results(chunkworm.run(path, tmp_path, PLAIN)).tracks(lazy=True)
    chunkworm.run(path, tmp_path, PLAIN.model_copy(update={"microns_per_pixel": 10}))
    with pytest.raises(ChunkwormError, match="has changed"):
        tracks.compute()
